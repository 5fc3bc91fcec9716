//! Packets, and mappers that decode, edit and build them.
//!
//! A mapper is a description of a format, loaded at run time. Placed at an offset in some bytes, it is
//! a [`Layer`], whose fields read and write those bytes directly.
//!
//! ```
//! use gass_core::packet::{Mappers, Packet};
//!
//! let mut mappers = Mappers::new();
//! mappers.load(
//!     "lamp.pro",
//!     r#"mapper lamp = {
//!         field -level @ (0, 0.7) = { type = integer }
//!         field -state @ (0.7, 0.1) = { type = list { 0 "off" "dark" 1 "on" "lit" } }
//!     }"#,
//! )?;
//! let mut packet = Packet::from_bytes(&mappers, [0x0a])?;
//! packet.decode_from("lamp")?;
//! assert_eq!(packet.get("lamp.level")?.to_string(), "5");
//! packet.set("lamp.state", "on")?;
//! assert_eq!(packet.bytes(), [0x0b]);
//! # Ok::<(), gass_core::packet::Error>(())
//! ```
//!
//! To decode many packets, borrow them: [`Mapper::decode`] allocates nothing, and a [`Selector`] reads
//! only its own field.

mod bits;
mod buffer;
mod build;
mod change;
mod code;
mod decode;
mod definition;
mod domain_name;
mod edit;
mod encode;
mod error;
mod evaluate;
mod filter;
mod fix;
mod focus;
mod frame;
mod interest;
mod item;
mod language;
mod layer;
mod mappers;
mod nearest;
mod path;
mod shortcut;
mod spell;
mod stack;
mod text;
mod value;
mod view;

pub use self::buffer::{ByteOrder, Packet};
pub use self::decode::Decoded;
pub use self::error::{Error, Fault, FaultKind, SourceError};
pub use self::filter::Filter;
pub use self::focus::Focus;
pub use self::frame::{Frame, Link};
pub use self::layer::Layer;
pub use self::mappers::{Field, Mapper, Mappers};
#[doc(hidden)]
pub use self::nearest::did_you_mean;
pub use self::path::Selector;
pub use self::stack::Placing;
#[doc(hidden)]
pub use self::text::integer as parse_integer;
pub use self::text::{escape, unescape};
pub use self::value::{Form, Named, Value};

/// The limits on packets, mappers and filters.
pub mod limits {
    /// The size of a new packet, in bytes.
    pub const DEFAULT_SIZE: usize = 1500;
    /// The size of any packet.
    pub const MAX_SIZE: usize = 16 * 1024 * 1024;
    /// Layers in a packet.
    pub const MAX_LAYERS: usize = 64;
    /// Bytes in a mapper file, with all that it includes.
    pub const MAX_SOURCE: usize = 4 * 1024 * 1024;
    /// Bytes in a filter.
    pub const MAX_FILTER: usize = 64 * 1024;
    /// Brackets within brackets, and files within files.
    pub const MAX_NESTING: usize = 128;
    /// Operands in one expression.
    pub const MAX_OPERANDS: usize = 256;
    /// Fields in a mapper, and entries in a list.
    pub const MAX_FIELDS: usize = 1024;
    /// Those of them whose place, size or presence depends on the packet.
    pub const MAX_VARIABLE_FIELDS: usize = 48;
    /// Mappers within mappers.
    pub const MAX_DEPTH: usize = 12;
}
