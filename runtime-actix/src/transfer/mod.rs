//! Get, put and append.
//!
//! This shares a directory, and puts a file there:
//!
//! ```
//! use gass_actix::transfer::{FileServer, Listener, Site, blocking};
//!
//! # let directory = tempfile::tempdir()?;
//! let files = FileServer::new(&directory, Site::new().with_writes(true))?;
//! let server = Listener::builder().serve(move |request| files.handle(request))?;
//!
//! blocking::Client::new().put_file("Cargo.toml", server.base_url().join("copies/manifest")?)?;
//! assert!(directory.path().join("copies/manifest").exists());
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! | To | Use |
//! |---|---|
//! | copy a file, with referrals, retries and resume | [`Client::get_file`], [`Client::put_file`], [`Client::run`] |
//! | copy a directory, or only what has changed in it | [`Client::run_tree`], [`Client::sync_tree`] |
//! | list, make, move or remove | [`Client::list`], [`Client::stat`], [`Client::make_directory`], [`Client::rename`], [`Client::remove`] |
//! | send or receive a body yourself | [`Client::get`], [`Client::put`], [`Client::append`] |
//! | do either without `async` | [`blocking::Client`] |
//! | share a directory | [`FileServer`] |
//! | use `s3://` URLs, or share a bucket | `S3Settings`, with the `s3` feature |
//! | count requests for Prometheus | [`Metrics`] |
//! | decide each request yourself | [`Listener`] and [`Incoming`] |
//! | use HTTPS, certificates or a token | [`Credentials`] |
//! | give a client rights by path | [`Rights`], [`ListenerBuilder::grant`], and `Issuer` with the `jwt` feature |
//! | send a password or headers | [`ClientBuilder::login`], [`ClientBuilder::header`] |
//! | add a URL scheme | [`protocol`] |

pub mod blocking;
mod client;
mod connection;
mod file_server;
mod listener;
mod metrics;
mod request;
#[cfg(feature = "s3")]
mod s3;
mod security;
mod service;

pub use gass_core::transfer::{
    Access, Admit, Algorithm, Attributes, BadChecksum, BadExclusion, BadHeader, BadHost,
    BadReferral, BadScope, BadSubject, Block, ByteRange, ChainError, Change, Checksum, Claims,
    Conditions, CredentialError, DavMethod, Denial, Depth, Description, EntityTag, EntityTags,
    Entry, EntryKind, Error, Exclusion, Hasher, Head, Header, HostPattern, Login, Misuse, Mode,
    Operation, Part, Properties, PropertyName, Proxies, Proxy, ProxyFault, Referral, Rights, Route,
    Site, SitePath, Status, Subject, Tally, Token, TransferError, Verification, Version, Violation,
    Wait, limits, parse_url,
};
pub use gass_protocols::transfer::tls::Expect;

pub use self::client::{
    Client, ClientBuilder, Destination, Progress, Report, Source, Transfer, Tree, TreeSync,
};
pub use self::file_server::FileServer;
pub use self::listener::{Listener, ListenerBuilder, Server};
pub use self::metrics::Metrics;
pub use self::request::{
    DavRequest, GetRequest, Incoming, Queued, RateLimit, Receiver, Request, Sender, UploadReceiver,
    UploadRequest, UserData,
};
#[cfg(feature = "s3")]
pub use self::s3::S3Settings;
pub use self::security::{Credentials, Netrc};
#[cfg(feature = "jwt")]
pub use {
    self::security::Issuer,
    gass_protocols::transfer::jwt::{NewToken, SigningKey},
};

/// All that a protocol module needs. `examples/custom_scheme.rs` is a whole one.
pub mod protocol {
    pub use gass_core::transfer::{
        Afterwards, Codec, Frame, Hangup, Protocol, Registry, Transport,
    };
    pub use gass_protocols::transfer::registry;
}

/// A file server on an object store in memory.
#[cfg(all(feature = "s3", feature = "simulation"))]
pub(crate) fn serve_memory(site: Site, honours_conditions: bool) -> Result<FileServer, Error> {
    let bucket = s3::OpenBucket::in_memory(honours_conditions);
    FileServer::with_bucket(bucket.into(), site, file_server::Caller::Remote)
}
