//! The fast path: a mapper's size, extent and next layer, precompiled to a few instructions each.
//!
//! It is derived from the definition and covers only well-formed packets. Anything else falls back
//! to the general decoder, whose results it must match.

use super::expr::{FieldId, MapperId, Operator};
use crate::packet::encoding::bits::Span;

#[derive(Debug)]
pub(crate) struct FastPath {
    /// The bytes needed to read every field that the fast path uses.
    pub(crate) min_length: u32,
    pub(crate) requirements: Vec<FastExpr>,
    pub(crate) size: FastExpr,
    /// The extent, with the length field to report if the packet is shorter, and that field's
    /// offset.
    pub(crate) extent: Option<(FastExpr, FieldId, u32)>,
    pub(crate) partial: FastExpr,
    pub(crate) next: Vec<FastNext>,
}

/// The input to a [`FastExpr`].
pub(crate) struct FastInput<'a> {
    /// From the start of the mapper to the end of the packet.
    pub(crate) bytes: &'a [u8],
    pub(crate) available: u32,
    pub(crate) size: u32,
}

#[derive(Debug)]
pub(crate) enum FastExpr {
    Number(i64),
    /// `field * factor + offset`. It cannot overflow.
    Linear(Span, i64, i64),
    /// Whether a field is in an inclusive range.
    Within(Span, i64, i64),
    Available,
    Payload,
    Byte(u32),
    Starts(Vec<u8>),
    Binary(Operator, Box<[FastExpr; 2]>),
    Choice(Box<[FastExpr; 3]>),
    /// Not supported here: fall back to the general decoder.
    Unknown,
}

#[derive(Debug)]
pub(crate) enum FastNext {
    Nothing,
    Mapper(MapperId),
    /// Candidates that are each selected by one value of a field. The lowest rank wins.
    Switch(Vec<Table>),
    Choice(FastExpr, Box<[FastNext; 2]>),
}

/// A small hash table of one field's values.
#[derive(Debug)]
pub(crate) struct Table {
    field: Span,
    /// For each hash bucket, the index of its first case.
    starts: Box<[u16; 257]>,
    cases: Vec<Case>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Case {
    pub(crate) value: u64,
    pub(crate) rank: usize,
    pub(crate) mapper: MapperId,
}

impl FastExpr {
    #[inline(always)]
    pub(crate) fn evaluate(&self, input: &FastInput<'_>) -> Option<i64> {
        Some(match *self {
            Self::Number(number) => number,
            Self::Linear(field, factor, offset) => {
                field.read_plain(input.bytes)? as i64 * factor + offset
            }
            Self::Within(field, least, most) => {
                (least..=most).contains(&(field.read_plain(input.bytes)? as i64)).into()
            }
            _ => return self.compound(input),
        })
    }

    /// Evaluates an extent. The flag is true if it came from a length field.
    #[inline(always)]
    pub(crate) fn extent(&self, input: &FastInput<'_>) -> Option<(i64, bool)> {
        let mut chosen = self;
        while let Self::Choice(parts) = chosen {
            chosen = &parts[if parts[0].evaluate(input)? != 0 { 1 } else { 2 }];
        }
        match chosen {
            Self::Available => Some((input.available.into(), false)),
            Self::Linear(_, 1.., _) => Some((chosen.evaluate(input)?, true)),
            _ => None,
        }
    }

    fn compound(&self, input: &FastInput<'_>) -> Option<i64> {
        let available = || &input.bytes[..input.available as usize];
        Some(match self {
            Self::Available => input.available.into(),
            Self::Payload => i64::from(input.available) - i64::from(input.size),
            Self::Byte(offset) => (*available().get(*offset as usize)?).into(),
            Self::Starts(text) => available().starts_with(text).into(),
            Self::Binary(operator, parts) => match (operator, parts[0].evaluate(input)?) {
                (Operator::And, 0) => 0,
                (Operator::Or, left) if left != 0 => 1,
                (_, left) => operator.apply(left, parts[1].evaluate(input)?)?,
            },
            Self::Choice(parts) => {
                parts[if parts[0].evaluate(input)? != 0 { 1 } else { 2 }].evaluate(input)?
            }
            Self::Number(_) | Self::Linear(..) | Self::Within(..) | Self::Unknown => return None,
        })
    }
}

impl FastNext {
    /// The first candidate whose rank is at least `least`, with its rank. `None` means fall back to
    /// the general decoder; `Some(None)` means no next layer.
    #[inline(always)]
    pub(crate) fn next_mapper(
        &self,
        input: &FastInput<'_>,
        least: usize,
    ) -> Option<Option<(MapperId, usize)>> {
        let mut candidate = self;
        loop {
            candidate = match candidate {
                Self::Nothing => return Some(None),
                Self::Mapper(mapper) => return Some((least == 0).then_some((*mapper, 0))),
                Self::Choice(condition, candidates) => {
                    &candidates[usize::from(condition.evaluate(input)? == 0)]
                }
                Self::Switch(tables) => {
                    let mut best: Option<&Case> = None;
                    for table in tables {
                        let found = table.find(table.field.read_plain(input.bytes)?, least);
                        best = found
                            .filter(|found| best.is_none_or(|best| found.rank < best.rank))
                            .or(best);
                    }
                    return Some(best.map(|case| (case.mapper, case.rank)));
                }
            }
        }
    }
}

impl Table {
    pub(crate) fn new(field: Span, mut cases: Vec<Case>) -> Option<Self> {
        cases.sort_by_key(|case| (hash(case.value), case.rank));
        u16::try_from(cases.len()).ok()?;
        let starts =
            std::array::from_fn(|at| cases.partition_point(|case| hash(case.value) < at) as u16);
        Some(Self { field, starts: starts.into(), cases })
    }

    #[inline(always)]
    fn find(&self, value: u64, least: usize) -> Option<&Case> {
        let range = self.starts[hash(value)].into()..self.starts[hash(value) + 1].into();
        self.cases[range].iter().find(|case| case.value == value && case.rank >= least)
    }
}

fn hash(value: u64) -> usize {
    ((value ^ value >> 8) & 0xff) as usize
}
