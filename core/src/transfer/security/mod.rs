//! Who a peer is, and whether it is let in.

mod errors;
mod gate;
mod subject;
mod token;

pub use self::errors::{ChainError, CredentialError, ProxyFault};
pub use self::gate::{Admit, Gate, Peer};
pub use self::subject::{BadSubject, Subject};
pub use self::token::Token;
