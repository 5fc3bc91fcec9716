//! Reading pcap: draft-ietf-opsawg-pcap.

use std::time::Duration;

use gass_core::packet::{Frame, Link};
use nom::Parser;
use nom::bytes::streaming::take;
use nom::number::Endianness;
use nom::number::streaming::u32;

use super::block::{Block, Format, Layout, ParseError, check_size};

pub(super) const MICROSECONDS: u32 = 0xa1b2_c3d4;
pub(super) const NANOSECONDS: u32 = 0xa1b2_3c4d;
/// The magic number of old Red Hat systems, whose record headers have 8 extra bytes.
const MODIFIED: u32 = 0xa1b2_cd34;
const HEADER: usize = 24;

#[derive(Clone, Copy, Debug)]
pub(super) struct Header {
    link: Link,
    nanoseconds_per_tick: u64,
    layout: Layout,
}

/// Returns the file's byte order, if `magic` is one of pcap's magic numbers.
pub(super) fn recognize(magic: [u8; 4]) -> Option<Endianness> {
    let is_magic = |number| [MICROSECONDS, NANOSECONDS, MODIFIED].contains(&number);
    let big = is_magic(u32::from_be_bytes(magic)).then_some(Endianness::Big);
    big.or(is_magic(u32::from_le_bytes(magic)).then_some(Endianness::Little))
}

impl Header {
    pub(super) fn parse(input: &[u8], order: Endianness) -> Result<(Self, Block<'_>), ParseError> {
        let (_, (magic, _, snap_length, link)) =
            (u32::<_, ()>(order), take(12_usize), u32(order), u32(order)).parse(input)?;
        let start = if magic == MODIFIED { 24 } else { 16 };
        let header = Self {
            // The upper 16 bits describe the frame check sequence.
            link: Link(link as u16),
            nanoseconds_per_tick: if magic == NANOSECONDS { 1 } else { 1000 },
            layout: Layout { order, captured: Some(8), original: 12, start, snap_length },
        };
        Ok((
            header,
            Block {
                bytes: &input[..HEADER],
                format: Format::Pcap,
                link: Some(header.link),
                frame: None,
            },
        ))
    }

    /// The size of the record at the start of `input`, even if the record is incomplete.
    #[inline]
    pub(super) fn size(&self, input: &[u8]) -> Result<usize, ParseError> {
        let captured = u32::<_, ()>(self.layout.order)(input.get(8..).unwrap_or_default())?.1;
        Ok(self.layout.start + check_size(captured)?)
    }

    #[inline]
    pub(super) fn record<'a>(&self, input: &'a [u8]) -> Result<Block<'a>, ParseError> {
        let bytes = input.get(..self.size(input)?).ok_or(ParseError::Incomplete)?;
        let number = || u32::<_, ()>(self.layout.order);
        let (_, (seconds, ticks, _, original)) =
            (number(), number(), number(), number()).parse(bytes)?;
        let mut frame = Frame::new(self.link, &bytes[self.layout.start..]);
        let fraction = Duration::from_nanos(u64::from(ticks) * self.nanoseconds_per_tick);
        (frame.time, frame.length) =
            (Some(Duration::from_secs(seconds.into()) + fraction), original as usize);
        Ok(Block { bytes, format: Format::Pcap, link: None, frame: Some((frame, self.layout)) })
    }
}
