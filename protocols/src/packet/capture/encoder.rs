//! The encoder for pcap and pcapng.

use gass_core::packet::limits::MAX_SIZE;
use gass_core::packet::{Frame, Link};

use super::block::{Block, Format, SECTION};
use super::error::FormatError;
use super::{pcap, pcapng};

/// The default snapshot length of tcpdump and Wireshark, and their limit on most link types.
const USUAL_SNAP_LENGTH: usize = 262_144;

/// Encodes a capture from frames, or from the blocks of another capture. The headers that it
/// generates are little-endian, with nanosecond timestamps.
#[derive(Debug)]
pub struct Encoder {
    format: Format,
    /// The link types declared so far. In pcapng, each has an interface.
    links: Vec<Link>,
    /// Whether the headers are copied from another capture. The encoder then generates none.
    is_copy: bool,
    /// The link type for the header if the capture ends up with no frames.
    last_described: Link,
}

impl Encoder {
    /// Creates an encoder for the start of a file.
    pub fn new(format: Format) -> Self {
        Self { format, links: Vec::new(), is_copy: false, last_described: Link::ETHERNET }
    }

    /// Appends a frame to `file`, after any headers that it needs. A frame with no time gets the
    /// Unix epoch.
    pub fn encode(&mut self, frame: &Frame<'_>, file: &mut Vec<u8>) -> Result<(), FormatError> {
        let refuse =
            |reason: &str| FormatError::Unwritable { number: frame.number, reason: reason.into() };
        let (time, captured) = (frame.time.unwrap_or_default(), frame.bytes.len());
        let stamp = match self.format {
            Format::Pcap => {
                u32::try_from(time.as_secs()).map(|seconds| [seconds, time.subsec_nanos()])
            }
            Format::Pcapng => {
                u64::try_from(time.as_nanos()).map(|it| [(it >> 32) as u32, it as u32])
            }
        };
        let stamp = stamp.map_err(|_| refuse("its time is too far in the future"))?;
        if self.is_copy {
            return Err(refuse("this file is a copy of another's blocks"));
        } else if captured > MAX_SIZE {
            return Err(refuse("it is larger than any packet may be"));
        }
        let lengths = [captured as u32, frame.length.try_into().unwrap_or(u32::MAX)];
        let interface = self.interface(frame.link, captured, file)?;
        match self.format {
            Format::Pcap => {
                put(stamp.iter().chain(&lengths), file);
                file.extend(frame.bytes);
            }
            Format::Pcapng => {
                let head = [interface as u32, stamp[0], stamp[1], lengths[0], lengths[1]];
                block(pcapng::ENHANCED_PACKET, &head, frame.bytes, file);
            }
        }
        Ok(())
    }

    /// Appends a block of another capture. `packet`, if given, replaces its packet data. Packet
    /// blocks may be omitted, but every other block must be passed.
    ///
    /// If the formats are the same, every byte is preserved except the lengths. Otherwise only the
    /// frames are kept.
    #[inline]
    pub fn copy(
        &mut self,
        block: &Block<'_>,
        packet: Option<&[u8]>,
        file: &mut Vec<u8>,
    ) -> Result<(), FormatError> {
        self.is_copy = block.format == self.format && self.links.is_empty();
        match (block.frame(), packet) {
            (_, None) if self.is_copy => block.encode(file),
            (_, Some(packet)) if self.is_copy => block.encode_with(packet, file)?,
            (Some(&(mut frame)), packet) => {
                let packet = packet.unwrap_or(frame.bytes);
                frame.length = (frame.length + packet.len()).saturating_sub(frame.bytes.len());
                frame.bytes = packet;
                self.encode(&frame, file)?;
            }
            (None, _) => self.last_described = block.link.unwrap_or(self.last_described),
        }
        Ok(())
    }

    /// Appends the headers for frames of `link`, unless they are already written.
    pub fn declare(&mut self, link: Link, file: &mut Vec<u8>) -> Result<(), FormatError> {
        if self.is_copy { Ok(()) } else { self.interface(link, 0, file).map(drop) }
    }

    /// Appends a header if none was written, so that a file with no frames is still valid.
    pub fn finish(mut self, file: &mut Vec<u8>) {
        if self.links.is_empty() {
            // This cannot fail: only a second link type is refused.
            self.declare(self.last_described, file).ok();
        }
    }

    fn interface(
        &mut self,
        link: Link,
        captured: usize,
        file: &mut Vec<u8>,
    ) -> Result<usize, FormatError> {
        if let Some(known) = self.links.iter().position(|&known| known == link) {
            return Ok(known);
        }
        match (self.format, self.links.first()) {
            (Format::Pcap, Some(&first)) => return Err(FormatError::MixedLinks(first, link)),
            (Format::Pcap, None) => {
                const VERSION: u32 = 2 | 4 << 16;
                let snap_length = captured.max(USUAL_SNAP_LENGTH) as u32;
                put(&[pcap::NANOSECONDS, VERSION, 0, 0, snap_length, link.0.into()], file);
            }
            (Format::Pcapng, first) => {
                if first.is_none() {
                    // Version 1.0, and an unknown section length.
                    block(SECTION, &[pcapng::BYTE_ORDER, 1, u32::MAX, u32::MAX], &[], file);
                }
                let nanoseconds = [u32::from(pcapng::TIME_RESOLUTION) | 1 << 16, 9];
                block(
                    pcapng::INTERFACE,
                    &[link.0.into(), 0, nanoseconds[0], nanoseconds[1], 0],
                    &[],
                    file,
                );
            }
        }
        self.links.push(link);
        Ok(self.links.len() - 1)
    }
}

fn block(kind: u32, head: &[u32], bytes: &[u8], file: &mut Vec<u8>) {
    let padded = bytes.len().next_multiple_of(4);
    let size = (12 + 4 * head.len() + padded) as u32;
    put([kind, size].iter().chain(head), file);
    file.extend(bytes);
    file.extend(&[0; 3][..padded - bytes.len()]);
    put(&[size], file);
}

fn put<'a>(numbers: impl IntoIterator<Item = &'a u32>, file: &mut Vec<u8>) {
    file.extend(numbers.into_iter().flat_map(|number| number.to_le_bytes()));
}
