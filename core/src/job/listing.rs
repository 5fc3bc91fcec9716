//! The listing of a tree, as the cache keeps it for jobs that cannot or need not ask the server.

use super::url_of_path;
use crate::redacted::without_credentials;
use crate::transfer::types::{Entry, Record};

const FIRST_LINE: &str = "gass tree 1\n";

/// What its entry is called.
pub fn listing_name(url: &str) -> String {
    format!("gass:tree:{}", without_credentials(&url_of_path(url, b"")))
}

pub fn encode_listing(entries: &[Entry]) -> String {
    let mut text = String::from(FIRST_LINE);
    entries.iter().for_each(|entry| Record::Entry(entry.clone()).write(&mut text));
    Record::End.write(&mut text);
    text
}

/// `None` unless it is complete. No name in it can lead out of its directory.
pub fn decode_listing(text: &[u8]) -> Option<Vec<Entry>> {
    let lines = text.strip_prefix(FIRST_LINE.as_bytes())?.strip_suffix(b".\n")?;
    let entry = |line: &[u8]| match Record::parse(line.strip_suffix(b"\n")?)? {
        Record::Entry(entry) => Some(entry),
        _ => None,
    };
    lines.split_inclusive(|&byte| byte == b'\n').map(entry).collect()
}
