//! Finding the ends of lines and heads in input that is still arriving.

use bytes::BytesMut;
use gass_core::transfer::Violation;
use gass_core::transfer::limits::MAX_URL;
use memchr::memchr;

use super::{MAX_FIELDS, MAX_HEAD, malformed};

/// A URL of the greatest length, with a method, the append prefix and a version around it.
const MAX_START_LINE: usize = MAX_URL + 64;

/// Finds line ends, and keeps its position so that no byte is scanned twice.
#[derive(Debug, Default)]
pub(super) struct LineScanner {
    line_start: usize,
    scanned: usize,
}

/// Waits for lines up to an empty one: a head, or the trailers of a chunked body.
#[derive(Debug, Default)]
pub(super) struct SectionScanner {
    lines: LineScanner,
    awaits_start_line: bool,
    fields: usize,
}

impl LineScanner {
    /// Splits the first line off `input`, with its CRLF, if it ends within `limit` bytes.
    pub(super) fn take(
        &mut self,
        input: &mut BytesMut,
        limit: usize,
        too_long: impl FnOnce() -> Violation,
    ) -> Result<Option<BytesMut>, Violation> {
        Ok(self.next(input, limit, too_long)?.map(|_| self.split(input)))
    }

    /// The length without CRLF of the next line, which has to end within `limit` bytes of `input`.
    fn next(
        &mut self,
        input: &[u8],
        limit: usize,
        too_long: impl FnOnce() -> Violation,
    ) -> Result<Option<usize>, Violation> {
        let window = &input[..input.len().min(limit)];
        let Some(offset) = memchr(b'\n', &window[self.scanned..]) else {
            self.scanned = window.len();
            return if window.len() == limit { Err(too_long()) } else { Ok(None) };
        };
        self.scanned += offset + 1;
        let line = &window[std::mem::replace(&mut self.line_start, self.scanned)..self.scanned];
        match line.strip_suffix(b"\r\n") {
            Some(content) => Ok(Some(content.len())),
            // Reject a bare LF: parsers that disagree about it allow request smuggling.
            None => Err(malformed("A line ends in LF, not CRLF")),
        }
    }

    fn split(&mut self, input: &mut BytesMut) -> BytesMut {
        input.split_to(std::mem::take(self).scanned)
    }
}

impl SectionScanner {
    pub(super) fn head() -> Self {
        Self { awaits_start_line: true, ..Self::default() }
    }

    pub(super) fn trailers() -> Self {
        Self::default()
    }

    /// Splits the section off `input` once it is whole. The scanner is then spent.
    pub(super) fn take(&mut self, input: &mut BytesMut) -> Result<Option<BytesMut>, Violation> {
        let what = if input.starts_with(b"HTTP/") { "status line" } else { "URL" };
        let too_long = || Violation::new(414, format!("The {what} is longer than {MAX_URL} bytes"));
        let too_large =
            || Violation::new(431, format!("The headers are larger than {MAX_HEAD} bytes"));
        while self.awaits_start_line {
            let Some(length) = self.lines.next(input, MAX_START_LINE, too_long)? else {
                return Ok(None);
            };
            // RFC 9112, 2.2: empty lines before a message are ignored.
            self.awaits_start_line = length == 0;
        }
        while let Some(length) = self.lines.next(input, MAX_HEAD, too_large)? {
            if length == 0 {
                return Ok(Some(self.lines.split(input)));
            }
            self.fields += 1;
            if self.fields > MAX_FIELDS {
                return Err(Violation::new(
                    431,
                    format!("There are more than {MAX_FIELDS} headers"),
                ));
            }
        }
        Ok(None)
    }
}
