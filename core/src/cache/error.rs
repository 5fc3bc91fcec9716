//! The errors of the cache.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;
use std::{fmt, io};

use super::format::Holder;
use super::limits::MAX_NAME;
use crate::transfer::{self, TransferError};
use crate::{Redacted, printable};

/// Why an operation on the cache failed.
#[derive(Clone, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// No directory was named, and there is no home directory for the default one.
    #[error("there is no home directory; name a cache, or set GLOBUS_GASS_CACHE_DEFAULT")]
    NoHome,
    /// A file or directory could not be used. A full disk and a full quota are among the causes.
    #[error("{}: {cause}", printable(&path.to_string_lossy()))]
    #[non_exhaustive]
    File {
        /// Its path.
        path: PathBuf,
        /// The operating system's error.
        cause: Arc<io::Error>,
    },
    /// The cache's `config` file is damaged. It is an error because a guessed layout could hide
    /// entries.
    #[error("{}: {}", printable(&path.to_string_lossy()), printable(problem))]
    #[non_exhaustive]
    Config {
        /// The file.
        path: PathBuf,
        /// What is wrong, and on which line.
        problem: String,
    },
    /// The URL or the tag is too long. The field says which.
    #[error("the {0} is longer than the limit of {MAX_NAME} bytes")]
    TooLong(&'static str),
    /// The URL is not in the cache.
    #[error("{} is not in the cache", Redacted(printable(url)))]
    #[non_exhaustive]
    NotCached {
        /// The URL.
        url: String,
    },
    /// The URL is in the cache, but not under this tag.
    #[error("{} does not have the tag \"{}\"", Redacted(printable(url)), printable(tag))]
    #[non_exhaustive]
    NotTagged {
        /// The URL.
        url: String,
        /// The tag.
        tag: String,
    },
    /// The entry stayed locked for longer than the caller would wait.
    #[error("{} is still locked after {limit:?}{}", Redacted(printable(url)), by(holder))]
    #[non_exhaustive]
    Locked {
        /// The URL.
        url: String,
        /// Who had the lock when it was last tried.
        holder: Option<Holder>,
        /// How long the caller would wait.
        limit: Duration,
    },
    /// The lock was taken from its holder, whose changes were not committed.
    #[error(
        "the lock on {} was lost: its tag was cleaned up, or this process seemed dead",
        Redacted(printable(url))
    )]
    #[non_exhaustive]
    LockLost {
        /// The URL.
        url: String,
    },
    /// The cached file is unusable, and the caller is offline.
    #[error(
        "the cached copy of {} {reason}, and cannot be replaced offline",
        Redacted(printable(url))
    )]
    #[non_exhaustive]
    #[doc(alias = "unusable")]
    Unfit {
        /// The URL.
        url: String,
        /// What is wrong with the copy.
        reason: &'static str,
    },
    /// A download or an upload failed.
    #[error(transparent)]
    Transfer(#[from] TransferError),
    /// The cache's actors have stopped.
    #[error("the cache has been closed")]
    Closed,
    /// The server did not answer the download that this fetch was waiting for.
    #[error(
        "the download of {} that this one waited for has failed: {}",
        Redacted(printable(url)),
        printable(cause)
    )]
    #[non_exhaustive]
    SharedFailure {
        /// The URL.
        url: String,
        /// What the other download's error said.
        cause: String,
    },
}

/// Turns an expected I/O error into `None`.
pub(crate) trait IgnoreKind<T> {
    /// `None` if the error is of this kind.
    fn ignore_kind(self, kind: io::ErrorKind) -> Result<Option<T>, Error>;

    /// `None` if there is no such file.
    fn if_exists(self) -> Result<Option<T>, Error>
    where
        Self: Sized,
    {
        self.ignore_kind(io::ErrorKind::NotFound)
    }
}

impl Error {
    /// A failure of the file at `path`.
    pub fn file(path: impl AsRef<Path>, cause: impl Into<io::Error>) -> Self {
        Self::File { path: path.as_ref().to_owned(), cause: Arc::new(cause.into()) }
    }

    /// The URL is not in the cache.
    pub(crate) fn not_cached(url: &str) -> Self {
        Self::NotCached { url: url.into() }
    }

    /// The kind of the I/O error, if this is [`Error::File`].
    pub fn io_kind(&self) -> Option<io::ErrorKind> {
        match self {
            Self::File { cause, .. } => Some(cause.kind()),
            _ => None,
        }
    }

    /// Whether a server could not be reached, or has failed with a 5xx, and none has denied.
    pub(crate) fn is_outage(&self) -> bool {
        let is_outage = |error: &transfer::Error| match error {
            transfer::Error::Denied(denial) => denial.code() >= 500,
            error => error.may_pass_after().is_some(),
        };
        match self {
            Self::Transfer(failure) => failure.errors().all(is_outage),
            _ => matches!(self, Self::SharedFailure { .. }),
        }
    }

    /// Whether each server that was asked says that the file does not exist.
    pub(crate) fn is_not_found(&self) -> bool {
        let says_so = |error: &transfer::Error| matches!(error, transfer::Error::Denied(denial) if matches!(denial.code(), 404 | 410));
        matches!(self, Self::Transfer(failure) if failure.errors().all(says_so))
    }

    /// Whether a disk or a quota has no blocks or no inodes left.
    pub(crate) fn is_out_of_space(&self) -> bool {
        let kind = match self {
            Self::Transfer(failure) => match failure.error() {
                transfer::Error::File { cause, .. } => Some(cause.kind()),
                _ => None,
            },
            _ => self.io_kind(),
        };
        matches!(kind, Some(io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded))
    }

    pub(crate) fn is_read_only(&self) -> bool {
        use io::ErrorKind::{PermissionDenied, ReadOnlyFilesystem};
        matches!(self.io_kind(), Some(PermissionDenied | ReadOnlyFilesystem))
    }

    /// Refuses a URL or a tag that is over the limit.
    pub(crate) fn check_length(what: &'static str, name: &str) -> Result<(), Self> {
        if name.len() > MAX_NAME { Err(Self::TooLong(what)) } else { Ok(()) }
    }
}

/// Prints only the message, since the fields may hold a URL that contains a credential.
impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Error").field(&self.to_string()).finish()
    }
}

impl<T> IgnoreKind<T> for Result<T, Error> {
    fn ignore_kind(self, kind: io::ErrorKind) -> Result<Option<T>, Error> {
        match self {
            Err(error) if error.io_kind() == Some(kind) => Ok(None),
            result => result.map(Some),
        }
    }
}

fn by(holder: &Option<Holder>) -> String {
    holder.as_ref().map(|holder| format!(", by {holder}")).unwrap_or_default()
}
