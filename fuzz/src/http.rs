//! Reading a message with one of the HTTP codecs.

use std::sync::Arc;

use bytes::BytesMut;
use gass_core::transfer::{Attributes, Codec, Frame, Hangup, Head, Operation, Protocol};
use gass_protocols::transfer::Http;
use url::Url;

/// All that a codec makes of some bytes.
#[derive(Debug, Default, PartialEq)]
pub struct Reading {
    /// But for those that announce payload.
    pub frames: Vec<Frame>,
    pub payload: Vec<u8>,
    pub is_refused: bool,
    /// The bytes after a message that is complete.
    pub rest: Option<usize>,
}

pub fn url() -> Url {
    Url::parse("http://host/file").unwrap()
}

pub fn server() -> Box<dyn Codec> {
    Http.server(&Arc::new(url().join("/").unwrap()), &Attributes::new()).unwrap()
}

/// A client that has asked.
pub fn client(operation: Operation) -> Box<dyn Codec> {
    let mut codec = Http.client(&Attributes::new());
    codec.encode(&Frame::Request(Head::new(operation, url())), &mut BytesMut::new());
    codec
}

/// Reads the bytes whole, and in pieces of several sizes. The result has to be the same.
pub fn read_every_way(codec: impl Fn() -> Box<dyn Codec>, bytes: &[u8]) -> Reading {
    let whole = read(codec(), bytes, usize::MAX);
    for size in [1, 2 + bytes.len() % 13] {
        assert_eq!(read(codec(), bytes, size), whole, "in pieces of {size}");
    }
    whole
}

/// Reads one message, from pieces of `size`, and then a hang-up.
pub fn read(mut codec: Box<dyn Codec>, bytes: &[u8], size: usize) -> Reading {
    let (mut reading, mut input, mut ahead, mut unread) =
        (Reading::default(), BytesMut::new(), 0_u64, bytes);
    loop {
        let payload = input.split_to(ahead.min(input.len() as u64) as usize);
        ahead -= payload.len() as u64;
        reading.payload.extend(payload);
        let mut decoded = if ahead == 0 { codec.decode(&mut input) } else { Ok(None) };
        let is_at_end = unread.is_empty() && matches!(decoded, Ok(None));
        if is_at_end {
            decoded = codec.decode_hangup(&input, Hangup::Orderly);
        }
        match decoded {
            Err(_) => return Reading { is_refused: true, ..reading },
            Ok(Some(Frame::Payload(length))) => ahead = length,
            Ok(Some(Frame::PayloadUntilHangup)) => ahead = u64::MAX,
            Ok(Some(frame)) => {
                let goes_on = match &frame {
                    Frame::Request(head) => head.operation().is_upload(),
                    frame => matches!(frame, Frame::Authorized(_) | Frame::Working),
                };
                // An answer's text is passed over only if it has come already.
                let is_delimited = matches!(frame, Frame::Request(_) | Frame::End(_));
                reading.frames.push(frame);
                if !goes_on {
                    return Reading {
                        rest: is_delimited.then_some(input.len() + unread.len()),
                        ..reading
                    };
                }
            }
            Ok(None) => input.extend(unread.split_off(..size.min(unread.len())).unwrap()),
        }
        if is_at_end {
            return reading;
        }
    }
}

/// The value of a header that is there once, as httparse has it.
pub fn header<'a>(headers: &[httparse::Header<'a>], name: &str) -> Option<&'a str> {
    let mut named = headers.iter().filter(|header| header.name.eq_ignore_ascii_case(name));
    str::from_utf8(named.next().filter(|_| named.next().is_none())?.value).ok()
}
