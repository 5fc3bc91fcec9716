//! The work on the disk that each request comes to.

use super::claim::Claim;
use super::disk::Disk;
use super::error::{Error, Expected};
use super::locking::{Intent, Sight, Taken};
use super::names::{Key, Tag};
use super::record::{Record, Timestamp};
use super::stat::Stat;
use super::stat::is_stamped;
use super::step::{Attempt, Ending, File, Held, Progress, Reply, Request};
use super::store::{Store, ids};
use super::tagging::instance_id;

impl<D: Disk> Store<D> {
    pub(super) fn serve(&self, attempt: &Attempt, request: Request) -> Result<Progress, Error> {
        let key = attempt.key;
        match request {
            Request::Add(tag) => self.add(attempt, tag, true, true),
            Request::AddExisting(tag) => self.add(attempt, tag, false, true),
            Request::Fetch { tag, create } => self.add(attempt, tag, create, false),
            Request::Query(tag) => self.query(attempt, &tag, true),
            Request::QueryNow(tag) => self.query(attempt, &tag, false),
            Request::StartDelete(tag) => self.lock_tagged(attempt, &tag, |held| {
                let content = self.layout.global(key).data_of(&held.claim);
                let mut file = self.describe(&content, &self.disk.stat(&content)?)?;
                file.path = self.disk.root().join(self.layout.local(held.claim.tag, key).data());
                Ok(Progress::Locked(held, file))
            }),
            Request::Delete(tag, timestamp) => {
                // It ends outside, where a failure cannot start it over and so take a second instance.
                let mut locked = None;
                let busy = self.lock_tagged(attempt, &tag, |held| {
                    locked = Some(held);
                    Ok(Progress::Busy(None))
                })?;
                locked.map_or(Ok(busy), |held| {
                    self.end(attempt, held, Ending::Delete(timestamp).into())
                        .map(Progress::Answered)
                })
            }
            Request::Release(tag, instance) => {
                // This much needs no lock, so it is done even if the process does not stay to wait.
                let local = self.layout.local(tag, key);
                if !self.remove(&local.data_of(instance_id(instance, false)))? {
                    self.remove(&local.data_of(instance_id(instance, true)))?;
                }
                if self.names(&local)?.is_none_or(|names| ids(&names).next().is_some()) {
                    return Ok(Progress::Answered(Reply::default()));
                }
                self.briefly(attempt, true, |_| self.tidy(tag, key).map(|()| false))
            }
            Request::Cleanup(tag) => self.cleanup(attempt, tag),
            Request::Evict => self.briefly(attempt, true, |claim| self.evict(key, claim)),
            Request::Repair(tags) => {
                self.briefly(attempt, true, |claim| self.repair(key, claim, &tags).map(|()| false))
            }
            Request::Discard(inode, tags) => {
                self.briefly(attempt, false, |claim| self.discard(key, claim, inode, &tags))
            }
        }
    }

    fn add(
        &self,
        attempt: &Attempt,
        tag: Tag,
        create: bool,
        may_write: bool,
    ) -> Result<Progress, Error> {
        self.with_lock(attempt, Intent { tag: tag.key(), create, may_write }, |claim| {
            let held = self.layout.global(attempt.key).data_of(claim);
            let stat = self.disk.stat(&held)?;
            let record = self.record(&held)?;
            let is_unrecorded = record.is_none() && self.has_lost_record(attempt.key, claim)?;
            // A fetch can check it or replace it. Any other caller starts over, with a new entry.
            if is_unrecorded && may_write {
                self.remove_entry(&self.layout.global(attempt.key), claim)?;
                return Ok(Progress::Busy(None));
            }
            let path =
                self.add_instance(attempt.key, &tag, &held, &claim.instance_id(), claim.ticket)?;
            let mut file = File { is_unrecorded, ..self.file(&path, &stat, record) };
            if claim.found.is_none() {
                (file.is_new, file.timestamp) = (true, Timestamp::UNKNOWN);
            }
            Ok(Progress::Locked(
                Held { claim: claim.clone(), tag, added: Some(path), instances: Vec::new() },
                file,
            ))
        })
    }

    /// Locks an entry that has the tag, and goes on with `then`.
    fn lock_tagged(
        &self,
        attempt: &Attempt,
        tag: &Tag,
        mut then: impl FnMut(Held) -> Result<Progress, Error>,
    ) -> Result<Progress, Error> {
        let (url, key) = (&*attempt.url, tag.key());
        let local = self.layout.local(key, attempt.key);
        let mut lock = |create| {
            self.with_lock(attempt, Intent { tag: key, create, may_write: false }, |claim| {
                let instances = self.instances(&local)?;
                if instances.is_empty() {
                    return Err(Error::NotTagged { url: url.into(), tag: tag.as_str().into() });
                }
                then(Held { claim: claim.clone(), tag: tag.clone(), added: None, instances })
            })
        };
        match lock(false)? {
            Progress::Answered(_) if self.instances(&local)?.is_empty() => {
                Err(Error::not_cached(url))
            }
            // A tag can outlive its entry, with old content. An entry is then made to have a lock.
            Progress::Answered(_) => lock(true),
            progress => Ok(progress),
        }
    }

    fn query(&self, attempt: &Attempt, tag: &Tag, waits: bool) -> Result<Progress, Error> {
        let (current, holder) = match self.look(attempt)? {
            Sight::Free(content) => (Some(content), None),
            Sight::Held(id, _) if waits => return Ok(Progress::Busy(Some(self.holder(&id)))),
            Sight::Restless => return Ok(Progress::Busy(None)),
            Sight::Unsettled if waits && !attempt.insists => return Ok(Progress::Busy(None)),
            Sight::Absent | Sight::Unsettled => (None, None),
            Sight::Held(id, content) => {
                let (held, holder) =
                    (self.layout.global(attempt.key).data_of(&id), Some(self.holder(&id)));
                let is_vouched_for = Claim::parse(&id)
                    .map_or(is_stamped(&content), |claim| claim.vouches_for(&content));
                if !is_vouched_for && !self.is_as_recorded(&held, &content)? {
                    return Ok(Progress::Answered(Reply { holder, ..Reply::default() }));
                }
                (Some(content), holder)
            }
        };
        let file =
            self.tagged_file(&self.layout.local(tag.key(), attempt.key), current.as_ref())?;
        Ok(Progress::Answered(Reply { file, holder, has_removed: false }))
    }

    fn cleanup(&self, attempt: &Attempt, tag: Key) -> Result<Progress, Error> {
        let (key, local) = (attempt.key, self.layout.local(tag, attempt.key));
        let mut has_removed = false;
        if let Sight::Held(id, _) = self.look(attempt)? {
            let is_under_tag = match Claim::parse(&id) {
                Some(claim) => claim.tag == tag,
                None => self.stat(&local.data_of(&id))?.is_some(),
            };
            if is_under_tag {
                self.take_over(attempt, &id)?;
                has_removed = true;
            }
        }
        has_removed |= self.untag(tag, key)?;
        if self.stat(&self.layout.global(key).data())?.is_some_and(|content| content.links == 1) {
            self.briefly(attempt, false, |_| Ok(false))?;
        }
        Ok(Progress::Answered(Reply { has_removed, ..Reply::default() }))
    }

    /// Does `work` under the lock, which is given back if it fails.
    fn with_lock(
        &self,
        attempt: &Attempt,
        intent: Intent,
        work: impl FnOnce(&Claim) -> Result<Progress, Error>,
    ) -> Result<Progress, Error> {
        let claim = match self.lock(attempt, intent)? {
            Taken::Locked(claim) => claim,
            Taken::Absent => return Ok(Progress::Answered(Reply::default())),
            Taken::Busy(holder) => return Ok(Progress::Busy(holder)),
        };
        let worked = work(&claim);
        if worked.is_err() {
            self.roll_back(attempt.key, &claim, false)?;
        }
        // What vanishes under a holder was taken by a clean-up, so it is time to start over.
        Ok(worked.if_there()?.unwrap_or(Progress::Busy(None)))
    }

    /// Does `work`, which says whether it removed anything, and gives the lock back at once.
    fn briefly(
        &self,
        attempt: &Attempt,
        create: bool,
        work: impl FnOnce(&Claim) -> Result<bool, Error>,
    ) -> Result<Progress, Error> {
        // No caller's tag, so that no clean-up breaks this lock.
        self.with_lock(attempt, Intent { tag: Key::of(""), create, may_write: false }, |claim| {
            let has_removed = work(claim)?;
            self.roll_back(attempt.key, claim, false)?;
            Ok(Progress::Answered(Reply { has_removed, ..Reply::default() }))
        })
    }

    pub(super) fn describe(&self, path: &str, stat: &Stat) -> Result<File, Error> {
        Ok(self.file(path, stat, self.record(path)?))
    }

    pub(super) fn file(&self, path: &str, stat: &Stat, record: Option<Record>) -> File {
        File {
            path: self.disk.root().join(path),
            is_new: false,
            timestamp: Timestamp::of(stat, record.as_ref()),
            is_doubtful: record.as_ref().is_some_and(|it| it.is_doubtful || !it.describes(stat)),
            is_dated: record.is_some() || is_stamped(stat),
            origin: record.and_then(|record| record.origin),
            is_unrecorded: false,
        }
    }
}
