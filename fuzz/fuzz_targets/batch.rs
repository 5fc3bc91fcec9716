//! A batch has no path that leads upwards, and reads the same once it is written again.

#![no_main]

use gass_core::internal::transfer::{BatchedFile, RangeSet};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let Some(files) = BatchedFile::decode_all(bytes.to_vec().into()) {
        let mut names = files.iter().flat_map(|file| file.entry.name.split(|&byte| byte == b'/'));
        assert!(names.all(|name| !matches!(name, b"" | b"." | b"..") && !name.contains(&0)));
        let written = BatchedFile::encode_all(&files);
        let again = BatchedFile::decode_all(written.clone()).unwrap();
        assert_eq!(BatchedFile::encode_all(&again), written);
    }
    if let Ok(ranges) = String::from_utf8_lossy(bytes).parse::<RangeSet>() {
        assert_eq!(ranges.to_string().parse(), Ok(ranges));
    }
});
