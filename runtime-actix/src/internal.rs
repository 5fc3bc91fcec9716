//! What the `gass` program needs of this crate, and applications do not. It may change in any release.

pub use gass_core::internal::decode_saved_text;
#[cfg(feature = "packet")]
pub use gass_core::internal::packet;
pub use gass_core::internal::transfer::{
    OWN_CONNECTIONS, as_directory, child_url, encode_name, encode_path, file_name, last_name,
};
