//! The requests that only gass's own client and file server make of each other.
//! `docs/extensions.md` specifies them.

use std::fmt;
use std::sync::Arc;

use super::records::{decode_path, encode_path};
use super::{Head, Header, RangeSet};
use crate::transfer::limits::MAX_BATCH_FILES;

/// The header by which the file server says which version of the extensions it has.
pub(crate) const FEATURES: &str = "Gass-Extensions";
const VERSION: &str = "1";
pub(super) const OFFER: &str = "Gass-Parts";
const HELD: &str = "Gass-Upload";

/// The header that says which files of a batch were stored, with a `1` or a `0` for each.
pub(crate) const STORED: &str = "Gass-Stored";

/// Ranges in a header. To name fewer than there are only makes a client send more.
const MAX_RANGES_TOLD: usize = 64;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Extension {
    /// List a directory and all that is below it.
    ListTree(Precision),
    /// Get the small files with these paths below a directory.
    GetBatch(Vec<Vec<u8>>),
    /// Put small files below a directory.
    PutBatch,
    /// Add a part at this offset.
    PutPart(UploadId, u64),
    /// Put the file, which has all its parts, in its place.
    FinishUpload(UploadId),
    AbortUpload(UploadId),
    /// Say whether a put would be refused; for a directory, a put into it.
    CheckPut,
}

/// How much a client needs of the sizes and times in a listing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Precision {
    #[default]
    Exact,
    /// An object store can then answer without a request for each file.
    Estimates,
    /// Exact ones, and the ETag of each file.
    Tags,
}

/// With its URL and its owner, this names an unfinished upload.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct UploadId {
    /// Up to 64 letters and digits, which differ for each version of each source.
    pub key: Arc<str>,
    pub length: u64,
}

/// What a server has of an unfinished upload.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Held {
    /// A part starts at a multiple of this, and only whole blocks are kept.
    pub block: u64,
    pub ranges: RangeSet,
}

impl Extension {
    /// The header that says which it is. Its value is this type's `Display`.
    pub const HEADER: &str = "Gass-Request";

    /// Reads the header of a request with this method.
    pub fn parse(method: &str, header: &str) -> Option<Self> {
        let words: Vec<_> = header.splitn(6, ' ').collect();
        let upload = |key, length: &str| UploadId::new(key, length.parse().ok()?);
        let this = match words[..] {
            [VERSION, "list-tree"] => Self::ListTree(Precision::Exact),
            [VERSION, "list-tree", "estimates"] => Self::ListTree(Precision::Estimates),
            [VERSION, "list-tree", "tags"] => Self::ListTree(Precision::Tags),
            [VERSION, "get-batch"] => Self::GetBatch(Vec::new()),
            [VERSION, "put-batch"] => Self::PutBatch,
            [VERSION, "put-part", key, length, offset] => {
                Self::PutPart(upload(key, length)?, offset.parse().ok()?)
            }
            [VERSION, "finish-upload", key, length] => Self::FinishUpload(upload(key, length)?),
            [VERSION, "abort-upload", key, length] => Self::AbortUpload(upload(key, length)?),
            [VERSION, "check-put"] => Self::CheckPut,
            _ => return None,
        };
        (this.method() == method).then_some(this)
    }

    /// A server that ignores the header does no harm with this method.
    pub fn method(&self) -> &'static str {
        match self {
            Self::ListTree(_) => "GET",
            Self::GetBatch(_) => "REPORT",
            Self::CheckPut => "OPTIONS",
            _ => "PATCH",
        }
    }

    pub fn is_safe(&self) -> bool {
        self.method() != "PATCH"
    }

    /// Whether its body is streamed and acknowledged, as a put's is.
    pub fn is_upload(&self) -> bool {
        matches!(self, Self::PutBatch | Self::PutPart(..) | Self::FinishUpload(_))
    }

    /// The body of one that is not an upload.
    pub fn body(&self) -> String {
        let Self::GetBatch(paths) = self else { return String::new() };
        paths.iter().map(|path| encode_path(path) + "\n").collect()
    }

    /// Adds what the [`body`](Self::body) says.
    pub fn with_body(&self, body: &[u8]) -> Option<Self> {
        let Self::GetBatch(_) = self else { return body.is_empty().then(|| self.clone()) };
        let paths: Vec<_> =
            str::from_utf8(body).ok()?.lines().map(decode_path).collect::<Option<_>>()?;
        (paths.len() <= MAX_BATCH_FILES).then_some(Self::GetBatch(paths))
    }

    pub(crate) fn features() -> Header {
        Header::own(FEATURES, VERSION)
    }
}

impl fmt::Display for Extension {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::ListTree(Precision::Exact) => write!(f, "{VERSION} list-tree"),
            Self::ListTree(Precision::Estimates) => write!(f, "{VERSION} list-tree estimates"),
            Self::ListTree(Precision::Tags) => write!(f, "{VERSION} list-tree tags"),
            Self::GetBatch(_) => write!(f, "{VERSION} get-batch"),
            Self::PutBatch => write!(f, "{VERSION} put-batch"),
            Self::PutPart(upload, offset) => write!(f, "{VERSION} put-part {upload} {offset}"),
            Self::FinishUpload(upload) => write!(f, "{VERSION} finish-upload {upload}"),
            Self::AbortUpload(upload) => write!(f, "{VERSION} abort-upload {upload}"),
            Self::CheckPut => write!(f, "{VERSION} check-put"),
        }
    }
}

impl UploadId {
    /// The upload that a plain put offers to send in parts instead, if it may take that up.
    pub(crate) fn offered_by(head: &Head) -> Option<Self> {
        let offer = head.may_offer_parts().then(|| head.header(OFFER))??;
        Self::new(offer.strip_prefix(VERSION)?.strip_prefix(' ')?, head.length()?)
    }

    pub(crate) fn to_offer(&self) -> Header {
        Header::own(OFFER, &format!("{VERSION} {}", self.key))
    }

    fn new(key: &str, length: u64) -> Option<Self> {
        let is_key = key.len() <= 64 && key.bytes().all(|byte| byte.is_ascii_alphanumeric());
        is_key.then(|| Self { key: key.into(), length })
    }
}

impl fmt::Display for UploadId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.key, self.length)
    }
}

impl Held {
    /// Reads it from the headers of an answer about an upload of this length.
    pub(crate) fn of<'a>(
        mut headers: impl Iterator<Item = (&'a str, &'a str)>,
        length: u64,
    ) -> Option<Self> {
        let (_, value) = headers.find(|(name, _)| name.eq_ignore_ascii_case(HELD))?;
        let (block, ranges) = value.split_once(' ').unwrap_or((value, ""));
        let this = Self { block: block.parse().ok()?, ranges: ranges.parse().ok()? };
        (this.block > 0 && this.ranges.end() <= length).then_some(this)
    }

    pub(crate) fn to_header(&self) -> Header {
        let told: RangeSet = self.ranges.iter().take(MAX_RANGES_TOLD).collect();
        Header::own(HELD, format!("{} {told}", self.block).trim_end())
    }
}
