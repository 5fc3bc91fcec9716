//! Compiled expressions, in which field names are resolved to indices.

use std::ops::RangeInclusive;
use std::sync::Arc;

pub(crate) type MapperId = usize;

pub(crate) type FieldId = usize;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Expr {
    Number(i64),
    Value(FieldId),
    /// A number within a field: the element at this index, if there is one, and then these steps.
    Member(FieldId, Option<Box<Expr>>, Vec<Step>),
    Flag(FieldId, u64),
    Start(FieldId),
    End(FieldId),
    Present(FieldId),
    TextIs(FieldId, Vec<u8>),
    /// As `TextIs`, ignoring ASCII case.
    TextIsIgnoringCase(FieldId, Vec<u8>),
    Parent(Arc<str>),
    Offset,
    Size,
    Available,
    Payload,
    Missing,
    Uncaptured,
    Byte(Box<Expr>),
    Starts(Vec<u8>),
    Find(Vec<u8>),
    Binary(Operator, Box<[Expr; 2]>),
    Choice(Box<[Expr; 3]>),
}

/// Part of a path to a field.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Step {
    Field(FieldId),
    Elements(RangeInclusive<usize>),
    Flag(u64),
    /// Continues only if the condition is true. It is evaluated in the mapper that has the next
    /// field.
    When(Expr),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Operator {
    Multiply,
    Divide,
    Remainder,
    Add,
    Subtract,
    ShiftLeft,
    ShiftRight,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
    Equal,
    NotEqual,
    BitAnd,
    BitXor,
    BitOr,
    And,
    Or,
}

impl Expr {
    /// Searches the expression in pre-order, and returns the first `Some` from `pick`.
    pub(crate) fn find<T>(&self, pick: &impl Fn(&Self) -> Option<T>) -> Option<T> {
        pick(self).or_else(|| self.parts().iter().find_map(|part| part.find(pick)))
    }

    pub(crate) fn parts(&self) -> &[Self] {
        match self {
            Self::Byte(offset) | Self::Member(_, Some(offset), _) => {
                std::slice::from_ref(&**offset)
            }
            Self::Binary(_, parts) => &parts[..],
            Self::Choice(parts) => &parts[..],
            _ => &[],
        }
    }

    /// The field that this node reads, ignoring its operands.
    pub(crate) fn field(&self) -> Option<FieldId> {
        use Expr::*;
        match self {
            Value(id)
            | Member(id, ..)
            | Flag(id, _)
            | Start(id)
            | End(id)
            | Present(id)
            | TextIs(id, _)
            | TextIsIgnoringCase(id, _) => Some(*id),
            _ => None,
        }
    }
}

impl Operator {
    /// `None` for division by zero and overflow.
    #[inline]
    pub(crate) fn apply(self, left: i64, right: i64) -> Option<i64> {
        let shift = || u32::try_from(right).ok().filter(|&shift| shift < 64);
        Some(match self {
            Self::Multiply => left.checked_mul(right)?,
            Self::Divide => left.checked_div(right)?,
            Self::Remainder => left.checked_rem(right)?,
            Self::Add => left.checked_add(right)?,
            Self::Subtract => left.checked_sub(right)?,
            Self::ShiftLeft => (i128::from(left) << shift()?).try_into().ok()?,
            Self::ShiftRight => left >> shift()?,
            Self::Less => (left < right).into(),
            Self::LessOrEqual => (left <= right).into(),
            Self::Greater => (left > right).into(),
            Self::GreaterOrEqual => (left >= right).into(),
            Self::Equal => (left == right).into(),
            Self::NotEqual => (left != right).into(),
            Self::BitAnd => left & right,
            Self::BitXor => left ^ right,
            Self::BitOr => left | right,
            Self::And => (left != 0 && right != 0).into(),
            Self::Or => (left != 0 || right != 0).into(),
        })
    }
}
