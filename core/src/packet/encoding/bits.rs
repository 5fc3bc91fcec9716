//! Reads and writes integers at any bit offset. Bit 0 is the most significant bit of the first
//! byte.

use std::ops::Range;

/// A range of bits.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Span {
    pub(crate) start: u32,
    pub(crate) bits: u32,
}

impl Span {
    pub(crate) fn end(self) -> u32 {
        self.start + self.bits
    }

    /// The bytes that it touches.
    pub(crate) fn bytes(self) -> Range<usize> {
        self.start as usize / 8..(self.end() as usize).div_ceil(8)
    }

    pub(crate) fn is_whole_bytes(self) -> bool {
        (self.start | self.bits).is_multiple_of(8)
    }

    /// Reads at most 64 bits. The byte order applies only to spans of whole bytes.
    pub(crate) fn read(self, bytes: &[u8], is_little: bool) -> u64 {
        let bytes = &bytes[self.bytes()];
        if is_little && self.is_whole_bytes() {
            return bytes.iter().rfold(0, |value, &byte| value << 8 | u64::from(byte));
        }
        (join(bytes) >> self.trailing_bits() & self.mask()) as u64
    }

    /// A faster [`read`](Self::read) for at most 56 big-endian bits. Returns `None` if `bytes` is
    /// too short.
    #[inline]
    pub(crate) fn read_plain(self, bytes: &[u8]) -> Option<u64> {
        let word = match bytes.get(self.start as usize / 8..)?.first_chunk() {
            Some(word) => u64::from_be_bytes(*word),
            None => return bytes.get(self.bytes()).map(|_| self.read(bytes, false)),
        };
        Some((word << (self.start % 8)).unbounded_shr(64 - self.bits))
    }

    pub(crate) fn write(self, bytes: &mut [u8], is_little: bool, value: u64) {
        let bytes = &mut bytes[self.bytes()];
        let length = bytes.len();
        if is_little && self.is_whole_bytes() {
            return bytes.copy_from_slice(&value.to_le_bytes()[..length]);
        }
        let kept = join(bytes) & !(self.mask() << self.trailing_bits());
        let joined = kept | (u128::from(value) & self.mask()) << self.trailing_bits();
        bytes.copy_from_slice(&joined.to_be_bytes()[16 - length..]);
    }

    /// The largest value that fits in the span.
    pub(crate) fn mask(self) -> u128 {
        (1 << self.bits) - 1
    }

    /// The number of bits between the end of the span and the next byte boundary.
    fn trailing_bits(self) -> u32 {
        self.end().wrapping_neg() % 8
    }
}

fn join(bytes: &[u8]) -> u128 {
    bytes.iter().fold(0, |value, &byte| value << 8 | u128::from(byte))
}
