//! The disk operations of each request.

use super::files::{Store, ids};
use super::locking::{EntryState, LockOptions, LockResult};
use super::request::{Ending, File, Reply, Request};
use super::step::{Attempt, HeldLock, Progress};
use crate::cache::disk::Disk;
use crate::cache::error::{Error, IgnoreKind};
use crate::cache::format::{Key, LockId, Tag, Timestamp, has_explicit_mtime, instance_id};

impl<D: Disk> Store<D> {
    pub(super) fn run_request(
        &self,
        attempt: &Attempt,
        request: Request,
    ) -> Result<Progress, Error> {
        let key = attempt.key;
        match request {
            Request::Add(tag) => self.add(attempt, tag, true, true),
            Request::AddExisting(tag) => self.add(attempt, tag, false, true),
            Request::Fetch { tag, create } => self.add(attempt, tag, create, false),
            Request::Query(tag) => self.query(attempt, &tag, true),
            Request::QueryNow(tag) => self.query(attempt, &tag, false),
            Request::StartDelete(tag) => self.lock_tagged(attempt, &tag, |held| {
                let content = self.layout.global(key).data_of(&held.lock);
                let mut file = self.describe(&content, &self.disk.stat(&content)?)?;
                file.path = self.disk.root().join(self.layout.local(held.lock.tag, key).data());
                Ok(Progress::Locked(held, file))
            }),
            Request::Delete(tag, timestamp) => {
                // Delete outside `lock_tagged`, whose retry after a failure could remove a second
                // instance.
                let mut locked = None;
                let busy = self.lock_tagged(attempt, &tag, |held| {
                    locked = Some(held);
                    Ok(Progress::Busy(None))
                })?;
                locked.map_or(Ok(busy), |held| {
                    self.run_unlock(attempt, held, Ending::Delete(timestamp).into())
                        .map(Progress::Answered)
                })
            }
            Request::Release(tag, instance) => {
                // Removing the instance needs no lock, so it happens even if the process exits
                // without waiting.
                let local = self.layout.local(tag, key);
                if !self.remove(&local.data_of(instance_id(instance, false)))? {
                    self.remove(&local.data_of(instance_id(instance, true)))?;
                }
                if self.names(&local)?.is_none_or(|names| ids(&names).next().is_some()) {
                    return Ok(Progress::Answered(Reply::default()));
                }
                self.with_brief_lock(attempt, true, |_| {
                    self.remove_tag_if_empty(tag, key).map(|()| false)
                })
            }
            Request::Share(tag) => self.share(attempt, &tag).map(Progress::found),
            Request::Peek => self.peek(key).map(Progress::found),
            Request::Cleanup(tag) => self.cleanup(attempt, tag),
            Request::Evict => self.with_brief_lock(attempt, true, |lock| self.evict(key, lock)),
            Request::Repair(tags) => self.with_brief_lock(attempt, true, |lock| {
                self.repair(key, lock, &tags).map(|()| false)
            }),
            Request::Discard(inode, tags) => {
                self.with_brief_lock(attempt, false, |lock| self.discard(key, lock, inode, &tags))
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
        self.with_lock(attempt, LockOptions { tag: tag.key(), create, may_write }, |lock| {
            let held = self.layout.global(attempt.key).data_of(lock);
            let stat = self.disk.stat(&held)?;
            let record = self.record(&held)?;
            let is_unrecorded = record.is_none() && self.has_lost_record(attempt.key, lock)?;
            // A fetch can verify or replace such content. Any other caller retries with a new
            // entry.
            if is_unrecorded && may_write {
                self.remove_entry(&self.layout.global(attempt.key), lock)?;
                return Ok(Progress::Busy(None));
            }
            let path =
                self.add_instance(attempt.key, &tag, &held, &lock.instance_id(), lock.ticket)?;
            let mut file = File { is_unrecorded, ..self.file(&path, &stat, record) };
            if lock.found.is_none() {
                (file.is_new, file.timestamp) = (true, Timestamp::UNKNOWN);
            }
            Ok(Progress::Locked(
                HeldLock { lock: lock.clone(), tag, added: Some(path), instances: Vec::new() },
                file,
            ))
        })
    }

    /// Locks an entry that has the tag, and calls `then`.
    fn lock_tagged(
        &self,
        attempt: &Attempt,
        tag: &Tag,
        mut then: impl FnMut(HeldLock) -> Result<Progress, Error>,
    ) -> Result<Progress, Error> {
        let (url, key) = (&*attempt.url, tag.key());
        let local = self.layout.local(key, attempt.key);
        let mut lock = |create| {
            self.with_lock(attempt, LockOptions { tag: key, create, may_write: false }, |lock| {
                let instances = self.instances(&local)?;
                if instances.is_empty() {
                    return Err(Error::NotTagged { url: url.into(), tag: tag.as_str().into() });
                }
                then(HeldLock { lock: lock.clone(), tag: tag.clone(), added: None, instances })
            })
        };
        match lock(false)? {
            Progress::Answered(_) if self.instances(&local)?.is_empty() => {
                Err(Error::not_cached(url))
            }
            // A tag with old content can outlive its entry. Create the entry, so that it can be
            // locked.
            Progress::Answered(_) => lock(true),
            progress => Ok(progress),
        }
    }

    fn query(&self, attempt: &Attempt, tag: &Tag, waits: bool) -> Result<Progress, Error> {
        let (current, holder) = match self.entry_state(attempt)? {
            EntryState::Unlocked(content) => (Some(content), None),
            EntryState::Locked(id, _) if waits => {
                return Ok(Progress::Busy(Some(self.holder(&id))));
            }
            EntryState::Contended => return Ok(Progress::Busy(None)),
            EntryState::Incomplete if waits && !attempt.is_grace_over => {
                return Ok(Progress::Busy(None));
            }
            EntryState::Absent | EntryState::Incomplete => (None, None),
            EntryState::Locked(id, content) => {
                let (held, holder) =
                    (self.layout.global(attempt.key).data_of(&id), Some(self.holder(&id)));
                let is_proven_complete = LockId::parse(&id)
                    .map_or(has_explicit_mtime(&content), |lock| lock.proves_complete(&content));
                if !is_proven_complete && !self.matches_record(&held, &content)? {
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
        if let EntryState::Locked(id, _) = self.entry_state(attempt)? {
            let is_under_tag = match LockId::parse(&id) {
                Some(lock) => lock.tag == tag,
                None => self.stat(&local.data_of(&id))?.is_some(),
            };
            if is_under_tag {
                self.take_over(attempt, &id)?;
                has_removed = true;
            }
        }
        has_removed |= self.untag(tag, key)?;
        if self.stat(&self.layout.global(key).data())?.is_some_and(|content| content.links == 1) {
            self.with_brief_lock(attempt, false, |_| Ok(false))?;
        }
        Ok(Progress::Answered(Reply { has_removed, ..Reply::default() }))
    }

    /// Runs `work` under the lock, and rolls back if it fails.
    fn with_lock(
        &self,
        attempt: &Attempt,
        options: LockOptions,
        work: impl FnOnce(&LockId) -> Result<Progress, Error>,
    ) -> Result<Progress, Error> {
        let lock = match self.lock(attempt, options)? {
            LockResult::Locked(lock) => lock,
            LockResult::Absent => return Ok(Progress::Answered(Reply::default())),
            LockResult::Busy(holder) => return Ok(Progress::Busy(holder)),
        };
        let worked = work(&lock);
        if worked.is_err() {
            self.roll_back(attempt.key, &lock, false)?;
        }
        // A file that disappears under the lock was removed by a clean-up, so retry.
        Ok(worked.if_exists()?.unwrap_or(Progress::Busy(None)))
    }

    /// Locks, runs `work` and unlocks. `work` returns whether it removed anything.
    fn with_brief_lock(
        &self,
        attempt: &Attempt,
        create: bool,
        work: impl FnOnce(&LockId) -> Result<bool, Error>,
    ) -> Result<Progress, Error> {
        // No clean-up breaks a lock that is under no tag.
        self.with_lock(
            attempt,
            LockOptions { tag: LockId::no_tag(), create, may_write: false },
            |lock| {
                let has_removed = work(lock)?;
                self.roll_back(attempt.key, lock, false)?;
                Ok(Progress::Answered(Reply { has_removed, ..Reply::default() }))
            },
        )
    }
}
