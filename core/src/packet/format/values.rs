//! Formats field values for columns and summaries.

use std::fmt::Write;
use std::net::Ipv6Addr;

use crate::packet::decode::Decoded;
use crate::packet::definition::{Field, Kind, Place, Selector};
use crate::packet::encoding::text::push_escaped;
use crate::packet::fields::{Item, RawFault, Value};

/// A summary abbreviates text, bytes and lists that are longer than this.
pub(super) const LONGEST_VALUE: usize = 100;
const DIGITS: &[u8; 16] = b"0123456789abcdef";

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Style {
    /// Keywords and the flags that are set, by name.
    Summary,
    /// Keywords and flags as numbers.
    Column,
}

impl Decoded<'_> {
    /// Appends the values that the selector matches, joined by commas, as `tshark -T fields` does.
    /// Keywords and flags are written as numbers, and a nested mapper as its bytes.
    pub fn write_values(&self, selector: &Selector, text: &mut String) {
        let mut is_first = true;
        if let Some((field, places)) = self.direct(selector) {
            for bytes in places {
                let start = text.len();
                text.push_str(if is_first { "" } else { "," });
                match write_direct(field, bytes, Style::Column, text) {
                    Some(()) => is_first = false,
                    None => text.truncate(start),
                }
            }
            return;
        }
        self.visit(selector, &mut |item| item.write(Style::Column, &mut is_first, text));
    }
}

impl Item<'_> {
    pub(super) fn write(
        &self,
        style: Style,
        is_first: &mut bool,
        text: &mut String,
    ) -> Result<(), RawFault> {
        if self.is_array && !matches!(self.field.kind, Kind::Mapper(_)) {
            return self.each(&mut |element| element.write(style, is_first, text));
        }
        let start = text.len();
        text.push_str(if *is_first { "" } else { "," });
        match self.write_value(style, text) {
            Ok(true) => *is_first = false,
            unwritten => {
                text.truncate(start);
                unwritten?;
            }
        }
        Ok(())
    }

    /// Returns whether a value was written.
    fn write_value(&self, style: Style, text: &mut String) -> Result<bool, RawFault> {
        let longest = if style == Style::Summary { LONGEST_VALUE } else { usize::MAX };
        let mut shortened = |bytes: &[u8], push: fn(&[u8], &mut String)| {
            push(&bytes[..bytes.len().min(longest)], text);
            text.push_str(if bytes.len() > longest { "..." } else { "" });
        };
        match (&self.field.kind, self.integer()?) {
            (_, Some(number)) if self.flag.is_some() => push_number(number, text),
            (kind, Some(number)) => write_number(kind, number, style, text),
            (Kind::Ipv4 | Kind::Ipv6 | Kind::Mac, _) => write_address(self.bytes(), text),
            (Kind::Bytes | Kind::Mapper(_), _) if self.bytes().is_empty() => return Ok(false),
            (Kind::Bytes | Kind::Mapper(_), _) => {
                self.view.spend_fuel(self.bytes().len())?;
                shortened(self.bytes(), |bytes, text| {
                    bytes.iter().for_each(|&byte| push_hexadecimal(byte, text))
                });
            }
            (kind, _) => match (kind, self.value()?) {
                (Kind::DomainName, Value::Text(name)) if name.is_empty() => text.push_str("<Root>"),
                (_, Value::Float(number)) => _ = write!(text, "{number}"),
                (_, Value::Text(bytes)) => shortened(&bytes, push_escaped),
                _ => return Ok(false),
            },
        }
        Ok(true)
    }
}

/// Writes a [direct](Field::is_direct) field from the bytes of its layer. Returns `None` if it is
/// truncated.
#[inline]
pub(super) fn write_direct(
    field: &Field,
    bytes: &[u8],
    style: Style,
    text: &mut String,
) -> Option<()> {
    match (field.plain, &field.place) {
        (Some(span), _) => write_number(&field.kind, span.read_plain(bytes)?.into(), style, text),
        (None, Place::Fixed(span)) => write_address(bytes.get(span.bytes())?, text),
        (None, Place::Variable { .. }) => return None,
    }
    Some(())
}

#[inline]
fn write_number(kind: &Kind, number: i128, style: Style, text: &mut String) {
    match (kind, style) {
        (Kind::List(list), Style::Summary) => {
            match list.iter().find(|choice| i128::from(choice.value) == number) {
                Some(choice) => text.push_str(&choice.name),
                None => push_number(number, text),
            }
        }
        (Kind::Flags(flags), Style::Summary) => {
            let set = flags.iter().filter(|flag| number as u64 & flag.value == flag.value);
            set.enumerate().for_each(|(at, flag)| text.extend([&","[..at.min(1)], &flag.name]));
        }
        _ => push_number(number, text),
    }
}

/// Writes an IPv4, IPv6 or MAC address, chosen by its length.
pub(crate) fn write_address(bytes: &[u8], text: &mut String) {
    match <[u8; 16]>::try_from(bytes) {
        Ok(address) => _ = write!(text, "{}", Ipv6Addr::from(address)),
        Err(_) if bytes.len() == 4 => push_each(bytes, '.', text, push_decimal),
        Err(_) => push_each(bytes, ':', text, push_hexadecimal),
    }
}

fn push_decimal(byte: u8, text: &mut String) {
    if byte >= 100 {
        text.push((b'0' + byte / 100).into());
    }
    if byte >= 10 {
        text.push((b'0' + byte / 10 % 10).into());
    }
    text.push((b'0' + byte % 10).into());
}

#[inline]
pub(crate) fn push_number(number: i128, text: &mut String) {
    let mut digits = itoa::Buffer::new();
    text.push_str(match u32::try_from(number) {
        Ok(small) => digits.format(small),
        Err(_) => digits.format(number),
    });
}

pub(crate) fn push_hexadecimal(byte: u8, text: &mut String) {
    text.extend([byte >> 4, byte & 0xf].map(|digit| char::from(DIGITS[usize::from(digit)])));
}

fn push_each(bytes: &[u8], between: char, text: &mut String, push: impl Fn(u8, &mut String)) {
    for (at, &byte) in bytes.iter().enumerate() {
        text.extend((at > 0).then_some(between));
        push(byte, text);
    }
}
