//! Listing, verifying and repairing.

use std::collections::HashSet;
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::time::Duration;

use futures::{StreamExt, TryStreamExt, stream};

use gass_core::Redacted;
use gass_core::cache::{Disk, Error, Flaw, Key, Kind, Listing, Owner, Request, Store};
use gass_core::internal::cache::{Scan, is_idle_download, is_read_only};

use super::directory::Directory;
use super::fetch::checksums;
use super::handle::{CONCURRENCY, Cache};
use super::jobs::has_died;
use crate::offload::offload;

/// How long a repair waits for an entry's lock. An entry that has been locked since the scan needs
/// no repair.
const REPAIR_WAIT: Duration = Duration::from_secs(2);

/// Something that [`Cache::verify`] found.
#[derive(Clone, Debug)]
#[doc(alias = "problem")]
pub struct Finding {
    place: String,
    flaw: Flaw,
}

/// A temporary or heartbeat file that no live process uses.
pub(super) struct Orphan {
    path: PathBuf,
    /// Whether it is a resumable partial download or an empty file. `verify` does not report those.
    is_harmless: bool,
}

impl Cache {
    /// Every entry, in the order of their URLs. It takes no locks. One that this user may not read is
    /// left out, with a warning.
    pub async fn list(&self) -> Result<Vec<Listing>, Error> {
        Ok(self.scan().await?.listings)
    }

    /// Finds what crashes have left, and downloads that have been altered. It reads every file that
    /// was downloaded, and changes nothing.
    #[doc(alias = "fsck")]
    pub async fn verify(&self) -> Result<Vec<Finding>, Error> {
        self.inspect(false).await
    }

    /// Repairs what [`verify`](Self::verify) finds, and returns the findings. Unfinished or altered
    /// files are removed, even if they have tags. An intact file never is.
    pub async fn repair(&self) -> Result<Vec<Finding>, Error> {
        self.inspect(true).await
    }

    /// Warns of what it has had to skip.
    pub(super) async fn scan(&self) -> Result<Scan, Error> {
        let scan = self.session.offload(Scan::of).await?;
        scan.skipped.iter().for_each(warn_of_skipped);
        Ok(scan)
    }

    async fn inspect(&self, repair: bool) -> Result<Vec<Finding>, Error> {
        let mut scan = self.scan().await?;
        // An operation in progress can look like a flaw, so report only entries that are flawed in
        // two scans.
        let first: HashSet<_> =
            scan.listings.iter().filter(|it| !it.flaws().is_empty()).map(Listing::key).collect();
        if !first.is_empty() {
            scan = self.scan().await?;
        }
        let (mut findings, mut repairs) = (Vec::new(), Vec::new());
        for listing in &scan.listings {
            let place = listing
                .url()
                .map_or_else(|| listing.key().to_string(), |url| Redacted(url).to_string());
            let mut found = |flaw| findings.push(Finding { place: place.clone(), flaw });
            if first.contains(&listing.key()) && !listing.flaws().is_empty() {
                listing.flaws().iter().cloned().for_each(&mut found);
                repairs.push((listing.key(), Scan::repair(listing)));
            }
            if let Some(discard) = discard_if_altered(listing).await? {
                found(Flaw::Altered);
                repairs.push((listing.key(), discard));
            }
        }
        let orphans = self.session.offload(find_orphans).await?;
        let orphans: Vec<_> = orphans.into_iter().filter(|it| !it.is_harmless).collect();
        let finding =
            |it: &Orphan| Finding { place: it.path.display().to_string(), flaw: Flaw::Temporary };
        findings.extend(orphans.iter().map(finding));
        if repair {
            self.run_repairs(repairs).await?;
            offload(move || orphans.iter().try_for_each(Orphan::remove)).await?;
        }
        Ok(findings)
    }

    pub(super) async fn run_repairs(&self, repairs: Vec<(Key, Request)>) -> Result<(), Error> {
        let cache = &self.with_wait_limit(Some(REPAIR_WAIT));
        let requests = stream::iter(repairs).map(|(key, request)| async move {
            match cache.request_by_key(key, request).await {
                Ok(_) | Err(Error::Locked { .. }) => Ok(()),
                Err(error) => skip_if_forbidden(error),
            }
        });
        requests.buffer_unordered(CONCURRENCY).try_collect().await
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

impl Orphan {
    pub(super) fn remove(&self) -> Result<(), Error> {
        let path = &self.path;
        match if path.is_dir() { fs::remove_dir_all(path) } else { fs::remove_file(path) } {
            Err(error) if error.kind() != std::io::ErrorKind::NotFound => {
                Err(Error::file(path, error))
            }
            _ => Ok(()),
        }
    }
}

/// In a group's cache, one member's umask may have shut the others out of an entry.
pub(super) fn skip_if_forbidden(error: Error) -> Result<(), Error> {
    if !is_read_only(&error) {
        return Err(error);
    }
    warn_of_skipped(&error);
    Ok(())
}

fn warn_of_skipped(error: &Error) {
    tracing::warn!("skipped {error}");
}

/// The request that discards an entry's content, if that no longer has its download's checksum.
async fn discard_if_altered(listing: &Listing) -> Result<Option<Request>, Error> {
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

pub(super) fn find_orphans(store: &Store<Directory>) -> Result<Vec<Orphan>, Error> {
    let (root, mut orphans) = (store.disk().root(), Vec::new());
    let temporary = (store.layout().kind() == Kind::Normal).then(|| root.join("tmp"));
    for directory in temporary.iter().map(PathBuf::as_path).chain([root]) {
        for file in fs::read_dir(directory).into_iter().flatten().flatten() {
            let name = file.file_name().to_string_lossy().into_owned();
            let is_download = is_idle_download(store, &name)
                .or_else(|it| skip_if_forbidden(it).map(|()| false))?;
            if is_download || Owner::of_draft(&name).is_some_and(|owner| has_died(store, &owner)) {
                orphans.push(Orphan { path: file.path(), is_harmless: is_download });
            }
        }
    }
    let dead = store.disk().liveness.all().into_iter().filter(|(_, owner)| has_died(store, owner));
    orphans.extend(dead.map(|(path, _)| Orphan { path, is_harmless: true }));
    Ok(orphans)
}
