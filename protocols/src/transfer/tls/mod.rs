//! TLS, and the identities that it carries: ordinary certificates and RFC 3820 proxies.
//!
//! rustls does the protocol, and webpki the signatures and path building. This module adds what
//! grids need: proxy certificates, signing policies, and version 1 revocation lists. It uses the
//! core's `transfer` types and does no I/O: files come in as bytes, and the time as an argument.

mod certificate;
mod config;
mod encrypted_key;
mod identity;
mod pem;
mod proxy;
mod revocation;
mod session;
mod signature;
mod signing_policy;
mod trust;
mod verify;

pub use self::config::{Expect, client_config, provider, server_config};
pub use self::encrypted_key::EncryptedKey;
pub use self::identity::Identity;
#[cfg(feature = "jwt")]
pub(super) use self::pem::read_key;
pub use self::session::Session;
pub use self::trust::{Trust, TrustBuilder};
pub use self::verify::{Purpose, Verified, leaf_subject};

/// The first byte of a TLS handshake record.
pub(super) const TLS_HANDSHAKE: u8 = 0x16;
/// The first byte of a TLS alert.
pub(super) const TLS_ALERT: u8 = 0x15;
