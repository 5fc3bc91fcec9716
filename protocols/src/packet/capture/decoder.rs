//! The incremental decoder for pcap and pcapng.

use super::block::{Block, ParseError, SECTION};
use super::error::FormatError;
use super::{pcap, pcapng};

/// Splits a capture into blocks. The format is detected from the first bytes.
#[derive(Debug, Default)]
pub struct Decoder {
    state: State,
    offset: u64,
    frames: u64,
    /// The last frame number assigned.
    number: u64,
}

#[derive(Debug, Default)]
enum State {
    #[default]
    Start,
    Pcap(pcap::Header),
    Pcapng(pcapng::Section),
}

impl Decoder {
    /// Creates a decoder for the start of a file.
    pub fn new() -> Self {
        Self::default()
    }

    /// Decodes the block at the start of `input`. Returns `None` if more input is needed; a block
    /// has at most [`MAX_BLOCK`](super::MAX_BLOCK) bytes. Pass the bytes after the block to the
    /// next call.
    #[inline]
    pub fn decode<'a>(&mut self, input: &'a [u8]) -> Result<Option<Block<'a>>, FormatError> {
        let parsed = match &mut self.state {
            State::Pcap(header) => header.record(input),
            State::Pcapng(section) => section.block(input),
            State::Start => self.start(input)?,
        };
        match parsed {
            Ok(mut block) => {
                if let Some((frame, _)) = &mut block.frame {
                    (self.frames, self.number) = (self.frames + 1, self.number + 1);
                    frame.number = self.number;
                } else if matches!(&self.state, State::Pcapng(section) if section.is_numbered(block.bytes))
                {
                    self.number += 1;
                }
                self.offset += block.bytes.len() as u64;
                Ok(Some(block))
            }
            Err(ParseError::Incomplete) => Ok(None),
            Err(ParseError::Malformed(reason)) => {
                Err(FormatError::Malformed { offset: self.offset, frames: self.frames, reason })
            }
        }
    }

    /// Checks that the file may end here. `rest` is the input that was not decoded.
    pub fn finish(&self, rest: &[u8]) -> Result<(), FormatError> {
        match (self.offset, rest.len()) {
            (0, 0) => Err(FormatError::Empty),
            (0, ..4) => Err(FormatError::UnknownFormat),
            (_, 0) => Ok(()),
            (offset, _) => Err(FormatError::CutShort { offset, frames: self.frames }),
        }
    }

    /// Whether [`decode`](Self::decode) would give a block or an error for `input`.
    #[inline]
    pub fn is_ready(&self, input: &[u8]) -> bool {
        let size = match &self.state {
            State::Pcap(header) => header.size(input),
            State::Pcapng(section) => section.head(input).map(|(.., size)| size),
            State::Start => return Self::new().decode(input).transpose().is_some(),
        };
        size.map_or_else(
            |error| !matches!(error, ParseError::Incomplete),
            |size| size <= input.len(),
        )
    }

    fn start<'a>(&mut self, input: &'a [u8]) -> Result<Result<Block<'a>, ParseError>, FormatError> {
        let Some(&magic) = input.first_chunk() else { return Ok(Err(ParseError::Incomplete)) };
        let started = if magic == SECTION.to_be_bytes() {
            let mut section = pcapng::Section::new();
            section.block(input).map(|block| (State::Pcapng(section), block))
        } else {
            let order = pcap::recognize(magic).ok_or(FormatError::UnknownFormat)?;
            pcap::Header::parse(input, order).map(|(header, block)| (State::Pcap(header), block))
        };
        Ok(started.map(|(state, block)| {
            self.state = state;
            block
        }))
    }
}
