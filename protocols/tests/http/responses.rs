use gass_core::transfer::Operation::{Append, Get, Put};
use gass_core::transfer::*;
use gass_protocols::transfer::{MAX_INTERIM_RESPONSES, MAX_REFERRAL_PAGE};
use proptest::prelude::*;

use crate::seeded;
use crate::wire::{Message, client, decode, decode_complete, decode_every_way, url};

fn asking(operation: Operation) -> impl Fn() -> Box<dyn Codec> {
    move || client(&Head::new(operation, url("/dir/f")))
}

fn until_hangup(response: &str, hangup: Hangup) -> Message {
    decode_every_way(asking(Get), response.as_bytes(), Some(hangup))
}

fn referred(paths: &[&str]) -> Frame {
    Frame::Referred(Referral::new(paths.iter().map(|path| url(path))).unwrap())
}

#[test]
fn files_are_read() {
    for (response, length, payload) in [
        ("HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nhi", Some(2), "hi"),
        ("HTTP/1.0 200\r\nContent-Length: 0\r\n\r\n", Some(0), ""),
        ("HTTP/1.1 200 OK\r\nA: b\r\n\tc\r\nContent-Length:\r\n 2\r\n\r\nhi", Some(2), "hi"),
        (
            "HTTP/1.1 200 OK\r\nContent-Length: 1\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nhi\r\n0\r\nA: b\r\n c\r\n\r\n",
            None,
            "hi",
        ),
        (
            "HTTP/1.1 103 Hints\r\n\r\nHTTP/1.1 200 OK\r\nTransfer-Encoding: Chunked\r\n\r\n2\r\nhi\r\n0\r\n\r\n",
            None,
            "hi",
        ),
    ] {
        let message = decode_complete(asking(Get), response.as_bytes());
        assert_eq!(
            message.frames,
            [Frame::Authorized(length.into()), Frame::End(None)],
            "{response}"
        );
        assert_eq!(message.payload, payload.as_bytes());
    }
}

#[test]
fn only_a_close_delimited_body_is_ended_by_an_orderly_close() {
    for (response, hangup, ended) in [
        ("HTTP/1.0 200 Ok\r\n\r\nhi", Hangup::Orderly, true),
        ("HTTP/1.0 200 Ok\r\n\r\n", Hangup::Orderly, true),
        ("HTTP/1.0 200 Ok\r\n\r\nhi", Hangup::Broken, false),
        ("HTTP/1.0 200 Ok\r\n\r\nhi", Hangup::Unannounced, false),
        ("HTTP/1.0 200 Ok\r\nServer: Globus-GASS-HTTP/1.1.0\r\n\r\nhi", Hangup::Unannounced, true),
        ("HTTP/1.0 200 Ok\r\nServer: Globus-GASS-HTTP/1.1.0\r\n\r\nhi", Hangup::Broken, false),
        (
            "HTTP/1.0 200 Ok\r\nServer: Globus-GASS-HTTP/1.1.0\r\nContent-Length: 3\r\n\r\nhi",
            Hangup::Unannounced,
            false,
        ),
        ("HTTP/1.0 200 Ok\r\nContent-Length: 3\r\n\r\nhi", Hangup::Orderly, false),
        (
            "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nhi\r\n",
            Hangup::Orderly,
            false,
        ),
    ] {
        assert_eq!(
            until_hangup(response, hangup).frames.contains(&Frame::End(None)),
            ended,
            "{response}"
        );
    }
}

#[test]
fn verdicts_are_read() {
    let denied = |code, message| Frame::Denied(Denial::new(code, message));
    let later = |code, seconds| {
        Frame::Denied(
            Denial::new(code, "Slow").with_retry_after(std::time::Duration::from_secs(seconds)),
        )
    };
    for (operation, response, verdict) in [
        (Put, "201 Created", Frame::Acknowledged(None.into())),
        (Get, "404 Pas là", denied(404, "Pas là")),
        (Get, "429 Slow\r\nRetry-After: 7", later(429, 7)),
        (
            Get,
            "503 Slow\r\nDate: Sun, 06 Nov 1994 08:49:37 GMT\r\nRetry-After: Sun, 06 Nov 1994 08:50:37 GMT",
            later(503, 60),
        ),
        (Get, "503 Slow\r\nRetry-After: soon", denied(503, "Slow")),
        (
            Get,
            "401 No\r\nWWW-Authenticate: Bearer error=\"a\", error_description=\"b c\"",
            denied(401, "No: b c: hi"),
        ),
        (Get, "403 No\r\nContent-Type: text/html", denied(403, "No")),
        (Get, "302 Found", denied(302, "Found")),
        (Append, "303 See Other\r\nLocation: /done", denied(303, "See Other")),
        (Get, "303 See Other\r\nLocation: g#part", referred(&["/dir/g"])),
        (Put, "302 Found\r\nLocation: //host:81/g", referred(&["/g"])),
        (Append, "307 Go\r\nLocation: /globus-bins/GASSappend?/g%20h", referred(&["/g%20h"])),
        (
            Append,
            "307 Go\r\nLocation: x:/globus-bins/GASSappend?//a/b",
            Frame::Referred(parse_url("x:/globus-bins/GASSappend?//a/b").unwrap().into()),
        ),
    ] {
        let response = format!("HTTP/1.1 {response}\r\nContent-Length: 2\r\n\r\nhi");
        assert_eq!(decode_complete(asking(operation), response.as_bytes()).frames, [verdict]);
    }
}

#[test]
fn every_url_of_the_originals_referral_is_read_though_its_length_is_wrong() {
    let link = |path| format!("<a href=\"{0}\">{0}</a><br>", url(path));
    let head = format!(
        "HTTP/1.1 302 Moved\r\nLocation: {}\r\nContent-Type: text/html\r\nContent-Length: 9999\r\n\r\n",
        url("/a")
    );
    let listed = format!("{head}<html><body>{}{}</body></html>", link("/a"), link("/b?x&y"));
    for hangup in [Hangup::Orderly, Hangup::Broken] {
        assert_eq!(until_hangup(&listed, hangup).frames, [referred(&["/a", "/b?x&y"])]);
    }
    let unrelated = format!("{head}<a href=\"{}\">here</a>{}", url("/a"), link("/advertisement"));
    assert_eq!(until_hangup(&unrelated, Hangup::Orderly).frames, [referred(&["/a"])]);

    let too_many = format!("{head}{}", link("/a").repeat(65));
    assert!(
        until_hangup(&too_many, Hangup::Orderly).violation.unwrap().to_string().contains("64 URLs")
    );
}

#[test]
fn bad_responses_are_named() {
    let endless = "HTTP/1.1 103 Wait\r\n\r\n".repeat(MAX_INTERIM_RESPONSES + 1);
    for (response, reason) in [
        ("SSH-2.0", "not HTTP"),
        ("HTTP/1.1 20 OK\r\n\r\n", "status line"),
        ("HTTP/1.1 404 \x1b[2J\r\n\r\n", "status line"),
        ("HTTP/1.1 101 Switching\r\n\r\n", "neither"),
        ("HTTP/1.1 302 Found\r\nLocation: http://[\r\n\r\n", "bad URL"),
        ("HTTP/1.1 206 Part\r\nContent-Range: bytes 0-1/9\r\nContent-Length: 2\r\n\r\n", "unasked"),
        (&endless, "interim"),
    ] {
        let violation = decode_every_way(asking(Get), response.as_bytes(), None).violation;
        assert!(
            violation.is_some_and(|violation| violation.to_string().contains(reason)),
            "{response}"
        );
    }
    let head = b"HTTP/1.1 302 Found\r\nLocation: /a\r\nContent-Type: text/html\r\n\r\n";
    let message =
        decode(&mut *asking(Get)(), [&head[..], &vec![b' '; MAX_REFERRAL_PAGE + 1]], None);
    assert!(message.violation.unwrap().to_string().contains("larger than"));
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn a_damaged_response_reads_the_same_however_it_is_cut(at: prop::sample::Index, byte: u8) {
        let mut response = b"HTTP/1.1 100 Go\r\n\r\nHTTP/1.1 302 Found\r\nLocation: /a\r\nContent-Type: text/html\r\n\
            Transfer-Encoding: chunked\r\n\r\n13\r\n<a href=\"/a\">/a</a>\r\n0\r\n\r\n".to_vec();
        *at.get_mut(&mut response) = byte;
        decode_every_way(asking(Get), &response, Some(Hangup::Orderly));
    }
}
