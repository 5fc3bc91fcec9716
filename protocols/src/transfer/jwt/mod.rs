//! Signed tokens, by the WLCG Common JWT Profile. `keys` reads an issuer's public keys and its
//! discovery document, `verify` checks a token, and `sign` makes one. It uses `tls`, for PEM.
//! The time comes in as an argument.

mod keys;
mod sign;
mod verify;

pub use self::keys::{KeySet, discovery_urls, keys_url};
pub use self::sign::{NewToken, SigningKey};
pub use self::verify::{TokenError, Unverified, Validity};

/// The audience of a token that is good for any server.
pub const ANY_AUDIENCE: &str = "https://wlcg.cern.ch/jwt/v1/any";

/// The crate would panic if an application had turned on both of its providers and chosen neither.
fn ensure_provider() {
    if jsonwebtoken::crypto::CryptoProvider::try_get_default().is_none() {
        jsonwebtoken::crypto::aws_lc::DEFAULT_PROVIDER.install_default().ok();
    }
}
