//! Recomputes lengths and checksums.

use std::iter::successors;

use super::packet::Packet;
use crate::packet::definition::{Coverage, FieldId, Kind, encode};
use crate::packet::encoding::bits::Span;
use crate::packet::error::Error;
use crate::packet::fields::{Item, RawFault, View};

const UDP: Coverage = Coverage::Pseudo(17);

/// A length or a checksum, with its stored and expected values.
#[derive(Clone, Copy)]
struct DerivedField {
    mapper: u32,
    id: FieldId,
    /// How deeply its mapper is nested in the layer.
    depth: usize,
    span: Span,
    is_little: bool,
    stored: i64,
    expected: Result<i64, RawFault>,
    /// Whether bytes that it covers are missing from the packet. `expected` then covers only those
    /// present.
    is_estimate: bool,
}

impl Packet {
    /// Recomputes every length and then every checksum, innermost layer first.
    ///
    /// A field is left unchanged if it is [pinned](Self::pin), or if it covers bytes that the
    /// packet lacks, as in a fragment or a truncated capture.
    #[doc(alias("recalculate", "checksum"))]
    pub fn fix(&mut self) -> Result<(), Error> {
        self.atomically(|packet| packet.fix_since(None))
    }

    /// Sets a length or a checksum, and stops [`fix`](Self::fix) from changing it until it is set
    /// again.
    #[doc(alias = "override")]
    pub fn pin(&mut self, path: &str, value: impl ToString) -> Result<(), Error> {
        self.set(path, value)?;
        self.pinned.push(self.target(path)?);
        Ok(())
    }

    /// As [`fix`](Self::fix), but only for the lengths of one layer.
    pub fn fix_lengths(&mut self, layer: &str) -> Result<(), Error> {
        self.atomically(|packet| packet.fix_layer(packet.index_of(layer)?, is_length, None))
    }

    /// As [`fix`](Self::fix), but only for the checksums of one layer.
    pub fn fix_checksums(&mut self, layer: &str) -> Result<(), Error> {
        self.atomically(|packet| packet.fix_layer(packet.index_of(layer)?, is_checksum, None))
    }

    /// With `before`, fixes only the fields affected by changes since that version of the packet.
    pub(super) fn fix_since(&mut self, before: Option<&Self>) -> Result<(), Error> {
        for is_wanted in [is_length, is_checksum] {
            (0..self.places.len())
                .rev()
                .try_for_each(|layer| self.fix_layer(layer, is_wanted, before))?;
        }
        Ok(())
    }

    fn fix_layer(
        &mut self,
        layer: usize,
        is_wanted: fn(&Kind) -> bool,
        before: Option<&Self>,
    ) -> Result<(), Error> {
        let pins = self.pinned.iter().filter(|pin| pin.0 == layer);
        let pinned: Vec<_> = pins.flat_map(|pin| self.spans(layer, &pin.1)).collect();
        let mut found = self.derived_fields(layer, is_wanted);
        let earlier = before.map(|before| before.derived_fields(layer, is_wanted));
        let earlier = earlier.filter(|earlier| earlier.len() == found.len()).unwrap_or_default();

        // A checksum may cover nested ones, or an earlier one in its own layer, so those are fixed
        // first.
        let round = |derived: &DerivedField| {
            (usize::MAX - derived.depth, if derived.depth == 0 { derived.id } else { 0 })
        };
        let mut rounds: Vec<_> = found.iter().map(round).collect();
        rounds.sort_unstable();
        rounds.dedup();
        for (number, now) in rounds.into_iter().enumerate() {
            if number > 0 {
                found = self.derived_fields(layer, is_wanted);
            }
            for (at, derived) in found.iter().enumerate() {
                if round(derived) == now && !pinned.contains(&derived.span) {
                    self.correct(derived, earlier.get(at))?;
                }
            }
        }
        Ok(())
    }

    /// Collects a layer's lengths or checksums. Those after a damaged field cannot be located, and
    /// are skipped.
    fn derived_fields(&self, layer: usize, is_wanted: fn(&Kind) -> bool) -> Vec<DerivedField> {
        let mut found = Vec::new();
        let mut note = |item: &Item<'_>| {
            found.extend(
                is_wanted(&item.field.kind).then(|| derived_field(item)).transpose()?.flatten(),
            );
            Ok(())
        };
        let layer = self.layer_at(layer);
        let context = layer.context();
        let view = context.view(layer.place);
        for (id, field) in view.mapper.fields.iter().enumerate() {
            if is_wanted(&field.kind) || matches!(field.kind, Kind::Mapper(_)) {
                view.item(id).ok().flatten().map(|item| item.leaves(&mut note));
            }
        }
        found
    }

    fn correct(&mut self, now: &DerivedField, then: Option<&DerivedField>) -> Result<(), Error> {
        let definitions = &self.mappers.definitions;
        let mapper = &definitions.mappers[now.mapper as usize];
        let field = &mapper.fields[now.id];
        let is_udp = matches!(field.kind, Kind::Checksum(UDP));
        let number = match (now.expected, then.and_then(|then| then.expected.ok())) {
            (_, None) if now.is_estimate => return Ok(()),
            (Err(fault), _) => return Err(fault.to_fault(definitions).into()),
            // A UDP checksum of zero means that the sender computed none.
            (Ok(expected), Some(earlier)) if expected == earlier || is_udp && now.stored == 0 => {
                return Ok(());
            }
            (Ok(expected), Some(earlier)) if now.is_estimate => {
                let adjusted = now.stored.saturating_add(expected.saturating_sub(earlier));
                // Incremental update: RFC 1624.
                match adjusted.rem_euclid(0xffff) {
                    _ if is_length(&field.kind) => adjusted,
                    0 if is_udp => 0xffff,
                    checksum => checksum,
                }
            }
            (Ok(expected), _) => expected,
        };
        let path = || format!("{}.{}", mapper.name, field.name);
        let number = encode::fitted(number.into(), now.span.bits, false)
            .map_err(|reason| Error::BadValue { path: path(), reason })?;
        now.span.write(&mut self.bytes, now.is_little, number);
        Ok(())
    }
}

fn is_length(kind: &Kind) -> bool {
    matches!(kind, Kind::Length(_))
}

fn is_checksum(kind: &Kind) -> bool {
    matches!(kind, Kind::Checksum(_))
}

/// Returns `None` for a checksum whose pseudo-header needs addresses that no lower layer has.
fn derived_field(item: &Item<'_>) -> Result<Option<DerivedField>, RawFault> {
    let (view, size) = (item.view, item.view.whole_size().ok());
    let (all, is_truncated) = (view.available(), view.place.is_truncated || size.is_none());
    let (expected, is_little, is_estimate) = match &item.field.kind {
        Kind::Length(expr) => (Some(view.evaluate(expr)), item.is_little()?, is_truncated),
        Kind::Checksum(Coverage::Header) => {
            let header = size.map_or(all, |size| &all[..size as usize]);
            (checksum(item, header).transpose(), false, size.is_none())
        }
        Kind::Checksum(Coverage::Partial) => (checksum(item, all).transpose(), false, true),
        _ => (checksum(item, all).transpose(), false, is_truncated),
    };
    Ok(expected.map(|expected| DerivedField {
        mapper: view.place.mapper,
        id: item.id,
        depth: successors(view.enclosing, |(outer, ..)| outer.enclosing).count(),
        span: item.span,
        is_little,
        stored: item.span.read(view.context.bytes, is_little) as i64,
        expected,
        is_estimate,
    }))
}

/// The Internet checksum: RFC 1071.
fn checksum(item: &Item<'_>, covered: &[u8]) -> Result<Option<i64>, RawFault> {
    let (view, mut bytes) = (item.view, covered.to_vec());
    view.spend_fuel(bytes.len() / 16)?;
    let own =
        item.span.start.checked_sub(view.place.start * 8).map(|start| Span { start, ..item.span });
    if let Some(own) = own.filter(|own| own.bytes().end <= bytes.len()) {
        own.write(&mut bytes, false, 0);
    }
    let mut total = sum(&bytes);
    let Kind::Checksum(coverage) = item.field.kind else { return Ok(None) };
    if let Coverage::Pseudo(_) | Coverage::Partial = coverage {
        let protocol = if let Coverage::Pseudo(protocol) = coverage { protocol } else { 0 };
        let (Some(source), Some(destination)) = (address(view, 0), address(view, 1)) else {
            return Ok(None);
        };
        total += source + destination + u64::from(protocol) + bytes.len() as u64;
    }
    while total > 0xffff {
        total = (total >> 16) + (total & 0xffff);
    }
    let checksum = if total == 0xffff && coverage == UDP { 0xffff } else { !(total as u16) };
    let is_odd = own.is_some_and(|own| own.start % 16 == 8);
    Ok(Some(if is_odd { checksum.swap_bytes() } else { checksum }.into()))
}

/// The sum of the 16-bit words of the source (0) or destination (1) address, from the nearest lower
/// layer that has one.
fn address(view: &View<'_>, which: usize) -> Option<u64> {
    let layer = |index: u8| view.context.layers[usize::from(index)];
    successors(view.place.parent.map(layer), |below| below.parent.map(layer)).find_map(|place| {
        let (below, mut found) = (view.context.view(place), None);
        for steps in &below.mapper.pseudo[which] {
            let mut note = |item: &Item<'_>| {
                Ok::<_, RawFault>(()).map(|()| found = found.or(Some(sum(item.bytes()))))
            };
            below.visit(steps, &mut note).ok();
        }
        found
    })
}

fn sum(bytes: &[u8]) -> u64 {
    bytes
        .chunks(2)
        .map(|pair| u64::from(pair[0]) << 8 | pair.get(1).map_or(0, |&low| u64::from(low)))
        .sum()
}
