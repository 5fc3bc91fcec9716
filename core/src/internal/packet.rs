//! The parts of packets that other gass crates use.

pub use crate::packet::encoding::text::integer as parse_integer;
pub use crate::packet::suggestions::did_you_mean;
