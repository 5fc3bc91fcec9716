use bytes::{Bytes, BytesMut};
use memchr::memrchr;

use super::Block;
use crate::transfer::limits::MAX_LINE;

/// Buffers the unfinished line of a live log, so that concurrent writers never interleave within a
/// line.
#[derive(Debug, Default)]
pub struct LineBuffer {
    unfinished: BytesMut,
}

impl LineBuffer {
    /// Takes the next block and returns what can be written now, in one piece. It may be empty.
    ///
    /// An unfinished line is returned only at the end of the log, or once it exceeds [`MAX_LINE`].
    pub fn push(&mut self, block: &Block) -> Bytes {
        let line_start = memrchr(b'\n', &block.data).map_or(0, |at| self.unfinished.len() + at + 1);
        self.unfinished.extend_from_slice(&block.data);
        let whole = block.last || self.unfinished.len() - line_start > MAX_LINE;
        let ready = if whole { self.unfinished.len() } else { line_start };
        self.unfinished.split_to(ready).freeze()
    }
}
