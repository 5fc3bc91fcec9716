//! Hints for common mistakes, which name the flag or command to use.

use std::io::ErrorKind;

use gass_actix::cache;
use gass_actix::internal::Pattern;
use gass_actix::job::Fault;
use gass_actix::transfer::{CredentialError, Denial, Error, TransferError};

pub(crate) const OTHER_TAG: &str = "name the tag with --tag; `gass cache list` shows each entry's";

pub(crate) fn hint(error: &(dyn std::error::Error + 'static)) -> Option<&'static str> {
    let error: &(dyn std::error::Error + 'static) = match error.downcast_ref() {
        Some(Fault::SharedOutput(_)) => return Some("give each job its own names, or --scratch"),
        Some(Fault::NotWritten(name)) if Pattern::has_wildcard(&name.to_string_lossy()) => {
            return Some("a name is a pattern only if its URL ends with /");
        }
        Some(Fault::Input { cause: cache::Error::Transfer(failure), .. })
            if matches!(failure.error(), Error::IsDirectory) =>
        {
            return Some("a tree's name ends with /, as in --in DIR/=URL/");
        }
        Some(Fault::Output { cause, .. }) if is_directory(cause.error()) => {
            return Some("a tree's name ends with /, as in --out DIR/=URL/");
        }
        Some(Fault::Input { cause, .. }) => cause,
        Some(Fault::Refused(cause) | Fault::Log { cause, kept: None, .. }) => cause,
        _ => error,
    };
    let url = error.downcast_ref().map(TransferError::url).unwrap_or_default();
    let is_put = error.to_string().starts_with("put ");
    let was_referred = error.to_string().contains("\n  at ");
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
        _ if is_directory(error) => "a directory is copied with -r",
        Error::Credential { cause, .. } if **cause == CredentialError::NoAwsKeys => {
            "a public bucket is read with --no-sign; in a cloud, --instance-credentials asks for the machine's keys"
        }
        Error::IsDirectory => "to see the page itself, give - as the destination of a get",
        Error::Denied(denial) if denial.code() == 405 && denial.message().contains("read-only") => {
            "`gass serve` takes changes only with --write"
        }
        Error::Denied(denial) if denial.message().ends_with("remove or move files") => {
            "`gass serve` does that only with --allow-delete"
        }
        Error::Denied(denial) if denial.code() == 401 && was_referred => {
            "credentials follow a referral to another server only with --trust-host HOST"
        }
        Error::Denied(denial) if denial.code() == 401 && asks_for_password(denial) => {
            "the server wants a name and a password; give them with --user or --netrc"
        }
        Error::Denied(denial)
            if denial.code() == 401 && !denial.message().contains(" is refused: ") =>
        {
            "give --token-file or --cert, or --grid to use the token or proxy that a grid tool has left"
        }
        Error::Denied(denial)
            if denial.code() == 409 && denial.message().starts_with("That is a directory") =>
        {
            match url.ends_with('/') {
                true => "a stream has no name of its own, so end the URL with one",
                false => "to put a file into a directory, end the URL with /",
            }
        }
        Error::Denied(denial)
            if denial.code() == 409 && denial.message() == "Conflict" && is_put =>
        {
            "the server may need the directory to be made first, with `gass mkdir`"
        }
        _ => return None,
    })
}

fn is_directory(error: &Error) -> bool {
    matches!(error, Error::File { cause, .. } if cause.kind() == ErrorKind::IsADirectory)
}

fn asks_for_password(denial: &Denial) -> bool {
    denial.headers().any(|(name, value)| {
        name.eq_ignore_ascii_case("WWW-Authenticate")
            && value.to_ascii_lowercase().contains("basic")
    })
}
