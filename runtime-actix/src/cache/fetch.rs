//! Fetching a URL through the cache: the driver of the core's [`FetchMachine`].

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use gass_core::Redacted;
use gass_core::cache::{Error, Freshness, Key, Tag};
use gass_core::internal::cache::{
    Comparison, Download, FetchAction, FetchMachine, FetchOptions, Notes, is_out_of_space,
};
use gass_core::transfer::{
    Algorithm, Checksum, Conditions, Entry, Hasher, Mode as TextMode, Verification,
};
use rustix::fs::Mode;

use super::guards::{Lease, Lock};
use super::handle::Cache;
use crate::events::Event;
use crate::files::set_mode;
use crate::offload::offload;
use crate::transfer::{Progress, Transfer};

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
    listed: Option<Entry>,
    /// In place of the client's.
    mode: Option<TextMode>,
}

/// How a fetch came by its file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Found {
    /// It was in the cache.
    Hit,
    /// It was in the cache, and its server could not be asked: see [`Freshness::StaleIfError`].
    Stale,
    /// It was downloaded, or added.
    Miss,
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
            listed: None,
            mode: None,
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

    /// The progress of the download, if there is one.
    pub fn progress(&self) -> Progress {
        self.progress.clone()
    }

    pub(crate) fn with_tag(self, tag: Tag) -> Self {
        Self { tag, ..self }
    }

    pub(crate) fn url(&self) -> &str {
        &self.url.0
    }

    pub(crate) fn get_freshness(&self) -> Freshness {
        self.freshness
    }

    /// The same options for a file that a listing has just shown.
    pub(crate) fn of_listed(&self, url: String, entry: Entry) -> Self {
        let progress = Progress::default();
        Self { url: Redacted(url), listed: Some(entry), progress, ..self.clone() }
    }

    /// Takes what [`Cache::keep_text`] has stored.
    pub(crate) fn of_text(name: &str, tag: Tag) -> Self {
        Self { mode: Some(TextMode::Binary), ..Self::new(name, tag).freshness(Freshness::Offline) }
    }
}

impl Cache {
    /// Downloads the URL unless the cache has it and the server says that it is unchanged. However
    /// many processes ask at once, one downloads.
    ///
    /// If it has changed, the new content takes the entry's place, and earlier callers' paths keep the
    /// old. If the download fails, the cache is as it was. If the disk is full, entries that nobody
    /// is using are evicted.
    pub async fn fetch(&self, url: impl AsRef<str>, tag: impl Into<Tag>) -> Result<Lease, Error> {
        self.fetch_with(Fetch::new(url, tag)).await
    }

    /// As [`fetch`](Self::fetch), with options.
    pub async fn fetch_with(&self, fetch: Fetch) -> Result<Lease, Error> {
        // Evicting would not help a file that is larger than the whole disk.
        let fits = |length: u64| {
            let disk = rustix::fs::statvfs(self.directory());
            disk.map_or(true, |disk| length <= disk.f_blocks.saturating_mul(disk.f_frsize))
        };
        let is_full =
            |error: &Error| is_out_of_space(error) && fetch.progress.length().is_none_or(fits);
        let lease = self.making_room(is_full, || self.fetch_once(&fetch)).await?;
        if lease.found == Found::Miss {
            let ticket = self.session.ticket();
            self.session.offload(move |store| Notes(store).note_growth(ticket)).await.ok();
        }
        Ok(lease)
    }

    async fn fetch_once(&self, fetch: &Fetch) -> Result<Lease, Error> {
        let Fetch { url, tag, freshness, verification, keep, listed, mode, .. } = fetch.clone();
        let name = &*self.entry_name(&fetch.url.0, &tag).await;
        let (entry, mode) =
            (Redacted(name.into()), mode.unwrap_or(self.client.attributes().mode()));
        let options = FetchOptions { url, entry, listed, tag, freshness, verification, mode, keep };
        let mut machine = FetchMachine::new(self.session.store(), options, SystemTime::now());
        // If this future is dropped, these guards unlock the entry and release the tag.
        let (mut lock, mut leases) = (None::<Lock>, Vec::new());
        let (url, key, mut found) = (&fetch.url.0, Key::of(name), Found::Hit);
        loop {
            match machine.poll_action().expect("every action has been answered") {
                FetchAction::Lock(request) => {
                    let handle = self.request_to(name, &fetch.tag)?;
                    let result =
                        self.lock_with(handle, fetch.tag.clone(), request).await.map(|taken| {
                            lock = taken;
                            lock.as_ref().map(|lock| lock.file.clone())
                        });
                    machine.handle_lock(SystemTime::now(), result);
                }
                FetchAction::Read(request) => {
                    let result = Lease::read(self.request_to(name, &fetch.tag)?, request)
                        .await
                        .map(|lease| {
                            let file = lease.as_ref().map(|lease| lease.file().clone());
                            leases.extend(lease);
                            file
                        });
                    machine.handle_lock(SystemTime::now(), result);
                }
                FetchAction::ReadFailure => {
                    let note = self.session.offload(move |store| Notes(store).failure(key)).await;
                    machine.handle_failure_note(SystemTime::now(), note);
                }
                FetchAction::SetFailure(note) => {
                    let ticket = self.session.ticket();
                    self.session
                        .offload(move |it| Notes(it).set_failure(key, note, ticket))
                        .await
                        .ok();
                }
                FetchAction::Checksum { path, algorithms } => {
                    let result = offload(move || checksums(&path, &algorithms)).await;
                    machine.handle_checksums(SystemTime::now(), result);
                }
                FetchAction::Download { path, conditions } => {
                    let result = self.download(fetch, path, conditions).await;
                    machine.handle_download(SystemTime::now(), result);
                }
                FetchAction::Compare { download, cached, algorithm } => {
                    let result = offload(move || compare(&download, &cached, algorithm)).await;
                    machine.handle_comparison(SystemTime::now(), result);
                }
                FetchAction::Commit(unlock) => {
                    let result = lock.take().expect("a commit follows a lock").commit(unlock).await;
                    machine.handle_commit(result.map(|lease| {
                        let file = lease.file().clone();
                        leases.push(lease);
                        file
                    }));
                }
                FetchAction::Abort(unlock) => {
                    let result = lock.take().expect("an abort follows a lock").abort(unlock).await;
                    machine.handle_abort(result);
                }
                FetchAction::ReleaseFirst => drop(leases.remove(0)),
                FetchAction::Hit => self.publisher.publish(|| Event::CacheHit { url: url.clone() }),
                FetchAction::Miss => {
                    found = Found::Miss;
                    self.publisher.publish(|| Event::CacheMiss { url: url.clone() });
                }
                FetchAction::Stale(error) => {
                    found = Found::Stale;
                    tracing::warn!("using the cached copy, which may be stale: {error}");
                }
                FetchAction::Finish(result) => {
                    let mut lease =
                        result.map(|_| leases.pop().expect("success follows a commit"))?;
                    lease.found = found;
                    return Ok(lease);
                }
            }
        }
    }

    async fn download(
        &self,
        fetch: &Fetch,
        download: PathBuf,
        conditions: Conditions,
    ) -> Result<Download, Error> {
        let transfer = Transfer::get(&fetch.url.0, &download).only_if(conditions);
        let transfer = fetch.verification.iter().cloned().fold(transfer, Transfer::verify);
        let report = self.client.run(transfer.watched_by(fetch.progress())).await?;
        if report.is_unchanged() {
            return Ok(Download::NotModified);
        }
        Ok(Download::Stored {
            version: report.version().clone(),
            verified: report.checksum().cloned(),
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

/// Performs [`FetchAction::Compare`]. This blocks.
fn compare(
    download: &Path,
    cached: &Path,
    algorithm: Option<Algorithm>,
) -> Result<Comparison, Error> {
    let checksum =
        algorithm.map(|it| checksums(download, &[it])).transpose()?.and_then(|mut sums| sums.pop());
    let prepare = || {
        let (mut new, mut old) = (File::open(download)?, File::open(cached)?);
        let differs = differ(&mut new, &mut old)?;
        if differs {
            set_mode(&new, Mode::from_raw_mode(rustix::fs::fstat(&old)?.st_mode))?;
        } else {
            fs::remove_file(download)?;
        }
        io::Result::Ok(differs)
    };
    Ok(Comparison { differs: prepare().map_err(|error| Error::file(download, error))?, checksum })
}

/// Whether two files have different bytes. This blocks.
pub(crate) fn differ(one: &mut File, other: &mut File) -> io::Result<bool> {
    let mut differs = one.metadata()?.len() != other.metadata()?.len();
    let (mut block, mut other_block) = (Vec::new(), Vec::new());
    while !differs && next_block(one, &mut block)? {
        differs = !next_block(other, &mut other_block)? || block != other_block;
    }
    Ok(differs)
}

fn next_block(file: &mut File, block: &mut Vec<u8>) -> io::Result<bool> {
    block.clear();
    block.reserve(BLOCK);
    Ok(file.take(BLOCK as u64).read_to_end(block)? > 0)
}
