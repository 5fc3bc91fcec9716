//! Reading a listing.

use gass_protocols::internal::ListingParser as Parser;
use url::Url;

/// Reads the bytes whole, and in pieces of several sizes. The result has to be the same, and each
/// name has to be that of an entry of the directory.
pub fn read_every_way(parser: fn(&Url) -> Parser, bytes: &[u8]) {
    let read = |size| {
        let mut parser = parser(&Url::parse("http://host/dir/").unwrap());
        bytes.chunks(size).try_for_each(|piece| parser.push(piece))?;
        parser.finish()
    };
    let whole = read(usize::MAX);
    for size in [1, 2 + bytes.len() % 13] {
        assert_eq!(format!("{:?}", read(size)), format!("{whole:?}"), "in pieces of {size}");
    }
    for entry in whole.iter().flat_map(|listing| &listing.entries).flatten() {
        let name = &entry.name[..];
        assert!(!matches!(name, b"" | b"." | b"..") && !name.contains(&b'/') && !name.contains(&0));
        assert!(!gass_core::internal::transfer::is_unfinished(name));
    }
}
