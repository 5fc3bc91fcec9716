//! Detects that a file was rewritten while it was sent, so that two versions are never mixed.

use std::io;
use std::ops::Range;

use bytes::Bytes;

use crate::transfer::types::{Algorithm, Checksum};

/// The least distance between samples. Reading them twice then costs about 3% of a copy.
const MIN_STRIDE: u64 = 256 * 1024;

/// Rereading a sample may cost a seek, so their number is capped and a large file spaces them out.
const MAX_SAMPLES: u64 = 512;

/// Reads a range of a file for sending, and fails before its last bytes if it was rewritten.
///
/// Length and times show a rewrite, unless the file has also grown, as a log does, or its attributes
/// have changed. Zero-copy bytes are never seen, so those cases rest on samples of the content.
#[derive(Clone, Debug)]
pub struct SourceGuard {
    opened: SourceStat,
    /// The file's first bytes when it was opened.
    start: Bytes,
    range: Range<u64>,
    /// The offset of the first byte that has not been sent.
    position: u64,
    /// How many samples of the range have been taken.
    taken: usize,
    /// Their CRC-32C.
    crc: u32,
}

/// What `stat` says of a file that is being sent. Times are in nanoseconds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SourceStat {
    pub length: u64,
    pub modified: i128,
    pub changed: i128,
    pub links: u64,
    /// Metadata whose change updates `changed` without a write, such as the mode and a hash of the
    /// path.
    pub attributes: [u64; 5],
}

/// An open file that is being sent.
pub trait ReadAt {
    /// Reads all of the range, or fails with [`Changed::Shorter`].
    fn read_at(&self, range: Range<u64>) -> io::Result<Bytes>;

    /// Its length and times now.
    fn stat(&self) -> io::Result<SourceStat>;
}

/// The cause of an `io::Error` for a file that was rewritten while it was read.
#[derive(Debug, thiserror::Error)]
pub enum Changed {
    #[error("it changed while it was sent, and became shorter")]
    Shorter,
    #[error("it changed while it was sent")]
    Rewritten,
}

impl SourceGuard {
    /// Bytes in one sample.
    pub const SAMPLE: u64 = 4096;

    /// Guards the sending of `range`. `start` is the file's first sample, read when it was opened.
    pub fn new(opened: SourceStat, start: Bytes, range: Range<u64>) -> Self {
        Self { opened, start, position: range.start, range, taken: 0, crc: 0 }
    }

    /// Guards a part of the same file, of which nothing has been sent yet.
    #[must_use]
    pub fn part(self, range: Range<u64>) -> Self {
        Self::new(self.opened, self.start, range)
    }

    /// The part of the range that has not been sent.
    pub fn unsent(&self) -> Range<u64> {
        self.position..self.range.end
    }

    /// The next offset, for a zero-copy sender. The last bytes must not be sent by zero copy.
    pub fn next_offset(&mut self, file: &impl ReadAt) -> io::Result<u64> {
        let offset = self.position;
        for sample in self.samples().skip(self.taken).take_while(|it| it.start <= offset) {
            self.crc = crc32c::crc32c_append(self.crc, &file.read_at(sample)?);
            self.taken += 1;
        }
        Ok(offset)
    }

    /// Reads up to `max` more bytes, and leaves it to the caller to [`advance`](Self::advance).
    pub fn peek(&mut self, file: &impl ReadAt, max: u64) -> io::Result<Bytes> {
        let offset = self.next_offset(file)?;
        let end = self.range.end.min(offset.saturating_add(max));
        let block = file.read_at(offset..end)?;
        if end == self.range.end {
            self.check(file)?;
        }
        Ok(block)
    }

    /// 64 hexadecimal digits, which differ for each version of each file.
    pub(crate) fn key(&self) -> String {
        let identity = format!("{:?} {:?}", self.opened, self.range);
        Checksum::of(Algorithm::Sha256, &[identity.as_bytes(), &self.start].concat()).to_hex()
    }

    /// Takes all its samples now, for a file that is then sent in parts.
    pub fn sample_all(&mut self, file: &impl ReadAt) -> io::Result<()> {
        self.position = self.range.end;
        self.next_offset(file).map(drop)
    }

    /// Fails if the file has been rewritten since its samples were taken.
    pub fn check(&self, file: &impl ReadAt) -> io::Result<()> {
        if self.is_intact(file)? { Ok(()) } else { Err(Changed::Rewritten.into()) }
    }

    /// Counts bytes as sent.
    pub fn advance(&mut self, length: u64) {
        self.position += length;
    }

    /// Whether the file is unchanged, apart from appended bytes.
    fn is_intact(&self, file: &impl ReadAt) -> io::Result<bool> {
        let now = file.stat()?;
        let then = &self.opened;
        // `cp -p` restores the mtime, but nothing can restore the ctime. A hard-linked file, as in
        // a cache, often gets a new ctime from links that are added and removed.
        let is_explained = now.attributes != then.attributes || now.links != 1 || then.links != 1;
        let is_unwritten = now.length == then.length
            && now.modified == then.modified
            && (now.changed == then.changed || is_explained);
        if !is_unwritten && now.length <= then.length {
            return Ok(false);
        }
        // Compare content anyway: timestamps are coarse, and a write through `mmap` need not update
        // them.
        let mut crc = 0;
        for sample in self.samples().take(self.taken) {
            crc = crc32c::crc32c_append(crc, &file.read_at(sample)?);
        }
        Ok(crc == self.crc && file.read_at(0..self.start.len() as u64)? == self.start)
    }

    fn samples(&self) -> impl Iterator<Item = Range<u64>> + use<> {
        let Range { start, end } = self.range;
        let stride = (end - start).div_ceil(MAX_SAMPLES).max(MIN_STRIDE);
        let offsets = (0..(end - start).div_ceil(stride)).map(move |index| start + index * stride);
        offsets.map(move |offset| offset..end.min(offset.saturating_add(Self::SAMPLE)))
    }
}

impl Changed {
    pub fn is_cause_of(error: &io::Error) -> bool {
        error.get_ref().is_some_and(|cause| cause.is::<Self>())
    }
}

impl From<Changed> for io::Error {
    fn from(changed: Changed) -> Self {
        match changed {
            Changed::Shorter => Self::new(io::ErrorKind::UnexpectedEof, changed),
            Changed::Rewritten => Self::other(changed),
        }
    }
}
