//! What is read from a header is written so that it reads the same again.

#![no_main]

use bytes::BytesMut;
use gass_core::transfer::{Attributes, Frame, Operation, Protocol};
use gass_fuzz::http::{client, read, server};
use gass_protocols::transfer::Http;

const NAMES: &str = "Range If-Range If-Match If-None-Match If-Modified-Since If-Unmodified-Since Authorization Accept \
    Digest Repr-Digest Want-Digest Want-Repr-Digest ETag Last-Modified Content-Range Content-Type Location Retry-After";

libfuzzer_sys::fuzz_target!(|value: &[u8]| {
    for name in NAMES.split(' ') {
        let message = |start: &str| {
            [
                start.as_bytes(),
                b"\r\nRange: bytes=1-\r\n"[..if name == "If-Range" { 19 } else { 2 }].as_ref(),
                name.as_bytes(),
                b": ",
                value,
                b"\r\n\r\n",
            ]
            .concat()
        };
        for start in [
            "GET /file HTTP/1.1\r\nHost: host",
            "PUT /file HTTP/1.1\r\nHost: host\r\nContent-Length: 0",
        ] {
            let Some(Frame::Request(head)) =
                read(server(), &message(start), usize::MAX).frames.into_iter().next()
            else {
                continue;
            };
            let mut written = BytesMut::new();
            Http.client(&Attributes::new()).encode(&Frame::Request(head.clone()), &mut written);
            let again = read(server(), &written, usize::MAX);
            assert_eq!(again.frames.first(), Some(&Frame::Request(head)), "{written:?}");
        }
        for start in [
            "HTTP/1.1 200 OK\r\nContent-Length: 2",
            "HTTP/1.1 206 Part\r\nContent-Length: 2",
            "HTTP/1.1 503 Busy",
            "HTTP/1.1 302 Found\r\nContent-Length: 0",
        ] {
            let Some(frame) =
                read(client(Operation::Get), &message(start), usize::MAX).frames.into_iter().next()
            else {
                continue;
            };
            let (mut answerer, mut written) = (server(), BytesMut::new());
            answerer.decode(&mut "GET /file HTTP/1.1\r\nHost: host\r\n\r\n".into()).unwrap();
            answerer.encode(&frame, &mut written);
            match (&frame, read(client(Operation::Get), &written, usize::MAX).frames.first()) {
                (Frame::Authorized(first), Some(Frame::Authorized(again))) => {
                    assert_eq!(
                        (first.version(), first.part(), first.checksum()),
                        (again.version(), again.part(), again.checksum())
                    );
                }
                // A server does not send such a code.
                (Frame::Denied(denial), _) if denial.code() < 400 => {}
                (_, again) => assert_eq!(again, Some(&frame), "{written:?}"),
            }
        }
    }
});
