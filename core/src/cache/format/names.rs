//! The identifiers of entries, tags and requests.

use std::fmt;
use std::sync::Arc;

use md5::{Digest, Md5};

use super::owner::Owner;

const JOB: &str = "gass:job:";

/// The MD5 of a URL or a tag, which is its name on disk.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[doc(alias = "hash")]
pub struct Key(u128);

/// A named reference that keeps an entry in the cache. Any string converts into one; an empty one
/// means `null`, the default.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[doc(alias("reference", "pin"))]
pub struct Tag(Arc<str>);

/// The id of a request, and of the tag instance that it adds. Later ones are greater.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[doc(alias = "request_id")]
pub struct Ticket(pub(crate) u128);

impl Key {
    /// The key of these exact bytes.
    pub fn of(name: &str) -> Self {
        Self(u128::from_be_bytes(Md5::digest(name).into()))
    }

    pub(crate) fn to_bytes(self) -> [u8; 16] {
        self.0.to_be_bytes()
    }

    pub(crate) fn parse(digits: &str) -> Option<Self> {
        let key = Self(u128::from_str_radix(digits, 16).ok()?);
        (key.to_string() == digits).then_some(key)
    }
}

impl fmt::Display for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:032x}", self.0)
    }
}

impl Tag {
    /// The cache's own tag, which keeps an entry that nobody is using until it is evicted.
    pub fn kept() -> Self {
        "gass:kept".into()
    }

    /// A tag that garbage collection removes once `owner` is dead.
    pub(crate) fn of_job(owner: &Owner, ticket: Ticket) -> Self {
        format!("{JOB}{owner}:{ticket}").into()
    }

    /// Its text.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// Its name on disk.
    pub fn key(&self) -> Key {
        Key::of(&self.0)
    }

    /// The process that a job's tag belongs to.
    pub(crate) fn job_owner(&self) -> Option<Owner> {
        Owner::parse(self.0.strip_prefix(JOB)?.split(':').next()?)
    }
}

impl Default for Tag {
    fn default() -> Self {
        Self("null".into())
    }
}

impl From<&str> for Tag {
    fn from(text: &str) -> Self {
        if text.is_empty() { Self::default() } else { Self(text.into()) }
    }
}

impl From<String> for Tag {
    fn from(text: String) -> Self {
        text.as_str().into()
    }
}

impl From<&Tag> for Tag {
    fn from(tag: &Tag) -> Self {
        tag.clone()
    }
}

impl fmt::Display for Tag {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&crate::printable(&self.0))
    }
}

impl Ticket {
    /// `serial` must grow with time, and `owner` must never use one twice.
    pub fn new(owner: &Owner, serial: u64) -> Self {
        Self(u128::from(serial) << 32 | u128::from(owner.token as u32))
    }
}

impl fmt::Display for Ticket {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:024x}", self.0)
    }
}
