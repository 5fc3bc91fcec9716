//! Move files to and from jobs: get, put and append, as actix actors.
//!
//! This serves a directory, and puts a file there:
//!
//! ```
//! use gass_actix::transfer::{Client, FileServer, Listener, Site};
//!
//! # let directory = tempfile::tempdir()?;
//! # actix::System::new().block_on(async {
//! let files = FileServer::new(&directory, Site::new().with_writes(true))?;
//! let server = Listener::builder().serve(move |request| files.handle(request))?;
//!
//! let url = server.base_url().join("copies/Cargo.toml")?;
//! Client::new().put_file("Cargo.toml", &url).await?;
//! assert!(directory.path().join("copies/Cargo.toml").exists());
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! # })?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! [`cache`] shares downloads among processes, and [`job`] runs a command with its files.
//!
//! The actors only act. What they do is decided by the machines of `gass-core`.

pub mod cache;
mod events;
mod files;
pub mod job;
mod offload;
pub mod packet;
mod sys;
mod timer;
pub mod transfer;
mod worker;

pub use self::events::{Event, Events};
pub use bytes::{Bytes, BytesMut};
pub use gass_core::{decode_saved_text, printable};
#[cfg(feature = "simulation")]
pub use gass_protocols::simulation;
pub use rustls;
pub use url::Url;
