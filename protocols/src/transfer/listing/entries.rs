//! Collects the entries of a listing, within limits.

use std::collections::HashMap;

use gass_core::transfer::Error;

use super::{Entry, MAX_LISTING};
use crate::transfer::markup::excerpt;

/// Entries in an HTML index or a multistatus.
pub const MAX_ENTRIES: usize = 1024 * 1024;
/// Bytes of an HTML index or a multistatus that may pass without a new entry.
pub const MAX_GAP: usize = 4 * 1024 * 1024;

#[derive(Debug, Default)]
pub(super) struct Entries {
    list: Vec<Result<Entry, Error>>,
    /// Where each name is in the list.
    places: HashMap<Box<[u8]>, usize>,
    /// Bytes in the names and messages.
    held: usize,
    /// Bytes read since the last new entry.
    gap: usize,
}

impl Entries {
    /// Notes that bytes were read.
    pub(super) fn pass(&mut self, length: usize) -> Result<(), Error> {
        self.gap += length;
        check(self.gap, MAX_GAP, "bytes without a new entry")
    }

    /// Adds an entry, unless it repeats one. Two that share only their name cannot both be fetched,
    /// so the second is an error.
    pub(super) fn add(&mut self, mut entry: Result<Entry, Error>) -> Result<(), Error> {
        if let Ok(new) = &entry {
            let place = *self.places.entry(new.name[..].into()).or_insert(self.list.len());
            match self.list.get(place) {
                None => {}
                Some(Ok(first)) if first == new => return Ok(()),
                Some(_) => {
                    let name = excerpt(&new.name);
                    entry =
                        Err(Error::Listing(format!("the listing has two entries named '{name}'")));
                }
            }
        }
        self.held += entry.as_ref().map_or_else(|it| it.to_string().len(), |it| it.name.len());
        check(self.held, MAX_LISTING, "bytes of names")?;
        check(self.list.len() + 1, MAX_ENTRIES, "entries")?;
        self.gap = 0;
        self.list.push(entry);
        Ok(())
    }

    pub(super) fn into_list(self) -> Vec<Result<Entry, Error>> {
        self.list
    }
}

pub(super) fn check(count: usize, limit: usize, what: &str) -> Result<(), Error> {
    if count > limit {
        return Err(Error::Listing(format!("the listing has more than {limit} {what}")));
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::super::Kind;
    use super::*;

    /// Adds entries until one is refused.
    fn fill(name: impl Fn(usize) -> Vec<u8>) -> (usize, String) {
        let mut entries = Entries::default();
        let mut add = |number| entries.add(Ok(Entry::new(name(number), Kind::File, 0, None)));
        (0..=MAX_ENTRIES).find_map(|it| Some((it, add(it).err()?.to_string()))).unwrap()
    }

    #[test]
    fn entries_are_limited_in_number() {
        let refused = fill(|number| number.to_le_bytes().into());
        assert_eq!(refused, (MAX_ENTRIES, "the listing has more than 1048576 entries".into()));
    }

    #[test]
    fn entries_are_limited_in_the_bytes_of_their_names() {
        let refused = fill(|number| vec![number as u8; MAX_LISTING / 4 + 1]);
        assert_eq!(refused, (3, "the listing has more than 134217728 bytes of names".into()));
    }
}
