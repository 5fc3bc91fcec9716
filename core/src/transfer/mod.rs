//! Get, put and append.
//!
//! | Machine | Decides |
//! |---|---|
//! | [`RequestMachine`] | the life of one request, at either end |
//! | [`ListenerMachine`] | when a listener takes connections, who gets each request, and when it is closed |
//! | [`Itinerary`] | which URL a client tries next, and when |
//! | [`Resume`] | whether an interrupted get can go on |
//! | [`Conditions`] | whether a request suits a file's version, and which part it gets |
//! | [`Gate`] | whether a listener lets a client in |
//! | [`Rights`] | what it may do, and where |
//! | [`Site`] | what a file server does with a request |
//! | [`LineBuffer`] | how much of a live log can be written without splitting a line |
//!
//! A [`Protocol`] gives a URL scheme its wire format, and a [`Registry`] finds it.

// Each folder uses only those that are listed after it here:
// `bucket`, `client` and `server`, `request`, `payload`, `types`, `security`, `limits`.
#[cfg(feature = "bucket")]
#[allow(missing_docs, reason = "it is exported only through `internal`")]
pub(crate) mod bucket;
#[allow(missing_docs, reason = "most of it is exported only through `internal`")]
pub(crate) mod client;
pub mod limits;
#[allow(missing_docs, reason = "as above")]
pub(crate) mod payload;
pub(crate) mod request;
pub(crate) mod security;
#[allow(missing_docs, reason = "as above")]
pub(crate) mod server;
#[allow(missing_docs, reason = "some of it is exported only through `internal`")]
pub(crate) mod types;

pub use client::{
    Attempt, BadExclusion, Change, Exclusion, Itinerary, Resume, Resumption, Tally, TransferError,
};
pub use payload::{Block, LineBuffer};
pub use request::{
    Afterwards, Codec, Event, Frame, Hangup, Protocol, Read, Received, Registry, Release,
    RequestMachine, Status, Transport, Write,
};
pub use security::{
    BadHost, BadSubject, ChainError, CredentialError, HostPattern, Login, ProxyFault, Subject,
    Token,
};
pub use server::{
    Access, Admit, BadScope, Claims, Gate, ListenerEvent, ListenerMachine, Peer, RESERVED_PREFIX,
    Rights, Route, Site, SitePath,
};
pub(crate) use types::UrlDigest;
pub use types::{
    Algorithm, Attributes, BadChecksum, BadHeader, BadReferral, ByteRange, Checksum, Conditions,
    DavMethod, Denial, Depth, Description, EntityTag, EntityTags, Entry, EntryKind, Error, Hasher,
    Head, Header, Misuse, Mode, Operation, Part, Properties, PropertyName, Proxies, Proxy,
    Referral, Verification, Version, Violation, Wait, parse_url, resolve_url,
};
