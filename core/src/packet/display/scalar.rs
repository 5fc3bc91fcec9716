//! One value of a display field, and how tshark prints it.

use std::borrow::Cow;
use std::cmp::Ordering;
use std::fmt::Write;

use time::UtcDateTime;

use crate::packet::definition::ValueType;
use crate::packet::format::{push_hexadecimal, push_number, write_address};
use crate::printable;

pub(super) const SECOND: i128 = 1_000_000_000;
/// The start of 1900, which in NTP stands for no time.
pub(super) const NTP_EPOCH: i128 = -2_208_988_800 * SECOND;

/// The field's [`ValueType`] says what it stands for.
#[derive(Clone, Debug, PartialEq)]
pub(super) enum Scalar<'a> {
    /// An integer, or nanoseconds.
    Number(i128),
    Float(f64),
    /// Bytes, text or an address.
    Bytes(Cow<'a, [u8]>),
    /// A protocol's bytes with its payload, and the size of its header.
    Layer(&'a [u8], usize),
    /// An address, and how many of its bits count.
    Network(Cow<'a, [u8]>, u32),
}

impl Scalar<'_> {
    /// The same value, without a copy of its bytes.
    pub(super) fn borrowed(&self) -> Scalar<'_> {
        match self {
            Self::Bytes(bytes) => Scalar::Bytes(Cow::Borrowed(bytes)),
            Self::Network(bytes, bits) => Scalar::Network(Cow::Borrowed(bytes), *bits),
            other => other.clone(),
        }
    }

    /// The bytes that a slice or a comparison reads. Of a protocol, that is its header.
    pub(super) fn bytes(&self) -> &[u8] {
        match self {
            Self::Bytes(bytes) | Self::Network(bytes, _) => bytes,
            Self::Layer(bytes, header) => &bytes[..*header],
            Self::Number(_) | Self::Float(_) => &[],
        }
    }

    /// The bytes that `contains` and `matches` search.
    pub(super) fn searched(&self) -> &[u8] {
        if let Self::Layer(bytes, _) = self { bytes } else { self.bytes() }
    }

    pub(super) fn compare(&self, other: &Self) -> Option<Ordering> {
        let prefix = |bytes: &[u8], bits: u32| {
            let address = bytes.iter().fold(0_u128, |sum, &byte| sum << 8 | u128::from(byte));
            address.unbounded_shr((8 * bytes.len() as u32).saturating_sub(bits))
        };
        match (self, other) {
            (Self::Number(left), Self::Number(right)) => Some(left.cmp(right)),
            (Self::Float(left), Self::Float(right)) => left.partial_cmp(right),
            (Self::Network(_, bits), _) | (_, Self::Network(_, bits)) => {
                Some(prefix(self.bytes(), *bits).cmp(&prefix(other.bytes(), *bits)))
            }
            _ => Some(self.bytes().cmp(other.bytes())),
        }
    }

    pub(super) fn write(&self, value_type: ValueType, text: &mut String) {
        match (self, value_type) {
            (&Self::Number(time), ValueType::Seconds) => {
                text.push_str(if time < 0 { "-" } else { "" });
                push_number(time.abs() / SECOND, text);
                write!(text, ".{:09}", (time.abs() % SECOND) as u32).ok();
            }
            (&Self::Number(time), ValueType::Date) => write_date(time, text),
            (&Self::Number(number), _) => push_number(number, text),
            (Self::Float(number), _) => _ = write!(text, "{number}"),
            (_, ValueType::Text) => write_text(self.bytes(), text),
            (_, ValueType::Mac | ValueType::Ipv4 | ValueType::Ipv6) => {
                write_address(self.bytes(), text)
            }
            _ => self.bytes().iter().for_each(|&byte| push_hexadecimal(byte, text)),
        }
    }
}

/// Control characters are escaped, so the text stays in its column and is safe for a terminal.
fn write_text(bytes: &[u8], text: &mut String) {
    text.push_str(&printable(&String::from_utf8_lossy(bytes)));
}

fn write_date(time: i128, text: &mut String) {
    let date = match UtcDateTime::from_unix_timestamp_nanos(time) {
        Ok(_) if time == NTP_EPOCH => return text.push_str("NULL"),
        Ok(date) => date,
        Err(_) => return text.push_str("Not representable"),
    };
    let (month, (hour, minute, second, fraction)) = (date.month().to_string(), date.as_hms_nano());
    write!(text, "{month:.3} {:2}, {} ", date.day(), date.year()).ok();
    write!(text, "{hour:02}:{minute:02}:{second:02}.{fraction:09} UTC").ok();
}
