//! What reassembly reads of a TCP segment.

use std::ops::Range;

const FIN: u8 = 0x01;
const SYN: u8 = 0x02;
const RST: u8 = 0x04;
const ACK: u8 = 0x10;

#[derive(Clone, Debug)]
pub(crate) struct Segment {
    pub(super) ports: [u16; 2],
    pub(super) seq: u32,
    pub(super) ack: u32,
    flags: u8,
    pub(super) window: u16,
    /// The bytes of data, with those that the capture cut off.
    pub(crate) length: u32,
    /// Where the captured data is.
    pub(crate) data: Range<usize>,
}

impl Segment {
    /// Reads the segment at `range` of `bytes`. `None` if its header is not whole.
    #[inline]
    pub(super) fn read(bytes: &[u8], range: Range<usize>, uncaptured: u32) -> Option<Self> {
        let header: &[u8; 20] = bytes[range.clone()].first_chunk()?;
        let short = |at: usize| u16::from_be_bytes([header[at], header[at + 1]]);
        let long = |at: usize| u32::from(short(at)) << 16 | u32::from(short(at + 2));
        let size = usize::from(header[12] >> 4) * 4;
        (20..=range.len()).contains(&size).then(|| Self {
            ports: [short(0), short(2)],
            seq: long(4),
            ack: long(8),
            flags: header[13],
            window: short(14),
            length: (range.len() - size) as u32 + uncaptured,
            data: range.start + size..range.end,
        })
    }

    pub(super) fn is_syn(&self) -> bool {
        self.flags & SYN != 0
    }

    pub(super) fn is_fin(&self) -> bool {
        self.flags & FIN != 0
    }

    pub(super) fn is_reset(&self) -> bool {
        self.flags & RST != 0
    }

    pub(super) fn is_ack(&self) -> bool {
        self.flags & ACK != 0
    }

    /// The sequence number of its first byte of data.
    pub(super) fn data_seq(&self) -> u32 {
        self.seq.wrapping_add(self.is_syn().into())
    }

    /// The sequence number after it.
    pub(super) fn next_seq(&self) -> u32 {
        self.seq.wrapping_add(self.length).wrapping_add((self.is_syn() || self.is_fin()).into())
    }
}

/// How far `seq` is after `from`, given that sequence numbers wrap.
pub(super) fn distance(from: u32, seq: u32) -> i64 {
    (seq.wrapping_sub(from) as i32).into()
}
