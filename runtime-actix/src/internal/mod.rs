//! What the `gass` program needs of this crate, and applications do not. It may change in any release.

pub use gass_core::internal::decode_saved_text;
pub use gass_core::internal::transfer::{child_url, file_name};
