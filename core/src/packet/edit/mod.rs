//! [`Packet`], which owns its bytes, and all that changes one: placing layers, writing fields, fixing
//! lengths and checksums, and building a packet from a description.
//!
//! Uses `decode`, `mappers`, `fields`, `definition` and `encoding`.

mod build;
mod checksum;
mod extent;
mod fix;
mod layers;
mod names;
mod packet;
mod plan;
mod write;

pub use self::layers::Placing;
pub use self::packet::{ByteOrder, Packet};
