//! The multistatus that a server writes.

use std::time::{Duration, UNIX_EPOCH};

use gass_core::internal::transfer::{decode_name, encode_name};
use gass_core::transfer::{EntityTag, Properties, PropertyName};
use gass_protocols::internal::ListingParser as Parser;
use gass_protocols::transfer::listing::{Entry, Kind};
use gass_protocols::transfer::webdav::{Multistatus, Resource};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::{URL, read};

fn names(names: &[(&str, &str)]) -> Vec<PropertyName> {
    let name = |&(namespace, name): &(&str, &str)| PropertyName {
        namespace: namespace.into(),
        name: name.into(),
    };
    names.iter().map(name).collect()
}

fn propstat(status: &str, properties: &str) -> String {
    format!(
        "<D:propstat><D:prop>{properties}</D:prop><D:status>HTTP/1.1 {status}</D:status></D:propstat>"
    )
}

fn response(propstats: &[String]) -> String {
    format!("<D:response><D:href>/a&amp;b</D:href>{}</D:response>\n", propstats.concat())
}

fn written(properties: Properties, resource: &Resource) -> String {
    let mut answer = Multistatus::new(properties);
    answer.take();
    answer.push("/a&b", resource);
    let length = answer.buffered();
    let text = answer.take();
    assert_eq!((length, answer.buffered()), (text.len(), 0));
    text
}

#[test]
fn every_property_is_written_or_named() {
    let entry = Entry::new(b"<a&\r>".into(), Kind::File, 3, Some(UNIX_EPOCH));
    let file = Resource::new(&entry).with_tag(EntityTag::parse("\"<\"")).with_media_type("a/b");
    let values = "<D:resourcetype></D:resourcetype><D:getcontentlength>3</D:getcontentlength>\
        <D:getlastmodified>Thu, 01 Jan 1970 00:00:00 GMT</D:getlastmodified>\
        <D:getetag>&quot;&lt;&quot;</D:getetag><D:getcontenttype>a/b</D:getcontenttype>\
        <D:displayname>&lt;a&amp;&#13;&gt;</D:displayname>";
    assert_eq!(written(Properties::All, &file), response(&[propstat("200 OK", values)]));
    for name in [&b""[..], b"\xff", b"\x01", "\u{ffff}".as_bytes()] {
        let entry = Entry::new(name.into(), Kind::Directory, 0, None);
        let expected = response(&[propstat("200 OK", "<D:resourcetype/>")]);
        assert_eq!(written(Properties::Names, &Resource::new(&entry)), expected);
    }
}

#[test]
fn properties_that_are_lacking_are_not_found() {
    let entry = Entry::new(b"a".into(), Kind::File, 3, None);
    let ask = |asked| written(Properties::Listed(names(asked)), &Resource::new(&entry));
    let found = propstat("200 OK", "<D:getcontentlength>3</D:getcontentlength>");
    let lacking =
        propstat("404 Not Found", "<D:getetag/><getetag xmlns=\"a&quot;\"/><b xmlns=\"\"/>");
    let asked = [("DAV:", "getcontentlength"), ("DAV:", "getetag"), ("a\"", "getetag"), ("", "b")];
    assert_eq!(ask(&asked[1..]), response(std::slice::from_ref(&lacking)));
    assert_eq!(ask(&asked), response(&[found, lacking]));
    assert_eq!(ask(&[]), response(&[propstat("200 OK", "")]));
}

#[test]
fn a_refusal_names_each_property_that_xml_can() {
    let mut answer = Multistatus::new(Properties::All);
    answer.take();
    answer.refuse("/a&b", &names(&[("DAV:", "getetag"), ("x", "a><b"), ("x", "c")]));
    let refused = propstat("403 Forbidden", "<D:getetag/><c xmlns=\"x\"/>");
    assert_eq!(answer.finish(), response(&[refused]) + "</D:multistatus>\n");
}

#[test]
fn a_time_that_http_cannot_write_is_brought_within_its_years() {
    let mut entry = Entry::new(b"a".into(), Kind::File, 3, None);
    entry.modified = Some(UNIX_EPOCH - Duration::from_secs(1));
    assert!(written(Properties::All, &Resource::new(&entry)).contains("01 Jan 1970"));
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(4918),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn a_multistatus_reads_back(
        files in prop::collection::btree_map(
            prop_oneof![any::<Vec<u8>>(), "[ -~é\r\n]{1,12}".prop_map(String::into_bytes)],
            (
                prop::sample::select(&[Kind::File, Kind::Directory, Kind::DirectoryLink, Kind::Other][..]),
                any::<u64>(),
                any::<Option<u32>>(),
            ),
            0..8,
        ),
        size in 1..300usize,
    ) {
        let entries: Vec<Entry> = files
            .into_iter()
            .filter(|(name, _)| decode_name(&encode_name(name).to_string()).is_some())
            .map(|(name, (kind, size, seconds))| {
                let modified = seconds.map(|it| UNIX_EPOCH + Duration::from_secs(it.into()));
                Entry::new(name, kind, size, modified)
            })
            .collect();
        let own = Entry::new(b"dir".into(), Kind::Directory, 0, None);
        let (mut answer, mut text) = (Multistatus::new(Properties::All), String::new());
        answer.push("/dir/", &Resource::new(&own));
        for entry in &entries {
            answer.push(&format!("/dir/{}", encode_name(&entry.name)), &Resource::new(entry));
            text += &answer.take();
        }
        text += &answer.finish();
        let listing = read(Parser::multistatus, URL, text.as_bytes().chunks(size)).unwrap();
        prop_assert_eq!(listing.own, Some(own.into()));
        prop_assert_eq!(listing.entries.into_iter().map(Result::unwrap).collect::<Vec<_>>(), Vec::from_iter(entries.into_iter().map(Into::into)));
    }
}
