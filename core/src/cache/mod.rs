//! The shared cache: its format on disk, and the rules for changing an entry.
//!
//! An [`Entry`] orders one process's requests for one URL, and hands out [`Step`]s. A step is a
//! short run of renames and links, which never waits. It is carried out on a [`Store`], whose
//! [`Disk`] the driver supplies: a real directory, or a simulated one that crashes between calls.

mod claim;
mod disk;
mod endings;
mod entry;
mod error;
pub(crate) mod fetch;
mod holder;
mod layout;
mod locking;
#[cfg(feature = "simulation")]
pub(crate) mod memory;
mod names;
mod owner;
pub(crate) mod record;
mod recovery;
mod requests;
mod stat;
pub(crate) mod step;
mod store;
pub(crate) mod survey;
mod tagging;
mod upkeep;

pub use self::disk::Disk;
pub use self::entry::{Action, Entry};
pub use self::error::Error;
pub use self::fetch::Freshness;
pub use self::holder::Holder;
pub use self::layout::{Directories, Kind, Layout};
pub use self::names::{Key, Tag, Ticket};
pub use self::owner::{Liveness, Owner};
pub use self::record::Timestamp;
pub use self::stat::Stat;
pub use self::step::{Completion, Ending, File, Outcome, Reply, Request, Step};
pub use self::store::Store;
pub use self::survey::{Flaw, Listing, Tagging};

/// The limits and intervals of the cache.
pub mod limits {
    use std::time::Duration;

    /// The longest URL or tag, in bytes.
    pub const MAX_NAME: usize = 16 * 1024;
    /// How often a process shows that it is alive.
    pub const HEARTBEAT: Duration = Duration::from_secs(10);
    /// How long a process that cannot be seen may miss its heartbeat before it counts as dead. An NFS
    /// client may not learn of one for a minute.
    pub const MAX_SILENCE: Duration = Duration::from_secs(120);
    /// The same for the C library, which has no heartbeat and allows itself this long.
    pub const MAX_FOREIGN_SILENCE: Duration = Duration::from_secs(300);
}
