//! The small files in which processes tell each other of a size limit, and of a failed download.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use super::files::Store;
use crate::cache::disk::Disk;
use crate::cache::error::{Error, IgnoreKind};
use crate::cache::format::{Key, Ticket, nanos};
use crate::saved_text::decode_saved_text;

const LIMIT: &str = "gass-1/limit";
/// It is there while the cache may be over its limit, so that most jobs need no scan.
const GROWN: &str = "gass-1/grown";
const FAILURES: &str = "gass-1/failures";

/// A download that failed because of its server.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Failure {
    /// When it gave up.
    pub time: SystemTime,
    /// What its error said.
    pub cause: String,
}

/// A cache's notes. Each is replaced whole.
#[derive(Debug)]
pub struct Notes<'a, D>(pub &'a Store<D>);

/// A note that the cache has grown. A later one differs.
#[derive(Debug, PartialEq, Eq)]
pub struct Growth(String);

impl<D: Disk> Notes<'_, D> {
    /// The most bytes that the cache should take.
    pub fn limit(&self) -> Result<Option<u64>, Error> {
        let Some(bytes) = self.0.disk.read(LIMIT).if_exists()? else { return Ok(None) };
        let limit = match decode_saved_text(&bytes).split_whitespace().collect::<Vec<_>>()[..] {
            ["gass", "limit", "1", bytes] => bytes.parse().ok(),
            _ => None,
        };
        let problem = "this is not a limit; set it again with `gass cache limit`".into();
        limit.map(Some).ok_or(Error::Config { path: self.0.disk.root().join(LIMIT), problem })
    }

    /// Sets or removes that.
    pub fn set_limit(&self, limit: Option<u64>, ticket: Ticket) -> Result<(), Error> {
        self.set(LIMIT, limit.map(|bytes| format!("gass limit 1\n{bytes}\n")), ticket)?;
        self.set(GROWN, limit.map(|_| ticket.to_string()), ticket)
    }

    /// Notes new content, if there is a limit.
    pub fn note_growth(&self, ticket: Ticket) -> Result<(), Error> {
        match self.0.stat(LIMIT)? {
            Some(_) => self.set(GROWN, Some(ticket.to_string()), ticket),
            None => Ok(()),
        }
    }

    /// `None` if the cache was within its limit after it last grew.
    pub fn growth(&self) -> Option<Growth> {
        self.0.read_text(GROWN).map(Growth)
    }

    /// The cache is within its limit, unless it has grown again since this note was read.
    pub fn forget_growth(&self, growth: Growth) {
        if self.growth() == Some(growth) {
            self.0.remove(GROWN).ok();
        }
    }

    /// The last failure of an entry's download, if none has succeeded since.
    pub fn failure(&self, key: Key) -> Option<Failure> {
        let text = self.0.read_text(&format!("{FAILURES}/{key}"))?;
        let (time, cause) = text.strip_prefix("gass failure 1\n")?.split_once('\n')?;
        let time = UNIX_EPOCH + Duration::from_nanos(time.parse().ok()?);
        Some(Failure { time, cause: cause.trim_end().into() })
    }

    /// Sets or removes that.
    pub fn set_failure(
        &self,
        key: Key,
        failure: Option<Failure>,
        ticket: Ticket,
    ) -> Result<(), Error> {
        let text = |it: Failure| format!("gass failure 1\n{}\n{}\n", nanos(it.time), it.cause);
        self.set(&format!("{FAILURES}/{key}"), failure.map(text), ticket)
    }

    /// Removes them all. At worst, a waiter then tries for itself.
    pub fn forget_failures(&self) {
        for name in self.0.disk.list(FAILURES, "").unwrap_or_default() {
            self.0.remove(&format!("{FAILURES}/{name}")).ok();
        }
    }

    fn set(&self, path: &str, text: Option<String>, ticket: Ticket) -> Result<(), Error> {
        self.0.remove(path)?;
        let Some(text) = text else { return Ok(()) };
        self.0.with_parents(path, || self.0.create_atomically(path, &text, ticket)).map(drop)
    }
}
