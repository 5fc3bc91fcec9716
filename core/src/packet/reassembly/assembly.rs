//! The bytes and layers of one frame, followed by those of the datagrams and messages that it completes.

use std::ops::Range;

use crate::packet::decode::{DecodeDepth, Decoded};
use crate::packet::error::FaultKind;
use crate::packet::fields::{Placement, RawFault};
use crate::packet::limits::MAX_SIZE;
use crate::packet::mappers::Mappers;

/// A layer's index has 16 bits, and each message may add a packet's worth of layers.
const MAX_ALL_LAYERS: usize = 60_000;

#[derive(Debug)]
pub(super) struct Assembly {
    pub(super) mappers: Mappers,
    pub(super) bytes: Vec<u8>,
    pub(super) places: Vec<Placement>,
    pub(super) fault: Option<RawFault>,
}

impl Assembly {
    pub(super) fn new(mappers: &Mappers) -> Self {
        Self { mappers: mappers.clone(), bytes: Vec::new(), places: Vec::new(), fault: None }
    }

    /// Starts again with a frame's bytes.
    pub(super) fn reset(&mut self, frame: &[u8]) -> Range<usize> {
        self.bytes.clear();
        self.places.clear();
        self.fault = None;
        self.append(&frame[..frame.len().min(MAX_SIZE)])
    }

    pub(super) fn append(&mut self, bytes: &[u8]) -> Range<usize> {
        self.bytes.extend_from_slice(bytes);
        self.bytes.len() - bytes.len()..self.bytes.len()
    }

    /// Adds the layer `first`, and those within it.
    pub(super) fn decode(&mut self, first: Placement, depths: &[DecodeDepth]) {
        if self.places.len() > MAX_ALL_LAYERS {
            return self.fault = Some(RawFault::at(FaultKind::Limit, &first, None, first.start));
        }
        // Earlier messages are left out, since together they may have more layers than a packet.
        let below = first.parent.map_or(0, |parent| usize::from(parent) + 1);
        let mut decoded = Decoded::with_layers(&self.mappers, &self.bytes, &self.places[..below]);
        decoded.extend(first, depths);
        let skipped = (self.places.len() - below) as u16;
        self.places.extend(decoded.places()[below..].iter().map(|place| Placement {
            parent: place.parent.map(|at| if usize::from(at) < below { at } else { at + skipped }),
            ..*place
        }));
        self.fault = self.fault.or(decoded.fault);
    }

    #[inline]
    pub(super) fn decoded(&self) -> Decoded<'_> {
        let mut decoded = Decoded::of_layers(&self.mappers, &self.bytes, &self.places);
        decoded.fault = self.fault;
        decoded
    }

    /// The bytes of a layer with its payload.
    pub(super) fn bytes_of(&self, place: &Placement) -> &[u8] {
        &self.bytes[place.start as usize..place.end as usize]
    }

    /// The source and destination addresses of the nearest IP layer at or below this one.
    pub(super) fn addresses(&self, layer: usize, [ip, ipv6]: [u32; 2]) -> Option<[[u8; 16]; 2]> {
        let below =
            self.places[..=layer].iter().rfind(|it| it.mapper == ip || it.mapper == ipv6)?;
        let (offset, size) = if below.mapper == ip { (12, 4) } else { (8, 16) };
        let (source, dest) = self.bytes_of(below).get(offset..offset + 2 * size)?.split_at(size);
        Some([source, dest].map(padded))
    }

    /// The addresses of a TCP or UDP layer's ends. An option or an extension header may give others
    /// than IP's own.
    pub(super) fn ends(&self, layer: usize, [ip, ipv6]: [u32; 2]) -> Option<[[u8; 16]; 2]> {
        let (place, below) = (self.places[layer], self.places[layer.checked_sub(1)?]);
        if below.mapper == ipv6 || below.mapper == ip && place.start - below.start == 20 {
            return self.addresses(layer, [ip, ipv6]);
        }
        let decoded = self.decoded();
        let context = decoded.context();
        let view = context.view(place);
        Some([view.pseudo_address(0)?, view.pseudo_address(1)?].map(padded))
    }
}

/// An IPv4 address is padded so that it is no valid IPv6 address.
fn padded(address: &[u8]) -> [u8; 16] {
    let mut padded = [0xff; 16];
    padded.iter_mut().rev().zip(address.iter().rev()).for_each(|(to, from)| *to = *from);
    padded
}
