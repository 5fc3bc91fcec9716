//! Files that are never half-written. Whatever here is not `async` blocks, unless it says otherwise.

mod append;
mod entries;
mod local_file;
mod partial;
mod place;
mod root;
mod staged;
mod sweep;

pub(super) use self::append::{
    append_lines, append_staged, current_version, replace_staged, sync_appended,
};
pub(super) use self::entries::Entries;
pub(super) use self::local_file::{Content, LocalFile, read_exactly, shrank, true_length};
pub(super) use self::partial::Partial;
pub(super) use self::place::Place;
pub(super) use self::root::Root;
pub(super) use self::staged::Staged;
pub(super) use self::sweep::start_sweep;
