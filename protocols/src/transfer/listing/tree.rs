//! Reads gass's listing of a tree, which has a record on each line.

use std::collections::HashSet;

use gass_core::internal::transfer::{Listing, ListingFormat, Record, is_unfinished};
use gass_core::transfer::Error;
use gass_core::transfer::limits::MAX_TREE_ENTRIES;

use super::MAX_LISTING;
use super::entries::check;
use super::href::unsafe_name;
use super::tail::Tokens;

#[derive(Debug)]
pub(super) struct Tree {
    listing: Listing,
    state: State,
    /// Records, and the bytes in their names.
    held: (usize, usize),
}

#[derive(Debug, PartialEq)]
enum State {
    Start,
    Records,
    Ended,
}

impl Tree {
    pub(super) fn new() -> Self {
        Self {
            listing: Listing::new(ListingFormat::Tree, Vec::new()),
            state: State::Start,
            held: (0, 0),
        }
    }

    /// `rest` is what follows the last whole line.
    pub(super) fn finish(mut self, rest: &[u8]) -> Result<Listing, Error> {
        if self.state != State::Ended || !rest.is_empty() {
            return Err(Error::Listing(
                "the listing of the tree ends before it is complete".into(),
            ));
        }
        // Two copies to one name would race.
        let below = self.listing.below.iter_mut().map(|(_, entries)| entries);
        for entries in [&mut self.listing.entries].into_iter().chain(below) {
            let mut names = HashSet::new();
            if !entries.iter().flatten().all(|entry| names.insert(&entry.name[..])) {
                return Err(Error::Listing("the listing has two entries of one name".into()));
            }
            entries.shrink_to_fit();
        }
        Ok(self.listing)
    }

    fn add(&mut self, line: &[u8]) -> Result<(), Error> {
        let entries =
            self.listing.below.last_mut().map_or(&mut self.listing.entries, |it| &mut it.1);
        let name_length = match Record::parse(line) {
            Some(Record::End) => {
                self.state = State::Ended;
                return Ok(());
            }
            Some(Record::Directory(path)) => {
                entries.shrink_to_fit();
                self.listing.below.push((path, Vec::new()));
                line.len()
            }
            Some(Record::Entry(entry))
                if !entry.name.contains(&b'/') && !is_unfinished(&entry.name) =>
            {
                let length = entry.name.len();
                entries.push(Ok(entry));
                length
            }
            // What follows would be taken for entries of the directory before.
            None if line.starts_with(b"/") => {
                return Err(Error::Listing("the listing has an unsafe directory".into()));
            }
            _ => {
                entries.push(Err(unsafe_name(line)));
                line.len()
            }
        };
        self.held = (self.held.0 + 1, self.held.1 + name_length);
        // The server stops between directories, so the last may go past its limit.
        check(self.held.0, 3 * MAX_TREE_ENTRIES, "entries")?;
        check(self.held.1, MAX_LISTING, "bytes of names")
    }
}

impl Tokens for Tree {
    fn read(&mut self, input: &[u8]) -> Result<Option<usize>, Error> {
        let Some(length) = memchr::memchr(b'\n', input) else { return Ok(None) };
        match (&self.state, &input[..length]) {
            (State::Start, line) if line == Record::TREE.as_bytes() => self.state = State::Records,
            (State::Records, line) => self.add(line)?,
            _ => return Err(super::html::not_an_index()),
        }
        Ok(Some(length + 1))
    }
}
