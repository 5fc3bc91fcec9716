//! Field values and their text forms.

use std::fmt;
use std::net::IpAddr;
use std::sync::Arc;

use crate::packet::definition::Choice;
use crate::packet::encoding::text::{escape, join};

/// A field's value. It displays in the [plain](Form::Plain) form.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Value {
    /// A field of type `none`.
    None,
    /// An integer, a length, a checksum or a single flag.
    Integer(i128),
    /// A floating-point number.
    Float(Float),
    /// An enumerated value: a field of type `list`.
    Keyword(Named),
    /// A set of flags.
    Flags(Named),
    /// A string.
    Text(Vec<u8>),
    /// Opaque bytes.
    Bytes(Vec<u8>),
    /// An Ethernet address.
    Mac([u8; 6]),
    /// An IPv4 or IPv6 address.
    Ip(IpAddr),
    /// An array, or a slice of one.
    Array(Vec<Value>),
    /// The fields of a nested mapper that are present, with their names.
    Record(Vec<(Arc<str>, Value)>),
}

/// A floating-point number of 32 or 64 bits. Two are equal if they have the same bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Float {
    pub(crate) bits: u64,
    pub(crate) is_single: bool,
}

/// A number, with the keywords or flag names that its field defines.
#[derive(Clone, Debug, PartialEq, Eq)]
#[doc(alias("enum", "bitflags"))]
pub struct Named {
    pub(crate) number: u64,
    pub(super) choices: Arc<[Choice]>,
}

/// How to format a [`Value`]. Arrays, records and flags are written as Tcl lists.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
#[doc(alias("format", "representation"))]
pub enum Form {
    /// Keywords, flags as `+set -clear`, and addresses as usual.
    #[default]
    Plain,
    /// Keywords, flags and addresses as numbers.
    Raw,
    /// The descriptions of keywords and flags.
    Verbose,
}

impl Value {
    /// Its number, if it is an integer, a keyword or flags.
    pub fn as_integer(&self) -> Option<i128> {
        match self {
            Self::Integer(number) => Some(*number),
            Self::Keyword(named) | Self::Flags(named) => Some(named.number.into()),
            _ => None,
        }
    }

    /// Formats the value. Control characters are escaped, so the result is safe for a terminal.
    pub fn format(&self, form: Form) -> String {
        let number = |bytes: &[u8]| bytes.iter().fold(0, |sum, &byte| sum << 8 | u128::from(byte));
        match (self, form) {
            (Self::None, _) => String::new(),
            (Self::Integer(number), _) => number.to_string(),
            (Self::Float(number), _) => number.to_string(),
            (Self::Keyword(named) | Self::Flags(named), Form::Raw) => named.number.to_string(),
            (Self::Keyword(named), _) => {
                match named.choices.iter().find(|it| it.value == named.number) {
                    Some(choice) if form == Form::Verbose => choice.texts[0].clone(),
                    Some(choice) => choice.name.clone(),
                    None => named.number.to_string(),
                }
            }
            (Self::Flags(Named { number, choices }), _) => join(choices.iter().map(|flag| {
                let is_set = number & flag.value == flag.value;
                match form {
                    Form::Verbose => flag.texts[usize::from(is_set)].clone(),
                    _ => format!("{}{}", if is_set { '+' } else { '-' }, flag.name),
                }
            })),
            (Self::Text(text), _) => escape(text),
            (Self::Bytes(bytes), _) => hex::encode(bytes),
            (Self::Mac(bytes), Form::Raw) => number(bytes).to_string(),
            (Self::Mac(bytes), _) => bytes.map(|byte| format!("{byte:02x}")).join(":"),
            (Self::Ip(IpAddr::V4(address)), Form::Raw) => address.to_bits().to_string(),
            (Self::Ip(IpAddr::V6(address)), Form::Raw) => address.to_bits().to_string(),
            (Self::Ip(address), _) => address.to_string(),
            (Self::Array(values), _) => join(values.iter().map(|value| value.format(form))),
            (Self::Record(fields), _) => join(fields.iter().map(|(_, value)| value.format(form))),
        }
    }
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.format(Form::Plain))
    }
}

impl Float {
    /// The number. One of 32 bits is widened by way of its shortest decimal form, so 0.1 stays 0.1.
    pub fn to_f64(self) -> f64 {
        match self.is_single {
            true => self.to_string().parse().unwrap_or(f64::NAN),
            false => f64::from_bits(self.bits),
        }
    }
}

/// The shortest text that is read back as the same number.
impl fmt::Display for Float {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.is_single {
            true => write!(f, "{:?}", f32::from_bits(self.bits as u32)),
            false => write!(f, "{:?}", f64::from_bits(self.bits)),
        }
    }
}

impl Named {
    /// The number.
    pub fn number(&self) -> u64 {
        self.number
    }

    /// As flags: the name of each, and whether it is set.
    pub fn flags(&self) -> impl Iterator<Item = (&str, bool)> {
        self.choices.iter().map(|flag| (flag.name.as_str(), self.number & flag.value == flag.value))
    }
}
