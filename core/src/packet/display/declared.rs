//! Reads the values of a name that mappers declare, with `display` or else with `alias`.

use std::borrow::Cow;

use super::scalar::{NTP_EPOCH, SECOND, Scalar};
use crate::packet::decode::Decoded;
use crate::packet::definition::path::destination;
use crate::packet::definition::{
    Definitions, Expr, FieldId, Kind, MapperId, Selector, Source, Step, ValueType,
};
use crate::packet::encoding::bits::Span;
use crate::packet::fields::{Item, Placement, RawFault, Value, View};
use crate::packet::format::write_address;

/// Where the values of one name are.
#[derive(Clone, Debug)]
pub(super) struct Declared {
    pub(super) value_type: ValueType,
    /// Indexed by mapper.
    plans: Vec<Plan>,
}

/// What to read in one mapper.
#[derive(Clone, Debug, Default)]
struct Plan {
    own: Vec<Declaration>,
    /// The nested mappers, and the overlays, that have more.
    fields: Vec<FieldId>,
    overlays: Vec<usize>,
}

#[derive(Clone, Debug)]
struct Declaration {
    source: Source,
    condition: Option<Expr>,
    /// Whether the value is made from the field's bytes, because `as` gave it a type.
    is_converted: bool,
}

/// One pass over the layers of a packet.
struct Reader<'a, 'e> {
    declared: &'e Declared,
    bytes: &'a [u8],
    each: &'e mut dyn FnMut(Scalar<'a>),
}

impl Declared {
    /// The values that `display` gives this name. Declarations of another type than the first are
    /// left out.
    pub(super) fn of_name(definitions: &Definitions, name: &str) -> Option<Self> {
        let named = |id: MapperId| {
            definitions.mappers[id].display_names.iter().filter(move |it| it.name == name)
        };
        let value_type = (0..definitions.mappers.len()).flat_map(named).next()?.value_type;
        let mut plans = vec![Plan::default(); definitions.mappers.len()];
        for (id, plan) in plans.iter_mut().enumerate() {
            plan.own.extend(named(id).filter(|it| it.value_type == value_type).map(|it| {
                Declaration {
                    source: it.source.clone(),
                    condition: it.condition.clone(),
                    is_converted: it.is_converted,
                }
            }));
        }
        link(definitions, &mut plans);
        Some(Self { value_type, plans })
    }

    /// The values of an alias or a path.
    pub(super) fn of_selector(Selector { definitions, targets, .. }: &Selector) -> Self {
        let mut plans = vec![Plan::default(); definitions.mappers.len()];
        let type_of = |(id, steps): &(MapperId, Vec<Step>)| {
            destination(definitions, *id, steps).1.value_type()
        };
        let value_type = type_of(&targets[0]);
        for (id, steps) in targets.iter().filter(|it| type_of(it) == value_type) {
            plans[*id].own.push(Declaration::of(Source::Path(steps.clone())));
        }
        Self { value_type, plans }
    }

    /// The layers of some mappers, as a protocol.
    pub(super) fn of_mappers(
        definitions: &Definitions,
        is_wanted: impl Fn(MapperId) -> bool,
    ) -> Self {
        let plan = |id| Plan {
            own: Vec::from_iter(is_wanted(id).then(|| Declaration::of(Source::Layer))),
            ..Plan::default()
        };
        Self {
            value_type: ValueType::Protocol,
            plans: (0..definitions.mappers.len()).map(plan).collect(),
        }
    }

    /// The mappers whose layers may have values.
    pub(super) fn mappers(&self) -> impl Iterator<Item = MapperId> {
        (0..self.plans.len()).filter(|&id| !self.plans[id].is_empty())
    }

    /// Whether it reads just what the selector does.
    pub(super) fn is_same_as(&self, selector: &Selector) -> bool {
        selector.targets.iter().all(|(id, steps)| {
            let is_same = |it: &Declaration| {
                !it.is_converted && matches!(&it.source, Source::Path(own) if own == steps)
            };
            self.plans[*id].own.iter().any(is_same)
        })
    }

    /// Calls `each` with the values in all of its [`layers`](Self::layers).
    pub(super) fn read<'a>(
        &self,
        decoded: &Decoded<'a>,
        nth: Option<i32>,
        each: &mut dyn FnMut(Scalar<'a>),
    ) {
        self.layers(decoded, nth).for_each(|place| self.read_layer(decoded, place, each));
    }

    /// The layers that may have values, or only the `nth` of them. That counts from 1, or from -1 for
    /// the last.
    pub(super) fn layers(
        &self,
        decoded: &Decoded<'_>,
        nth: Option<i32>,
    ) -> impl Iterator<Item = Placement> {
        let places =
            decoded.places().iter().filter(|it| !self.plans[it.mapper as usize].is_empty());
        let count = if nth.is_some() { places.clone().count() as i32 } else { 0 };
        let is_wanted = move |at: i32| nth.is_none_or(|nth| nth == at || nth == at - count - 1);
        (1..).zip(places).filter(move |it| is_wanted(it.0)).map(|it| *it.1)
    }

    pub(super) fn read_layer<'a>(
        &self,
        decoded: &Decoded<'a>,
        place: Placement,
        each: &mut dyn FnMut(Scalar<'a>),
    ) {
        Reader { declared: self, bytes: decoded.bytes, each }.read(&decoded.context().view(place));
    }
}

impl Plan {
    fn is_empty(&self) -> bool {
        self.own.is_empty() && self.fields.is_empty() && self.overlays.is_empty()
    }
}

impl Declaration {
    fn of(source: Source) -> Self {
        Self { source, condition: None, is_converted: false }
    }
}

impl Reader<'_, '_> {
    /// What is damaged gives no value, and does not hide the rest.
    fn read(&mut self, view: &View<'_>) {
        let plan = &self.declared.plans[view.place.mapper as usize];
        for declaration in plan.own.iter().filter(|it| holds(view, it.condition.as_ref())) {
            self.read_own(view, declaration).ok();
        }
        for item in plan.fields.iter().filter_map(|&id| view.readable_part(id)) {
            let mut read =
                |item: &Item<'_>| item.content().map(|it| it.iter().for_each(|it| self.read(it)));
            if item.is_array { item.each(&mut read) } else { read(&item) }.ok();
        }
        for overlay in plan.overlays.iter().map(|&index| &view.mapper.overlays[index]) {
            if holds(view, overlay.condition.as_ref()) {
                let mut read = |view: &View<'_>, span| {
                    view.overlay(overlay.mapper, span).map(|it| self.read(&it))
                };
                match &overlay.source {
                    Source::Path(steps) => {
                        view.visit(steps, &mut |item| read(item.view, item.span))
                    }
                    source => span_of(view, source).and_then(|span| read(view, span)),
                }
                .ok();
            }
        }
    }

    fn read_own(&mut self, view: &View<'_>, declaration: &Declaration) -> Result<(), RawFault> {
        match &declaration.source {
            Source::Expr(expr) => (self.each)(Scalar::Number(view.evaluate(expr)?.into())),
            Source::Path(steps) => {
                view.visit(steps, &mut |item| self.read_item(item, declaration))?
            }
            Source::Layer if !declaration.is_converted => {
                let header = view.whole_size().map_or(view.available().len(), |size| size as usize);
                let bytes = &self.bytes[view.place.start as usize..view.place.end as usize];
                (self.each)(Scalar::Layer(bytes, header));
            }
            source => self.convert(span_of(view, source)?),
        }
        Ok(())
    }

    fn read_item(&mut self, item: &Item<'_>, declaration: &Declaration) -> Result<(), RawFault> {
        let (kind, bytes) = (&item.field.kind, &self.bytes[item.span.bytes()]);
        let scalar = match (kind, self.declared.value_type) {
            (Kind::Mapper(_), _) => return Ok(()).map(|()| self.convert(item.span)),
            _ if item.is_array => return item.each(&mut |it| self.read_item(it, declaration)),
            (Kind::FixedText | Kind::TerminatedText(_), ValueType::Text) => {
                let text = &bytes[..item.text().len()];
                Scalar::Bytes(
                    if declaration.is_converted { text.trim_ascii_start() } else { text }.into(),
                )
            }
            (Kind::FixedText | Kind::TerminatedText(_), ValueType::Integer) => {
                let number = str::from_utf8(item.text()).ok().and_then(|it| it.trim().parse().ok());
                Scalar::Number(number.ok_or_else(|| item.malformed())?)
            }
            (Kind::Ipv4 | Kind::Ipv6 | Kind::Mac, ValueType::Text) => {
                let mut text = String::new();
                write_address(bytes, &mut text);
                Scalar::Bytes(text.into_bytes().into())
            }
            (Kind::DomainName | Kind::Float, _) if !declaration.is_converted => {
                match item.value()? {
                    Value::Float(number) => Scalar::Float(number.to_f64()),
                    Value::Text(name) if !name.is_empty() => Scalar::Bytes(name.into()),
                    _ => Scalar::Bytes(Cow::Borrowed(b"<Root>")),
                }
            }
            _ => match item.integer()?.filter(|_| !declaration.is_converted) {
                Some(number) => Scalar::Number(number),
                None => return Ok(()).map(|()| self.convert(item.span)),
            },
        };
        (self.each)(scalar);
        Ok(())
    }

    /// Makes values of the name's type from some bytes.
    fn convert(&mut self, span: Span) {
        let (bytes, each) = (&self.bytes[span.bytes()], &mut *self.each);
        let number = || bytes.iter().fold(0, |sum, &byte| sum << 8 | i128::from(byte));
        let mut addresses =
            |size| bytes.chunks_exact(size).for_each(|it| each(Scalar::Bytes(it.into())));
        match (self.declared.value_type, bytes.len()) {
            (ValueType::Mac, _) => addresses(6),
            (ValueType::Ipv4, _) => addresses(4),
            (ValueType::Ipv6, _) => addresses(16),
            (ValueType::Integer, 1..=8) => each(Scalar::Number(number())),
            (ValueType::Date, 8) => each(Scalar::Number(ntp_time(number()))),
            (ValueType::Text, size) => {
                each(Scalar::Bytes(bytes[..memchr::memchr(0, bytes).unwrap_or(size)].into()))
            }
            (ValueType::Bytes, 1..) => each(Scalar::Bytes(bytes.into())),
            _ => {}
        }
    }
}

/// Adds to each plan the nested mappers and overlays that lead to a value.
fn link(definitions: &Definitions, plans: &mut [Plan]) {
    let mut users = vec![Vec::new(); plans.len()];
    for (id, mapper) in definitions.mappers.iter().enumerate() {
        for (index, field) in mapper.fields.iter().enumerate() {
            if let Kind::Mapper(inner) = field.kind {
                users[inner].push((id, index, false));
            }
        }
        mapper
            .overlays
            .iter()
            .enumerate()
            .for_each(|(index, it)| users[it.mapper].push((id, index, true)));
    }
    let mut left: Vec<_> = (0..plans.len()).filter(|&id| !plans[id].is_empty()).collect();
    while let Some(inner) = left.pop() {
        for (id, index, is_overlay) in std::mem::take(&mut users[inner]) {
            let indices = if is_overlay { &mut plans[id].overlays } else { &mut plans[id].fields };
            indices.insert(indices.partition_point(|&it| it < index), index);
            left.push(id);
        }
    }
}

pub(super) fn holds(view: &View<'_>, condition: Option<&Expr>) -> bool {
    condition.is_none_or(|expr| view.evaluate(expr).is_ok_and(|value| value != 0))
}

/// The span of `%layer` or `%payload`.
fn span_of(view: &View<'_>, source: &Source) -> Result<Span, RawFault> {
    let start = view.place.start + if *source == Source::Payload { view.whole_size()? } else { 0 };
    Ok(Span { start: start * 8, bits: (view.place.end - start) * 8 })
}

/// Nanoseconds since 1970. RFC 4330, 3: without its top bit a time is after 2036, unless it is zero.
fn ntp_time(stamp: i128) -> i128 {
    let era = if stamp >> 63 == 0 && stamp != 0 { SECOND << 32 } else { 0 };
    NTP_EPOCH + era + ((stamp * SECOND) >> 32)
}
