//! Identities: certificate subjects, bearer tokens, logins, S3's keys, the hosts that may get them, and their
//! errors. It uses only `limits`.

#[cfg(feature = "bucket")]
#[allow(missing_docs, reason = "it is exported only through `internal`")]
pub(crate) mod aws;
mod errors;
mod hosts;
mod login;
mod netrc;
mod secret;
mod subject;
mod token;

pub use self::errors::{ChainError, CredentialError, ProxyFault};
pub use self::hosts::{BadHost, HostPattern};
pub use self::login::Login;
pub use self::netrc::Netrc;
pub(crate) use self::secret::without_secret;
pub use self::subject::{BadSubject, Subject};
pub use self::token::Token;
