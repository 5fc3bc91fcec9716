//! File status, and the fingerprint that detects writes.

use std::fmt;
use std::time::{SystemTime, UNIX_EPOCH};

/// The result of `stat`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stat {
    /// The inode number.
    pub inode: u64,
    /// The number of hard links.
    pub links: u64,
    /// Its size in bytes.
    pub length: u64,
    /// The modification time (mtime).
    pub modified: SystemTime,
    /// The status change time (ctime).
    pub changed: SystemTime,
}

/// A file's length and mtime, which change when it is written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Fingerprint {
    length: u64,
    pub(crate) modified: u64,
}

impl Fingerprint {
    pub(crate) fn of(stat: &Stat) -> Self {
        Self { length: stat.length, modified: nanos(stat.modified) }
    }

    pub(crate) fn parse(text: &str) -> Option<Self> {
        let (length, modified) = text.split_once('.')?;
        let number = |digits| u64::from_str_radix(digits, 16).ok();
        Some(Self { length: number(length)?, modified: number(modified)? })
    }
}

impl fmt::Display for Fingerprint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:x}.{:x}", self.length, self.modified)
    }
}

/// Whether the mtime was set explicitly, and not by a write. It is false on a file system that has
/// only whole seconds.
pub(crate) fn has_explicit_mtime(stat: &Stat) -> bool {
    let is_whole_second = |time| nanos(time).is_multiple_of(1_000_000_000);
    is_whole_second(stat.modified) && !is_whole_second(stat.changed)
}

pub(crate) fn nanos(time: SystemTime) -> u64 {
    time.duration_since(UNIX_EPOCH).unwrap_or_default().as_nanos().try_into().unwrap_or(u64::MAX)
}
