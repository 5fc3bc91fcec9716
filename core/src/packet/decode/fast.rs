//! Decodes one layer with its mapper's [`FastPath`].

use super::decoded::{Decoded, LayerResult};
use crate::packet::definition::fast_path::{FastInput, FastNext, FastPath};
use crate::packet::fields::{Placement, RawFault};
use crate::packet::limits::MAX_SIZE;

impl Decoded<'_> {
    /// Gives the same result as [`decode_general`](Self::decode_general), or `None` if the fast
    /// path cannot decide.
    #[inline(always)]
    pub(super) fn decode_fast(
        &self,
        fast_path: &FastPath,
        mut place: Placement,
        wants_next: bool,
    ) -> Option<LayerResult> {
        let mut input = FastInput {
            bytes: &self.bytes[place.start as usize..],
            available: place.end - place.start,
            size: 0,
        };
        (input.available >= fast_path.min_length).then_some(())?;
        for requirement in &fast_path.requirements {
            (requirement.evaluate(&input)? != 0).then_some(())?;
        }
        input.size = u32::try_from(fast_path.size.evaluate(&input)?)
            .ok()
            .filter(|&size| size <= input.available)?;
        let mut fault = None;
        if let Some((extent, field, offset)) = &fast_path.extent
            && let (extent, true) = extent.extent(&input)?
        {
            (i64::from(input.size.max(fast_path.min_length))..=MAX_SIZE as i64)
                .contains(&extent)
                .then_some(())?;
            if place.bound(place.start + extent as u32) {
                fault = Some(RawFault::at(
                    place.overrun_kind(),
                    &place,
                    Some(*field),
                    place.start + offset,
                ));
            }
            input.available = place.end - place.start;
        }
        let end = place.start + input.size;
        let mut result = LayerResult { place, next: None, end: end as usize, fault };
        if wants_next
            && let Some(payload) =
                place.payload(self.places.len(), end, fast_path.partial.evaluate(&input)? != 0)
        {
            for candidate in &fast_path.next {
                let Some(mapper) = candidate.next_mapper(&input)? else { continue };
                result.next =
                    self.predecode_fast(Placement { mapper: mapper as u32, ..payload })?;
                match candidate {
                    _ if result.next.is_some() => break,
                    // The chosen mapper declined, but another case of the switch may accept.
                    FastNext::Switch(_) => return None,
                    _ => {}
                }
            }
        }
        Some(result)
    }

    #[inline(always)]
    pub(super) fn predecode_fast(&self, place: Placement) -> Option<Option<Placement>> {
        let mapper = &self.mappers.definitions.mappers[place.mapper as usize];
        let Some((script, min_length)) = &mapper.fast_predecode else {
            return (!mapper.scripts[0].is_foreign).then_some(Some(place));
        };
        let input = FastInput {
            bytes: &self.bytes[place.start as usize..],
            available: place.end - place.start,
            size: 0,
        };
        let skipped = script.evaluate(&input).filter(|_| input.available >= *min_length)?;
        let skipped = u32::try_from(skipped).ok().filter(|&skipped| skipped <= input.available);
        Some(skipped.map(|skipped| Placement { start: place.start + skipped, ..place }))
    }
}
