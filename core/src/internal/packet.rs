//! The parts of packets that other gass crates use.

pub use crate::packet::definition::selected_fields;
pub use crate::packet::display::{DisplayField, DisplayFilter, display_names, has_other_meaning};
pub use crate::packet::encoding::text::integer as parse_integer;
pub use crate::packet::filter::{compared_paths, matches_layers};
pub use crate::packet::reassembly::{
    Chunk, Follower, Losses, Needs, Reassembled, Reassembler, Side, Transport,
};
pub use crate::packet::suggestions::did_you_mean;
