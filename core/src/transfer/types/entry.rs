use std::time::SystemTime;

use super::{Checksum, EntityTag};

/// A file or a directory, as a server describes it.
#[doc(alias("DirEntry", "metadata", "stat"))]
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Entry {
    /// Its name, which need not be UTF-8. In the listing of a tree, it is the names from the top
    /// directory down, joined by `/`. None of them is `.` or `..`.
    pub name: Vec<u8>,
    /// What it is.
    pub kind: EntryKind,
    /// The length of a file, if the server says.
    pub size: Option<u64>,
    /// When it was last changed, if the server says.
    pub modified: Option<SystemTime>,
    /// Whether a file is executable. Only gass says.
    pub is_executable: Option<bool>,
    /// Whether a file is a symbolic link to one. Only a local directory and the listing of a tree say.
    pub is_link: bool,
    /// The checksum of a file, if one was asked for and given.
    pub checksum: Option<Box<Checksum>>,
    /// The ETag of a file, if one was asked for and given.
    pub tag: Option<EntityTag>,
}

/// What an [`Entry`] is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum EntryKind {
    /// A regular file, or a link to one.
    File,
    /// A directory.
    Directory,
    /// A symbolic link to a directory. Following those could loop.
    DirectoryLink,
    /// Anything else.
    Other,
}

impl Entry {
    /// One of unknown size and time.
    pub fn new(name: Vec<u8>, kind: EntryKind) -> Self {
        let (size, modified, is_executable, checksum, tag) = Default::default();
        Self { name, kind, size, modified, is_executable, is_link: false, checksum, tag }
    }

    /// Whether it is a directory, or a link to one.
    pub fn is_directory(&self) -> bool {
        matches!(self.kind, EntryKind::Directory | EntryKind::DirectoryLink)
    }
}
