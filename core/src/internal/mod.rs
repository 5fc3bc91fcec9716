//! What the other gass crates need of this one, and applications do not. It may change in any release.

pub mod cache;
#[cfg(feature = "packet")]
pub mod packet;
pub mod transfer;

pub use crate::redacted::identifying_query;
pub use crate::saved_text::decode_saved_text;
