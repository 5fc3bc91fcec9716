//! Parsing of the header fields that gass uses.

use bytes::BytesMut;
use gass_core::transfer::{Algorithm, Checksum, Token, Violation};

use super::conditional::ConditionFields;
use super::dav::DavFields;
use super::grammar::{self, HTTP_1_1, Version};
use super::{PROCESSING, digests, malformed};

#[derive(Default)]
pub(super) struct Fields<'a> {
    /// All of them, as they came.
    pub(super) lines: &'a [u8],
    content_length: Option<u64>,
    transfer_codings: Option<Vec<&'a [u8]>>,
    close: bool,
    keep_alive: bool,
    /// The length of a chunked body, from `X-Expected-Entity-Length`.
    pub(super) expected_length: Option<u64>,
    pub(super) hosts: usize,
    pub(super) host: Option<&'a [u8]>,
    pub(super) dav: DavFields<'a>,
    pub(super) expect: Option<&'a [u8]>,
    pub(super) location: Option<&'a [u8]>,
    pub(super) token: Option<Token>,
    pub(super) content_range: Option<&'a [u8]>,
    pub(super) content_type: Option<&'a [u8]>,
    pub(super) conditions: ConditionFields<'a>,
    pub(super) entity_tag: Option<&'a [u8]>,
    pub(super) last_modified: Option<&'a [u8]>,
    pub(super) date: Option<&'a [u8]>,
    pub(super) retry_after: Option<&'a [u8]>,
    pub(super) challenges: Vec<&'a [u8]>,
    digests: Vec<&'a [u8]>,
    /// Checksums of the message content, which for an upload is the whole file.
    content_digests: Vec<&'a [u8]>,
    content_md5: Vec<&'a [u8]>,
    /// Whether `Trailer` names a checksum.
    pub(super) checksum_follows: bool,
    /// Whether the content has a coding, such as gzip.
    pub(super) is_encoded: bool,
    pub(super) wanted_checksum: Option<Algorithm>,
    pub(super) accepts_json: bool,
    pub(super) takes_processing: bool,
    /// Whether the fields show that the response came from the origin server, and not from a proxy.
    pub(super) is_relayed: bool,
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
        let mut fields = Self { lines: input, ..Self::default() };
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

    /// The framing that the fields declare, if any. RFC 9112, 6.3. Anything ambiguous is an error.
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

    /// Lets chunked encoding override `Content-Length`, as a client must, and disables keep-alive.
    /// RFC 9112, 6.3.
    pub(super) fn prefer_chunks(&mut self) {
        if self.transfer_codings.is_some() {
            self.close |= self.content_length.take().is_some();
        }
    }

    /// Whether the peer keeps the connection alive. RFC 9112, 9.3.
    pub(super) fn persists(&self, version: Version) -> bool {
        !self.close && (version >= HTTP_1_1 || self.keep_alive)
    }

    /// The checksum of the `wanted` algorithm, or else the strongest.
    pub(super) fn checksum(
        &self,
        wanted: Option<Algorithm>,
    ) -> Result<Option<Checksum>, Violation> {
        Ok(ranked(self.file_checksums()?, wanted).into_iter().next())
    }

    /// Every checksum that an upload claims, in the same order.
    pub(super) fn upload_checksums(
        &self,
        wanted: Option<Algorithm>,
    ) -> Result<Vec<Checksum>, Violation> {
        let mut all = self.file_checksums()?;
        let content = self.content_digests.iter().flat_map(|line| digests::parse(line));
        let md5 = self.content_md5.iter().map(|value| digests::parse_md5(value));
        for checksum in content.chain(md5) {
            all.push(checksum?);
        }
        Ok(ranked(all, wanted))
    }

    pub(super) fn is_html(&self) -> bool {
        self.content_type
            .and_then(|kind| kind.get(..9))
            .is_some_and(|kind| kind.eq_ignore_ascii_case(b"text/html"))
    }

    fn file_checksums(&self) -> Result<Vec<Checksum>, Violation> {
        let all = self.digests.iter().flat_map(|line| digests::parse(line));
        let all = ranked(all.collect::<Result<_, _>>()?, None);
        match all.windows(2).any(|pair| pair[0].algorithm() == pair[1].algorithm()) {
            true => Err(malformed("Two checksums of one algorithm differ")),
            false => Ok(all),
        }
    }

    fn add(&mut self, name: &[u8], value: &'a [u8]) -> Result<(), Violation> {
        // Longer than any name below.
        let mut lower = [0; 32];
        let Some(lower) = lower.get_mut(..name.len()) else { return Ok(()) };
        lower.copy_from_slice(name);
        lower.make_ascii_lowercase();
        match &*lower {
            b"host" => (self.hosts, self.host) = (self.hosts + 1, Some(value)),
            b"content-length" => set_length(&mut self.content_length, "Content-Length", value)?,
            b"x-expected-entity-length" => {
                set_length(&mut self.expected_length, "X-Expected-Entity-Length", value)?
            }
            b"transfer-encoding" => {
                self.transfer_codings.get_or_insert_default().extend(grammar::list(value))
            }
            b"connection" => {
                for option in grammar::list(value) {
                    self.close |= option.eq_ignore_ascii_case(b"close");
                    self.keep_alive |= option.eq_ignore_ascii_case(b"keep-alive");
                    self.takes_processing |= option.eq_ignore_ascii_case(PROCESSING.as_bytes());
                }
            }
            b"user-agent" | b"server" => {
                self.from_globus = value.starts_with(b"Globus-GASS-HTTP/");
                self.is_relayed |= value.starts_with(b"gass/");
            }
            b"via" => self.is_relayed = true,
            b"accept" => {
                let is_json = |kind: &[u8]| {
                    kind.split(|&byte| byte == b';').next() == Some(b"application/json")
                };
                self.accepts_json |= grammar::list(value).any(is_json);
            }
            b"authorization" => self.token = bearer_token(value),
            b"content-digest" => self.content_digests.push(value),
            b"content-encoding" => {
                self.is_encoded |=
                    grammar::list(value).any(|it| !it.eq_ignore_ascii_case(b"identity"));
            }
            b"content-md5" => self.content_md5.push(value),
            b"content-range" => self.content_range = Some(value),
            b"content-type" => self.content_type = Some(value),
            b"date" => self.date = Some(value),
            b"depth" => set_once(&mut self.dav.depth, value),
            b"destination" => set_once(&mut self.dav.destination, value),
            b"etag" => self.entity_tag = Some(value),
            b"expect" => self.expect = Some(value),
            b"gass-request" => set_once(&mut self.dav.extension, value),
            b"if" => self.dav.has_if = true,
            b"if-match" => self.conditions.if_match.push(value),
            b"if-modified-since" => self.conditions.if_modified_since = Some(value),
            b"if-none-match" => self.conditions.if_none_match.push(value),
            b"if-range" => self.conditions.if_range = Some(value),
            b"if-unmodified-since" => self.conditions.if_unmodified_since = Some(value),
            b"last-modified" => self.last_modified = Some(value),
            b"location" => self.location = self.location.or(Some(value)),
            b"overwrite" => set_once(&mut self.dav.overwrite, value),
            b"range" => self.conditions.range = Some(value),
            b"retry-after" => self.retry_after = Some(value),
            b"repr-digest" | b"digest" => self.digests.push(value),
            b"trailer" => {
                let is_checksum =
                    |name: Vec<u8>| name.ends_with(b"digest") || name == b"content-md5";
                self.checksum_follows |=
                    grammar::list(value).map(<[u8]>::to_ascii_lowercase).any(is_checksum);
            }
            b"www-authenticate" => self.challenges.push(value),
            b"want-repr-digest" | b"want-digest" => {
                self.wanted_checksum = self.wanted_checksum.or(digests::parse_wanted(value));
            }
            _ => {}
        }
        Ok(())
    }
}

/// Joins folded lines of a response, as a client has to. RFC 9112, 5.2.
pub(super) fn unfold(mut section: BytesMut) -> BytesMut {
    for at in 2..section.len() {
        if let [b'\r', b'\n', b' ' | b'\t'] = section[at - 2..=at] {
            section[at - 2..=at].fill(b' ');
        }
    }
    section
}

fn ranked(mut checksums: Vec<Checksum>, wanted: Option<Algorithm>) -> Vec<Checksum> {
    let rank = |it: &Checksum| (Some(it.algorithm()) != wanted, it.algorithm());
    checksums.sort_by(|one, other| (rank(one), one.value()).cmp(&(rank(other), other.value())));
    checksums.dedup();
    checksums
}

/// `credentials = "Bearer" 1*SP token`, from RFC 6750. Anything else counts as no token.
fn bearer_token(value: &[u8]) -> Option<Token> {
    let (scheme, token) = str::from_utf8(value).ok()?.split_once(' ')?;
    Token::new(token.trim_start()).ok().filter(|_| scheme.eq_ignore_ascii_case("bearer"))
}

/// Two values that differ count as an empty one, which is invalid.
fn set_once<'a>(slot: &mut Option<&'a [u8]>, value: &'a [u8]) {
    *slot = Some(if slot.is_some_and(|earlier| earlier != value) { b"" } else { value });
}

fn set_length(slot: &mut Option<u64>, name: &str, value: &[u8]) -> Result<(), Violation> {
    let length = grammar::decimal(value)
        .ok_or_else(|| malformed(&format!("{name} is not a number that fits 64 bits")))?;
    match slot.replace(length) {
        Some(earlier) if earlier != length => Err(malformed(&format!("{name} has two values"))),
        _ => Ok(()),
    }
}
