//! Clients, listeners and caches in a world that goes wrong on purpose, with a clock of its own.
//!
//! The machines and the file server are those that `gass-actix` drives. The network splits, delays, stalls, half-closes,
//! resets and floods; servers refer, refuse, close and crash; clients die between any two calls on the
//! disk. All of that follows from a seed.
//!
//! ```
//! use gass_core::transfer::{Denial, Head, Operation};
//! use gass_protocols::simulation::{Simulator, Verdict};
//!
//! let no_appends = |head: &Head| match head.operation() {
//!     Operation::Append => Verdict::Deny(Denial::new(403, "No appends")),
//!     _ => Verdict::Authorize,
//! };
//! let coverage = Simulator::new().handler(no_appends).check(0..50)?;
//! assert!(coverage.count("referral") > 0);
//! # Ok::<(), gass_protocols::simulation::Failure>(())
//! ```
//!
//! In every scenario, these have to hold:
//!
//! - A transfer that is done has the same bytes at both ends.
//! - A file changes only by a whole upload, and never by one that was refused or broken off.
//! - A live log holds whole lines, once each and in order, and all of them if its append is done.
//! - A get never goes on with another version of its file, nor joins parts of two.
//! - An append is never applied twice.
//! - Every request, send and receive ends exactly once.
//! - A request holds a bounded amount, and waits for its peer only until a deadline.
//! - A listener keeps to its limit, and finishes within its grace.
//! - With more retries than there are faults, a get or a put succeeds.
//! - A cache entry has one holder at most, no waiter is forgotten, and a tagged file stays as it is.
//! - A fetch that revalidates never gets a file that was out of date when it asked.

mod cache;
mod context;
mod download;
mod driver;
mod exchange;
mod extensions;
mod handler;
mod inode;
mod network;
mod oracle;
mod parts;
mod report;
mod run;
mod scenario;
mod server;
mod server_request;
mod simulator;
mod storage;
mod strategy;
mod tree;
mod upload;
mod webdav;
mod world;

pub use self::handler::{Files, Handler, Verdict};
pub use self::report::{Coverage, Failure};
pub use self::scenario::Scenario;
pub use self::simulator::Simulator;
