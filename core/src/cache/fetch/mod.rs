//! Fetching a URL through the cache.
//!
//! `machine` orders the steps of a fetch, and `freshness` decides whether the cached file can be
//! used. They build the requests that an [`Entry`](super::Entry) takes, and never touch the disk.
//! They may use `store`, `format`, `disk` and `error`, and the value types of `transfer`.

mod freshness;
mod machine;

pub use self::freshness::{FetchOptions, Freshness};
pub use self::machine::{Comparison, Download, FetchAction, FetchMachine};
