//! Reading pcapng: draft-ietf-opsawg-pcapng.

use std::time::Duration;

use gass_core::packet::{Frame, Link};
use nom::bytes::complete::take;
use nom::number::complete::{i64, u16, u32};
use nom::number::{Endianness, streaming};
use nom::{IResult, Parser};

use super::block::{Block, Format, Layout, ParseError, SECTION, check_size};
use super::{MAX_BLOCK, MAX_INTERFACES};

pub(super) const INTERFACE: u32 = 1;
const OBSOLETE_PACKET: u32 = 2;
const SIMPLE_PACKET: u32 = 3;
pub(super) const ENHANCED_PACKET: u32 = 6;
const JOURNAL_AND_CUSTOM: [u32; 3] = [9, 0xbad, 0x4000_0bad];
pub(super) const BYTE_ORDER: u32 = 0x1a2b_3c4d;
pub(super) const TIME_RESOLUTION: u16 = 9;
const TIME_OFFSET: u16 = 14;

#[derive(Debug)]
pub(super) struct Section {
    order: Endianness,
    interfaces: Vec<Interface>,
}

#[derive(Clone, Copy, Debug)]
struct Interface {
    link: Link,
    snap_length: u32,
    ticks_per_second: u64,
    seconds_offset: i64,
}

impl Section {
    pub(super) fn new() -> Self {
        Self { order: Endianness::Little, interfaces: Vec::new() }
    }

    /// The kind, the byte order and the size of the block that `input` starts with.
    pub(super) fn head(&self, input: &[u8]) -> Result<(u32, Endianness, usize), ParseError> {
        let number = streaming::u32::<_, ()>;
        let (_, (kind, _, mark)) =
            (number(self.order), number(self.order), number(Endianness::Big)).parse(input)?;
        let order = match kind {
            SECTION if mark == BYTE_ORDER => Endianness::Big,
            SECTION if mark.swap_bytes() == BYTE_ORDER => Endianness::Little,
            SECTION => return Err(malformed("it starts a section without a byte order")),
            _ => self.order,
        };
        let size = number(order)(&input[4..])?.1 as usize;
        if !(12..=MAX_BLOCK).contains(&size) || !size.is_multiple_of(4) {
            return Err(malformed(format!(
                "its size is {size}, not a multiple of 4 from 12 to {MAX_BLOCK}"
            )));
        }
        Ok((kind, order, size))
    }

    pub(super) fn block<'a>(&mut self, input: &'a [u8]) -> Result<Block<'a>, ParseError> {
        let (kind, order, size) = self.head(input)?;
        let bytes = input.get(..size).ok_or(ParseError::Incomplete)?;
        if bytes[4..8] != bytes[size - 4..] {
            return Err(malformed("its two sizes differ"));
        }
        let (body, mut frame) = (&bytes[8..size - 4], None);
        match kind {
            SECTION => match (u32::<_, ()>(order), u16(order), take(10_usize)).parse(body)?.1 {
                (_, 1, _) => *self = Self { order, interfaces: Vec::new() },
                (_, version, _) => {
                    return Err(malformed(format!("it is of version {version}, not 1")));
                }
            },
            INTERFACE if self.interfaces.len() == MAX_INTERFACES => {
                return Err(malformed(format!("a section may have {MAX_INTERFACES} interfaces")));
            }
            INTERFACE => self.interfaces.push(Interface::parse(body, order)?),
            ENHANCED_PACKET | OBSOLETE_PACKET => frame = Some(self.packet(kind, body)?),
            SIMPLE_PACKET => frame = Some(self.simple_packet(body)?),
            _ => {}
        }
        let link = self.interfaces.last().filter(|_| kind == INTERFACE).map(|it| it.link);
        Ok(Block { bytes, format: Format::Pcapng, link, frame })
    }

    /// Whether Wireshark gives this block a frame number, although it is not a packet.
    pub(super) fn is_numbered(&self, block: &[u8]) -> bool {
        self.head(block).is_ok_and(|(kind, ..)| JOURNAL_AND_CUSTOM.contains(&kind))
    }

    fn packet<'a>(&self, kind: u32, body: &'a [u8]) -> Result<(Frame<'a>, Layout), ParseError> {
        let number = || u32::<_, ()>(self.order);
        let (rest, (id, high, low, captured, original)) =
            (number(), number(), number(), number(), number()).parse(body)?;
        let id =
            if kind == OBSOLETE_PACKET { u16::<_, ()>(self.order)(body)?.1.into() } else { id };
        let interface = self.interface(id)?;
        let mut frame =
            Frame::new(interface.link, take::<_, _, ()>(check_size(captured)?)(rest)?.1);
        frame.time = Some(interface.time(u64::from(high) << 32 | u64::from(low)));
        frame.length = original as usize;
        Ok((frame, self.layout(interface, Some(20), 24)))
    }

    fn simple_packet<'a>(&self, body: &'a [u8]) -> Result<(Frame<'a>, Layout), ParseError> {
        let ((rest, original), interface) = (u32::<_, ()>(self.order)(body)?, self.interface(0)?);
        let captured =
            if interface.snap_length == 0 { original } else { original.min(interface.snap_length) };
        let mut frame =
            Frame::new(interface.link, take::<_, _, ()>(check_size(captured)?)(rest)?.1);
        frame.length = original as usize;
        Ok((frame, self.layout(interface, None, 8)))
    }

    fn layout(&self, interface: &Interface, captured: Option<usize>, original: usize) -> Layout {
        let (order, snap_length) = (self.order, interface.snap_length);
        Layout { order, captured, original, start: original + 4, snap_length }
    }

    fn interface(&self, id: u32) -> Result<&Interface, ParseError> {
        let unknown = || malformed(format!("its interface, {id}, has not been described"));
        self.interfaces.get(id as usize).ok_or_else(unknown)
    }
}

impl Interface {
    fn parse(body: &[u8], order: Endianness) -> Result<Self, ParseError> {
        let (mut options, (link, _, snap_length)) =
            (u16::<_, ()>(order), u16(order), u32(order)).parse(body)?;
        let mut interface =
            Self { link: Link(link), snap_length, ticks_per_second: 1_000_000, seconds_offset: 0 };
        while !options.is_empty() {
            let found;
            (options, found) = option(options, order)?;
            match found {
                (0, _) => break,
                (TIME_RESOLUTION, &[byte]) => {
                    let base: u64 = if byte < 0x80 { 10 } else { 2 };
                    let ticks = base.checked_pow((byte & 0x7f).into());
                    interface.ticks_per_second = ticks
                        .ok_or_else(|| malformed("its clock is finer than 64 bits can count"))?;
                }
                (TIME_OFFSET, value) => interface.seconds_offset = i64::<_, ()>(order)(value)?.1,
                _ => {}
            }
        }
        Ok(interface)
    }

    fn time(&self, ticks: u64) -> Duration {
        let (seconds, rest) = (ticks / self.ticks_per_second, ticks % self.ticks_per_second);
        let nanoseconds = u128::from(rest) * 1_000_000_000 / u128::from(self.ticks_per_second);
        Duration::new(seconds.saturating_add_signed(self.seconds_offset), nanoseconds as u32)
    }
}

fn option(input: &[u8], order: Endianness) -> IResult<&[u8], (u16, &[u8]), ()> {
    let (input, (code, length)) = (u16(order), u16(order)).parse(input)?;
    let (input, value) = take(usize::from(length).next_multiple_of(4))(input)?;
    Ok((input, (code, &value[..length.into()])))
}

fn malformed(reason: impl Into<String>) -> ParseError {
    ParseError::Malformed(reason.into())
}
