//! Works out the checksums of a packet.

use std::ops::Range;

use super::packet::Packet;
use crate::packet::definition::{Coverage, Kind};
use crate::packet::encoding::bits::Span;
use crate::packet::encoding::checksum::{Crc, internet, sum_words};
use crate::packet::error::FaultKind;
use crate::packet::fields::{Item, RawFault};

pub(super) const UDP: Coverage = Coverage::Pseudo(17);

impl Packet {
    /// If the layer ended with its frame check sequence `before` an edit, makes it do so again.
    pub(super) fn fix_trailer(&mut self, layer: usize, before: &Self) {
        let mapper = &self.mappers.definitions.mappers[self.places[layer].mapper as usize];
        let Some(crc) = mapper.trailer else { return };
        if let Some((old, expected)) = before.trailer(layer, crc)
            && before.bytes[old] == expected
            && let Some((new, expected)) = self.trailer(layer, crc)
        {
            self.bytes[new].copy_from_slice(&expected);
        }
    }

    /// Where a layer's frame check sequence would be, and what it should be.
    fn trailer(&self, layer: usize, crc: Crc) -> Option<(Range<usize>, Vec<u8>)> {
        let (place, size) = (self.places[layer], crc.bits() as usize / 8);
        let end = place.parent.map_or(self.size(), |at| self.places[usize::from(at)].end as usize);
        let covered = self.bytes.get(place.start as usize..end.checked_sub(size)?)?;
        Some((end - size..end, crc.of(covered).to_le_bytes()[..size].into()))
    }
}

/// The right value of a checksum that covers `usual`, unless its field says otherwise. It is `None`
/// if a pseudo-header needs addresses that no lower layer has.
pub(super) fn checksum(item: &Item<'_>, usual: Range<usize>) -> Result<Option<i64>, RawFault> {
    let Kind::Checksum(coverage) = item.field.kind else { return Ok(None) };
    let view = item.view;
    let own =
        item.span.start.checked_sub(view.place.start * 8).map(|start| Span { start, ..item.span });
    let (mut bytes, mut is_odd) = (Vec::new(), false);
    for run in runs(item, usual)? {
        view.spend_fuel(run.len() / 16)?;
        let (at, start) = (bytes.len(), run.start as u32 * 8);
        bytes.extend_from_slice(&view.available()[run.clone()]);
        if let Some(own) = own.filter(|own| start <= own.start && own.bytes().end <= run.end) {
            let own = Span { start: own.start - start, ..own };
            own.write(&mut bytes[at..], false, 0);
            is_odd = (at as u32 * 8 + own.start) % 16 == 8;
        }
    }
    let address = |which| view.pseudo_address(which).map(sum_words);
    let pseudo_header =
        |protocol: u8| Some(address(0)? + address(1)? + u64::from(protocol) + bytes.len() as u64);
    let extra = match coverage {
        Coverage::Crc(crc) => return Ok(Some(crc.of(&bytes).into())),
        Coverage::Pseudo(protocol) => pseudo_header(protocol),
        Coverage::Partial => pseudo_header(0),
        Coverage::Header | Coverage::Whole => Some(0),
    };
    Ok(extra.map(|extra| match internet(sum_words(&bytes) + extra) {
        0 if coverage == UDP => 0xffff,
        checksum if is_odd => checksum.swap_bytes().into(),
        checksum => checksum.into(),
    }))
}

/// The ranges of its mapper's bytes that a checksum covers.
fn runs(item: &Item<'_>, usual: Range<usize>) -> Result<Vec<Range<usize>>, RawFault> {
    let view = item.view;
    if item.field.covered.is_empty() {
        return Ok(vec![usual]);
    }
    let run = |[offset, size]: &[_; 2]| {
        let start = view.byte_count(offset)? as usize;
        let end = start + view.byte_count(size)? as usize;
        match end <= view.available().len() {
            true => Ok(start..end),
            false => Err(view.fault(FaultKind::Truncated, Some(item.id), item.span.start / 8)),
        }
    };
    item.field.covered.iter().map(run).collect()
}
