//! Writing fields.

use std::ops::Range;

use super::bits::Span;
use super::buffer::Packet;
use super::definition::{Amount, Code, FieldId, Kind, Place, Size};
use super::encode;
use super::error::Error;
use super::frame::{Context, Frame, Stop};
use super::item::{Item, domain_name};
use super::limits::MAX_SIZE;
use super::path::{Step, is_plural};
use super::text::split;
use super::value::Value;

/// What writing one item comes to.
#[derive(Default)]
struct Change {
    /// Numbers, each with whether it is little-endian. They are written before any bytes move.
    numbers: Vec<(Span, bool, u64)>,
    bytes: Option<(Range<usize>, Vec<u8>)>,
    /// The members of a nested mapper, to be written one by one.
    members: Vec<(FieldId, String)>,
}

enum Refusal {
    Stop(Stop),
    Reason(String),
}

impl Packet {
    /// Reads a field by its layer and path, such as `ip.options(2).kind`, or by an alias.
    pub fn get(&self, path: &str) -> Result<Value, Error> {
        let (layer, steps) = self.target(path)?;
        self.layer_at(layer).follow(&steps)?.ok_or_else(|| Error::Absent(path.into()))
    }

    /// Writes a field, from its plain or its raw form. A slice takes a list.
    ///
    /// If the field changes its size, the bytes behind it move, and the fields that give its size and
    /// that of its mapper follow. Other lengths and checksums wait for [`fix`](Self::fix).
    pub fn set(&mut self, path: &str, value: impl ToString) -> Result<(), Error> {
        let (layer, steps) = self.target(path)?;
        self.atomically(|packet| packet.write(layer, &steps, &value.to_string(), path))
    }

    pub(super) fn write_defaults(&mut self, layer: usize) -> Result<(), Error> {
        let (definitions, place) = (self.mappers.definitions.clone(), self.places[layer]);
        let mapper = &definitions.mappers[place.mapper as usize];
        self.set_bytes(place.start as usize, &mapper.template)?;
        for (id, field) in mapper.fields.iter().enumerate() {
            let path = format!("{}.{}", mapper.name, field.name);
            match field
                .default
                .as_ref()
                .map(|text| self.write(layer, &[Step::Field(id)], text, &path))
            {
                None | Some(Err(Error::Absent(_))) => {}
                Some(written) => written?,
            }
        }
        Ok(())
    }

    /// Replaces bytes of the layer `owner`, and moves the layers behind it.
    pub(super) fn splice(
        &mut self,
        range: Range<usize>,
        bytes: &[u8],
        owner: Option<usize>,
    ) -> Result<(), Error> {
        if self.size() - range.len() + bytes.len() > MAX_SIZE {
            return Err(Error::TooLarge);
        }
        let new_end = range.start + bytes.len();
        let moved = |at: u32| match at as usize {
            at if at >= range.end => (at - range.end + new_end) as u32,
            at => at.min(new_end) as u32,
        };
        for (index, place) in self.places.iter_mut().enumerate() {
            if Some(index) > owner || place.start as usize > range.start {
                place.start = moved(place.start);
            }
            place.end = moved(place.end).max(place.start);
        }
        self.bytes.splice(range, bytes.iter().copied());
        Ok(())
    }

    fn write(&mut self, layer: usize, steps: &[Step], text: &str, path: &str) -> Result<(), Error> {
        let bad = |reason| Error::BadValue { path: path.into(), reason };
        if !is_plural(steps) {
            return self.write_one(layer, steps, 0, text, path);
        }
        let (words, mut count) =
            (split(text).ok_or_else(|| bad("its braces do not match".into()))?, 0);
        self.layer_at(layer)
            .read(|frame| frame.visit(steps, &mut |_| Ok::<_, Stop>(()).map(|()| count += 1)))?;
        if words.len() != count {
            return Err(bad(format!("it takes {count} values, not {}", words.len())));
        }
        words
            .iter()
            .enumerate()
            .try_for_each(|(nth, word)| self.write_one(layer, steps, nth, word, path))
    }

    /// Writes the `nth` of the items that the steps lead to.
    fn write_one(
        &mut self,
        layer: usize,
        steps: &[Step],
        nth: usize,
        text: &str,
        path: &str,
    ) -> Result<(), Error> {
        let (mut planned, mut indices) = (None, 0..);
        let visited = self.layer_at(layer).read(|frame| {
            frame.visit(steps, &mut |item| {
                if indices.next() == Some(nth) {
                    planned = Some(plan(item, text));
                }
                Ok(())
            })
        });
        let change = match planned {
            Some(Ok(change)) => change,
            Some(Err(Refusal::Reason(reason))) => {
                return Err(Error::BadValue { path: path.into(), reason });
            }
            Some(Err(Refusal::Stop(stop))) => {
                return Err(stop.spell(&self.mappers.definitions).into());
            }
            None => {
                return Err(visited.err().map_or_else(|| Error::Absent(path.into()), Error::Fault));
            }
        };
        for (span, is_little, number) in change.numbers {
            span.write(&mut self.bytes, is_little, number);
        }
        if let Some((range, bytes)) = change.bytes {
            self.splice(range, &bytes, Some(layer))?;
        }
        change.members.into_iter().try_for_each(|(id, text)| {
            self.write_one(layer, &[steps, &[Step::Field(id)]].concat(), nth, &text, path)
        })
    }
}

impl Change {
    fn set_number(&mut self, item: &Item<'_>, number: u64) -> Result<(), Refusal> {
        self.numbers.push((item.span, item.is_little()?, number));
        Ok(())
    }

    /// Sets the field that `code` depends on, so that it comes to `target`.
    fn solve(&mut self, frame: &Frame<'_>, code: &Code, target: i64) -> Result<(), Refusal> {
        match frame
            .solve(code, target)
            .map(|(id, number)| frame.item(id).map(|it| it.zip(Some(number))))
        {
            Some(Ok(Some((item, number)))) => {
                let too_wide =
                    |reason| format!("its size goes in {}, and {reason}", item.field.name);
                self.set_number(
                    &item,
                    encode::fitted(number.into(), item.span.bits.min(64), false)
                        .map_err(too_wide)?,
                )
            }
            _ if code.find(&|it| matches!(it, Code::Available).then_some(())).is_some() => Ok(()),
            _ => Err(format!(
                "{} has no way to give a size or a count of {target}",
                frame.mapper.name
            )
            .into()),
        }
    }

    /// Keeps the sizes of a field, of its mapper and of all that enclose them true.
    fn grow(
        &mut self,
        frame: &Frame<'_>,
        id: FieldId,
        whole: Span,
        growth: i64,
    ) -> Result<(), Refusal> {
        match &frame.mapper.fields[id].place {
            Place::Variable { size: Size::Given(Amount::Bytes(code)), .. } => {
                self.solve(frame, code, i64::from(whole.bits / 8) + growth)?;
            }
            Place::Variable { size: Size::Rest | Size::Own, .. } => {}
            _ => return Err(format!("{} has a fixed size", frame.mapper.fields[id].name).into()),
        }
        if let Some(code) = &frame.mapper.size {
            self.solve(frame, code, i64::from(frame.size()?) + growth)?;
        }
        match frame.enclosing {
            Some((outer, id, whole)) => self.grow(outer, id, whole, growth),
            None => Ok(()),
        }
    }

    /// Has the compressed names of a layer follow the labels that move.
    fn repoint(
        &mut self,
        frame: &Frame<'_>,
        range: &Range<usize>,
        new: &[u8],
    ) -> Result<(), Refusal> {
        if let Some((outer, ..)) = frame.enclosing {
            return self.repoint(outer, range, new);
        }
        let mut pointers = Vec::new();
        let mut note = |item: &Item<'_>| {
            if let (Kind::DomainName, Some((labels, Some(target)))) =
                (&item.field.kind, domain_name(item.bytes()))
            {
                pointers.push((item.span.bytes().start + labels.len(), target));
            }
            Ok(())
        };
        // The names before any damage are still worth keeping right.
        frame.leaves(&mut note).ok();
        for (at, target) in pointers.into_iter().filter(|(at, _)| !range.contains(at)) {
            let absolute = frame.base() + target;
            if absolute <= range.start && absolute < range.end {
                continue;
            }
            if new.ends_with(frame.context.bytes.get(absolute..range.end).unwrap_or_default()) {
                let moved =
                    encode::fitted((target + new.len()) as i128 - range.len() as i128, 14, false)?;
                self.numbers.push((Span { start: at as u32 * 8 + 2, bits: 14 }, false, moved));
            } else {
                return Err(
                    format!("the name at offset {at} shares labels of it that would go").into()
                );
            }
        }
        Ok(())
    }
}

fn plan(item: &Item<'_>, text: &str) -> Result<Change, Refusal> {
    let (mut change, kind, frame) = (Change::default(), &item.field.kind, item.frame);
    let array = item.field.array.as_ref().filter(|_| item.is_array);
    let mut bytes = match (array, kind) {
        (_, Kind::None) => return Ok(change),
        (Some(array), _) => {
            let bits = array.element_bits.filter(|_| kind.is_number()).unwrap_or(0);
            let is_little = Item { span: Span { start: 0, bits }, ..*item }.is_little()?;
            encode::array(kind, array.element_bits, is_little, text)?
        }
        (None, Kind::Mapper(_)) => return plan_members(item, text),
        (None, _) if kind.is_number() => {
            let old = item.span.read(frame.context.bytes, item.is_little()?);
            let number = match item.flag {
                Some(mask) => old & !mask | (mask * encode::number(&Kind::Integer, 1, text, 0)?),
                None => encode::number(kind, item.span.bits, text, old)?,
            };
            return change.set_number(item, number).map(|()| change);
        }
        (None, _) => encode::bytes(kind, text)?,
    };
    if !item.span.is_whole_bytes() || bytes.len() > MAX_SIZE {
        return Err(String::from("it is not a whole number of bytes, or is too long").into());
    }
    let range = item.span.bytes();
    let is_fixed = match (&item.field.array, &item.field.place) {
        (Some(array), _) if !item.is_array => array.element_bits.is_some(),
        (_, Place::Fixed(_) | Place::Variable { size: Size::Given(Amount::Bits(_)), .. }) => true,
        _ => false,
    };
    if is_fixed {
        bytes = encode::padded(kind, bytes, range.len())?;
    }
    let growth = bytes.len() as i64 - range.len() as i64;
    if growth != 0 {
        change.grow(frame, item.id, item.whole, growth)?;
    }
    if growth != 0 || matches!(kind, Kind::DomainName) {
        change.repoint(frame, &range, &bytes)?;
    }
    if let Some(code) = array.and_then(|array| array.count.as_ref()) {
        let count = count_elements(item, &bytes)?;
        if frame.evaluate(code)? != count {
            change.solve(frame, code, count)?;
        }
    }
    Ok(Change { bytes: Some((range, bytes)), ..change })
}

/// A nested mapper takes a list of the values of the fields that it has now.
fn plan_members(item: &Item<'_>, text: &str) -> Result<Change, Refusal> {
    let (Kind::Mapper(mapper), Value::Record(fields)) = (&item.field.kind, item.value()?) else {
        return Ok(Change::default());
    };
    let words = split(text).filter(|words| words.len() == fields.len());
    let words = words.ok_or_else(|| format!("expected a list of {} values", fields.len()))?;
    let mapper = &item.frame.context.definitions.mappers[*mapper];
    let ids = fields.iter().filter_map(|(name, _)| mapper.field_id(name));
    Ok(Change {
        members: ids.zip(words.into_iter().map(String::from)).collect(),
        ..Change::default()
    })
}

/// How many elements an array would have with these bytes.
fn count_elements(item: &Item<'_>, bytes: &[u8]) -> Result<i64, Stop> {
    let Context { definitions, bytes: old, layers, .. } = *item.frame.context;
    let start = item.span.bytes().start;
    let mut all = old.to_vec();
    all.splice(start..start, bytes.iter().copied());
    let (context, mut count) = (Context::new(definitions, &all, layers), 0);
    let mut place = item.frame.place;
    place.end += bytes.len() as u32;
    let room = Span { bits: bytes.len() as u32 * 8, ..item.span };
    context
        .frame(place)
        .elements(item.id, room, None, &mut |_| Ok::<_, Stop>(()).map(|()| count += 1))?;
    Ok(count)
}

impl From<Stop> for Refusal {
    fn from(stop: Stop) -> Self {
        Self::Stop(stop)
    }
}

impl From<String> for Refusal {
    fn from(reason: String) -> Self {
        Self::Reason(reason)
    }
}
