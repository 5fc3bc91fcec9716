//! The client's rules, above single requests. It uses `request`, `payload`, `types` and `security`.
//!
//! | For | Files |
//! |---|---|
//! | A whole transfer | `transfer` asks `itinerary` which URL to try and when, within its `patience`, and a `body` what to do with the payload: a `download`, an `upload` or a `query`. |
//! | A stream | `stream` keeps what a request has sent, and `log_position` says where a live log goes on. |
//! | A large file | `parts` makes the requests, for the ranges that `schedule` hands out to the connections that `parallelism` allows. `multipart` has the stages of such a put. |
//! | Managing files | `manage` lists, makes, moves and removes by queries. |
//! | A tree | `tree` turns the directories of a `walk` into copies, which `copy_queue` groups into a `batch` or spreads. `sync` compares. |
//! | Connections | `pool` decides which is reused, and `rate_limit` paces them. |

pub mod batch;
mod body;
mod copy_queue;
mod download;
mod exclusion;
mod extra_headers;
mod itinerary;
mod log_position;
pub mod manage;
mod multipart;
mod parallelism;
mod parts;
mod parts_driver;
mod patience;
mod plan;
mod pool;
mod query;
mod rate_limit;
mod resume;
mod schedule;
mod stream;
mod sync;
mod transfer;
mod transfer_error;
mod tree;
mod upload;
mod walk;

pub use self::body::{Body, Next};
pub use self::download::{Download, DownloadOutcome, DownloadStep, Naming, SMALL_FILE_LIMIT};
pub use self::exclusion::{BadExclusion, Exclusion};
pub use self::extra_headers::ExtraHeaders;
pub use self::itinerary::{Attempt, Itinerary};
pub use self::manage::{Directories, Known, Remote};
pub use self::parallelism::{OWN_CONNECTIONS, Parallelism};
pub use self::parts::{Part, PartAction, PartsMachine, PartsOutcome, PartsPlan};
pub use self::parts_driver::{PartsEnd, SharedParts, run_parts};
pub use self::patience::Patience;
pub use self::plan::{Completed, Plan};
pub use self::pool::Pool;
pub use self::query::{Listing, ListingFormat, Query, QueryOutcome, QueryStep};
pub use self::rate_limit::Pacer;
pub use self::resume::{Resume, Resumption, resume_with_holes};
pub use self::schedule::PartId;
pub use self::stream::StreamSplitter;
pub use self::sync::{Change, SyncRules};
pub use self::transfer::{Action, RequestId, TransferMachine};
pub use self::transfer_error::{Tally, TransferError, with_verb};
pub use self::tree::{Listings, TreeAction, TreeMachine};
pub use self::upload::{Upload, UploadOutcome, UploadStep};
pub use self::walk::{Directory, Sides, Walk};
