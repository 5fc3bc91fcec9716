//! Finding the layers of a packet.

use std::fmt;
use std::sync::Arc;

use super::definition::{MapperId, Next};
use super::error::{Fault, FaultKind};
use super::item::Visitor;
use super::layer::Layer;
use super::limits::MAX_LAYERS;
use super::mappers::{Mappers, Phase};
use super::path::Selector;
use super::value::Value;
use super::view::{Context, Placement, Stop, View};

/// The layers of bytes that are borrowed. Their fields are read only when they are asked for.
#[derive(Clone)]
pub struct Decoded<'a> {
    mappers: &'a Mappers,
    bytes: &'a [u8],
    places: [Placement; MAX_LAYERS],
    count: usize,
    end: usize,
    stop: Option<Stop>,
}

/// What is learned from one layer.
struct Examined {
    place: Placement,
    next: Option<Placement>,
    end: usize,
    stop: Option<Stop>,
}

impl<'a> Decoded<'a> {
    /// The layers, outermost first. One that is damaged is the last.
    pub fn layers(&self) -> impl DoubleEndedIterator<Item = Layer<'_>> + ExactSizeIterator {
        self.places().iter().map(|&place| self.layer(place))
    }

    /// The offset of the first byte that no layer has.
    pub fn end(&self) -> usize {
        self.end
    }

    /// What was wrong with the layers' sizes, lengths or requirements. In a fragment, or in a packet
    /// that another quotes, it is no fault to be short.
    pub fn fault(&self) -> Option<Fault> {
        self.stop.map(|stop| stop.spell(&self.mappers.definitions))
    }

    /// Every value that a selector leads to, in order. What cannot be read is left out.
    pub fn values(&self, selector: &Selector) -> Vec<Value> {
        let mut values = Vec::new();
        self.visit(selector, &mut |item| item.value().map(|value| values.push(value)));
        values
    }

    /// The first number among those. This allocates nothing.
    pub fn integer(&self, selector: &Selector) -> Option<i128> {
        let mut first = None;
        self.visit(selector, &mut |item| item.integer().map(|number| first = first.or(number)));
        first
    }

    /// Takes layers that have been placed already.
    pub(super) fn with(mappers: &'a Mappers, bytes: &'a [u8], placed: &[Placement]) -> Self {
        let mut places = [Placement::default(); MAX_LAYERS];
        places[..placed.len()].copy_from_slice(placed);
        Self { mappers, bytes, places, count: placed.len(), end: 0, stop: None }
    }

    /// Adds `first`, unless it declines, and all that follows from it.
    pub(super) fn extend(&mut self, first: Placement) {
        self.end = first.start as usize;
        let admitted = self.admit(&self.context(), first);
        let mut next = admitted.inspect_err(|stop| self.stop = Some(*stop)).unwrap_or_default();
        while let Some(place) = next {
            if self.count == MAX_LAYERS {
                let stop = self.context().view(place).stop(FaultKind::Limit, None, place.start);
                return self.stop = Some(stop);
            }
            (self.places[self.count], self.count) = (place, self.count + 1);
            let mut examined = Examined { place, next: None, end: place.end as usize, stop: None };
            let stop = self.examine(&mut examined).err().or(examined.stop);
            let is_expected = |stop: &Stop| place.is_partial && stop.kind == FaultKind::Truncated;
            self.stop = stop.filter(|stop| !is_expected(stop)).or(self.stop);
            (self.places[self.count - 1], self.end, next) =
                (examined.place, examined.end, examined.next);
        }
    }

    pub(super) fn places(&self) -> &[Placement] {
        &self.places[..self.count]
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
                end if end > view.place.end => {
                    examined.stop = Some(view.blame(view.shortage(), code));
                    (view.place.is_cut, view.place.missing) = (true, end - view.place.end);
                }
                // That is no length, but only all that there is.
                end if end == view.place.end
                    && view.solve(code, (end - view.place.start).into()).is_none() => {}
                end => {
                    view.place = Placement {
                        end,
                        missing: 0,
                        is_bounded: true,
                        is_cut: false,
                        ..view.place
                    };
                }
            }
        }
        (examined.place, examined.end) = (view.place, (view.place.start + size) as usize);
        let Some(start) = self.script(&view, Phase::After, examined.end)? else { return Ok(()) };
        if !(view.place.start as usize..=view.place.end as usize).contains(&start) {
            return Err(view.stop(view.shortage(), None, view.place.start));
        }
        examined.end = start;

        let mut payload =
            Placement { start: start as u32, parent: Some(self.count as u8 - 1), ..view.place };
        if let Some(code) = &mapper.partial
            && view.evaluate(code)? != 0
        {
            (payload.is_bounded, payload.is_cut, payload.is_partial) = (false, true, true);
        }
        if payload.start == payload.end && (view.place.is_bounded || payload.is_partial) {
            return Ok(());
        }
        for next in &mapper.next {
            if let Some(mapper) = choose(&view, next)? {
                examined.next =
                    self.admit(&context, Placement { mapper: mapper as u32, ..payload })?;
            }
            if examined.next.is_some() {
                break;
            }
        }
        Ok(())
    }

    /// Runs `predecode`, which may move the layer on or decline.
    fn admit(&self, context: &Context<'_>, place: Placement) -> Result<Option<Placement>, Stop> {
        if !self.mappers.has_script(place.mapper as usize, Phase::Before) {
            return Ok(Some(place));
        }
        let skipped = match self.script(&context.view(place), Phase::Before, 0) {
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

    pub(super) fn visit(&self, selector: &Selector, visitor: &mut Visitor<'_>) {
        if !Arc::ptr_eq(&selector.definitions, &self.mappers.definitions) {
            return;
        }
        let (context, mut seen) = (self.context(), 0);
        for &place in self.places() {
            let mut targets =
                selector.targets.iter().filter(|it| it.0 == place.mapper as usize).peekable();
            seen += usize::from(targets.peek().is_some());
            for (_, steps) in targets.filter(|_| selector.occurrence.is_none_or(|it| it == seen)) {
                context.view(place).visit(steps, visitor).ok();
            }
        }
    }

    fn layer(&self, place: Placement) -> Layer<'_> {
        Layer {
            definitions: &self.mappers.definitions,
            bytes: self.bytes,
            layers: self.places(),
            place,
        }
    }

    pub(super) fn context(&self) -> Context<'_> {
        Context::new(&self.mappers.definitions, self.bytes, self.places())
    }
}

impl fmt::Debug for Decoded<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.layers()).entries(self.fault()).finish()
    }
}

pub(super) fn choose(view: &View<'_>, next: &Next) -> Result<Option<MapperId>, Stop> {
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
