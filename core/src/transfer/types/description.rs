use std::borrow::Cow;
use std::time::SystemTime;

use url::Url;

use super::{Checksum, Header, Headers, HeadersExt, Version};
use crate::redacted::identifying_query;

/// A file's metadata, which a server sends when it authorizes a get or acknowledges an upload.
///
/// A length, `Option<u64>`, converts into one that says nothing else.
#[doc(alias("metadata", "response head"))]
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[must_use]
pub struct Description {
    length: Option<u64>,
    part: Option<Part>,
    version: Version,
    media_type: Option<Cow<'static, str>>,
    checksum: Option<Checksum>,
    date: Option<SystemTime>,
    has_replaced: bool,
    headers: Headers,
}

/// The position of a partial body in its file.
#[doc(alias = "Content-Range")]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Part {
    /// The offset of its first byte.
    pub start: u64,
    /// The length of the whole file, or [`Part::UNKNOWN_TOTAL`].
    pub total: u64,
}

impl Part {
    /// The total when the server does not say how long the file is.
    pub const UNKNOWN_TOTAL: u64 = u64::MAX;

    pub(crate) fn known_total(self) -> Option<u64> {
        Some(self.total).filter(|&total| total != Self::UNKNOWN_TOTAL)
    }
}

impl Description {
    /// Says that the body, whose length has to be known and not zero, is only a part of the file.
    pub fn with_part(self, part: Option<Part>) -> Self {
        Self { part, ..self }
    }

    /// Sets the version of the file. Over HTTP, one with a tag also announces support for ranges.
    pub fn with_version(self, version: Version) -> Self {
        Self { version, ..self }
    }

    /// Sets the media type, unless it has characters that no header can hold.
    pub fn with_media_type(self, media_type: impl Into<Cow<'static, str>>) -> Self {
        let is_valid = |text: &Cow<'_, str>| text.bytes().all(|byte| matches!(byte, b' '..=b'~'));
        Self { media_type: Some(media_type.into()).filter(is_valid), ..self }
    }

    /// Sets the checksum: of the whole file for a get, and of the body for an upload.
    pub fn with_checksum(self, checksum: Option<Checksum>) -> Self {
        Self { checksum, ..self }
    }

    /// Sets the server's date. For a protocol module that has read it from a response.
    pub fn with_date(self, date: Option<SystemTime>) -> Self {
        Self { date, ..self }
    }

    /// Says that a WebDAV copy or move has replaced what was at its destination.
    pub fn with_replaced(self, has_replaced: bool) -> Self {
        Self { has_replaced, ..self }
    }

    /// Adds a header to the response. It takes the place of one that gass would send by that name.
    pub fn with_header(self, header: Header) -> Self {
        Self { headers: self.headers.with(header), ..self }
    }

    /// The length of the body. `None` is unknown; zero is a length.
    pub fn length(&self) -> Option<u64> {
        self.length
    }

    /// `None` if the body is the whole file.
    pub fn part(&self) -> Option<Part> {
        self.part
    }

    /// See [`with_version`](Self::with_version).
    pub fn version(&self) -> &Version {
        &self.version
    }

    /// See [`with_media_type`](Self::with_media_type).
    pub fn media_type(&self) -> Option<&str> {
        self.media_type.as_deref()
    }

    /// See [`with_checksum`](Self::with_checksum).
    pub fn checksum(&self) -> Option<&Checksum> {
        self.checksum.as_ref()
    }

    /// See [`with_replaced`](Self::with_replaced).
    pub fn has_replaced(&self) -> bool {
        self.has_replaced
    }

    /// The value of the first header with this name, in any case.
    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.first(name)
    }

    /// The name and value of each header: on a client all that came, and on a server those added.
    pub fn headers(&self) -> impl Iterator<Item = (&str, &str)> {
        self.headers.iter()
    }

    /// Whether this, the answer to a get of `url`, is a directory's listing and not a file.
    ///
    /// Some sites end every URL with a slash, so the type counts too. An index in JSON or XML has no
    /// length or version, as nginx makes it, where other data mostly has one.
    pub(crate) fn is_listing(&self, url: &Url) -> bool {
        let kind = self.media_type().unwrap_or_default().to_ascii_lowercase();
        let is_data = (kind.contains("/json") || kind.contains("/xml"))
            && (self.length.is_none() && self.version == Version::default())
            && identifying_query(url).is_empty();
        url.path().ends_with('/') && (kind.contains("html") || is_data)
    }

    pub(crate) fn date(&self) -> Option<SystemTime> {
        self.date
    }

    pub(crate) fn with_length(self, length: Option<u64>) -> Self {
        Self { length, ..self }
    }
}

impl HeadersExt for Description {
    fn with_received_headers(self, lines: &[u8]) -> Self {
        Self { headers: self.headers.with_received(lines), ..self }
    }

    fn added_headers(&self) -> &[Header] {
        self.headers.added()
    }
}

impl From<Option<u64>> for Description {
    fn from(length: Option<u64>) -> Self {
        Self { length, ..Self::default() }
    }
}
