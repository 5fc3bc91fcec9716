//! Parses relations such as `tcp[tcpflags] & tcp-syn != 0`.

use super::comparison::RELATIONS;
use super::encapsulation::Encapsulation;
use super::predicate::{Base, IP, IPV6, Number, Predicate};
use super::primitive::{PROTOCOLS, carries, is_first_fragment};
use crate::packet::definition::Operator::{self, *};
use crate::packet::language::tokens::{
    CompileError, Parsed, at, eat, expected, keyword, name, number, symbol,
};
use crate::packet::limits::{MAX_NESTING, MAX_OPERANDS};

/// The precedence of `^` and `%`. In tcpdump they take one operand on the left and everything on
/// the right.
const GREEDY: u8 = 6;

/// The operators, with their precedence.
const OPERATORS: [(&str, Operator, u8); 10] = [
    ("|", BitOr, 1),
    ("^", BitXor, GREEDY),
    ("&", BitAnd, 2),
    ("<<", ShiftLeft, 3),
    (">>", ShiftRight, 3),
    ("+", Add, 4),
    ("-", Subtract, 4),
    ("*", Multiply, 5),
    ("/", Divide, 5),
    ("%", Remainder, GREEDY),
];

const CONSTANTS: [(&str, u32); 32] = [
    ("tcpflags", 13),
    ("tcp-fin", 0x01),
    ("tcp-syn", 0x02),
    ("tcp-rst", 0x04),
    ("tcp-push", 0x08),
    ("tcp-ack", 0x10),
    ("tcp-urg", 0x20),
    ("tcp-ece", 0x40),
    ("tcp-cwr", 0x80),
    ("icmptype", 0),
    ("icmpcode", 1),
    ("icmp-echoreply", 0),
    ("icmp-unreach", 3),
    ("icmp-sourcequench", 4),
    ("icmp-redirect", 5),
    ("icmp-routeradvert", 9),
    ("icmp-routersolicit", 10),
    ("icmp-echo", 8),
    ("icmp-timxceed", 11),
    ("icmp-paramprob", 12),
    ("icmp-tstamp", 13),
    ("icmp-tstampreply", 14),
    ("icmp6type", 0),
    ("icmp6code", 1),
    ("icmp6-destinationunreach", 1),
    ("icmp6-timeexceeded", 3),
    ("icmp6-echo", 128),
    ("icmp6-echoreply", 129),
    ("icmp6-routersolicit", 133),
    ("icmp6-routeradvert", 134),
    ("icmp6-neighborsolicit", 135),
    ("icmp6-neighboradvert", 136),
];

struct Parser {
    skipped: Encapsulation,
    /// Protocol checks that the loads imply: a relation on `tcp[...]` is false for anything but
    /// TCP.
    guards: Vec<Predicate>,
    operands: usize,
}

pub(super) fn relation(input: &str, skipped: Encapsulation) -> Parsed<'_, Predicate> {
    let mut parser = Parser { skipped, guards: Vec::new(), operands: 0 };
    let (input, left) = parser.binary(input, 1, 0)?;
    let found = RELATIONS.iter().find_map(|&(sign, operator)| Some((eat(input, sign)?, operator)));
    let (input, operator) = found.ok_or_else(|| expected(input, "a comparison, such as = or <"))?;
    let (input, right) = parser.binary(input, 1, 0)?;
    parser.guards.push(Predicate::Number(Number::Binary(operator, [left, right].into())));
    Ok((input, Predicate::all(parser.guards)))
}

impl Parser {
    fn binary<'a>(&mut self, input: &'a str, least: u8, depth: usize) -> Parsed<'a, Number> {
        let (mut input, mut left) = self.operand(input, depth)?;
        while eat(input, "&&").or(eat(input, "||")).is_none()
            && let Some((rest, &(_, operator, binding))) = OPERATORS
                .iter()
                .find_map(|it| Some((eat(input, it.0)?, it)))
                .filter(|(_, it)| it.2 >= least)
        {
            let (after, right) =
                self.binary(rest, if binding == GREEDY { 1 } else { binding + 1 }, depth)?;
            if let (Divide | Remainder, Number::Constant(0)) = (operator, &right) {
                return Err(CompileError::new(at(rest), "division by zero"));
            }
            (input, left) = (after, Number::Binary(operator, [left, right].into()));
        }
        Ok((input, left))
    }

    fn operand<'a>(&mut self, input: &'a str, depth: usize) -> Parsed<'a, Number> {
        self.operands += 1;
        if self.operands > MAX_OPERANDS || depth > MAX_NESTING {
            return Err(CompileError::new(
                at(input),
                format!("a relation may have {MAX_OPERANDS} operands, {MAX_NESTING} deep"),
            ));
        }
        if let Some(input) = eat(input, "(") {
            let (input, inner) = self.binary(input, 1, depth + 1)?;
            return Ok((symbol(input, ")")?, inner));
        }
        if let Some(input) = eat(input, "-") {
            let (input, inner) = self.operand(input, depth + 1)?;
            return Ok((input, Number::Binary(Subtract, [Number::Constant(0), inner].into())));
        }
        if let Some((input, constant)) =
            CONSTANTS.iter().find_map(|it| Some((keyword(input, it.0)?, it.1)))
        {
            return Ok((input, Number::Constant(constant)));
        }
        match name(input) {
            Ok((input, "len" | "length")) => Ok((input, Number::Length)),
            Ok((rest, "frame")) => match rest.strip_prefix('.').map(name) {
                Some(Ok((input, "len"))) => Ok((input, Number::Length)),
                Some(Ok((input, "cap_len"))) => Ok((input, Number::Captured)),
                Some(Ok((input, "number"))) => Ok((input, Number::Frame)),
                _ => Err(expected(rest, ".number, .len or .cap_len")),
            },
            Ok((rest, protocol)) if eat(rest, "[").is_some() => self.load(protocol, rest, depth),
            _ => {
                let parsed = number(input)
                    .ok()
                    .and_then(|(rest, it)| Some((rest, Number::Constant(it.try_into().ok()?))));
                parsed.ok_or_else(|| expected(input, "a number, len, or bytes such as ip[2:2]"))
            }
        }
    }

    fn load<'a>(&mut self, protocol: &str, input: &'a str, depth: usize) -> Parsed<'a, Number> {
        let (skipped, inside) = (self.skipped, symbol(input, "[")?);
        let is_type = |kind| skipped.carries(kind);
        let (base, guard) = match (protocol, PROTOCOLS.iter().find(|it| it.0 == protocol)) {
            ("ether" | "link", _) => (Base::Link, Predicate::all([])),
            ("ip", _) => (skipped.network(), is_type(IP)),
            ("ip6", _) => (skipped.network(), is_type(IPV6)),
            ("arp", _) => (skipped.network(), is_type(0x0806)),
            ("rarp", _) => (skipped.network(), is_type(0x8035)),
            ("icmp6", _) => (
                Base::AfterIpv6(skipped.words),
                Predicate::all([is_type(IPV6), Number::load(skipped.network(), 6, 1).is(58)]),
            ),
            (_, Some(&(_, number))) => (
                Base::AfterIp(skipped.words),
                Predicate::all([carries(skipped, IP, number), is_first_fragment(skipped)]),
            ),
            _ => {
                return Err(CompileError::new(
                    at(inside),
                    format!("{protocol}[...] is not supported"),
                ));
            }
        };
        self.guards.push(guard);
        let (input, offset) = self.binary(inside, 1, depth + 1)?;
        let (input, size) = match eat(input, ":").map(|rest| (rest, number(rest))) {
            Some((_, Ok((input, size @ (1 | 2 | 4))))) => (input, size as usize),
            Some((input, _)) => return Err(expected(input, "a size of 1, 2 or 4")),
            None => (input, 1),
        };
        Ok((symbol(input, "]")?, Number::Load { base, offset: offset.into(), size }))
    }
}
