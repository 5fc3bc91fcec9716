//! The lines that describe files in the listing of a tree and in a batch. `docs/extensions.md`
//! specifies them.

use std::fmt::Write;

use bytes::{Buf, Bytes};

use super::preserved::Timestamp;
use super::{EntityTag, Entry, EntryKind, decode_name, encode_name};
use crate::transfer::limits::{MAX_BATCH_FILES, MAX_BATCHED_FILE};

/// One line.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Record {
    /// Its name may be a path.
    Entry(Entry),
    /// The entries that follow are those of the directory with this path.
    Directory(Vec<u8>),
    End,
}

/// A file or an empty directory in a batch. Its name is a path from the batch's URL.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct BatchedFile {
    pub entry: Entry,
    pub content: Bytes,
}

impl Record {
    /// The media type of a tree's listing.
    pub const TREE: &str = "application/vnd.gass.tree.1";
    /// The media type of a batch.
    pub const BATCH: &str = "application/vnd.gass.batch.1";

    /// Reads a line without its end. No name in it can lead out of its directory.
    pub fn parse(line: &[u8]) -> Option<Self> {
        let mut words = str::from_utf8(line).ok()?.split(' ');
        let (kind, is_executable) = match words.next()? {
            "." => return Some(Self::End),
            "/" => return decode_path(words.next()?).map(Self::Directory),
            "f" => (EntryKind::File, Some(false)),
            "x" => (EntryKind::File, Some(true)),
            "F" => (EntryKind::File, None),
            "d" => (EntryKind::Directory, None),
            "l" => (EntryKind::DirectoryLink, None),
            _ => (EntryKind::Other, None),
        };
        let name = decode_path(words.next()?)?;
        let size = optional(words.next(), |size| size.parse().ok())?;
        let modified = optional(words.next(), Timestamp::parse)?;
        let checksum = optional(words.next(), |text| text.parse().ok().map(Box::new))?;
        let tag = optional(words.next(), EntityTag::parse)?;
        let is_link = words.next() == Some("link");
        Some(Self::Entry(Entry {
            name,
            kind,
            size,
            modified,
            is_executable,
            is_link,
            checksum,
            tag,
        }))
    }

    /// Adds it to `text`, with its line end.
    pub fn write(&self, text: &mut String) {
        match self {
            Self::Entry(entry) => write_entry(entry, text),
            Self::Directory(path) => _ = writeln!(text, "/ {}", encode_path(path)),
            Self::End => text.push_str(".\n"),
        }
    }
}

impl BatchedFile {
    /// The most that a file takes in a batch, besides its content.
    pub(crate) fn overhead(path: &[u8]) -> usize {
        3 * path.len() + 200
    }

    /// Takes its share of what is left of a batch, if it fits.
    pub(crate) fn take_room(&self, room: &mut usize) -> bool {
        let left = room.checked_sub(Self::overhead(&self.entry.name) + self.content.len());
        left.filter(|_| self.content.len() as u64 <= MAX_BATCHED_FILE)
            .map(|left| *room = left)
            .is_some()
    }

    pub fn encode_all<'a>(files: impl IntoIterator<Item = &'a Self>) -> Bytes {
        let (mut body, mut line) = (Vec::new(), String::new());
        for Self { entry, content } in files {
            let size = (entry.kind == EntryKind::File).then_some(content.len() as u64);
            line.clear();
            write_entry(&Entry { size, ..entry.clone() }, &mut line);
            body.extend_from_slice(line.as_bytes());
            body.extend_from_slice(content);
        }
        body.extend_from_slice(b".\n");
        body.into()
    }

    /// `None` unless the batch is complete, and within its limits.
    pub fn decode_all(mut body: Bytes) -> Option<Vec<Self>> {
        let mut files = Vec::new();
        loop {
            let line = body.split_to(memchr::memchr(b'\n', &body)?);
            body.advance(1);
            let entry = match Record::parse(&line)? {
                Record::End => return body.is_empty().then_some(files),
                Record::Entry(entry) if files.len() < MAX_BATCH_FILES => entry,
                _ => return None,
            };
            let size = if entry.kind == EntryKind::File { entry.size? } else { 0 };
            if size > MAX_BATCHED_FILE.min(body.len() as u64) {
                return None;
            }
            files.push(Self { entry, content: body.split_to(size as usize) });
        }
    }
}

/// Names joined by `/`, as part of a URL.
pub fn encode_path(path: &[u8]) -> String {
    let mut text = String::with_capacity(path.len());
    for name in path.split(|&byte| byte == b'/') {
        _ = write!(text, "{}{}", if text.is_empty() { "" } else { "/" }, encode_name(name));
    }
    text
}

pub(super) fn decode_path(text: &str) -> Option<Vec<u8>> {
    match text.contains('/') {
        true => Some(text.split('/').map(decode_name).collect::<Option<Vec<_>>>()?.join(&b'/')),
        false => decode_name(text),
    }
}

fn write_entry(entry: &Entry, text: &mut String) {
    let kind = match (entry.kind, entry.is_executable) {
        (EntryKind::File, Some(false)) => 'f',
        (EntryKind::File, Some(true)) => 'x',
        (EntryKind::File, None) => 'F',
        (EntryKind::Directory, _) => 'd',
        (EntryKind::DirectoryLink, _) => 'l',
        (EntryKind::Other, _) => 'o',
    };
    _ = write!(text, "{kind} {}", encode_path(&entry.name));
    write_optional(text, entry.size);
    write_optional(text, entry.modified.map(Timestamp));
    write_optional(text, entry.checksum.as_ref());
    write_optional(text, entry.tag.as_ref());
    text.push_str(if entry.is_link { " link\n" } else { "\n" });
}

fn write_optional(text: &mut String, value: Option<impl std::fmt::Display>) {
    match value {
        Some(value) => _ = write!(text, " {value}"),
        None => text.push_str(" -"),
    }
}

/// The outer `None` is for a word that cannot be read.
fn optional<T>(word: Option<&str>, parse: impl Fn(&str) -> Option<T>) -> Option<Option<T>> {
    match word {
        None | Some("-") => Some(None),
        Some(word) => parse(word).map(Some),
    }
}
