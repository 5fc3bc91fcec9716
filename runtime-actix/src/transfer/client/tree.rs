//! Copying a directory and all that is below it.

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use futures::{Stream, StreamExt, future, stream};
use gass_core::Redacted;
use gass_core::transfer::limits::MAX_FAULTS_IN_A_ROW;
use gass_core::transfer::{Algorithm, Error, Operation, RawQuery, TransferError, parse_url};
use url::Url;

use super::connector::Connector;
use super::progress::Progress;
use super::transfer::{Report, Transfer, blame};
use super::walk::{Job, Walk};

/// Files under way at once, and so connections: enough to hide each one's round trips and syncs.
const AT_ONCE: usize = 16;

/// A copy of a directory and all that is below it, for [`Client::run_tree`](super::Client::run_tree).
///
/// The directory and the URL become copies of each other. Files that are already there are replaced,
/// and none is removed. A link to a file is copied as that file, and one to a directory is a failure.
#[must_use = "a tree does nothing until a client runs it"]
pub struct Tree {
    operation: Operation,
    url: Result<Url, Error>,
    raw_query: RawQuery,
    directory: PathBuf,
    algorithm: Option<Algorithm>,
    progress: Progress,
}

impl Tree {
    /// Gets a tree from a server that lists directories in JSON, as gass does and nginx can.
    pub fn get(url: impl AsRef<str>, directory: impl AsRef<Path>) -> Self {
        Self::new(Operation::Get, url.as_ref(), directory.as_ref())
    }

    /// Puts a tree.
    pub fn put(directory: impl AsRef<Path>, url: impl AsRef<str>) -> Self {
        Self::new(Operation::Put, url.as_ref(), directory.as_ref())
    }

    /// Verifies each file.
    pub fn verify(self, algorithm: Algorithm) -> Self {
        Self { algorithm: Some(algorithm), ..self }
    }

    /// A view of how many bytes of all the files have got there.
    pub fn progress(&self) -> Progress {
        self.progress.clone()
    }

    pub(super) fn blame(&self) -> impl Fn(Error) -> TransferError + Send + use<> {
        blame(self.operation, &self.url)
    }

    /// Has to run on an arbiter.
    pub(super) fn run(
        self,
        connector: Arc<Connector>,
    ) -> impl Stream<Item = Result<Report, TransferError>> + Send {
        let blame = self.blame();
        let Self { operation, url, raw_query, directory, algorithm, progress } = self;
        let url = match url {
            Ok(url) => url,
            Err(error) => return stream::iter([Err(blame(error))]).left_stream(),
        };
        let walk = Walk::new(
            Arc::clone(&connector),
            operation,
            (url, raw_query),
            directory,
            progress.clone(),
        );
        let jobs = stream::unfold(walk, async |mut walk| Some((walk.next().await?, walk)));
        let results =
            jobs.map(move |job| job.run(Arc::clone(&connector), algorithm, progress.clone()));
        let results = results.buffer_unordered(AT_ONCE).filter_map(future::ready).boxed();

        // With the server gone, every remaining file would spend its retries to say the same.
        let watch = stream::unfold((Some(results), 0), async |(results, in_a_row)| {
            let mut results = results?;
            if in_a_row == MAX_FAULTS_IN_A_ROW {
                return Some((None, (None, 0)));
            }
            let result: Result<Report, TransferError> = results.next().await?;
            let may_pass =
                result.as_ref().is_err_and(|failure| failure.error().may_pass_after().is_some());
            Some((Some(result), (Some(results), if may_pass { in_a_row + 1 } else { 0 })))
        });
        let gave_up = format!(
            "{MAX_FAULTS_IN_A_ROW} files in a row could not get through, so the rest were not tried"
        );
        watch
            .map(move |result| {
                result.unwrap_or_else(|| Err(blame(Error::Aborted(gave_up.clone()))))
            })
            .right_stream()
    }

    fn new(operation: Operation, text: &str, directory: &Path) -> Self {
        let url = parse_url(text);
        Self {
            operation,
            raw_query: url.as_ref().map(|url| RawQuery::of(text, url)).unwrap_or_default(),
            url,
            directory: directory.to_owned(),
            algorithm: None,
            progress: Progress::default(),
        }
    }
}

impl fmt::Debug for Tree {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Tree")
            .field("operation", &self.operation)
            .field("url", &Redacted(self.url.as_ref().map(Url::as_str)))
            .field("directory", &self.directory)
            .field("algorithm", &self.algorithm)
            .finish_non_exhaustive()
    }
}

impl Job {
    async fn run(
        self,
        connector: Arc<Connector>,
        algorithm: Option<Algorithm>,
        progress: Progress,
    ) -> Option<Result<Report, TransferError>> {
        match self {
            Self::File(transfer) => {
                let transfer = algorithm.into_iter().fold(transfer, Transfer::verify);
                Some(progress.including(transfer.progress(), transfer.run(connector)).await)
            }
            Self::EmptyDirectory(transfer) => transfer.run(connector).await.err().map(Err),
            Self::Failure(failure) => Some(Err(failure)),
        }
    }
}
