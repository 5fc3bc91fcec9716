//! Evaluates a filter's predicate on a frame.

use std::cell::OnceCell;

use super::encapsulation::PPP_PROTOCOLS;
use super::predicate::{Base, IP, IPV6, Number, Predicate};
use crate::packet::decode::{DecodeDepth, Decoded};
use crate::packet::definition::Operator;
use crate::packet::frame::Frame;
use crate::packet::mappers::Mappers;

pub(super) struct Evaluator<'a> {
    mappers: &'a Mappers,
    depths: &'a [DecodeDepth],
    first: &'a str,
    link: LinkHeader,
    frame: &'a Frame<'a>,
    variable: OnceCell<VariableHeader>,
    decoded: OnceCell<Option<Decoded<'a>>>,
}

/// The link-layer headers that tcpdump's primitives support.
#[derive(Clone, Copy, PartialEq, Eq)]
enum LinkHeader {
    Ethernet,
    Cooked,
    Cooked2,
    Loopback,
    Ppp,
    Hdlc,
    RawIp,
    /// One whose size varies, such as 802.11's. Its mapper finds where it ends.
    Variable,
    Other,
}

/// What follows a link-layer header whose size varies.
#[derive(Clone, Copy, Default)]
struct VariableHeader {
    llc: Option<usize>,
    ethernet_type: u32,
    network: usize,
}

impl<'a> Evaluator<'a> {
    /// `first` is the mapper that the frame starts with.
    #[inline]
    pub(super) fn new(
        mappers: &'a Mappers,
        depths: &'a [DecodeDepth],
        first: &'a str,
        frame: &'a Frame<'a>,
    ) -> Self {
        let link = match first {
            "ethernet" => LinkHeader::Ethernet,
            "sll" => LinkHeader::Cooked,
            "sll2" => LinkHeader::Cooked2,
            "loopback" => LinkHeader::Loopback,
            "ppp" => LinkHeader::Ppp,
            "chdlc" => LinkHeader::Hdlc,
            "rawip" | "ip" | "ipv6" => LinkHeader::RawIp,
            "radiotap" | "wlan" | "nflog" | "pppoe" => LinkHeader::Variable,
            _ => LinkHeader::Other,
        };
        Self {
            mappers,
            depths,
            first,
            link,
            frame,
            variable: OnceCell::new(),
            decoded: OnceCell::new(),
        }
    }

    /// Gives it the frame's layers, so that it does not decode them itself.
    pub(super) fn reading(self, layers: Option<Decoded<'a>>) -> Self {
        Self { decoded: OnceCell::from(layers), ..self }
    }

    /// Returns `None` on a read past the end or a division by zero, which rejects the frame.
    #[inline(always)]
    pub(super) fn passes(&self, predicate: &Predicate) -> Option<bool> {
        let Predicate::RangeCheck(check) = predicate else { return self.passes_other(predicate) };
        let number = match check.base {
            Some(base) => self.read(self.start(base)?.checked_add(check.offset)?, check.size)?,
            None => self.ethernet_type(check.offset)?,
        };
        Some((check.least..=check.most).contains(&(number & check.mask)))
    }

    fn passes_other(&self, predicate: &Predicate) -> Option<bool> {
        Some(match predicate {
            Predicate::RangeCheck(_) => self.passes(predicate)?,
            Predicate::Number(number) => self.number(number)? != 0,
            Predicate::Not(predicate) => !self.passes(predicate)?,
            Predicate::Chain(first, rest) => {
                rest.iter().try_fold(self.passes(first)?, |so_far, (is_and, predicate)| {
                    if so_far == *is_and { self.passes(predicate) } else { Some(so_far) }
                })?
            }
            Predicate::Layer(name) => {
                self.decoded().is_some_and(|it| it.layers().any(|layer| layer.name() == name))
            }
            Predicate::Field(comparison) => {
                self.decoded().is_some_and(|decoded| comparison.holds(decoded))
            }
        })
    }

    fn number(&self, number: &Number) -> Option<u32> {
        match number {
            Number::Constant(constant) => Some(*constant),
            Number::Length => Some(self.frame.length as u32),
            Number::Captured => Some(self.frame.bytes.len() as u32),
            Number::Frame => self.frame.number.try_into().ok(),
            Number::EtherType(tags) => self.ethernet_type(*tags),
            Number::Llc(tags) => Some(self.llc(*tags)?.is_some().into()),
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

    #[inline(always)]
    fn start(&self, base: Base) -> Option<usize> {
        Some(match base {
            Base::Link => 0,
            Base::Ethernet => (self.link == LinkHeader::Ethernet).then_some(0)?,
            Base::Network(tags) => self.network(tags),
            Base::Llc(tags) => self.llc(tags)??,
            Base::AfterIp(tags) => {
                self.network(tags) + 4 * (self.read(self.network(tags), 1)? & 0xf) as usize
            }
            Base::AfterIpv6(tags) => self.network(tags) + 40,
        })
    }

    #[inline(always)]
    fn network(&self, tags: usize) -> usize {
        let header = match self.link {
            LinkHeader::Ethernet => 14,
            LinkHeader::Cooked => 16,
            LinkHeader::Cooked2 => 20,
            LinkHeader::Loopback | LinkHeader::Ppp | LinkHeader::Hdlc => 4,
            LinkHeader::Variable => self.variable().network,
            LinkHeader::RawIp | LinkHeader::Other => 0,
        };
        header + 4 * tags
    }

    #[inline]
    fn ethernet_type(&self, tags: usize) -> Option<u32> {
        use LinkHeader::*;
        let of = |is_ip, is_ipv6| u32::from(is_ip) * IP + u32::from(is_ipv6) * IPV6;
        match (self.link, tags) {
            (Cooked2, 0) => self.read(0, 2),
            (Ethernet | Cooked | Cooked2, _) | (Hdlc, 0) => self.read(self.network(tags) - 2, 2),
            (Loopback, 0) => {
                let family = self.read(0, 4).map(|family| family.min(family.swap_bytes()))?;
                Some(of(family == 2, [24, 28, 30].contains(&family)))
            }
            (Ppp, 0) => self.read(2, 2).map(|protocol| {
                PPP_PROTOCOLS.iter().find(|it| it.1 == protocol).map_or(0, |it| it.0)
            }),
            (Variable, 0) => Some(self.variable().ethernet_type),
            (Variable, _) => self.read(self.network(tags) - 2, 2),
            (RawIp, 0) => self.read(0, 1).map(|byte| of(byte >> 4 == 4, byte >> 4 == 6)),
            _ => Some(0),
        }
    }

    /// The offset of the LLC header, if there is one.
    fn llc(&self, tags: usize) -> Option<Option<usize>> {
        use LinkHeader::*;
        /// Novell's frames have this in place of a header.
        const RAW_IPX: u32 = 0xffff;
        const COOKED_LLC: u32 = 4;
        let start = self.network(tags);
        let is_llc = match (self.link, tags) {
            (Variable, 0) => return Some(self.variable().llc),
            (Ethernet, _) => self.ethernet_type(tags)? <= 1500 && self.read(start, 2)? != RAW_IPX,
            (Cooked | Cooked2, _) => self.ethernet_type(tags)? == COOKED_LLC,
            _ => false,
        };
        Some(is_llc.then_some(start))
    }

    #[inline(never)]
    fn variable(&self) -> VariableHeader {
        *self.variable.get_or_init(|| {
            let mut header = VariableHeader::default();
            let Ok(first) = self.mappers.get(self.first) else { return header };
            for layer in first.decode(self.frame.bytes).layers() {
                let start = layer.place.start as usize;
                (header.ethernet_type, header.network) = match layer.name() {
                    "snap" => (self.read(start + 3, 2).unwrap_or(0), start + 5),
                    "ip" => (IP, start),
                    "ipv6" => (IPV6, start),
                    "arp" => (0x0806, start),
                    name => {
                        header.llc = header.llc.or((name == "llc").then_some(start));
                        continue;
                    }
                };
                break;
            }
            header
        })
    }

    /// Reads a big-endian integer of 1 to 4 bytes.
    #[inline(always)]
    fn read(&self, offset: usize, size: usize) -> Option<u32> {
        let rest = self.frame.bytes.get(offset..)?;
        match rest.first_chunk() {
            Some(word) => Some(u32::from_be_bytes(*word) >> (32 - 8 * size)),
            None => Some(rest.get(..size)?.iter().fold(0, |sum, &byte| sum << 8 | u32::from(byte))),
        }
    }

    fn decoded(&self) -> Option<&Decoded<'a>> {
        let decode = || {
            Some(Decoded::new(
                self.mappers,
                self.mappers.get(self.first).ok()?.id,
                self.frame.bytes,
                self.depths,
            ))
        };
        self.decoded.get_or_init(decode).as_ref()
    }
}
