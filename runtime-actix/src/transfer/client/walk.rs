//! Listing a tree, here or on a server, to find what there is to copy.

use std::collections::VecDeque;
use std::ffi::OsStr;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Instant;
use std::{fmt, io, vec};

use bytes::Bytes;
use gass_core::transfer::limits::MAX_DEPTH;
use gass_core::transfer::{
    Attempt, Error, Head, Mode, Operation, RawQuery, TransferError, child_url,
};
use gass_protocols::transfer::listing::{self, Entry, Kind, MAX_LISTING};
use url::Url;

use super::connector::Connector;
use super::destination::Destination;
use super::progress::Progress;
use super::transfer::Transfer;
use super::trip::{Cargo, Trip};
use super::upload::Source;
use crate::files::{Entries, Root};
use crate::offload::offload;
use crate::transfer::request::{Receiver, Request};

/// Entries that are listed and not yet copied.
const MAX_AHEAD: usize = 4_000_000;

/// The memory that listings take before any file is copied: about a million entries.
const LOOK_AHEAD: usize = 128 * 1024 * 1024;

/// So many directories in one line that fork alike are taken for a circle. Linux follows 40 links.
const MAX_ALIKE: usize = 24;

/// Yields what there is to do. All is listed first, because the copy may lie inside the original,
/// through a server, and would then be copied again.
pub(super) struct Walk {
    connector: Arc<Connector>,
    operation: Operation,
    directory: PathBuf,
    raw_query: RawQuery,
    /// For a get, what keeps a listing from writing outside the directory, once that exists.
    root: Option<Arc<Root>>,
    /// The top directory, until it is listed.
    top: Option<Url>,
    /// The directories on the way to the next to be listed.
    levels: Vec<Level>,
    listed: VecDeque<Listed>,
    /// How many entries `listed` has, and roughly how much memory it takes.
    waiting: (usize, usize),
    progress: Progress,
}

pub(super) enum Job {
    File(Transfer),
    /// It is not a file, so it is reported only if it fails.
    EmptyDirectory(Transfer),
    Failure(TransferError),
}

struct Level {
    url: Url,
    relative: PathBuf,
    subdirectories: vec::IntoIter<Vec<u8>>,
    /// A digest of their names, if there are several.
    fork: Option<u64>,
}

/// A directory that is yet to be copied, but for its subdirectories.
struct Listed {
    url: Url,
    relative: PathBuf,
    entries: vec::IntoIter<Result<Entry, Error>>,
    /// Whether the copy of the directory itself has to be made first.
    is_unmade: bool,
    memory: usize,
}

struct Listing(Bytes);

impl Walk {
    pub(super) fn new(
        connector: Arc<Connector>,
        operation: Operation,
        (url, raw_query): (Url, RawQuery),
        directory: PathBuf,
        progress: Progress,
    ) -> Self {
        let (levels, listed, waiting) = Default::default();
        let (top, root) = (Some(url), None);
        Self {
            connector,
            operation,
            directory,
            raw_query,
            root,
            top,
            levels,
            listed,
            waiting,
            progress,
        }
    }

    pub(super) async fn next(&mut self) -> Option<Job> {
        loop {
            while self.waiting.1 < LOOK_AHEAD
                && let Some((url, relative)) = self.next_to_list()
            {
                if let Err(failure) = self.list(child_url(&url, b""), relative).await {
                    return Some(Job::Failure(failure));
                }
            }
            let mut listed = self.listed.pop_front()?;
            let job = self.next_in(&mut listed).await;
            match listed.entries.len() {
                0 => self.waiting.1 -= listed.memory,
                _ => self.listed.push_front(listed),
            }
            if job.is_some() {
                return job;
            }
        }
    }

    fn next_to_list(&mut self) -> Option<(Url, PathBuf)> {
        if let Some(url) = self.top.take() {
            return Some((url, PathBuf::new()));
        }
        while self.levels.pop_if(|level| level.subdirectories.len() == 0).is_some() {}
        let level = self.levels.last_mut()?;
        let name = level.subdirectories.next()?;
        Some((child_url(&level.url, &name), level.relative.join(OsStr::from_bytes(&name))))
    }

    async fn list(&mut self, url: Url, relative: PathBuf) -> Result<(), TransferError> {
        let (operation, same_url) = (self.operation, url.clone());
        let failed = |error| TransferError::new(operation, &same_url, error);
        if relative.components().count() > MAX_DEPTH {
            return Err(failed(
                self.end(format_args!("it is more than {MAX_DEPTH} directories deep")),
            ));
        }
        let mut entries = if operation == Operation::Get {
            let listing = self.fetch_listing(&url).await?;
            offload(move || listing::parse(&listing)).await.map_err(failed)?
        } else {
            let path = self.directory.join(&relative);
            let read = move || read_directory(&path).map_err(|it| Error::file(path.display(), it));
            offload(read).await.map_err(failed)?
        };
        let unlisted: usize = self.levels.iter().map(|level| level.subdirectories.len()).sum();
        if self.waiting.0 + unlisted + entries.len() > MAX_AHEAD {
            return Err(failed(
                self.end(format_args!("more than {MAX_AHEAD} entries are waiting")),
            ));
        }

        // A put makes a directory by itself if there is anything to put in it.
        let is_unmade = operation == Operation::Get || entries.is_empty();
        let is_directory =
            |it: &mut Result<Entry, _>| it.as_ref().is_ok_and(|it| it.kind == Kind::Directory);
        let names: Vec<_> =
            entries.extract_if(.., is_directory).flatten().map(|it| it.name).collect();
        let fork =
            (names.len() > 1).then(|| BuildHasherDefault::<DefaultHasher>::new().hash_one(&names));
        if fork.is_some()
            && self.levels.iter().filter(|level| level.fork == fork).count() == MAX_ALIKE
        {
            return Err(failed(self.end(format_args!("its directories seem to lead in a circle"))));
        }
        let subdirectories = names.into_iter();
        self.levels.push(Level {
            url: url.clone(),
            relative: relative.clone(),
            subdirectories,
            fork,
        });

        entries.shrink_to_fit();
        let in_names: usize = entries.iter().flatten().map(|entry| entry.name.len()).sum();
        let memory =
            size_of::<Listed>() + 2 * url.as_str().len() + size_of_val(&entries[..]) + in_names;
        self.waiting = (self.waiting.0 + entries.len(), self.waiting.1 + memory);
        self.listed.push_back(Listed {
            url,
            relative,
            entries: entries.into_iter(),
            is_unmade,
            memory,
        });
        Ok(())
    }

    async fn fetch_listing(&self, url: &Url) -> Result<Bytes, TransferError> {
        let trip = Trip::errand(&self.connector, url.clone(), self.raw_query.clone());
        let (mut listing, started) = (Listing(Bytes::new()), Instant::now());
        match self.progress.alongside(trip.progress.clone(), trip.run(&mut listing)).await {
            Ok(_) => Ok(listing.0),
            Err(failure) => Err(failure.with_tally(trip.progress.tally(started.elapsed()))),
        }
    }

    async fn next_in(&mut self, listed: &mut Listed) -> Option<Job> {
        let (operation, raw_query) = (self.operation, self.raw_query.clone());
        let failure =
            |url: &Url, error| Some(Job::Failure(TransferError::new(operation, url, error)));
        if std::mem::take(&mut listed.is_unmade) {
            if operation == Operation::Put {
                let transfer = Transfer::put(Source::empty(), &listed.url);
                return Some(Job::EmptyDirectory(transfer.with_raw_query(raw_query)));
            }
            if let Err(error) = self.make_directory(listed.relative.clone()).await {
                let error = Error::file(self.directory.join(&listed.relative).display(), error);
                self.skip(listed);
                return failure(&listed.url, error);
            }
        }
        let entry = listed.entries.next().inspect(|_| self.waiting.0 -= 1)?;
        let Entry { name, kind, size, .. } = match entry {
            Ok(entry) => entry,
            Err(error) => return failure(&listed.url, error),
        };
        let (url, relative) =
            (child_url(&listed.url, &name), listed.relative.join(OsStr::from_bytes(&name)));
        let path = self.directory.join(&relative);
        let transfer = match (kind, &self.root) {
            (Kind::File, None) => Transfer::put(path, url),
            (Kind::File, Some(root)) => {
                Transfer::get(url, Destination::within(Arc::clone(root), relative, path, size))
            }
            (Kind::DirectoryLink, _) => {
                return failure(&url, Error::NotCopied("a link to a directory is not followed"));
            }
            _ => {
                return failure(
                    &url,
                    Error::NotCopied("it is neither a regular file nor a directory"),
                );
            }
        };
        Some(Job::File(transfer.with_raw_query(raw_query)))
    }

    /// Leaves out all that is in and below a directory whose copy cannot be made.
    fn skip(&mut self, listed: &mut Listed) {
        self.waiting.0 -= std::mem::take(&mut listed.entries).len();
        self.levels.retain(|level| !level.relative.starts_with(&listed.relative));
        // What is below it was listed straight after it.
        while self.listed.front().is_some_and(|it| it.relative.starts_with(&listed.relative))
            && let Some(below) = self.listed.pop_front()
        {
            self.waiting = (self.waiting.0 - below.entries.len(), self.waiting.1 - below.memory);
        }
    }

    /// Gives up on a tree that may have no end, as when a server follows links that lead in a circle.
    fn end(&mut self, reason: fmt::Arguments<'_>) -> Error {
        self.levels.clear();
        Error::TreeAbandoned(reason.to_string())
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
    let (mut entries, mut all) =
        (Entries::open(&Arc::new(Root::Anywhere), path, Default::default())?, Vec::new());
    loop {
        match entries.next_batch()? {
            batch if batch.is_empty() => return Ok(all),
            batch => all.extend(batch.into_iter().map(Ok)),
        }
    }
}
