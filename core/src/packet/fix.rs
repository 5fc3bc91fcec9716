//! Putting lengths and checksums right.

use std::iter::successors;

use super::bits::Span;
use super::buffer::Packet;
use super::definition::{Coverage, Definition, FieldId, Kind};
use super::encode;
use super::error::Error;
use super::frame::{Frame, Stop};
use super::item::Item;
use super::path::Step;

/// A field's place, whether it is little-endian, and its right value.
type Correction = (Span, bool, i64);

const UDP: Coverage = Coverage::Pseudo(17);

impl Packet {
    /// Sets every length, and then every checksum, innermost layer first.
    ///
    /// Those that depend on bytes which the packet lacks, as in a fragment or a capture that was cut,
    /// are left as they are. So are those that are [pinned](Self::pin).
    pub fn fix(&mut self) -> Result<(), Error> {
        self.atomically(|packet| {
            packet.fix_all(|kind| matches!(kind, Kind::Length(_)))?;
            packet.fix_all(|kind| matches!(kind, Kind::Checksum(_)))
        })
    }

    /// Sets a length or a checksum, and has [`fix`](Self::fix) leave it so until it is set again.
    pub fn pin(&mut self, path: &str, value: impl ToString) -> Result<(), Error> {
        self.set(path, value)?;
        self.pinned.push(self.target(path)?);
        Ok(())
    }

    fn fix_all(&mut self, is_wanted: fn(&Kind) -> bool) -> Result<(), Error> {
        let definitions = self.mappers.definitions.clone();
        for layer in (0..self.places.len()).rev() {
            self.fix_nested(layer, is_wanted)?;
            let mapper = &definitions.mappers[self.places[layer].mapper as usize];
            for (id, field) in mapper.fields.iter().enumerate() {
                if !is_wanted(&field.kind) || self.pinned.contains(&(layer, vec![Step::Field(id)]))
                {
                    continue;
                }
                if let Some(correction) = self.layer_at(layer).read(|it| proper(it, id))? {
                    self.correct(mapper, id, correction)?;
                }
            }
        }
        Ok(())
    }

    /// Fixes the mappers within a layer's fields, the deepest first.
    fn fix_nested(&mut self, layer: usize, is_wanted: fn(&Kind) -> bool) -> Result<(), Error> {
        let (definitions, mut done) = (self.mappers.definitions.clone(), usize::MAX);
        let mut pinned = Vec::new();
        for (_, steps) in self.pinned.iter().filter(|pin| pin.0 == layer) {
            let mut note = |item: &Item<'_>| Ok::<_, Stop>(()).map(|()| pinned.push(item.span));
            self.layer_at(layer).read(|frame| frame.visit(steps, &mut note)).ok();
        }
        loop {
            let mut found = Vec::new();
            let mut note = |item: &Item<'_>| {
                let depth = successors(item.frame.enclosing, |(outer, ..)| outer.enclosing).count();
                if is_wanted(&item.field.kind)
                    && (1..done).contains(&depth)
                    && !pinned.contains(&item.span)
                {
                    found.push((
                        depth,
                        item.frame.place.mapper,
                        item.id,
                        proper(item.frame, item.id),
                    ));
                }
                Ok(())
            };
            // What lies beyond any damage cannot be found, and is left.
            self.layer_at(layer).read(|frame| frame.leaves(&mut note)).ok();
            let Some(deepest) = found.iter().map(|it| it.0).max() else { return Ok(()) };
            for (_, mapper, id, correction) in found.into_iter().filter(|it| it.0 == deepest) {
                if let Some(correction) = correction.map_err(|stop| stop.spell(&definitions))? {
                    self.correct(&definitions.mappers[mapper as usize], id, correction)?;
                }
            }
            done = deepest;
        }
    }

    fn correct(
        &mut self,
        mapper: &Definition,
        id: FieldId,
        (span, is_little, number): Correction,
    ) -> Result<(), Error> {
        let path = || format!("{}.{}", mapper.name, mapper.fields[id].name);
        let number = encode::fitted(number.into(), span.bits, false)
            .map_err(|reason| Error::BadValue { path: path(), reason })?;
        span.write(&mut self.bytes, is_little, number);
        Ok(())
    }
}

/// What a field should be, if that can be known.
fn proper(frame: &Frame<'_>, id: FieldId) -> Result<Option<Correction>, Stop> {
    let (Ok(size), Ok(Some(item))) = (frame.whole_size(), frame.item(id)) else { return Ok(None) };
    let covered = match &item.field.kind {
        Kind::Checksum(Coverage::Header) => &frame.available()[..size as usize],
        _ if frame.place.is_cut => return Ok(None),
        Kind::Length(code) => {
            return Ok(Some((item.span, item.is_little()?, frame.evaluate(code)?)));
        }
        _ => frame.available(),
    };
    Ok(checksum(&item, covered)?.map(|checksum| (item.span, false, checksum.into())))
}

/// RFC 1071.
fn checksum(item: &Item<'_>, covered: &[u8]) -> Result<Option<u16>, Stop> {
    let (frame, mut bytes) = (item.frame, covered.to_vec());
    let own =
        item.span.start.checked_sub(frame.place.start * 8).map(|start| Span { start, ..item.span });
    if let Some(own) = own.filter(|own| own.bytes().end <= bytes.len()) {
        own.write(&mut bytes, false, 0);
    }
    let mut total = sum(&bytes);
    let Kind::Checksum(coverage) = item.field.kind else { return Ok(None) };
    if let Coverage::Pseudo(protocol) = coverage {
        let (Some(source), Some(destination)) = (address(frame, 0)?, address(frame, 1)?) else {
            return Ok(None);
        };
        total += source + destination + u64::from(protocol) + bytes.len() as u64;
    }
    while total > 0xffff {
        total = (total >> 16) + (total & 0xffff);
    }
    // In UDP, zero means that there is none.
    let checksum = if total == 0xffff && coverage == UDP { 0xffff } else { !(total as u16) };
    let is_odd = own.is_some_and(|own| own.start % 16 == 8);
    Ok(Some(if is_odd { checksum.swap_bytes() } else { checksum }))
}

/// The sum of the source or the destination, from the nearest layer below that has one.
fn address(frame: &Frame<'_>, which: usize) -> Result<Option<u64>, Stop> {
    let mut parent = frame.place.parent;
    while let Some(index) = parent {
        let below = frame.context.frame(frame.context.layers[usize::from(index)]);
        if let Some(item) =
            below.mapper.pseudo[which].map(|id| below.item(id)).transpose()?.flatten()
        {
            return Ok(Some(sum(item.bytes())));
        }
        parent = below.place.parent;
    }
    Ok(None)
}

fn sum(bytes: &[u8]) -> u64 {
    bytes
        .chunks(2)
        .map(|pair| u64::from(pair[0]) << 8 | pair.get(1).map_or(0, |&low| u64::from(low)))
        .sum()
}
