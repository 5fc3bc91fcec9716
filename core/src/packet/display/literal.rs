//! Reads a literal as the type of the field that it is compared with.

use std::net::IpAddr;

use ipnet::IpNet;
use nom::character::complete::{char, i32 as year, one_of, u8 as small};
use nom::combinator::{all_consuming, opt, rest};
use nom::sequence::preceded;
use nom::{IResult, Parser};
use time::{Date, Month};

use super::scalar::{SECOND, Scalar};
use crate::packet::definition::ValueType;
use crate::packet::encoding::text::{integer, mac_address};

#[derive(Debug)]
pub(super) enum Literal<'a> {
    Word(&'a str),
    Quoted(Vec<u8>),
    Character(u8),
}

impl Literal<'_> {
    /// An error says what was expected.
    pub(super) fn read_as(&self, value_type: ValueType) -> Result<Scalar<'static>, &'static str> {
        use ValueType::*;
        let bytes = |bytes: Vec<u8>| Scalar::Bytes(bytes.into());
        let text = match (self, value_type) {
            (Self::Quoted(text), Text | Bytes | Protocol) => return Ok(bytes(text.clone())),
            (Self::Character(byte), Text | Bytes | Protocol) => return Ok(bytes(vec![*byte])),
            (Self::Character(byte), Integer) => return Ok(Scalar::Number((*byte).into())),
            (Self::Character(_), _) => "",
            (Self::Quoted(text), _) => str::from_utf8(text).unwrap_or_default(),
            (Self::Word(word), _) => word,
        };
        match value_type {
            Integer => whole_number(text)
                .map(Scalar::Number)
                .ok_or("a number; names for values are not supported"),
            Float => text.parse().map(Scalar::Float).or(Err("a number")),
            Seconds => seconds(text).map(Scalar::Number).ok_or("a number of seconds"),
            Date => date(text)
                .map(Scalar::Number)
                .ok_or("a time in UTC, such as \"2024-03-01 12:00:00\""),
            Text => Ok(bytes(text.into())),
            Bytes | Protocol => {
                byte_string(text).map(bytes).ok_or("bytes such as 0a:1b, or a string in quotes")
            }
            Mac => mac_address(text).map(|it| bytes(it.into())).ok_or("an Ethernet address"),
            Ipv4 => {
                network(text, true).ok_or("an IPv4 address or network; names are not looked up")
            }
            Ipv6 => {
                network(text, false).ok_or("an IPv6 address or network; names are not looked up")
            }
        }
    }
}

fn whole_number(text: &str) -> Option<i128> {
    match text.to_ascii_lowercase().as_str() {
        "true" => Some(1),
        "false" => Some(0),
        text => text
            .strip_prefix("0b")
            .map_or_else(|| integer(text), |bits| i128::from_str_radix(bits, 2).ok()),
    }
}

/// Decimal seconds, as nanoseconds.
fn seconds(text: &str) -> Option<i128> {
    let (sign, text) = text.strip_prefix('-').map_or((1, text), |text| (-1, text));
    let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
    let is_decimal =
        !text.is_empty() && whole.bytes().chain(fraction.bytes()).all(|it| it.is_ascii_digit());
    let whole: u64 = format!("0{whole}").parse().ok().filter(|_| is_decimal)?;
    Some(sign * (i128::from(whole) * SECOND + format!("{fraction:0<9.9}").parse::<i128>().ok()?))
}

/// `2024-03-01 12:00:00.5`, or as tshark prints it: `Mar  1, 2024 12:00:00.5 UTC`.
fn date(text: &str) -> Option<i128> {
    let text = text.trim_end_matches("UTC").trim_end_matches('Z').trim();
    let (clock, date) = iso_date(text).ok().or_else(|| named_date(text))?;
    let day = Date::from_calendar_date(date.0, Month::try_from(date.1).ok()?, date.2).ok()?;
    let clock_parts = (
        preceded(one_of::<_, _, ()>(" T"), small),
        preceded(char(':'), small),
        opt(preceded(char(':'), rest).map_opt(seconds)),
    );
    let (hour, minute, second) = match clock {
        "" => (0, 0, None),
        _ => all_consuming(clock_parts).parse(clock).ok()?.1,
    };
    Some(day.with_hms(hour, minute, 0).ok()?.as_utc().unix_timestamp_nanos() + second.unwrap_or(0))
}

fn iso_date(text: &str) -> IResult<&str, (i32, u8, u8), ()> {
    (year, preceded(char('-'), small), preceded(char('-'), small)).parse(text)
}

fn named_date(text: &str) -> Option<(&str, (i32, u8, u8))> {
    let (name, text) = text.split_at_checked(3)?;
    let is_named = |&number: &u8| {
        Month::try_from(number).is_ok_and(|it| it.to_string()[..3].eq_ignore_ascii_case(name))
    };
    let (clock, (day, _, _, year)) =
        (small::<_, ()>, char(','), char(' '), year).parse(text.trim_start()).ok()?;
    Some((clock, (year, (1..=12).find(is_named)?, day)))
}

/// Bytes in hexadecimal, with colons, hyphens, dots or nothing between them.
fn byte_string(text: &str) -> Option<Vec<u8>> {
    let text = text.strip_prefix("0x").or(text.strip_prefix(':')).unwrap_or(text);
    let part = |digits: &str| match digits.len() {
        0 => None,
        1 => hex::decode(format!("0{digits}")).ok(),
        _ => hex::decode(digits).ok(),
    };
    Some(text.split([':', '-', '.']).map(part).collect::<Option<Vec<_>>>()?.concat())
}

fn network(text: &str, is_ipv4: bool) -> Option<Scalar<'static>> {
    let network: IpNet = text.parse().or_else(|_| text.parse::<IpAddr>().map(IpNet::from)).ok()?;
    let bytes = match network.addr() {
        IpAddr::V4(address) if is_ipv4 => address.octets().to_vec(),
        IpAddr::V6(address) if !is_ipv4 => address.octets().to_vec(),
        _ => return None,
    };
    Some(Scalar::Network(bytes.into(), network.prefix_len().into()))
}
