//! The name of a lock.

use std::fmt;

use super::names::{Key, Ticket};
use super::owner::{MARK, Owner, fields};
use super::stat::{Fingerprint, Stat};
use super::tagging::instance_id;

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

    /// The id of the instance that its holder adds.
    pub(super) fn instance_id(&self) -> String {
        instance_id(self.ticket, self.may_write)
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
