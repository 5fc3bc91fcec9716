//! The compiled form of mappers: their fields, expressions and fast paths. Field paths are resolved and
//! values are encoded here too, since both need only a definition and no packet.
//!
//! Uses `encoding`.

mod display;
pub(crate) mod encode;
mod expr;
pub(crate) mod fast_path;
mod mapper;
pub(crate) mod path;
mod selector;

pub(crate) use self::display::{DisplayName, Overlay, Source, ValueType};
pub(crate) use self::expr::{Expr, FieldId, MapperId, Operator, Step};
pub(crate) use self::mapper::{
    Amount, Array, Choice, Coverage, Definition, Definitions, Field, Kind, Next, Offset, Phrase,
    Piece, Place, Script, Size,
};
pub use self::selector::{Selector, selected_fields};
