//! Walking a tree: which directories to list next, and when a tree seems to have no end. Paths here
//! are names joined by `/`, from the top of the tree.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::sync::Arc;
use std::vec;

use url::Url;

use crate::transfer::limits::MAX_DEPTH;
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
    /// Directories with the names of their subdirectories that are still to be handed out.
    unlisted: Vec<(Directory, vec::IntoIter<Vec<u8>>)>,
    unlisted_count: usize,
    listings: usize,
    is_abandoned: bool,
}

/// A directory of a tree.
#[derive(Clone, Debug)]
pub struct Directory {
    /// It ends with a slash.
    pub url: Url,
    pub path: Vec<u8>,
    /// For each directory above it, a digest of its subdirectories' names, if it has several.
    ancestors: Arc<[Option<u64>]>,
}

impl Walk {
    pub fn new(url: &Url) -> Self {
        let top = Directory { url: as_directory(url), path: Vec::new(), ancestors: [].into() };
        Self {
            top: Some(top),
            unlisted: Vec::new(),
            unlisted_count: 0,
            listings: 0,
            is_abandoned: false,
        }
    }

    /// The next directory to list, for [`handle_listing`](Self::handle_listing). `None` while
    /// enough are being listed, or no more are known.
    pub fn poll_directory(&mut self) -> Option<Directory> {
        if self.listings == MAX_LISTINGS {
            return None;
        }
        let directory = self.top.take().or_else(|| self.next_subdirectory())?;
        self.listings += 1;
        Some(directory)
    }

    pub fn is_listing(&self) -> bool {
        self.listings > 0
    }

    /// Takes the entries of a directory, which are none if it could not be listed. After an error,
    /// no more directories are handed out.
    pub fn handle_listing(
        &mut self,
        directory: &Directory,
        entries: &[Result<Entry, Error>],
    ) -> Result<(), Error> {
        self.listings -= 1;
        let subdirectories = entries.iter().flatten().filter(|it| it.kind == EntryKind::Directory);
        let names: Vec<_> = subdirectories.map(|entry| entry.name.clone()).collect();
        if names.is_empty() || self.is_abandoned {
            return Ok(());
        }
        let digest =
            (names.len() > 1).then(|| BuildHasherDefault::<DefaultHasher>::new().hash_one(&names));
        let alike = directory.ancestors.iter().filter(|&&above| above == digest).count();
        if directory.ancestors.len() == MAX_DEPTH {
            return Err(self.abandon(format!("it is more than {MAX_DEPTH} directories deep")));
        }
        if digest.is_some() && alike == MAX_ALIKE {
            return Err(self.abandon("its directories seem to lead in a circle".into()));
        }
        self.unlisted_count += names.len();
        if self.unlisted_count > MAX_UNLISTED {
            return Err(self.abandon(format!("more than {MAX_UNLISTED} directories are waiting")));
        }
        let ancestors = directory.ancestors.iter().copied().chain([digest]).collect();
        self.unlisted.push((Directory { ancestors, ..directory.clone() }, names.into_iter()));
        Ok(())
    }

    /// Hands out nothing more that is below this directory.
    pub(super) fn skip(&mut self, directory: &Directory) {
        self.unlisted.retain(|(parent, _)| !directory.contains(parent));
        self.unlisted_count = self.unlisted.iter().map(|(_, names)| names.len()).sum();
    }

    fn next_subdirectory(&mut self) -> Option<Directory> {
        while self.unlisted.pop_if(|(_, names)| names.len() == 0).is_some() {}
        let (parent, names) = self.unlisted.last_mut()?;
        let name = names.next()?;
        self.unlisted_count -= 1;
        let (url, path) = (as_directory(&parent.url_of(&name)), parent.path_of(&name));
        Some(Directory { url, path, ancestors: Arc::clone(&parent.ancestors) })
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

    /// Whether `other` is this directory, or is below it.
    pub(super) fn contains(&self, other: &Self) -> bool {
        let rest = other.path.strip_prefix(&self.path[..]);
        self.path.is_empty() || matches!(rest, Some([] | [b'/', ..]))
    }
}
