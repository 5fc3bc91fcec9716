//! Running a codec over bytes as a request machine would.

use std::sync::Arc;

use bytes::BytesMut;
use gass_core::transfer::*;
use gass_protocols::transfer::Http;
use url::Url;

/// What a codec made of one message.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Message {
    /// All but those that announce payload.
    pub(crate) frames: Vec<Frame>,
    pub(crate) payload: Vec<u8>,
    pub(crate) violation: Option<Violation>,
    pub(crate) unread: Vec<u8>,
}

pub(crate) fn url(path: &str) -> Url {
    parse_url(&format!("http://host:81{path}")).unwrap()
}

pub(crate) fn server() -> Box<dyn Codec> {
    Http.server(&Arc::new(url("/")), &Attributes::new()).unwrap()
}

/// A client that has sent the head.
pub(crate) fn client(head: &Head) -> Box<dyn Codec> {
    let mut codec = Http.client(&Attributes::new());
    encode(&mut *codec, &Frame::Request(head.clone()));
    codec
}

pub(crate) fn encode(codec: &mut dyn Codec, frame: &Frame) -> Vec<u8> {
    let mut output = BytesMut::new();
    codec.encode(frame, &mut output);
    output.into()
}

pub(crate) fn encode_body(codec: &mut dyn Codec, blocks: &[Vec<u8>]) -> Vec<u8> {
    let mut output = BytesMut::new();
    for block in blocks {
        codec.encode(&Frame::Payload(block.len() as u64), &mut output);
        output.extend_from_slice(block);
        codec.encode_payload_end(&mut output);
    }
    codec.encode(&Frame::End(None), &mut output);
    output.into()
}

pub(crate) fn decode<'a>(
    codec: &mut dyn Codec,
    pieces: impl IntoIterator<Item = &'a [u8]>,
    hangup: Option<Hangup>,
) -> Message {
    let (mut message, mut input, mut ahead) = (Message::default(), BytesMut::new(), 0);
    for piece in pieces {
        input.extend_from_slice(piece);
        while !message.is_over() {
            let payload = input.split_to(ahead.min(input.len() as u64) as usize);
            message.payload.extend_from_slice(&payload);
            ahead -= payload.len() as u64;
            match if ahead > 0 { Ok(None) } else { codec.decode(&mut input) } {
                Ok(None) => break,
                Ok(Some(Frame::Payload(length))) => ahead = length,
                Ok(Some(Frame::PayloadUntilHangup)) => ahead = u64::MAX,
                decoded => message.record(decoded),
            }
        }
    }
    if let Some(hangup) = hangup.filter(|_| !message.is_over()) {
        message.record(codec.decode_hangup(&input, hangup));
    }
    // How much is left after a fault or a verdict depends on how much had come by then.
    if matches!(message.frames.last(), Some(Frame::End(_) | Frame::Request(_)))
        && message.violation.is_none()
    {
        message.unread = input.into();
    }
    message
}

/// Decodes `bytes` whole, cut in two at every place, and a byte at a time. All have to agree.
pub(crate) fn decode_every_way(
    new: impl Fn() -> Box<dyn Codec>,
    bytes: &[u8],
    hangup: Option<Hangup>,
) -> Message {
    let whole = decode(&mut *new(), [bytes], hangup);
    let text = bytes.escape_ascii();
    assert_eq!(decode(&mut *new(), bytes.chunks(1), hangup), whole, "byte by byte: {text}");
    for at in (0..bytes.len()).step_by(1 + bytes.len() / 2000 * 100) {
        assert_eq!(
            decode(&mut *new(), [&bytes[..at], &bytes[at..]], hangup),
            whole,
            "cut at {at}: {text}"
        );
    }
    whole
}

/// As [`decode_every_way`], for a complete message. What follows it has to be left alone.
pub(crate) fn decode_complete(new: impl Fn() -> Box<dyn Codec>, bytes: &[u8]) -> Message {
    const NEXT: &[u8] = b"GET /next HTTP/1.1\r\n";
    let message = decode_every_way(&new, bytes, None);
    assert!(message.is_over() && message.unread.is_empty(), "{message:?}");
    let mut followed = decode_every_way(&new, &[bytes, NEXT].concat(), None);
    if matches!(message.frames.last(), Some(Frame::End(_) | Frame::Request(_)))
        && message.violation.is_none()
    {
        assert_eq!(std::mem::take(&mut followed.unread), NEXT);
    }
    assert_eq!(followed, message);
    message
}

impl Message {
    fn record(&mut self, decoded: Result<Option<Frame>, Violation>) {
        match decoded {
            Ok(frame) => self.frames.extend(frame),
            Err(violation) => self.violation = Some(violation),
        }
    }

    fn is_over(&self) -> bool {
        self.violation.is_some()
            || match self.frames.last() {
                None | Some(Frame::Authorized(_) | Frame::Working) => false,
                Some(Frame::Request(head)) => !head.operation().is_upload(),
                Some(_) => true,
            }
    }
}
