//! The answer to a `PROPFIND`, as a client reads it.

use std::time::{Duration, UNIX_EPOCH};

use gass_core::internal::transfer::{Listing, ListingFormat as Format};
use gass_core::transfer::Error;
use gass_protocols::internal::ListingParser as Parser;
use gass_protocols::transfer::listing::{Entry, Kind};

use crate::{URL, assert_no_truncation_passes, assert_refused, read, read_every_way, shown};

const PREFIXED: &str = r#"<?xml version="1.0" encoding="utf-8"?>
<!-- A <comment> -->
<D:multistatus xmlns:D="DAV:" xmlns:x="urn:x">
<D:response xmlns:p="DAV&#58;"><D:href>/dir</D:href><D:propstat>
  <D:prop><p:resourcetype><D:collection/></p:resourcetype></D:prop>
  <D:status>HTTP/1.1 200 OK</D:status></D:propstat></D:response>
<response xmlns="DAV:"><href>/dir/a&amp;<![CDATA[&b]]>&#xe9;</href><propstat>
  <status>HTTP/1.1 200 OK</status><prop>
  <getcontentlength> 12 </getcontentlength><x:getcontentlength>13</x:getcontentlength>
  <getlastmodified x:type='a>b'>Thu, 01 Jan 1970 00:01:00 GMT</getlastmodified>
  <resourcetype><x:collection/><collection xmlns=""/></resourcetype>
  <owner><href>/dir/owner</href></owner></prop></propstat></response >
</D:multistatus>
"#;

fn propstat(code: u16, properties: &str) -> String {
    format!("<propstat><prop>{properties}</prop><status>HTTP/1.1 {code} X</status></propstat>")
}

fn response(href: &str, content: &str) -> String {
    format!("<response><href>{href}</href>{content}</response>")
}

fn found(href: &str) -> String {
    response(href, &propstat(200, ""))
}

fn document(responses: &str) -> String {
    format!("<multistatus xmlns='DAV:'>{responses}</multistatus>")
}

fn parse(url: &str, responses: &str) -> Result<Listing, Error> {
    read_every_way(Parser::multistatus, url, document(responses))
}

fn entries(responses: &str) -> Vec<String> {
    shown(&parse(URL, &(found("/dir/") + responses)).unwrap())
}

#[test]
fn namespaces_decide_and_prefixes_do_not() {
    for text in [PREFIXED.into(), format!("\u{feff}{}", PREFIXED.replace('\n', "\r\n"))] {
        let listing = read_every_way(Parser::multistatus, URL, text).unwrap();
        assert_eq!(listing.format, Format::Multistatus);
        assert_eq!(listing.own, Some(Entry::new(b"dir".into(), Kind::Directory, 0, None).into()));
        let modified = Some(UNIX_EPOCH + Duration::from_secs(60));
        let entries: Vec<_> = listing.entries.into_iter().map(Result::unwrap).collect();
        assert_eq!(entries, [Entry::new("a&&bé".into(), Kind::File, 12, modified).into()]);
    }
}

#[test]
fn a_truncated_multistatus_is_an_error() {
    assert_no_truncation_passes(Parser::multistatus, PREFIXED);
}

#[test]
fn the_url_itself_is_found_however_it_is_written() {
    for (url, href, name) in [
        ("http://host/", "/", ""),
        ("http://host/", "https://proxy", ""),
        ("http://host/a/%C3%A9~", "/a/%c3%a9%7E/", "é~"),
        ("http://host/a%20b/", "/a b", "a b"),
        ("http://host//a/b/", "/a/b/", "b"),
        ("http://host/a/b", "b", "b"),
        ("http://host/a/b/", "./", "b"),
        ("http://host/a?k=v", "/a?k=v", "a"),
        ("http://host/a%2Fb", "/a%2fb", "a%2Fb"),
    ] {
        let listing = parse(url, &found(href)).unwrap();
        assert_eq!((listing.own.unwrap().name, listing.entries.len()), (name.into(), 0), "{url}");
    }
}

#[test]
fn a_multistatus_must_describe_the_url_itself() {
    let cut_short = response("/dir/", "<status>HTTP/1.1 507 Too Many</status>");
    for (responses, cause) in [
        (String::new(), "says nothing of the URL"),
        (found("/dir/a"), "says nothing of the URL"),
        (response("/dir/", &propstat(403, "")), "403"),
        (found("/dir/") + &cut_short, "507"),
        (found("/dir/") + &found("/dir"), "in two ways"),
        (found("/dir") + &found("/dir/a"), "describes a file"),
    ] {
        assert_refused(parse(URL, &responses), cause);
    }
}

#[test]
fn hrefs_may_be_of_any_form_and_sloppy() {
    for (href, name) in [
        ("https://backend:8443/dir/a", "a"),
        ("a", "a"),
        ("./a/", "a/"),
        ("c:d", "c:d"),
        ("\n  /dir/a\n", "a"),
        ("/dir/ a #b?c ", " a #b?c "),
        ("/dir/é%ff", r"\xc3\xa9\xff"),
        ("/dir/100%+%2520", "100%+%20"),
        ("/dir/..\\a", r"..\\a"),
    ] {
        assert_eq!(entries(&found(href)), [name]);
    }
}

#[test]
fn text_need_not_be_utf8() {
    let text = document(&(found("/dir/") + &response("a~", &propstat(200, "<name>~</name>"))));
    let bytes: Vec<u8> = text.bytes().map(|byte| if byte == b'~' { 0xff } else { byte }).collect();
    assert_eq!(shown(&read(Parser::multistatus, URL, [&bytes[..]]).unwrap()), [r"a\xff"]);
}

#[test]
fn a_response_that_cannot_be_used_is_an_error_among_the_entries() {
    let hidden_type = propstat(200, "") + &propstat(403, "<resourcetype/>");
    for (response, cause) in [
        (found("/other/a"), "not an entry of the directory"),
        (found("/"), "not an entry of the directory"),
        (found("/dir/a/b"), "not an entry of the directory"),
        (found("/dir/../a"), "not an entry of the directory"),
        (found("/dir/.."), "unsafe name"),
        (found("/dir/%2e%2e/"), "unsafe name"),
        (found("/dir/a%2fb"), "unsafe name"),
        (found("/dir/a&#0;"), "unsafe name"),
        (found("/dir/.gass-part-1"), "unsafe name"),
        (response("a", "<status>HTTP/1.1 403 X</status>"), "403 X for 'a'"),
        (response("a", &propstat(500, "")), "500 X for 'a'"),
        (response("a", &hidden_type), "403 X for 'a'"),
        (response("a", ""), "no status for 'a'"),
        ("<response/>".into(), "without an href"),
    ] {
        let entries = entries(&(response + &found("z")));
        assert!(
            matches!(&entries[..], [error, z] if error.contains(cause) && z == "z"),
            "{entries:?}"
        );
    }
}

#[test]
fn only_properties_that_were_found_count() {
    let lacking =
        "<getcontentlength>9</getcontentlength><resourcetype><collection/></resourcetype>";
    let file = response("/dir", &(propstat(404, lacking) + &propstat(200, "")));
    let own = parse(URL, &file).unwrap().own.unwrap();
    assert_eq!((own.kind, own.size), (gass_core::transfer::EntryKind::File, None));
}

#[test]
fn repeats_are_merged_unless_they_differ() {
    let responses = [found("a"), found("/dir/a"), found("a/")].concat();
    assert_eq!(entries(&responses), ["a", "the listing has two entries named 'a'"]);
}

#[test]
fn bad_xml_is_refused_with_its_cause() {
    let good = document(&found("/dir/"));
    for (text, cause) in [
        (format!("<!DOCTYPE a [<!ENTITY b 'c'>]>{good}"), "DOCTYPE"),
        (document(&found("&b;")), "unknown entity at '&b;'"),
        (document("<a b='&c;'/>"), "not well-formed"),
        (document("<a b='1' b='2'/>"), "not well-formed"),
        (document("<a></b>"), "</b> matches no start tag"),
        (document("<1/>"), "'1' is not a name"),
        (document("<!x>"), "not well-formed"),
        (document("<a xmlns:p='x'/><p:a/>"), "prefix 'p'"),
        (document("<a p:b=''/>"), "prefix 'p'"),
        (document("<response xmlns=''/>"), "outside the XML namespace"),
        (document(&found("a<b/>c")), "element in an href"),
        (format!("{good}{good}"), "second root"),
        (format!("{good}Fatal error"), "text outside"),
        ("<multistatus/>".into(), "not a WebDAV multistatus"),
    ] {
        assert_refused(read_every_way(Parser::multistatus, URL, text), cause);
    }
}
