//! Compiled mappers: validated, with every name resolved to an index.

use std::collections::HashMap;
use std::sync::Arc;

use super::display::{DisplayName, Overlay, ValueType};
use super::expr::{Expr, FieldId, MapperId, Step};
use super::fast_path::{FastExpr, FastPath};
use crate::packet::encoding::bits::Span;
use crate::packet::encoding::checksum::Crc;
use crate::packet::encoding::text::Terminator;
use crate::packet::encoding::varint::Varint;

#[derive(Debug, Default)]
pub(crate) struct Definitions {
    pub(crate) mappers: Vec<Definition>,
    /// The mappers that are not `internal`.
    pub(crate) by_name: HashMap<String, MapperId>,
    pub(crate) aliases: HashMap<String, Vec<(MapperId, Vec<Step>)>>,
}

#[derive(Debug, Default)]
pub(crate) struct Definition {
    pub(crate) name: String,
    pub(crate) spec: String,
    pub(crate) fields: Vec<Field>,
    /// The fields whose position depends on the packet, indexed by slot.
    pub(crate) variable: Vec<FieldId>,
    /// The header size in bytes. `None` means up to the end of the last field.
    pub(crate) size: Option<Expr>,
    /// The size of header and payload together.
    pub(crate) extent: Option<Expr>,
    /// The size of the whole message, if this is one of several in a row.
    pub(crate) message: Option<Expr>,
    /// The check that may end a frame, after the payload and any padding.
    pub(crate) trailer: Option<Crc>,
    /// Non-zero if the payload is expected to be incomplete, as in a fragment.
    pub(crate) partial: Option<Expr>,
    pub(crate) requirements: Vec<Expr>,
    /// Candidates for the next layer, in order.
    pub(crate) next: Vec<Next>,
    /// `predecode` and `postdecode`.
    pub(crate) scripts: [Script; 2],
    /// Paths to the source and destination addresses for a pseudo-header. The first one present is
    /// used.
    pub(crate) pseudo: [Vec<Vec<Step>>; 2],
    pub(crate) template: Vec<u8>,
    pub(crate) summary: Vec<Phrase>,
    /// Whether the summary omits this layer when another follows.
    pub(crate) is_shown_only_last: bool,
    pub(crate) display_names: Vec<DisplayName>,
    pub(crate) overlays: Vec<Overlay>,
    pub(crate) fast_path: Option<FastPath>,
    /// The fast path for `predecode`, with the number of bytes that it needs.
    pub(crate) fast_predecode: Option<(FastExpr, u32)>,
}

/// Part of a summary. It is omitted unless all of its fields are present.
#[derive(Debug)]
pub(crate) struct Phrase {
    pub(crate) pieces: Vec<Piece>,
    /// With its fast path.
    pub(crate) condition: Option<(Expr, FastExpr)>,
}

#[derive(Debug)]
pub(crate) enum Piece {
    Text(String),
    Path(Vec<Step>),
}

#[derive(Debug, Default)]
pub(crate) struct Script {
    pub(crate) expr: Option<Expr>,
    pub(crate) is_foreign: bool,
    /// The mapper named by `sameas`, whose hook also applies here.
    pub(crate) same_as: Option<MapperId>,
}

#[derive(Debug)]
pub(crate) struct Field {
    pub(crate) name: Arc<str>,
    pub(crate) help: String,
    pub(crate) default: Option<String>,
    pub(crate) kind: Kind,
    pub(crate) place: Place,
    pub(crate) array: Option<Array>,
    /// Not zero for little-endian.
    pub(crate) is_little: Expr,
    pub(crate) varint: Option<Varint>,
    /// The offset and size of each run of bytes that a checksum covers, if they are not the usual.
    pub(crate) covered: Vec<[Expr; 2]>,
    /// The field's bits, if they can be read directly: a fixed, unsigned, big-endian number.
    pub(crate) plain: Option<Span>,
}

#[derive(Debug)]
pub(crate) enum Place {
    /// From the start of the mapper.
    Fixed(Span),
    Variable {
        slot: usize,
        offset: Offset,
        size: Size,
        condition: Option<Expr>,
    },
}

#[derive(Debug)]
pub(crate) enum Offset {
    Relative(Amount),
    Absolute(Amount),
    AfterPrevious,
}

#[derive(Debug)]
pub(crate) enum Size {
    Given(Amount),
    /// To the end of the mapper.
    Rest,
    /// Determined by the content, such as a terminator.
    Auto,
}

#[derive(Debug)]
pub(crate) enum Amount {
    Bits(u32),
    Bytes(Expr),
}

#[derive(Debug)]
pub(crate) struct Array {
    /// `None` if the elements vary in size.
    pub(crate) element_bits: Option<u32>,
    pub(crate) count: Option<Expr>,
    /// Evaluated on each element. The array ends with the first element for which it is true.
    pub(crate) until: Option<Expr>,
}

#[derive(Debug)]
pub(crate) enum Kind {
    None,
    Integer,
    Signed,
    /// IEEE 754, of 32 or 64 bits.
    Float,
    /// A length field, with the expression for its correct value.
    Length(Expr),
    Checksum(Coverage),
    /// A value computed from other fields. It occupies no bits.
    Computed(Expr),
    List(Arc<[Choice]>),
    Flags(Arc<[Choice]>),
    /// Padded with zeros.
    FixedText,
    TerminatedText(Terminator),
    DomainName,
    Bytes,
    Mac,
    Ipv4,
    Ipv6,
    Mapper(MapperId),
}

/// The bytes that a checksum covers. All but the last are Internet checksums.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Coverage {
    Header,
    Whole,
    /// Header and payload, and a pseudo-header with this protocol number.
    Pseudo(u8),
    /// A pseudo-header and an unknown part of the layer. It can be updated incrementally, but not
    /// recomputed.
    Partial,
    /// All of the mapper that comes before the checksum.
    Crc(Crc),
}

/// A keyword with its description, or a flag with its texts for clear and set.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Choice {
    pub(crate) value: u64,
    pub(crate) name: String,
    pub(crate) texts: [String; 2],
}

#[derive(Debug)]
pub(crate) enum Next {
    Nothing,
    Mapper(MapperId),
    /// Looked up by the value of a `list` field, in a table sorted by value.
    Table(FieldId, Vec<(u64, MapperId)>),
    /// The mapper whose name is the field's text.
    Named(FieldId),
    Choice(Expr, Box<[Next; 2]>),
}

impl Definition {
    /// The size of header and payload together, if the mapper states it.
    pub(crate) fn whole_size(&self) -> Option<&Expr> {
        self.extent.as_ref().or(self.message.as_ref())
    }

    pub(crate) fn field_names(&self) -> impl Iterator<Item = &str> {
        self.fields.iter().map(|field| &*field.name)
    }

    pub(crate) fn field_id(&self, name: &str) -> Option<FieldId> {
        self.fields.iter().position(|field| *field.name == *name)
    }
}

impl Field {
    /// Whether the field can be read without evaluating anything: a plain number or an address at a
    /// fixed offset.
    #[inline]
    pub(crate) fn is_direct(&self) -> bool {
        let is_address = || self.kind.address_bits().is_some() && self.array.is_none();
        self.plain.is_some() || matches!(self.place, Place::Fixed(_)) && is_address()
    }
}

impl Kind {
    pub(crate) fn is_number(&self) -> bool {
        use Kind::*;
        matches!(
            self,
            Integer | Signed | Float | Length(_) | Checksum(_) | Computed(_) | List(_) | Flags(_)
        )
    }

    pub(crate) fn is_integer(&self) -> bool {
        self.is_number() && !matches!(self, Self::Float)
    }

    /// The type of a display name for such a field, unless `as` gives another.
    pub(crate) fn value_type(&self) -> ValueType {
        match self {
            Self::Float => ValueType::Float,
            Self::FixedText | Self::TerminatedText(_) | Self::DomainName => ValueType::Text,
            Self::Mac => ValueType::Mac,
            Self::Ipv4 => ValueType::Ipv4,
            Self::Ipv6 => ValueType::Ipv6,
            _ if self.is_number() => ValueType::Integer,
            _ => ValueType::Bytes,
        }
    }

    /// The size in bits, for an address type.
    pub(crate) fn address_bits(&self) -> Option<u32> {
        match self {
            Self::Mac => Some(48),
            Self::Ipv4 => Some(32),
            Self::Ipv6 => Some(128),
            _ => None,
        }
    }
}
