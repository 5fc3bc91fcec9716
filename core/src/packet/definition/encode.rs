//! Encodes the text form of a value as bytes. An error is a reason, to which the caller adds the
//! path.

use std::net::{Ipv4Addr, Ipv6Addr};

use super::mapper::{Field, Kind};
use crate::packet::encoding::bits::Span;
use crate::packet::encoding::domain_name;
use crate::packet::encoding::text::{hexadecimal, integer, mac_address, split, unescape};

/// Encodes a number, a keyword or flags. Flags that are not named keep their value from `old`.
pub(crate) fn number(kind: &Kind, bits: u32, text: &str, old: u64) -> Result<u64, String> {
    let text = text.trim();
    let number = match (kind, integer(text)) {
        (Kind::Float, _) => return float(bits, text),
        (Kind::List(list), number) => match list.iter().find(|choice| choice.name == text) {
            Some(choice) => choice.value.into(),
            None => number.ok_or_else(|| {
                let names: Vec<_> = list.iter().map(|choice| choice.name.as_str()).collect();
                format!("expected a number or one of {}, found \"{text}\"", names.join(", "))
            })?,
        },
        (Kind::Flags(flags), None) => {
            let mut words = text.split([' ', ',', '{', '}']).filter(|word| !word.is_empty());
            let apply = |value: u64, word: &str| {
                let flag =
                    flags.iter().find(|flag| flag.name == word.trim_start_matches(['+', '-']));
                let mask = flag.ok_or_else(|| format!("there is no flag {word}"))?.value;
                Ok::<_, String>(if word.starts_with('-') { value & !mask } else { value | mask })
            };
            words.try_fold(old, apply)?.into()
        }
        (_, number) => number.ok_or_else(|| format!("expected a number, found \"{text}\""))?,
    };
    fitted(number, bits, matches!(kind, Kind::Signed))
}

pub(crate) fn fitted(number: i128, bits: u32, is_signed: bool) -> Result<u64, String> {
    let least = if is_signed { -(1 << bits) / 2 } else { 0 };
    match (least..least + (1 << bits)).contains(&number) {
        true => Ok(number as u64),
        false => Err(format!("{number} does not fit in {bits} bits")),
    }
}

/// Encodes any value that is not a number. A nested mapper is given in hexadecimal.
pub(crate) fn bytes(kind: &Kind, text: &str) -> Result<Vec<u8>, String> {
    let raw = |length: usize| {
        let bytes = text.trim().parse::<u128>().ok()?.to_be_bytes();
        let (high, low) = bytes.split_at(16 - length);
        high.iter().all(|&byte| byte == 0).then(|| low.to_vec())
    };
    let (bytes, expected) = match kind {
        Kind::FixedText => return Ok(unescape(text)),
        Kind::TerminatedText(end) => {
            let bytes = [&unescape(text), end.bytes()].concat();
            let is_whole = end.find(&bytes) == Some(bytes.len() - end.bytes().len()..bytes.len());
            (is_whole.then_some(bytes), "text without the bytes that end it")
        }
        Kind::DomainName => (domain_name::encode(text, &[]), "a domain name"),
        Kind::Mac => {
            (mac_address(text.trim()).map(Vec::from).or_else(|| raw(6)), "an Ethernet address")
        }
        Kind::Ipv4 => {
            let address = text.trim().parse::<Ipv4Addr>().ok();
            (address.map(|it| it.octets().into()).or_else(|| raw(4)), "an IPv4 address")
        }
        Kind::Ipv6 => {
            let address = text.trim().parse::<Ipv6Addr>().ok();
            (address.map(|it| it.octets().into()).or_else(|| raw(16)), "an IPv6 address")
        }
        _ => (hexadecimal(text), "bytes in hexadecimal"),
    };
    bytes.ok_or_else(|| format!("expected {expected}, found \"{text}\""))
}

/// Encodes a whole array from a list.
pub(crate) fn array(
    Field { kind, varint, .. }: &Field,
    element_bits: Option<u32>,
    is_little: bool,
    text: &str,
) -> Result<Vec<u8>, String> {
    let (words, mut all) = (split(text).ok_or("its braces do not match")?, Vec::new());
    for (index, word) in words.iter().enumerate() {
        match element_bits {
            Some(bits) if kind.is_number() => {
                let start = u32::try_from(index)
                    .ok()
                    .and_then(|it| it.checked_mul(bits))
                    .filter(|&it| it < 1 << 30);
                let span = Span { start: start.ok_or("it is too long")?, bits };
                all.resize(span.bytes().end, 0);
                span.write(&mut all, is_little, number(kind, bits, word, 0)?);
            }
            Some(bits) => all.extend(padded(kind, bytes(kind, word)?, bits as usize / 8)?),
            None => all.extend(match varint {
                Some(varint) => varint.encode(number(kind, varint.bits(), word, 0)?),
                None => bytes(kind, word)?,
            }),
        }
    }
    Ok(all)
}

/// Fits bytes to a field of a fixed size. Only text is padded.
pub(crate) fn padded(kind: &Kind, mut bytes: Vec<u8>, size: usize) -> Result<Vec<u8>, String> {
    let is_text = matches!(kind, Kind::FixedText | Kind::TerminatedText(_) | Kind::DomainName);
    if bytes.len() > size || bytes.len() < size && !is_text {
        return Err(format!("it has {} bytes, and the field {size}", bytes.len()));
    }
    bytes.resize(size, 0);
    Ok(bytes)
}

/// The bits of a floating-point number. One that is finite must stay so.
fn float(bits: u32, text: &str) -> Result<u64, String> {
    let number: f64 = text.parse().map_err(|_| format!("expected a number, found \"{text}\""))?;
    let (encoded, is_infinite) = match text.parse::<f32>() {
        Ok(single) if bits == 32 => (single.to_bits().into(), single.is_infinite()),
        _ => (number.to_bits(), number.is_infinite()),
    };
    match is_infinite && text.contains(|it: char| it.is_ascii_digit()) {
        true => Err(format!("{text} does not fit in {bits} bits")),
        false => Ok(encoded),
    }
}
