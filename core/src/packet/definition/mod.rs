//! The compiled form of mappers: their fields, expressions and fast paths. Field paths are resolved and
//! values are encoded here too, since both need only a definition and no packet.
//!
//! Uses `encoding`.

pub(crate) mod encode;
mod expr;
pub(crate) mod fast_path;
mod mapper;
pub(crate) mod path;
mod selector;

pub(crate) use self::expr::{Expr, FieldId, MapperId, Operator};
pub(crate) use self::mapper::{
    Amount, Array, Choice, Coverage, Definition, Definitions, Field, Kind, Next, Offset, Phrase,
    Piece, Place, Script, Size, Step,
};
pub use self::selector::Selector;
