//! What the `gass` program needs of this crate, and applications do not. It may change in any release.

pub use gass_core::internal::decode_saved_text;
pub use gass_core::internal::job::{Pattern, find_overlap};
#[cfg(feature = "packet")]
pub use gass_core::internal::packet;
pub use gass_core::internal::transfer::{
    OWN_CONNECTIONS, as_directory, child_url, encode_name, encode_path, file_name, last_name,
};
#[cfg(feature = "jwt")]
pub use gass_protocols::transfer::{jwt::Unverified, tls::EncryptedKey};

#[cfg(feature = "packet")]
pub use crate::packet::capture::writer::save_whole;

/// A file server on an object store in memory, for tests.
#[cfg(all(feature = "s3", feature = "simulation"))]
pub fn serve_memory(
    site: crate::transfer::Site,
    honours_conditions: bool,
) -> Result<crate::transfer::FileServer, crate::transfer::Error> {
    crate::transfer::serve_memory(site, honours_conditions)
}
