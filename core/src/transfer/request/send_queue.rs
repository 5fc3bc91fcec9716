//! The send queue: the application's blocks, framed and waiting to be written.

use std::collections::VecDeque;

use bytes::{Buf, Bytes, BytesMut};

use super::{Codec, Frame};
use crate::transfer::limits::MAX_QUEUED_BLOCKS;
use crate::transfer::payload::LineEnds;
use crate::transfer::types::{Attributes, Checksum, Error, Misuse, Mode};

/// Blocks are framed only this many pieces ahead of the wire, which is enough to fill one vectored
/// write. A small block size could otherwise turn one large block into millions of pieces.
const PIECES_AHEAD: usize = 32;

#[derive(Debug)]
pub(super) struct SendQueue {
    block_size: usize,
    line_ends: Option<LineEnds>,
    declared: Option<u64>,
    offered: u64,
    /// The final byte of a declared length is held until the last block. Otherwise the peer would
    /// consider the file complete while the sender can still overrun the length, or fail.
    final_byte: Bytes,
    sealed: bool,
    trailer: Option<Checksum>,
    unframed: VecDeque<Piece>,
    framed: VecDeque<Piece>,
    sends: usize,
    written: u64,
}

#[derive(Debug)]
enum Piece {
    Framing(Bytes),
    Payload(Bytes),
    /// Payload that the driver writes by itself.
    Direct(u64),
    Mark(Mark),
}

/// A position in the output at which the machine is notified.
#[derive(Clone, Copy, Debug)]
pub(super) enum Mark {
    Block,
    LastBlock,
}

impl SendQueue {
    pub(super) fn new(attributes: &Attributes) -> Self {
        Self {
            block_size: attributes.block_size(),
            line_ends: (attributes.mode() == Mode::Text).then(LineEnds::default),
            declared: None,
            offered: 0,
            final_byte: Bytes::new(),
            sealed: false,
            trailer: None,
            unframed: VecDeque::new(),
            framed: VecDeque::new(),
            sends: 0,
            written: 0,
        }
    }

    /// Enforces `length` on the application, and returns the length to declare to the peer. In text
    /// mode that is unknown, because conversion changes it.
    pub(super) fn declare(&mut self, length: Option<u64>) -> Option<u64> {
        self.declared = length;
        length.filter(|&length| length == 0 || self.line_ends.is_none())
    }

    pub(super) fn set_trailer(&mut self, checksum: Checksum) {
        self.trailer = Some(checksum);
    }

    pub(super) fn push_frame(&mut self, codec: &mut dyn Codec, frame: &Frame) {
        self.push_framing(|output| codec.encode(frame, output));
    }

    pub(super) fn push_block(&mut self, mut data: Bytes, last: bool) -> Result<(), Error> {
        self.admit(data.len() as u64, last)?;
        if let Some(line_ends) = &mut self.line_ends {
            data = line_ends.convert(data)?;
        } else if !last && !data.is_empty() && Some(self.offered) == self.declared {
            self.final_byte = data.split_off(data.len() - 1);
        }
        self.enqueue(Piece::Payload(data), last);
        Ok(())
    }

    pub(super) fn push_direct(&mut self, length: u64) -> Result<(), Error> {
        if self.line_ends.is_some() {
            return Err(Misuse::DirectText.into());
        }
        self.admit(length, true)?;
        self.enqueue(Piece::Direct(length), true);
        Ok(())
    }

    /// Frames queued blocks, as far ahead as is useful.
    pub(super) fn frame(&mut self, codec: &mut dyn Codec) {
        while self.framed.len() < PIECES_AHEAD
            && let Some(mut piece) = self.unframed.pop_front()
        {
            if let Piece::Payload(data) = &mut piece
                && data.len() > self.block_size
            {
                self.unframed.push_front(Piece::Payload(data.split_off(self.block_size)));
            }
            match piece {
                Piece::Payload(_) | Piece::Direct(_) => {
                    self.push_frame(codec, &Frame::Payload(piece.len()));
                    self.framed.push_back(piece);
                    self.push_framing(|output| codec.encode_payload_end(output));
                }
                Piece::Mark(Mark::LastBlock) => {
                    let end = Frame::End(self.trailer.take());
                    self.push_frame(codec, &end);
                    self.framed.push_back(piece);
                }
                Piece::Mark(Mark::Block) | Piece::Framing(_) => self.framed.push_back(piece),
            }
        }
    }

    pub(super) fn needs_framing(&self) -> bool {
        self.framed.is_empty() && !self.unframed.is_empty()
    }

    /// The bytes that go next, up to the first that the driver has to supply.
    pub(super) fn bytes(&self) -> impl Iterator<Item = &[u8]> {
        let pieces = self.framed.iter().filter(|piece| !matches!(piece, Piece::Mark(_)));
        pieces.map_while(|piece| match piece {
            Piece::Framing(data) | Piece::Payload(data) => Some(&data[..]),
            Piece::Direct(_) | Piece::Mark(_) => None,
        })
    }

    /// How much the driver has to supply, if that goes next.
    pub(super) fn direct(&self) -> Option<u64> {
        match self.framed.front() {
            Some(Piece::Direct(length)) => Some(*length),
            _ => None,
        }
    }

    /// Drops up to `count` written bytes off the front, but stops at a mark and returns it.
    pub(super) fn advance(&mut self, count: &mut u64) -> Option<Mark> {
        while let Some(piece) = self.framed.front_mut() {
            let taken = piece.len().min(*count);
            *count -= taken;
            match piece {
                Piece::Framing(data) => data.advance(taken as usize),
                Piece::Payload(data) => {
                    data.advance(taken as usize);
                    self.written += taken;
                }
                Piece::Direct(length) => {
                    *length -= taken;
                    self.written += taken;
                }
                Piece::Mark(_) => {}
            }
            if piece.len() > 0 {
                break;
            }
            if let Some(Piece::Mark(mark)) = self.framed.pop_front() {
                return Some(mark);
            }
        }
        None
    }

    /// Counts one send as complete, if any is outstanding.
    pub(super) fn complete_send(&mut self) -> bool {
        self.sends.checked_sub(1).map(|fewer| self.sends = fewer).is_some()
    }

    pub(super) fn discard(&mut self) {
        self.unframed.clear();
        self.framed.clear();
    }

    pub(super) fn is_empty(&self) -> bool {
        self.framed.is_empty() && self.unframed.is_empty()
    }

    /// Whether the last block has been queued.
    pub(super) fn is_sealed(&self) -> bool {
        self.sealed
    }

    pub(super) fn payload_written(&self) -> u64 {
        self.written
    }

    fn admit(&mut self, length: u64, last: bool) -> Result<(), Error> {
        if self.sealed {
            return Err(Misuse::AfterLastBlock.into());
        }
        if self.sends == MAX_QUEUED_BLOCKS {
            return Err(Misuse::QueueFull.into());
        }
        let sent = self.offered.saturating_add(length);
        match self.declared {
            Some(declared) if sent > declared => Err(Error::TooLong { declared }),
            Some(declared) if last && sent < declared => Err(Error::TooShort { declared, sent }),
            _ => {
                (self.offered, self.sealed) = (sent, last);
                Ok(())
            }
        }
    }

    fn enqueue(&mut self, payload: Piece, last: bool) {
        self.sends += 1;
        let held =
            Piece::Payload(if last { std::mem::take(&mut self.final_byte) } else { Bytes::new() });
        self.unframed.extend([held, payload].into_iter().filter(|piece| piece.len() > 0));
        self.unframed.push_back(Piece::Mark(if last { Mark::LastBlock } else { Mark::Block }));
    }

    fn push_framing(&mut self, write: impl FnOnce(&mut BytesMut)) {
        let mut output = BytesMut::new();
        write(&mut output);
        if !output.is_empty() {
            self.framed.push_back(Piece::Framing(output.freeze()));
        }
    }
}

impl Piece {
    fn len(&self) -> u64 {
        match self {
            Self::Framing(data) | Self::Payload(data) => data.len() as u64,
            Self::Direct(length) => *length,
            Self::Mark(_) => 0,
        }
    }
}
