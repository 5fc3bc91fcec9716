//! One entry of a directory, in whatever format it is listed.

use std::time::SystemTime;

use gass_core::transfer::{self as core, EntryKind, Version};
use serde::{Deserialize, Serialize};

/// One entry of a directory.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Entry {
    /// Its name, which is a single path component and never `.` or `..`.
    pub name: Vec<u8>,
    /// What it is.
    pub kind: Kind,
    /// The length of a file.
    pub size: Option<u64>,
    /// When it was last changed.
    pub modified: Option<SystemTime>,
}

/// What an [`Entry`] is, in the order in which they are listed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Kind {
    /// A directory.
    Directory,
    /// A symbolic link to a directory. Following those could loop.
    DirectoryLink,
    /// A regular file, or a link to one.
    File,
    /// Anything else.
    #[serde(other)]
    Other,
}

impl Entry {
    /// An entry of a directory on this machine.
    pub fn new(name: Vec<u8>, kind: Kind, size: u64, modified: Option<SystemTime>) -> Self {
        let modified = Version::new(None, modified).modified();
        Self { name, kind, size: (kind == Kind::File).then_some(size), modified }
    }
}

impl From<Entry> for core::Entry {
    fn from(entry: Entry) -> Self {
        let kind = match entry.kind {
            Kind::File => EntryKind::File,
            Kind::Directory => EntryKind::Directory,
            Kind::DirectoryLink => EntryKind::DirectoryLink,
            Kind::Other => EntryKind::Other,
        };
        let mut this = Self::new(entry.name, kind);
        (this.size, this.modified) = (entry.size, entry.modified);
        this
    }
}

impl From<&core::Entry> for Entry {
    fn from(entry: &core::Entry) -> Self {
        let kind = match entry.kind {
            EntryKind::File => Kind::File,
            EntryKind::Directory => Kind::Directory,
            EntryKind::DirectoryLink => Kind::DirectoryLink,
            _ => Kind::Other,
        };
        Self::new(entry.name.clone(), kind, entry.size.unwrap_or(0), entry.modified)
    }
}

impl Kind {
    pub(in crate::transfer) fn is_directory(self) -> bool {
        matches!(self, Self::Directory | Self::DirectoryLink)
    }
}
