//! Decodes one layer by interpreting its definition. This handles every mapper, hook and damaged packet.

use super::decoded::{Decoded, LayerResult};
use crate::packet::definition::{MapperId, Next};
use crate::packet::error::FaultKind;
use crate::packet::fields::{Placement, RawFault, View};
use crate::packet::mappers::Phase;

impl Decoded<'_> {
    /// The layer is pushed for the duration of the call, so that hooks and the next layer's
    /// `predecode` can see it.
    #[inline(never)]
    pub(super) fn decode_general(&mut self, place: Placement) -> LayerResult {
        self.places.push(place);
        let mut result = LayerResult { place, next: None, end: place.end as usize, fault: None };
        result.fault = self.interpret(&mut result).err().or(result.fault);
        self.places.pop();
        result
    }

    fn interpret(&self, result: &mut LayerResult) -> Result<(), RawFault> {
        let context = self.context();
        let mut view = context.view(result.place);
        let mapper = view.mapper;
        if let (Some(expr), None) = (&mapper.message, &mapper.size) {
            let end = view.place.start + view.byte_count(expr)?;
            let beyond = view.blame(view.overrun_kind(), expr);
            result.fault = result.place.bound(end).then_some(beyond);
            // The old view may have located fields beyond the new bound.
            (view, result.end) = (context.view(result.place), result.place.end as usize);
        }
        for requirement in &mapper.requirements {
            if view.evaluate(requirement)? == 0 {
                return Err(view.blame(FaultKind::Malformed, requirement));
            }
        }
        let size = view.whole_size()?;
        if let Some(expr) = &mapper.extent {
            match view.place.start + view.byte_count(expr)? {
                end if end < view.place.start + size => {
                    return Err(view.blame(FaultKind::Malformed, expr));
                }
                // The extent is just the available bytes, not a length field, so it sets no bound.
                end if end == view.place.end
                    && view.solve(expr, (end - view.place.start).into()).is_none() => {}
                end if view.place.bound(end) => {
                    result.fault = Some(view.blame(view.overrun_kind(), expr))
                }
                _ => {}
            }
        }
        (result.place, result.end) = (view.place, (view.place.start + size) as usize);
        let Some(start) = self.script(&view, Phase::Postdecode, result.end)? else { return Ok(()) };
        if !(view.place.start as usize..=view.place.end as usize).contains(&start) {
            return Err(view.fault(view.overrun_kind(), None, view.place.start));
        }
        result.end = start;

        let is_partial = mapper
            .partial
            .as_ref()
            .map(|expr| view.evaluate(expr))
            .transpose()?
            .is_some_and(|it| it != 0);
        let Some(payload) = view.place.payload(self.places.len() - 1, start as u32, is_partial)
        else {
            return Ok(());
        };
        result.next = self.choose(&view, payload)?;
        Ok(())
    }

    /// Places on `payload` the first candidate for the layer after `view` that does not decline.
    pub(super) fn choose(
        &self,
        view: &View<'_>,
        payload: Placement,
    ) -> Result<Option<Placement>, RawFault> {
        for next in &view.mapper.next {
            let Some(mapper) = next_mapper(view, next)? else { continue };
            let place = Placement { mapper: mapper as u32, ..payload };
            if let Some(place) =
                self.predecode_fast(place).map_or_else(|| self.predecode(place), Ok)?
            {
                return Ok(Some(place));
            }
        }
        Ok(None)
    }

    /// Runs `predecode`, which may skip bytes before the layer or decline it (`None`).
    #[inline]
    pub(crate) fn predecode(&self, place: Placement) -> Result<Option<Placement>, RawFault> {
        if !self.mappers.has_script(place.mapper as usize, Phase::Predecode) {
            return Ok(Some(place));
        }
        let skipped = match self.script(&self.context().view(place), Phase::Predecode, 0) {
            // A layer that is too short to recognise declines.
            Err(RawFault { kind: FaultKind::Truncated | FaultKind::Malformed, .. }) => None,
            skipped => skipped?.filter(|&skipped| skipped <= (place.end - place.start) as usize),
        };
        Ok(skipped.map(|skipped| Placement { start: place.start + skipped as u32, ..place }))
    }

    /// Runs the hook for this phase, or else the script's expression. With neither, returns
    /// `default`.
    fn script(
        &self,
        view: &View<'_>,
        phase: Phase,
        default: usize,
    ) -> Result<Option<usize>, RawFault> {
        let script = &view.mapper.scripts[phase as usize];
        match (self.mappers.hook(view.place.mapper as usize, phase), &script.expr) {
            (Some(hook), _) => Ok(hook(&self.layer(view.place))),
            (None, Some(expr)) => Ok(view.evaluate(expr)?.try_into().ok()),
            (None, None) if script.is_foreign => {
                Err(view.fault(FaultKind::Script, None, view.place.start))
            }
            (None, None) => Ok(Some(default)),
        }
    }
}

pub(crate) fn next_mapper(view: &View<'_>, next: &Next) -> Result<Option<MapperId>, RawFault> {
    Ok(match next {
        Next::Nothing => None,
        Next::Mapper(mapper) => Some(*mapper),
        Next::Table(id, _)
            if view.mapper.fields[*id].plain.is_none() && view.locate(*id)?.is_none() =>
        {
            None
        }
        Next::Table(id, table) => {
            let found = table.binary_search_by_key(&(view.number(*id)? as u64), |entry| entry.0);
            found.ok().map(|index| table[index].1)
        }
        Next::Named(id) => {
            let by_name = &view.context.definitions.by_name;
            str::from_utf8(&view.text(*id)?).ok().and_then(|name| by_name.get(name).copied())
        }
        Next::Choice(expr, nexts) => {
            next_mapper(view, &nexts[usize::from(view.evaluate(expr)? == 0)])?
        }
    })
}
