//! Hints for common mistakes, which name the flag or command to use.

use std::io::ErrorKind;

use gass_actix::cache;
use gass_actix::transfer::{Error, TransferError};

pub(crate) const OTHER_TAG: &str = "name the tag with --tag; `gass cache list` shows each entry's";

pub(crate) fn hint(error: &(dyn std::error::Error + 'static)) -> Option<&'static str> {
    let url = error.downcast_ref().map(TransferError::url).unwrap_or_default();
    let error = match error.downcast_ref() {
        Some(cache::Error::NotTagged { .. }) => return Some(OTHER_TAG),
        Some(cache::Error::Transfer(failure)) => failure.error(),
        _ => error.downcast_ref().map(TransferError::error).or(error.downcast_ref())?,
    };
    Some(match error {
        Error::Listen { cause, .. } if cause.kind() == ErrorKind::AddrInUse => {
            "choose another port with --listen HOST:PORT; 0 picks a free one"
        }
        Error::Connect(cause) if cause.kind() == ErrorKind::ConnectionRefused => {
            "check the host and the port, and that the server is running"
        }
        Error::File { cause, .. } if cause.kind() == ErrorKind::IsADirectory => {
            "a directory is copied with -r"
        }
        Error::IsDirectory => "to see the page itself, give - as the destination of a get",
        Error::Denied(denial) if denial.code() == 405 => {
            "`gass serve` takes uploads only with --write"
        }
        Error::Denied(denial)
            if denial.code() == 409 && denial.message().starts_with("That is a directory") =>
        {
            match url.ends_with('/') {
                true => "a stream has no name of its own, so end the URL with one",
                false => "to put a file into a directory, end the URL with /",
            }
        }
        _ => return None,
    })
}
