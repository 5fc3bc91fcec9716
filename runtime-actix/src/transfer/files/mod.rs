//! Files that are never half-written. Whatever here is not `async` blocks, unless it says otherwise.

mod append;
mod local_file;
mod place;
mod root;
mod staged;
mod sweep;

pub(super) use self::append::{append_lines, append_staged, sync_appended};
pub(super) use self::local_file::{Content, LocalFile, read_exactly, shrank, true_length};
pub(super) use self::root::Root;
pub(super) use self::staged::Staged;
pub(super) use self::sweep::start_sweep;
