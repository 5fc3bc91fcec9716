//! The wire formats of gass. They turn bytes into frames and back, and do no I/O.
//!
//! ```
//! use gass_core::transfer::{Attributes, Frame, Head, Operation, Protocol, parse_url};
//! use gass_protocols::transfer::Http;
//!
//! let head = Head::new(Operation::Append, parse_url("http://localhost/job.log")?);
//! let mut wire = bytes::BytesMut::new();
//! Http.client(&Attributes::new()).encode(&Frame::Request(head), &mut wire);
//! assert!(wire.starts_with(b"POST /globus-bins/GASSappend?/job.log HTTP/1.1\r\n"));
//! # Ok::<(), gass_core::transfer::Error>(())
//! ```

#[doc(hidden)]
pub mod internal;
#[cfg(feature = "packet")]
pub mod packet;
#[cfg(feature = "simulation")]
pub mod simulation;
pub mod transfer;
