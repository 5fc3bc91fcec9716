//! File versions: the ETag and `Last-Modified` validators.

use std::fmt;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use url::Url;

use super::{Algorithm, Hasher};
use crate::redacted::without_credentials;

/// The prefix of the ETags from gass's own file server.
const OWN_TAG: &str = "\"gass-";

/// The validators of a file: its entity tag and modification time. Either may be missing.
///
/// One from a transfer remembers which URL gave it, since it means nothing at another. Comparisons
/// ignore that.
#[doc(alias("validator", "Last-Modified"))]
#[derive(Clone, Debug, Default, Eq)]
pub struct Version {
    tag: Option<EntityTag>,
    modified: Option<SystemTime>,
    source: Option<UrlDigest>,
}

/// The SHA-256 of a URL, in hexadecimal. It can be stored where the URL, with its secrets, cannot.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct UrlDigest(pub(crate) Arc<str>);

/// An HTTP entity tag, with its quotes: `"v1"`, or for a weak one `W/"v1"`.
#[doc(alias = "ETag")]
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct EntityTag(Arc<str>);

impl Version {
    /// The time is cut to the second, and brought within the years that HTTP can write.
    pub fn new(tag: Option<EntityTag>, modified: Option<SystemTime>) -> Self {
        Self { tag, modified: modified.map(whole_seconds), source: None }
    }

    /// The version of a local file. Its tag differs whenever any of these does, and is the same for
    /// every server that has the file. `changed` is the inode's time, in nanoseconds.
    pub fn of_file(inode: u64, length: u64, modified: SystemTime, changed: u64) -> Self {
        let nanoseconds = modified
            .duration_since(SystemTime::UNIX_EPOCH)
            .unwrap_or_else(|early| early.duration());
        // Odd, so that no two inodes give the same product.
        let mixed = inode.wrapping_mul(0x9e37_79b9_7f4a_7c15) ^ changed;
        let tag = format!("{OWN_TAG}{length:x}-{:x}-{mixed:x}\"", nanoseconds.as_nanos() as u64);
        Self::new(Some(EntityTag(tag.into())), Some(modified))
    }

    /// The version of a file in an object store. `digest` stands for its name and its content.
    #[cfg(feature = "bucket")]
    pub(crate) fn of_object(length: u64, digest: &str, modified: SystemTime) -> Self {
        let tag = format!("{OWN_TAG}{length:x}-{digest}\"");
        Self::new(Some(EntityTag(tag.into())), Some(modified))
    }

    /// The entity tag.
    pub fn tag(&self) -> Option<&EntityTag> {
        self.tag.as_ref()
    }

    /// The time of the last change, to the second.
    pub fn modified(&self) -> Option<SystemTime> {
        self.modified
    }

    /// Notes the URL that gave it. [`Conditions::changed_from`](super::Conditions::changed_from)
    /// then applies only there.
    #[must_use]
    pub fn given_by(self, url: &Url) -> Self {
        // An ETag still tells versions apart when the URL is signed anew. A date might not.
        let source =
            if self.tag.is_some() { UrlDigest::unsigned(url) } else { UrlDigest::of(url.as_str()) };
        self.with_source(Some(source))
    }

    /// The time with its fraction of a second, where gass's own tag has that.
    pub(crate) fn exact_time(&self) -> Option<SystemTime> {
        let own = self.tag.as_ref().and_then(|tag| tag.0.strip_prefix(OWN_TAG)?.split('-').nth(1));
        let nanoseconds = own.and_then(|digits| u64::from_str_radix(digits, 16).ok());
        let exact = nanoseconds.map(|it| SystemTime::UNIX_EPOCH + Duration::from_nanos(it));
        exact.filter(|&time| Some(whole_seconds(time)) == self.modified).or(self.modified)
    }

    pub(crate) fn with_source(self, source: Option<UrlDigest>) -> Self {
        Self { source, ..self }
    }

    pub(crate) fn source(&self) -> Option<&UrlDigest> {
        self.source.as_ref()
    }
}

impl PartialEq for Version {
    fn eq(&self, other: &Self) -> bool {
        (&self.tag, self.modified) == (&other.tag, other.modified)
    }
}

impl UrlDigest {
    pub(crate) fn is_of(&self, url: &Url) -> bool {
        *self == Self::unsigned(url) || *self == Self::of(url.as_str())
    }

    fn unsigned(url: &Url) -> Self {
        Self::of(&without_credentials(url.as_str()))
    }

    fn of(url: &str) -> Self {
        let mut hasher = Hasher::new(Algorithm::Sha256);
        hasher.update(url.as_bytes());
        Self(hasher.finish().to_hex().into())
    }
}

impl EntityTag {
    /// Reads a tag of up to 1 KiB of visible ASCII, in quotes.
    pub fn parse(text: &str) -> Option<Self> {
        let inner = text.strip_prefix("W/").unwrap_or(text).strip_prefix('"')?.strip_suffix('"')?;
        let is_valid = inner.len() <= 1024
            && inner.bytes().all(|byte| byte.is_ascii_graphic() && byte != b'"');
        is_valid.then(|| Self(text.into()))
    }

    /// Whether it is a strong validator, which guarantees identical bytes.
    pub fn is_strong(&self) -> bool {
        !self.0.starts_with('W')
    }

    /// The tag as it is written.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// Whether it names one version of one file, and so means the same at any URL.
    pub(crate) fn is_universal(&self) -> bool {
        self.0.starts_with(OWN_TAG)
    }

    pub(crate) fn matches_strongly(&self, other: &Self) -> bool {
        self.is_strong() && self == other
    }

    pub(crate) fn matches_weakly(&self, other: &Self) -> bool {
        self.0.trim_start_matches("W/") == other.0.trim_start_matches("W/")
    }
}

impl fmt::Display for EntityTag {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

pub(crate) fn whole_seconds(time: SystemTime) -> SystemTime {
    const END_OF_9999: u64 = 253_402_300_799;
    let seconds = time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_secs();
    SystemTime::UNIX_EPOCH + Duration::from_secs(seconds.min(END_OF_9999))
}
