//! The operations on one entry, as calls on a [`Disk`](super::Disk). None waits for another process.
//!
//! `request` has the requests and replies, and `step` runs one through `operations` or `unlock`. Those
//! are built from `locking`, `tagging`, `reading`, `recovery` and `repair`, which are built from `files`.
//! `notes` are beside the entries. It may use `format`, `disk` and `error`.

mod config;
mod files;
mod locking;
mod notes;
mod operations;
mod reading;
mod recovery;
mod repair;
mod request;
mod step;
mod tagging;
mod unlock;

pub use self::files::Store;
pub(crate) use self::files::ids;
pub use self::notes::{Failure, Growth, Notes};
pub use self::request::{Completion, Ending, File, Reply, Request, Unlock};
pub(crate) use self::step::{Attempt, HeldLock, Progress, Work};
pub use self::step::{Outcome, Step};
