//! Packets, the mappers that decode, edit and build them, and [captures](capture) of them.
//!
//! ```
//! use gass_actix::packet::{Packet, mappers};
//!
//! let mappers = mappers();
//! let packet = Packet::build(&mappers, "ethernet / ip ttl=9 / udp destport=7", "hello")?;
//! let decoded = mappers.get("ethernet")?.decode(packet.bytes());
//! assert_eq!(decoded.integer(&mappers.selector("udp.length")?), Some(13));
//! # Ok::<(), gass_actix::packet::Error>(())
//! ```

pub mod capture;

pub use gass_core::packet::{
    ByteOrder, Decoded, Error, Fault, FaultKind, Field, Filter, Float, Focus, Form, Frame, Layer,
    Link, Mapper, Mappers, Named, Packet, Placing, Selector, SourceError, Value, escape, limits,
    unescape,
};
// For the `gass` program, which depends on this crate only.
pub use gass_protocols::packet::mappers;
