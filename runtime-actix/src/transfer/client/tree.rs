//! Copying a directory and all that is below it.

use std::ffi::OsStr;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Instant;
use std::{fmt, io, vec};

use bytes::Bytes;
use futures::{Stream, StreamExt, future, stream};
use gass_core::transfer::limits::{MAX_DEPTH, MAX_FAULTS_IN_A_ROW};
use gass_core::transfer::{
    Algorithm, Attempt, Error, Head, Mode, Operation, TransferError, child_url, parse_url,
};
use gass_protocols::transfer::listing::{self, Entry, Kind, MAX_LISTING};
use url::Url;

use super::connector::Connector;
use super::destination::Destination;
use super::progress::Progress;
use super::transfer::{Report, Transfer, blame};
use super::trip::{Cargo, Trip};
use super::upload::Source;
use crate::files::{Entries, Root};
use crate::offload::offload;
use crate::transfer::request::{Receiver, Request};

/// Files under way at once, and so connections: enough to hide each one's round trips and syncs.
const AT_ONCE: usize = 16;

/// Entries that are listed and not yet copied.
const MAX_AHEAD: usize = 4_000_000;

/// So many directories in one line that fork alike are taken for a circle. Linux follows 40 links.
const MAX_ALIKE: usize = 24;

/// A copy of a directory and all that is below it, for [`Client::run_tree`](super::Client::run_tree).
///
/// The directory and the URL become copies of each other. Files that are already there are replaced,
/// and none is removed. A link to a file is copied as that file, and one to a directory is a failure.
#[derive(Debug)]
#[must_use = "a tree does nothing until a client runs it"]
pub struct Tree {
    operation: Operation,
    url: Result<Url, Error>,
    directory: PathBuf,
    algorithm: Option<Algorithm>,
    progress: Progress,
}

/// Yields what there is to do, reading each directory only when its turn comes.
struct Walk {
    connector: Arc<Connector>,
    operation: Operation,
    directory: PathBuf,
    /// For a get, what keeps a listing from writing outside the directory, once that exists.
    root: Option<Arc<Root>>,
    /// The top directory, until it is entered.
    top: Option<Url>,
    /// The directories on the way to where the walk is.
    levels: Vec<Level>,
    progress: Progress,
}

struct Level {
    url: Url,
    relative: PathBuf,
    ahead: vec::IntoIter<Result<Entry, Error>>,
    /// A digest of its listing, if that has several directories.
    fork: Option<u64>,
}

struct Step {
    url: Url,
    relative: PathBuf,
    kind: Result<Kind, Error>,
    size: Option<u64>,
}

enum Job {
    File(Transfer),
    /// It is not a file, so it is reported only if it fails.
    EmptyDirectory(Transfer),
    Failure(TransferError),
}

struct Listing(Bytes);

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
        let Self { operation, url, directory, algorithm, progress } = self;
        let url = match url {
            Ok(url) => url,
            Err(error) => return stream::iter([Err(blame(error))]).left_stream(),
        };
        let walk = Walk {
            connector: Arc::clone(&connector),
            operation,
            directory,
            root: None,
            top: Some(url),
            levels: Vec::new(),
            progress: progress.clone(),
        };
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

    fn new(operation: Operation, url: &str, directory: &Path) -> Self {
        Self {
            operation,
            url: parse_url(url),
            directory: directory.to_owned(),
            algorithm: None,
            progress: Progress::default(),
        }
    }
}

impl Walk {
    async fn next(&mut self) -> Option<Job> {
        loop {
            let Step { url, relative, kind, size } = self.next_step()?;
            let path = self.directory.join(&relative);
            let fault = match (kind, &self.root) {
                (Ok(Kind::File), None) => return Some(Job::File(Transfer::put(path, url))),
                (Ok(Kind::File), Some(root)) => {
                    return Some(Job::File(Transfer::get(
                        url,
                        Destination::within(Arc::clone(root), relative, path, size),
                    )));
                }
                (Ok(Kind::Directory), _) if relative.components().count() > MAX_DEPTH => {
                    self.end(format_args!("it is more than {MAX_DEPTH} directories deep"))
                }
                (Ok(Kind::Directory), _) => {
                    match self.enter(child_url(&url, b""), relative).await.transpose() {
                        Some(job) => return Some(job.unwrap_or_else(Job::Failure)),
                        None => continue,
                    }
                }
                (Ok(Kind::DirectoryLink), _) => {
                    Error::NotCopied("a link to a directory is not followed")
                }
                (Ok(_), _) => Error::NotCopied("it is neither a regular file nor a directory"),
                (Err(error), _) => error,
            };
            return Some(Job::Failure(TransferError::new(self.operation, url, fault)));
        }
    }

    fn next_step(&mut self) -> Option<Step> {
        if let Some(url) = self.top.take() {
            return Some(Step {
                url,
                relative: PathBuf::new(),
                kind: Ok(Kind::Directory),
                size: None,
            });
        }
        while self.levels.pop_if(|level| level.ahead.len() == 0).is_some() {}
        let Level { url, relative, ahead, .. } = self.levels.last_mut()?;
        Some(match ahead.next()? {
            Ok(Entry { name, kind, size, .. }) => Step {
                url: child_url(url, &name),
                relative: relative.join(OsStr::from_bytes(&name)),
                kind: Ok(kind),
                size,
            },
            Err(error) => {
                Step { url: url.clone(), relative: PathBuf::new(), kind: Err(error), size: None }
            }
        })
    }

    /// Gives up on a tree that may have no end, as when a server follows links that lead in a circle.
    fn end(&mut self, reason: fmt::Arguments<'_>) -> Error {
        self.levels.clear();
        Error::TreeAbandoned(reason.to_string())
    }

    /// Adds the entries of a directory to what lies ahead.
    async fn enter(&mut self, url: Url, relative: PathBuf) -> Result<Option<Job>, TransferError> {
        let (operation, path) = (self.operation, self.directory.join(&relative));
        let failed = |error| TransferError::new(operation, &url, error);
        let failed_here = |error| failed(Error::file(path.display(), error));
        let entries = if operation == Operation::Get {
            let mut listing = Listing(Bytes::new());
            let (trip, started) = (Trip::errand(&self.connector, url.clone()), Instant::now());
            let listed =
                self.progress.alongside(trip.progress.clone(), trip.run(&mut listing)).await;
            listed.map_err(|failure| failure.with_tally(trip.progress.tally(started.elapsed())))?;
            let entries = offload(move || listing::parse(&listing.0)).await.map_err(failed)?;
            self.make_directory(relative.clone()).await.map_err(failed_here)?;
            entries
        } else {
            let path = path.clone();
            offload(move || read_directory(&path)).await.map_err(failed_here)?
        };
        if entries.is_empty() && operation == Operation::Put {
            return Ok(Some(Job::EmptyDirectory(Transfer::put(Source::empty(), url))));
        }
        let directories = entries.iter().flatten().filter(|entry| entry.kind == Kind::Directory);
        let names: Vec<_> = directories.map(|entry| &entry.name).collect();
        let fork =
            (names.len() > 1).then(|| BuildHasherDefault::<DefaultHasher>::new().hash_one(names));
        if fork.is_some()
            && self.levels.iter().filter(|level| level.fork == fork).count() == MAX_ALIKE
        {
            return Err(failed(self.end(format_args!("its directories seem to lead in a circle"))));
        }
        if self.levels.iter().map(|level| level.ahead.len()).sum::<usize>() + entries.len()
            > MAX_AHEAD
        {
            return Err(failed(
                self.end(format_args!("more than {MAX_AHEAD} entries are waiting")),
            ));
        }
        self.levels.push(Level { url: url.clone(), relative, ahead: entries.into_iter(), fork });
        Ok(None)
    }

    async fn make_directory(&mut self, relative: PathBuf) -> io::Result<()> {
        let (root, directory, sync) =
            (self.root.clone(), self.directory.clone(), self.connector.sync);
        let made = offload(move || match root {
            Some(root) => root.make_directory(&relative, sync).map(|()| root),
            None => Root::Anywhere
                .make_directory(&directory, sync)
                .and_then(|()| Root::confined(&directory))
                .map(Arc::new),
        });
        self.root = Some(made.await?);
        Ok(())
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

impl Cargo for Listing {
    fn describe(&mut self, head: Head) -> Head {
        head.with_wants_json(true)
    }

    fn mode(&self, _: Mode) -> Mode {
        Mode::Binary
    }

    async fn carry(&mut self, request: Request) -> Result<(), Error> {
        self.0 = Receiver::new(request).receive_to_end(MAX_LISTING).await?;
        Ok(())
    }

    fn attempt(&self) -> Attempt {
        Attempt::Repeatable
    }
}

fn read_directory(path: &Path) -> io::Result<Vec<Result<Entry, Error>>> {
    let (mut entries, mut all) = (Entries::open(&Arc::new(Root::Anywhere), path)?, Vec::new());
    loop {
        match entries.next_batch()? {
            batch if batch.is_empty() => return Ok(all),
            batch => all.extend(batch.into_iter().map(Ok)),
        }
    }
}
