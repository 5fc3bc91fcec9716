//! Where things are in a cache.

use std::fmt::{self, Write};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use super::disk::Disk;
use super::error::{Error, Expected};
use super::names::{Key, Tag};
use super::owner::{MARK, Owner};
use crate::decode_saved_text;

pub(super) const GLOBAL: &str = "global";
pub(super) const LOCAL: &str = "local";
pub(super) const TEMPORARY: &str = "tmp";
pub(super) const DOWNLOAD: &str = "download.";
const CONFIG: &str = "config";
const MAX_LEVELS: u8 = 4;
/// Room for a lock's path, so that making one allocates once.
const USUAL_PATH: usize = 224;

/// How a cache spells its paths. Its `config` file says.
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
    /// Holds files that are being made.
    pub temporary_root: PathBuf,
    /// Where a logging build of the C library would write. Nothing else does.
    pub log_root: PathBuf,
    /// The URL's entry.
    pub global: PathBuf,
    /// The tag's links to that entry.
    pub local: PathBuf,
}

/// A directory, or in the flat layout the prefix that stands for one.
#[derive(Clone, Debug)]
pub(super) struct Folder {
    pub(super) path: String,
    separator: char,
}

impl Layout {
    /// Reads a cache's layout, and sets the cache up if it is new.
    pub(super) fn establish(disk: &impl Disk, owner: &Owner) -> Result<Self, Error> {
        let layout = loop {
            let config = disk.read(CONFIG).if_there()?;
            let (kind, levels) = parse_config(config.as_deref().unwrap_or_default())
                .map_err(|problem| Error::Config { path: disk.root().join(CONFIG), problem })?;
            let kind = kind.map_or_else(|| find_kind(disk, owner), Ok)?;
            let layout = Self { kind, levels: levels.map_or_else(|| find_levels(disk), Ok)? };
            if config.is_some() || layout.write_config(disk, owner)? {
                break layout;
            }
        };
        // A cache that may only be read has these, or has no use for them.
        for root in [GLOBAL, LOCAL, TEMPORARY] {
            match layout.kind {
                Kind::Normal => disk.make_directory(root).ok(),
                Kind::Flat => disk.create(root, b"", 0o666).ok(),
            };
        }
        Ok(layout)
    }

    /// Normal or flat.
    pub fn kind(self) -> Kind {
        self.kind
    }

    /// Into how many parts a name is split, from 0 to 4. Zero is the same as one.
    pub fn levels(self) -> u8 {
        self.levels
    }

    /// What a URL is called on disk.
    pub fn mangle_url(self, url: &str) -> String {
        self.mangle(Key::of(url))
    }

    /// What a tag is called on disk.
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

    /// The directory that changes when the entry's lock does, and how the names there start.
    pub(crate) fn watch_target(self, key: Key) -> (String, String) {
        let folder = self.global(key);
        match self.kind {
            Kind::Normal => (folder.path, String::new()),
            Kind::Flat => (String::new(), folder.path),
        }
    }

    /// The processes of one machine download to one name, so that each can resume what a dead one
    /// began. That needs kernel locks, to keep out one that has only lost the entry's lock.
    pub(super) fn download(self, key: Key, owner: &Owner) -> String {
        let sharers = if owner.is_locking { owner.machine.into() } else { owner.token };
        self.temporary(format_args!("{DOWNLOAD}{key}.{sharers:x}"))
    }

    /// The path of a temporary file of ours.
    pub(super) fn temporary(self, name: impl fmt::Display) -> String {
        self.root(TEMPORARY).file(format_args!("{MARK}{name}"))
    }

    pub(super) fn root(self, name: &str) -> Folder {
        Folder { path: name.into(), separator: self.separator() }
    }

    pub(super) fn global(self, key: Key) -> Folder {
        self.root(GLOBAL).folder(self.mangle(key))
    }

    pub(super) fn tag(self, tag: Key) -> Folder {
        self.root(LOCAL).folder(self.mangle(tag))
    }

    pub(super) fn local(self, tag: Key, key: Key) -> Folder {
        self.tag(tag).folder(self.mangle(key))
    }

    /// Takes a mangled name, and the separator after it, off the front of a path.
    pub(super) fn unmangle(self, path: &str) -> Option<(Key, &str)> {
        let separator = self.separator();
        let (mangled, rest) = path.split_at_checked("md5/".len() + self.splits() + 32)?;
        let key = Key::parse(&mangled.get(4..)?.replace(separator, ""))?;
        let rest = if rest.is_empty() { rest } else { rest.strip_prefix(separator)? };
        (self.mangle(key) == mangled).then_some((key, rest))
    }

    /// How many separators a key has in it.
    pub(super) fn splits(self) -> usize {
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

    /// Says whether it was the first to.
    fn write_config(self, disk: &impl Disk, owner: &Owner) -> Result<bool, Error> {
        let (draft, Self { kind, levels }) = (format!("{MARK}{owner}"), self);
        let written = disk
            .create(&draft, format!("type={kind}\nlevels={levels}\n").as_bytes(), 0o666)
            .and_then(|()| disk.link(&draft, CONFIG).unless(ErrorKind::AlreadyExists));
        disk.remove(&draft).ok();
        // A link to nowhere would otherwise be tried for ever.
        Ok(written?.is_some() || disk.read(CONFIG).map(|_| false)?)
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if *self == Self::Flat { "flat" } else { "normal" })
    }
}

impl Folder {
    pub(super) fn file(&self, name: impl fmt::Display) -> String {
        let mut path = String::with_capacity(USUAL_PATH);
        path.push_str(&self.path);
        path.push(self.separator);
        write!(path, "{name}").expect("a string grows as needed");
        path
    }

    pub(super) fn folder(&self, name: impl fmt::Display) -> Self {
        Self { path: self.file(name), ..*self }
    }

    /// The content: of an entry while it is unlocked, or of a tag.
    pub(super) fn data(&self) -> String {
        self.file("data")
    }

    /// The content: of an entry while `id` has it locked, or as one instance of a tag.
    pub(super) fn data_of(&self, id: impl fmt::Display) -> String {
        self.file(format_args!("data.{id}"))
    }
}

/// The first of two equal keys wins, and too many levels are none, as in the C library.
fn parse_config(bytes: &[u8]) -> Result<(Option<Kind>, Option<u8>), String> {
    let text = decode_saved_text(bytes);
    let (mut kind, mut levels) = (None, None);
    for (number, line) in (1..).zip(text.lines()) {
        let line = line.split('#').next().unwrap_or_default().trim();
        let wrong = |wanted| format!("line {number}: expected {wanted}, found \"{line:.60}\"");
        match line.split_once('=').map(|(key, value)| (key.trim(), value.trim())) {
            Some(("type", "normal")) => kind = kind.or(Some(Kind::Normal)),
            Some(("type", "flat")) => kind = kind.or(Some(Kind::Flat)),
            Some(("type", _)) if kind.is_none() => return Err(wrong("type=normal or type=flat")),
            Some(("levels", value)) if levels.is_none() => {
                levels = Some(value.parse::<u64>().map_err(|_| wrong("levels=0 to levels=4"))?);
            }
            None if !line.is_empty() => return Err(wrong("KEY=VALUE")),
            _ => {}
        }
    }
    let levels = levels.and_then(|levels| u8::try_from(levels).ok());
    Ok((kind, levels.filter(|&levels| levels <= MAX_LEVELS)))
}

/// As the cache is, or for a new one, normal if a file can have names in two directories.
fn find_kind(disk: &impl Disk, owner: &Owner) -> Result<Kind, Error> {
    match disk.list(GLOBAL, "") {
        Ok(_) => return Ok(Kind::Normal),
        Err(error) if error.io_kind() == Some(ErrorKind::NotADirectory) => return Ok(Kind::Flat),
        Err(_) => {}
    }
    let outer = format!("{MARK}{owner}");
    let (directory, inner) = (format!("{outer}+probe"), format!("{outer}+probe/link"));
    let made = disk.create(&outer, b"", 0o666).and_then(|()| disk.make_directory(&directory));
    let linked = made.and_then(|()| disk.link(&outer, &inner).unless(ErrorKind::CrossesDevices));
    _ = (disk.remove(&inner), disk.remove_directory(&directory), disk.remove(&outer));
    Ok(if linked?.is_some() { Kind::Normal } else { Kind::Flat })
}

/// As the entries are. Without any, as the C library would guess.
fn find_levels(disk: &impl Disk) -> Result<u8, Error> {
    if disk.stat(GLOBAL).if_there()?.is_none() {
        return Ok(2);
    }
    let mut path = disk.list("", "global_md5_")?.pop().unwrap_or_else(|| "global/md5".into());
    for _ in 0..MAX_LEVELS {
        path.extend(disk.list(&path, "").unwrap_or_default().pop().map(|name| format!("/{name}")));
    }
    let last_part = path.split(['/', '_']).skip(2).position(|part| part.len() > 2);
    Ok(last_part.map_or(MAX_LEVELS, |splits| splits.min(3) as u8 + 1))
}
