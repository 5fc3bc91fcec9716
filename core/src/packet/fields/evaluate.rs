//! Evaluates expressions against a packet.

use super::item::Visitor;
use super::value::Value;
use super::view::{RawFault, View};
use crate::packet::definition::{Expr, FieldId, Operator, Step};
use crate::packet::error::FaultKind;
use crate::packet::limits::{MAX_DEPTH, MAX_OPERANDS};

impl View<'_> {
    /// A field that is absent counts as zero.
    #[inline]
    pub(crate) fn evaluate(&self, expr: &Expr) -> Result<i64, RawFault> {
        match expr {
            Expr::Number(number) => Ok(*number),
            Expr::Value(id) => self.number(*id),
            _ => self.compound(expr),
        }
    }

    pub(super) fn compound(&self, expr: &Expr) -> Result<i64, RawFault> {
        let nesting = self.context.nesting.get();
        if nesting > MAX_OPERANDS + MAX_DEPTH {
            return Err(self.fault(FaultKind::Limit, None, self.place.start));
        }
        self.context.nesting.set(nesting + 1);
        let result = match expr {
            Expr::Binary(operator, parts) => self.binary(expr, *operator, parts),
            _ => self.evaluate_other(expr),
        };
        self.context.nesting.set(nesting);
        result
    }

    /// Solves `expr == target` for one field, if `expr` is linear in it. Returns the operand that
    /// reads the field, and its value.
    pub(crate) fn solve<'e>(&self, expr: &'e Expr, target: i64) -> Option<(&'e Expr, i64)> {
        let (operator, [left, right]) = match expr {
            Expr::Value(_) | Expr::Member(..) => return Some((expr, target)),
            Expr::Choice(parts) => {
                return self.solve(
                    &parts[if self.evaluate(&parts[0]).ok()? != 0 { 1 } else { 2 }],
                    target,
                );
            }
            Expr::Binary(operator, parts) => (operator, &**parts),
            _ => return None,
        };
        let is_unknown = |expr: &Expr| {
            expr.find(&|it| matches!(it, Expr::Value(_) | Expr::Member(..)).then_some(())).is_some()
        };
        let (unknown, known) = if is_unknown(left) { (left, right) } else { (right, left) };
        let known = self.evaluate(known).ok()?;
        let exactly = |factor| (target.checked_rem(factor)? == 0).then(|| target / factor);
        let target = match operator {
            Operator::Add => target.checked_sub(known),
            Operator::Multiply => exactly(known),
            Operator::Subtract if is_unknown(left) => target.checked_add(known),
            Operator::Divide if is_unknown(left) => target.checked_mul(known),
            Operator::ShiftLeft if is_unknown(left) => {
                exactly(Operator::ShiftLeft.apply(1, known)?)
            }
            _ => None,
        };
        self.solve(unknown, target?)
    }

    /// Calls `visitor` with the number that an operand reads, if it is there.
    pub(crate) fn visit_operand(
        &self,
        operand: &Expr,
        visitor: &mut Visitor<'_>,
    ) -> Result<(), RawFault> {
        let Some(item) = operand.field().map(|id| self.item(id)).transpose()?.flatten() else {
            return Ok(());
        };
        match operand {
            Expr::Member(_, Some(index), steps) => {
                let Ok(index) = usize::try_from(self.evaluate(index)?) else { return Ok(()) };
                let element = [Step::Elements(index..=index)];
                item.visit(&element, &mut |element| element.visit(steps, visitor))
            }
            Expr::Member(_, None, steps) => item.visit(steps, visitor),
            _ => visitor(&item),
        }
    }

    #[inline]
    pub(crate) fn number(&self, id: FieldId) -> Result<i64, RawFault> {
        let plain = self.mapper.fields[id].plain.and_then(|span| span.read_plain(self.available()));
        plain.map_or_else(|| self.any_number(id), |number| Ok(number as i64))
    }

    fn any_number(&self, id: FieldId) -> Result<i64, RawFault> {
        let Some(item) = self.item(id)? else { return Ok(0) };
        let overflow = |_| self.fault(FaultKind::Arithmetic, Some(id), item.span.start / 8);
        item.integer()?.unwrap_or(0).try_into().map_err(overflow)
    }

    /// A field's value as text: a string unescaped, and anything else in its plain form.
    pub(crate) fn text(&self, id: FieldId) -> Result<Vec<u8>, RawFault> {
        Ok(match self.item(id)?.map(|item| item.value()).transpose()? {
            Some(Value::Text(text)) => text,
            value => value.map(|value| value.to_string().into()).unwrap_or_default(),
        })
    }

    fn binary(
        &self,
        whole: &Expr,
        operator: Operator,
        [left, right]: &[Expr; 2],
    ) -> Result<i64, RawFault> {
        match (operator, self.evaluate(left)?) {
            (Operator::And, 0) => Ok(0),
            (Operator::Or, left) if left != 0 => Ok(1),
            (_, left) => {
                let result = operator.apply(left, self.evaluate(right)?);
                result.ok_or_else(|| self.blame(FaultKind::Arithmetic, whole))
            }
        }
    }

    fn evaluate_other(&self, expr: &Expr) -> Result<i64, RawFault> {
        let (start, available) = (i64::from(self.place.start), self.available());
        Ok(match expr {
            Expr::Member(..) => {
                let mut number = 0;
                self.visit_operand(expr, &mut |item| {
                    item.integer().map(|it| number = it.unwrap_or(0))
                })?;
                number.try_into().map_err(|_| self.blame(FaultKind::Arithmetic, expr))?
            }
            Expr::Flag(id, mask) => (self.number(*id)? as u64 & mask == *mask).into(),
            Expr::Start(id) => {
                self.locate(*id)?.map_or(0, |span| i64::from(span.start / 8) - start)
            }
            Expr::End(id) => self.locate(*id)?.map_or(0, |span| span.bytes().end as i64 - start),
            Expr::Present(id) => self.locate(*id)?.is_some().into(),
            Expr::TextIs(id, text) => (self.text(*id)? == *text).into(),
            Expr::TextIsIgnoringCase(id, text) => self.text(*id)?.eq_ignore_ascii_case(text).into(),
            Expr::Parent(name) => self.parents(name)?,
            Expr::Offset => start,
            Expr::Size => self.size()?.into(),
            Expr::Available => available.len() as i64,
            Expr::Payload => available.len() as i64 - i64::from(self.size()?),
            Expr::Missing => self.place.missing.into(),
            Expr::Uncaptured => self.uncaptured().into(),
            Expr::Byte(offset) => {
                let byte = available.get(self.byte_count(offset)? as usize);
                (*byte.ok_or_else(|| self.fault(self.overrun_kind(), None, self.place.end))?).into()
            }
            Expr::Starts(text) => available.starts_with(text).into(),
            Expr::Find(text) => {
                self.spend_fuel(available.len() / 64)?;
                memchr::memmem::find(available, text).unwrap_or(available.len()) as i64
            }
            Expr::Choice(parts) => {
                self.evaluate(&parts[if self.evaluate(&parts[0])? != 0 { 1 } else { 2 }])?
            }
            Expr::Number(_) | Expr::Value(_) | Expr::Binary(..) => self.evaluate(expr)?,
        })
    }

    /// Evaluates `%parent(name)`: a field of the enclosing mapper, or else of the layer below.
    fn parents(&self, name: &str) -> Result<i64, RawFault> {
        let parent = match (self.enclosing, self.place.parent) {
            // Use a new, deeper view, so that mutual recursion between two mappers reaches the
            // depth limit.
            (Some((outer, ..)), _) => {
                let mut parent = self.descend(outer.place)?;
                parent.enclosing = outer.enclosing;
                parent
            }
            (None, Some(index)) => self.descend(self.context.layers[usize::from(index)])?,
            (None, None) => return Ok(0),
        };
        parent.mapper.field_id(name).map_or(Ok(0), |id| parent.number(id))
    }
}
