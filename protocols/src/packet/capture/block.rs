//! A block of a capture file, in its stored form.

use gass_core::packet::limits::MAX_SIZE;
use gass_core::packet::{Frame, Link};
use nom::number::Endianness;

use super::error::FormatError;

pub(super) const SECTION: u32 = 0x0a0d_0d0a;

/// The format of a capture file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// Classic pcap: one link type, and only packets.
    Pcap,
    /// pcapng: any number of interfaces, and metadata such as comments.
    Pcapng,
}

/// One record of a capture file: a header, a packet or metadata.
#[derive(Clone, Copy, Debug)]
pub struct Block<'a> {
    pub(super) bytes: &'a [u8],
    pub(super) format: Format,
    /// The link type, if this is a file header or an interface description.
    pub(super) link: Option<Link>,
    pub(super) frame: Option<(Frame<'a>, Layout)>,
}

/// Where a block stores its packet and the packet's lengths.
#[derive(Clone, Copy, Debug)]
pub(super) struct Layout {
    pub(super) order: Endianness,
    /// This and the next two are offsets in the block: of the captured length, the original length
    /// and the packet data.
    pub(super) captured: Option<usize>,
    pub(super) original: usize,
    pub(super) start: usize,
    /// The snapshot length, beyond which readers truncate a packet. Zero means no limit.
    pub(super) snap_length: u32,
}

impl<'a> Block<'a> {
    /// The raw bytes of the whole block.
    pub fn bytes(&self) -> &'a [u8] {
        self.bytes
    }

    /// The format of its file.
    pub fn format(&self) -> Format {
        self.format
    }

    /// The frame, if this is a packet block.
    pub fn frame(&self) -> Option<&Frame<'a>> {
        self.frame.as_ref().map(|(frame, _)| frame)
    }

    /// Appends the block to `file`. A section's length is set to unknown, since the copy may differ
    /// in size.
    #[inline]
    pub(super) fn encode(&self, file: &mut Vec<u8>) {
        let at = file.len();
        file.extend_from_slice(self.bytes);
        if self.format == Format::Pcapng && self.bytes.starts_with(&SECTION.to_be_bytes()) {
            file[at + 16..at + 24].fill(0xff);
        }
    }

    /// Appends the block to `file` with its packet data replaced. Only the length fields change
    /// with it.
    pub(super) fn encode_with(&self, packet: &[u8], file: &mut Vec<u8>) -> Result<(), FormatError> {
        let Some((frame, layout)) = &self.frame else {
            self.encode(file);
            return Ok(());
        };
        let (old, new, at) = (frame.bytes.len(), packet.len(), file.len());
        let refuse = |reason: String| Err(FormatError::Unwritable { number: frame.number, reason });
        if new > MAX_SIZE || new > old && (1..new).contains(&(layout.snap_length as usize)) {
            let most = layout.snap_length.min(MAX_SIZE as u32);
            return refuse(format!(
                "it would have {new} bytes, and this capture's may have {most}"
            ));
        } else if new < old && frame.length > old && layout.captured.is_none() {
            return refuse("it was cut, and its kind of block cannot say where".into());
        }
        let padded = |length: usize| match self.format {
            Format::Pcapng if new != old => length.next_multiple_of(4),
            _ => length,
        };
        file.extend(&self.bytes[..layout.start]);
        file.extend(packet);
        file.resize(at + layout.start + padded(new), 0);
        file.extend(&self.bytes[layout.start + padded(old)..]);

        let size = file.len() - at;
        let mut put = |offset: usize, number: usize| {
            let number = u32::try_from(number).unwrap_or(u32::MAX);
            let bytes = if layout.order == Endianness::Big {
                number.to_be_bytes()
            } else {
                number.to_le_bytes()
            };
            file[at + offset..][..4].copy_from_slice(&bytes);
        };
        put(layout.original, (frame.length + new).saturating_sub(old));
        layout.captured.into_iter().for_each(|offset| put(offset, new));
        if self.format == Format::Pcapng {
            [4, size - 4].into_iter().for_each(|offset| put(offset, size));
        }
        Ok(())
    }
}

/// Why a block could not be parsed.
pub(super) enum ParseError {
    Incomplete,
    Malformed(String),
}

impl From<nom::Err<()>> for ParseError {
    fn from(error: nom::Err<()>) -> Self {
        match error {
            nom::Err::Incomplete(_) => Self::Incomplete,
            _ => Self::Malformed("it is too short for what it says that it holds".into()),
        }
    }
}

pub(super) fn check_size(captured: u32) -> Result<usize, ParseError> {
    match captured as usize {
        size @ ..=MAX_SIZE => Ok(size),
        size => Err(ParseError::Malformed(format!(
            "its packet has {size} bytes, and the limit is {MAX_SIZE}"
        ))),
    }
}
