use gass_core::transfer::Operation::{Append, Get, Put};
use gass_core::transfer::limits::MAX_URL;
use gass_core::transfer::*;
use gass_protocols::transfer::{MAX_CHUNK_LINE, MAX_FIELDS, MAX_HEAD};
use proptest::prelude::*;

use crate::seeded;
use crate::wire::{decode, decode_complete, decode_every_way, encode, server, url};

const GLOBUS: &str = "Host: h\r\nConnection: close\r\nUser-Agent: Globus-GASS-HTTP/1.1.0\r\n";
const CHUNKED: &str = "PUT /f HTTP/1.1\r\nHost: h\r\nTransfer-Encoding: chunked\r\n\r\n";

fn head(operation: Operation, path: &str, length: Option<u64>) -> Head {
    Head::new(operation, url(path)).with_length(length)
}

fn code(request: &str) -> Option<u16> {
    decode_every_way(server, request.as_bytes(), None).violation.as_ref().map(Violation::code)
}

#[test]
fn good_requests_are_read() {
    let append = "POST /globus-bins/GASSappend?";
    for (request, head, payload) in [
        ("GET /a%20b?q=1 HTTP/1.1\r\nHost: h\r\n\r\n".into(), head(Get, "/a%20b?q=1", None), ""),
        // A get has no body to have a checksum of.
        ("GET /f HTTP/1.0\r\nDigest: adler32=1\r\n\r\n".into(), head(Get, "/f", None), ""),
        ("\r\nGET /f HTTP/1.0\r\n\r\n".into(), head(Get, "/f", None), ""),
        (
            "HEAD /f HTTP/1.1\r\nhOsT:h\r\n\r\n".into(),
            head(Get, "/f", None).with_length_only(true),
            "",
        ),
        ("GET HTTP://other/a/../f HTTP/1.1\r\nHost: h\r\n\r\n".into(), head(Get, "/f", None), ""),
        ("GET //other/f HTTP/1.1\r\nHost: h\r\n\r\n".into(), head(Get, "//other/f", None), ""),
        ("GET /a\\..\\b HTTP/1.0\r\n\r\n".into(), head(Get, "/a%5C..%5Cb", None), ""),
        ("PUT /f HTTP/1.0\r\nContent-Length: 0\r\n\r\n".into(), head(Put, "/f", Some(0)), ""),
        (
            "PUT /f HTTP/1.0\r\nContent-Length: \t02 \r\n\r\nhi".into(),
            head(Put, "/f", Some(2)),
            "hi",
        ),
        (
            format!("{CHUNKED}0A ;a;b = \"c\\\"\"\r\n0123456789\r\n1\r\nx\r\n0\r\nT: v\r\n\r\n"),
            head(Put, "/f", None),
            "0123456789x",
        ),
        (
            format!("{append}/d/f HTTP/1.1\r\n{GLOBUS}Content-Length: 1\r\n\r\nx"),
            head(Append, "/d/f", Some(1)),
            "x",
        ),
        (
            format!("{append}http://h:1/f HTTP/1.1\r\n{GLOBUS}Content-Length: 1\r\n\r\nx"),
            head(Append, "/f", Some(1)),
            "x",
        ),
        (
            format!("{append}/a b HTTP/1.1\r\n{GLOBUS}Transfer-Encoding: chunked\r\n\r\n0\r\n\r\n"),
            head(Append, "/a%20b", None),
            "",
        ),
        (
            format!("GET /a%20b/c%d?e#fé% 9 HTTP/1.1\r\n{GLOBUS}\r\n"),
            head(Get, "/a%20b/c%25d%3Fe%23f%C3%A9%09", None),
            "",
        ),
    ] {
        let request: String = request;
        let message = decode_complete(server, request.as_bytes());
        assert_eq!(message.violation, None, "{request}");
        assert_eq!(
            (&message.frames[0], &message.payload[..]),
            (&Frame::Request(head), payload.as_bytes())
        );
    }
}

#[test]
fn doubtful_framing_is_refused() {
    for (fields, expected) in [
        ("Content-Length: 1\r\nTransfer-Encoding: chunked", 400),
        ("Content-Length: 1\r\nContent-Length: 2", 400),
        ("Content-Length: 1, 1", 400),
        ("Content-Length: +1", 400),
        ("Content-Length: -1", 400),
        ("Content-Length: 0x1", 400),
        ("Content-Length:", 400),
        ("Content-Length: 18446744073709551616", 400),
        ("Content-Length : 1", 400),
        ("X: y\r\n Content-Length: 1", 400),
        ("X: y\nContent-Length: 1", 400),
        ("X: y\rContent-Length: 1", 400),
        ("X: \0\r\nContent-Length: 1", 400),
        ("Transfer-Encoding: identity", 400),
        ("Transfer-Encoding:", 400),
        ("Transfer-Encoding: chunked, gzip", 400),
        ("Transfer-Encoding: chunked\r\nTransfer-Encoding: chunked", 400),
        ("Transfer-Encoding: gzip, chunked", 501),
        ("Content-Length: 1\r\nHost: other", 400),
        ("Content-Length: 1\r\nExpect: more", 417),
        ("X: no length", 411),
        ("Content-Length: 1\r\nContent-Range: bytes 6-6/7", 400),
    ] {
        assert_eq!(
            code(&format!("PUT /f HTTP/1.1\r\nHost: h\r\n{fields}\r\n\r\n")),
            Some(expected),
            "{fields}"
        );
    }
    for body in [
        "g\r\n",
        "\r\n",
        "-1\r\n",
        " 1\r\n",
        "0x1\r\n",
        "1\n",
        "1;\r\n",
        "1;a=\"\r\n",
        "1\r\nxy",
        "1\r\nx\n",
        "10000000000000000\r\n",
        "0\r\nno colon\r\n\r\n",
    ] {
        assert_eq!(code(&format!("{CHUNKED}{body}")), Some(400), "{body:?}");
    }
}

#[test]
fn each_bad_request_has_its_status() {
    for (request, expected) in [
        ("\x16\x03\x01", 400),
        ("GET /f\r\n\r\n", 400),
        ("GET /f HTTP/1.1\r\n\r\n", 400),
        ("GET f HTTP/1.0\r\n\r\n", 400),
        ("GET /a b HTTP/1.0\r\n\r\n", 400),
        ("GET /a\x1b HTTP/1.0\r\n\r\n", 400),
        ("GET /%zz HTTP/1.0\r\n\r\n", 400),
        ("GET /f HTTP/1.0\r\nContent-Length: 1\r\n\r\nx", 400),
        ("PUT /f HTTP/1.0\r\nTransfer-Encoding: chunked\r\n\r\n", 400),
        ("GET /../f HTTP/1.0\r\n\r\n", 403),
        ("GET /a/%2e%2E/.%2e/f HTTP/1.0\r\n\r\n", 403),
        ("POST /f HTTP/1.0\r\n\r\n", 501),
        ("DELETE /f HTTP/1.0\r\n\r\n", 501),
        ("GET /f HTTP/2.0\r\n\r\n", 505),
    ] {
        assert_eq!(code(request), Some(expected), "{request:?}");
    }
}

#[test]
fn each_limit_is_reached_and_not_passed() {
    let with_url = |length: usize| format!("GET /{} HTTP/1.0\r\n\r\n", "x".repeat(length - 1));
    let with_fields = |count| format!("GET / HTTP/1.0\r\n{}\r\n", "A: b\r\n".repeat(count));
    let of_size = |size: usize| format!("GET / HTTP/1.0\r\nA: {}\r\n\r\n", "b".repeat(size - 23));
    let with_chunk_line = |size: usize| format!("{CHUNKED}1;{}\r\n", "e".repeat(size - 4));
    assert_eq!([MAX_URL, MAX_URL + 1].map(|length| code(&with_url(length))), [None, Some(414)]);
    assert_eq!(
        [MAX_FIELDS, MAX_FIELDS + 1].map(|count| code(&with_fields(count))),
        [None, Some(431)]
    );
    assert_eq!([MAX_HEAD, MAX_HEAD + 1].map(|size| code(&of_size(size))), [None, Some(431)]);
    assert_eq!(
        [MAX_CHUNK_LINE, MAX_CHUNK_LINE + 1].map(|size| code(&with_chunk_line(size))),
        [None, Some(400)]
    );
    // None of these ever ends.
    assert_eq!(code(&"G".repeat(2 * MAX_URL)), Some(414));
    assert_eq!(code(&"\r\n".repeat(MAX_URL)), Some(414));
    assert_eq!(code(&format!("{CHUNKED}0\r\nT: {}", "v".repeat(MAX_HEAD))), Some(431));
}

#[test]
fn the_connection_is_kept_only_when_both_ends_know_where_they_are() {
    for (request, header, afterwards) in [
        ("GET / HTTP/1.1\r\nHost: h\r\n\r\n", None, Afterwards::Reuse),
        (
            "GET / HTTP/1.1\r\nHost: h\r\nConnection: x, Close\r\n\r\n",
            Some("close"),
            Afterwards::Close,
        ),
        ("GET / HTTP/1.0\r\n\r\n", Some("close"), Afterwards::Close),
        ("GET / HTTP/1.0\r\nConnection: keep-alive\r\n\r\n", Some("keep-alive"), Afterwards::Reuse),
        (CHUNKED, Some("close"), Afterwards::Drain),
    ] {
        let mut codec = server();
        decode(&mut *codec, [request.as_bytes()], None);
        let response =
            String::from_utf8(encode(&mut *codec, &Frame::Denied(Denial::new(404, "No")))).unwrap();
        assert_eq!(
            response.lines().find_map(|line| line.strip_prefix("Connection: ")),
            header,
            "{request}"
        );
        assert_eq!(codec.afterwards(), afterwards, "{request}");
    }
}

#[test]
fn checksums_are_read_as_others_write_them() {
    let read = |fields: &str| {
        let message = decode_every_way(
            server,
            format!("PUT /f HTTP/1.0\r\nContent-Length: 0\r\n{fields}\r\n\r\n").as_bytes(),
            None,
        );
        let Some(Frame::Request(head)) = message.frames.first() else {
            return "refused".to_owned();
        };
        head.checksum()
            .map(Checksum::to_string)
            .or(head.wanted_checksum().map(|it| it.to_string()))
            .unwrap_or_default()
    };
    for (fields, expected) in [
        ("Digest: ADLER32=3da0195", "adler32:03da0195"),
        ("Digest: unixsum=1, crc32c=4waSgw==", "crc32c:e3069283"),
        ("Repr-Digest: adler=:A9oBlQ==:;note=1, sha-512=:AA==:", "adler32:03da0195"),
        ("Digest: adler32=1, MD5=1B2M2Y8AsgTpgAmY7PhCfg==", "md5:d41d8cd98f00b204e9800998ecf8427e"),
        ("Digest: adler32=1\r\nRepr-Digest: adler=:AAAAAg==:", "refused"),
        ("Repr-Digest: sha-256=:AA==:", "refused"),
        ("Want-Repr-Digest: sha-512=10, sha-256=0, md5=1, adler=3", "adler32"),
        ("Want-Digest: MD5;q=0.3, sha;q=1, crc32c", "crc32c"),
        ("Want-Digest: adler32, md5", "md5"),
    ] {
        assert_eq!(read(fields), expected, "{fields}");
    }
}

#[test]
fn continue_is_sent_only_to_a_client_that_can_take_it() {
    for (version, expect, sent) in [
        ("1.1", "Expect: 100-Continue\r\n", true),
        ("1.1", "", false),
        ("1.0", "Expect: 100-continue\r\n", false),
    ] {
        let mut codec = server();
        let request =
            format!("PUT /f HTTP/{version}\r\nHost: h\r\nContent-Length: 1\r\n{expect}\r\n");
        decode(&mut *codec, [request.as_bytes()], None);
        assert_eq!(
            encode(&mut *codec, &Frame::Authorized(None.into()))
                == b"HTTP/1.1 100 Continue\r\n\r\n",
            sent
        );
    }
}

proptest! {
    #![proptest_config(seeded(400))]

    #[test]
    fn a_damaged_request_reads_the_same_however_it_is_cut(
        damage in prop::collection::vec((any::<prop::sample::Index>(), prop::sample::select(b"\r\n :;%0f\xff\0\"".as_slice())), 1..4),
    ) {
        let mut request = format!("{CHUNKED}3;a=\"b\"\r\nabc\r\n0\r\nT: v\r\n\r\n").into_bytes();
        for (at, byte) in damage {
            *at.get_mut(&mut request) = byte;
        }
        decode_every_way(server, &request, Some(Hangup::Orderly));
    }
}
