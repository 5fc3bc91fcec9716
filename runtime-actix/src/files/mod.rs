//! Local file access, with atomic writes. It uses `sys` and `offload`.
//!
//! `root` resolves paths and `withheld` excludes some. `source` reads a file for sending, and
//! `staged`, `partial`, `upload`, `whole` and `append` write one. `manage`, `copy` and `subtree` rename, copy and remove.
//! Functions that are not `async` block, unless they say otherwise.

mod append;
mod copy;
mod descriptor;
mod entries;
mod local_file;
mod location;
mod manage;
mod partial;
mod permissions;
mod root;
mod small_file_cache;
mod source;
mod staged;
mod subtree;
mod sweep;
mod upload;
mod whole;
mod withheld;

pub(crate) use self::append::{LiveLog, append_staged, current_version, replace_staged};
pub(crate) use self::copy::Copier;
pub(crate) use self::descriptor::{Blocking, check_close, open_stream};
pub(crate) use self::entries::Entries;
pub(crate) use self::local_file::{LocalFile, Revocable};
pub(crate) use self::location::Location;
pub(crate) use self::manage::Manager;
pub(crate) use self::partial::Partial;
pub(crate) use self::permissions::set_mode;
pub(crate) use self::root::Root;
pub(crate) use self::source::{Content, SourceFile, read_exactly};
pub(crate) use self::staged::{Staged, fresh_name};
pub(crate) use self::sweep::{Sweep, start_sweep};
pub(crate) use self::upload::{UploadFile, Uploads};
pub(crate) use self::whole::{BATCH_WRITERS, WholeFile, sync_directories, write_all};
pub(crate) use self::withheld::Withheld;
