//! A response reads the same however it is split, and as httparse reads it.

#![no_main]

use gass_core::transfer::{Frame, Operation};
use gass_fuzz::http::{client, header, read_every_way};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    read_every_way(|| client(Operation::Put), bytes);
    let (ours, mut headers) =
        (read_every_way(|| client(Operation::Get), bytes), [httparse::EMPTY_HEADER; 256]);
    let mut theirs = httparse::Response::new(&mut headers);
    let (Ok(httparse::Status::Complete(end)), Some(code @ 200..)) =
        (theirs.parse(bytes), theirs.code)
    else {
        return;
    };
    match ours.frames.first() {
        Some(Frame::Denied(denial) | Frame::DeniedByProxy(denial)) => {
            assert_eq!(denial.code(), code)
        }
        Some(Frame::Referred(_)) => assert_eq!(code / 100, 3),
        Some(Frame::Authorized(file)) => {
            assert_eq!(code / 100, 2);
            if let (Some(length), Some(told)) = (
                file.length(),
                header(theirs.headers, "content-length").and_then(|it| it.parse::<u64>().ok()),
            ) {
                assert!(length == told || code == 204);
                assert!(
                    bytes[end..].starts_with(&ours.payload) && ours.payload.len() as u64 <= length
                );
            }
        }
        _ => {}
    }
});
