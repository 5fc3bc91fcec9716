//! Undoing the work of a holder that died or gave up.

use std::time::{Duration, SystemTime};

use super::claim::Claim;
use super::disk::Disk;
use super::error::{Error, Expected};
use super::holder::Holder;
use super::layout::LOCAL;
use super::limits::{MAX_FOREIGN_SILENCE, MAX_SILENCE};
use super::names::{Key, Tag};
use super::owner::{Liveness, Owner};
use super::stat::Stat;
use super::stat::{Fingerprint, is_stamped};
use super::step::Attempt;
use super::store::{Store, ids};

impl<D: Disk> Store<D> {
    /// Whether the lock called `id` will never be given back.
    pub(super) fn is_abandoned(&self, attempt: &Attempt, id: &str) -> Result<bool, Error> {
        match Claim::parse(id) {
            // A failed step can leave one of this process's own.
            Some(claim) if claim.owner.token == self.owner.token => {
                Ok(attempt.held != Some(claim.ticket))
            }
            _ => self.is_dead(attempt.key, id),
        }
    }

    /// Whether the holder of the lock called `id` has died.
    pub(super) fn is_dead(&self, key: Key, id: &str) -> Result<bool, Error> {
        let entry = self.layout.global(key);
        let Some(content) = self.stat(&entry.data_of(id))? else { return Ok(false) };
        let beat = self.stat(&entry.path)?.map(|folder| folder.modified);
        let seen = content.changed.max(beat.unwrap_or(content.changed));
        Ok(match (Claim::parse(id), Holder::foreign(id)) {
            (Some(claim), _) => self.has_died(&claim.owner, seen),
            (None, Holder { host, pid, .. }) => {
                let probe = |pid| self.disk.probe_foreign(&host, pid, seen);
                self.judge(pid.map_or(Liveness::Unknown, probe), seen, MAX_FOREIGN_SILENCE)
            }
        })
    }

    /// Whether a process of ours, whose last heartbeat was at `seen`, has died.
    pub(crate) fn has_died(&self, owner: &Owner, seen: SystemTime) -> bool {
        self.judge(self.disk.probe(owner), seen, MAX_SILENCE)
    }

    /// Takes the lock called `id` from its holder, unless another process does first, and undoes it.
    pub(super) fn take_over(&self, attempt: &Attempt, id: &str) -> Result<(), Error> {
        let entry = self.layout.global(attempt.key);
        let Some(content) = self.stat(&entry.data_of(id))? else { return Ok(()) };
        // All but the owner is kept, for whoever has to go on if this process dies too.
        let claim = match Claim::parse(id) {
            Some(claim) => {
                // This name would pass for a tag.
                let download = self.layout.download(attempt.key, &claim.owner);
                if self.stat(&download)?.is_some_and(|download| download.inode == content.inode) {
                    self.remove(&download)?;
                }
                Claim { owner: self.owner.clone(), ..claim }
            }
            None => self.reconstruct(attempt, id, &content)?,
        };
        let held = entry.data_of(&claim);
        if held == entry.data_of(id)
            || self.disk.rename(&entry.data_of(id), &held).if_there()?.is_some()
        {
            self.roll_back(attempt.key, &claim, true)?;
        }
        Ok(())
    }

    /// Gives the lock back without the instance that it made. Content that was never complete, or was
    /// being rewritten, goes too.
    pub(super) fn roll_back(&self, key: Key, claim: &Claim, is_taken: bool) -> Result<(), Error> {
        // A clean-up may take the lock in turn, and then does the rest.
        self.undo(key, claim, is_taken).if_there().map(drop)
    }

    fn undo(&self, key: Key, claim: &Claim, is_taken: bool) -> Result<(), Error> {
        let (entry, local) = (self.layout.global(key), self.layout.local(claim.tag, key));
        let held = entry.data_of(claim);
        let Some(content) = self.stat(&held)? else { return Ok(()) };
        let is_whole = claim.vouches_for(&content) || self.is_as_recorded(&held, &content)?;
        if !is_whole && self.record(&held)?.is_some() {
            self.disk.set_record(&held, b"")?;
        }
        self.remove(&local.data_of(claim.instance_id()))?;
        if !is_whole {
            self.remove_instances(&local, |_, stat| Ok(stat.inode == content.inode))?;
        }
        // A crash in an exchange leaves two locks, and so does a takeover by the C library.
        if is_taken {
            let names = self.names(&entry)?.unwrap_or_default();
            if names.iter().any(|name| name == "data") || ids(&names).count() > 1 {
                return self.remove(&held).map(drop);
            }
        }
        self.tidy(claim.tag, key)?;
        // The holder died as it finished a download, which older tags may no longer hold the like of.
        if is_taken
            && is_whole
            && self.disk.stat(&held)?.links == 1
            && self.record(&held)?.is_some_and(|record| record.origin.is_some())
        {
            self.keep(key, &held, claim.ticket).ok();
        }
        if is_whole { self.unlock(key, claim) } else { self.remove_entry(&entry, claim) }.map(drop)
    }

    /// Whether content is as it was when it was last completed.
    pub(super) fn is_as_recorded(&self, path: &str, content: &Stat) -> Result<bool, Error> {
        Ok(self.record(path)?.is_some_and(|record| record.describes(content)))
    }

    /// Works out from the tags what a holder that used the C library was doing.
    ///
    /// An adder has an instance under its own id. Its file is whole if nothing has been written since
    /// a timestamp was set, or if others hold it and it is older than that instance and the lock. Any
    /// other holder was deleting, from an entry that others had added.
    fn reconstruct(&self, attempt: &Attempt, id: &str, content: &Stat) -> Result<Claim, Error> {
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
        let is_whole = is_stamped(content) || is_shared && is_unwritten;
        Ok(Claim {
            owner: self.owner.clone(),
            ticket: attempt.ticket,
            tag: own_tag.unwrap_or_else(|| Tag::default().key()),
            found: is_whole.then(|| Fingerprint::of(content)),
            may_write: true,
        })
    }

    fn judge(&self, liveness: Liveness, seen: SystemTime, limit: Duration) -> bool {
        match liveness {
            Liveness::Alive => false,
            Liveness::Dead => true,
            Liveness::Unknown => self.disk.now().duration_since(seen).is_ok_and(|age| age > limit),
        }
    }
}
