//! An answer that is endless or too large is refused while it arrives.

use gass_protocols::internal::ListingParser as Parser;
use gass_protocols::transfer::listing::{MAX_GAP, MAX_LISTING, MAX_TOKEN};
use gass_protocols::transfer::webdav::{MAX_ATTRIBUTES, MAX_NAMESPACES, MAX_NESTING};

use crate::{Start, URL, assert_refused, read};

const PAGE: &str = "<title>Index of /</title><h1>Index of /</h1><pre>";
const ROOT: &str = "<multistatus xmlns='DAV:'>";
const OWN: &str = "<response><href>/dir/</href><status>HTTP/1.1 200 OK</status></response>";

#[test]
fn an_endless_answer_ends() {
    let blanks = " ".repeat(4096);
    let cases: [(Start, &str, &str, usize, &str); 8] = [
        (Parser::index, "", "", MAX_TOKEN, "blanks at its start"),
        (Parser::index, "[", "", MAX_LISTING, "more than 134217728 bytes"),
        (Parser::index, "<!--", "", MAX_TOKEN, "a tag or text"),
        (Parser::index, PAGE, "<a href=same>", MAX_GAP, "without a new entry"),
        (Parser::multistatus, ROOT, "", MAX_TOKEN, "a tag or text"),
        (Parser::multistatus, "<a b='", "", MAX_TOKEN, "a tag or text"),
        (Parser::multistatus, ROOT, OWN, MAX_GAP, "without a new entry"),
        (Parser::multistatus, ROOT, "<!-- -->", MAX_GAP, "without a new entry"),
    ];
    for (start, head, repeated, limit, cause) in cases {
        let mut parser = start(&URL.parse().unwrap());
        parser.push(head.as_bytes()).unwrap();
        let piece = format!("{repeated}{blanks}");
        let count = limit / piece.len();
        let refused = (0..count + 5).position(|_| parser.push(piece.as_bytes()).is_err());
        assert!(refused.is_some_and(|at| at + 2 >= count), "{cause}: {refused:?}");
        assert_refused(parser.finish(), cause);
    }
}

#[test]
fn a_long_token_may_come_a_byte_at_a_time() {
    let text = format!("{ROOT}<!--{}-->{OWN}</multistatus>", "x".repeat(MAX_TOKEN - 7));
    assert!(read(Parser::multistatus, URL, text.as_bytes().chunks(1)).unwrap().own.is_some());
}

#[test]
fn new_entries_let_a_listing_go_on() {
    let blanks = " ".repeat(MAX_GAP / 8);
    let links: String = (0..20).map(|number| format!("<a href={number}>{blanks}")).collect();
    let page = format!("{PAGE}{links}</pre></html>");
    assert_eq!(read(Parser::index, URL, [page.as_bytes()]).unwrap().entries.len(), 20);
}

#[test]
fn xml_is_read_up_to_each_limit() {
    fn attributes(prefix: &str, count: usize) -> String {
        (0..count).map(|number| format!(" {prefix}{number}='x'")).collect()
    }
    let check = |limit: usize, cause: &str, content: fn(usize) -> String| {
        let parse = |count| {
            let text = format!("{ROOT}{OWN}{}</multistatus>", content(count));
            read(Parser::multistatus, URL, [text.as_bytes()])
        };
        parse(limit).unwrap();
        assert_refused(parse(limit + 1), &format!("more than {limit} {cause}"));
    };
    check(MAX_NESTING, "levels", |count| "<a>".repeat(count - 1) + &"</a>".repeat(count - 1));
    check(MAX_ATTRIBUTES, "attributes", |count| format!("<a{}/>", attributes("b", count)));
    check(MAX_NAMESPACES, "XML namespaces", |count| {
        format!("<a{}><a{}/></a>", attributes("xmlns:p", 64), attributes("xmlns:q", count - 65))
    });
}
