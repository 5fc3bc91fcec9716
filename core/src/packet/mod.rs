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

// Imports run one way. Each module may use only those on the lines below its own:
//
//   filter, display                       tcpdump's filters; Wireshark's fields and filters
//   edit, format, reassembly              changing a packet; printing one; joining several
//   decode                                splitting a packet into layers
//   mappers                               the registry of loaded mappers and their hooks
//   language, fields                      compiling mapper files; reading a layer's fields
//   definition                            the compiled form of a mapper
//   encoding, error, frame, suggestions   helpers that need no mapper
//   limits
//
// Each folder's `mod.rs` lists what it uses, leaving out `error`, `frame`, `suggestions` and `limits`.
mod decode;
pub(crate) mod definition;
pub(crate) mod display;
mod edit;
pub(crate) mod encoding;
mod error;
mod fields;
pub(crate) mod filter;
mod format;
mod frame;
mod language;
pub mod limits;
mod mappers;
pub(crate) mod reassembly;
pub(crate) mod suggestions;

pub use self::decode::{Decoded, Focus};
pub use self::definition::Selector;
pub use self::edit::{ByteOrder, Packet, Placing};
pub use self::encoding::text::{escape, unescape};
pub use self::error::{Error, Fault, FaultKind, SourceError};
pub use self::fields::{Float, Form, Layer, Named, Value};
pub use self::filter::Filter;
pub use self::frame::{Frame, Link};
pub use self::mappers::{Field, Mapper, Mappers};
