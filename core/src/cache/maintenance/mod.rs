//! Maintenance of the whole cache: listing, consistency checks and eviction.
//!
//! It reads through `store` without locks, and returns the requests that make changes. It may also
//! use `format`, `disk` and `error`.

mod eviction;
mod scan;

pub use self::eviction::{Eviction, Retention};
pub use self::scan::{Flaw, Listing, Scan, Tagging};
