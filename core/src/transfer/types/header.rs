//! A header that a user or an application adds to a message.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use crate::transfer::limits::MAX_HEADER;
use crate::transfer::security::Login;

/// The headers that cannot be added, each group with the reason.
const RESERVED: [(&[&str], &str); 9] = [
    (
        &["Content-Length", "Transfer-Encoding", "Trailer", "TE", "X-Expected-Entity-Length"],
        "it says where a body ends, which gass works out",
    ),
    (
        &["Connection", "Proxy-Connection", "Keep-Alive", "Upgrade", "HTTP2-Settings", "Expect"],
        "it controls the connection, which gass manages",
    ),
    (&["Host"], "it is taken from the URL"),
    (
        &["Range", "Request-Range", "If-Range", "Content-Range", "X-Update-Range"],
        "a part of a file could pass for the whole",
    ),
    (&["Accept-Encoding", "Content-Encoding"], "a file could be stored still compressed"),
    (&["Digest", "Repr-Digest", "Content-Digest"], "gass sends the checksums that it verifies"),
    (&["If-Modified-Since"], STALE),
    (
        &[
            "Destination",
            "Depth",
            "Overwrite",
            "Gass-Request",
            "Gass-Parts",
            "Gass-Log",
            "X-HTTP-Method",
            "X-HTTP-Method-Override",
            "X-Method-Override",
            "X-Amz-Copy-Source",
        ],
        "the server would do something else than gass asks",
    ),
    (&["Proxy-Authorization"], "it could reach the server; put the password in the proxy's URL"),
];

const STALE: &str = "an old copy of a file could pass for the current one";

/// A header to add to requests or responses. Neither `Debug` nor any error shows its value.
///
/// It cannot break a message, or change which bytes are stored: such headers are refused.
///
/// ```
/// use gass_core::transfer::Header;
///
/// let key: Header = "X-Api-Key: 7f3a".parse()?;
/// assert_eq!((key.name(), key.expose_value()), ("X-Api-Key", "7f3a"));
/// assert!(Header::new("Content-Length", "0").is_err());
/// # Ok::<(), gass_core::transfer::BadHeader>(())
/// ```
#[doc(alias = "field")]
#[derive(Clone, Eq)]
pub struct Header {
    name: Arc<str>,
    value: Arc<str>,
}

/// A name and a value that do not make a [`Header`]. It quotes neither, as text that was mistyped
/// may have a secret anywhere.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum BadHeader {
    /// The text has no colon.
    #[error("a header is written 'Name: value', and this has no colon")]
    NoColon,
    /// The name is empty, or is not a token of RFC 9110.
    #[error("a header's name is one word of ASCII letters, digits and signs such as - and _")]
    Name,
    /// There is a CR or an LF.
    #[error("a header cannot hold a line end")]
    LineEnd,
    /// The value has a control character other than a tab.
    #[error("a header cannot hold a control character")]
    Control,
    /// It is too long.
    #[error("a header is longer than {MAX_HEADER} bytes")]
    TooLong,
    /// It is one that only gass may set.
    #[error("{name} cannot be set: {reason}")]
    #[non_exhaustive]
    Reserved {
        /// The header.
        name: &'static str,
        /// What would go wrong.
        reason: &'static str,
    },
}

impl Header {
    /// Takes up to [`MAX_HEADER`] bytes in all. Blanks around either part are dropped.
    pub fn new(name: &str, value: &str) -> Result<Self, BadHeader> {
        let (name, value) = (name.trim_matches([' ', '\t']), value.trim_matches([' ', '\t']));
        let is_token = |it: u8| it.is_ascii_alphanumeric() || b"!#$%&'*+-.^_`|~".contains(&it);
        if name.len() + value.len() > MAX_HEADER {
            return Err(BadHeader::TooLong);
        }
        if [name, value].iter().any(|part| part.contains(['\r', '\n'])) {
            return Err(BadHeader::LineEnd);
        }
        if name.is_empty() || !name.bytes().all(is_token) {
            return Err(BadHeader::Name);
        }
        if value.contains(|it: char| it.is_control() && it != '\t') {
            return Err(BadHeader::Control);
        }
        let this = Self { name: name.into(), value: value.into() };
        this.reservation().map_or(Ok(this), Err)
    }

    /// The name, as it was written.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The value, which may be a secret.
    pub fn expose_value(&self) -> &str {
        &self.value
    }

    /// Whether it has this name, in any case.
    pub fn is_named(&self, name: &str) -> bool {
        self.name.eq_ignore_ascii_case(name)
    }

    /// One of gass's own, which needs no check.
    pub(crate) fn own(name: &str, value: &str) -> Self {
        Self { name: name.into(), value: value.into() }
    }

    pub(crate) fn authorization(login: &Login) -> Self {
        Self::own("Authorization", &login.to_authorization())
    }

    pub(crate) fn is_any_of(&self, names: &[&str]) -> bool {
        names.iter().any(|name| self.is_named(name))
    }

    fn reservation(&self) -> Option<BadHeader> {
        // With `*`, it keeps a put from replacing a file.
        if self.is_named("If-None-Match") && &*self.value != "*" {
            let name = "If-None-Match with another value than *";
            return Some(BadHeader::Reserved { name, reason: STALE });
        }
        RESERVED.iter().find_map(|&(names, reason)| {
            let name = names.iter().find(|name| self.is_named(name))?;
            Some(BadHeader::Reserved { name, reason })
        })
    }
}

/// Reads `Name: value`.
impl FromStr for Header {
    type Err = BadHeader;

    fn from_str(text: &str) -> Result<Self, BadHeader> {
        let (name, value) = text.split_once(':').ok_or(BadHeader::NoColon)?;
        Self::new(name, value)
    }
}

impl PartialEq for Header {
    fn eq(&self, other: &Self) -> bool {
        self.is_named(&other.name) && self.value == other.value
    }
}

impl fmt::Debug for Header {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Header({}: ..)", self.name)
    }
}
