//! Decodes one layer with its mapper's fast path.
//!
//! Only the general decoder calls hooks. So a layer falls back to it if its mapper has a
//! `postdecode` hook, or if the candidate for its next layer has a `predecode` hook.

use super::decoded::{Decoded, LayerResult};
use crate::packet::definition::fast_path::{FastInput, FastNext};
use crate::packet::fields::{Placement, RawFault};
use crate::packet::limits::MAX_SIZE;
use crate::packet::mappers::Phase;

impl Decoded<'_> {
    /// Gives the same result as [`decode_general`](Self::decode_general), or `None` if the fast
    /// path cannot decide.
    #[inline(always)]
    pub(super) fn decode_fast(
        &self,
        mut place: Placement,
        wants_next: bool,
    ) -> Option<LayerResult> {
        let fast_path =
            self.mappers.definitions.mappers[place.mapper as usize].fast_path.as_ref()?;
        if self.mappers.has_hook(place.mapper as usize, Phase::Postdecode) {
            return None;
        }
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
            result.next = self.choose_fast(&fast_path.next, &input, payload)?;
        }
        Some(result)
    }

    /// Places on `payload` the layer that follows `place`, which is already decoded.
    pub(crate) fn choose_after(&self, place: Placement, payload: Placement) -> Option<Placement> {
        let fast = || {
            let fast_path =
                self.mappers.definitions.mappers[place.mapper as usize].fast_path.as_ref()?;
            let (bytes, available) = (&self.bytes[place.start as usize..], place.end - place.start);
            let mut input = FastInput { bytes, available, size: 0 };
            input.size = fast_path.size.evaluate(&input)?.try_into().ok()?;
            self.choose_fast(&fast_path.next, &input, payload)
        };
        fast().unwrap_or_else(|| self.choose(&self.context().view(place), payload).ok()?)
    }

    /// Gives the same result as [`choose`](Self::choose), or `None` if the fast path cannot decide.
    #[inline(always)]
    fn choose_fast(
        &self,
        candidates: &[FastNext],
        input: &FastInput<'_>,
        payload: Placement,
    ) -> Option<Option<Placement>> {
        for candidate in candidates {
            let mut least = 0;
            while let Some((mapper, rank)) = candidate.next_mapper(input, least)? {
                let next = self.predecode_fast(Placement { mapper: mapper as u32, ..payload })?;
                match candidate {
                    _ if next.is_some() => return Some(next),
                    // That mapper declined, but another case of the switch may accept.
                    FastNext::Switch(_) => least = rank + 1,
                    _ => break,
                }
            }
        }
        Some(None)
    }

    /// Gives the same result as [`predecode`](Self::predecode), or `None` if the fast path cannot
    /// decide.
    #[inline(always)]
    pub(super) fn predecode_fast(&self, place: Placement) -> Option<Option<Placement>> {
        if self.mappers.has_hook(place.mapper as usize, Phase::Predecode) {
            return None;
        }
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

#[cfg(test)]
mod tests {
    use crate::packet::error::Error;
    use crate::packet::mappers::Mappers;

    const SOURCE: &str = r#"
        mapper a = { size = 1  nextlayer = '"b"' }
        mapper b = { size = 1  nextlayer = '"c"' }
        mapper c = { size = 1  nextlayer = '"d"' }
        mapper d = { size = 1  postdecode = sameas(other) }
        mapper other = { size = 1 }"#;

    /// The layers of a packet `a / b / c / d` that the fast path decodes.
    fn fast_layers(
        register: impl FnOnce(&mut Mappers) -> Result<(), Error>,
    ) -> Result<String, Error> {
        let mut mappers = Mappers::new();
        mappers.load("test.pro", SOURCE)?;
        register(&mut mappers)?;
        let decoded = mappers.get("a")?.decode(&[0; 4]);
        assert_eq!(decoded.layers().len(), 4);
        let fast = decoded.layers().filter(|it| decoded.decode_fast(it.place, true).is_some());
        Ok(fast.map(|layer| layer.name()).collect())
    }

    #[test]
    fn a_hook_turns_off_the_fast_path_only_where_it_runs() -> Result<(), Error> {
        let with_postdecode =
            |name| fast_layers(|it| it.on_postdecode(name, |layer| Some(layer.range().end)));
        assert_eq!(fast_layers(|_| Ok(()))?, "abcd");
        assert_eq!(with_postdecode("b")?, "acd");
        assert_eq!(with_postdecode("other")?, "abc");
        // The hook of `c` runs while `b` chooses its next layer.
        assert_eq!(fast_layers(|it| it.on_predecode("c", |_| Some(0)))?, "acd");
        assert_eq!(fast_layers(|it| it.on_predecode("other", |_| None))?, "abcd");
        Ok(())
    }
}
