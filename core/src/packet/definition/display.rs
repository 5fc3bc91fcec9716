//! The names that a mapper gives to `-Y` and `-e`.

use super::expr::{Expr, MapperId, Step};

#[derive(Debug)]
pub(crate) struct DisplayName {
    pub(crate) name: String,
    pub(crate) source: Source,
    pub(crate) value_type: ValueType,
    /// Whether `as` gave that type.
    pub(crate) is_converted: bool,
    pub(crate) condition: Option<Expr>,
}

/// A second mapper for some of the same bytes. Only its display names are seen.
#[derive(Debug)]
pub(crate) struct Overlay {
    pub(crate) mapper: MapperId,
    pub(crate) source: Source,
    pub(crate) condition: Option<Expr>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Source {
    Path(Vec<Step>),
    Expr(Expr),
    /// The mapper's bytes with its payload.
    Layer,
    Payload,
}

/// The types of Wireshark's fields.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ValueType {
    Integer,
    Float,
    Seconds,
    /// A date and a time of day. In a packet it is an NTP timestamp.
    Date,
    Text,
    Bytes,
    Mac,
    Ipv4,
    Ipv6,
    Protocol,
}

impl ValueType {
    /// The words after `as`.
    pub(crate) const NAMED: [(&str, Self); 7] = [
        ("integer", Self::Integer),
        ("text", Self::Text),
        ("bytes", Self::Bytes),
        ("ethernet", Self::Mac),
        ("ip", Self::Ipv4),
        ("ipv6", Self::Ipv6),
        ("ntptime", Self::Date),
    ];

    pub(crate) fn has_bytes(self) -> bool {
        !matches!(self, Self::Integer | Self::Float | Self::Seconds | Self::Date)
    }
}
