//! The compiled form of a display filter, and its evaluation.

use std::cmp::Ordering;

use regex_lite::Regex;

use super::field::DisplayField;
use super::scalar::Scalar;
use crate::packet::definition::Operator;
use crate::packet::reassembly::Reassembled;

#[derive(Clone, Debug)]
pub(super) enum Test {
    All(Vec<Test>),
    Any(Vec<Test>),
    /// An odd number of these hold.
    Odd(Vec<Test>),
    Not(Box<Test>),
    Exists(Term),
    NonZero(Term),
    /// The relation holds for any value of the term, or for all if the flag is set. It never holds
    /// without a value.
    Relation(Term, bool, Relation),
}

#[derive(Clone, Debug)]
pub(super) enum Relation {
    Compare(Operator, Term),
    Contains(Term),
    Matches(Regex),
    /// Ranges with both ends included.
    In(Vec<[Scalar<'static>; 2]>),
}

/// Something that has any number of values in a packet.
#[derive(Clone, Debug)]
pub(super) enum Term {
    /// In all layers, or only in the nth that has it.
    Field(Box<DisplayField>, Option<i32>),
    Constant(Scalar<'static>),
    Slices(Box<Term>, Vec<Slice>),
    Call(Function, Box<Term>),
    Arithmetic(Operator, Box<[Term; 2]>),
}

/// An offset below zero counts from the end.
#[derive(Clone, Copy, Debug)]
pub(super) enum Slice {
    Sized(i32, u32),
    /// Both ends are included.
    Between(i32, i32),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Function {
    Len,
    Count,
    Lower,
    Upper,
}

/// Arithmetic on fields gives a value for each pair of theirs. This bounds the product of many.
const MAX_RESULTS: usize = 65_536;

impl Test {
    pub(super) fn holds(&self, packet: &Reassembled<'_>) -> bool {
        match self {
            Self::All(tests) => tests.iter().all(|test| test.holds(packet)),
            Self::Any(tests) => tests.iter().any(|test| test.holds(packet)),
            Self::Odd(tests) => tests.iter().filter(|test| test.holds(packet)).count() % 2 == 1,
            Self::Not(test) => !test.holds(packet),
            Self::Exists(term) => !term.values(packet).is_empty(),
            Self::NonZero(term) => term.values(packet).iter().any(|value| match value {
                Scalar::Number(number) => *number != 0,
                _ => value.bytes().iter().any(|&byte| byte != 0),
            }),
            Self::Relation(term, for_all, relation) => {
                let values = term.values(packet);
                !values.is_empty() && relation.holds(&values, *for_all, packet)
            }
        }
    }
}

impl Relation {
    fn holds(&self, values: &[Scalar<'_>], for_all: bool, packet: &Reassembled<'_>) -> bool {
        let quantified = |values: &[Scalar<'_>], holds: &dyn Fn(&Scalar<'_>) -> bool| {
            if for_all {
                !values.is_empty() && values.iter().all(holds)
            } else {
                values.iter().any(holds)
            }
        };
        let is = |left: &Scalar<'_>, operator: Operator, right: &Scalar<'_>| {
            left.compare(right)
                .is_some_and(|order: Ordering| operator.apply(order as i64, 0) == Some(1))
        };
        match self {
            Self::Compare(operator, other) => {
                let others = other.values(packet);
                quantified(values, &|value| {
                    quantified(&others, &|other| is(value, *operator, other))
                })
            }
            Self::Contains(parts) => {
                let parts = parts.values(packet);
                let has = |value: &Scalar<'_>, part: &[u8]| {
                    !part.is_empty() && memchr::memmem::find(value.searched(), part).is_some()
                };
                quantified(values, &|value| quantified(&parts, &|part| has(value, part.bytes())))
            }
            Self::Matches(regex) => {
                quantified(values, &|value| regex.is_match(&latin1(value.searched())))
            }
            Self::In(ranges) => quantified(values, &|value| {
                ranges.iter().any(|[least, most]| {
                    is(value, Operator::GreaterOrEqual, least)
                        && is(value, Operator::LessOrEqual, most)
                })
            }),
        }
    }
}

impl Term {
    fn values<'a>(&'a self, packet: &Reassembled<'a>) -> Vec<Scalar<'a>> {
        let map = |term: &'a Self, make: &dyn Fn(&[u8]) -> Option<Scalar<'a>>| {
            term.values(packet).iter().filter_map(|value| make(value.bytes())).collect()
        };
        match self {
            Self::Field(field, nth) => {
                let mut values = Vec::new();
                field.read(packet, *nth, &mut |value| values.push(value));
                values
            }
            Self::Constant(value) => vec![value.borrowed()],
            Self::Slices(term, slices) => map(term, &|bytes| {
                let parts =
                    slices.iter().map(|slice| slice.of(bytes)).collect::<Option<Vec<_>>>()?;
                Some(Scalar::Bytes(parts.concat().into()))
            }),
            Self::Call(Function::Count, term) => match term.values(packet).len() {
                0 => Vec::new(),
                count => vec![Scalar::Number(count as i128)],
            },
            Self::Call(function, term) => map(term, &|bytes| {
                Some(match function {
                    Function::Lower => Scalar::Bytes(bytes.to_ascii_lowercase().into()),
                    Function::Upper => Scalar::Bytes(bytes.to_ascii_uppercase().into()),
                    _ => Scalar::Number(bytes.len() as i128),
                })
            }),
            Self::Arithmetic(operator, terms) => {
                let [left, right] = terms.each_ref().map(|term| term.values(packet));
                let pairs =
                    left.iter().flat_map(|left| right.iter().map(move |right| (left, right)));
                pairs
                    .take(MAX_RESULTS)
                    .filter_map(|(left, right)| calculate(*operator, left, right))
                    .collect()
            }
        }
    }
}

impl Slice {
    /// `None` unless it is wholly within the bytes.
    fn of(self, bytes: &[u8]) -> Option<&[u8]> {
        let index = |offset: i32| match offset {
            0.. => Some(offset as usize),
            _ => bytes.len().checked_sub(offset.unsigned_abs() as usize),
        };
        match self {
            Self::Sized(start, size) => bytes.get(index(start)?..)?.get(..size as usize),
            Self::Between(first, last) => bytes.get(index(first)?..=index(last)?),
        }
        .filter(|part| !part.is_empty())
    }
}

/// Each byte as one character, so that a regular expression can match any bytes.
pub(super) fn latin1(bytes: &[u8]) -> String {
    bytes.iter().copied().map(char::from).collect()
}

/// `None` for division by zero and overflow. Bytes have only `&`.
fn calculate<'a>(operator: Operator, left: &Scalar<'_>, right: &Scalar<'_>) -> Option<Scalar<'a>> {
    let (&Scalar::Number(left), &Scalar::Number(right)) = (left, right) else {
        let masked = left.bytes().iter().zip(right.bytes()).map(|(left, right)| left & right);
        return Some(Scalar::Bytes(masked.collect()));
    };
    match operator {
        Operator::Add => left.checked_add(right),
        Operator::Subtract => left.checked_sub(right),
        Operator::Multiply => left.checked_mul(right),
        Operator::Divide => left.checked_div(right),
        Operator::Remainder => left.checked_rem(right),
        _ => Some(left & right),
    }
    .map(Scalar::Number)
}
