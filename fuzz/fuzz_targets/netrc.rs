//! No netrc file, header or host pattern gives a value that could break a request's head.

#![no_main]

use gass_core::internal::transfer::Netrc;
use gass_core::transfer::{Header, HostPattern};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let (url, text) = (url::Url::parse("http://host/").unwrap(), String::from_utf8_lossy(bytes));
    let netrc = Netrc::from_saved(bytes).unwrap_or_default();
    if let Some(login) = netrc.login_for(&url, &url) {
        assert!(!login.name().contains([':', '\n']) && !login.expose_password().contains('\n'));
    }
    if let Ok(header) = text.parse::<Header>() {
        assert!(!(header.name().to_owned() + header.expose_value()).contains(['\r', '\n', '\0']));
    }
    if let Ok(hosts) = text.parse::<HostPattern>() {
        assert_eq!(hosts.to_string().parse(), Ok(hosts));
    }
});
