//! What the `gass` program needs of this crate, and applications do not. It may change in any release.

pub use gass_core::internal::decode_saved_text;
#[cfg(feature = "packet")]
pub use gass_core::internal::packet;
pub use gass_core::internal::transfer::{child_url, file_name};
