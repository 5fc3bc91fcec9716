//! Get, put and append.
//!
//! | Machine | Decides |
//! |---|---|
//! | [`RequestMachine`] | the life of one request, at either end |
//! | [`ListenerMachine`] | when a listener takes connections, who gets each request, and when it is closed |
//! | [`Itinerary`] | which URL a client tries next |
//! | [`Gate`] | whether a listener lets a client in |
//! | [`Site`] | what a file server does with a request |
//! | [`LineBuffer`] | how much of a live log can be written without splitting a line |
//!
//! A [`Protocol`] gives a URL scheme its wire format, and a [`Registry`] finds it.

mod attributes;
mod error;
mod head;
mod itinerary;
pub mod limits;
mod line_buffer;
mod line_ends;
mod listener;
mod protocol;
mod request;
mod security;
mod site;
mod urls;
mod verdict;

pub use attributes::{Attributes, Mode};
pub use error::{Error, Misuse, Violation, Wait};
pub use head::{Head, Operation};
pub use itinerary::{Attempt, Itinerary, TransferError};
pub use line_buffer::LineBuffer;
pub use line_ends::LineEnds;
pub use listener::{ListenerEvent, ListenerMachine};
pub use protocol::{Afterwards, Codec, Frame, Hangup, Protocol, Registry, Transport};
pub use request::{Block, Event, Read, Received, Release, RequestMachine, Status, Write};
pub use security::{Admit, ChainError, CredentialError, Gate, Peer, ProxyFault, Subject, Token};
pub use site::{RESERVED_PREFIX, Route, Site, SitePath};
pub use urls::{child_url, file_name, parse_url, resolve_url};
pub use verdict::{Denial, Referral};
