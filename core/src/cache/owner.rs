//! Who holds a lock, as its name tells.

use std::fmt;

use super::disk::Stat;
use super::names::{Key, Tag, Ticket};
use super::record::Fingerprint;
use crate::printable;

/// Starts each name that gass adds to the format, and is its version.
pub(super) const MARK: &str = "gass1.";

/// Short enough for a lock's name to fit 255 bytes in the flat layout.
const MAX_HOST: usize = 24;

/// One process's use of a cache, with all that another needs to find out whether it still lives.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Owner {
    /// The host's name, for people.
    pub host: String,
    /// The process id.
    pub pid: u32,
    /// When the process started, in its kernel's terms. Zero is unknown.
    pub started: u64,
    /// The same for all processes under one running kernel.
    pub machine: u32,
    /// The same for all of those that see each other's ids.
    pub namespace: u32,
    /// A random number.
    pub token: u64,
    /// Whether it holds a kernel lock on its presence file, and has seen that lock exclude.
    pub is_locking: bool,
}

/// What is known of a process.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Liveness {
    /// It is running, or stopped.
    Alive,
    /// It has ended.
    Dead,
    /// Only its heartbeat can tell.
    Unknown,
}

/// The process that holds an entry's lock.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Holder {
    pub(super) host: String,
    pub(super) pid: Option<u32>,
    pub(super) tag: Option<Tag>,
}

/// A lock of ours. Its name says all that is needed to undo its holder's work.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Claim {
    pub(super) owner: Owner,
    pub(super) ticket: Ticket,
    pub(super) tag: Key,
    /// The content when it was locked, or `None` if it has never been complete.
    pub(super) found: Option<Fingerprint>,
    /// Whether its holder may write to the content. If not, a change is somebody else's touch.
    pub(super) may_write: bool,
}

impl Owner {
    /// Reads what `Display` writes.
    pub fn parse(text: &str) -> Option<Self> {
        let [host, pid, started, machine, namespace, token, locking] = fields(text, '.')?;
        let owner = Self {
            host: host.into(),
            pid: pid.parse().ok()?,
            started: u64::from_str_radix(started, 16).ok()?,
            machine: u32::from_str_radix(machine, 16).ok()?,
            namespace: u32::from_str_radix(namespace, 16).ok()?,
            token: u64::from_str_radix(token, 16).ok()?,
            is_locking: locking == "l",
        };
        (owner.to_string() == text).then_some(owner)
    }

    /// Whose temporary file has this name, if it is one of ours.
    pub fn of_draft(name: &str) -> Option<Self> {
        Self::parse(
            name.strip_prefix("tmp_").unwrap_or(name).strip_prefix(MARK)?.split('+').next()?,
        )
    }
}

impl fmt::Display for Owner {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { host, pid, started, machine, namespace, token, is_locking } = self;
        let is_plain = |letter: &char| letter.is_ascii_alphanumeric() || *letter == '-';
        let host: String = host.chars().take_while(is_plain).take(MAX_HOST).collect();
        let locking = if *is_locking { 'l' } else { 'n' };
        write!(f, "{host}.{pid}.{started:x}.{machine:x}.{namespace:x}.{token:x}.{locking}")
    }
}

impl Holder {
    /// The host that it runs on. For a lock whose name follows no known form, that whole name.
    pub fn host(&self) -> &str {
        &self.host
    }

    /// Its process id there.
    pub fn pid(&self) -> Option<u32> {
        self.pid
    }

    /// The tag that it locked under. The C library does not say.
    pub fn tag(&self) -> Option<&Tag> {
        self.tag.as_ref()
    }

    /// The C library's ids are `HOST_PID_THREAD`, in hexadecimal.
    pub(super) fn foreign(id: &str) -> Self {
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

impl Claim {
    pub(super) fn parse(id: &str) -> Option<Self> {
        let [owner, ticket, tag, found] = fields(id.strip_prefix(MARK)?, '+')?;
        let claim = Self {
            owner: Owner::parse(owner)?,
            ticket: Ticket(u128::from_str_radix(ticket, 16).ok()?),
            tag: Key::parse(tag)?,
            found: Fingerprint::parse(found.trim_end_matches('r')),
            may_write: !found.ends_with('r'),
        };
        (claim.to_string() == id).then_some(claim)
    }

    /// Whether the content was complete when it was locked, and its holder cannot have spoiled it.
    pub(super) fn vouches_for(&self, content: &Stat) -> bool {
        self.found.is_some_and(|found| !self.may_write || found == Fingerprint::of(content))
    }

    pub(super) fn finding(&self, found: Option<Fingerprint>) -> Self {
        Self { found, ..self.clone() }
    }
}

impl fmt::Display for Claim {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{MARK}{}+{}+{}+", self.owner, self.ticket, self.tag)?;
        match self.found {
            Some(found) => found.fmt(f),
            None => f.write_str("new"),
        }?;
        f.write_str(if self.may_write { "" } else { "r" })
    }
}

fn fields<const N: usize>(text: &str, separator: char) -> Option<[&str; N]> {
    text.split(separator).collect::<Vec<_>>().try_into().ok()
}
