//! What the other gass crates need of this one, and applications do not. It may change in any release.

/// Files in a bucket of an object store.
#[cfg(feature = "bucket")]
pub mod bucket {
    pub use crate::transfer::bucket::*;
    pub use crate::transfer::security::aws::{AwsFile, AwsKeys, AwsSettings};
}
pub mod cache;

/// The rules of a job.
pub mod job {
    pub use crate::job::*;
}
#[cfg(feature = "packet")]
pub mod packet;
pub mod transfer;

pub use crate::redacted::{identifying_query, without_credentials};
pub use crate::saved_text::decode_saved_text;
