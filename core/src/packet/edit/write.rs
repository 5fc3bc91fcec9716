//! Reads and writes the fields of a [`Packet`] by path.

use std::cmp::Reverse;
use std::collections::HashSet;
use std::ops::Range;

use super::names::plan_expansion;
use super::packet::Packet;
use super::plan::{Change, PlanError, plan};
use crate::packet::definition::path::selects_many;
use crate::packet::definition::{FieldId, Place, Step};
use crate::packet::encoding::bits::Span;
use crate::packet::encoding::text::split;
use crate::packet::error::Error;
use crate::packet::fields::{Item, RawFault, Value};
use crate::packet::limits::MAX_SIZE;

/// Elements that change size are written one at a time, and each write moves all later bytes. This
/// limit bounds that work.
const MAX_RESIZED_ELEMENTS: usize = 256;

/// A field's mapper and index, and its start and end in bits.
type FieldPosition = (u32, FieldId, u32, u32);

impl Packet {
    /// Reads a field by its layer and path, such as `ip.options(2).kind`, or by an alias.
    pub fn get(&self, path: &str) -> Result<Value, Error> {
        let (layer, steps) = self.target(path)?;
        self.layer_at(layer).follow(&steps)?.ok_or_else(|| Error::Absent(path.into()))
    }

    /// Writes a field, from its plain or its raw form. A slice takes a list.
    ///
    /// If the field changes size, the bytes after it move, and the fields that hold its size and
    /// its mapper's size are updated. Other lengths and checksums are left for [`fix`](Self::fix).
    pub fn set(&mut self, path: &str, value: impl ToString) -> Result<(), Error> {
        let (layer, steps) = self.target(path)?;
        self.atomically(|packet| packet.write(layer, &steps, &value.to_string(), path))?;
        self.pinned.retain(|pin| pin.0 != layer || pin.1 != steps);
        Ok(())
    }

    /// Sets fields, and updates only the lengths and checksums that they affect. Returns the number
    /// of values written.
    ///
    /// A field that the packet lacks is skipped. A path that matches several fields sets each to
    /// the same value. A checksum over truncated data is updated incrementally, so it stays correct
    /// if it was correct.
    pub fn edit<'a>(
        &mut self,
        settings: impl IntoIterator<Item = (&'a str, &'a str)>,
    ) -> Result<usize, Error> {
        let (mut edited, mut written) = (self.clone(), 0);
        for (path, value) in settings {
            let layer = match self.target(path) {
                Err(Error::NoSuchLayer(_)) => continue,
                target => target?.0,
            };
            let targets = self.mappers.selector(path)?.targets.into_iter();
            for (_, steps) in targets.filter(|it| it.0 == self.places[layer].mapper as usize) {
                let count = edited.spans(layer, &steps).len();
                if count > MAX_RESIZED_ELEMENTS {
                    return Err(bad(
                        path,
                        format!("it leads to more than {MAX_RESIZED_ELEMENTS} values"),
                    ));
                }
                (0..count).try_for_each(|nth| edited.write_one(layer, &steps, nth, value, path))?;
                edited.pinned.push((layer, steps));
                written += count;
            }
        }
        edited.fix_since(Some(self))?;
        edited.pinned = std::mem::take(&mut self.pinned);
        *self = edited;
        Ok(written)
    }

    /// Writes the mapper's default values. `settle` is called whenever the layer may have changed
    /// size.
    pub(super) fn write_defaults(
        &mut self,
        layer: usize,
        settle: fn(&mut Self) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let (definitions, place) = (self.mappers.definitions.clone(), self.places[layer]);
        let mapper = &definitions.mappers[place.mapper as usize];
        self.set_bytes(place.start as usize, &mapper.template)?;
        settle(self)?;
        for (id, field) in mapper.fields.iter().enumerate() {
            let path = format!("{}.{}", mapper.name, field.name);
            match field
                .default
                .as_ref()
                .map(|text| self.write(layer, &[Step::Field(id)], text, &path))
            {
                None | Some(Err(Error::Absent(_))) => {}
                Some(written) => written.and_then(|()| settle(self))?,
            }
        }
        Ok(())
    }

    /// Replaces bytes in the layer `owner`, and shifts the layers after it.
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

    pub(super) fn write(
        &mut self,
        layer: usize,
        steps: &[Step],
        text: &str,
        path: &str,
    ) -> Result<(), Error> {
        let words = if selects_many(steps) { split(text) } else { Some(vec![text]) };
        let words = words.ok_or_else(|| bad(path, "its braces do not match".into()))?;
        let (changes, count) = self.plan_all(layer, steps, |nth| words.get(nth).copied(), path)?;
        if count == 0 && !words.is_empty() {
            return Err(bad(
                path,
                "there is no such element yet; set the whole array, or its count".into(),
            ));
        } else if count != words.len() {
            return Err(bad(path, format!("it takes {count} values, not {}", words.len())));
        }
        if changes.iter().all(|change| !change.may_move_fields && change.members.is_empty()) {
            return changes.into_iter().try_for_each(|change| self.apply(layer, change));
        }
        if count > MAX_RESIZED_ELEMENTS {
            return Err(bad(
                path,
                format!("set the whole array, or {MAX_RESIZED_ELEMENTS} elements at most"),
            ));
        }
        words
            .iter()
            .enumerate()
            .try_for_each(|(nth, word)| self.write_one(layer, steps, nth, word, path))
    }

    /// Writes the `nth` item that `steps` select.
    fn write_one(
        &mut self,
        layer: usize,
        steps: &[Step],
        nth: usize,
        text: &str,
        path: &str,
    ) -> Result<(), Error> {
        let (mut changes, _) =
            self.plan_all(layer, steps, |at| (at == nth).then_some(text), path)?;
        let mut change = changes.pop().ok_or_else(|| Error::Absent(path.into()))?;
        let misread = || bad(path, "with that value, it or other fields would be misread".into());
        let members = std::mem::take(&mut change.members);
        match change.bytes.as_ref().filter(|_| change.may_move_fields) {
            Some((old, new)) => {
                let start = change.shifted(old.start);
                let (old, new) = (start..start + old.len(), start..start + new.len());
                let (positions, is_readable) = self.field_positions(layer);
                let shift = |bit: u32| change.shifted(bit as usize / 8) as u32 * 8 + bit % 8;
                let positions = positions.iter().map(|it| (it.0, it.1, shift(it.2), shift(it.3)));
                let before = (positions.collect(), is_readable);
                self.apply(layer, change)?;
                if self.spans(layer, steps).get(nth).map(|span| span.bytes()) != Some(new.clone())
                    || !moved_together(&before, &self.field_positions(layer), &old, &new)
                {
                    return Err(misread());
                }
            }
            None if change.may_move_fields => {
                let before = self.spans(layer, steps);
                self.apply(layer, change)?;
                if self.spans(layer, steps).get(nth) != before.get(nth) {
                    return Err(misread());
                }
            }
            None => self.apply(layer, change)?,
        }
        members.into_iter().try_for_each(|(id, text)| {
            self.write_one(layer, &[steps, &[Step::Field(id)]].concat(), nth, &text, path)
        })
    }

    /// Plans a write for each selected item that `text` has a value for. Also returns the number of
    /// items selected.
    ///
    /// A compressed name that shares labels which would go is first written out in full.
    fn plan_all<'a>(
        &mut self,
        layer: usize,
        steps: &[Step],
        text: impl Fn(usize) -> Option<&'a str>,
        path: &str,
    ) -> Result<(Vec<Change>, usize), Error> {
        for _ in 0..=MAX_RESIZED_ELEMENTS {
            let (mut plans, mut count) = (Vec::new(), 0);
            let visited = self.layer_at(layer).read(|view| {
                view.visit(steps, &mut |item| {
                    plans.extend(text(count).map(|text| plan(item, text)));
                    count += 1;
                    Ok(())
                })
            });
            if count == 0 && !selects_many(steps) {
                return Err(visited.err().map_or_else(|| Error::Absent(path.into()), Error::Fault));
            }
            let expansion = match plans.into_iter().collect() {
                Ok(changes) => return Ok((changes, count)),
                Err(PlanError::SharedLabels(at)) => {
                    self.layer_at(layer).read(|view| Ok(plan_expansion(view, at)))?
                }
                Err(error) => Err(error),
            };
            self.apply(layer, expansion.map_err(|error| self.refusal(path, error))?)?;
        }
        Err(bad(path, format!("more than {MAX_RESIZED_ELEMENTS} names share labels of it")))
    }

    pub(super) fn refusal(&self, path: &str, error: PlanError) -> Error {
        match error {
            PlanError::BadValue(reason) => bad(path, reason),
            PlanError::SharedLabels(at) => {
                bad(path, format!("the name at offset {at} shares labels of it that would go"))
            }
            PlanError::Fault(fault) => fault.to_fault(&self.mappers.definitions).into(),
        }
    }

    pub(super) fn apply(&mut self, layer: usize, change: Change) -> Result<(), Error> {
        for (span, is_little, number) in change.numbers {
            span.write(&mut self.bytes, is_little, number);
        }
        let mut splices: Vec<_> = change.bytes.into_iter().chain(change.varints).collect();
        splices.sort_by_key(|(range, _)| Reverse(range.start));
        splices.into_iter().try_for_each(|(range, bytes)| self.splice(range, &bytes, Some(layer)))
    }

    /// Returns the positions of the layer's unconditional fields, and whether every field is
    /// readable.
    fn field_positions(&self, layer: usize) -> (HashSet<FieldPosition>, bool) {
        let mut field_positions = HashSet::new();
        let mut note = |item: &Item<'_>| {
            if !matches!(item.field.place, Place::Variable { condition: Some(_), .. }) {
                field_positions.insert((
                    item.view.place.mapper,
                    item.id,
                    item.span.start,
                    item.span.end(),
                ));
            }
            item.value().map(drop)
        };
        let is_readable = self.layer_at(layer).read(|view| view.leaves(&mut note)).is_ok();
        (field_positions, is_readable)
    }

    /// The positions of the items that `steps` select, up to any damage.
    pub(super) fn spans(&self, layer: usize, steps: &[Step]) -> Vec<Span> {
        let mut spans = Vec::new();
        let mut note = |item: &Item<'_>| Ok::<_, RawFault>(()).map(|()| spans.push(item.span));
        self.layer_at(layer).read(|view| view.visit(steps, &mut note)).ok();
        spans
    }
}

/// Checks a splice of `old` to `new`: earlier fields must stay put, later ones must shift by the
/// change in size, and a readable layer must stay readable.
fn moved_together(
    before: &(HashSet<FieldPosition>, bool),
    after: &(HashSet<FieldPosition>, bool),
    old: &Range<usize>,
    new: &Range<usize>,
) -> bool {
    let [start, end, new_end] = [old.start, old.end, new.end].map(|byte| byte as u32 * 8);
    let is_kept = |&(mapper, id, first, last): &FieldPosition| match (first, last) {
        _ if first == last => true,
        (_, last) if last <= start => after.0.contains(&(mapper, id, first, last)),
        (first, _) if first >= end => {
            after.0.contains(&(mapper, id, first - end + new_end, last - end + new_end))
        }
        _ => true,
    };
    (after.1 || !before.1) && before.0.iter().all(is_kept)
}

pub(super) fn bad(path: &str, reason: String) -> Error {
    Error::BadValue { path: path.into(), reason }
}
