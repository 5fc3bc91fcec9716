//! Listing, verifying and collecting garbage.

use std::collections::HashSet;
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::time::Duration;

use futures::{StreamExt, TryStreamExt, stream};

use gass_core::Redacted;
use gass_core::cache::{Disk, Error, Flaw, Key, Kind, Listing, Owner, Request, Store};
use gass_core::internal::cache::{Eviction, Scan, is_idle_download};

use super::directory::Directory;
use super::fetch::checksums;
use super::handle::{AT_ONCE, Cache};
use super::jobs::{has_died, has_ended};
use crate::offload::offload;

/// How long a repair waits for an entry. One that somebody has locked since is not in need of it.
const REPAIR_WAIT: Duration = Duration::from_secs(2);

/// Longer than any survey takes, so a record this old whose file it did not find has none.
const SURVEY_TIME: Duration = Duration::from_secs(3600);

/// Something that [`Cache::verify`] found.
#[derive(Clone, Debug)]
pub struct Finding {
    place: String,
    flaw: Flaw,
}

/// What [`Cache::collect_garbage`] did.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Collected {
    /// How many dead jobs' tags it dropped.
    pub dead_jobs: usize,
    /// How many entries it evicted.
    pub evicted: usize,
    /// How many bytes of content went.
    pub freed: u64,
    /// How many are left. That is over the limit if entries are in use.
    pub remaining: u64,
}

/// A temporary file, or a process's own, that no live process has a use for.
struct Litter {
    path: PathBuf,
    /// A part of a download, which a later one could resume, or a file that takes no room.
    is_harmless: bool,
}

impl Cache {
    /// Every entry, in the order of their URLs. It takes no locks.
    pub async fn list(&self) -> Result<Vec<Listing>, Error> {
        Ok(self.survey().await?.0)
    }

    /// Finds what crashes have left, and downloads that have been altered. It reads every file that
    /// was downloaded, and changes nothing.
    pub async fn verify(&self) -> Result<Vec<Finding>, Error> {
        self.inspect(false).await
    }

    /// Puts right what [`verify`](Self::verify) finds, and returns that. Files that are unfinished
    /// or altered are removed, even from under their tags; no sound one is.
    pub async fn repair(&self) -> Result<Vec<Finding>, Error> {
        self.inspect(true).await
    }

    /// Drops the tags of dead [jobs](Self::job_tag), and what crashes and failed downloads have left.
    /// Then it evicts entries that have no tag but the cache's own, least recently used first, until
    /// the content takes no more than `max_size` bytes.
    pub async fn collect_garbage(&self, max_size: Option<u64>) -> Result<Collected, Error> {
        let (before, mut collected) = (self.survey().await?, Collected::default());
        for tag in before.jobs() {
            let job = tag.clone();
            if self.session.offload(move |store| has_ended(store, &job)).await {
                self.cleanup_tag_all(&tag).await?;
                self.entrust(tag, None).await;
                collected.dead_jobs += 1;
            }
        }
        self.mend(before.safe_repairs()).await?;

        let survey = self.survey().await?;
        let mut eviction = Eviction::new(&survey, max_size);
        while let Some(key) = eviction.candidate() {
            eviction.handle_reply(&self.ask_key(key, Request::Evict).await?);
        }
        (collected.evicted, collected.remaining) = (eviction.evicted(), eviction.remaining());
        collected.freed = before.size().saturating_sub(collected.remaining);

        let in_use = survey.inodes().collect();
        let sweep = move |store: &Store<Directory>| {
            store.disk().records.sweep(&in_use, store.disk().now() - SURVEY_TIME);
            litter(store)?.iter().try_for_each(Litter::remove)
        };
        self.session.offload(sweep).await.map(|()| collected)
    }

    async fn survey(&self) -> Result<Scan, Error> {
        self.session.offload(Scan::of).await
    }

    async fn inspect(&self, repair: bool) -> Result<Vec<Finding>, Error> {
        let mut survey = self.survey().await?;
        // What an operation under way shows for a moment is not there at a second look.
        let first: HashSet<_> =
            survey.0.iter().filter(|it| !it.flaws().is_empty()).map(Listing::key).collect();
        if !first.is_empty() {
            survey = self.survey().await?;
        }
        let (mut findings, mut remedies) = (Vec::new(), Vec::new());
        for listing in &survey.0 {
            let place = listing
                .url()
                .map_or_else(|| listing.key().to_string(), |url| Redacted(url).to_string());
            let mut found = |flaw| findings.push(Finding { place: place.clone(), flaw });
            if first.contains(&listing.key()) && !listing.flaws().is_empty() {
                listing.flaws().iter().cloned().for_each(&mut found);
                remedies.push((listing.key(), Scan::repair(listing)));
            }
            if let Some(discard) = altered(listing).await? {
                found(Flaw::Altered);
                remedies.push((listing.key(), discard));
            }
        }
        let litter = self.session.offload(litter).await?;
        let litter: Vec<_> = litter.into_iter().filter(|it| !it.is_harmless).collect();
        let finding =
            |it: &Litter| Finding { place: it.path.display().to_string(), flaw: Flaw::Temporary };
        findings.extend(litter.iter().map(finding));
        if repair {
            self.mend(remedies).await?;
            offload(move || litter.iter().try_for_each(Litter::remove)).await?;
        }
        Ok(findings)
    }

    async fn mend(&self, remedies: Vec<(Key, Request)>) -> Result<(), Error> {
        let cache = &self.with_wait_limit(Some(REPAIR_WAIT));
        let mending = stream::iter(remedies).map(|(key, request)| async move {
            match cache.ask_key(key, request).await {
                Ok(_) | Err(Error::Locked { .. }) => Ok(()),
                Err(error) => Err(error),
            }
        });
        mending.buffer_unordered(AT_ONCE).try_collect().await
    }
}

impl Finding {
    /// The entry's URL without its credentials, or its key if that is lost, or the path of a temporary file.
    pub fn place(&self) -> &str {
        &self.place
    }

    /// What is wrong there.
    pub fn flaw(&self) -> &Flaw {
        &self.flaw
    }
}

impl Litter {
    fn remove(&self) -> Result<(), Error> {
        let path = &self.path;
        match if path.is_dir() { fs::remove_dir_all(path) } else { fs::remove_file(path) } {
            Err(error) if error.kind() != std::io::ErrorKind::NotFound => {
                Err(Error::file(path, error))
            }
            _ => Ok(()),
        }
    }
}

/// The request that takes an entry's content out of use, if it is not what was downloaded.
async fn altered(listing: &Listing) -> Result<Option<Request>, Error> {
    let Some((path, inode, expected)) = Scan::check(listing) else { return Ok(None) };
    let discard = Scan::discard(listing, inode);
    offload(move || {
        let found = checksums(&path, &[expected.algorithm()]);
        // It may have been locked, removed or refreshed since it was listed.
        let is_same = fs::metadata(&path).is_ok_and(|file| file.ino() == inode);
        Ok((is_same && !found?.contains(&expected)).then_some(discard))
    })
    .await
}

fn litter(store: &Store<Directory>) -> Result<Vec<Litter>, Error> {
    let (root, mut litter) = (store.disk().root(), Vec::new());
    let temporary = (store.layout().kind() == Kind::Normal).then(|| root.join("tmp"));
    for directory in temporary.iter().map(PathBuf::as_path).chain([root]) {
        for file in fs::read_dir(directory).into_iter().flatten().flatten() {
            let name = file.file_name().to_string_lossy().into_owned();
            let is_download = is_idle_download(store, &name)?;
            if is_download || Owner::of_draft(&name).is_some_and(|owner| has_died(store, &owner)) {
                litter.push(Litter { path: file.path(), is_harmless: is_download });
            }
        }
    }
    let dead = store.disk().presence.all().into_iter().filter(|(_, owner)| has_died(store, owner));
    litter.extend(dead.map(|(path, _)| Litter { path, is_harmless: true }));
    Ok(litter)
}
