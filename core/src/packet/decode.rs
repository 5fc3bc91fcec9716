//! Finding the layers of a packet.

use std::fmt;
use std::sync::Arc;

use arrayvec::ArrayVec;

use super::code::MapperId;
use super::definition::Step;
use super::definition::{Field, Next};
use super::error::{Fault, FaultKind};
use super::interest::Interest;
use super::item::Visitor;
use super::layer::Layer;
use super::limits::{MAX_LAYERS, MAX_SIZE};
use super::mappers::{Mapper, Mappers, Phase};
use super::path::Selector;
use super::shortcut::{Scene, Shortcut, Way};
use super::value::Value;
use super::view::{Context, Placement, Stop, View};

/// The layers of bytes that are borrowed. Their fields are read only when they are asked for.
#[derive(Clone)]
pub struct Decoded<'a> {
    mappers: &'a Mappers,
    bytes: &'a [u8],
    places: ArrayVec<Placement, MAX_LAYERS>,
    end: usize,
    stop: Option<Stop>,
}

/// What is learned from one layer.
#[derive(PartialEq, Eq)]
struct Examined {
    place: Placement,
    next: Option<Placement>,
    end: usize,
    stop: Option<Stop>,
}

impl<'a> Mapper<'a> {
    /// Finds the layers of `bytes`, of which this is the first. It allocates nothing, and looks at no
    /// more than [`MAX_SIZE`](super::limits::MAX_SIZE) bytes.
    #[inline]
    pub fn decode(&self, bytes: &'a [u8]) -> Decoded<'a> {
        Decoded::of(self.mappers, self.id, bytes, &[])
    }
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
    #[inline]
    pub fn integer(&self, selector: &Selector) -> Option<i128> {
        if let Some((Field { plain: Some(span), .. }, mut places)) = self.direct(selector) {
            return places.find_map(|bytes| span.read_plain(bytes)).map(i128::from);
        }
        let mut first = None;
        self.visit(selector, &mut |item| item.integer().map(|number| first = first.or(number)));
        first
    }

    /// Without any `interests`, all layers are wanted.
    #[inline(always)]
    pub(super) fn of(
        mappers: &'a Mappers,
        first: MapperId,
        bytes: &'a [u8],
        interests: &[Interest],
    ) -> Self {
        let bytes = &bytes[..bytes.len().min(MAX_SIZE)];
        let mut decoded = Self { mappers, bytes, places: ArrayVec::new(), end: 0, stop: None };
        decoded.extend(
            Placement { mapper: first as u32, end: bytes.len() as u32, ..Placement::default() },
            interests,
        );
        decoded
    }

    /// Takes layers that have been placed already.
    pub(super) fn with(mappers: &'a Mappers, bytes: &'a [u8], placed: &[Placement]) -> Self {
        Self { mappers, bytes, places: placed.iter().copied().collect(), end: 0, stop: None }
    }

    /// Adds `first`, unless it declines, and all that follows from it.
    pub(super) fn extend(&mut self, first: Placement, interests: &[Interest]) {
        self.end = first.start as usize;
        let (mappers, may_hurry) = (&self.mappers.definitions.mappers, !self.mappers.has_hooks());
        let admitted =
            self.admit_quickly(first).filter(|_| may_hurry).map_or_else(|| self.admit(first), Ok);
        let mut next = admitted.inspect_err(|stop| self.stop = Some(*stop)).unwrap_or_default();
        while let Some(place) = next {
            let interest =
                interests.get(place.mapper as usize).copied().unwrap_or(Interest::Beyond);
            if interest == Interest::None {
                return;
            } else if self.places.is_full() {
                return self.stop = Some(Stop::at(FaultKind::Limit, &place, None, place.start));
            }
            let (shortcut, goes_on) =
                (mappers[place.mapper as usize].shortcut.as_ref(), interest == Interest::Beyond);
            let examined = match shortcut
                .filter(|_| may_hurry)
                .and_then(|it| self.hurry(it, place, goes_on))
            {
                Some(examined) => examined,
                None => self.take_time(place),
            };
            debug_assert!(!goes_on || examined == self.take_time(place), "the shortcut differs");
            let is_expected = |stop: &Stop| place.is_partial && stop.kind == FaultKind::Truncated;
            if let Some(stop) = examined.stop.filter(|stop| !is_expected(stop)) {
                self.stop = Some(stop);
            }
            self.places.push(examined.place);
            (self.end, next) = (examined.end, examined.next);
        }
    }

    /// If a selector is for one [direct](Field::is_direct) field: that, and the bytes of its layers.
    #[inline(always)]
    pub(super) fn direct(
        &self,
        selector: &Selector,
    ) -> Option<(&Field, impl Iterator<Item = &[u8]>)> {
        let ([(mapper, steps)], None) = (&selector.targets[..], selector.occurrence) else {
            return None;
        };
        let (mapper, &[Step::Field(id)]) = (*mapper, &steps[..]) else { return None };
        Arc::ptr_eq(&selector.definitions, &self.mappers.definitions).then_some(())?;
        let field = Some(&self.mappers.definitions.mappers[mapper].fields[id])
            .filter(|it| it.is_direct())?;
        let places = self.places.iter().filter(move |place| place.mapper as usize == mapper);
        Some((field, places.map(|place| &self.bytes[place.start as usize..place.end as usize])))
    }

    pub(super) fn places(&self) -> &[Placement] {
        &self.places
    }

    /// What [`take_time`](Self::take_time) would find, if the shortcut can tell.
    #[inline(always)]
    fn hurry(&self, shortcut: &Shortcut, mut place: Placement, goes_on: bool) -> Option<Examined> {
        let mut scene = Scene {
            bytes: &self.bytes[place.start as usize..],
            available: place.end - place.start,
            size: 0,
        };
        (scene.available >= shortcut.needs).then_some(())?;
        for requirement in &shortcut.requirements {
            (requirement.of(&scene)? != 0).then_some(())?;
        }
        scene.size = u32::try_from(shortcut.size.of(&scene)?)
            .ok()
            .filter(|&size| size <= scene.available)?;
        let mut stop = None;
        if let Some((extent, field, offset)) = &shortcut.extent
            && let (extent, true) = extent.extent(&scene)?
        {
            (i64::from(scene.size.max(shortcut.needs))..=MAX_SIZE as i64)
                .contains(&extent)
                .then_some(())?;
            if place.bound(place.start + extent as u32) {
                stop = Some(Stop::at(place.shortage(), &place, Some(*field), place.start + offset));
            }
            scene.available = place.end - place.start;
        }
        let end = place.start + scene.size;
        let mut examined = Examined { place, next: None, end: end as usize, stop };
        if goes_on
            && let Some(payload) =
                place.payload(self.places.len(), end, shortcut.partial.of(&scene)? != 0)
        {
            for way in &shortcut.next {
                let Some(mapper) = way.choose(&scene)? else { continue };
                examined.next =
                    self.admit_quickly(Placement { mapper: mapper as u32, ..payload })?;
                match way {
                    _ if examined.next.is_some() => break,
                    // Another of its candidates may be willing.
                    Way::Switch(_) => return None,
                    _ => {}
                }
            }
        }
        Some(examined)
    }

    #[inline(always)]
    fn admit_quickly(&self, place: Placement) -> Option<Option<Placement>> {
        let mapper = &self.mappers.definitions.mappers[place.mapper as usize];
        let Some((script, needs)) = &mapper.admission else {
            return (!mapper.scripts[0].is_foreign).then_some(Some(place));
        };
        let scene = Scene {
            bytes: &self.bytes[place.start as usize..],
            available: place.end - place.start,
            size: 0,
        };
        let skipped = script.of(&scene).filter(|_| scene.available >= *needs)?;
        let skipped = u32::try_from(skipped).ok().filter(|&skipped| skipped <= scene.available);
        Some(skipped.map(|skipped| Placement { start: place.start + skipped, ..place }))
    }

    /// The layer is among the others meanwhile, for its hooks and for what may follow it.
    #[inline(never)]
    fn take_time(&mut self, place: Placement) -> Examined {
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
    fn admit(&self, place: Placement) -> Result<Option<Placement>, Stop> {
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
