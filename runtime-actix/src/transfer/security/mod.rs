//! Certificates, keys and tokens: reading them, keeping them fresh, and putting them to use.

mod client;
mod credentials;
mod reloading;
mod server;

pub(super) use self::client::ClientSecurity;
pub use self::credentials::Credentials;
pub(super) use self::server::{Caller, ServerSecurity};
