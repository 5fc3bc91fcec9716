//! The header fields that mean something to gass.

use gass_core::transfer::{Token, Violation};

use super::grammar::{self, HTTP_1_1, Version};
use super::malformed;

#[derive(Default)]
pub(super) struct Fields<'a> {
    content_length: Option<u64>,
    transfer_codings: Option<Vec<&'a [u8]>>,
    close: bool,
    keep_alive: bool,
    /// The length of a chunked body, from `X-Expected-Entity-Length`.
    pub(super) expected_length: Option<u64>,
    pub(super) hosts: usize,
    pub(super) expect: Option<&'a [u8]>,
    pub(super) location: Option<&'a [u8]>,
    pub(super) token: Option<Token>,
    pub(super) content_range: Option<&'a [u8]>,
    pub(super) is_html: bool,
    /// Whether the peer is the original Globus library.
    pub(super) from_globus: bool,
}

/// How the end of a body is found.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Framing {
    Sized(u64),
    Chunked,
    UntilClose,
}

impl<'a> Fields<'a> {
    /// Reads field lines, up to and including the empty line.
    pub(super) fn parse(mut input: &'a [u8]) -> Result<Self, Violation> {
        let mut fields = Self::default();
        while input != b"\r\n" {
            let Ok((rest, (name, value))) = grammar::field_line(input) else {
                return Err(malformed(match input.first() {
                    Some(b' ' | b'\t') => "A header is folded over several lines",
                    _ => "A header is not of the form Name: value",
                }));
            };
            fields.add(name, value)?;
            input = rest;
        }
        Ok(fields)
    }

    /// The framing that the fields declare, if any. RFC 9112, 6.3, with every doubt an error.
    pub(super) fn framing(&self, version: Version) -> Result<Option<Framing>, Violation> {
        let Some(codings) = &self.transfer_codings else {
            return Ok(self.content_length.map(Framing::Sized));
        };
        let is_chunked = |coding: &&[u8]| coding.eq_ignore_ascii_case(b"chunked");
        match codings.iter().position(is_chunked) {
            _ if self.content_length.is_some() => {
                Err(malformed("Content-Length and Transfer-Encoding are both given"))
            }
            _ if version < HTTP_1_1 => Err(malformed("HTTP/1.0 has no Transfer-Encoding")),
            Some(0) if codings.len() == 1 => Ok(Some(Framing::Chunked)),
            Some(at) if at + 1 == codings.len() => {
                Err(Violation::new(501, "Only the chunked transfer coding is supported"))
            }
            _ => Err(malformed("Transfer-Encoding does not end with a single chunked")),
        }
    }

    /// Whether the peer means to use the connection again. RFC 9112, 9.3.
    pub(super) fn persists(&self, version: Version) -> bool {
        !self.close && (version >= HTTP_1_1 || self.keep_alive)
    }

    fn add(&mut self, name: &[u8], value: &'a [u8]) -> Result<(), Violation> {
        let is = |known: &str| name.eq_ignore_ascii_case(known.as_bytes());
        if is("host") {
            self.hosts += 1;
        } else if is("content-length") {
            set_length(&mut self.content_length, "Content-Length", value)?;
        } else if is("transfer-encoding") {
            self.transfer_codings.get_or_insert_default().extend(grammar::list(value));
        } else if is("connection") {
            for option in grammar::list(value) {
                self.close |= option.eq_ignore_ascii_case(b"close");
                self.keep_alive |= option.eq_ignore_ascii_case(b"keep-alive");
            }
        } else if is("user-agent") || is("server") {
            self.from_globus = value.starts_with(b"Globus-GASS-HTTP/");
        } else if is("content-type") {
            self.is_html =
                value.get(..9).is_some_and(|kind| kind.eq_ignore_ascii_case(b"text/html"));
        } else if is("expect") {
            self.expect = Some(value);
        } else if is("authorization") {
            self.token = bearer_token(value);
        } else if is("content-range") {
            self.content_range = Some(value);
        } else if is("location") {
            self.location.get_or_insert(value);
        } else if is("x-expected-entity-length") {
            set_length(&mut self.expected_length, "X-Expected-Entity-Length", value)?;
        }
        Ok(())
    }
}

/// `credentials = "Bearer" 1*SP token`, from RFC 6750. Anything else counts as no token.
fn bearer_token(value: &[u8]) -> Option<Token> {
    let (scheme, token) = str::from_utf8(value).ok()?.split_once(' ')?;
    Token::new(token.trim_start()).ok().filter(|_| scheme.eq_ignore_ascii_case("bearer"))
}

fn set_length(slot: &mut Option<u64>, name: &str, value: &[u8]) -> Result<(), Violation> {
    let length = grammar::decimal(value)
        .ok_or_else(|| malformed(&format!("{name} is not a number that fits 64 bits")))?;
    match slot.replace(length) {
        Some(earlier) if earlier != length => Err(malformed(&format!("{name} has two values"))),
        _ => Ok(()),
    }
}
