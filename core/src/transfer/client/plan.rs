//! What a transfer is asked to do, and what it reports when it has succeeded.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::sync::Arc;
use std::time::Duration;

use url::Url;

use super::{ExtraHeaders, Parallelism, Patience, TransferError};
use crate::transfer::request::Registry;
use crate::transfer::types::{
    Attributes, Checksum, Conditions, DavMethod, Description, Error, Mode, Operation, Preserved,
    RawQuery, Verification,
};

/// The settings of one transfer.
#[derive(Clone, Debug)]
pub struct Plan {
    pub operation: Operation,
    pub url: Url,
    pub raw_query: RawQuery,
    pub conditions: Conditions,
    pub verification: Option<Verification>,
    /// Makes a get into this WebDAV request.
    pub(super) dav_method: Option<DavMethod>,
    pub extra_headers: Arc<ExtraHeaders>,
    pub parallelism: Parallelism,
    pub preserved: Preserved,
    /// It takes the place of the number of retries.
    pub patience: Option<Patience>,
    pub(super) mode: Mode,
    pub(super) retries: u32,
    pub(super) log_pause: Duration,
    pub(super) registry: Registry,
    /// For the jitter of pauses.
    pub(super) seed: u64,
}

/// A transfer that has succeeded.
#[derive(Clone, Debug)]
pub struct Completed {
    /// The URL that had or took the file, after any referrals.
    pub url: Url,
    /// What the server said of the file.
    pub description: Description,
    /// The checksum that was verified.
    pub checksum: Option<Checksum>,
    /// Whether a conditional get found nothing new.
    pub is_unchanged: bool,
}

impl Plan {
    /// A transfer with no conditions or verification.
    pub fn new(
        operation: Operation,
        url: Url,
        attributes: &Attributes,
        registry: Registry,
        seed: u64,
    ) -> Self {
        Self {
            operation,
            url,
            raw_query: RawQuery::default(),
            conditions: Conditions::new(),
            verification: None,
            dav_method: None,
            extra_headers: Arc::default(),
            parallelism: Parallelism::new(attributes.parallel()),
            preserved: Preserved::default(),
            patience: None,
            mode: attributes.mode(),
            retries: attributes.retries(),
            log_pause: attributes.log_pause(),
            registry,
            seed,
        }
    }

    /// Refuses settings that contradict each other. Call it before opening any file.
    pub fn check(&self) -> Result<(), Error> {
        if self.verification.is_some() && self.mode == Mode::Text {
            return Err(Error::Settings(
                "text is changed on the way, so it cannot be verified by a checksum",
            ));
        }
        if self.conditions.range().is_some() {
            return Err(Error::Settings(
                "a transfer is of a whole file; ask for a range with get_if",
            ));
        }
        Ok(())
    }

    /// A failure at the local end.
    pub fn failure(&self, error: Error) -> TransferError {
        TransferError::new(self.operation, &self.url, error)
    }

    /// The same settings for another URL, with pauses of its own.
    #[must_use]
    pub fn at(&self, url: Url) -> Self {
        let seed = self.seed ^ BuildHasherDefault::<DefaultHasher>::new().hash_one(&url);
        Self { url, seed, ..self.clone() }
    }

    pub(super) fn without_retries(&self) -> Self {
        Self { retries: 0, patience: None, ..self.clone() }
    }

    /// An unconditional get of the same URL.
    pub(super) fn plain_get(&self) -> Self {
        let (operation, conditions) = (Operation::Get, Conditions::new());
        Self { operation, conditions, verification: None, dav_method: None, ..self.clone() }
    }
}
