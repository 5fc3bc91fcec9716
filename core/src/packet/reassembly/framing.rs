//! Finds where a message of a stream ends.

use nom::bytes::streaming::{take_till, take_until};
use nom::character::complete::hex_digit1;
use nom::character::streaming::{char, line_ending};
use nom::combinator::opt;
use nom::sequence::terminated;
use nom::{IResult, Parser};

use crate::packet::error::FaultKind;
use crate::packet::fields::View;

/// The most bytes that are read to learn a message's size. Each new segment makes them be read again.
pub(super) const MAX_HEADER: usize = 64 * 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Framing {
    /// The message has this many bytes.
    Sized(usize),
    /// Too little has come to tell.
    Unknown,
    /// HTTP's chunks, of which the next starts at this offset.
    Chunked(usize),
    UntilClose,
}

impl Framing {
    /// By the mapper's `message`. Without one, or if the message is damaged, it is all that there is.
    pub(super) fn of_message(view: &View<'_>) -> Self {
        let available = view.available().len();
        match view.mapper.message.as_ref().map(|expr| view.evaluate(expr)) {
            Some(Ok(size @ 1..)) => Self::Sized(size.try_into().unwrap_or(usize::MAX)),
            Some(Err(fault)) if fault.kind == FaultKind::Truncated => Self::Unknown,
            _ => Self::Sized(available),
        }
    }

    /// By RFC 9112, 6.3. As in Wireshark, a response with no length lasts until the connection is
    /// closed only if it has a type and is not kept alive.
    pub(super) fn of_http(bytes: &[u8], answers_head: bool) -> Self {
        let Ok((body, ())) = lines(bytes) else { return Self::Unknown };
        let head = &bytes[..bytes.len() - body.len()];
        let header = |name: &str| {
            head.split(|&byte| byte == b'\n').skip(1).find_map(|line| {
                let (own, value) = line.split_at_checked(name.len())?;
                Some(value.strip_prefix(b":")?.trim_ascii())
                    .filter(|_| own.eq_ignore_ascii_case(name.as_bytes()))
            })
        };
        let ends_with = |name, word: &str| {
            header(name).is_some_and(|value| value.to_ascii_lowercase().ends_with(word.as_bytes()))
        };
        let status = head.strip_prefix(b"HTTP/").and_then(|rest| rest.get(4..7));
        let length = header("Content-Length").and_then(|it| str::from_utf8(it).ok()?.parse().ok());
        match (status, length) {
            (Some([b'1', ..] | b"204" | b"304"), _) => Self::Sized(head.len()),
            (Some(_), _) if answers_head => Self::Sized(head.len()),
            _ if ends_with("Transfer-Encoding", "chunked") => {
                Self::Chunked(head.len()).advance(bytes)
            }
            (_, Some(length)) => Self::Sized(head.len().saturating_add(length)),
            (None, None) => Self::Sized(head.len()),
            _ if header("Content-Type").is_some() && !ends_with("Connection", "keep-alive") => {
                Self::UntilClose
            }
            _ => Self::Sized(bytes.len()),
        }
    }

    /// Reads the chunks that have come since the last call.
    pub(super) fn advance(mut self, bytes: &[u8]) -> Self {
        while let Self::Chunked(at) = self
            && let Some(rest) = bytes.get(at..)
        {
            self = match chunk(rest) {
                Ok((after, 0)) => return Self::Sized(bytes.len() - after.len()),
                Ok((after, size)) => {
                    Self::Chunked((bytes.len() - after.len()).saturating_add(size))
                }
                Err(nom::Err::Incomplete(_)) if rest.len() < MAX_HEADER => break,
                Err(_) => return Self::Sized(bytes.len()),
            };
        }
        self
    }
}

/// Skips lines up to an empty one.
fn lines(input: &[u8]) -> IResult<&[u8], (), ()> {
    let mut rest = input;
    loop {
        let line;
        (rest, line) = terminated(take_until(&b"\n"[..]), char('\n')).parse(rest)?;
        if matches!(line, b"" | b"\r") {
            return Ok((rest, ()));
        }
    }
}

/// Parses the end of the previous chunk and the size of the next. After the last, it skips the trailer.
fn chunk(input: &[u8]) -> IResult<&[u8], usize, ()> {
    let (input, _) = opt(line_ending).parse(input)?;
    let (rest, line) = terminated(take_till(|byte| byte == b'\n'), char('\n')).parse(input)?;
    let mut size =
        hex_digit1.map_opt(|digits| usize::from_str_radix(str::from_utf8(digits).ok()?, 16).ok());
    match size.parse(line)?.1 {
        0 => lines(rest).map(|(rest, ())| (rest, 0)),
        size => Ok((rest, size)),
    }
}
