use gass_core::Redacted;
use gass_core::transfer::*;

use crate::url;

#[test]
fn only_passwords_and_known_credentials_are_masked() {
    for (text, shown) in [
        ("http://h/f?authz=Bearer%20S&a=1", "http://h/f?authz=***&a=1"),
        ("http://h/f?a=1&X-AMZ-Signature=S%3D", "http://h/f?a=1&X-AMZ-Signature=***"),
        ("http://h/f?%61uthz=a=b&sig=S", "http://h/f?%61uthz=***&sig=***"),
        ("get http://h/f?token=S: denied", "get http://h/f?token=***: denied"),
        ("http://h/f?authz=Bearer S&a=1", "http://h/f?authz=***&a=1"),
        ("url: \"http://h/f?authz=Bearer S\" }", "url: \"http://h/f?authz=***\" }"),
        ("/f%3Fauthz=S", "/f%3Fauthz=***"),
        ("http://me:p@ss@h:80/f", "http://...@h:80/f"),
        ("'http://me:pa/s?s@h/f'", "'http://...@h/f'"),
        ("a://me:S@h/f, b://me:S@h/", "a://...@h/f, b://...@h/"),
    ] {
        assert_eq!(Redacted(text).to_string(), shown);
        assert_eq!(Redacted(shown).to_string(), shown);
    }
    for text in [
        "http://h:80/a@b?mail=c@d&design=1&tokens=2&key=3",
        "http://[::1]/a@b",
        "http://h?to=a@b",
        "http://h/token=a/f?authz=",
    ] {
        assert_eq!(Redacted(text).to_string(), text);
    }
}

#[test]
fn no_type_that_holds_a_url_shows_its_secret() {
    let secret = url("http://h/f?authz=SECRET");
    let referred = Error::from(Violation::new(400, secret.as_str()));
    let failure =
        TransferError::new(Operation::Get, &secret, Error::Referred(secret.clone().into()));
    let cached = gass_core::internal::cache::not_cached(secret.as_str());
    let bad = ["me:SECRET@h/f", "http://me:SEC/RET@h/f", "http://[/?sig=SECRET"].map(parse_url);
    let head = Head::new(Operation::Get, secret);
    let shown = format!("{failure} {failure:?} {referred} {cached} {cached:?} {head:#?} {bad:?}");
    assert!(!shown.contains("SEC") && shown.matches("***").count() == 9, "{shown}");
}
