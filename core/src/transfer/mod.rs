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
//! | [`Site`] | what a file server does with a request |
//! | [`LineBuffer`] | how much of a live log can be written without splitting a line |
//!
//! A [`Protocol`] gives a URL scheme its wire format, and a [`Registry`] finds it.

mod attributes;
mod checksum;
mod conditions;
mod description;
mod error;
mod head;
mod itinerary;
pub mod limits;
mod line_buffer;
mod line_ends;
mod listener;
mod operation;
mod protocol;
mod proxies;
mod request;
mod resume;
mod security;
mod site;
mod source_guard;
mod transfer_error;
mod urls;
mod verdict;
mod verification;
mod version;

pub use attributes::{Attributes, Mode};
pub use checksum::{Algorithm, BadChecksum, Checksum, Hasher};
pub use conditions::{ByteRange, Conditions, EntityTags};
pub use description::{Description, Part};
pub use error::{Error, Misuse, Violation, Wait};
pub use head::Head;
pub use itinerary::{Attempt, Itinerary};
pub use line_buffer::LineBuffer;
pub use line_ends::LineEnds;
pub use listener::{ListenerEvent, ListenerMachine};
pub use operation::Operation;
pub use protocol::{Afterwards, Codec, Frame, Hangup, Protocol, Registry, Transport};
pub use proxies::{Proxies, Proxy};
pub use request::{Block, Event, Read, Received, Release, RequestMachine, Status, Write};
pub use resume::{Resume, Resumption};
pub use security::{
    Admit, BadSubject, ChainError, CredentialError, Gate, Peer, ProxyFault, Subject, Token,
};
pub use site::{RESERVED_PREFIX, Route, Site, SitePath, is_unfinished};
pub use source_guard::{SourceGuard, SourceStat};
pub use transfer_error::{Tally, TransferError};
pub use urls::{RawQuery, child_url, decode_name, encode_name, file_name, parse_url, resolve_url};
pub use verdict::{BadReferral, Denial, Referral};
pub use verification::Verification;
pub(crate) use version::UrlDigest;
pub use version::{EntityTag, Version};
