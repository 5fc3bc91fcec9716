use bytes::{Bytes, BytesMut};
use memchr::memchr;

use crate::transfer::types::Error;

/// Text mode: turns CRLF and CR into LF, wherever the blocks happen to be cut.
///
/// ```
/// let mut line_ends = gass_core::internal::transfer::LineEnds::default();
/// assert_eq!(line_ends.convert("one\r".into())?, "one\n");
/// assert_eq!(line_ends.convert("\ntwo\r".into())?, "two\n");
/// # Ok::<(), gass_core::transfer::Error>(())
/// ```
#[derive(Debug, Default)]
pub struct LineEnds {
    /// A CR becomes LF at once, so that no line is held back; an LF that follows is then dropped.
    after_cr: bool,
    first_bytes: Vec<u8>,
}

impl LineEnds {
    /// Converts the next block of the text, unless that starts with UTF-16's byte-order mark.
    pub fn convert(&mut self, block: Bytes) -> Result<Bytes, Error> {
        self.first_bytes.extend(block.iter().take(2 - self.first_bytes.len()));
        if let [0xff, 0xfe] | [0xfe, 0xff] = self.first_bytes[..] {
            return Err(Error::Utf16Text);
        }
        if !self.after_cr && memchr(b'\r', &block).is_none() {
            return Ok(block);
        }
        let mut converted = BytesMut::with_capacity(block.len());
        let mut rest = &block[..];
        while !rest.is_empty() {
            if std::mem::take(&mut self.after_cr) {
                rest = rest.strip_prefix(b"\n").unwrap_or(rest);
            }
            let Some(cr) = memchr(b'\r', rest) else {
                converted.extend_from_slice(rest);
                break;
            };
            converted.extend_from_slice(&rest[..cr]);
            converted.extend_from_slice(b"\n");
            rest = &rest[cr + 1..];
            self.after_cr = true;
        }
        Ok(converted.freeze())
    }
}
