//! The client: single requests, and whole transfers built on them. It uses `request`, `connection`,
//! `security` and `files`, and for `file` and `s3` URLs `service` and `file_server`.
//!
//! `handle` is the public [`Client`]. A `transfer` opens its `source` or `destination` and gives a
//! `TransferMachine` to the `driver`, which makes requests through the `connector` and has `upload` or
//! `download` carry out the steps on the file. `parts` does so for a large file. `tree_driver` and
//! `tree_work` drive the `TreeMachine` of a `tree` in the same way, and
//! `manage` lists, moves and removes by `query`.

#[cfg(feature = "s3")]
mod buckets;
mod connector;
mod destination;
mod download;
mod driver;
mod handle;
mod manage;
mod parts;
mod progress;
mod query;
mod small_file;
mod source;
mod spool;
mod transfer;
mod tree;
mod tree_driver;
mod tree_work;
mod upload;

pub use self::destination::Destination;
pub use self::handle::{Client, ClientBuilder};
pub use self::progress::Progress;
pub use self::source::Source;
pub use self::transfer::{Report, Transfer};
pub use self::tree::{Tree, TreeSync};
