//! What the end-to-end tests and the benchmarks share. Everything here panics on failure, and
//! nothing waits for longer than [`PATIENCE`].

mod cache_peer;
mod ceph;
mod isolation;
mod long_link;
mod manual;
mod nginx;
pub mod pki;
mod process;
mod relay;
mod scratch;
mod serve;
mod wire;

use std::time::Duration;

pub use self::cache_peer::CachePeer;
pub use self::ceph::Ceph;
pub use self::isolation::isolated;
pub use self::long_link::LongLink;
pub use self::manual::{blocks, script};
pub use self::nginx::Nginx;
pub use self::process::{Finished, Process, gass, program, run, shell};
pub use self::relay::{Fault, Harm, Relay};
pub use self::scratch::{ODD_NAMES, Scratch, noise};
pub use self::serve::Serve;
pub use self::wire::{Response, Script, Wire};

/// How long anything may take before its test counts as hung.
pub const PATIENCE: Duration = Duration::from_secs(60);

#[cfg(doctest)]
#[doc = include_str!("../../docs/mapper-language.md")]
struct MapperManual;

#[cfg(doctest)]
#[doc = include_str!("../../README.md")]
#[doc = include_str!("../../docs/embedding.md")]
#[doc = include_str!("../../docs/managing-files.md")]
#[doc = include_str!("../../docs/testing.md")]
struct OtherManuals;
