use std::borrow::Cow;
use std::sync::Arc;
use std::time::Duration;
use std::{fmt, io};

use super::{Algorithm, Checksum, Denial, Referral};
use crate::transfer::limits::{MAX_QUEUED_BLOCKS, MAX_URL};
use crate::transfer::security::{ChainError, CredentialError};
use crate::{Redacted, printable};

/// Why a call or a request failed. The variants are grouped by cause: server, network, this
/// machine, application.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    // The server's verdict.
    /// The server refused the request.
    #[error("denied: {0}")]
    Denied(Denial),
    /// The server redirected the request.
    #[error("referred to {0}")]
    Referred(Referral),

    // The peer, or the network on the way to it.
    /// No connection could be made.
    #[error("cannot connect: {0}")]
    Connect(Arc<io::Error>),
    /// The connection broke.
    #[error("connection lost: {0}")]
    Connection(Arc<io::Error>),
    /// The peer closed the connection too soon.
    #[error("the connection closed while waiting for {0}")]
    Cut(Wait),
    /// The server closed a new connection without sending a response.
    #[error(
        "the server hung up without answering; it may want HTTPS, or another client certificate"
    )]
    Unanswered,
    /// A reused keep-alive connection was closed before any response arrived.
    #[error("the server closed a kept connection without answering")]
    Stale,
    /// The proxy is at fault, or could not reach the server.
    #[error("the proxy {proxy} failed: {cause}")]
    Proxy {
        /// Its host and port.
        proxy: String,
        /// The underlying error.
        cause: Box<Error>,
    },
    /// The peer made no progress for too long.
    #[error("timed out after {after:?} waiting for {wait}")]
    TimedOut {
        /// What was being waited for.
        wait: Wait,
        /// The timeout that expired.
        after: Duration,
    },
    /// The peer broke the rules of the protocol, or passed one of its limits.
    #[error("protocol error: {0}")]
    Protocol(Violation),
    /// The server's certificate is not acceptable.
    #[error("the server's certificate is refused: {0}")]
    Certificate(Arc<ChainError>),
    /// TLS failed for another reason.
    #[error("TLS failed: {0}")]
    Tls(String),
    /// The file changed, so the rest cannot be joined to the part already received.
    #[error("the file has changed since the get began, or the server cannot send the rest of it")]
    Changed,
    /// A checksum does not match.
    #[error("checksum mismatch: the data has {found}, not {expected}")]
    Mismatch {
        /// What the sender or the caller said.
        expected: Checksum,
        /// The checksum that the receiver computed.
        found: Checksum,
    },
    /// The server stored an upload, but reports a different checksum than was sent.
    #[error("checksum mismatch: the upload was stored, but the server has {found}, not {expected}")]
    StoredMismatch {
        /// What was sent.
        expected: Checksum,
        /// What the server has.
        found: Checksum,
    },
    /// A checksum was to be verified, and the server gave none.
    #[error("the server gives no {algorithm} checksum, so {}", if *.uploaded {
        "the upload was stored but cannot be verified"
    } else {
        "the file cannot be verified"
    })]
    Unverified {
        /// What was asked for.
        algorithm: Algorithm,
        /// Whether the server has taken an upload all the same.
        uploaded: bool,
    },
    /// A directory's listing, or an entry of it, cannot be read.
    #[error("{0}")]
    Listing(String),
    /// A file was asked for, and the URL is a directory's.
    #[error("that is a directory; copy it as a tree (-r)")]
    IsDirectory,
    /// A file or a directory is not of the kind that the call needs, or must not be changed.
    #[error("{0}")]
    Unsuitable(&'static str),
    /// An entry of a tree is of a kind that is not copied.
    #[error("{0}")]
    NotCopied(&'static str),
    /// The rest of a tree was skipped.
    #[error("{0}, so the rest was not tried")]
    TreeAbandoned(String),
    /// A referral was not safe or sensible to follow.
    #[error("referral not followed: {0}")]
    NotFollowed(Cow<'static, str>),

    // This machine.
    /// A listener could not be set up.
    #[error("cannot listen on {address}: {cause}")]
    Listen {
        /// The host and port asked for.
        address: String,
        /// What the system said.
        cause: Arc<io::Error>,
    },
    /// A local file or stream could not be read or written.
    #[error("{name}: {cause}")]
    File {
        /// The file's path, or what the stream is.
        name: String,
        /// What the system said.
        cause: Arc<io::Error>,
    },
    /// A certificate, key, token or list of authorities of this end's own cannot be used.
    #[error("{name}: {cause}")]
    Credential {
        /// The file's path, or what is missing.
        name: String,
        /// What is wrong with it.
        cause: Arc<CredentialError>,
    },
    /// The listener was closed, or the thread that ran the request was stopped.
    #[error("the listener or its runtime was shut down")]
    Closed,

    // The application.
    /// A URL cannot be used.
    #[error("bad URL '{url}': {reason}")]
    BadUrl {
        /// The text as given, without any password or credential.
        url: String,
        /// What is wrong with it.
        reason: String,
    },
    /// No protocol module has this scheme.
    #[error("the URL scheme '{0}' is not supported")]
    UnknownScheme(String),
    /// The registry already has a protocol module for this scheme.
    #[error("the URL scheme '{0}' is already registered")]
    DuplicateScheme(String),
    /// The protocol module of this scheme has a client but no listener.
    #[error("the URL scheme '{0}' has no listener")]
    NoListener(String),
    /// Security settings are incomplete or contradict each other.
    #[error("{0}")]
    Settings(&'static str),
    /// A listener that protects writes would take them from the whole network.
    #[error("anyone on the network could write here")]
    OpenWrites,
    /// Text mode met a body that is UTF-16, whose bytes it would damage.
    #[error("the text is UTF-16, whose line ends cannot be converted; send it as binary")]
    Utf16Text,
    /// More was offered than was declared.
    #[error("the body is longer than the declared {declared} bytes")]
    TooLong {
        /// The declared length.
        declared: u64,
    },
    /// The last block came before the declared length was reached.
    #[error("the body ended after {sent} of the declared {declared} bytes")]
    TooShort {
        /// The declared length.
        declared: u64,
        /// The bytes offered.
        sent: u64,
    },
    /// The body is larger than the application was prepared to hold.
    #[error("the body is larger than the limit of {limit} bytes")]
    TooLarge {
        /// The application's limit.
        limit: u64,
    },
    /// The application failed the request, for the reason given.
    #[error("aborted: {0}")]
    Aborted(String),
    /// The application dropped the request before it ended.
    #[error("the request was dropped before it ended")]
    Abandoned,
    /// The request had already completed successfully.
    #[error("the request is already done")]
    Done,
    /// A call was not valid in the request's state. It had no effect on the request.
    #[error(transparent)]
    Misuse(#[from] Misuse),
}

/// A call that is not valid in the request's state.
#[doc(alias = "usage error")]
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Misuse {
    /// Data was sent or received before the request was authorized.
    #[error("the request is not authorized yet")]
    NotAuthorized,
    /// This end sent on a request that it receives, or the reverse.
    #[error("the body of this request goes the other way")]
    WrongDirection,
    /// There is nothing to authorize, deny or refer: it is decided, or this end is the client.
    #[error("the request is not waiting for a decision")]
    NotUndecided,
    /// A send or receive followed the last block.
    #[error("the last block has already passed")]
    AfterLastBlock,
    /// An upload was acknowledged before its last block was received.
    #[error("the upload has not been received whole")]
    NotReceived,
    /// Too many sends or receives are outstanding.
    #[error("more than {MAX_QUEUED_BLOCKS} blocks are queued")]
    QueueFull,
    /// A receive had room for nothing, or waited for more than it had room for.
    #[error("a receive needs room for at least one byte, and for as many as it waits for")]
    ReceiveSize,
    /// Payload was to bypass the machine, which has to convert it.
    #[error("in text mode the payload cannot bypass the request machine")]
    DirectText,
}

/// What a request was waiting for.
#[doc(alias = "timeout")]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Wait {
    /// The connection to be set up.
    Connection,
    /// The head of a request.
    Head,
    /// The server to authorize, deny or refer.
    Verdict,
    /// More of the body.
    Body,
    /// The peer to take what is being sent.
    Reader,
    /// The server to acknowledge an upload.
    Acknowledgement,
}

/// A protocol violation by the peer, and the status code with which a server responds.
#[doc(alias = "protocol error")]
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{}", .0.message())]
pub struct Violation(Denial);

impl Error {
    /// A failure of the local file or stream called `name`.
    pub fn file(name: impl fmt::Display, cause: io::Error) -> Self {
        Self::File {
            name: printable(&Redacted(name).to_string()).into_owned(),
            cause: Arc::new(cause),
        }
    }

    /// A fault in the credential called `name`.
    pub fn credential(name: impl fmt::Display, cause: CredentialError) -> Self {
        Self::Credential { name: printable(&name.to_string()).into_owned(), cause: Arc::new(cause) }
    }

    /// A URL that cannot be used, for the reason given.
    pub fn bad_url(url: &str, reason: impl fmt::Display) -> Self {
        const SHOWN: usize = 200;
        // Without a scheme, redaction would not recognize a password.
        let scheme = if url.contains("://") { "" } else { "://" };
        let mut url =
            Redacted(format!("{scheme}{}", printable(url))).to_string().split_off(scheme.len());
        if let Some((end, _)) = url.char_indices().nth(SHOWN) {
            url.replace_range(end.., "...");
        }
        Self::BadUrl { url, reason: reason.to_string() }
    }

    /// If the error is transient, the minimum delay before a retry.
    #[doc(alias("is_transient", "is_retryable"))]
    pub fn may_pass_after(&self) -> Option<Duration> {
        match self {
            Self::Connect(_)
            | Self::Connection(_)
            | Self::Cut(_)
            | Self::Stale
            | Self::TimedOut { .. } => Some(Duration::ZERO),
            Self::Denied(denial) if matches!(denial.code(), 408 | 429 | 502..=504) => {
                Some(denial.retry_after().unwrap_or_default())
            }
            Self::Denied(denial) if denial.code() == 400 => denial.retry_after(),
            Self::Unanswered => Some(Duration::ZERO),
            Self::Proxy { cause, .. } => cause.may_pass_after(),
            _ => None,
        }
    }

    pub(crate) fn url_too_long(url: &str) -> Self {
        Self::bad_url(url, format_args!("it is longer than {MAX_URL} bytes"))
    }

    /// What a server tells its client about this failure, if the client can still be listening.
    pub(crate) fn to_denial(&self) -> Option<Denial> {
        Some(match self {
            Self::Connection(_) => return None,
            Self::Denied(denial) | Self::Protocol(Violation(denial)) => denial.clone(),
            // If an intermediary truncated the request, the client is still connected and should
            // retry.
            Self::Cut(_) => Denial::new(400, "The request ended before it was complete")
                .with_retry_after(Duration::ZERO),
            Self::TimedOut { wait: Wait::Verdict, .. } => {
                Denial::new(503, "The server took too long to decide")
            }
            Self::TimedOut { wait, after } => {
                Denial::new(408, format!("Timed out after {after:?} waiting for {wait}"))
            }
            Self::File { cause, .. } => Denial::from(&**cause),
            Self::TooLarge { limit } => Denial::too_large(*limit),
            Self::Utf16Text => {
                Denial::new(415, "The text is UTF-16, and this server converts line ends")
            }
            Self::Mismatch { expected, found } => Denial::new(
                422,
                format!("Checksum mismatch: the upload has {found}, not {expected}"),
            ),
            Self::Closed => Denial::new(503, "The server is shutting down"),
            _ => Denial::new(500, "The server failed to handle the request"),
        })
    }
}

impl From<Denial> for Error {
    fn from(denial: Denial) -> Self {
        Self::Denied(denial)
    }
}

impl From<Violation> for Error {
    fn from(violation: Violation) -> Self {
        Self::Protocol(violation)
    }
}

impl Violation {
    /// The message describes the violation, and is sent to the peer.
    pub fn new(code: u16, message: impl AsRef<str>) -> Self {
        Self(Denial::new(code, message))
    }

    /// The code with which a server answers.
    pub fn code(&self) -> u16 {
        self.0.code()
    }
}

impl fmt::Display for Wait {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Connection => "a connection",
            Self::Head => "the head of the request",
            Self::Verdict => "the server's answer",
            Self::Body => "the rest of the body",
            Self::Reader => "the peer to take the data",
            Self::Acknowledgement => {
                "the server to acknowledge the upload, which it may have applied"
            }
        })
    }
}
