//! Walking a tree: which directories to list next, and when a tree seems to have no end. Paths here
//! are names joined by `/`, from the top of the tree.

use std::collections::HashMap;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::sync::Arc;
use std::vec;

use url::Url;

use super::manage::Known;
use super::{Listing, ListingFormat};
use crate::transfer::limits::{MAX_DEPTH, MAX_TREE_ENTRIES};
use crate::transfer::types::{Entry, EntryKind, Error, as_directory, child_url};

/// Listings under way at once.
const MAX_LISTINGS: usize = 8;

/// Directories that are known and not yet listed.
const MAX_UNLISTED: usize = 4_000_000;

/// So many nested directories with the same subdirectories are taken for a cycle of links. Linux
/// follows 40 links.
const MAX_ALIKE: usize = 24;

/// Hands out the directories of a tree, depth first, each after the one above it has been listed.
#[derive(Debug)]
pub struct Walk {
    /// The top directory, until it is handed out.
    top: Option<Directory>,
    /// Directories with their subdirectories that are still to be handed out.
    unlisted: Vec<(Directory, vec::IntoIter<Subdirectory>)>,
    unlisted_count: usize,
    listings: usize,
    max_listings: usize,
    is_abandoned: bool,
    format: Option<ListingFormat>,
    /// The directories that have come with the listing of a tree, and have not been handed out.
    prefetched: HashMap<Vec<u8>, Vec<Result<Entry, Error>>>,
    /// The directory whose tree is being listed. There is one at a time, as it may be large.
    prefetching: Option<Vec<u8>>,
}

/// A directory of a tree.
#[derive(Clone, Debug)]
pub struct Directory {
    /// It ends with a slash.
    pub url: Url,
    pub path: Vec<u8>,
    pub sides: Sides,
    /// For each directory above it, a digest of its subdirectories' names, if it has several.
    ancestors: Arc<[Option<u64>]>,
}

/// Where a directory is to be listed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Sides {
    pub is_remote: bool,
    pub is_local: bool,
}

pub(super) type Subdirectory = (Vec<u8>, Sides);

impl Walk {
    pub fn new(url: &Url, sides: Sides, connections: usize) -> Self {
        let top =
            Directory { url: as_directory(url), path: Vec::new(), sides, ancestors: [].into() };
        Self {
            top: Some(top),
            unlisted: Vec::new(),
            unlisted_count: 0,
            listings: 0,
            max_listings: MAX_LISTINGS.min(connections),
            is_abandoned: false,
            format: None,
            prefetched: HashMap::new(),
            prefetching: None,
        }
    }

    /// The next directory to list, for [`handle_listing`](Self::handle_listing). `None` while
    /// enough are being listed, or no more are known.
    pub fn poll_directory(&mut self) -> Option<(Directory, Known)> {
        if self.listings == self.max_listings {
            return None;
        }
        let directory = self.top.take().or_else(|| self.next_subdirectory())?;
        let entries = self.prefetched.remove(&directory.path);
        let wants_tree = entries.is_none()
            && directory.sides.is_remote
            && matches!(self.format, None | Some(ListingFormat::Tree))
            && self.prefetching.is_none()
            && self.prefetched.values().map(Vec::len).sum::<usize>() < MAX_TREE_ENTRIES / 2;
        if wants_tree {
            self.prefetching = Some(directory.path.clone());
        }
        self.listings += 1;
        Some((directory, Known { format: self.format, wants_tree, entries, ..Known::default() }))
    }

    pub fn is_listing(&self) -> bool {
        self.listings > 0
    }

    /// Takes what a server's listing shows beyond the directory's own entries.
    pub fn handle_remote(&mut self, directory: &Directory, listing: &mut Listing) {
        if self.format != Some(ListingFormat::Tree) {
            self.format = Some(listing.format);
        }
        let below = std::mem::take(&mut listing.below).into_iter();
        self.prefetched.extend(below.map(|(path, entries)| (directory.path_of(&path), entries)));
    }

    /// Goes on with each subdirectory in a listing.
    pub fn handle_listing(
        &mut self,
        directory: &Directory,
        entries: &[Result<Entry, Error>],
    ) -> Result<(), Error> {
        let subdirectories = entries.iter().flatten().filter(|it| it.kind == EntryKind::Directory);
        self.descend(
            directory,
            subdirectories.map(|it| (it.name.clone(), directory.sides)).collect(),
        )
    }

    /// Goes on with these subdirectories. After an error, no more are handed out.
    pub(super) fn descend(
        &mut self,
        directory: &Directory,
        below: Vec<Subdirectory>,
    ) -> Result<(), Error> {
        self.listings -= 1;
        self.prefetching.take_if(|path| *path == directory.path);
        if below.is_empty() || self.is_abandoned {
            return Ok(());
        }
        let digest =
            (below.len() > 1).then(|| BuildHasherDefault::<DefaultHasher>::new().hash_one(&below));
        let alike = directory.ancestors.iter().filter(|&&above| above == digest).count();
        if directory.ancestors.len() == MAX_DEPTH {
            return Err(self.abandon(format!("it is more than {MAX_DEPTH} directories deep")));
        }
        if digest.is_some() && alike == MAX_ALIKE {
            return Err(self.abandon("its directories seem to lead in a circle".into()));
        }
        self.unlisted_count += below.len();
        if self.unlisted_count > MAX_UNLISTED {
            return Err(self.abandon(format!("more than {MAX_UNLISTED} directories are waiting")));
        }
        let ancestors = directory.ancestors.iter().copied().chain([digest]).collect();
        self.unlisted.push((Directory { ancestors, ..directory.clone() }, below.into_iter()));
        Ok(())
    }

    pub(super) fn format(&self) -> Option<ListingFormat> {
        self.format
    }

    /// Hands out nothing more that is below this directory.
    pub(super) fn skip(&mut self, directory: &Directory) {
        self.unlisted.retain(|(parent, _)| !directory.contains(&parent.path));
        self.unlisted_count = self.unlisted.iter().map(|(_, names)| names.len()).sum();
    }

    fn next_subdirectory(&mut self) -> Option<Directory> {
        while self.unlisted.pop_if(|(_, names)| names.len() == 0).is_some() {}
        let (parent, names) = self.unlisted.last_mut()?;
        let (name, sides) = names.next()?;
        self.unlisted_count -= 1;
        let (url, path) = (as_directory(&parent.url_of(&name)), parent.path_of(&name));
        Some(Directory { url, path, sides, ancestors: Arc::clone(&parent.ancestors) })
    }

    fn abandon(&mut self, reason: String) -> Error {
        (self.unlisted, self.is_abandoned) = (Vec::new(), true);
        Error::TreeAbandoned(reason)
    }
}

impl Directory {
    pub fn url_of(&self, name: &[u8]) -> Url {
        child_url(&self.url, name)
    }

    pub fn path_of(&self, name: &[u8]) -> Vec<u8> {
        let slash: &[u8] = if self.path.is_empty() { b"" } else { b"/" };
        [&self.path, slash, name].concat()
    }

    /// Whether `path` is this directory, or is below it.
    pub(super) fn contains(&self, path: &[u8]) -> bool {
        self.path.is_empty() || matches!(path.strip_prefix(&self.path[..]), Some([] | [b'/', ..]))
    }
}

impl Sides {
    pub const REMOTE: Self = Self { is_remote: true, is_local: false };
    pub(super) const LOCAL: Self = Self { is_remote: false, is_local: true };
    pub(super) const BOTH: Self = Self { is_remote: true, is_local: true };
}
