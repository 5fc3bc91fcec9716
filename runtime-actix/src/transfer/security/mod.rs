//! Loading and reloading of certificates, keys, tokens and logins, for clients and servers. It
//! uses `offload`, and the TLS code of `gass-protocols`.

mod client;
mod credentials;
mod netrc;
mod reloading;
mod server;

pub(super) use self::client::ClientSecurity;
pub use self::credentials::Credentials;
pub use self::netrc::Netrc;
pub(super) use self::server::{ClientAuth, ServerSecurity};
#[cfg(feature = "s3")]
pub(super) use self::{
    credentials::{Input, load_system_trust, load_trust},
    reloading::Reloading,
};
