use gass_core::packet::limits::MAX_SIZE;
use gass_core::packet::{Frame, Link};

use super::block::{Block, Format, SECTION};
use super::error::FormatError;
use super::{pcap, pcapng};

/// The most that tcpdump and Wireshark take of a packet, on most links.
const USUAL_SNAP_LENGTH: usize = 262_144;

/// Makes a capture, of frames or of the blocks of another. What it lays out itself is little-endian,
/// with times in nanoseconds.
#[derive(Debug)]
pub struct Encoder {
    format: Format,
    /// In pcapng, each has an interface.
    links: Vec<Link>,
    /// Whether the file has the headers of another, which are then the only ones.
    is_copy: bool,
    /// For the header, if no frame comes.
    last_described: Link,
}

impl Encoder {
    /// At the start of a file.
    pub fn new(format: Format) -> Self {
        Self { format, links: Vec::new(), is_copy: false, last_described: Link::ETHERNET }
    }

    /// Adds a frame to `file`, after any headers that it needs. Without a time it gets that of 1970.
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

    /// Adds a block of another capture, perhaps with other bytes for its `packet`. Leave out packets at
    /// will, but give it all the other blocks.
    ///
    /// In the same format, every byte is kept but the lengths. In the other, only the frames are.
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

    /// Adds the headers for frames of `link`, unless they are there.
    pub fn declare(&mut self, link: Link, file: &mut Vec<u8>) -> Result<(), FormatError> {
        if self.is_copy { Ok(()) } else { self.interface(link, 0, file).map(drop) }
    }

    /// Adds a header if there is none yet, so that a file without frames is still a capture.
    pub fn finish(mut self, file: &mut Vec<u8>) {
        if self.links.is_empty() {
            // Only a second link type can be refused.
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
                    // Version 1.0, and a length that is not known.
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
