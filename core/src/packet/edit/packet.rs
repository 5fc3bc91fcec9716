//! [`Packet`], and access to its raw bytes.

use std::ops::{Bound, Range, RangeBounds};

use crate::packet::definition::Step;
use crate::packet::encoding::bits::Span;
use crate::packet::encoding::text::escape;
use crate::packet::error::{Error, Fault};
use crate::packet::fields::Placement;
use crate::packet::limits::{DEFAULT_SIZE, MAX_SIZE};
use crate::packet::mappers::Mappers;

/// An owned, editable packet: bytes, and the layers placed on them. A clone includes the layers.
///
/// An operation that fails changes nothing.
#[derive(Clone, Debug)]
pub struct Packet {
    pub(super) mappers: Mappers,
    pub(super) bytes: Vec<u8>,
    pub(super) places: Vec<Placement>,
    pub(super) fault: Option<Fault>,
    /// The fields that `fix` must not change, each with its layer's index.
    pub(super) pinned: Vec<(usize, Vec<Step>)>,
}

/// The order of an integer's bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum ByteOrder {
    /// Most significant byte first: network byte order.
    #[default]
    Big,
    /// Least significant byte first.
    Little,
}

macro_rules! integers {
    ($($get:ident $set:ident $type:ty;)*) => {$(
        /// Reads an integer.
        pub fn $get(&self, offset: usize, order: ByteOrder) -> Result<$type, Error> {
            Ok(self.span(offset, <$type>::BITS)?.read(&self.bytes, order == ByteOrder::Little) as $type)
        }

        /// Writes an integer.
        pub fn $set(&mut self, offset: usize, order: ByteOrder, value: $type) -> Result<(), Error> {
            let span = self.span(offset, <$type>::BITS)?;
            span.write(&mut self.bytes, order == ByteOrder::Little, value.into());
            Ok(())
        }
    )*};
}

impl Packet {
    /// Creates a packet of [`DEFAULT_SIZE`] zero bytes.
    pub fn new(mappers: &Mappers) -> Self {
        let (mappers, bytes) = (mappers.clone(), vec![0; DEFAULT_SIZE]);
        Self { mappers, bytes, places: Vec::new(), fault: None, pinned: Vec::new() }
    }

    /// Creates a packet of `size` zero bytes.
    pub fn with_size(mappers: &Mappers, size: usize) -> Result<Self, Error> {
        let mut packet = Self::new(mappers);
        packet.resize(size).map(|()| packet)
    }

    /// Creates a packet from a copy of `bytes`.
    pub fn from_bytes(mappers: &Mappers, bytes: impl AsRef<[u8]>) -> Result<Self, Error> {
        let mut packet = Self::new(mappers);
        packet.set_from(bytes).map(|()| packet)
    }

    /// The packet's bytes.
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// The size in bytes.
    pub fn size(&self) -> usize {
        self.bytes.len()
    }

    /// Truncates the packet or pads it with zeros. A payload that ran to the old end runs to the
    /// new one.
    pub fn resize(&mut self, size: usize) -> Result<(), Error> {
        if size > MAX_SIZE {
            return Err(Error::TooLarge);
        }
        let (old, new) = (self.size() as u32, size as u32);
        self.bytes.resize(size, 0);
        for place in &mut self.places {
            place.start = place.start.min(new);
            place.end = if place.end == old { new } else { place.end.min(new) };
        }
        Ok(())
    }

    /// Sets every byte.
    pub fn fill(&mut self, byte: u8) {
        self.bytes.fill(byte);
    }

    /// Replaces the content with `bytes`, resizing the packet to match.
    pub fn set_from(&mut self, bytes: impl AsRef<[u8]>) -> Result<(), Error> {
        self.resize(bytes.as_ref().len())?;
        self.set_bytes(0, bytes)
    }

    /// Reads a byte.
    pub fn get8(&self, offset: usize) -> Result<u8, Error> {
        Ok(self.get_bytes(offset..=offset)?[0])
    }

    /// Writes a byte.
    pub fn set8(&mut self, offset: usize, value: u8) -> Result<(), Error> {
        self.set_bytes(offset, [value])
    }

    integers! {
        get16 set16 u16;
        get32 set32 u32;
        get64 set64 u64;
    }

    /// Reads bytes.
    pub fn get_bytes(&self, range: impl RangeBounds<usize>) -> Result<&[u8], Error> {
        Ok(&self.bytes[self.range(range)?])
    }

    /// Reads bytes as [escaped](escape) text.
    pub fn get_text(&self, range: impl RangeBounds<usize>) -> Result<String, Error> {
        self.get_bytes(range).map(escape)
    }

    /// Reads a NUL-terminated string. Without a NUL, it runs to the end of the packet.
    pub fn get_string(&self, offset: usize) -> Result<&[u8], Error> {
        let rest = self.get_bytes(offset..)?;
        Ok(&rest[..memchr::memchr(0, rest).unwrap_or(rest.len())])
    }

    /// Writes bytes. For escaped text, see [`unescape`](crate::packet::unescape).
    pub fn set_bytes(&mut self, offset: usize, bytes: impl AsRef<[u8]>) -> Result<(), Error> {
        let range = self.fit(offset, bytes.as_ref().len())?;
        self.bytes[range].copy_from_slice(bytes.as_ref());
        Ok(())
    }

    /// Writes a NUL-terminated string.
    pub fn set_string(&mut self, offset: usize, bytes: impl AsRef<[u8]>) -> Result<(), Error> {
        self.set_bytes(offset, [bytes.as_ref(), &[0]].concat())
    }

    /// Finds the first occurrence of `pattern` within `range`. The offset counts from the start of
    /// the packet.
    pub fn find(
        &self,
        pattern: impl AsRef<[u8]>,
        range: impl RangeBounds<usize>,
    ) -> Result<Option<usize>, Error> {
        let range = self.range(range)?;
        Ok(memchr::memmem::find(&self.bytes[range.clone()], pattern.as_ref())
            .map(|at| range.start + at))
    }

    /// As [`find`](Self::find), for the last occurrence.
    pub fn rfind(
        &self,
        pattern: impl AsRef<[u8]>,
        range: impl RangeBounds<usize>,
    ) -> Result<Option<usize>, Error> {
        let range = self.range(range)?;
        Ok(memchr::memmem::rfind(&self.bytes[range.clone()], pattern.as_ref())
            .map(|at| range.start + at))
    }

    pub(super) fn fit(&self, offset: usize, length: usize) -> Result<Range<usize>, Error> {
        let end = offset.checked_add(length).filter(|&end| end <= self.size());
        end.map(|end| offset..end).ok_or(Error::OutOfRange { offset, length, size: self.size() })
    }

    fn span(&self, offset: usize, bits: u32) -> Result<Span, Error> {
        self.fit(offset, bits as usize / 8).map(|_| Span { start: offset as u32 * 8, bits })
    }

    fn range(&self, range: impl RangeBounds<usize>) -> Result<Range<usize>, Error> {
        let start = match range.start_bound() {
            Bound::Included(&start) => start,
            Bound::Excluded(before) => before.saturating_add(1),
            Bound::Unbounded => 0,
        };
        let end = match range.end_bound() {
            Bound::Included(last) => last.saturating_add(1),
            Bound::Excluded(&end) => end,
            Bound::Unbounded => self.size(),
        };
        self.fit(start, end.saturating_sub(start))
    }
}
