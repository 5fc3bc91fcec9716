//! Identities: certificate subjects, bearer tokens and their errors. It uses only `limits`.

mod errors;
mod subject;
mod token;

pub use self::errors::{ChainError, CredentialError, ProxyFault};
pub use self::subject::{BadSubject, Subject};
pub use self::token::Token;
