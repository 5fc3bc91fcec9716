//! The client: single requests, and whole transfers built on them.

mod connector;
mod download;
mod feed;
mod handle;
mod pool;
mod progress;
mod transfer;
mod trip;
mod upload;

pub use self::download::Destination;
pub use self::handle::{Client, ClientBuilder};
pub use self::progress::Progress;
pub use self::transfer::{Report, Transfer};
pub use self::upload::Source;
