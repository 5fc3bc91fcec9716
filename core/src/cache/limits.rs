//! The limits and intervals of the cache.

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
