//! Move files to and from jobs: get, put and append, as actix actors.
//!
//! A server that decides each request, and a get to a file:
//!
//! ```
//! use gass_actix::transfer::{Client, Denial, Incoming, Listener};
//!
//! # let directory = tempfile::tempdir()?;
//! # let path = directory.path().join("hello.txt");
//! let server = Listener::builder().serve(async |request| match request {
//!     Incoming::Get(get) => get.authorize(Some(5)).finish_with("hello").await,
//!     upload => Ok(upload.deny(Denial::new(405, "Only gets, please"))),
//! })?;
//!
//! let system = gass_actix::actix::System::new();
//! system.block_on(Client::new().get_file(server.base_url(), &path))?;
//! assert_eq!(std::fs::read(&path)?, b"hello");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! | Module | For |
//! |---|---|
//! | [`transfer`] | clients, listeners and the file server |
//! | [`cache`] | downloads that many processes share |
//! | [`job`] | running a command with its files |
//! | `packet` | decoding, editing, building and capturing packets |
//!
//! The front page of each has an example. The actors only act: what they do is decided by the
//! machines of `gass-core`.
//!
//! | Feature | Gives |
//! |---|---|
//! | `packet` (default) | the module of that name |
//! | `aws-lc-rs` (default), `ring` | the cryptography for a process that has installed no rustls provider |
//! | `jwt` | signed tokens that give rights by path, always with aws-lc-rs |
//! | `s3` | `s3://` URLs, and a file server on a bucket. It needs one of the two above. |
//! | `simulation` | the simulator, in the module of that name |
//! | `portable` | only POSIX calls, even on Linux |

pub mod cache;
mod events;
mod files;
#[doc(hidden)]
pub mod internal;
pub mod job;
mod offload;
#[cfg(feature = "packet")]
pub mod packet;
mod sys;
mod timer;
pub mod transfer;
mod worker;

pub use self::events::{Event, Events};
pub use bytes::{Bytes, BytesMut};
pub use gass_core::{Redacted, printable};
#[cfg(feature = "simulation")]
pub use gass_protocols::simulation;
pub use url::Url;
pub use {actix, futures, rustls};
