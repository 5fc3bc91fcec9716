//! Bytes that arrive in any order.

use std::collections::BTreeMap;

/// What a piece is taken to cost beyond its bytes, so that many small ones count.
const OVERHEAD: usize = 96;

/// Where pieces overlap, the bytes that arrived first stay.
#[derive(Debug, Default)]
pub(super) struct Buffer {
    /// The offset of `ready`. What came before was taken.
    start: u64,
    ready: Vec<u8>,
    /// The pieces after a gap, by offset. They do not overlap.
    ahead: BTreeMap<u64, Vec<u8>>,
    ahead_cost: usize,
}

impl Buffer {
    pub(super) fn insert(&mut self, offset: u64, bytes: &[u8]) {
        let (mut at, end) = (offset.max(self.end()), offset + bytes.len() as u64);
        if let Some((start, piece)) = self.ahead.range(..=at).next_back() {
            at = at.max(start + piece.len() as u64);
        }
        while at < end {
            let next = self.ahead.range(at..end).next().map(|(&start, piece)| (start, piece.len()));
            let (gap_end, skipped) = next.unwrap_or((end, 0));
            let new = &bytes[(at - offset) as usize..(gap_end - offset) as usize];
            if at == self.end() {
                self.ready.extend_from_slice(new);
            } else if !new.is_empty() {
                self.ahead_cost += new.len() + OVERHEAD;
                self.ahead.insert(at, new.into());
            }
            self.join();
            at = self.end().max(gap_end + skipped as u64);
        }
    }

    /// The bytes up to the first gap.
    pub(super) fn ready(&self) -> &[u8] {
        &self.ready
    }

    /// The offset of the first gap.
    pub(super) fn end(&self) -> u64 {
        self.start + self.ready.len() as u64
    }

    /// The offset of the first byte after the gap, if there is any.
    pub(super) fn resumes_at(&self) -> Option<u64> {
        self.ahead.keys().next().copied()
    }

    pub(super) fn take_ready(&mut self) -> Vec<u8> {
        self.start = self.end();
        std::mem::take(&mut self.ready)
    }

    /// Gives up on the gap before `offset`. The ready bytes must have been taken.
    pub(super) fn skip_to(&mut self, offset: u64) {
        self.start = offset;
        self.join();
    }

    /// The memory that it takes, roughly.
    pub(super) fn cost(&self) -> usize {
        OVERHEAD + self.ready.len() + self.ahead_cost
    }

    fn join(&mut self) {
        while let Some(piece) = self.ahead.remove(&self.end()) {
            self.ahead_cost -= piece.len() + OVERHEAD;
            self.ready.extend(piece);
        }
    }
}
