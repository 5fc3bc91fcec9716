use std::fmt;
use std::sync::Arc;

use base64::prelude::{BASE64_STANDARD, Engine};

use super::CredentialError;
use super::secret::is_same_secret;
use crate::transfer::limits::MAX_LOGIN;

/// A user's name and password, for HTTP's Basic scheme (RFC 7617). It is compared in constant time,
/// and neither `Debug` nor any error shows either part.
#[doc(alias("basic", "password", "user"))]
#[derive(Clone, Eq)]
pub struct Login {
    /// `NAME:PASSWORD`
    joined: Arc<str>,
    colon: usize,
}

impl Login {
    /// Takes up to [`MAX_LOGIN`] bytes in all, with no control character, and no colon in the name.
    /// Either part may be empty.
    pub fn new(name: &str, password: &str) -> Result<Self, CredentialError> {
        if name.len() + password.len() > MAX_LOGIN {
            return Err(CredentialError::LongLogin);
        }
        let joined = format!("{name}:{password}");
        match () {
            () if name.contains(':') => Err(CredentialError::ColonInName),
            () if joined.contains(char::is_control) => Err(CredentialError::ControlInLogin),
            () => Ok(Self { joined: joined.into(), colon: name.len() }),
        }
    }

    /// The user's name.
    pub fn name(&self) -> &str {
        &self.joined[..self.colon]
    }

    /// The secret itself.
    pub fn expose_password(&self) -> &str {
        &self.joined[self.colon + 1..]
    }

    /// Reads the value of an `Authorization` header.
    pub(crate) fn from_authorization(value: &str) -> Option<Self> {
        let (_, encoded) = value.split_once(' ').filter(|it| it.0.eq_ignore_ascii_case("basic"))?;
        let joined = String::from_utf8(BASE64_STANDARD.decode(encoded.trim_start()).ok()?).ok()?;
        let (name, password) = joined.split_once(':')?;
        Self::new(name, password).ok()
    }

    pub(crate) fn to_authorization(&self) -> String {
        format!("Basic {}", BASE64_STANDARD.encode(&*self.joined))
    }
}

/// The time depends on the length of the left side alone, so put the presented login there.
impl PartialEq for Login {
    fn eq(&self, other: &Self) -> bool {
        is_same_secret(&self.joined, &other.joined)
    }
}

/// Some services take an API key as the name.
impl fmt::Debug for Login {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Login(..)")
    }
}
