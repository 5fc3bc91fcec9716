//! What an application asks for when it copies or syncs a directory and all that is below it.

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use futures::{Stream, TryStreamExt, future};
use gass_core::Redacted;
use gass_core::internal::transfer::{Patience, RawQuery, SyncRules};
use gass_core::transfer::{
    Algorithm, Change, Error, Exclusion, Operation, TransferError, parse_url,
};
use url::Url;

use super::connector::Connector;
use super::progress::Progress;
use super::transfer::{Report, to_failure};
use super::tree_driver::{self, Done};

/// A copy of a directory and all that is below it, for [`Client::run_tree`](super::Client::run_tree).
///
/// The directory and the URL become copies of each other. Files that are already there are replaced,
/// and none is removed. A link to a file is copied as that file, and one to a directory is a failure.
#[must_use = "a tree does nothing until a client runs it"]
pub struct Tree {
    pub(super) operation: Operation,
    pub(super) url: Result<Url, Error>,
    pub(super) raw_query: RawQuery,
    pub(super) directory: PathBuf,
    pub(super) algorithm: Option<Algorithm>,
    pub(super) patience: Option<Patience>,
    pub(super) progress: Progress,
}

/// A copy of only what has changed in a tree, for [`Client::sync_tree`](super::Client::sync_tree).
///
/// It copies each file that the destination lacks, or has with another size, time or executable bit,
/// and gives the copy that time and bit.
///
/// ```no_run
/// use gass_actix::transfer::{TreeSync, blocking};
///
/// let sync = TreeSync::put("results", "http://store/run-1").exclude("*.tmp".parse()?).delete(true);
/// for change in blocking::Client::new().sync_tree(sync) {
///     println!("{:?}", change?);
/// }
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[doc(alias("mirror", "rsync"))]
#[derive(Debug)]
#[must_use = "a sync does nothing until a client runs it"]
pub struct TreeSync {
    tree: Tree,
    rules: SyncRules,
}

impl Tree {
    /// Gets a tree from a server whose directories [can be listed](super::Client::list).
    pub fn get(url: impl AsRef<str>, directory: impl AsRef<Path>) -> Self {
        Self::new(Operation::Get, url.as_ref(), directory.as_ref())
    }

    /// Puts a tree, and makes directories first on a WebDAV server that needs that.
    pub fn put(directory: impl AsRef<Path>, url: impl AsRef<str>) -> Self {
        Self::new(Operation::Put, url.as_ref(), directory.as_ref())
    }

    /// Verifies each file.
    pub fn verify(self, algorithm: Algorithm) -> Self {
        Self { algorithm: Some(algorithm), ..self }
    }

    /// A view of the bytes transferred for all the files.
    pub fn progress(&self) -> Progress {
        self.progress.clone()
    }

    pub(crate) fn sharing_patience(self, patience: Option<Patience>) -> Self {
        Self { patience, ..self }
    }

    pub(super) fn to_failure(&self) -> impl Fn(Error) -> TransferError + Send + Sync + use<> {
        to_failure(self.operation, &self.url)
    }

    /// Has to run on an arbiter.
    pub(super) fn run(
        self,
        connector: Arc<Connector>,
    ) -> impl Stream<Item = Result<Report, TransferError>> + Send {
        let report =
            |done| future::ok(if let Done::File(_, report) = done { Some(*report) } else { None });
        tree_driver::run(self, None, connector).try_filter_map(report)
    }

    fn new(operation: Operation, text: &str, directory: &Path) -> Self {
        let url = parse_url(text);
        Self {
            operation,
            raw_query: url.as_ref().map(|url| RawQuery::of(text, url)).unwrap_or_default(),
            url,
            directory: directory.to_owned(),
            algorithm: None,
            patience: None,
            progress: Progress::default(),
        }
    }
}

impl TreeSync {
    /// Makes a local directory the same as a tree on a server.
    pub fn get(url: impl AsRef<str>, directory: impl AsRef<Path>) -> Self {
        Self { tree: Tree::get(url, directory), rules: SyncRules::default() }
    }

    /// Makes a tree on a server the same as a local directory.
    pub fn put(directory: impl AsRef<Path>, url: impl AsRef<str>) -> Self {
        Self { tree: Tree::put(directory, url), rules: SyncRules::default() }
    }

    /// Compares files by this checksum and not by their times, and verifies each copy.
    pub fn verify(self, algorithm: Algorithm) -> Self {
        let rules = SyncRules { compares_content: true, ..self.rules };
        Self { tree: self.tree.verify(algorithm), rules }
    }

    /// Leaves alone what matches, on both sides.
    pub fn exclude(mut self, exclusion: Exclusion) -> Self {
        self.rules.exclusions.push(exclusion);
        self
    }

    /// Sets whether it removes what the source lacks. It does that last, and only if nothing has failed.
    pub fn delete(mut self, deletes: bool) -> Self {
        self.rules.deletes = deletes;
        self
    }

    /// Sets whether it only says what it would change.
    pub fn dry_run(mut self, is_dry_run: bool) -> Self {
        self.rules.is_dry_run = is_dry_run;
        self
    }

    /// A view of the bytes that have been copied, and once the tree is listed, of all that are to be.
    pub fn progress(&self) -> Progress {
        self.tree.progress()
    }

    pub(super) fn to_failure(&self) -> impl Fn(Error) -> TransferError + Send + Sync + use<> {
        self.tree.to_failure()
    }

    /// Has to run on an arbiter.
    pub(super) fn run(
        self,
        connector: Arc<Connector>,
    ) -> impl Stream<Item = Result<Change, TransferError>> + Send {
        tree_driver::run(self.tree, Some(self.rules), connector).map_ok(|done| match done {
            Done::File(mut entry, report) => {
                entry.size = entry.size.or(Some(report.tally().bytes));
                Change::Copied(entry)
            }
            Done::Other(change) => change,
        })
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
