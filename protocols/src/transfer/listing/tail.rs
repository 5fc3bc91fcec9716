//! Holds the part of a document that has arrived but is not yet a whole token.

use gass_core::transfer::Error;

/// Bytes in one tag, comment or run of text of a listing.
pub const MAX_TOKEN: usize = 1024 * 1024;

/// A format that is read a token at a time.
pub(super) trait Tokens {
    /// Reads the first token and returns its length, unless its end is yet to come.
    fn read(&mut self, input: &[u8]) -> Result<Option<usize>, Error>;
}

#[derive(Debug, Default)]
pub(super) struct Tail {
    bytes: Vec<u8>,
    /// The length at which to try again. Doubling it keeps the time linear, however small the
    /// pieces are.
    wanted: usize,
}

impl Tail {
    pub(super) fn push(&mut self, bytes: &[u8], tokens: &mut impl Tokens) -> Result<(), Error> {
        for piece in bytes.chunks(MAX_TOKEN) {
            self.bytes.extend_from_slice(piece);
            if self.bytes.len() >= self.wanted {
                self.flush(tokens)?;
            }
        }
        Ok(())
    }

    /// Reads every whole token, and returns what is left.
    pub(super) fn flush(&mut self, tokens: &mut impl Tokens) -> Result<&[u8], Error> {
        let mut rest = &self.bytes[..];
        while let Some(length) = tokens.read(&rest[..rest.len().min(MAX_TOKEN)])? {
            rest = &rest[length..];
        }
        if rest.len() >= MAX_TOKEN {
            let cause = format!("the listing has a tag or text of {MAX_TOKEN} bytes or more");
            return Err(Error::Listing(cause));
        }
        self.wanted = MAX_TOKEN.min(2 * rest.len());
        self.bytes.drain(..self.bytes.len() - rest.len());
        Ok(&self.bytes)
    }
}
