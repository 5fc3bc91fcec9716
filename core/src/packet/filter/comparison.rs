//! Comparisons on a mapper's fields, such as `ip.ttl < 5`.

use std::cmp::Ordering;
use std::net::IpAddr;

use ipnet::IpNet;
use nom::Parser;
use nom::bytes::complete::take_while1;
use nom::character::complete::char;
use nom::combinator::recognize;
use nom::multi::many0_count;

use crate::packet::decode::Decoded;
use crate::packet::definition::path::destination;
use crate::packet::definition::{Kind, MapperId, Operator, Selector, encode};
use crate::packet::encoding::text::{escape, integer};
use crate::packet::fields::Value;
use crate::packet::language::tokens::{
    CompileError, Parsed, at, eat, keyword, name, string, token,
};
use crate::packet::mappers::Mappers;

pub(super) const RELATIONS: [(&str, Operator); 7] = [
    ("<=", Operator::LessOrEqual),
    (">=", Operator::GreaterOrEqual),
    ("==", Operator::Equal),
    ("!=", Operator::NotEqual),
    ("<", Operator::Less),
    (">", Operator::Greater),
    ("=", Operator::Equal),
];

#[derive(Clone, Debug)]
pub(super) struct Comparison {
    path: String,
    selector: Selector,
    condition: Condition,
}

#[derive(Clone, Debug)]
enum Condition {
    Present,
    Contains(Vec<u8>),
    /// `!=` is true if the field is present and none of its values is equal.
    Relation(Operator, Literal),
}

#[derive(Clone, Debug)]
enum Literal {
    Number(i128),
    Float(f64),
    Network(IpNet),
    Bytes(Vec<u8>),
}

/// Parses a comparison. Returns `None` unless the input starts with a dotted name other than
/// `frame.*`.
pub(super) fn comparison<'a>(
    mappers: &Mappers,
    input: &'a str,
    wanted: &mut Vec<MapperId>,
) -> Option<Parsed<'a, Comparison>> {
    let part = || take_while1(|it: char| it.is_ascii_alphanumeric() || "_.#".contains(it));
    let index = (char('('), take_while1(|it: char| it.is_ascii_digit() || it == '-'), char(')'));
    let (rest, path) =
        token(input, "", recognize(many0_count(part().or(recognize(index))))).ok()?;
    name(path).ok().filter(|(_, first)| path.contains('.') && *first != "frame")?;
    let selector =
        mappers.selector(path).map_err(|error| CompileError::new(at(input), error.to_string()));
    Some(selector.and_then(|selector| {
        wanted.extend(selector.targets.iter().map(|target| target.0));
        let (mapper, steps) = &selector.targets[0];
        let (rest, condition) =
            condition(destination(&selector.definitions, *mapper, steps).1, rest)?;
        Ok((rest, Comparison { path: path.into(), selector, condition }))
    }))
}

impl Comparison {
    /// Its path, unless it only asks whether the field is there.
    pub(super) fn compared_path(&self) -> Option<&str> {
        (!matches!(self.condition, Condition::Present)).then_some(&self.path)
    }

    pub(super) fn holds(&self, decoded: &Decoded<'_>) -> bool {
        let spread = |value| if let Value::Array(values) = value { values } else { vec![value] };
        let values: Vec<_> = decoded.values(&self.selector).into_iter().flat_map(spread).collect();
        let any = |operator: Operator, literal: &Literal| {
            let mut orders = values.iter().filter_map(|value| literal.order_of(value));
            orders.any(|order| operator.apply(order as i64, 0) == Some(1))
        };
        match &self.condition {
            Condition::Present => !values.is_empty(),
            Condition::Contains(part) => values
                .iter()
                .filter_map(bytes_of)
                .any(|it| memchr::memmem::find(it, part).is_some()),
            Condition::Relation(Operator::NotEqual, literal) => {
                !values.is_empty() && !any(Operator::Equal, literal)
            }
            Condition::Relation(operator, literal) => any(*operator, literal),
        }
    }
}

impl Literal {
    fn order_of(&self, value: &Value) -> Option<Ordering> {
        match (value, self) {
            (Value::Ip(address), Self::Network(network)) if network.contains(address) => {
                Some(Ordering::Equal)
            }
            (Value::Ip(address), Self::Network(network)) => Some(address.cmp(&network.addr())),
            (Value::Float(value), Self::Float(number)) => value.to_f64().partial_cmp(number),
            (_, Self::Number(number)) => Some(value.as_integer()?.cmp(number)),
            (Value::Text(text), Self::Bytes(bytes))
                if text.iter().chain(bytes).all(u8::is_ascii_digit) =>
            {
                Some((text.len(), text).cmp(&(bytes.len(), bytes)))
            }
            (_, Self::Bytes(bytes)) => Some(bytes_of(value)?.cmp(bytes)),
            _ => None,
        }
    }
}

fn condition<'a>(kind: &Kind, input: &'a str) -> Parsed<'a, Condition> {
    let relation =
        RELATIONS.iter().find_map(|&(sign, operator)| Some((eat(input, sign)?, Some(operator))));
    let Some((input, operator)) = relation.or_else(|| Some((keyword(input, "contains")?, None)))
    else {
        return Ok((input, Condition::Present));
    };
    let bare = take_while1(|it: char| it.is_ascii_alphanumeric() || "_.:/-+".contains(it))
        .map(String::from);
    let quoted = string(input).map(|(rest, bytes)| (rest, escape(&bytes)));
    let (rest, text) = quoted.or_else(|_| token(input, "a value", bare))?;
    let literal = match (kind, integer(&text)) {
        (Kind::Float, _) => {
            text.parse().map(Literal::Float).map_err(|_| "expected a number".into())
        }
        (_, Some(number)) if kind.is_number() => Ok(Literal::Number(number)),
        _ if kind.is_number() => {
            encode::number(kind, 64, &text, 0).map(|it| Literal::Number(it.into()))
        }
        (Kind::Ipv4 | Kind::Ipv6, _) => {
            let network = text.parse().or_else(|_| text.parse::<IpAddr>().map(IpNet::from));
            network.map(Literal::Network).map_err(|_| "expected an address or a network".into())
        }
        (Kind::Mac | Kind::Bytes, _) => encode::bytes(kind, &text).map(Literal::Bytes),
        (Kind::Mapper(_) | Kind::None, _) => {
            Err("this field has no value of its own; name one of its members".into())
        }
        _ => encode::bytes(&Kind::FixedText, &text).map(Literal::Bytes),
    };
    match (operator, literal.map_err(|reason| CompileError::new(at(input), reason))?) {
        (Some(operator), literal) => Ok((rest, Condition::Relation(operator, literal))),
        (None, Literal::Bytes(part)) => Ok((rest, Condition::Contains(part))),
        (None, _) => Err(CompileError::new(at(input), "only text and bytes contain anything")),
    }
}

fn bytes_of(value: &Value) -> Option<&[u8]> {
    match value {
        Value::Text(bytes) | Value::Bytes(bytes) => Some(bytes),
        Value::Mac(bytes) => Some(bytes),
        _ => None,
    }
}
