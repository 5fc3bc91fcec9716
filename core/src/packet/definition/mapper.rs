//! Mappers as they are run: checked, with every name an index.

use std::collections::HashMap;
use std::ops::RangeInclusive;
use std::sync::Arc;

use super::expr::{Expr, FieldId, MapperId};
use super::fast_path::{FastExpr, FastPath};
use crate::packet::encoding::bits::Span;

#[derive(Debug, Default)]
pub(crate) struct Definitions {
    pub(crate) mappers: Vec<Definition>,
    /// Those that are not internal.
    pub(crate) by_name: HashMap<String, MapperId>,
    pub(crate) aliases: HashMap<String, Vec<(MapperId, Vec<Step>)>>,
}

#[derive(Debug, Default)]
pub(crate) struct Definition {
    pub(crate) name: String,
    pub(crate) spec: String,
    pub(crate) fields: Vec<Field>,
    /// The fields whose place depends on the packet, by slot.
    pub(crate) variable: Vec<FieldId>,
    /// In bytes. `None` is up to the end of the last field.
    pub(crate) size: Option<Expr>,
    /// Its size with its payload.
    pub(crate) extent: Option<Expr>,
    /// Whether its payload is only the start of something.
    pub(crate) partial: Option<Expr>,
    pub(crate) requirements: Vec<Expr>,
    /// Candidates for the next layer, in order.
    pub(crate) next: Vec<Next>,
    /// `predecode` and `postdecode`.
    pub(crate) scripts: [Script; 2],
    /// The source and the destination that it gives to a pseudo-header: the first that is there.
    pub(crate) pseudo: [Vec<Vec<Step>>; 2],
    pub(crate) template: Vec<u8>,
    pub(crate) summary: Vec<Phrase>,
    /// Whether a packet's summary leaves it out when another layer follows.
    pub(crate) is_shown_only_last: bool,
    pub(crate) fast_path: Option<FastPath>,
    /// The same for `predecode`, with the bytes that it needs.
    pub(crate) fast_predecode: Option<(FastExpr, u32)>,
}

/// Part of a summary. It is left out unless all of its fields are there.
#[derive(Debug)]
pub(crate) struct Phrase {
    pub(crate) pieces: Vec<Piece>,
    pub(crate) condition: Option<Expr>,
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
    /// The mapper whose hook it shares.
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
    /// Its place, if it is a number that takes no thought to read: fixed, unsigned and big-endian.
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
    /// As the content says.
    Auto,
}

#[derive(Debug)]
pub(crate) enum Amount {
    Bits(u32),
    Bytes(Expr),
}

#[derive(Debug)]
pub(crate) struct Array {
    /// Without this, each element has its own size.
    pub(crate) element_bits: Option<u32>,
    pub(crate) count: Option<Expr>,
    /// In the terms of an element. The first for which it holds is the last.
    pub(crate) until: Option<Expr>,
}

#[derive(Debug)]
pub(crate) enum Kind {
    None,
    Integer,
    Signed,
    /// With what it is set to.
    Length(Expr),
    Checksum(Coverage),
    /// It has no bits of its own.
    Computed(Expr),
    List(Arc<[Choice]>),
    Flags(Arc<[Choice]>),
    /// Padded with zeros.
    FixedText,
    /// Ended by these bytes.
    TerminatedText(Vec<u8>),
    DomainName,
    Bytes,
    Mac,
    Ipv4,
    Ipv6,
    Mapper(MapperId),
}

/// What an Internet checksum is taken over.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Coverage {
    Header,
    Whole,
    /// The whole, and a pseudo-header with this protocol number.
    Pseudo(u8),
    /// A pseudo-header, and some of the whole. It can be adjusted, but not worked out.
    Partial,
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
    /// By the value of a list. It is sorted.
    Table(FieldId, Vec<(u64, MapperId)>),
    /// By the text of any other field.
    Named(FieldId),
    Choice(Expr, Box<[Next; 2]>),
}

/// Part of a path to a field.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Step {
    Field(FieldId),
    Elements(RangeInclusive<usize>),
    Flag(u64),
    /// Goes on only if this holds, in the mapper that the next field is of.
    When(Expr),
}

impl Definition {
    pub(crate) fn field_names(&self) -> impl Iterator<Item = &str> {
        self.fields.iter().map(|field| &*field.name)
    }

    pub(crate) fn field_id(&self, name: &str) -> Option<FieldId> {
        self.fields.iter().position(|field| *field.name == *name)
    }
}

impl Field {
    /// Whether it is a plain number or an address, at a fixed place.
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
            Integer | Signed | Length(_) | Checksum(_) | Computed(_) | List(_) | Flags(_)
        )
    }

    /// The bits that it always has, if it is an address.
    pub(crate) fn address_bits(&self) -> Option<u32> {
        match self {
            Self::Mac => Some(48),
            Self::Ipv4 => Some(32),
            Self::Ipv6 => Some(128),
            _ => None,
        }
    }
}
