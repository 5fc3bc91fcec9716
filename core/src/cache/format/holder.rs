//! The holder of a lock, as shown to users.

use std::fmt;

use super::names::Tag;
use crate::printable;

/// The process that holds an entry's lock.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Holder {
    pub(crate) host: String,
    pub(crate) pid: Option<u32>,
    pub(crate) tag: Option<Tag>,
}

impl Holder {
    /// The host that it runs on. If the lock's id has an unknown format, this is the whole id.
    pub fn host(&self) -> &str {
        &self.host
    }

    /// Its process id there.
    pub fn pid(&self) -> Option<u32> {
        self.pid
    }

    /// The tag that it locked under. The C library does not record one.
    pub fn tag(&self) -> Option<&Tag> {
        self.tag.as_ref()
    }

    /// The C library's ids are `HOST_PID_THREAD`, in hexadecimal.
    pub(crate) fn foreign(id: &str) -> Self {
        let mut parts = id.rsplitn(3, '_').skip(1);
        match (parts.next().and_then(|pid| u32::from_str_radix(pid, 16).ok()), parts.next()) {
            (pid @ Some(_), Some(host)) => Self { host: host.into(), pid, tag: None },
            _ => Self { host: id.into(), pid: None, tag: None },
        }
    }
}

impl fmt::Display for Holder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.pid.iter().try_for_each(|pid| write!(f, "process {pid} on "))?;
        f.write_str(&printable(&self.host))?;
        self.tag.iter().try_for_each(|tag| write!(f, " (tag \"{tag}\")"))
    }
}
