//! Plans the byte changes that write one value, without applying them.

use std::ops::Range;

use crate::packet::definition::{Amount, Expr, FieldId, Kind, Place, Size, encode};
use crate::packet::encoding::bits::Span;
use crate::packet::encoding::domain_name;
use crate::packet::encoding::text::{escape, integer, split};
use crate::packet::fields::{Context, Item, RawFault, Value, View};
use crate::packet::limits::MAX_SIZE;

/// The changes needed to write one value.
#[derive(Default)]
pub(super) struct Change {
    /// Integers to write: position, whether little-endian, and value. They are written before any
    /// bytes move.
    pub(super) numbers: Vec<(Span, bool, u64)>,
    pub(super) bytes: Option<(Range<usize>, Vec<u8>)>,
    /// Variable-length integers to write, which move the bytes after them too.
    pub(super) varints: Vec<(Range<usize>, Vec<u8>)>,
    /// Whether the write can move other fields.
    pub(super) may_move_fields: bool,
    /// The members of a nested mapper, to be written one by one.
    pub(super) members: Vec<(FieldId, String)>,
}

pub(super) enum PlanError {
    Fault(RawFault),
    BadValue(String),
    /// The DNS pointer at this offset leads to labels that the change would remove.
    SharedLabels(usize),
}

impl Change {
    /// Returns the bytes by which the number grows, which only a varint does.
    fn set_number(&mut self, item: &Item<'_>, number: u64) -> Result<i64, PlanError> {
        let Some(varint) = item.field.varint else {
            self.numbers.push((item.span, item.is_little()?, number));
            return Ok(0);
        };
        let (range, bytes) = (item.span.bytes(), varint.encode(number));
        let growth = bytes.len() as i64 - range.len() as i64;
        // Two sizes may be given by one field.
        if self.varints.iter().any(|earlier| earlier.0 == range) {
            return Ok(0);
        }
        self.varints.push((range, bytes));
        Ok(growth)
    }

    /// Sets the field that `expr` reads, so that `expr` evaluates to `target`. Returns the bytes by
    /// which that field grows.
    pub(super) fn solve(
        &mut self,
        view: &View<'_>,
        expr: &Expr,
        target: i64,
    ) -> Result<i64, PlanError> {
        let mut outcome = None;
        if let Some((operand, number)) = view.solve(expr, target) {
            view.visit_operand(operand, &mut |item| {
                let fitted =
                    encode::fitted(number.into(), item.capacity(), false).map_err(|reason| {
                        format!("its size goes in {}, and {reason}", item.field.name).into()
                    });
                outcome = Some(fitted.and_then(|number| self.set_number(item, number)));
                Ok(())
            })?;
        }
        match outcome {
            Some(outcome) => outcome,
            _ if expr.find(&|it| matches!(it, Expr::Available).then_some(())).is_some() => Ok(0),
            _ => Err(format!(
                "{} has no way to give a size or a count of {target}; it may need padding",
                view.mapper.name
            )
            .into()),
        }
    }

    /// Updates the size fields of a resized field, of its mapper and of every enclosing mapper.
    /// `beside` is the growth of other fields of the same mapper.
    fn grow(
        &mut self,
        view: &View<'_>,
        id: FieldId,
        whole: Span,
        mut growth: i64,
        beside: i64,
    ) -> Result<(), PlanError> {
        match &view.mapper.fields[id].place {
            Place::Variable { size: Size::Given(Amount::Bytes(expr)), .. } => {
                growth += self.solve(view, expr, i64::from(whole.bits / 8) + growth)?;
            }
            Place::Variable { size: Size::Rest | Size::Auto, .. } => {}
            _ => return Err(format!("{} has a fixed size", view.mapper.fields[id].name).into()),
        }
        growth += beside;
        // A size measured from the end of this field, or of a later one, needs no update.
        let follows = |expr: &Expr| matches!(expr, Expr::End(end) if *end >= id).then_some(());
        if let Some(expr) = view.mapper.size.as_ref().filter(|expr| expr.find(&follows).is_none()) {
            growth += self.solve(view, expr, i64::from(view.size()?) + growth)?;
        }
        match view.enclosing {
            Some((outer, id, whole)) => self.grow(outer, id, whole, growth, 0),
            None => Ok(()),
        }
    }

    /// Replaces `range`, which is all or part of `item`, and updates what depends on its size.
    pub(super) fn replace(
        &mut self,
        item: &Item<'_>,
        range: Range<usize>,
        bytes: Vec<u8>,
        growth_elsewhere: i64,
    ) -> Result<(), PlanError> {
        let growth = bytes.len() as i64 - range.len() as i64;
        if growth != 0 || growth_elsewhere != 0 {
            self.grow(item.view, item.id, item.whole, growth, growth_elsewhere)?;
        }
        if growth != 0 || matches!(item.field.kind, Kind::DomainName) {
            self.adjust_name_pointers(item.view, &range, &bytes)?;
        }
        self.bytes = Some((range, bytes));
        Ok(())
    }

    /// Where a byte offset is once the varints are written.
    pub(super) fn shifted(&self, offset: usize) -> usize {
        let earlier = self.varints.iter().filter(|(range, _)| range.end <= offset);
        earlier.fold(offset, |offset, (range, bytes)| offset + bytes.len() - range.len())
    }
}

pub(super) fn plan(item: &Item<'_>, text: &str) -> Result<Change, PlanError> {
    let (mut change, kind, view) = (Change::default(), &item.field.kind, item.view);
    let array = item.field.array.as_ref().filter(|_| item.is_array);
    let mut bytes = match (array, kind) {
        (_, Kind::None) => return Ok(change),
        (_, Kind::Computed(_)) if item.integer()? == integer(text.trim()) => return Ok(change),
        (_, Kind::Computed(_)) => {
            return Err(String::from("it is worked out from other fields").into());
        }
        (Some(array), _) => {
            let bits = array.element_bits.filter(|_| kind.is_number()).unwrap_or(0);
            let is_little = Item { span: Span { start: 0, bits }, ..*item }.is_little()?;
            encode::array(item.field, array.element_bits, is_little, text)?
        }
        (None, Kind::Mapper(_)) => {
            return match (plan_members(item, text), integer(text.trim())) {
                // A small nested mapper, such as IP's type of service, is often given as one
                // number.
                (Err(_), Some(number)) if item.span.bits <= 64 => {
                    change.numbers.push((
                        item.span,
                        false,
                        encode::fitted(number, item.span.bits, false)?,
                    ));
                    Ok(change)
                }
                (planned, _) => planned,
            };
        }
        (None, _) if kind.is_number() => {
            let old = item.stored()?;
            let number = match item.flag {
                Some(mask) => old & !mask | (mask * encode::number(&Kind::Integer, 1, text, 0)?),
                None => encode::number(kind, item.capacity(), text, old)?,
            };
            if let Some(varint) = item.field.varint.filter(|_| number != old) {
                change.replace(item, item.span.bytes(), varint.encode(number), 0)?;
                return Ok(Change { may_move_fields: item.field.array.is_some(), ..change });
            } else if number == old {
                return Ok(change);
            }
            // The field's size may depend on its own bytes.
            change.may_move_fields = item.field.array.is_none()
                && matches!(
                    item.field.place,
                    Place::Variable { size: Size::Given(Amount::Bytes(_)), .. }
                );
            return change.set_number(item, number).map(|_| change);
        }
        (None, Kind::DomainName) => {
            let old = item.labels().unwrap_or_default();
            if !old.is_empty() && escape(&old.join(&b'.')) == text {
                return Ok(change);
            }
            domain_name::encode(text, &old).map_or_else(|| encode::bytes(kind, text), Ok)?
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
    let mut count_growth = 0;
    if let Some(expr) = array.and_then(|array| array.count.as_ref()) {
        let count = match kind {
            Kind::Mapper(_) => count_elements(item, &bytes)?,
            _ => split(text).unwrap_or_default().len() as i64,
        };
        if view.evaluate(expr)? != count {
            count_growth = change.solve(view, expr, count)?;
        }
    }
    change.replace(item, range, bytes, count_growth)?;
    Ok(Change { may_move_fields: !is_fixed, ..change })
}

/// A nested mapper is set from a list with one value for each field that is currently present.
fn plan_members(item: &Item<'_>, text: &str) -> Result<Change, PlanError> {
    let (Kind::Mapper(mapper), Value::Record(fields)) = (&item.field.kind, item.value()?) else {
        return Ok(Change::default());
    };
    let words = split(text).filter(|words| words.len() == fields.len());
    let words = words.ok_or_else(|| format!("expected a list of {} values", fields.len()))?;
    let mapper = &item.view.context.definitions.mappers[*mapper];
    let ids = fields.iter().filter_map(|(name, _)| mapper.field_id(name));
    Ok(Change {
        members: ids.zip(words.into_iter().map(String::from)).collect(),
        ..Change::default()
    })
}

/// Counts the elements that an array would have if it held `bytes`.
fn count_elements(item: &Item<'_>, bytes: &[u8]) -> Result<i64, RawFault> {
    let Context { definitions, bytes: old, layers, .. } = *item.view.context;
    let start = item.span.bytes().start;
    let mut all = old.to_vec();
    all.splice(start..start, bytes.iter().copied());
    let (context, mut count) = (Context::new(definitions, &all, layers), 0);
    let mut place = item.view.place;
    place.end += bytes.len() as u32;
    let room = Span { bits: bytes.len() as u32 * 8, ..item.span };
    context
        .view(place)
        .elements(item.id, room, None, &mut |_| Ok::<_, RawFault>(()).map(|()| count += 1))?;
    Ok(count)
}

impl From<RawFault> for PlanError {
    fn from(fault: RawFault) -> Self {
        Self::Fault(fault)
    }
}

impl From<String> for PlanError {
    fn from(reason: String) -> Self {
        Self::BadValue(reason)
    }
}
