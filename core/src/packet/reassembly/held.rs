//! A table of unfinished things, bounded in bytes and in age.

use std::hash::Hash;
use std::time::Duration;

use hashlink::LinkedHashMap;

use crate::packet::limits::MAX_HELD;

/// The entry that was changed longest ago is dropped first.
#[derive(Debug)]
pub(super) struct Held<K, V> {
    entries: LinkedHashMap<K, Entry<V>>,
    cost: usize,
    max_age: Duration,
    /// How many entries were dropped for want of room.
    pub(super) evicted: u64,
}

#[derive(Debug)]
struct Entry<V> {
    value: V,
    cost: usize,
    changed: Duration,
}

impl<K: Eq + Hash, V> Held<K, V> {
    pub(super) fn new(max_age: Duration) -> Self {
        Self { entries: LinkedHashMap::new(), cost: 0, max_age, evicted: 0 }
    }

    /// Removes an entry, and returns it unless it is too old.
    pub(super) fn take(&mut self, key: &K, now: Duration) -> Option<V> {
        let entry = self.entries.remove(key)?;
        self.cost -= entry.cost;
        (now.saturating_sub(entry.changed) <= self.max_age).then_some(entry.value)
    }

    /// Adds an entry that is not there. `cost` is the memory that the value owns.
    pub(super) fn put(&mut self, key: K, value: V, cost: usize, now: Duration) {
        let cost = cost + size_of::<(K, Entry<V>)>();
        self.cost += cost;
        self.entries.insert(key, Entry { value, cost, changed: now });
        while let Some((_, oldest)) = self.entries.front() {
            let is_stale = now.saturating_sub(oldest.changed) > self.max_age;
            if !is_stale && self.cost <= MAX_HELD {
                break;
            }
            self.cost -= oldest.cost;
            self.evicted += u64::from(!is_stale);
            self.entries.pop_front();
        }
    }
}
