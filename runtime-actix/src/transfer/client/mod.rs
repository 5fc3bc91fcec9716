//! The client: single requests, and whole transfers built on them.

mod connector;
mod destination;
mod download;
mod feed;
mod handle;
mod pool;
mod progress;
mod sized_body;
mod small_file;
mod transfer;
mod tree;
mod trip;
mod upload;
mod walk;

pub use self::destination::Destination;
pub use self::handle::{Client, ClientBuilder};
pub use self::progress::Progress;
pub use self::transfer::{Report, Transfer};
pub use self::tree::Tree;
pub use self::upload::Source;
