//! The listing of a directory.
//!
//! A [`Writer`] makes a page for people, or JSON for programs. A client reads that JSON, the
//! HTML indexes of other servers, the multistatus of WebDAV, and gass's listing of a tree.

mod entries;
mod entry;
mod href;
mod html;
mod json;
mod multistatus;
pub(crate) mod parser;
mod tail;
mod tree;
mod writer;

pub use self::entries::{MAX_ENTRIES, MAX_GAP};
pub use self::entry::{Entry, Kind};
pub use self::json::parse;
pub use self::tail::MAX_TOKEN;
pub use self::writer::Writer;

/// Bytes in a JSON listing that a client reads: about a million entries. In the other formats,
/// which are not held whole, it bounds the bytes in the names.
pub const MAX_LISTING: usize = 128 * 1024 * 1024;
