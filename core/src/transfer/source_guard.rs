//! Noticing that a file was rewritten while it was sent, so that two versions are never joined.

use std::io;
use std::ops::Range;

use bytes::Bytes;

/// The least distance between samples. Reading them twice then costs about 3% of a copy.
const MIN_STRIDE: u64 = 256 * 1024;

/// Each may cost a seek when it is read again, so a large file has them further apart.
const MAX_SAMPLES: u64 = 512;

/// Decides whether what a sender has read of a file is all of one version.
///
/// Length and times show a rewrite, unless the file has also grown, as a log does, or its attributes
/// have changed. Zero-copy bytes are never seen, so those cases rest on samples of the content.
#[derive(Clone, Debug)]
#[doc(hidden)]
pub struct SourceGuard {
    opened: SourceStat,
    /// The file's first bytes when it was opened.
    start: Bytes,
    range: Range<u64>,
    /// How many samples of the range have been taken.
    taken: usize,
    /// Their CRC-32C.
    crc: u32,
}

/// What `stat` says of a file that is being sent. Times are in nanoseconds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[doc(hidden)]
pub struct SourceStat {
    pub length: u64,
    pub modified: i128,
    pub changed: i128,
    /// What moves `changed` without a write, such as the number of links and the mode.
    pub attributes: [u64; 5],
}

impl SourceGuard {
    /// Bytes in one sample.
    pub const SAMPLE: u64 = 4096;

    /// Guards the sending of `range`. `start` is the file's first sample, read when it was opened.
    pub fn new(opened: SourceStat, start: Bytes, range: Range<u64>) -> Self {
        Self { opened, start, range, taken: 0, crc: 0 }
    }

    /// Guards a part of the same file, of which nothing has been sent yet.
    #[must_use]
    pub fn part(self, range: Range<u64>) -> Self {
        Self::new(self.opened, self.start, range)
    }

    /// Takes the samples that are due before the byte at `offset` is sent.
    pub fn sample(
        &mut self,
        offset: u64,
        read: impl Fn(Range<u64>) -> io::Result<Bytes>,
    ) -> io::Result<()> {
        for sample in self.samples().skip(self.taken).take_while(|it| it.start <= offset) {
            self.crc = crc32c::crc32c_append(self.crc, &read(sample)?);
            self.taken += 1;
        }
        Ok(())
    }

    /// Whether the file has at most grown. Ask when every byte has been read, and before the last
    /// is sent.
    pub fn is_intact(
        &self,
        now: &SourceStat,
        read: impl Fn(Range<u64>) -> io::Result<Bytes>,
    ) -> io::Result<bool> {
        let then = &self.opened;
        // `cp -p` puts the modification time back, but nothing can put the change time back.
        let is_unwritten = now.length == then.length
            && now.modified == then.modified
            && (now.changed == then.changed || now.attributes != then.attributes);
        if !is_unwritten && now.length <= then.length {
            return Ok(false);
        }
        // Even then: times are coarse, and a write through a mapping need not move them.
        let mut crc = 0;
        for sample in self.samples().take(self.taken) {
            crc = crc32c::crc32c_append(crc, &read(sample)?);
        }
        Ok(crc == self.crc && read(0..self.start.len() as u64)? == self.start)
    }

    fn samples(&self) -> impl Iterator<Item = Range<u64>> + use<> {
        let Range { start, end } = self.range;
        let stride = (end - start).div_ceil(MAX_SAMPLES).max(MIN_STRIDE);
        let offsets = (0..(end - start).div_ceil(stride)).map(move |index| start + index * stride);
        offsets.map(move |offset| offset..end.min(offset.saturating_add(Self::SAMPLE)))
    }
}
