//! Which entries are evicted, and in what order.

use std::collections::VecDeque;
use std::time::{Duration, SystemTime};

use super::scan::{Listing, Scan};
use crate::cache::format::{Key, Tag};
use crate::cache::store::Reply;

/// How much garbage collection keeps of the entries that nobody is using. By default it keeps all.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[must_use]
#[doc(alias = "eviction policy")]
pub struct Retention {
    max_size: Option<u64>,
    max_age: Option<Duration>,
}

/// Evicts unused entries, least recently used first, until the cache fits its [`Retention`].
///
/// An entry is unused if it is unlocked and has no tag but [the cache's own](Tag::kept). The driver
/// sends [`Request::Evict`](crate::cache::Request::Evict) to each [`candidate`](Self::candidate).
/// That request checks again under the lock, so an entry that came into use after the scan stays.
#[derive(Debug)]
pub struct Eviction {
    /// Least recently used first.
    candidates: VecDeque<Candidate>,
    max_size: Option<u64>,
    /// So many of the first candidates go, whatever the size.
    due: usize,
    remaining: u64,
    evicted: usize,
}

#[derive(Debug)]
struct Candidate {
    key: Key,
    space: u64,
    used: SystemTime,
}

impl Retention {
    /// Keeps all.
    pub fn new() -> Self {
        Self::default()
    }

    /// Evicts the least recently used until the cache takes no more bytes than this on its disk.
    pub fn max_size(self, bytes: u64) -> Self {
        Self { max_size: Some(bytes), ..self }
    }

    /// Evicts those that have not been used for this long.
    pub fn max_age(self, age: Duration) -> Self {
        Self { max_age: Some(age), ..self }
    }
}

impl Eviction {
    /// A size of zero evicts every unused entry, even an empty one. `now` is by the disk's clock.
    pub fn new(scan: &Scan, Retention { max_size, max_age }: Retention, now: SystemTime) -> Self {
        let mut this = Self { max_size, ..Self::of_unused(scan) };
        let age = |it: &Candidate| now.duration_since(it.used).unwrap_or_default();
        this.due = this.candidates.partition_point(|it| {
            max_size == Some(0) || max_age.is_some_and(|max_age| age(it) >= max_age)
        });
        this
    }

    /// For a disk that is full, by an unknown amount: it evicts a quarter of the unused entries.
    pub fn to_make_room(scan: &Scan) -> Self {
        let this = Self::of_unused(scan);
        Self { due: this.candidates.len().div_ceil(4), ..this }
    }

    /// The entry to evict next. `None` once the cache fits, or no unused entry is left.
    pub fn candidate(&self) -> Option<Key> {
        self.candidates.front().filter(|_| self.due > 0 || !self.fits()).map(|it| it.key)
    }

    /// Takes the reply to the request that evicts the current candidate.
    pub fn handle_reply(&mut self, reply: &Reply) {
        self.due = self.due.saturating_sub(1);
        if let Some(candidate) = self.candidates.pop_front()
            && reply.has_removed
        {
            self.evicted += 1;
            self.remaining -= candidate.space;
        }
    }

    /// How many entries have been evicted.
    pub fn evicted(&self) -> usize {
        self.evicted
    }

    /// The bytes that the rest take on the disk.
    pub fn remaining(&self) -> u64 {
        self.remaining
    }

    fn fits(&self) -> bool {
        self.max_size.is_none_or(|max_size| self.remaining <= max_size)
    }

    fn of_unused(scan: &Scan) -> Self {
        let kept = Tag::kept().key();
        let is_unused = |listing: &&Listing| {
            listing.holder().is_none() && listing.tags().iter().all(|tagging| tagging.key == kept)
        };
        let candidate =
            |it: &Listing| Candidate { key: it.key(), space: it.space(), used: it.used() };
        let mut unused: Vec<_> = scan.listings.iter().filter(is_unused).map(candidate).collect();
        unused.sort_by_key(|candidate| candidate.used);
        let (candidates, remaining) = (unused.into(), scan.space());
        Self { candidates, max_size: None, due: 0, remaining, evicted: 0 }
    }
}
