//! What a file's length and times tell.

use std::fmt;
use std::time::{SystemTime, UNIX_EPOCH};

/// What `stat` says.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stat {
    /// The same for every name of one file.
    pub inode: u64,
    /// How many names it has.
    pub links: u64,
    /// Its size in bytes.
    pub length: u64,
    /// When it was last written, or what that time was set to.
    pub modified: SystemTime,
    /// When it was last written, renamed or linked.
    pub changed: SystemTime,
}

/// Changes whenever a file is written.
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

/// Whether the file's time was set and not written. Where all times are whole seconds, none was.
pub(crate) fn has_explicit_mtime(stat: &Stat) -> bool {
    let is_whole_second = |time| nanos(time).is_multiple_of(1_000_000_000);
    is_whole_second(stat.modified) && !is_whole_second(stat.changed)
}

pub(crate) fn nanos(time: SystemTime) -> u64 {
    time.duration_since(UNIX_EPOCH).unwrap_or_default().as_nanos().try_into().unwrap_or(u64::MAX)
}
