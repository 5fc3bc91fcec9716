//! A chunked body reads the same however it is split, and as httparse reads its sizes.

#![no_main]

use gass_fuzz::http::{read_every_way, server};

const HEAD: &[u8] = b"PUT /file HTTP/1.1\r\nHost: host\r\nTransfer-Encoding: chunked\r\n\r\n";

fn payload(mut body: &[u8]) -> Option<Vec<u8>> {
    let mut payload = Vec::new();
    loop {
        let httparse::Status::Complete((start, size)) = httparse::parse_chunk_size(body).ok()?
        else {
            return None;
        };
        if size == 0 {
            return Some(payload);
        }
        let (chunk, rest) = body[start..].split_at_checked(size.try_into().ok()?)?;
        payload.extend(chunk);
        body = rest.strip_prefix(b"\r\n")?;
    }
}

libfuzzer_sys::fuzz_target!(|body: &[u8]| {
    let ours = read_every_way(server, &[HEAD, body].concat());
    if let (Some(_), Some(theirs)) = (ours.rest, payload(body)) {
        assert_eq!(ours.payload, theirs);
    }
});
