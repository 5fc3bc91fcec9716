//! The on-disk format: paths, lock and instance ids, and the metadata record of a file.
//!
//! These types only parse and print. They use no other part of the cache. `docs/cache.md` specifies
//! the format.

mod holder;
mod instance;
mod layout;
mod lock_id;
mod names;
mod owner;
mod record;
mod stat;

pub use self::holder::Holder;
pub(crate) use self::instance::{instance_id, is_fetched};
pub(crate) use self::layout::{DOWNLOAD, Folder, GLOBAL, LOCAL, MAX_LEVELS, TEMPORARY};
pub use self::layout::{Directories, Kind, Layout};
pub(crate) use self::lock_id::LockId;
pub use self::names::{Key, Tag, Ticket};
pub(crate) use self::owner::NAME_PREFIX;
pub use self::owner::{Liveness, Owner};
pub(crate) use self::record::Record;
pub use self::record::{Origin, Timestamp};
pub use self::stat::Stat;
pub(crate) use self::stat::{Fingerprint, has_explicit_mtime, nanos};
