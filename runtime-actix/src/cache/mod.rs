//! A cache that many processes share, in the format of the Globus GASS cache.
//!
//! A file is downloaded once however many ask, is never seen half-written, and stays for as long as
//! any tag is on it. A process that dies holds up nobody.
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
//! | look after the directory | [`Cache::list`], [`Cache::verify`], [`Cache::collect_garbage`] |
//! | do any of it without `async` | [`blocking::Cache`] |

mod actor;
pub mod blocking;
mod builder;
mod desk;
mod directory;
mod errand;
mod fetch;
mod guards;
mod handle;
mod jobs;
mod presence;
mod records;
mod registry;
mod session;
mod upkeep;

pub use gass_core::cache::{
    Directories, Error, Flaw, Freshness, Holder, Key, Kind, Layout, Listing, Tag, Tagging,
    Timestamp, limits,
};

pub use self::builder::CacheBuilder;
pub use self::fetch::Fetch;
pub use self::guards::{CachedFile, Deletion, Lease, Lock};
pub use self::handle::{Cache, Status};
pub(crate) use self::jobs::JOB_VARIABLE;
pub use self::upkeep::{Collected, Finding};
