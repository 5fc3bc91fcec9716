//! Collecting garbage, and keeping the cache within its limit and its disk.

use std::time::{Duration, SystemTime};

use gass_core::cache::{Disk, Error, Reply, Request, Retention, Store};
use gass_core::internal::cache::{Eviction, Notes, Scan};

use super::directory::Directory;
use super::handle::Cache;
use super::jobs::has_ended;
use super::maintenance::{find_orphans, skip_if_forbidden};
use crate::offload::{offload, wait};

/// Longer than any scan takes. A record this old, whose file the scan did not find, is an orphan.
const MAX_SCAN_TIME: Duration = Duration::from_secs(3600);

/// Entries that are evicted on the blocking pool in one go, during which nothing can cancel it.
const BATCH: usize = 256;

/// What [`Cache::collect_garbage`] did.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
#[doc(alias = "gc_stats")]
pub struct Collected {
    /// How many dead jobs' tags it dropped.
    pub dead_jobs: usize,
    /// How many entries it evicted.
    pub evicted: usize,
    /// How many bytes of the disk it freed.
    pub freed: u64,
    /// How many the entries still take. That is over the limit if they are in use.
    pub remaining: u64,
}

impl Cache {
    /// Drops the tags of dead [jobs](Self::job_tag), and what crashes and failed downloads have left.
    /// Then it evicts entries that have no tag but the cache's own, least recently used first, until
    /// the cache takes no more than `max_size` bytes of its disk.
    ///
    /// What this user may not read or change is skipped, with a warning.
    #[doc(alias("gc", "prune", "evict"))]
    pub async fn collect_garbage(&self, max_size: Option<u64>) -> Result<Collected, Error> {
        let retention = max_size.into_iter().fold(Retention::new(), Retention::max_size);
        self.collect_garbage_with(retention).await
    }

    /// As [`collect_garbage`](Self::collect_garbage), and it can evict by age.
    pub async fn collect_garbage_with(&self, retention: Retention) -> Result<Collected, Error> {
        let (scan, collected) = self.evict(|scan, now| Eviction::new(scan, retention, now)).await?;
        let sweep = move |store: &Store<Directory>| {
            if scan.skipped.is_empty() {
                let in_use = scan.inodes().collect();
                store.disk().records.sweep(&in_use, store.disk().now() - MAX_SCAN_TIME);
            }
            Notes(store).forget_failures();
            find_orphans(store)?.iter().try_for_each(|it| it.remove().or_else(skip_if_forbidden))
        };
        self.session.offload(sweep).await.map(|()| collected)
    }

    /// The most bytes of its disk that the cache should take.
    pub async fn limit(&self) -> Result<Option<u64>, Error> {
        self.session.offload(|store| Notes(store).limit()).await
    }

    /// Stores a [`limit`](Self::limit) in the cache, for all who use it, or removes that.
    #[doc(alias = "quota")]
    pub async fn set_limit(&self, limit: Option<u64>) -> Result<(), Error> {
        let ticket = self.session.ticket();
        self.session.offload(move |store| Notes(store).set_limit(limit, ticket)).await
    }

    /// Evicts down to the [`limit`](Self::limit). A [`Job`](crate::job::Job) calls this itself.
    ///
    /// It costs next to nothing unless a fetch has added content since the cache last fitted.
    pub async fn enforce_limit(&self) -> Result<(), Error> {
        let due = |store: &Store<Directory>| {
            let growth = Notes(store).growth().filter(|_| store.disk().is_writable());
            growth.map(|growth| Ok(Notes(store).limit()?.map(|limit| (growth, limit)))).transpose()
        };
        let due: Result<_, Error> = self.session.offload(due).await;
        let Some((growth, limit)) = due?.flatten() else { return Ok(()) };
        let retention = Retention::new().max_size(limit);
        let (_, collected) = self.evict(|scan, now| Eviction::new(scan, retention, now)).await?;
        if collected.remaining <= limit {
            self.session.offload(|store| Notes(store).forget_growth(growth)).await;
        }
        Ok(())
    }

    /// Repeats `work` while the cache's disk is full, for as long as there is something to evict.
    pub(crate) async fn making_room<T, F: Future<Output = Result<T, Error>>>(
        &self,
        is_full: impl Fn(&Error) -> bool,
        work: impl Fn() -> F,
    ) -> Result<T, Error> {
        loop {
            let before = *self.evictions_for_room.lock().await;
            let result = work().await;
            if !result.as_ref().is_err_and(&is_full) {
                return result;
            }
            // Of many that fail at once, only the first evicts.
            let mut evictions = self.evictions_for_room.lock().await;
            if *evictions == before {
                match Box::pin(self.evict(|scan, _| Eviction::to_make_room(scan))).await {
                    Ok((_, freed)) if freed.evicted + freed.dead_jobs > 0 => *evictions += 1,
                    _ => return result,
                }
            }
        }
    }

    /// Frees the entries of dead jobs and dead holders, and then carries out a plan.
    async fn evict(
        &self,
        plan: impl FnOnce(&Scan, SystemTime) -> Eviction,
    ) -> Result<(Scan, Collected), Error> {
        let (mut scan, mut collected) = (self.scan().await?, Collected::default());
        let (before, repairs) = (scan.space(), scan.safe_repairs());
        for tag in scan.jobs() {
            let job = tag.clone();
            if self.session.offload(move |store| has_ended(store, &job)).await {
                match self.cleanup_tag_all(&tag).await {
                    Ok(_) => collected.dead_jobs += 1,
                    Err(error) => skip_if_forbidden(error)?,
                }
                self.set_job_process(tag, None).await;
            }
        }
        if collected.dead_jobs > 0 || !repairs.is_empty() {
            self.run_repairs(repairs).await?;
            scan = self.session.offload(Scan::of).await?;
        }
        let mut eviction = plan(&scan, self.session.offload(|store| store.disk().now()).await);
        // A blocking caller runs the steps itself, which saves two changes of thread for each entry.
        let direct = Self { session: self.session.clone().for_blocking_callers(), ..self.clone() };
        while eviction.candidate().is_some() {
            let direct = direct.clone();
            eviction = offload(move || direct.evict_some(eviction)).await?;
        }
        (collected.evicted, collected.remaining) = (eviction.evicted(), eviction.remaining());
        collected.freed = before.saturating_sub(collected.remaining);
        Ok((scan, collected))
    }

    /// This blocks.
    fn evict_some(&self, mut eviction: Eviction) -> Result<Eviction, Error> {
        for _ in 0..BATCH {
            let Some(key) = eviction.candidate() else { break };
            let reply = wait(self.request_by_key(key, Request::Evict));
            let skip = |error| skip_if_forbidden(error).map(|()| Reply::default());
            eviction.handle_reply(&reply.or_else(skip)?);
        }
        Ok(eviction)
    }
}
