use gass_core::internal::transfer::{child_url, file_name};
use gass_core::transfer::parse_url;
use proptest::prelude::*;

use crate::{seeded, url};

#[test]
fn a_typed_url_names_the_file_that_it_seems_to() {
    for name in ["a b", "a ", "a#b", "100%", "5%z", "a+b", "a\\b", "a\tb", "Ünï 日本語"] {
        assert_eq!(file_name(&url(&format!("http://host/{name}"))).unwrap(), name.as_bytes());
    }
    assert_eq!(url("\u{feff} http://host/a%20b\r\n").as_str(), "http://host/a%20b");
}

#[test]
fn a_url_cannot_name_a_file_outside_its_directory() {
    for path in ["/", "/a/..", "/..%2Fx", "/%2e%2e", "/a%00"] {
        assert_eq!(file_name(&url(&format!("http://host{path}"))), None, "{path}");
    }
}

#[test]
fn a_bad_url_is_explained_without_its_password() {
    let long = format!("http://host/{}", "x".repeat(16 * 1024));
    for (text, reason) in [
        ("host/file", "does not start with a scheme"),
        ("localhost:8080/file", "does not start with a scheme"),
        ("http://host:99999/", "invalid port"),
        ("http://me:secret@host/", "password in the URL"),
        ("http://me:secret@host:x/", "invalid port"),
        (&long, "longer than 16384 bytes"),
    ] {
        let message = parse_url(text).unwrap_err().to_string();
        assert!(
            message.contains(reason) && !message.contains("secret") && message.len() < 300,
            "{message}"
        );
    }
}

proptest! {
    #![proptest_config(seeded(1000))]

    #[test]
    fn any_file_name_survives_a_url(name in prop::collection::vec(1..=255u8, 1..20)) {
        prop_assume!(!name.contains(&b'/') && name != b"." && name != b"..");
        let child = child_url(&url("http://host/dir/"), &name);
        prop_assert_eq!(file_name(&url(child.as_str())), Some(name));
    }
}
