//! Denials (error responses) and referrals (redirects).

use std::time::Duration;
use std::{fmt, io};

use url::Url;

use super::{Header, Headers, HeadersExt, RawQuery, Version};
use crate::transfer::limits::{MAX_MESSAGE, MAX_REFERRAL_URLS, MAX_RETRY_AFTER, MAX_URL};
use crate::{Redacted, printable};

/// A server's refusal: a code and a message for people.
///
/// The codes that gass itself gives are HTTP's, whatever the scheme.
#[doc(alias("error response", "status"))]
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Denial {
    code: u16,
    message: String,
    detail: Option<Box<Detail>>,
    headers: Headers,
}

#[derive(Clone, Debug, PartialEq, Eq)]
enum Detail {
    RetryAfter(Duration),
    Unchanged(Version),
    Length(u64),
}

/// A redirect: other URLs of the same file, best first.
#[doc(alias = "redirect")]
#[derive(Clone, PartialEq, Eq)]
pub struct Referral {
    urls: Vec<Url>,
    raw_query: RawQuery,
}

/// URLs that do not make a [`Referral`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum BadReferral {
    /// There is none, or there are too many.
    #[error("a referral needs from 1 to {MAX_REFERRAL_URLS} URLs")]
    Count,
    /// One is too long.
    #[error("a referral's URL is longer than {MAX_URL} bytes")]
    LongUrl,
}

impl Denial {
    /// The message is made [`printable`] and [`Redacted`], and cut at [`MAX_MESSAGE`] bytes.
    pub fn new(code: u16, message: impl AsRef<str>) -> Self {
        let message = Redacted(printable(message.as_ref())).to_string();
        let mut end = message.len().min(MAX_MESSAGE);
        while !message.is_char_boundary(end) {
            end -= 1;
        }
        Self { code, message: message[..end].to_owned(), detail: None, headers: Headers::default() }
    }

    /// The answer to a conditional get of a file that is still this version: 304.
    pub fn unchanged(version: Version) -> Self {
        Self { detail: Some(Detail::Unchanged(version).into()), ..Self::new(304, "Not Modified") }
    }

    /// The answer to a range that has no byte of a file of this length: 416.
    pub fn out_of_range(length: u64) -> Self {
        Self {
            detail: Some(Detail::Length(length).into()),
            ..Self::new(416, "The range is outside the file")
        }
    }

    /// Asks the client to wait this long before it tries again.
    #[must_use]
    pub fn with_retry_after(self, wait: Duration) -> Self {
        Self { detail: Some(Detail::RetryAfter(wait).into()), ..self }
    }

    /// Adds a header to the response, such as `WWW-Authenticate`. It takes the place of one that
    /// gass would send by that name.
    #[must_use]
    pub fn with_header(self, header: Header) -> Self {
        Self { headers: self.headers.with(header), ..self }
    }

    /// The value of the first header with this name, in any case.
    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.first(name)
    }

    /// The name and value of each header: on a client all that came, and on a server those added.
    pub fn headers(&self) -> impl Iterator<Item = (&str, &str)> {
        self.headers.iter()
    }

    /// See [`with_retry_after`](Self::with_retry_after).
    pub fn retry_after(&self) -> Option<Duration> {
        if let Detail::RetryAfter(wait) = self.detail.as_deref()? { Some(*wait) } else { None }
    }

    /// See [`unchanged`](Self::unchanged).
    pub fn unchanged_version(&self) -> Option<&Version> {
        if let Detail::Unchanged(version) = self.detail.as_deref()? { Some(version) } else { None }
    }

    /// See [`out_of_range`](Self::out_of_range).
    pub fn file_length(&self) -> Option<u64> {
        if let Detail::Length(length) = self.detail.as_deref()? { Some(*length) } else { None }
    }

    /// The status code.
    pub fn code(&self) -> u16 {
        self.code
    }

    /// The reason, in words. It is one line, and safe to print.
    pub fn message(&self) -> &str {
        &self.message
    }

    /// Whether it refuses how an upload was sent, such as in chunks, and so has applied none of it.
    pub(crate) fn is_about_form(&self) -> bool {
        matches!(self.code, 411 | 417 | 501)
    }

    /// The answer to a request for a file that a site withholds: 403.
    pub fn withheld() -> Self {
        Self::new(403, "That file is not shared")
    }

    /// The answer to a `PROPFIND` of a whole tree: 403.
    pub fn infinite_depth() -> Self {
        Self::new(403, "A directory is listed with Depth: 0 or 1")
    }

    pub(crate) fn send_in_parts() -> Self {
        Self::new(409, "Send it in parts")
    }

    pub(crate) fn removal_forbidden() -> Self {
        Self::new(403, "This server does not let clients remove or move files")
    }

    pub(crate) fn too_large(limit: u64) -> Self {
        Self::new(413, format!("The upload is larger than the limit of {limit} bytes"))
    }
}

impl HeadersExt for Denial {
    fn with_received_headers(self, lines: &[u8]) -> Self {
        Self { headers: self.headers.with_received(lines), ..self }
    }

    fn added_headers(&self) -> &[Header] {
        self.headers.added()
    }
}

/// What to tell a client when a file operation fails. It names no path of the server's.
impl From<&io::Error> for Denial {
    fn from(error: &io::Error) -> Self {
        use io::ErrorKind::*;
        if let Some(denial) = error.get_ref().and_then(|cause| cause.downcast_ref::<Self>()) {
            return denial.clone();
        }
        match error.kind() {
            PermissionDenied => Self::new(403, "Permission denied"),
            ReadOnlyFilesystem => Self::new(403, "The server's file system is read-only"),
            NotFound => Self::new(404, "No such file"),
            IsADirectory => Self::new(409, "That is a directory, not a file"),
            NotADirectory => Self::new(409, "Part of the path is a file, not a directory"),
            FileTooLarge => Self::new(413, "The file is too large for the server's file system"),
            InvalidFilename => Self::new(414, "The file name is too long"),
            ResourceBusy => Self::new(423, "The file is locked by another writer"),
            StorageFull => Self::new(507, "No space left on the server's disk"),
            QuotaExceeded => Self::new(507, "The server's disk quota is used up"),
            _ => Self::new(500, format!("The server cannot use the file: {error}")),
        }
    }
}

impl fmt::Display for Denial {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.message.as_str() {
            "" => write!(f, "{}", self.code),
            message => write!(f, "{} {message}", self.code),
        }?;
        match self.retry_after().filter(|&wait| wait > MAX_RETRY_AFTER) {
            Some(wait) => {
                write!(f, " (it asks for a wait of {wait:?}, and the limit is {MAX_RETRY_AFTER:?})")
            }
            None => Ok(()),
        }
    }
}

impl std::error::Error for Denial {}

/// Gives a denial another message, and keeps the rest of it.
pub fn with_message(denial: Denial, message: &str) -> Denial {
    Denial { message: Denial::new(denial.code, message).message, ..denial }
}

/// Keeps the query of a referral's first URL exactly as the server encoded it.
pub fn with_raw_query(referral: Referral, raw_query: RawQuery) -> Referral {
    Referral { raw_query, ..referral }
}

impl Referral {
    /// Takes from one to [`MAX_REFERRAL_URLS`] URLs, each of at most [`MAX_URL`] bytes.
    pub fn new(urls: impl IntoIterator<Item = Url>) -> Result<Self, BadReferral> {
        let urls: Vec<Url> = urls.into_iter().take(MAX_REFERRAL_URLS + 1).collect();
        if !(1..=MAX_REFERRAL_URLS).contains(&urls.len()) {
            return Err(BadReferral::Count);
        }
        if urls.iter().any(|url| url.as_str().len() > MAX_URL) {
            return Err(BadReferral::LongUrl);
        }
        Ok(Self { urls, raw_query: RawQuery::default() })
    }

    /// Every URL. There is at least one.
    pub fn urls(&self) -> &[Url] {
        &self.urls
    }

    pub(crate) fn raw_query(&self) -> &RawQuery {
        &self.raw_query
    }
}

impl From<Url> for Referral {
    fn from(url: Url) -> Self {
        Self { urls: vec![url], raw_query: RawQuery::default() }
    }
}

impl fmt::Display for Referral {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut separator = "";
        for url in &self.urls {
            write!(f, "{separator}{}", Redacted(url))?;
            separator = ", ";
        }
        Ok(())
    }
}

impl fmt::Debug for Referral {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Referral({self})")
    }
}
