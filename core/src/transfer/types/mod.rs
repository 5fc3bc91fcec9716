//! The values that clients and servers exchange or are set up with: heads, verdicts, versions,
//! conditions, checksums, URLs and errors. It uses `security` and `limits`.

mod attributes;
mod checksum;
mod conditions;
mod description;
mod entry;
mod error;
mod extension;
mod head;
mod header;
mod headers;
mod log_tail;
mod operation;
mod preserved;
mod proxies;
mod range_set;
mod records;
mod urls;
mod verdict;
mod verification;
mod version;
mod webdav;

pub use self::attributes::{Attributes, Mode};
pub use self::checksum::{Algorithm, BadChecksum, Checksum, Hasher};
pub use self::conditions::{ByteRange, Conditions, EntityTags};
pub use self::description::{Description, Part};
pub use self::entry::{Entry, EntryKind};
pub use self::error::{Error, Misuse, Violation, Wait};
pub use self::extension::{Extension, Held, Precision, UploadId};
pub(crate) use self::extension::{FEATURES, STORED};
pub use self::head::{Head, HeadExt};
pub use self::header::{BadHeader, Header};
pub(crate) use self::headers::Headers;
pub use self::headers::HeadersExt;
pub(crate) use self::log_tail::{LogQuestion, LogTail};
pub use self::operation::Operation;
pub use self::preserved::Preserved;
#[cfg(feature = "bucket")]
pub(crate) use self::preserved::Timestamp;
pub use self::proxies::{Proxies, Proxy, proxy_error};
pub use self::range_set::RangeSet;
pub use self::records::{BatchedFile, Record, encode_path};
pub use self::urls::{
    RawQuery, as_directory, child_url, decode_name, encode_name, file_name, last_name, parse_url,
    resolve_url, url_below,
};
pub(crate) use self::urls::{descendant_url, parent_url};
pub use self::verdict::{BadReferral, Denial, Referral, with_message, with_raw_query};
pub use self::verification::Verification;
pub(crate) use self::version::UrlDigest;
pub use self::version::{EntityTag, Version};
pub use self::webdav::{DavMethod, Depth, Properties, PropertyName};
