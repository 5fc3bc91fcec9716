//! Putting lengths and checksums right.

use super::bits::Span;
use super::buffer::Packet;
use super::definition::{Coverage, FieldId, Kind};
use super::encode;
use super::error::Error;
use super::frame::{Frame, Stop};
use super::item::Item;
use super::path::Step;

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
        if let (layer, steps) = self.target(path)?
            && let [Step::Field(id)] = steps[..]
        {
            self.pinned.push((layer, id));
        }
        Ok(())
    }

    fn fix_all(&mut self, is_wanted: fn(&Kind) -> bool) -> Result<(), Error> {
        let definitions = self.mappers.definitions.clone();
        for layer in (0..self.places.len()).rev() {
            let mapper = &definitions.mappers[self.places[layer].mapper as usize];
            for (id, field) in mapper.fields.iter().enumerate() {
                if !is_wanted(&field.kind) || self.pinned.contains(&(layer, id)) {
                    continue;
                }
                if let Some((span, is_little, number)) =
                    self.layer_at(layer).read(|it| proper(it, id))?
                {
                    let bad = |reason| Error::BadValue {
                        path: format!("{}.{}", mapper.name, field.name),
                        reason,
                    };
                    let number = encode::fitted(number.into(), span.bits, false).map_err(bad)?;
                    span.write(&mut self.bytes, is_little, number);
                }
            }
        }
        Ok(())
    }
}

/// What a field should be, if that can be known.
fn proper(frame: &Frame<'_>, id: FieldId) -> Result<Option<(Span, bool, i64)>, Stop> {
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
