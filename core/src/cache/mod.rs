//! The shared cache: its format on disk, and the rules for changing an entry.
//!
//! An [`Entry`] orders one process's requests for one URL, and hands out [`Step`]s. A step is a
//! short run of renames and links, which never waits. It runs on a [`Store`], whose [`Disk`] the
//! driver supplies: a real directory, or a simulated one that crashes between calls.

// Each module may use only those in the groups above it.
pub(crate) mod format;
pub mod limits;

mod error;

pub(crate) mod disk;

pub(crate) mod store;

mod entry;
pub(crate) mod fetch;
pub(crate) mod maintenance;

pub use self::disk::Disk;
pub use self::entry::{Action, Entry};
pub use self::error::Error;
pub use self::fetch::Freshness;
pub use self::format::{
    Directories, Holder, Key, Kind, Layout, Liveness, Owner, Stat, Tag, Ticket, Timestamp,
};
pub use self::maintenance::{Flaw, Listing, Retention, Tagging};
pub use self::store::{Completion, Ending, File, Outcome, Reply, Request, Step, Store};
