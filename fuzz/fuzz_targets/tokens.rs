//! No scope, key set, token or AWS file is a cause for panic, and rights read as they are written.

#![no_main]

use gass_core::internal::bucket::AwsFile;
use gass_core::transfer::{Access, Rights, Token};
use gass_protocols::transfer::jwt::{KeySet, Unverified, keys_url};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let Ok(rights) = Rights::from_claim(&String::from_utf8_lossy(bytes)) {
        assert_eq!(rights.to_string().parse().as_ref(), Ok(&rights));
        assert!(!rights.within("/own").unwrap().allows(Access::Stat, "/other"));
    }
    if let Ok(url) = keys_url("https://issuer", bytes) {
        assert_eq!(url.scheme(), "https");
    }
    if let Ok(token) = Token::from_saved(bytes) {
        _ = Unverified::parse(&token).map(|token| token.validity());
    }
    _ = (KeySet::from_saved(bytes), AwsFile::from_saved(bytes));
});
