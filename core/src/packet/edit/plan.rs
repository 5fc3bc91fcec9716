//! Plans the byte changes that write one value, without applying them.

use std::ops::Range;

use crate::packet::definition::{Amount, Expr, FieldId, Kind, Place, Size, encode};
use crate::packet::encoding::bits::Span;
use crate::packet::encoding::domain_name::domain_name;
use crate::packet::encoding::text::{integer, split};
use crate::packet::fields::{Context, Item, RawFault, Value, View};
use crate::packet::limits::MAX_SIZE;

/// The changes needed to write one value.
#[derive(Default)]
pub(super) struct Change {
    /// Integers to write: position, whether little-endian, and value. They are written before any
    /// bytes move.
    pub(super) numbers: Vec<(Span, bool, u64)>,
    pub(super) bytes: Option<(Range<usize>, Vec<u8>)>,
    /// Whether the write can move other fields.
    pub(super) may_move_fields: bool,
    /// The members of a nested mapper, to be written one by one.
    pub(super) members: Vec<(FieldId, String)>,
}

pub(super) enum PlanError {
    Fault(RawFault),
    BadValue(String),
}

impl Change {
    fn set_number(&mut self, item: &Item<'_>, number: u64) -> Result<(), PlanError> {
        self.numbers.push((item.span, item.is_little()?, number));
        Ok(())
    }

    /// Sets the field that `expr` reads, so that `expr` evaluates to `target`.
    fn solve(&mut self, view: &View<'_>, expr: &Expr, target: i64) -> Result<(), PlanError> {
        match view
            .solve(expr, target)
            .map(|(id, number)| view.item(id).map(|it| it.zip(Some(number))))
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
            _ if expr.find(&|it| matches!(it, Expr::Available).then_some(())).is_some() => Ok(()),
            _ => Err(format!(
                "{} has no way to give a size or a count of {target}; it may need padding",
                view.mapper.name
            )
            .into()),
        }
    }

    /// Updates the size fields of a resized field, of its mapper and of every enclosing mapper.
    fn grow(
        &mut self,
        view: &View<'_>,
        id: FieldId,
        whole: Span,
        growth: i64,
    ) -> Result<(), PlanError> {
        match &view.mapper.fields[id].place {
            Place::Variable { size: Size::Given(Amount::Bytes(expr)), .. } => {
                self.solve(view, expr, i64::from(whole.bits / 8) + growth)?;
            }
            Place::Variable { size: Size::Rest | Size::Auto, .. } => {}
            _ => return Err(format!("{} has a fixed size", view.mapper.fields[id].name).into()),
        }
        // A size measured from the end of this field, or of a later one, needs no update.
        let follows = |expr: &Expr| matches!(expr, Expr::End(end) if *end >= id).then_some(());
        if let Some(expr) = view.mapper.size.as_ref().filter(|expr| expr.find(&follows).is_none()) {
            self.solve(view, expr, i64::from(view.size()?) + growth)?;
        }
        match view.enclosing {
            Some((outer, id, whole)) => self.grow(outer, id, whole, growth),
            None => Ok(()),
        }
    }

    /// Updates a layer's DNS compression pointers when the labels they point to move.
    fn adjust_name_pointers(
        &mut self,
        view: &View<'_>,
        range: &Range<usize>,
        new: &[u8],
    ) -> Result<(), PlanError> {
        if let Some((outer, ..)) = view.enclosing {
            return self.adjust_name_pointers(outer, range, new);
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
        // If the layer is damaged, still update the names before the damage.
        view.leaves(&mut note).ok();
        for (at, target) in pointers.into_iter().filter(|(at, _)| !range.contains(at)) {
            let absolute = view.base() + target;
            if absolute <= range.start && absolute < range.end {
                continue;
            }
            if new.ends_with(view.context.bytes.get(absolute..range.end).unwrap_or_default()) {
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
            encode::array(kind, array.element_bits, is_little, text)?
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
            let old = item.span.read(view.context.bytes, item.is_little()?);
            let number = match item.flag {
                Some(mask) => old & !mask | (mask * encode::number(&Kind::Integer, 1, text, 0)?),
                None => encode::number(kind, item.span.bits, text, old)?,
            };
            // The field's size may depend on its own bytes.
            change.may_move_fields = item.field.array.is_none()
                && matches!(
                    item.field.place,
                    Place::Variable { size: Size::Given(Amount::Bytes(_)), .. }
                );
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
        change.grow(view, item.id, item.whole, growth)?;
    }
    if growth != 0 || matches!(kind, Kind::DomainName) {
        change.adjust_name_pointers(view, &range, &bytes)?;
    }
    if let Some(expr) = array.and_then(|array| array.count.as_ref()) {
        let count = match kind {
            Kind::Mapper(_) => count_elements(item, &bytes)?,
            _ => split(text).unwrap_or_default().len() as i64,
        };
        if view.evaluate(expr)? != count {
            change.solve(view, expr, count)?;
        }
    }
    Ok(Change { bytes: Some((range, bytes)), may_move_fields: !is_fixed, ..change })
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
