//! No record of an input, cached listing, pattern or signed URL panics, or changes when it is written back.

#![no_main]

use gass_core::internal::job::{InputRecord, Pattern, decode_listing, encode_listing};
use gass_core::internal::without_credentials;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let text = String::from_utf8_lossy(bytes);
    if let Some(record) = InputRecord::decode(&text).filter(|_| !text.contains('\r')) {
        assert_eq!(InputRecord::decode(&record.encode()), Some(record));
    }
    if let Some(entries) = decode_listing(bytes) {
        let mut names = entries.iter().flat_map(|entry| entry.name.split(|&byte| byte == b'/'));
        assert!(names.all(|name| !matches!(name, b"" | b"." | b"..")));
        assert_eq!(decode_listing(encode_listing(&entries).as_bytes()), Some(entries));
    }
    let (pattern, path) = text.split_once(' ').unwrap_or((&text, ""));
    if let Ok(pattern) = Pattern::parse(pattern) {
        pattern.test(path.split('/').map(str::as_bytes));
    }
    let unsigned = without_credentials(&text);
    assert_eq!(without_credentials(&unsigned), unsigned);
});
