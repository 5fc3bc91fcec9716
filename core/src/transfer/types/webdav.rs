//! The requests of WebDAV class 1 (RFC 4918), beyond get and put.

use std::fmt;

use url::Url;

use super::Extension;
use crate::Redacted;

/// A WebDAV request, which lists or manages files. See [`Head::dav_method`](super::Head::dav_method).
#[doc(alias = "WebDAV")]
#[derive(Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum DavMethod {
    /// Ask what the server supports.
    Options,
    /// Describe a file or a directory, and with [`Depth::One`] the entries of the directory.
    #[doc(alias("stat", "list"))]
    Propfind {
        /// How far down to go.
        depth: Depth,
        /// What to say of each.
        properties: Properties,
    },
    /// Set or remove the properties with these names.
    Proppatch(Vec<PropertyName>),
    /// Make a directory, in one that exists.
    #[doc(alias = "mkdir")]
    Mkcol,
    /// Remove a file, or with [`Depth::Infinity`] a directory and all that is below it.
    Delete(Depth),
    /// Copy a file or a directory.
    Copy {
        /// The URL of the copy. Its origin is that of the request, unless it is on another server.
        destination: Url,
        /// Whether to remove what is there, even a directory.
        overwrite: bool,
        /// With [`Depth::Zero`], the copy of a directory is empty.
        depth: Depth,
    },
    /// Rename a file or a directory.
    Move {
        /// As for a copy.
        destination: Url,
        /// As for a copy.
        overwrite: bool,
    },
    /// One of the requests with which gass lists a tree, moves small files in batches, or puts a
    /// file in parts. It may read or write anything below its URL. Give it to the file server, or
    /// deny it with 501, and the client makes plain requests.
    Extension(Extension),
}

/// How much of a directory a WebDAV request is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Depth {
    /// Only the directory itself.
    Zero,
    /// Its entries too.
    One,
    /// All that is below it.
    Infinity,
}

/// What a `PROPFIND` asks for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Properties {
    /// Every property, with its value.
    All,
    /// The name of every property.
    Names,
    /// The values of these.
    Listed(Vec<PropertyName>),
}

/// The name of a WebDAV property, which is that of an XML element.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PropertyName {
    /// Such as `DAV:`. It may be empty.
    pub namespace: String,
    /// Such as `getcontentlength`.
    pub name: String,
}

impl DavMethod {
    /// The name of the method in HTTP.
    pub fn name(&self) -> &'static str {
        match self {
            Self::Options => "OPTIONS",
            Self::Propfind { .. } => "PROPFIND",
            Self::Proppatch(_) => "PROPPATCH",
            Self::Mkcol => "MKCOL",
            Self::Delete(_) => "DELETE",
            Self::Copy { .. } => "COPY",
            Self::Move { .. } => "MOVE",
            Self::Extension(extension) => extension.method(),
        }
    }

    /// Whether it only reads.
    #[doc(alias = "is_read_only")]
    pub fn is_safe(&self) -> bool {
        match self {
            Self::Extension(extension) => extension.is_safe(),
            _ => matches!(self, Self::Options | Self::Propfind { .. }),
        }
    }

    /// Where a copy or a move goes.
    pub fn destination(&self) -> Option<&Url> {
        match self {
            Self::Copy { destination, .. } | Self::Move { destination, .. } => Some(destination),
            _ => None,
        }
    }

    /// Whether a repeat could destroy a file that was made after the first time.
    pub(crate) fn is_destructive(&self) -> bool {
        matches!(self, Self::Delete(_) | Self::Copy { .. } | Self::Move { .. })
    }
}

impl fmt::Debug for DavMethod {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())?;
        self.destination().map_or(Ok(()), |url| write!(f, " to {}", Redacted(url)))
    }
}
