//! Detecting dead holders, and rolling back a holder that died or aborted.

use std::time::{Duration, SystemTime};

use super::files::{Store, ids};
use super::step::Attempt;
use crate::cache::disk::Disk;
use crate::cache::error::{Error, IgnoreKind};
use crate::cache::format::{
    Fingerprint, Holder, Key, LOCAL, Liveness, LockId, Owner, Stat, Tag, has_explicit_mtime,
};
use crate::cache::limits::{MAX_FOREIGN_SILENCE, MAX_SILENCE};

impl<D: Disk> Store<D> {
    /// Whether the lock `id` is stale: its holder will never release it.
    pub(super) fn is_abandoned(&self, attempt: &Attempt, id: &str) -> Result<bool, Error> {
        match LockId::parse(id) {
            // A failed step can leave a stale lock of this very process.
            Some(lock) if lock.owner.token == self.owner.token => {
                Ok(attempt.held != Some(lock.ticket))
            }
            _ => self.is_dead(attempt.key, id),
        }
    }

    /// Whether the holder of the lock called `id` has died.
    pub(crate) fn is_dead(&self, key: Key, id: &str) -> Result<bool, Error> {
        let entry = self.layout.global(key);
        let Some(content) = self.stat(&entry.data_of(id))? else { return Ok(false) };
        let heartbeat = self.stat(&entry.path)?.map(|folder| folder.modified);
        let seen = content.changed.max(heartbeat.unwrap_or(content.changed));
        Ok(match (LockId::parse(id), Holder::foreign(id)) {
            (Some(lock), _) => self.has_died(&lock.owner, seen),
            (None, Holder { host, pid, .. }) => {
                let probe = |pid| self.disk.probe_foreign(&host, pid, seen);
                self.is_presumed_dead(
                    pid.map_or(Liveness::Unknown, probe),
                    seen,
                    MAX_FOREIGN_SILENCE,
                )
            }
        })
    }

    /// Whether a gass process, whose last heartbeat was at `seen`, has died.
    pub(crate) fn has_died(&self, owner: &Owner, seen: SystemTime) -> bool {
        self.is_presumed_dead(self.disk.probe(owner), seen, MAX_SILENCE)
    }

    /// Takes over the lock `id` and rolls it back, unless another process does so first.
    pub(super) fn take_over(&self, attempt: &Attempt, id: &str) -> Result<(), Error> {
        let entry = self.layout.global(attempt.key);
        let Some(content) = self.stat(&entry.data_of(id))? else { return Ok(()) };
        // Only the owner changes, so that another process can finish the rollback if this one dies.
        let lock = match LockId::parse(id) {
            Some(lock) => {
                // A leftover link to the download would be counted as a tag.
                let download = self.layout.download(attempt.key, &lock.owner);
                if self.stat(&download)?.is_some_and(|download| download.inode == content.inode) {
                    self.remove(&download)?;
                }
                LockId { owner: self.owner.clone(), ..lock }
            }
            None => self.infer_foreign_lock(attempt, id, &content)?,
        };
        let held = entry.data_of(&lock);
        if held == entry.data_of(id)
            || self.disk.rename(&entry.data_of(id), &held).if_exists()?.is_some()
        {
            self.roll_back(attempt.key, &lock, true)?;
        }
        Ok(())
    }

    /// Unlocks the entry and removes the instance that the holder added. Content that was never
    /// complete, or was being rewritten, is removed too.
    pub(super) fn roll_back(
        &self,
        key: Key,
        lock: &LockId,
        is_takeover: bool,
    ) -> Result<(), Error> {
        // A clean-up may take over the lock meanwhile, and then finishes the rollback.
        self.undo(key, lock, is_takeover).if_exists().map(drop)
    }

    fn undo(&self, key: Key, lock: &LockId, is_takeover: bool) -> Result<(), Error> {
        let (entry, local) = (self.layout.global(key), self.layout.local(lock.tag, key));
        let held = entry.data_of(lock);
        let Some(content) = self.stat(&held)? else { return Ok(()) };
        let is_complete = lock.proves_complete(&content) || self.matches_record(&held, &content)?;
        if !is_complete && self.record(&held)?.is_some() {
            self.disk.set_record(&held, b"")?;
        }
        self.remove(&local.data_of(lock.instance_id()))?;
        if !is_complete {
            self.remove_instances(&local, |_, stat| Ok(stat.inode == content.inode))?;
        }
        // A crash in `replace_content` leaves two locks, and so does a takeover by the C library.
        if is_takeover {
            let names = self.names(&entry)?.unwrap_or_default();
            if names.iter().any(|name| name == "data") || ids(&names).count() > 1 {
                return self.remove(&held).map(drop);
            }
        }
        self.remove_tag_if_empty(lock.tag, key)?;
        // The holder died while committing a download. No tag links to the new content, so keep it
        // under the cache's own.
        if is_takeover
            && is_complete
            && self.disk.stat(&held)?.links == 1
            && self.record(&held)?.is_some_and(|record| record.origin.is_some())
        {
            self.keep(key, &held, lock.ticket).ok();
        }
        if is_complete { self.unlock(key, lock) } else { self.remove_entry(&entry, lock) }.map(drop)
    }

    /// Whether the content is unchanged since it was last completed.
    pub(super) fn matches_record(&self, path: &str, content: &Stat) -> Result<bool, Error> {
        Ok(self.record(path)?.is_some_and(|record| record.describes(content)))
    }

    /// Infers from the tags what a holder that used the C library was doing.
    ///
    /// A holder that was adding has an instance under its own id. Its file is complete if nothing
    /// was written since a timestamp was set, or if other tags hold it and it is older than both
    /// that instance and the lock. Any other holder was deleting from an entry that others had
    /// added.
    fn infer_foreign_lock(
        &self,
        attempt: &Attempt,
        id: &str,
        content: &Stat,
    ) -> Result<LockId, Error> {
        let (mut own_tag, mut is_shared) = (None, false);
        for tag in self.keys_in(&self.layout.root(LOCAL))? {
            let local = self.layout.local(tag, attempt.key);
            if self.stat(&local.data())?.is_some_and(|stat| stat.inode == content.inode) {
                let names = self.names(&local)?.unwrap_or_default();
                if ids(&names).next().is_none() || ids(&names).any(|instance| instance == id) {
                    own_tag = Some(tag);
                } else {
                    is_shared = true;
                }
            }
        }
        let mut is_unwritten = true;
        if let Some(tag) = own_tag {
            for folder in [self.layout.global(attempt.key), self.layout.local(tag, attempt.key)] {
                is_unwritten &=
                    self.stat(&folder.path)?.is_some_and(|it| content.modified < it.modified);
            }
        }
        let is_complete = has_explicit_mtime(content) || is_shared && is_unwritten;
        Ok(LockId {
            owner: self.owner.clone(),
            ticket: attempt.ticket,
            tag: own_tag.unwrap_or_else(|| Tag::default().key()),
            found: is_complete.then(|| Fingerprint::of(content)),
            may_write: true,
        })
    }

    fn is_presumed_dead(&self, liveness: Liveness, seen: SystemTime, limit: Duration) -> bool {
        match liveness {
            Liveness::Alive => false,
            Liveness::Dead => true,
            Liveness::Unknown => self.disk.now().duration_since(seen).is_ok_and(|age| age > limit),
        }
    }
}
