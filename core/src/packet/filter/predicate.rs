//! The compiled form of a filter.

use super::comparison::Comparison;
use crate::packet::definition::Operator;

pub(super) const IP: u32 = 0x0800;
pub(super) const IPV6: u32 = 0x86dd;

#[derive(Clone, Debug)]
pub(super) enum Predicate {
    /// True unless it is zero.
    Number(Number),
    RangeCheck(RangeCheck),
    Not(Box<Predicate>),
    /// Evaluated left to right. The flag is true for `and`, and false for `or`.
    Chain(Box<Predicate>, Vec<(bool, Predicate)>),
    /// The packet has a layer of this mapper.
    Layer(String),
    Field(Box<Comparison>),
}

/// An arithmetic expression on unsigned 32-bit integers.
#[derive(Clone, Debug)]
pub(super) enum Number {
    Constant(u32),
    Length,
    Captured,
    /// The frame's number.
    Frame,
    /// The EtherType after this many VLAN tags.
    EtherType(usize),
    /// Whether an LLC header follows this many VLAN tags.
    Llc(usize),
    Load {
        base: Base,
        offset: Box<Number>,
        size: usize,
    },
    Binary(Operator, Box<[Number; 2]>),
}

/// The header that an offset is relative to. The number counts the words of 4 bytes in the tags
/// and labels before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Base {
    Link,
    /// As `Link`, but rejects a frame that is not Ethernet.
    Ethernet,
    Network(usize),
    Llc(usize),
    AfterIp(usize),
    AfterIpv6(usize),
}

/// Checks that a masked integer at a fixed offset is within a range. Most predicates simplify to
/// this.
#[derive(Clone, Copy, Debug)]
pub(super) struct RangeCheck {
    /// `None` reads the EtherType after `offset` VLAN tags.
    pub(super) base: Option<Base>,
    pub(super) offset: usize,
    pub(super) size: usize,
    pub(super) mask: u32,
    pub(super) least: u32,
    pub(super) most: u32,
}

impl Predicate {
    pub(super) fn all(predicates: impl IntoIterator<Item = Self>) -> Self {
        Self::Chain(
            Self::Number(Number::Constant(1)).into(),
            predicates.into_iter().map(|it| (true, it)).collect(),
        )
    }

    pub(super) fn any(predicates: impl IntoIterator<Item = Self>) -> Self {
        Self::Chain(
            Self::Number(Number::Constant(0)).into(),
            predicates.into_iter().map(|it| (false, it)).collect(),
        )
    }

    /// Returns an equivalent predicate that is faster to evaluate.
    pub(super) fn simplified(self) -> Self {
        match self {
            Self::Number(number) => {
                number.as_range_check().map_or(Self::Number(number), Self::RangeCheck)
            }
            Self::Not(predicate) => Self::Not(predicate.simplified().into()),
            Self::Chain(first, rest) => {
                let (mut first, mut steps) = (first.simplified(), Vec::new());
                for (is_and, predicate) in
                    rest.into_iter().map(|(is_and, predicate)| (is_and, predicate.simplified()))
                {
                    match first {
                        Self::Number(Number::Constant(start))
                            if steps.is_empty() && (start != 0) == is_and =>
                        {
                            first = predicate
                        }
                        _ => steps.push((is_and, predicate)),
                    }
                }
                match (first, &steps[..]) {
                    (first, []) => first,
                    (Self::RangeCheck(low), [(true, Self::RangeCheck(high))])
                        if low.reads_as(high) =>
                    {
                        Self::RangeCheck(RangeCheck {
                            least: low.least.max(high.least),
                            most: low.most.min(high.most),
                            ..low
                        })
                    }
                    (first, _) => Self::Chain(first.into(), steps),
                }
            }
            other => other,
        }
    }
}

impl RangeCheck {
    fn reads_as(&self, other: &Self) -> bool {
        (self.base, self.offset, self.size, self.mask)
            == (other.base, other.offset, other.size, other.mask)
    }
}

impl Number {
    fn as_range_check(&self) -> Option<RangeCheck> {
        let (operator, mut read, bound) = self.with_constant()?;
        let (least, most) = match operator {
            Operator::Equal => (bound, bound),
            Operator::GreaterOrEqual => (bound, u32::MAX),
            Operator::LessOrEqual => (0, bound),
            _ => return None,
        };
        let mut mask = u32::MAX;
        if let Some((Operator::BitAnd, inner, bits)) = read.with_constant() {
            (read, mask) = (inner, bits);
        }
        let (base, offset, size) = match read {
            Self::EtherType(tags) => (None, *tags, 2),
            Self::Load { base, offset, size } => match **offset {
                Self::Constant(offset) => (Some(*base), offset as usize, *size),
                _ => return None,
            },
            _ => return None,
        };
        Some(RangeCheck { base, offset, size, mask, least, most })
    }

    fn with_constant(&self) -> Option<(Operator, &Self, u32)> {
        let Self::Binary(operator, parts) = self else { return None };
        let [left, Self::Constant(right)] = &**parts else { return None };
        Some((*operator, left, *right))
    }

    pub(super) fn load(base: Base, offset: u32, size: usize) -> Self {
        Self::Load { base, offset: Self::Constant(offset).into(), size }
    }

    pub(super) fn with(self, operator: Operator, constant: u32) -> Self {
        Self::Binary(operator, [self, Self::Constant(constant)].into())
    }

    pub(super) fn is(self, constant: u32) -> Predicate {
        Predicate::Number(self.with(Operator::Equal, constant))
    }
}
