//! The id in the file name of a locked entry.

use std::fmt;

use super::instance::instance_id;
use super::names::{Key, Ticket};
use super::owner::{NAME_PREFIX, Owner, fields};
use super::stat::{Fingerprint, Stat};

/// The id of a gass lock. It holds everything needed to roll back its holder's work.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct LockId {
    pub(crate) owner: Owner,
    pub(crate) ticket: Ticket,
    pub(crate) tag: Key,
    /// The content's fingerprint when it was locked, or `None` if it has never been complete.
    pub(crate) found: Option<Fingerprint>,
    /// Whether its holder may write to the content. If not, any change was made by another process.
    pub(crate) may_write: bool,
}

impl LockId {
    /// The tag of a lock for the cache's own work. No caller can have it.
    pub(crate) fn no_tag() -> Key {
        Key::of("")
    }

    pub(crate) fn parse(id: &str) -> Option<Self> {
        let [owner, ticket, tag, found] = fields(id.strip_prefix(NAME_PREFIX)?, '+')?;
        let lock = Self {
            owner: Owner::parse(owner)?,
            ticket: Ticket(u128::from_str_radix(ticket, 16).ok()?),
            tag: Key::parse(tag)?,
            found: Fingerprint::parse(found.trim_end_matches('r')),
            may_write: !found.ends_with('r'),
        };
        (lock.to_string() == id).then_some(lock)
    }

    /// Whether the content was complete when it was locked, and its holder cannot have modified it.
    pub(crate) fn proves_complete(&self, content: &Stat) -> bool {
        self.found.is_some_and(|found| !self.may_write || found == Fingerprint::of(content))
    }

    /// The id of the instance that its holder adds.
    pub(crate) fn instance_id(&self) -> String {
        instance_id(self.ticket, self.may_write)
    }

    pub(crate) fn with_found(&self, found: Option<Fingerprint>) -> Self {
        Self { found, ..self.clone() }
    }
}

impl fmt::Display for LockId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{NAME_PREFIX}{}+{}+{}+", self.owner, self.ticket, self.tag)?;
        match self.found {
            Some(found) => found.fmt(f),
            None => f.write_str("new"),
        }?;
        f.write_str(if self.may_write { "" } else { "r" })
    }
}
