//! Loading and reloading of certificates, keys, tokens and logins, for clients and servers. It
//! uses `offload`, and the TLS code of `gass-protocols`; and `discovery` uses the client.

mod client;
mod credentials;
#[cfg(feature = "jwt")]
mod discovery;
mod grid;
#[cfg(feature = "jwt")]
mod issuers;
mod netrc;
mod reloading;
mod server;

pub(super) use self::client::ClientSecurity;
pub use self::credentials::Credentials;
#[cfg(feature = "jwt")]
pub use self::issuers::Issuer;
pub use self::netrc::Netrc;
pub(super) use self::server::{AccessSettings, ClientAuth, NotAdmitted, ServerSecurity};
#[cfg(feature = "s3")]
pub(super) use self::{
    credentials::{Input, load_system_trust, load_trust},
    reloading::Reloading,
};
