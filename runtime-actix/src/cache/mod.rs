//! A cache that many processes share, in the format of the Globus GASS cache.
//!
//! A file is downloaded once however many processes ask for it, is never seen half-written, and
//! stays for as long as it has a tag. A process that dies blocks no other.
//!
//! ```
//! use gass_actix::cache::blocking::Cache;
//!
//! # let directory = tempfile::tempdir()?;
//! # let url = gass_actix::Url::from_file_path(std::fs::canonicalize("Cargo.toml")?).unwrap();
//! let cache = Cache::open(&directory)?;
//! let input = cache.fetch(&url, "job-17")?;
//! assert!(std::fs::read_to_string(input.path())?.contains("gass"));
//!
//! input.release()?;
//! assert!(cache.query(&url, "job-17")?.is_none());
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! | To | Use |
//! |---|---|
//! | get a URL through the cache | [`Cache::fetch`], [`Cache::fetch_with`] |
//! | fill an entry yourself | [`Cache::add`] and [`Lock`] |
//! | look one up | [`Cache::query`], [`Cache::query_now`] |
//! | drop tags | [`Lease`], [`Cache::delete`], [`Cache::cleanup_tag_all`] |
//! | maintain the directory | [`Cache::list`], [`Cache::verify`], [`Cache::collect_garbage`] |
//! | keep it small | [`Cache::set_limit`], [`Cache::enforce_limit`] |
//! | do any of it without `async` | [`blocking::Cache`] |

// The public API is in `builder`, `handle`, `guards`, `fetch`, `maintenance`, `eviction`, `jobs` and `blocking`.
// A call goes through `request` and `session` to the entry's `actor`, whose `dispatcher` feeds the
// core's machine. Its steps run on `directory`, which uses `records`, `liveness` and `mode`.
mod actor;
pub mod blocking;
mod builder;
mod directory;
mod dispatcher;
mod eviction;
mod fetch;
mod guards;
mod handle;
mod jobs;
mod liveness;
mod maintenance;
mod mode;
mod records;
mod registry;
mod request;
mod session;

pub use gass_core::cache::{
    Directories, Error, Flaw, Freshness, Holder, Key, Kind, Layout, Listing, Retention, Tag,
    Tagging, Timestamp, limits,
};

pub use self::builder::CacheBuilder;
pub use self::eviction::Collected;
pub(crate) use self::fetch::differ;
pub use self::fetch::{Fetch, Found};
pub use self::guards::{CachedFile, Deletion, Lease, Lock};
pub use self::handle::{Cache, Status};
pub(crate) use self::jobs::JOB_VARIABLE;
pub use self::maintenance::Finding;
