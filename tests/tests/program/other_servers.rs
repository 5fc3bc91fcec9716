//! What servers may do that ours does not.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use gass_tests::{Scratch, Script, gass, noise, run, shell};

const STORED: &str = "HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n";
const CONTINUE: &str = "HTTP/1.1 100 Continue\r\n\r\n";

fn answer(status: &str, fields: &str, body: &[u8]) -> Vec<u8> {
    let length = body.len();
    let head = format!(
        "HTTP/1.1 {status}\r\nConnection: close\r\n{fields}Content-Length: {length}\r\n\r\n"
    );
    [head.as_bytes(), body].concat()
}

/// Runs each kind of upload against a server that answers with `refusal` if it has one for the
/// request, and returns the heads of the requests that it took.
fn upload_each_way(query: &str, refusal: fn(&str) -> Option<String>) -> Vec<String> {
    let (local, large) = (Scratch::new(), noise(3_000_000));
    local.write("large", &large);
    local.write("text", "a\r\nb\r");
    let uploads = [
        ("touch empty; $GASS put empty", &b""[..]),
        ("true | $GASS put -", b""),
        ("$GASS put large", &large),
        ("cat large | $GASS put -", &large),
        ("$GASS put --text text", b"a\nb\n"),
        ("cat text | $GASS put --text -", b"a\nb\n"),
    ];
    let upload = |(line, expected): (&str, &[u8])| {
        let server = Script::until(move |wire, head| {
            if let Some(refusal) = refusal(&head) {
                wire.send(refusal);
                return None;
            }
            let body = wire.send(CONTINUE).request_body(&head);
            wire.send(STORED);
            Some((head, body))
        });
        let line = format!("{line} --retries 0 '{}{query}'", server.url);
        run(shell(&line).current_dir(local.path(""))).succeeded();
        let (head, body) = server.finish();
        assert!(body == expected, "{line}");
        head
    };
    uploads.map(upload).into()
}

fn refuse(is_refused: bool, status: &str) -> Option<String> {
    is_refused.then(|| String::from_utf8(answer(status, "", b"")).unwrap())
}

#[test]
fn an_upload_gets_a_length_if_the_server_needs_one() {
    upload_each_way("", |head| refuse(head.contains("chunked"), "411 Length Required"));
    upload_each_way("", |head| refuse(head.contains("chunked"), "501 Not Implemented"));
    // The stream has begun to leave by the time this refusal comes.
    upload_each_way("", |head| {
        Some(CONTINUE.to_owned() + &refuse(head.contains("chunked"), "411 No")?)
    });
}

#[test]
fn a_presigned_upload_has_a_length_and_only_a_type_that_was_signed() {
    let strict = |head: &str| refuse(head.contains("chunked"), "403 Forbidden");
    let heads = upload_each_way("?AWSAccessKeyId=a&Signature=b&Expires=1", strict);
    assert!(heads.iter().all(|head| !head.contains("Content-Type")));
    let heads =
        upload_each_way("?X-Amz-SignedHeaders=content-type%3Bhost&X-Amz-Signature=b", strict);
    assert!(heads.iter().all(|head| head.contains("Content-Type: application/octet-stream")));
}

#[test]
fn a_failed_expectation_is_left_out() {
    upload_each_way("", |head| refuse(head.contains("Expect:"), "417 Expectation Failed"));
}

#[test]
fn a_get_goes_on_from_any_part_that_fits() {
    const DATED: &str =
        "Date: Sun, 06 Nov 1994 09:00:00 GMT\r\nLast-Modified: Sun, 06 Nov 1994 08:00:00 GMT\r\n";
    const TAGGED: &str = "ETag: \"1\"\r\n";
    const SIZE: usize = 100_000;
    // What the whole says of its version and length, and what a part does; where a part ends.
    type End = fn(usize) -> usize;
    let cases: [(&str, bool, &str, &str, End); 9] = [
        (DATED, true, "", "100000", |_| SIZE),
        (TAGGED, true, TAGGED, "*", |_| SIZE),
        (TAGGED, true, TAGGED, "100000", |start| start + 9000),
        (TAGGED, true, TAGGED, "100000", |start| start + 3000),
        (TAGGED, false, TAGGED, "*", |start| start + 30_000),
        (TAGGED, true, TAGGED, "100000", |start| (start + 1).next_multiple_of(16_384)),
        (DATED, true, "", "100000", |start| (start + 1).next_multiple_of(700)),
        (TAGGED, false, TAGGED, "*", |start| (start + 1).next_multiple_of(16_384)),
        (TAGGED, false, TAGGED, "*", |start| (start + 1).next_multiple_of(25_000)),
    ];
    for (first, is_sized, later, total, end) in cases {
        let (local, mut wholes) = (Scratch::new(), 0);
        let server = Script::until(move |wire, head| {
            let (body, range) = (noise(SIZE), head.split_once("Range: bytes="));
            let Some(start) = range.map(|(_, rest)| rest.split('-').next().unwrap()) else {
                let framing = if is_sized {
                    "Content-Length: 100000\r\n\r\n"
                } else {
                    "Transfer-Encoding: chunked\r\n\r\n186a0\r\n"
                };
                wire.send(format!("HTTP/1.1 200 OK\r\n{first}{framing}"))
                    .send(&body[..SIZE / 2])
                    .half_close();
                wholes += 1;
                return None;
            };
            let start: usize = start.parse().unwrap();
            if start == SIZE {
                wire.send(answer("416 No", "Content-Range: bytes */100000\r\n", b""));
                return Some(wholes);
            }
            let end = SIZE.min(end(start));
            let fields = format!("{later}Content-Range: bytes {start}-{}/{total}\r\n", end - 1);
            wire.send(answer("206 Part", &fields, &body[start..end]));
            (end == SIZE && is_sized).then_some(wholes)
        });
        run(&mut gass(&["get", "--retries", "1", &server.url, &local.path("")])).succeeded();
        local.assert_holds("file", noise(SIZE));
        assert_eq!(server.finish(), 1);
    }
}

#[test]
fn a_part_that_has_nothing_new_is_compared_before_the_rest_is_joined_to_it() {
    let part = |start: usize, end: usize, sent: usize| {
        let fields = format!("ETag: \"1\"\r\nContent-Range: bytes {start}-{}/200\r\n", end - 1);
        let whole = answer("206 Part", &fields, &vec![b'b'; end - start]);
        whole[..whole.len() - (end - start - sent)].to_vec()
    };
    let whole = |byte| answer("200 OK", "ETag: \"1\"\r\n", &[byte; 200]);
    let cut = whole(b'a')[..whole(b'a').len() - 120].to_vec();
    // The file is rewritten under the same tag. Of the 80 bytes that have come, 10 are asked again.
    for later in [vec![part(70, 79, 9)], vec![part(70, 80, 0), part(75, 200, 125)]] {
        let answers = [vec![cut.clone()], later, vec![whole(b'b')]].concat();
        let (local, server) = (Scratch::new(), Script::answering_each(answers));
        run(&mut gass(&["get", &server.url, &local.path("f")])).succeeded();
        local.assert_holds("f", [b'b'; 200]);
        assert!(!server.finish().pop().unwrap().contains("Range"));
    }
}

#[test]
fn data_at_a_url_that_ends_in_a_slash_is_told_from_an_index() {
    let typed = |kind| answer("200 OK", &format!("Content-Type: {kind}\r\n"), b"[]");
    let index = b"HTTP/1.1 200 OK\r\nContent-Type: application/json\r\n\r\n[]";
    for (query, answer, is_index) in [
        ("", typed("application/json"), false),
        ("", answer("200 OK", "", b"[]"), false),
        ("?run=7", index.into(), false),
        ("", typed("text/html"), true),
        ("", index.into(), true),
        ("?authz=abc", index.into(), true),
    ] {
        let (local, server) = (Scratch::new(), Script::answering_each(vec![answer]));
        let get = run(&mut gass(&["get", &format!("{}/{query}", server.url), &local.path("f")]));
        if is_index {
            get.failed_with(&["is a directory"]);
        } else {
            get.succeeded();
            local.assert_holds("f", "[]");
        }
    }
}

#[test]
fn a_denial_stands_though_its_explanation_never_comes() {
    let server = Script::until(|wire, _| {
        wire.send("HTTP/1.1 403 Forbidden\r\nContent-Length: 9\r\n\r\n").rest().ok();
        Some(())
    });
    run(&mut gass(&["get", "--timeout", "1", &server.url, "-"])).failed_with(&["403"]);
}

#[test]
fn a_url_goes_on_the_wire_as_it_was_written() {
    let moved = b"HTTP/1.1 302 Found\r\nConnection: close\r\nLocation: /caf\xE9?a='b'%27\r\n\r\n";
    let server = Script::answering_each(vec![moved.into(), answer("200 OK", "", b"there")]);
    let url = format!("{}?x='y'&z=%27", server.url);
    assert_eq!(run(&mut gass(&["get", &url, "-"])).printed(), "there");
    let heads = server.finish();
    assert!(heads[0].starts_with("GET /file?x='y'&z=%27 "), "{heads:?}");
    assert!(heads[1].starts_with("GET /caf%E9?a='b'%27 "), "{heads:?}");
    assert!(heads[1].contains("Accept-Encoding: identity\r\nCache-Control: no-cache\r\n"));
}

#[test]
fn a_listing_may_have_names_that_are_not_utf_8() {
    let listing = answer("200 OK", "", b"[{\"name\":\"caf\xE9\\\"\",\"type\":\"file\"}]");
    let (local, server) =
        (Scratch::new(), Script::answering_each(vec![listing, answer("200 OK", "", b"x")]));
    run(&mut gass(&["get", "-r", &server.url, &local.path("")])).succeeded();
    assert!(server.finish()[1].starts_with("GET /file/caf%E9%22 "));
    assert_eq!(local.names(), [Path::new(OsStr::from_bytes(b"caf\xE9\""))]);
}

#[test]
fn a_token_that_has_just_been_replaced_is_used_for_the_next_attempt() {
    for status in ["503 Busy", "401 Unauthorized"] {
        let local = Scratch::new();
        let token = local.write("token", "old");
        let server = Script::until(move |wire, head| {
            let is_new = head.contains("Bearer renewed");
            local.write("token", "renewed");
            wire.send(answer(if is_new { "200 OK" } else { status }, "", b""));
            is_new.then_some(())
        });
        run(&mut gass(&["get", "--retries", "1", "--token-file", &token, &server.url, "-"]))
            .succeeded();
    }
}

#[test]
fn the_reason_for_refusing_a_token_is_shown_without_the_token() {
    let local = Scratch::new();
    let token = local.write("token", "T0KEN");
    for (fields, body) in [
        (
            "WWW-Authenticate: Bearer error=\"invalid_token\", error_description=\"T0KEN expired\"\r\n",
            "",
        ),
        ("Content-Type: text/plain\r\n", "T0KEN expired\n"),
        ("Content-Type: application/json\r\n", r#"{"message":"T0KEN expired"}"#),
        ("", "<Error><Code>No</Code><Message>T0KEN expired</Message><Key>T0KEN</Key></Error>"),
    ] {
        let server = Script::answering(answer("401 Unauthorized", fields, body.as_bytes()));
        run(&mut gass(&["get", "--token-file", &token, &server.url, "-"]))
            .failed_with(&["401 Unauthorized: (token) expired\n"]);
    }
}
