//! Loading and reloading of certificates, keys and tokens, for clients and servers. It uses
//! `offload`, and the TLS code of `gass-protocols`.

mod client;
mod credentials;
mod reloading;
mod server;

pub(super) use self::client::ClientSecurity;
pub use self::credentials::Credentials;
pub(super) use self::server::{ClientAuth, ServerSecurity};
