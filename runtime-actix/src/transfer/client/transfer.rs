use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use gass_core::Redacted;
use gass_core::internal::transfer::{Completed, Patience, Preserved, RawQuery};
use gass_core::transfer::{
    Checksum, Conditions, Error, Operation, Tally, TransferError, Verification, Version, parse_url,
};
use url::Url;

use super::connector::Connector;
use super::destination::Destination;
use super::driver::Driver;
use super::progress::Progress;
use super::source::Source;

/// A whole get, put or append, for [`Client::run`](super::Client::run).
///
/// It follows referrals, keeping the operation and trying each URL in turn, and retries after a
/// transient error. A get resumes where it stopped. An append is sent again only if it was
/// certainly not applied, and a stream only if none of it has been sent. A
/// [live log](Source::reader) goes on where its server says that it stopped.
///
/// ```no_run
/// use gass_actix::transfer::{Algorithm, Transfer, blocking};
///
/// let transfer = Transfer::get("http://store/input.dat", "input.dat").verify(Algorithm::Sha256);
/// let report = blocking::Client::new().run(transfer)?;
/// assert!(report.checksum().is_some());
/// # Ok::<(), gass_actix::transfer::TransferError>(())
/// ```
#[must_use = "a transfer does nothing until a client runs it"]
pub struct Transfer {
    operation: Operation,
    url: Result<Url, Error>,
    raw_query: RawQuery,
    local: Local,
    conditions: Conditions,
    verification: Option<Verification>,
    preserved: Preserved,
    connections: usize,
    patience: Option<Patience>,
    progress: Progress,
}

/// What a [`Transfer`] did.
#[derive(Clone)]
pub struct Report {
    asked: Url,
    completed: Completed,
    path: Option<PathBuf>,
    tally: Tally,
}

#[derive(Debug)]
enum Local {
    Destination(Destination),
    Source(Source),
}

impl Transfer {
    /// Gets the file at `url`.
    pub fn get(url: impl AsRef<str>, destination: impl Into<Destination>) -> Self {
        Self::new(Operation::Get, url.as_ref(), Local::Destination(destination.into()))
    }

    /// Creates or replaces the file at `url`. If that ends in `/`, the file's own name is added.
    pub fn put(source: impl Into<Source>, url: impl AsRef<str>) -> Self {
        Self::new(Operation::Put, url.as_ref(), Local::Source(source.into()))
    }

    /// Adds to the file at `url`. If that ends in `/`, the file's own name is added.
    pub fn append(source: impl Into<Source>, url: impl AsRef<str>) -> Self {
        Self::new(Operation::Append, url.as_ref(), Local::Source(source.into()))
    }

    /// Verifies the transfer by an [`Algorithm`](crate::transfer::Algorithm), or against a known
    /// [`Checksum`]. A mismatch fails it before the file appears.
    pub fn verify(self, verification: impl Into<Verification>) -> Self {
        Self { verification: Some(verification.into()), ..self }
    }

    /// Makes the transfer conditional. A get of a file that is [unchanged](Report::is_unchanged)
    /// succeeds, and leaves its destination alone. A range is not allowed here.
    pub fn only_if(self, conditions: Conditions) -> Self {
        Self { conditions, ..self }
    }

    /// Uses no more connections than this, even if the client's
    /// [attributes](crate::transfer::Attributes::with_parallel) allow more.
    pub fn max_connections(self, connections: usize) -> Self {
        Self { connections, ..self }
    }

    /// Keeps trying for this long without progress, in place of the client's number of retries.
    ///
    /// A live log then goes on even with a server that cannot say what it has, so lines may repeat.
    #[doc(alias("deadline", "retry_for"))]
    pub fn patience(self, time: Duration) -> Self {
        self.sharing_patience(Patience::new(time))
    }

    /// As [`patience`](Self::patience), but only once a server has agreed to the transfer. So a
    /// mistaken URL still fails soon.
    pub fn patience_once_started(self, time: Duration) -> Self {
        self.sharing_patience(Patience::once_started(time))
    }

    /// A view of how far the transfer has got, which stays valid while it runs.
    pub fn progress(&self) -> Progress {
        self.progress.clone()
    }

    pub(crate) fn sharing_patience(self, patience: impl Into<Option<Patience>>) -> Self {
        Self { patience: patience.into(), ..self }
    }

    pub(super) fn with_raw_query(self, raw_query: RawQuery) -> Self {
        Self { raw_query, ..self }
    }

    pub(super) fn preserving(self, preserved: Preserved) -> Self {
        Self { preserved, ..self }
    }

    pub(crate) fn watched_by(self, progress: Progress) -> Self {
        Self { progress, ..self }
    }

    /// A function that makes an error into this transfer's failure. It may outlive the transfer.
    pub(super) fn to_failure(&self) -> impl Fn(Error) -> TransferError + Send + Sync + use<> {
        to_failure(self.operation, &self.url)
    }

    /// Has to run on an arbiter.
    pub(super) async fn run(self, connector: Arc<Connector>) -> Result<Report, TransferError> {
        let (to_failure, started) = (self.to_failure(), Instant::now());
        let Self {
            operation,
            url,
            raw_query,
            local,
            conditions,
            verification,
            preserved,
            connections,
            patience,
            progress,
        } = self;
        let asked = url.map_err(&to_failure)?;
        let mut plan = connector.plan(operation, asked.clone(), raw_query);
        (plan.conditions, plan.verification) = (conditions, verification);
        (plan.preserved, plan.parallelism.share) = (preserved, connections);
        plan.patience = patience;
        plan.check().map_err(to_failure)?;

        let driver = Driver { connector, progress };
        let result = match local {
            Local::Destination(destination) => destination.download(&driver, plan).await,
            Local::Source(source) => {
                let upload = Box::pin(source.upload(&driver, plan));
                driver.connector.upload((operation, &asked), upload).await.map(|it| (it, None))
            }
        };
        let tally = driver.progress.tally(started.elapsed());
        let (completed, path) = result.map_err(|failure| failure.with_tally(tally))?;
        Ok(Report { asked, completed, path, tally })
    }

    fn new(operation: Operation, text: &str, local: Local) -> Self {
        let url = parse_url(text).map(|url| match &local {
            Local::Source(source) => source.target(url),
            Local::Destination(_) => url,
        });
        Self {
            operation,
            raw_query: url.as_ref().map(|url| RawQuery::of(text, url)).unwrap_or_default(),
            url,
            local,
            conditions: Conditions::new(),
            verification: None,
            preserved: Preserved::default(),
            connections: usize::MAX,
            patience: None,
            progress: Progress::default(),
        }
    }
}

impl Report {
    pub(super) fn new(
        asked: Url,
        completed: Completed,
        path: Option<PathBuf>,
        tally: Tally,
    ) -> Self {
        Self { asked, completed, path, tally }
    }

    /// The URL that the transfer was given.
    pub fn url(&self) -> &Url {
        &self.asked
    }

    /// The URL that had or took the file, after any referrals.
    pub fn final_url(&self) -> &Url {
        &self.completed.url
    }

    /// Where a get put the file, if it was given a path.
    pub fn path(&self) -> Option<&Path> {
        self.path.as_deref()
    }

    /// The bytes, the time and the attempts that it took.
    pub fn tally(&self) -> Tally {
        self.tally
    }

    /// The checksum that was verified.
    pub fn checksum(&self) -> Option<&Checksum> {
        self.completed.checksum.as_ref()
    }

    /// What the server said of the file's version, for [`Conditions`] on a later transfer.
    pub fn version(&self) -> &Version {
        self.completed.description.version()
    }

    /// Whether a conditional get found nothing new to fetch.
    pub fn is_unchanged(&self) -> bool {
        self.completed.is_unchanged
    }
}

impl fmt::Debug for Transfer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Transfer")
            .field("operation", &self.operation)
            .field("url", &Redacted(self.url.as_ref().map(Url::as_str)))
            .field("local", &self.local)
            .field("conditions", &self.conditions)
            .field("verification", &self.verification)
            .finish_non_exhaustive()
    }
}

impl fmt::Debug for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Report")
            .field("url", &Redacted(self.asked.as_str()))
            .field("completed", &Redacted(&self.completed))
            .field("path", &self.path)
            .field("tally", &self.tally)
            .finish()
    }
}

pub(super) fn to_failure(
    operation: Operation,
    url: &Result<Url, Error>,
) -> impl Fn(Error) -> TransferError + Send + Sync + use<> {
    let url = url.as_ref().map(Url::to_string).unwrap_or_default();
    move |error| TransferError::new(operation, &url, error)
}
