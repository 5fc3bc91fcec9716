//! The client's rules, above single requests. It uses `request`, `payload`, `types` and `security`.
//!
//! [`TransferMachine`] runs a whole transfer. It asks [`Itinerary`] which URL to try and when, and a
//! [`Body`] what to do with the payload: a [`Download`], an [`Upload`] or a [`Query`].
//! [`manage`] lists, moves and removes by queries. [`TreeMachine`] turns the directories of a [`Walk`]
//! into transfers, and [`Pool`] decides which connection is reused.

mod body;
mod download;
mod extra_headers;
mod itinerary;
pub mod manage;
mod plan;
mod pool;
mod query;
mod resume;
mod stream;
mod transfer;
mod transfer_error;
mod tree;
mod upload;
mod walk;

pub use self::body::{Body, Next};
pub use self::download::{Download, DownloadOutcome, DownloadStep, Naming, SMALL_FILE_LIMIT};
pub use self::extra_headers::ExtraHeaders;
pub use self::itinerary::{Attempt, Itinerary};
pub use self::manage::{Directories, Remote};
pub use self::plan::{Completed, Plan};
pub use self::pool::Pool;
pub use self::query::{Listing, ListingFormat, Query, QueryStep};
pub use self::resume::{Resume, Resumption};
pub use self::stream::StreamSplitter;
pub use self::transfer::{Action, RequestId, TransferMachine};
pub use self::transfer_error::{Tally, TransferError, with_verb};
pub use self::tree::{MAX_COPIES, TreeAction, TreeMachine};
pub use self::upload::{Upload, UploadOutcome, UploadStep};
pub use self::walk::{Directory, Walk};
