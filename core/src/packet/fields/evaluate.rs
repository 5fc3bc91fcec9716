//! Expressions at work on a packet.

use super::value::Value;
use super::view::{Stop, View};
use crate::packet::definition::{Code, FieldId, Operator};
use crate::packet::error::FaultKind;
use crate::packet::limits::{MAX_DEPTH, MAX_OPERANDS};

impl View<'_> {
    /// A field that is absent counts as zero.
    #[inline]
    pub(crate) fn evaluate(&self, code: &Code) -> Result<i64, Stop> {
        match code {
            Code::Number(number) => Ok(*number),
            Code::Value(id) => self.number(*id),
            _ => self.compound(code),
        }
    }

    pub(super) fn compound(&self, code: &Code) -> Result<i64, Stop> {
        let nesting = self.context.nesting.get();
        if nesting > MAX_OPERANDS + MAX_DEPTH {
            return Err(self.stop(FaultKind::Limit, None, self.place.start));
        }
        self.context.nesting.set(nesting + 1);
        let result = match code {
            Code::Binary(operator, parts) => self.binary(code, *operator, parts),
            _ => self.evaluate_other(code),
        };
        self.context.nesting.set(nesting);
        result
    }

    /// The field and its value that would make `code` come to `target`, if it is linear in one.
    pub(crate) fn solve(&self, code: &Code, target: i64) -> Option<(FieldId, i64)> {
        let (operator, [left, right]) = match code {
            Code::Value(id) => return Some((*id, target)),
            Code::Choice(parts) => {
                return self.solve(
                    &parts[if self.evaluate(&parts[0]).ok()? != 0 { 1 } else { 2 }],
                    target,
                );
            }
            Code::Binary(operator, parts) => (operator, &**parts),
            _ => return None,
        };
        let is_unknown =
            |code: &Code| code.find(&|it| matches!(it, Code::Value(_)).then_some(())).is_some();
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

    #[inline]
    pub(crate) fn number(&self, id: FieldId) -> Result<i64, Stop> {
        let plain = self.mapper.fields[id].plain.and_then(|span| span.read_plain(self.available()));
        plain.map_or_else(|| self.any_number(id), |number| Ok(number as i64))
    }

    fn any_number(&self, id: FieldId) -> Result<i64, Stop> {
        let Some(item) = self.item(id)? else { return Ok(0) };
        let overflow = |_| self.stop(FaultKind::Arithmetic, Some(id), item.span.start / 8);
        item.integer()?.unwrap_or(0).try_into().map_err(overflow)
    }

    /// A field in its plain form, but a string as it is.
    pub(crate) fn text(&self, id: FieldId) -> Result<Vec<u8>, Stop> {
        Ok(match self.item(id)?.map(|item| item.value()).transpose()? {
            Some(Value::Text(text)) => text,
            value => value.map(|value| value.to_string().into()).unwrap_or_default(),
        })
    }

    fn binary(
        &self,
        whole: &Code,
        operator: Operator,
        [left, right]: &[Code; 2],
    ) -> Result<i64, Stop> {
        match (operator, self.evaluate(left)?) {
            (Operator::And, 0) => Ok(0),
            (Operator::Or, left) if left != 0 => Ok(1),
            (_, left) => {
                let result = operator.apply(left, self.evaluate(right)?);
                result.ok_or_else(|| self.blame(FaultKind::Arithmetic, whole))
            }
        }
    }

    fn evaluate_other(&self, code: &Code) -> Result<i64, Stop> {
        let (start, available) = (i64::from(self.place.start), self.available());
        Ok(match code {
            Code::Flag(id, mask) => (self.number(*id)? as u64 & mask == *mask).into(),
            Code::Start(id) => {
                self.locate(*id)?.map_or(0, |span| i64::from(span.start / 8) - start)
            }
            Code::End(id) => self.locate(*id)?.map_or(0, |span| span.bytes().end as i64 - start),
            Code::Present(id) => self.locate(*id)?.is_some().into(),
            Code::TextIs(id, text) => (self.text(*id)? == *text).into(),
            Code::LettersAre(id, text) => self.text(*id)?.eq_ignore_ascii_case(text).into(),
            Code::Parent(name) => self.parents(name)?,
            Code::Offset => start,
            Code::Size => self.size()?.into(),
            Code::Available => available.len() as i64,
            Code::Payload => available.len() as i64 - i64::from(self.size()?),
            Code::Missing => self.place.missing.into(),
            Code::Byte(offset) => {
                let byte = available.get(self.byte_count(offset)? as usize);
                (*byte.ok_or_else(|| self.stop(self.shortage(), None, self.place.end))?).into()
            }
            Code::Starts(text) => available.starts_with(text).into(),
            Code::Find(text) => {
                self.spend(available.len() / 64)?;
                memchr::memmem::find(available, text).unwrap_or(available.len()) as i64
            }
            Code::Choice(parts) => {
                self.evaluate(&parts[if self.evaluate(&parts[0])? != 0 { 1 } else { 2 }])?
            }
            Code::Number(_) | Code::Value(_) | Code::Binary(..) => self.evaluate(code)?,
        })
    }

    /// A field of the enclosing mapper, or else of the layer below.
    fn parents(&self, name: &str) -> Result<i64, Stop> {
        let parent = match (self.enclosing, self.place.parent) {
            // Afresh and deeper, so that two mappers which ask each other come to an end.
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
