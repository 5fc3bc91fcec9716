//! The paths in a cache.

use std::fmt::{self, Write};
use std::path::{Path, PathBuf};

use super::names::{Key, Tag};
use super::owner::{NAME_PREFIX, Owner};

pub(crate) const GLOBAL: &str = "global";
pub(crate) const LOCAL: &str = "local";
pub(crate) const TEMPORARY: &str = "tmp";
pub(crate) const DOWNLOAD: &str = "download.";
pub(crate) const MAX_LEVELS: u8 = 4;
/// Enough for a lock's path, so that building one allocates once.
const PATH_CAPACITY: usize = 224;

/// The path scheme of a cache, as set by its `config` file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Layout {
    kind: Kind,
    levels: u8,
}

/// The type of a cache.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Kind {
    /// A tree of directories.
    Normal,
    /// One directory, for file systems that cannot link across them.
    Flat,
}

/// The directories of a cache, and those of one URL and tag. In a flat cache they are prefixes.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Directories {
    /// Holds the entries.
    pub global_root: PathBuf,
    /// Holds the tags.
    pub local_root: PathBuf,
    /// Holds temporary files.
    pub temporary_root: PathBuf,
    /// Where a logging build of the C library would write. gass does not use it.
    pub log_root: PathBuf,
    /// The URL's entry.
    pub global: PathBuf,
    /// The tag's links to that entry.
    pub local: PathBuf,
}

/// A directory, or in the flat layout the prefix that stands for one.
#[derive(Clone, Debug)]
pub(crate) struct Folder {
    pub(crate) path: String,
    separator: char,
}

impl Layout {
    /// `levels` is at most [`MAX_LEVELS`].
    pub(crate) fn new(kind: Kind, levels: u8) -> Self {
        Self { kind, levels }
    }

    /// Normal or flat.
    pub fn kind(self) -> Kind {
        self.kind
    }

    /// Into how many parts a name is split, from 0 to 4. Zero is the same as one.
    pub fn levels(self) -> u8 {
        self.levels
    }

    /// The hashed name of a URL on disk.
    #[doc(alias = "hash")]
    pub fn mangle_url(self, url: &str) -> String {
        self.mangle(Key::of(url))
    }

    /// The hashed name of a tag on disk.
    #[doc(alias = "hash")]
    pub fn mangle_tag(self, tag: impl Into<Tag>) -> String {
        self.mangle(tag.into().key())
    }

    /// The directories of the cache at `root`.
    pub(crate) fn directories(self, root: &Path, url: &str, tag: &Tag) -> Directories {
        Directories {
            global_root: root.join(GLOBAL),
            local_root: root.join(LOCAL),
            temporary_root: root.join(TEMPORARY),
            log_root: root.join("log"),
            global: root.join(self.global(Key::of(url)).path),
            local: root.join(self.local(tag.key(), Key::of(url)).path),
        }
    }

    /// The directory that changes when the entry's lock does, and the prefix of the entry's names
    /// in it.
    pub(crate) fn watch_target(self, key: Key) -> (String, String) {
        let folder = self.global(key);
        match self.kind {
            Kind::Normal => (folder.path, String::new()),
            Kind::Flat => (String::new(), folder.path),
        }
    }

    /// All processes on a machine download to the same path, so that one can resume a dead one's
    /// download. That needs kernel locks, to exclude a live process that has lost the entry's lock.
    pub(crate) fn download(self, key: Key, owner: &Owner) -> String {
        let sharers = if owner.is_locking { owner.machine.into() } else { owner.token };
        self.temporary(format_args!("{DOWNLOAD}{key}.{sharers:x}"))
    }

    /// The path of one of gass's temporary files.
    pub(crate) fn temporary(self, name: impl fmt::Display) -> String {
        self.root(TEMPORARY).file(format_args!("{NAME_PREFIX}{name}"))
    }

    pub(crate) fn root(self, name: &str) -> Folder {
        Folder { path: name.into(), separator: self.separator() }
    }

    pub(crate) fn global(self, key: Key) -> Folder {
        self.root(GLOBAL).folder(self.mangle(key))
    }

    pub(crate) fn tag(self, tag: Key) -> Folder {
        self.root(LOCAL).folder(self.mangle(tag))
    }

    pub(crate) fn local(self, tag: Key, key: Key) -> Folder {
        self.tag(tag).folder(self.mangle(key))
    }

    /// Takes a mangled name, and the separator after it, off the front of a path.
    pub(crate) fn unmangle(self, path: &str) -> Option<(Key, &str)> {
        let separator = self.separator();
        let (mangled, rest) = path.split_at_checked("md5/".len() + self.splits() + 32)?;
        let key = Key::parse(&mangled.get(4..)?.replace(separator, ""))?;
        let rest = if rest.is_empty() { rest } else { rest.strip_prefix(separator)? };
        (self.mangle(key) == mangled).then_some((key, rest))
    }

    /// How many separators a key has in it.
    pub(crate) fn splits(self) -> usize {
        self.levels.saturating_sub(1).into()
    }

    fn mangle(self, key: Key) -> String {
        let mut digits = [0; 32];
        hex::encode_to_slice(key.to_bytes(), &mut digits).expect("a key has 16 bytes");
        let mut mangled = String::with_capacity(40);
        mangled.push_str("md5");
        for (place, digit) in digits.into_iter().enumerate() {
            if place % 2 == 0 && place <= 2 * self.splits() {
                mangled.push(self.separator());
            }
            mangled.push(digit.into());
        }
        mangled
    }

    fn separator(self) -> char {
        if self.kind == Kind::Flat { '_' } else { '/' }
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if *self == Self::Flat { "flat" } else { "normal" })
    }
}

impl Folder {
    pub(crate) fn file(&self, name: impl fmt::Display) -> String {
        let mut path = String::with_capacity(PATH_CAPACITY);
        path.push_str(&self.path);
        path.push(self.separator);
        write!(path, "{name}").expect("a string grows as needed");
        path
    }

    pub(crate) fn folder(&self, name: impl fmt::Display) -> Self {
        Self { path: self.file(name), ..*self }
    }

    /// The path of an unlocked entry's content, or of a tag's link to it.
    pub(crate) fn data(&self) -> String {
        self.file("data")
    }

    /// The path of an entry's content while `id` has it locked, or of the tag instance `id`.
    pub(crate) fn data_of(&self, id: impl fmt::Display) -> String {
        self.file(format_args!("data.{id}"))
    }
}
