//! The state machines of gass. They decide, and do no I/O.
//!
//! Bytes and time come in through `handle_*` methods; what to do next comes out through `poll_*`
//! methods. `gass-actix` drives the machines over real sockets, and is the crate that applications
//! use. Depend on this one to write a [protocol module](transfer::Protocol) or a driver of your own.
//! What a machine tells its driver is exhaustive on purpose: a driver may ignore none of it.
//!
//! ```
//! use gass_core::transfer::{Head, Operation, Route, Site, parse_url};
//!
//! let url = parse_url("http://localhost/results.dat")?;
//! let Route::Deny(denial) = Site::new().route(&Head::new(Operation::Put, url)) else {
//!     panic!("a site is read-only until told otherwise");
//! };
//! assert_eq!(denial.code(), 405);
//! # Ok::<(), gass_core::transfer::Error>(())
//! ```

pub mod cache;
#[doc(hidden)]
pub mod internal;
#[allow(missing_docs, reason = "it is exported only through `internal`")]
mod job;
#[cfg(feature = "packet")]
pub mod packet;
mod printable;
mod redacted;
mod saved_text;
pub mod transfer;

pub use printable::printable;
pub use redacted::Redacted;
