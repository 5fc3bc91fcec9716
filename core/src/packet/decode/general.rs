//! Decodes one layer by interpreting its definition. This handles every mapper, hook and damaged packet.

use super::decoded::{Decoded, Examined};
use crate::packet::definition::{MapperId, Next};
use crate::packet::error::FaultKind;
use crate::packet::fields::{Placement, Stop, View};
use crate::packet::mappers::Phase;

impl Decoded<'_> {
    /// The layer is among the others meanwhile, for its hooks and for what may follow it.
    #[inline(never)]
    pub(super) fn take_time(&mut self, place: Placement) -> Examined {
        self.places.push(place);
        let mut examined = Examined { place, next: None, end: place.end as usize, stop: None };
        examined.stop = self.examine(&mut examined).err().or(examined.stop);
        self.places.pop();
        examined
    }

    fn examine(&self, examined: &mut Examined) -> Result<(), Stop> {
        let context = self.context();
        let mut view = context.view(examined.place);
        let mapper = view.mapper;
        for requirement in &mapper.requirements {
            if view.evaluate(requirement)? == 0 {
                return Err(view.blame(FaultKind::Malformed, requirement));
            }
        }
        let size = view.whole_size()?;
        if let Some(code) = &mapper.extent {
            match view.place.start + view.byte_count(code)? {
                end if end < view.place.start + size => {
                    return Err(view.blame(FaultKind::Malformed, code));
                }
                // That is no length, but only all that there is.
                end if end == view.place.end
                    && view.solve(code, (end - view.place.start).into()).is_none() => {}
                end if view.place.bound(end) => {
                    examined.stop = Some(view.blame(view.shortage(), code))
                }
                _ => {}
            }
        }
        (examined.place, examined.end) = (view.place, (view.place.start + size) as usize);
        let Some(start) = self.script(&view, Phase::After, examined.end)? else { return Ok(()) };
        if !(view.place.start as usize..=view.place.end as usize).contains(&start) {
            return Err(view.stop(view.shortage(), None, view.place.start));
        }
        examined.end = start;

        let is_partial = mapper
            .partial
            .as_ref()
            .map(|code| view.evaluate(code))
            .transpose()?
            .is_some_and(|it| it != 0);
        let Some(payload) = view.place.payload(self.places.len() - 1, start as u32, is_partial)
        else {
            return Ok(());
        };
        for next in &mapper.next {
            if let Some(mapper) = choose(&view, next)? {
                examined.next = self.admit(Placement { mapper: mapper as u32, ..payload })?;
            }
            if examined.next.is_some() {
                break;
            }
        }
        Ok(())
    }

    /// Runs `predecode`, which may move the layer on or decline.
    #[inline]
    pub(super) fn admit(&self, place: Placement) -> Result<Option<Placement>, Stop> {
        if !self.mappers.has_script(place.mapper as usize, Phase::Before) {
            return Ok(Some(place));
        }
        let skipped = match self.script(&self.context().view(place), Phase::Before, 0) {
            // Too few bytes to be recognised.
            Err(Stop { kind: FaultKind::Truncated | FaultKind::Malformed, .. }) => None,
            skipped => skipped?.filter(|&skipped| skipped <= (place.end - place.start) as usize),
        };
        Ok(skipped.map(|skipped| Placement { start: place.start + skipped as u32, ..place }))
    }

    /// The answer of a hook, or else of an expression, or else the `usual` one.
    fn script(&self, view: &View<'_>, phase: Phase, usual: usize) -> Result<Option<usize>, Stop> {
        let script = &view.mapper.scripts[phase as usize];
        match (self.mappers.hook(view.place.mapper as usize, phase), &script.code) {
            (Some(hook), _) => Ok(hook(&self.layer(view.place))),
            (None, Some(code)) => Ok(view.evaluate(code)?.try_into().ok()),
            (None, None) if script.is_foreign => {
                Err(view.stop(FaultKind::Script, None, view.place.start))
            }
            (None, None) => Ok(Some(usual)),
        }
    }
}

pub(crate) fn choose(view: &View<'_>, next: &Next) -> Result<Option<MapperId>, Stop> {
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
        Next::Choice(code, nexts) => choose(view, &nexts[usize::from(view.evaluate(code)? == 0)])?,
    })
}
