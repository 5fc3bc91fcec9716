//! Copying a directory and all that is below it.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Instant;
use std::{fmt, io};

use bytes::Bytes;
use futures::future::BoxFuture;
use futures::stream::FuturesUnordered;
use futures::{FutureExt, Stream, StreamExt, stream};
use gass_core::Redacted;
use gass_core::internal::transfer::{
    Query, RawQuery, TransferMachine, TreeAction, TreeEntry, TreeMachine,
};
use gass_core::transfer::{Algorithm, Error, Operation, TransferError, parse_url};
use gass_protocols::transfer::listing::{self, MAX_LISTING};
use url::Url;

use super::connector::Connector;
use super::destination::Destination;
use super::driver::Driver;
use super::progress::Progress;
use super::source::Source;
use super::transfer::{Report, Transfer, to_failure};
use crate::files::{Entries, Root};
use crate::offload::offload;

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

/// Carries out the actions of a [`TreeMachine`] concurrently.
struct TreeDriver {
    tree: Tree,
    connector: Arc<Connector>,
    machine: TreeMachine,
    running: FuturesUnordered<BoxFuture<'static, Finished>>,
    /// For a get, the root that confines writes to the directory, once that exists.
    root: Option<Arc<Root>>,
}

type Listing = Vec<Result<TreeEntry, Error>>;

enum Finished {
    Listing(Result<Listing, TransferError>),
    LocalDirectory(Result<Arc<Root>, Error>),
    /// It is not a file, so it is reported only if it fails.
    RemoteDirectory(Option<TransferError>),
    File(Box<Result<Report, TransferError>>),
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

    /// A view of the bytes transferred for all the files.
    pub fn progress(&self) -> Progress {
        self.progress.clone()
    }

    pub(super) fn to_failure(&self) -> impl Fn(Error) -> TransferError + Send + use<> {
        to_failure(self.operation, &self.url)
    }

    /// Has to run on an arbiter.
    pub(super) fn run(
        self,
        connector: Arc<Connector>,
    ) -> impl Stream<Item = Result<Report, TransferError>> + Send {
        let machine = match &self.url {
            Ok(url) => TreeMachine::new(self.operation, url.clone()),
            Err(error) => {
                return stream::iter([Err(self.to_failure()(error.clone()))]).left_stream();
            }
        };
        let running = FuturesUnordered::new();
        let driver = TreeDriver { tree: self, connector, machine, running, root: None };
        stream::unfold(driver, async |mut driver| Some((driver.next().await?, driver)))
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

impl TreeDriver {
    async fn next(&mut self) -> Option<Result<Report, TransferError>> {
        loop {
            while let Some(action) = self.machine.poll_action() {
                let work = match action {
                    TreeAction::List { url, path } => self.list(url, &path),
                    TreeAction::MakeDirectory { path } => self.make_directory(&path),
                    TreeAction::PutDirectory { url } => self.put_directory(url),
                    TreeAction::CopyFile { url, path, size } => self.copy_file(url, &path, size),
                    TreeAction::Report(failure) => return Some(Err(failure)),
                    TreeAction::Finish => return None,
                };
                self.running.push(work);
            }
            match self.running.next().await? {
                Finished::Listing(listing) => self.machine.handle_listing(listing),
                Finished::LocalDirectory(made) => {
                    self.machine.handle_directory(made.map(|root| self.root = Some(root)));
                }
                Finished::RemoteDirectory(failure) => {
                    self.machine.handle_copy(failure.as_ref().map(TransferError::error));
                    if let Some(failure) = failure {
                        return Some(Err(failure));
                    }
                }
                Finished::File(result) => {
                    self.machine
                        .handle_copy(result.as_ref().as_ref().err().map(TransferError::error));
                    return Some(*result);
                }
            }
        }
    }

    fn list(&self, url: Url, path: &[u8]) -> BoxFuture<'static, Finished> {
        let to_failure = to_failure(self.tree.operation, &Ok(url.clone()));
        if self.tree.operation == Operation::Put {
            let path = self.tree.directory.join(OsStr::from_bytes(path));
            let read = move || read_directory(&path).map_err(|it| Error::file(path.display(), it));
            return offload(read).map(|read| Finished::Listing(read.map_err(to_failure))).boxed();
        }
        let plan = self.connector.plan(Operation::Get, url, self.tree.raw_query.clone());
        let (driver, progress) = (Driver::unwatched(&self.connector), self.tree.progress());
        let fetch = async move {
            let (mut json, started) = (Bytes::new(), Instant::now());
            let query =
                driver.run(TransferMachine::new(plan, Query::listing(MAX_LISTING)), &mut json);
            let fetched = progress.including_listing(driver.progress.clone(), query).await;
            fetched
                .map_err(|failure| failure.with_tally(driver.progress.tally(started.elapsed())))?;
            let entries = offload(move || listing::parse(&json)).await.map_err(to_failure)?;
            Ok(entries.into_iter().map(|entry| entry.map(TreeEntry::from)).collect())
        };
        fetch.map(Finished::Listing).boxed()
    }

    fn make_directory(&self, path: &[u8]) -> BoxFuture<'static, Finished> {
        let (root, top, sync) =
            (self.root.clone(), self.tree.directory.clone(), self.connector.sync);
        let relative = PathBuf::from(OsStr::from_bytes(path));
        let make = move || {
            let made = match root {
                Some(root) => root.make_directory(&relative, sync).map(|()| root),
                None => (Root::Anywhere.make_directory(&top, sync))
                    .and_then(|()| Root::confined(&top).map(Arc::new)),
            };
            made.map_err(|error| Error::file(top.join(relative).display(), error))
        };
        offload(make).map(Finished::LocalDirectory).boxed()
    }

    fn put_directory(&self, url: Url) -> BoxFuture<'static, Finished> {
        let transfer =
            Transfer::put(Source::empty(), url).with_raw_query(self.tree.raw_query.clone());
        let put = transfer.run(Arc::clone(&self.connector));
        put.map(|result| Finished::RemoteDirectory(result.err())).boxed()
    }

    fn copy_file(&self, url: Url, path: &[u8], size: Option<u64>) -> BoxFuture<'static, Finished> {
        let relative = PathBuf::from(OsStr::from_bytes(path));
        let whole = self.tree.directory.join(&relative);
        let transfer = match self.root.clone() {
            None => Transfer::put(whole, url),
            Some(root) => Transfer::get(url, Destination::within(root, relative, whole, size)),
        };
        let transfer = transfer.with_raw_query(self.tree.raw_query.clone());
        let transfer = self.tree.algorithm.into_iter().fold(transfer, Transfer::verify);
        let (progress, connector) = (self.tree.progress(), Arc::clone(&self.connector));
        let copy =
            async move { progress.including(transfer.progress(), transfer.run(connector)).await };
        copy.map(|result| Finished::File(result.into())).boxed()
    }
}

fn read_directory(path: &Path) -> io::Result<Listing> {
    let mut entries = Entries::open(&Arc::new(Root::Anywhere), path, Default::default())?;
    let mut listing = Vec::new();
    loop {
        match entries.next_batch()? {
            batch if batch.is_empty() => return Ok(listing),
            batch => listing.extend(batch.into_iter().map(|(entry, _)| Ok(entry.into()))),
        }
    }
}
