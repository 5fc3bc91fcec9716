//! What a filter comes to, and running it.

use std::cell::OnceCell;

use super::comparison::Comparison;
use crate::packet::decode::Decoded;
use crate::packet::definition::Operator;
use crate::packet::mappers::Mappers;

pub(super) const IP: u32 = 0x0800;
pub(super) const IPV6: u32 = 0x86dd;

#[derive(Clone, Debug)]
pub(super) enum Test {
    /// True unless it is zero.
    Number(Number),
    Not(Box<Test>),
    /// From left to right, each joined by "and" or else by "or".
    Chain(Box<Test>, Vec<(bool, Test)>),
    /// The packet has a layer of this mapper.
    Layer(String),
    Field(Box<Comparison>),
}

/// Unsigned, and 32 bits wide.
#[derive(Clone, Debug)]
pub(super) enum Number {
    Constant(u32),
    Length,
    Captured,
    /// The frame's number.
    Position,
    /// The Ethernet type behind so many VLAN tags.
    Type(usize),
    Load {
        base: Base,
        offset: Box<Number>,
        size: usize,
    },
    Binary(Operator, Box<[Number; 2]>),
}

/// Where offsets count from. The number is that of the VLAN tags before it.
#[derive(Clone, Copy, Debug)]
pub(super) enum Base {
    Link,
    /// As `Link`, but only in Ethernet.
    Ethernet,
    Network(usize),
    AfterIp(usize),
    AfterIpv6(usize),
}

pub(super) struct Subject<'a> {
    pub(super) mappers: &'a Mappers,
    pub(super) link: &'a str,
    pub(super) bytes: &'a [u8],
    pub(super) length: usize,
    pub(super) number: u64,
    pub(super) decoded: OnceCell<Option<Decoded<'a>>>,
}

impl Test {
    pub(super) fn all(tests: impl IntoIterator<Item = Self>) -> Self {
        Self::Chain(
            Self::Number(Number::Constant(1)).into(),
            tests.into_iter().map(|it| (true, it)).collect(),
        )
    }

    pub(super) fn any(tests: impl IntoIterator<Item = Self>) -> Self {
        Self::Chain(
            Self::Number(Number::Constant(0)).into(),
            tests.into_iter().map(|it| (false, it)).collect(),
        )
    }
}

impl Number {
    pub(super) fn load(base: Base, offset: u32, size: usize) -> Self {
        Self::Load { base, offset: Self::Constant(offset).into(), size }
    }

    pub(super) fn with(self, operator: Operator, constant: u32) -> Self {
        Self::Binary(operator, [self, Self::Constant(constant)].into())
    }

    pub(super) fn is(self, constant: u32) -> Test {
        Test::Number(self.with(Operator::Equal, constant))
    }
}

impl<'a> Subject<'a> {
    /// `None` if it reads past the end or divides by zero, which fails the whole filter.
    pub(super) fn passes(&self, test: &Test) -> Option<bool> {
        Some(match test {
            Test::Number(number) => self.number(number)? != 0,
            Test::Not(test) => !self.passes(test)?,
            Test::Chain(first, rest) => {
                rest.iter().try_fold(self.passes(first)?, |so_far, (is_and, test)| {
                    if so_far == *is_and { self.passes(test) } else { Some(so_far) }
                })?
            }
            Test::Layer(name) => {
                self.decoded().is_some_and(|it| it.layers().any(|layer| layer.name() == name))
            }
            Test::Field(comparison) => {
                self.decoded().is_some_and(|decoded| comparison.holds(decoded))
            }
        })
    }

    fn number(&self, number: &Number) -> Option<u32> {
        match number {
            Number::Constant(constant) => Some(*constant),
            Number::Length => Some(self.length as u32),
            Number::Captured => Some(self.bytes.len() as u32),
            Number::Position => self.number.try_into().ok(),
            Number::Type(tags) => self.ethernet_type(*tags),
            Number::Load { base, offset, size } => {
                self.read(self.start(*base)?.checked_add(self.number(offset)? as usize)?, *size)
            }
            Number::Binary(operator, parts) => {
                match (operator, self.number(&parts[0])?, self.number(&parts[1])?) {
                    (Operator::Multiply, left, right) => Some(left.wrapping_mul(right)),
                    (Operator::ShiftLeft | Operator::ShiftRight, _, 32..) => Some(0),
                    (_, left, right) => Some(operator.apply(left.into(), right.into())? as u32),
                }
            }
        }
    }

    fn start(&self, base: Base) -> Option<usize> {
        Some(match base {
            Base::Link => 0,
            Base::Ethernet => (self.link == "ethernet").then_some(0)?,
            Base::Network(tags) => {
                let header = match self.link {
                    "ethernet" => 14,
                    "sll" => 16,
                    "sll2" => 20,
                    "loopback" | "ppp" | "chdlc" => 4,
                    _ => 0,
                };
                header + 4 * tags
            }
            Base::AfterIp(tags) => {
                let start = self.start(Base::Network(tags))?;
                start + 4 * (self.read(start, 1)? & 0xf) as usize
            }
            Base::AfterIpv6(tags) => self.start(Base::Network(tags))? + 40,
        })
    }

    fn ethernet_type(&self, tags: usize) -> Option<u32> {
        let of = |is_ip, is_ipv6| u32::from(is_ip) * IP + u32::from(is_ipv6) * IPV6;
        match (self.link, tags) {
            ("sll2", 0) => self.read(0, 2),
            ("ethernet" | "sll" | "sll2", _) | ("chdlc", 0) => {
                self.read(self.start(Base::Network(tags))? - 2, 2)
            }
            ("loopback", 0) => {
                let family = self.read(0, 4).map(|family| family.min(family.swap_bytes()))?;
                Some(of(family == 2, [24, 28, 30].contains(&family)))
            }
            ("ppp", 0) => self.read(2, 2).map(|protocol| of(protocol == 0x21, protocol == 0x57)),
            ("rawip" | "ip" | "ipv6", 0) => {
                self.read(0, 1).map(|byte| of(byte >> 4 == 4, byte >> 4 == 6))
            }
            _ => Some(0),
        }
    }

    fn read(&self, offset: usize, size: usize) -> Option<u32> {
        Some(
            self.bytes
                .get(offset..)?
                .get(..size)?
                .iter()
                .fold(0, |sum, &byte| sum << 8 | u32::from(byte)),
        )
    }

    fn decoded(&self) -> Option<&Decoded<'a>> {
        self.decoded
            .get_or_init(|| Some(self.mappers.get(self.link).ok()?.decode(self.bytes)))
            .as_ref()
    }
}
