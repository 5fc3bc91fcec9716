//! The limits and intervals of the cache.

use std::time::Duration;

/// The longest URL or tag, in bytes.
pub const MAX_NAME: usize = 16 * 1024;
/// The interval between a process's heartbeats.
pub const HEARTBEAT: Duration = Duration::from_secs(10);
/// How long a process that cannot be probed may go without a heartbeat before it counts as dead. An
/// NFS client may see a heartbeat a minute late.
#[doc(alias = "heartbeat_timeout")]
pub const MAX_SILENCE: Duration = Duration::from_secs(120);
/// The same timeout for the C library, which has no heartbeat and uses this limit itself.
#[doc(alias = "stale_lock_timeout")]
pub const MAX_FOREIGN_SILENCE: Duration = Duration::from_secs(300);
