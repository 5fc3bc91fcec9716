//! Sized, chunked and close-delimited bodies.

use bytes::{Buf, BytesMut};
use gass_core::transfer::{Frame, Hangup, Violation};

use super::fields::{Fields, Framing, unfold};
use super::lines::{LineScanner, SectionScanner};
use super::{MAX_CHUNK_LINE, digests, grammar, malformed, put};

/// Yields the `Payload` frames of a body, and then `End`. The caller takes the payload between.
#[derive(Debug)]
pub(super) enum BodyDecoder {
    Sized(u64),
    ChunkLine(LineScanner),
    ChunkEnd,
    Trailers(SectionScanner),
    UntilClose,
    Ended,
}

/// What a body is part of.
#[derive(Clone, Copy, Debug)]
pub(super) enum Message {
    Request,
    Response,
}

/// A small body that is read into memory.
#[derive(Debug)]
pub(super) struct BufferedBody {
    pub(super) decoder: BodyDecoder,
    pub(super) bytes: Vec<u8>,
    /// Of the payload that the decoder has announced.
    remaining: u64,
}

/// How far a [`BufferedBody`] has got.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Buffered {
    Incomplete,
    Complete,
    TooLong,
}

impl BufferedBody {
    pub(super) fn new(decoder: BodyDecoder) -> Self {
        Self { decoder, bytes: Vec::new(), remaining: 0 }
    }

    /// Consumes the body from `input`, up to `limit` bytes of it.
    pub(super) fn read(
        &mut self,
        input: &mut BytesMut,
        of: Message,
        limit: usize,
    ) -> Result<Buffered, Violation> {
        loop {
            let length = self.remaining.min(input.len() as u64) as usize;
            if self.bytes.len() + length > limit {
                return Ok(Buffered::TooLong);
            }
            self.bytes.extend_from_slice(&input.split_to(length));
            self.remaining -= length as u64;
            if self.remaining > 0 {
                return Ok(Buffered::Incomplete);
            }
            match self.decoder.decode(input, of)? {
                Some(Frame::Payload(length)) => self.remaining = length,
                Some(Frame::PayloadUntilHangup) => self.remaining = u64::MAX,
                Some(_) => return Ok(Buffered::Complete),
                None => return Ok(Buffered::Incomplete),
            }
        }
    }
}

impl BodyDecoder {
    pub(super) fn new(framing: Framing) -> Self {
        match framing {
            Framing::Sized(length) => Self::Sized(length),
            Framing::Chunked => Self::ChunkLine(LineScanner::default()),
            Framing::UntilClose => Self::UntilClose,
        }
    }

    pub(super) fn decode(
        &mut self,
        input: &mut BytesMut,
        of: Message,
    ) -> Result<Option<Frame>, Violation> {
        let (next, frame) = match self {
            Self::Sized(0) => (Self::Ended, Some(Frame::End(None))),
            Self::Sized(length) => (Self::Sized(0), Some(Frame::Payload(*length))),
            Self::ChunkLine(scanner) => match chunk_size(scanner, input)? {
                None => return Ok(None),
                Some(0) => (Self::Trailers(SectionScanner::trailers()), None),
                Some(size) => (Self::ChunkEnd, Some(Frame::Payload(size))),
            },
            Self::ChunkEnd => match &input[..] {
                [] | [b'\r'] => return Ok(None),
                [b'\r', b'\n', ..] => {
                    input.advance(2);
                    (Self::new(Framing::Chunked), None)
                }
                _ => return Err(malformed("A chunk is longer than its size")),
            },
            Self::Trailers(scanner) => {
                let Some(trailers) = scanner.take(input)? else { return Ok(None) };
                let checksum = match of {
                    Message::Request => {
                        Fields::parse(&trailers)?.upload_checksums(None)?.into_iter().next()
                    }
                    Message::Response => Fields::parse(&unfold(trailers))?.checksum(None)?,
                };
                (Self::Ended, Some(Frame::End(checksum)))
            }
            Self::UntilClose => return Ok(Some(Frame::PayloadUntilHangup)),
            Self::Ended => return Ok(None),
        };
        *self = next;
        match frame {
            None => self.decode(input, of),
            frame => Ok(frame),
        }
    }

    pub(super) fn decode_hangup(&self, hangup: Hangup) -> Option<Frame> {
        (matches!(self, Self::UntilClose) && hangup == Hangup::Orderly).then_some(Frame::End(None))
    }

    /// Whether the wire holds no more of this body.
    pub(super) fn is_ended(&self) -> bool {
        matches!(self, Self::Ended)
    }
}

impl Framing {
    pub(super) fn length(self) -> Option<u64> {
        match self {
            Self::Sized(length) => Some(length),
            Self::Chunked | Self::UntilClose => None,
        }
    }

    pub(super) fn encode_header(self, output: &mut BytesMut) {
        match self {
            Self::Sized(length) => put(output, format_args!("Content-Length: {length}\r\n")),
            Self::Chunked => output.extend_from_slice(b"Transfer-Encoding: chunked\r\n"),
            Self::UntilClose => {}
        }
    }

    /// Writes `Payload` and `End`.
    pub(super) fn encode(self, frame: &Frame, output: &mut BytesMut) {
        match (self, frame) {
            // No padding: Globus fails on a chunk size with a leading zero.
            (Self::Chunked, Frame::Payload(length)) => put(output, format_args!("{length:x}\r\n")),
            (Self::Chunked, Frame::End(checksum)) => {
                output.extend_from_slice(b"0\r\n");
                checksum.iter().for_each(|checksum| digests::encode(checksum, output));
                output.extend_from_slice(b"\r\n");
            }
            _ => {}
        }
    }

    pub(super) fn encode_payload_end(self, output: &mut BytesMut) {
        if self == Self::Chunked {
            output.extend_from_slice(b"\r\n");
        }
    }
}

fn chunk_size(scanner: &mut LineScanner, input: &mut BytesMut) -> Result<Option<u64>, Violation> {
    let too_long =
        || malformed(&format!("A chunk's size line is longer than {MAX_CHUNK_LINE} bytes"));
    let Some(line) = scanner.take(input, MAX_CHUNK_LINE, too_long)? else { return Ok(None) };
    match grammar::chunk_line(&line) {
        Ok((_, size)) => Ok(Some(size)),
        Err(_) => {
            Err(malformed("A chunk does not start with a hexadecimal size that fits 64 bits"))
        }
    }
}
