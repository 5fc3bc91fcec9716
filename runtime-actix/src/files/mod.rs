//! Files that are never half-written. Whatever here is not `async` blocks, unless it says otherwise.

mod append;
mod entries;
mod local_file;
mod partial;
mod place;
mod recent;
mod root;
mod staged;
mod sweep;
mod whole;

pub(crate) use self::append::{
    append_lines, append_staged, current_version, replace_staged, sync_appended,
};
pub(crate) use self::entries::Entries;
pub(crate) use self::local_file::{Content, LocalFile, read_exactly, shrank, true_length};
pub(crate) use self::partial::Partial;
pub(crate) use self::place::Place;
pub(crate) use self::root::{Root, open_stream};
pub(crate) use self::staged::Staged;
pub(crate) use self::sweep::start_sweep;
pub(crate) use self::whole::write_whole;
