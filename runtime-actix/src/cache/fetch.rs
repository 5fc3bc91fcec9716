//! Getting a URL through the cache.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use gass_core::Redacted;
use gass_core::cache::{
    Completion, Error, Freshness, Key, Origin, Plan, Request, Tag, Timestamp, Wanted,
};
use gass_core::transfer::{
    Algorithm, Checksum, Conditions, Hasher, Operation, TransferError, Verification, parse_url,
};
use rustix::fs::Mode;

use super::guards::{Lease, Lock};
use super::handle::Cache;
use crate::events::Event;
use crate::files::set_mode;
use crate::offload::offload;
use crate::transfer::{Progress, Report, Transfer};

const BLOCK: usize = 256 * 1024;

/// A fetch with its options, for [`Cache::fetch_with`].
#[derive(Clone, Debug)]
#[must_use = "a fetch does nothing until a cache runs it"]
pub struct Fetch {
    url: Redacted<String>,
    tag: Tag,
    freshness: Freshness,
    verification: Option<Verification>,
    keep: bool,
    progress: Progress,
}

impl Fetch {
    /// Fetches `url`, and adds an instance of `tag` to it.
    pub fn new(url: impl AsRef<str>, tag: impl Into<Tag>) -> Self {
        Self {
            url: Redacted(url.as_ref().into()),
            tag: tag.into(),
            freshness: Freshness::default(),
            verification: None,
            keep: false,
            progress: Progress::default(),
        }
    }

    /// Sets whether a cached file is revalidated, and whether the network may be used at all.
    pub fn freshness(self, freshness: Freshness) -> Self {
        Self { freshness, ..self }
    }

    /// Verifies a download by an [`Algorithm`], or any file against a known [`Checksum`]. A cached
    /// file that has the known one is used without asking the server.
    pub fn verify(self, verification: impl Into<Verification>) -> Self {
        Self { verification: Some(verification.into()), ..self }
    }

    /// Also adds the [cache's own tag](Tag::kept), so that the file stays for later callers until
    /// [`Cache::collect_garbage`] evicts it.
    pub fn keep(self, keep: bool) -> Self {
        Self { keep, ..self }
    }

    /// A view of how far the download has got, if there is one.
    pub fn progress(&self) -> Progress {
        self.progress.clone()
    }

    pub(crate) fn with_tag(self, tag: Tag) -> Self {
        Self { tag, ..self }
    }
}

impl Cache {
    /// Downloads the URL unless the cache has it and the server says that it is unchanged. However
    /// many processes ask at once, one downloads.
    ///
    /// If it has changed, the new content takes the entry's place, and earlier callers' paths keep the
    /// old. If the download fails, the cache is as it was.
    pub async fn fetch(&self, url: impl AsRef<str>, tag: impl Into<Tag>) -> Result<Lease, Error> {
        self.fetch_with(Fetch::new(url, tag)).await
    }

    /// As [`fetch`](Self::fetch), with options.
    pub async fn fetch_with(&self, fetch: Fetch) -> Result<Lease, Error> {
        let Fetch { url: Redacted(url), freshness, verification, .. } = fetch.clone();
        let mode = self.client.attributes().mode();
        let wanted = Wanted { url, freshness, verification, mode, asked: SystemTime::now() };
        if freshness != Freshness::Offline {
            // A URL with a password in it is refused before it is written to the disk.
            parse_url(&wanted.url)
                .map_err(|error| TransferError::new(Operation::Get, "", error))?;
        }
        let lease = self.fetch_once(&fetch, &wanted).await?;
        if !lease.is_doubtful() {
            return Ok(lease);
        }
        // It was touched or written while it was being checked.
        self.fetch_once(&fetch, &wanted).await
    }

    async fn fetch_once(&self, fetch: &Fetch, wanted: &Wanted) -> Result<Lease, Error> {
        let create = wanted.freshness != Freshness::Offline;
        let lock = self
            .lock(&fetch.url.0, fetch.tag.clone(), |tag| Request::Fetch { tag, create })
            .await?;
        let mut lock = lock.ok_or_else(|| Error::not_cached(&fetch.url.0))?;
        match self.bring_up_to_date(fetch, wanted, &mut lock).await {
            Ok(completion) => lock.complete(Completion { keep: fetch.keep, ..completion }).await,
            Err(error) => match lock.delete(None).await {
                Err(lost @ Error::LockLost { .. }) => Err(lost),
                _ => Err(error),
            },
        }
    }

    async fn bring_up_to_date(
        &self,
        fetch: &Fetch,
        wanted: &Wanted,
        lock: &mut Lock,
    ) -> Result<Completion, Error> {
        let (path, algorithms) = (lock.path().to_owned(), wanted.to_compute(&lock.file));
        let mut computed = Vec::new();
        if !algorithms.is_empty() {
            computed = offload(move || checksums(&path, &algorithms)).await?;
        }
        match wanted.plan(&mut lock.file, &computed, SystemTime::now())? {
            Plan::Use(origin) => Ok(self.hit(fetch, origin)),
            Plan::Get(conditions) => self.download(fetch, wanted, lock, conditions).await,
        }
    }

    fn hit(&self, fetch: &Fetch, origin: Option<Origin>) -> Completion {
        self.publisher.publish(|| Event::CacheHit { url: fetch.url.0.clone() });
        Completion { origin, ..Completion::default() }
    }

    async fn download(
        &self,
        fetch: &Fetch,
        wanted: &Wanted,
        lock: &Lock,
        conditions: Conditions,
    ) -> Result<Completion, Error> {
        let name = self.session.store().download_path(Key::of(&fetch.url.0));
        let download = self.directory().join(&name);
        let transfer = Transfer::get(&fetch.url.0, &download).only_if(conditions);
        let transfer = fetch.verification.iter().cloned().fold(transfer, Transfer::verify);
        let report = self.client.run(transfer.watched_by(fetch.progress())).await?;
        let now = SystemTime::now();
        if report.is_unchanged() {
            let origin = lock.file.origin.clone().map(|origin| Origin { checked: now, ..origin });
            return Ok(self.hit(fetch, origin));
        }
        self.publisher.publish(|| Event::CacheMiss { url: fetch.url.0.clone() });
        let (cached, verified) = (lock.path().to_owned(), report.checksum().cloned());
        let (checksum, differs) = offload(move || inspect(download, &cached, verified)).await?;
        Ok(Completion {
            timestamp: Some(report.version().modified().map_or(Timestamp::UNKNOWN, Into::into)),
            origin: Some(origin(&report, wanted, checksum)),
            replacement: differs.then_some(name),
            keep: false,
        })
    }
}

/// The checksums of a file. This blocks.
pub(super) fn checksums(path: &Path, algorithms: &[Algorithm]) -> Result<Vec<Checksum>, Error> {
    let mut hashers: Vec<_> = algorithms.iter().copied().map(Hasher::new).collect();
    let mut hash = || {
        let (mut file, mut block) = (File::open(path)?, Vec::new());
        while next_block(&mut file, &mut block)? {
            hashers.iter_mut().for_each(|hasher| hasher.update(&block));
        }
        io::Result::Ok(())
    };
    hash().map_err(|error| Error::file(path, error))?;
    Ok(hashers.iter().map(Hasher::finish).collect())
}

/// The time is taken last, so that all who asked while it was being prepared count it as fresh.
fn origin(report: &Report, wanted: &Wanted, checksum: Checksum) -> Origin {
    let (version, is_verified) = (report.version().clone(), report.checksum().is_some());
    let now = SystemTime::now();
    Origin { version, checksum, is_verified, mode: wanted.mode, fetched: now, checked: now }
}

/// Returns a download's checksum, and whether it differs from the cached file. If not it is removed,
/// so that a server without validators does not fill the disk with copies.
fn inspect(
    download: PathBuf,
    cached: &Path,
    verified: Option<Checksum>,
) -> Result<(Checksum, bool), Error> {
    let own = || checksums(&download, &[Origin::DEFAULT_ALGORITHM]).map(|mut sums| sums.remove(0));
    let checksum = verified.map_or_else(own, Ok)?;
    let prepare = || {
        let (mut new, mut old) = (File::open(&download)?, File::open(cached)?);
        let mut differs = new.metadata()?.len() != old.metadata()?.len();
        let (mut new_block, mut old_block) = (Vec::new(), Vec::new());
        while !differs && next_block(&mut new, &mut new_block)? {
            differs = !next_block(&mut old, &mut old_block)? || new_block != old_block;
        }
        if differs {
            set_mode(&new, Mode::from_raw_mode(rustix::fs::fstat(&old)?.st_mode))?;
        } else {
            fs::remove_file(&download)?;
        }
        io::Result::Ok(differs)
    };
    Ok((checksum, prepare().map_err(|error| Error::file(&download, error))?))
}

fn next_block(file: &mut File, block: &mut Vec<u8>) -> io::Result<bool> {
    block.clear();
    block.reserve(BLOCK);
    Ok(file.take(BLOCK as u64).read_to_end(block)? > 0)
}
