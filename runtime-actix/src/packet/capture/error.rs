//! Errors from capture files and network interfaces.

use std::io;

use gass_core::printable;
use gass_protocols::packet::capture::FormatError;

/// Why packets could not be read, written, captured or sent.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// An I/O operation on a file or an interface failed.
    #[error("{}: {cause}", printable(name))]
    #[non_exhaustive]
    Io {
        /// The file or the interface.
        name: String,
        /// The system's error.
        cause: io::Error,
    },
    /// A capture file is invalid, or a frame cannot be written to it.
    #[error("{}: {cause}", printable(name))]
    #[non_exhaustive]
    Format {
        /// The file.
        name: String,
        /// What is wrong.
        cause: FormatError,
    },
    /// No interface has this name.
    #[error("there is no interface called {}; there is {}", printable(name), printable(&known.join(", ")))]
    #[non_exhaustive]
    NoSuchInterface {
        /// The name.
        name: String,
        /// The names of the existing interfaces.
        known: Vec<String>,
    },
    /// The process may not open raw sockets.
    #[error(
        "capturing and sending need the capability CAP_NET_RAW: run as root, or give it to the \
         program with `sudo setcap cap_net_raw+ep PROGRAM`"
    )]
    NotPrivileged,
    /// The packet cannot be sent on this interface.
    #[error("{}: {reason}", printable(name))]
    #[non_exhaustive]
    Unsendable {
        /// The interface.
        name: String,
        /// The reason.
        reason: String,
    },
}

impl Error {
    pub(super) fn io(name: &str, cause: impl Into<io::Error>) -> Self {
        Self::Io { name: name.into(), cause: cause.into() }
    }

    #[cold]
    pub(super) fn format(name: &str, cause: FormatError) -> Self {
        Self::Format { name: name.into(), cause }
    }
}
