//! How much of a live log its server has, after a request that failed.
//!
//! At the start of each request, gass's server tells the file's length. After a failure it also tells
//! a checksum of what the file has gained. Bytes are skipped only if that is all of this log's making.

use bytes::Bytes;

use crate::transfer::types::{Hasher, LogQuestion, LogTail};

#[derive(Debug)]
pub(super) struct LogPosition {
    /// Where in the file the bytes start that only this log has added, once a server has told.
    start: Option<u64>,
    /// Those of them that have been acknowledged, and their checksum.
    acknowledged: (u64, Hasher),
    /// Bytes after those that have been sent, and so may be stored.
    in_doubt: u64,
    /// Whether the file has changed by other means. Another writer's lines may equal this one's.
    is_shared: bool,
}

/// Where a request takes up the bytes that have not been acknowledged.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum Resumption {
    /// After so many, which the server has.
    Exact(u64),
    /// From their start, though the server may have some.
    MayRepeat,
}

impl LogPosition {
    pub(super) fn new() -> Self {
        let acknowledged = (0, Hasher::new(LogTail::ALGORITHM));
        Self { start: None, acknowledged, in_doubt: 0, is_shared: false }
    }

    /// Whether the server is one that tells what it has.
    pub(super) fn is_known(&self) -> bool {
        self.start.is_some()
    }

    pub(super) fn question(&self) -> LogQuestion {
        LogQuestion { from: self.start.filter(|_| self.in_doubt > 0 && !self.is_shared) }
    }

    pub(super) fn handle_tail<'a>(
        &mut self,
        tail: Option<LogTail>,
        unacknowledged: impl Iterator<Item = &'a Bytes>,
    ) -> Resumption {
        if let Some(tail) = tail {
            if let Some(stored) = self.stored(&tail, unacknowledged) {
                return Resumption::Exact(stored);
            }
            self.is_shared = self.start.replace(tail.length).is_some();
            self.acknowledged = Self::new().acknowledged;
        }
        match std::mem::take(&mut self.in_doubt) {
            0 => Resumption::Exact(0),
            _ => Resumption::MayRepeat,
        }
    }

    /// The present request has reached this offset in the unacknowledged bytes.
    pub(super) fn handle_sent(&mut self, offset: u64) {
        self.in_doubt = self.in_doubt.max(offset);
    }

    pub(super) fn handle_acknowledgement<'a>(&mut self, blocks: impl Iterator<Item = &'a Bytes>) {
        for block in blocks {
            self.acknowledged.0 += block.len() as u64;
            self.acknowledged.1.update(block);
        }
        self.in_doubt = 0;
    }

    /// `None` unless the file has gained nothing but a start of the bytes in doubt.
    fn stored<'a>(&self, tail: &LogTail, blocks: impl Iterator<Item = &'a Bytes>) -> Option<u64> {
        let stored = tail.length.checked_sub(self.start?)?.checked_sub(self.acknowledged.0)?;
        if stored == 0 {
            return Some(0);
        }
        let (mut hasher, mut left) = (self.acknowledged.1.clone(), stored);
        for block in blocks {
            let length = left.min(block.len() as u64);
            hasher.update(&block[..length as usize]);
            left -= length;
        }
        let is_own = stored <= self.in_doubt && tail.checksum == Some(hasher.finish());
        (is_own && !self.is_shared).then_some(stored)
    }
}
