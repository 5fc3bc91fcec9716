//! The client's codec. It uses the shared modules of `http`.
//!
//! `request` encodes the request head, `response` turns a response head into a frame, and
//! `verdict_body` reads the body of a redirect or an error response.

mod request;
mod response;
mod verdict_body;

use std::time::{Duration, SystemTime};

use bytes::BytesMut;
use gass_core::internal::transfer::HeadExt;
use gass_core::transfer::{Afterwards, Codec, Frame, Hangup, Head, Mode, Violation};

use self::request::continue_timeout;
use self::verdict_body::VerdictBody;
use super::body::{BodyDecoder, Message};
use super::fields::{Framing, unfold};
use super::lines::SectionScanner;
use super::malformed;
use crate::transfer::tls::TLS_ALERT;

#[derive(Debug)]
pub(crate) struct ClientCodec {
    mode: Mode,
    head: Option<Head>,
    request: Framing,
    request_is_sent: bool,
    reading: Reading,
    interim_responses: usize,
    processing_responses: usize,
    date: Option<SystemTime>,
    persists: bool,
    from_globus: bool,
}

#[derive(Debug)]
enum Reading {
    Head(SectionScanner),
    Body(BodyDecoder),
    VerdictBody(VerdictBody),
}

impl ClientCodec {
    pub(crate) fn new(mode: Mode) -> Self {
        Self {
            mode,
            head: None,
            request: Framing::Sized(0),
            request_is_sent: false,
            reading: Reading::Head(SectionScanner::head()),
            interim_responses: 0,
            processing_responses: 0,
            date: None,
            persists: true,
            from_globus: false,
        }
    }

    /// Discards the body of a response if it is already buffered, so that the connection can be
    /// reused.
    fn skip_unwanted_body(&mut self, input: &mut BytesMut) {
        if let Reading::Body(body @ BodyDecoder::Sized(_)) = &mut self.reading
            && let BodyDecoder::Sized(length) = *body
            && length <= input.len() as u64
        {
            let _unwanted = input.split_to(length as usize);
            *body = BodyDecoder::Ended;
        }
    }
}

impl Codec for ClientCodec {
    fn decode(&mut self, input: &mut BytesMut) -> Result<Option<Frame>, Violation> {
        loop {
            let scanner = match &mut self.reading {
                Reading::Head(scanner) => scanner,
                Reading::Body(body) => return body.decode(input, Message::Response),
                Reading::VerdictBody(verdict_body) => {
                    return if verdict_body.read(input)? {
                        self.finish_verdict()
                    } else {
                        Ok(None)
                    };
                }
            };
            if input.first() == Some(&TLS_ALERT) {
                return Err(malformed("The server speaks HTTPS; use https:// in the URL"));
            }
            // Fail early, since a server that is not HTTP may never send a line end.
            if !b"HTTP/".starts_with(&input[..input.len().min(5)]) {
                return Err(malformed("The answer is not HTTP"));
            }
            let Some(head) = scanner.take(input)? else { return Ok(None) };
            if let Some(frame) = self.parse_head(&unfold(head))? {
                if !matches!(frame, Frame::Authorized(_)) {
                    self.skip_unwanted_body(input);
                }
                return Ok(Some(frame));
            }
        }
    }

    fn encode(&mut self, frame: &Frame, output: &mut BytesMut) {
        match frame {
            Frame::Request(head) => self.encode_head(head, output),
            _ => self.request.encode(frame, output),
        }
        self.request_is_sent |= matches!(frame, Frame::End(_));
    }

    fn encode_payload_end(&mut self, output: &mut BytesMut) {
        self.request.encode_payload_end(output);
    }

    fn decode_hangup(&mut self, _input: &[u8], hangup: Hangup) -> Result<Option<Frame>, Violation> {
        match &self.reading {
            Reading::Head(_) => Ok(None),
            // The Globus server never sends `close_notify`, and ends even an empty file by closing.
            Reading::Body(body) if hangup == Hangup::Unannounced && self.from_globus => {
                Ok(body.decode_hangup(Hangup::Orderly))
            }
            Reading::Body(body) => Ok(body.decode_hangup(hangup)),
            // The Globus server sends less than its `Content-Length`.
            Reading::VerdictBody(_) => self.finish_verdict(),
        }
    }

    fn patience(&self) -> Option<Duration> {
        // Once a final response has begun to arrive, do not start the request body.
        let head = self.head.as_ref().filter(|_| matches!(self.reading, Reading::Head(_)))?;
        Some(continue_timeout(head)).filter(|timeout| timeout.is_zero() || !head.resumes_log())
    }

    fn set_date(&mut self, date: SystemTime) {
        self.date = Some(date);
    }

    fn forbid_reuse(&mut self) {
        self.persists = false;
    }

    fn afterwards(&self) -> Afterwards {
        match &self.reading {
            Reading::Body(body) if body.is_ended() && self.request_is_sent && self.persists => {
                Afterwards::Reuse
            }
            _ => Afterwards::Close,
        }
    }
}
