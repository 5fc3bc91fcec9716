use std::fmt;
use std::sync::Arc;

use super::CredentialError;
use super::secret::is_same_secret;
use crate::saved_text::decode_saved_text;
use crate::transfer::limits::MAX_TOKEN;

/// A bearer token. It is compared in constant time, and neither `Debug` nor any error shows it.
#[derive(Clone, Eq)]
pub struct Token(Arc<str>);

impl Token {
    /// Takes one word of visible ASCII, of at most [`MAX_TOKEN`] bytes.
    pub fn new(secret: &str) -> Result<Self, CredentialError> {
        match secret {
            "" => Err(CredentialError::NoToken),
            _ if secret.len() > MAX_TOKEN => Err(CredentialError::TooLarge { limit: MAX_TOKEN }),
            // A server does this for each request. Without an early exit, it is vectorised.
            _ if secret.bytes().fold(true, |all, byte| all & byte.is_ascii_graphic()) => {
                Ok(Self(secret.into()))
            }
            _ if secret.contains(char::is_whitespace) => Err(CredentialError::SeveralWords),
            _ => Err(CredentialError::TokenNotAscii),
        }
    }

    /// Reads the content of a token file, however it was saved. Blanks around the token are ignored.
    pub fn from_saved(content: &[u8]) -> Result<Self, CredentialError> {
        Self::new(decode_saved_text(content).trim())
    }

    /// The secret itself.
    pub fn expose(&self) -> &str {
        &self.0
    }
}

/// The time depends on the length of the left side alone, so put the presented token there.
impl PartialEq for Token {
    fn eq(&self, other: &Self) -> bool {
        is_same_secret(&self.0, &other.0)
    }
}

impl fmt::Debug for Token {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Token(..)")
    }
}
