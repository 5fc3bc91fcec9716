//! Recomputes lengths and checksums.

use std::iter::successors;

use super::checksum::{UDP, checksum};
use super::packet::Packet;
use crate::packet::definition::{Coverage, Expr, FieldId, Kind, encode};
use crate::packet::encoding::bits::Span;
use crate::packet::error::Error;
use crate::packet::fields::{Item, RawFault};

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
        for layer in (0..self.places.len()).rev() {
            self.fix_layer(layer, is_length, before)?;
            before.map_or(Ok(()), |before| self.follow_growth(layer, before))?;
        }
        for layer in (0..self.places.len()).rev() {
            self.fix_layer(layer, is_checksum, before)?;
            before.into_iter().for_each(|before| self.fix_trailer(layer, before));
        }
        Ok(())
    }

    /// Sets a layer's lengths. Returns one that is no longer there, because its own value decides
    /// that.
    pub(super) fn set_lengths(&mut self, layer: usize) -> Result<Option<FieldId>, Error> {
        let own = |packet: &Self| {
            let lengths = packet.derived_fields(layer, is_length).into_iter();
            lengths.filter(|it| it.depth == 0).map(|it| it.id).collect::<Vec<_>>()
        };
        let before = own(self);
        self.fix_layer(layer, is_length, None)?;
        let after = own(self);
        Ok(before.into_iter().find(|id| !after.contains(id)))
    }

    /// The positions of a layer's pinned fields.
    pub(super) fn pinned_spans(&self, layer: usize) -> Vec<Span> {
        let pins = self.pinned.iter().filter(|pin| pin.0 == layer);
        pins.flat_map(|pin| self.spans(layer, &pin.1)).collect()
    }

    fn fix_layer(
        &mut self,
        layer: usize,
        is_wanted: fn(&Kind) -> bool,
        before: Option<&Self>,
    ) -> Result<(), Error> {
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
            let pinned = self.pinned_spans(layer);
            // From the back, because a varint moves what follows it.
            for (at, derived) in found.iter().enumerate().rev() {
                if round(derived) == now && !pinned.contains(&derived.span) {
                    self.correct(layer, derived, earlier.get(at))?;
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

    fn correct(
        &mut self,
        layer: usize,
        now: &DerivedField,
        then: Option<&DerivedField>,
    ) -> Result<(), Error> {
        let definitions = &*self.mappers.definitions.clone();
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
        let bits = field.varint.map_or(now.span.bits, |varint| varint.bits());
        let number = encode::fitted(number.into(), bits, false)
            .map_err(|reason| Error::BadValue { path: path(), reason })?;
        match field.varint {
            None => now.span.write(&mut self.bytes, now.is_little, number),
            Some(_) if number == now.stored as u64 => {}
            Some(varint) => {
                let bytes = varint.encode(number);
                if now.depth > 0 && bytes.len() != now.span.bytes().len() {
                    let reason = format!("{number} needs another size of varint; set it");
                    return Err(Error::BadValue { path: path(), reason });
                }
                self.splice(now.span.bytes(), &bytes, Some(layer))?;
            }
        }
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
    let (all, is_truncated) = (view.available().len(), view.place.is_truncated || size.is_none());
    let sum = |end: usize| checksum(item, 0..end).transpose();
    let (expected, is_little, is_estimate) = match &item.field.kind {
        Kind::Length(expr) => (Some(view.evaluate(expr)), item.is_little()?, is_truncated),
        Kind::Checksum(Coverage::Header) => {
            (sum(size.map_or(all, |size| size as usize)), false, size.is_none())
        }
        Kind::Checksum(Coverage::Partial) => (sum(all), false, true),
        // A CRC cannot be adjusted, so one over bytes that may be missing is left alone.
        Kind::Checksum(Coverage::Crc(_)) => {
            let to_the_end =
                |[_, size]: &[Expr; 2]| size.find(&|it| (*it == Expr::Available).then_some(()));
            let is_cut = is_truncated && item.field.covered.iter().find_map(to_the_end).is_some();
            let start = item.span.bytes().start.saturating_sub(view.place.start as usize);
            (sum(start).filter(|sum| !is_cut && sum.is_ok()), item.is_little()?, false)
        }
        _ => (sum(all), false, is_truncated),
    };
    let stored = if item.field.varint.is_some() {
        item.stored()?
    } else {
        item.span.read(view.context.bytes, is_little)
    } as i64;
    Ok(expected.map(|expected| DerivedField {
        mapper: view.place.mapper,
        id: item.id,
        depth: successors(view.enclosing, |(outer, ..)| outer.enclosing).count(),
        span: item.span,
        is_little,
        stored,
        expected,
        is_estimate,
    }))
}
