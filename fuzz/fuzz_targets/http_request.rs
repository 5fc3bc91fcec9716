//! A request reads the same however it is split, and as httparse reads it.

#![no_main]

use gass_core::transfer::{Frame, Operation};
use gass_fuzz::http::{header, read_every_way, server};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let (ours, mut headers) = (read_every_way(server, bytes), [httparse::EMPTY_HEADER; 256]);
    let mut theirs = httparse::Request::new(&mut headers);
    let (Some(Frame::Request(head)), Ok(httparse::Status::Complete(end))) =
        (ours.frames.first(), theirs.parse(bytes))
    else {
        return;
    };
    let operation = match theirs.method.unwrap() {
        "GET" | "HEAD" => Operation::Get,
        "PUT" => Operation::Put,
        _ => Operation::Append,
    };
    assert_eq!((head.operation(), head.url().host_str()), (operation, Some("host")));
    // Two readers that disagree on where a request ends can be played against each other.
    let length =
        header(theirs.headers, "content-length").and_then(|length| length.parse::<usize>().ok());
    match (operation, length, ours.rest) {
        (Operation::Get, _, rest) => assert_eq!(rest, Some(bytes.len() - end)),
        (_, Some(length), Some(rest)) if header(theirs.headers, "transfer-encoding").is_none() => {
            assert_eq!(
                (&ours.payload[..], rest),
                (&bytes[end..][..length], bytes.len() - end - length)
            );
        }
        _ => {}
    }
});
