//! The listings that a client reads, and the multistatus that a server writes.

mod indexes;
mod limits;
mod multistatus;
mod trees;
mod writing;

use gass_core::internal::transfer::Listing;
use gass_core::transfer::EntryKind as Kind;
use gass_core::transfer::Error;
use gass_protocols::internal::ListingParser as Parser;
use url::Url;

type Start = fn(&Url) -> Parser;

const URL: &str = "http://host/dir/";

fn read<'a>(
    start: Start,
    url: &str,
    pieces: impl IntoIterator<Item = &'a [u8]>,
) -> Result<Listing, Error> {
    let mut parser = start(&url.parse().unwrap());
    pieces.into_iter().try_for_each(|piece| parser.push(piece))?;
    parser.finish()
}

/// Reads a document whole, a byte at a time, and split at each byte, which must not matter.
fn read_every_way(start: Start, url: &str, bytes: impl AsRef<[u8]>) -> Result<Listing, Error> {
    let bytes = bytes.as_ref();
    let whole = read(start, url, [bytes]);
    let expected = format!("{whole:?}");
    assert_eq!(format!("{:?}", read(start, url, bytes.chunks(1))), expected);
    for at in 0..bytes.len() {
        let split = read(start, url, [&bytes[..at], &bytes[at..]]);
        assert_eq!(format!("{split:?}"), expected, "split at {at}");
    }
    whole
}

fn assert_no_truncation_passes(start: Start, document: &str) {
    let bytes = document.trim_end().as_bytes();
    read(start, URL, [bytes]).unwrap();
    for length in 0..bytes.len() {
        let cut = read(start, URL, [&bytes[..length]]);
        assert!(matches!(cut, Err(Error::Listing(_))), "cut to {length}: {cut:?}");
    }
}

#[track_caller]
fn assert_refused(result: Result<Listing, Error>, cause: &str) {
    let is_named = matches!(&result, Err(Error::Listing(message)) if message.contains(cause));
    assert!(is_named, "not '{cause}': {result:?}");
}

/// Each name, marked as `ls -F` would, or the message of its error.
fn shown(listing: &Listing) -> Vec<String> {
    let entries = listing.entries.iter().map(|entry| match entry {
        Ok(entry) => {
            let mark = match entry.kind {
                Kind::Directory => "/",
                Kind::DirectoryLink => "/@",
                _ => "",
            };
            format!("{}{mark}", entry.name.escape_ascii())
        }
        Err(error) => error.to_string(),
    });
    entries.collect()
}
