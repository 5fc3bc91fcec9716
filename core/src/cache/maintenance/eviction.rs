//! Which entries are evicted to meet a size limit, and in what order.

use std::collections::VecDeque;

use super::scan::{Listing, Scan};
use crate::cache::format::{Key, Tag};
use crate::cache::store::Reply;

/// Evicts unused entries, least recently used first, until the cache fits its limit.
///
/// An entry is unused if it is unlocked and has no tag but [the cache's own](Tag::kept). The driver
/// sends [`Request::Evict`](crate::cache::Request::Evict) to each [`candidate`](Self::candidate).
/// That request checks again under the lock, so an entry that came into use after the scan stays.
#[derive(Debug)]
pub struct Eviction {
    /// Each with its size on disk, least recently used first.
    candidates: VecDeque<(Key, u64)>,
    max_size: Option<u64>,
    remaining: u64,
    evicted: usize,
}

impl Eviction {
    /// Plans an eviction. Without a limit it evicts nothing. A limit of zero evicts every unused
    /// entry, even an empty one.
    pub fn new(scan: &Scan, max_size: Option<u64>) -> Self {
        let kept = Tag::kept().key();
        let is_unused = |listing: &&Listing| {
            listing.holder().is_none() && listing.tags().iter().all(|tagging| tagging.key == kept)
        };
        let mut unused: Vec<_> = scan.0.iter().filter(is_unused).collect();
        unused.sort_by_key(|listing| listing.used());
        let candidates = unused.iter().map(|it| (it.key(), it.size_on_disk())).collect();
        Self { candidates, max_size, remaining: scan.size(), evicted: 0 }
    }

    /// The entry to evict next. `None` once the cache fits, or no unused entry is left.
    pub fn candidate(&self) -> Option<Key> {
        let max_size = self.max_size?;
        let &(key, _) = self.candidates.front()?;
        (self.remaining > max_size || max_size == 0).then_some(key)
    }

    /// Takes the reply to the request that evicts the current candidate.
    pub fn handle_reply(&mut self, reply: &Reply) {
        if let Some((_, size)) = self.candidates.pop_front()
            && reply.has_removed
        {
            self.evicted += 1;
            self.remaining -= size;
        }
    }

    /// How many entries have been evicted.
    pub fn evicted(&self) -> usize {
        self.evicted
    }

    /// How many bytes of content are left.
    pub fn remaining(&self) -> u64 {
        self.remaining
    }
}
