//! Copying a directory and all that is below it.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Instant;
use std::{fmt, io};

use futures::future::BoxFuture;
use futures::stream::FuturesUnordered;
use futures::{FutureExt, Stream, StreamExt, stream};
use gass_core::Redacted;
use gass_core::internal::transfer::{
    Directories, Directory, Listing, ListingFormat, Plan, RawQuery, TreeAction, TreeMachine,
    manage, with_verb,
};
use gass_core::transfer::{Algorithm, Error, Operation, TransferError, parse_url};
use url::Url;

use super::connector::Connector;
use super::destination::Destination;
use super::driver::Driver;
use super::progress::Progress;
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

enum Finished {
    Listing(Box<Directory>, Result<Listing, TransferError>),
    LocalDirectory(Result<Arc<Root>, TransferError>),
    RemoteDirectory(Result<Directories, TransferError>),
    /// It is not a file, so it is reported only if it fails.
    EmptyDirectory(Option<TransferError>),
    File(Box<Result<Report, TransferError>>),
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

    pub(super) fn to_failure(&self) -> impl Fn(Error) -> TransferError + Send + Sync + use<> {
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
                    TreeAction::List(directory, format) => self.list(directory, format),
                    TreeAction::PrepareDirectory(directory) => self.prepare_directory(directory),
                    TreeAction::PutDirectory { url } => self.put_directory(url),
                    TreeAction::CopyFile { url, path, size } => self.copy_file(url, &path, size),
                    TreeAction::Report(failure) => return Some(Err(failure)),
                    TreeAction::Finish => return None,
                };
                self.running.push(work);
            }
            match self.running.next().await? {
                Finished::Listing(directory, listing) => {
                    self.machine.handle_listing(*directory, listing)
                }
                Finished::LocalDirectory(made) => {
                    let made = made.map(|root| self.root = Some(root));
                    self.machine.handle_directory(made.map(|()| Directories::MadeFirst));
                }
                Finished::RemoteDirectory(made) => self.machine.handle_directory(made),
                Finished::EmptyDirectory(failure) => {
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

    fn list(
        &self,
        directory: Directory,
        format: Option<ListingFormat>,
    ) -> BoxFuture<'static, Finished> {
        let plan = self.plan(directory.url.clone());
        let listing = if self.tree.operation == Operation::Put {
            let path = self.tree.directory.join(OsStr::from_bytes(&directory.path));
            let read = move || {
                read_directory(&path).map_err(|it| plan.failure(Error::file(path.display(), it)))
            };
            offload(read).boxed()
        } else {
            self.ask(move |driver| async move { manage::list(&driver, &plan, format).await })
        };
        listing.map(|listing| Finished::Listing(directory.into(), listing)).boxed()
    }

    fn prepare_directory(&self, directory: Directory) -> BoxFuture<'static, Finished> {
        let plan = self.plan(directory.url);
        if self.tree.operation == Operation::Put {
            let made = self
                .ask(|driver| async move { Ok(manage::prepare_directory(&driver, &plan).await) });
            return made.map(Finished::RemoteDirectory).boxed();
        }
        let (root, top, sync) =
            (self.root.clone(), self.tree.directory.clone(), self.connector.sync);
        let relative = PathBuf::from(OsStr::from_bytes(&directory.path));
        let make = move || {
            let made = match root {
                Some(root) => root.make_directory(&relative, sync).map(|()| root),
                None => (Root::Anywhere.make_directory(&top, sync))
                    .and_then(|()| Root::confined(&top).map(Arc::new)),
            };
            made.map_err(|error| plan.failure(Error::file(top.join(relative).display(), error)))
        };
        offload(make).map(Finished::LocalDirectory).boxed()
    }

    fn put_directory(&self, url: Url) -> BoxFuture<'static, Finished> {
        let plan = self.plan(url);
        let made = self.ask(|driver| async move { manage::make_directory(&driver, &plan).await });
        made.map(|result| Finished::EmptyDirectory(result.err())).boxed()
    }

    /// Makes requests about a directory. Their failed attempts show as progress, but not their bytes.
    fn ask<T, F>(
        &self,
        work: impl FnOnce(Driver) -> F,
    ) -> BoxFuture<'static, Result<T, TransferError>>
    where
        F: Future<Output = Result<T, TransferError>> + Send + 'static,
    {
        let (driver, whole) = (Driver::unwatched(&self.connector), self.tree.progress());
        let (own, operation) = (driver.progress.clone(), self.tree.operation);
        let (working, started) = (work(driver), Instant::now());
        let verb = if operation == Operation::Put { "put" } else { "get" };
        async move {
            let result = whole.including_listing(own.clone(), working).await;
            result.map_err(|failure| {
                with_verb(failure, verb).with_tally(own.tally(started.elapsed()))
            })
        }
        .boxed()
    }

    fn plan(&self, url: Url) -> Plan {
        self.connector.plan(self.tree.operation, url, self.tree.raw_query.clone())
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
            batch if batch.is_empty() => {
                return Ok(Listing { format: ListingFormat::Json, own: None, entries: listing });
            }
            batch => listing.extend(batch.into_iter().map(|(entry, _)| Ok(entry.into()))),
        }
    }
}
