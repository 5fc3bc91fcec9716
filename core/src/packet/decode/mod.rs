//! Decoding: splitting a packet into layers. `decoded` has the loop over the layers. It tries `fast` on
//! each, and falls back to `general`. `depth` and `selective` stop it early when only some fields are
//! wanted.
//!
//! Uses `mappers`, `fields` and `definition`.

mod decoded;
mod depth;
mod fast;
mod general;
mod selective;

pub use self::decoded::Decoded;
pub(crate) use self::depth::{DecodeDepth, decode_depths};
pub(crate) use self::general::next_mapper;
pub use self::selective::Focus;
