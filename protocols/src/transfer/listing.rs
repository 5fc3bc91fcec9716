//! The listing of a directory: a page for people, and JSON for programs.
//!
//! The JSON is an array of objects, like that of nginx's `autoindex_format json`, with `href` added
//! because a name need not be UTF-8.

use std::fmt::{self, Write};
use std::time::SystemTime;

use gass_core::internal::transfer::{
    EntryKind, TreeEntry, decode_name, encode_name, is_unfinished,
};
use gass_core::printable;
use gass_core::transfer::{Error, Version};
use httpdate::fmt_http_date;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use super::markup::escape;

/// Bytes in a listing that a client reads: about a million entries.
pub const MAX_LISTING: usize = 128 * 1024 * 1024;

const STYLE: &str = "\
    :root{color-scheme:light dark}\
    body{font:15px/1.5 system-ui,sans-serif;max-width:60rem;margin:2rem auto;padding:0 1rem}\
    h1{font-size:1.3rem;overflow-wrap:anywhere}\
    table{width:100%;border-collapse:collapse}\
    th,td{padding:.25rem .5rem;text-align:right;white-space:nowrap;border-bottom:1px solid #8883}\
    th:first-child,td:first-child{width:100%;text-align:left;white-space:pre-wrap;overflow-wrap:anywhere}\
    a{text-decoration:none}a:hover{text-decoration:underline}";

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

/// Writes a listing, a few entries at a time.
#[derive(Debug)]
pub struct Writer {
    json: bool,
    entries: usize,
    text: String,
}

#[derive(Serialize, Deserialize)]
struct Record {
    name: Name,
    #[serde(rename = "type")]
    kind: Kind,
    #[serde(skip_serializing_if = "Option::is_none")]
    size: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    mtime: Option<String>,
    href: Option<String>,
}

/// nginx puts a name's bytes into its JSON as they are, UTF-8 or not.
struct Name(Vec<u8>);

impl Entry {
    /// An entry of a directory on this machine.
    pub fn new(name: Vec<u8>, kind: Kind, size: u64, modified: Option<SystemTime>) -> Self {
        let modified = Version::new(None, modified).modified();
        Self { name, kind, size: (kind == Kind::File).then_some(size), modified }
    }
}

impl From<Entry> for TreeEntry {
    fn from(entry: Entry) -> Self {
        let kind = match entry.kind {
            Kind::File => EntryKind::File { size: entry.size },
            Kind::Directory => EntryKind::Directory,
            Kind::DirectoryLink => EntryKind::DirectoryLink,
            Kind::Other => EntryKind::Other,
        };
        Self { name: entry.name, kind }
    }
}

impl Writer {
    /// Starts the listing of the directory at `path`, which has no slash at either end.
    pub fn new(path: &[u8], json: bool) -> Self {
        let title = if path.is_empty() { "/".into() } else { format!("/{}/", shown(path)) };
        let parent = if path.is_empty() { "" } else { "<tr><td><a href=\"../\">../</a><td><td>\n" };
        let page = format!(
            "<!DOCTYPE html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n\
             <meta name=\"viewport\" content=\"width=device-width\">\n<title>{title}</title>\n\
             <style>{STYLE}</style>\n<h1>{title}</h1>\n<table>\n<tr><th>Name<th>Size<th>Modified (UTC)\n{parent}"
        );
        Self { json, entries: 0, text: if json { "[".into() } else { page } }
    }

    /// The media type of the listing.
    pub fn media_type(&self) -> &'static str {
        if self.json { "application/json" } else { "text/html; charset=utf-8" }
    }

    /// Adds an entry. The HTML page omits entries that cannot be downloaded.
    pub fn push(&mut self, entry: &Entry) {
        let slash =
            if matches!(entry.kind, Kind::Directory | Kind::DirectoryLink) { "/" } else { "" };
        let (href, mtime) =
            (format!("{}{slash}", encode_name(&entry.name)), entry.modified.map(fmt_http_date));
        if self.json {
            let name = Name(entry.name.clone());
            let record =
                Record { name, kind: entry.kind, size: entry.size, mtime, href: Some(href) };
            self.text += if self.entries == 0 { "\n" } else { ",\n" };
            self.text += &serde_json::to_string(&record).expect("a record is plain data");
        } else if entry.kind != Kind::Other {
            let (name, size) =
                (shown(&entry.name), entry.size.map(readable_size).unwrap_or_default());
            // From `Sun, 06 Nov 1994 08:49:37 GMT`, the date and the minute.
            let time = mtime.as_ref().map_or("", |date| &date[5..22]);
            _ = writeln!(
                self.text,
                "<tr><td><a href=\"{href}\">{name}{slash}</a><td>{size}<td>{time}"
            );
        }
        self.entries += 1;
    }

    /// Takes what has been written since the last call.
    pub fn take(&mut self) -> String {
        std::mem::take(&mut self.text)
    }

    /// Ends the listing, and takes the rest of it.
    pub fn finish(self) -> String {
        self.text + if self.json { "\n]\n" } else { "</table>\n" }
    }
}

/// Parses a JSON listing. An entry whose name allows path traversal is an error, which does not
/// affect the other entries.
pub fn parse(json: &[u8]) -> Result<Vec<Result<Entry, Error>>, Error> {
    let records: Vec<Record> = serde_json::from_slice(json).map_err(|error| {
        let place = format!("line {}, column {}", error.line(), error.column());
        Error::Listing(format!("the server's answer is not a listing in JSON (at {place})"))
    })?;
    let entry = |record: Record| {
        let segment = record.href.unwrap_or_else(|| encode_name(&record.name.0).to_string());
        let name = decode_name(segment.strip_suffix('/').unwrap_or(&segment))
            .filter(|name| !is_unfinished(name))
            .ok_or_else(|| {
                Error::Listing(format!(
                    "the listing has the unsafe name '{:.200}'",
                    printable(&segment)
                ))
            })?;
        let modified = record.mtime.and_then(|date| httpdate::parse_http_date(&date).ok());
        Ok(Entry { name, kind: record.kind, size: record.size, modified })
    };
    Ok(records.into_iter().map(entry).collect())
}

impl Serialize for Name {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&String::from_utf8_lossy(&self.0))
    }
}

impl<'de> Deserialize<'de> for Name {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Visitor;
        impl de::Visitor<'_> for Visitor {
            type Value = Name;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a name")
            }

            fn visit_bytes<E>(self, bytes: &[u8]) -> Result<Name, E> {
                Ok(Name(bytes.into()))
            }
        }
        deserializer.deserialize_bytes(Visitor)
    }
}

fn shown(name: &[u8]) -> String {
    escape(&printable(&String::from_utf8_lossy(name)))
}

fn readable_size(bytes: u64) -> String {
    match bytes.checked_ilog(1024).unwrap_or(0) {
        0 => format!("{bytes} B"),
        power => format!(
            "{:.1} {}iB",
            bytes as f64 / 1024f64.powi(power as i32),
            char::from(b" KMGTPE"[power as usize])
        ),
    }
}
