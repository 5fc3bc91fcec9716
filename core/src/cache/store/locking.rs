//! Acquiring and releasing an entry's lock.
//!
//! The lock is the content's file name: `data` when unlocked, and `data.ID` when locked. It relies
//! on one guarantee only: of all processes that rename or remove the same name, exactly one
//! succeeds.

use std::io::ErrorKind;

use super::files::{MAX_RETRIES, Store, ids};
use super::step::Attempt;
use crate::cache::disk::Disk;
use crate::cache::error::{Error, IgnoreKind};
use crate::cache::format::{Fingerprint, Folder, Holder, Key, LockId, Stat};

/// The observed state of an entry.
pub(super) enum EntryState {
    Unlocked(Stat),
    /// A live process has the lock, under this id.
    Locked(String, Stat),
    Absent,
    /// It has no content. A process is creating or removing it, or died doing so. A grace period
    /// tells these apart.
    Incomplete,
    /// The lock changes hands too fast to be observed.
    Contended,
}

/// How to lock an entry.
#[derive(Clone, Copy)]
pub(super) struct LockOptions {
    pub(super) tag: Key,
    /// Whether to make an entry that is absent.
    pub(super) create: bool,
    pub(super) may_write: bool,
}

pub(super) enum LockResult {
    Locked(LockId),
    Absent,
    Busy(Option<Holder>),
}

impl<D: Disk> Store<D> {
    /// Reads the entry's state, after rolling back any dead holders.
    pub(super) fn entry_state(&self, attempt: &Attempt) -> Result<EntryState, Error> {
        let entry = self.layout.global(attempt.key);
        'retry: for _ in 0..MAX_RETRIES {
            if let Some(stat) = self.stat(&entry.data())? {
                return Ok(EntryState::Unlocked(stat));
            }
            let Some(names) = self.names(&entry)? else { return Ok(EntryState::Absent) };
            if names.iter().any(|name| name == "data") {
                continue;
            }
            for id in ids(&names) {
                if !self.is_abandoned(attempt, id)? {
                    match self.stat(&entry.data_of(id))? {
                        Some(content) => return Ok(EntryState::Locked(id.into(), content)),
                        None => continue 'retry,
                    }
                }
            }
            match ids(&names).next() {
                Some(id) => self.take_over(attempt, id)?,
                None => return Ok(EntryState::Incomplete),
            }
        }
        // The lock changed hands during every try.
        Ok(EntryState::Contended)
    }

    /// Locks the entry, if it is free.
    pub(super) fn lock(
        &self,
        attempt: &Attempt,
        options: LockOptions,
    ) -> Result<LockResult, Error> {
        let entry = self.layout.global(attempt.key);
        let LockOptions { tag, create, may_write } = options;
        let lock = LockId {
            owner: self.owner.clone(),
            ticket: attempt.ticket,
            tag,
            found: None,
            may_write,
        };
        let taken = match self.entry_state(attempt)? {
            EntryState::Unlocked(stat) => self.try_lock(&entry, &lock, &stat)?,
            EntryState::Locked(id, _) => return Ok(LockResult::Busy(Some(self.holder(&id)))),
            EntryState::Contended => None,
            EntryState::Incomplete if !attempt.is_grace_over => None,
            EntryState::Absent | EntryState::Incomplete if !create => {
                return Ok(LockResult::Absent);
            }
            EntryState::Absent if !self.is_flat() => self.create_by_rename(attempt, lock)?,
            EntryState::Absent | EntryState::Incomplete => self.create_in_place(attempt, lock)?,
        };
        Ok(taken.map_or(LockResult::Busy(None), LockResult::Locked))
    }

    /// Unlocks the entry, or removes it if no tag is left. Returns whether the lock was still held.
    pub(super) fn unlock(&self, key: Key, lock: &LockId) -> Result<bool, Error> {
        let entry = self.layout.global(key);
        let held = entry.data_of(lock);
        let Some(stat) = self.stat(&held)? else { return Ok(false) };
        if stat.links == 1 {
            return self.remove_entry(&entry, lock);
        }
        match self
            .disk
            .rename(&held, &entry.data())
            .ignore_kind(ErrorKind::AlreadyExists)
            .if_exists()?
        {
            None => return Ok(false),
            // The C library has created a second `data`. That one wins, and this content stays only
            // under its tags.
            Some(None) => return self.remove(&held),
            Some(Some(())) => {}
        }
        // A clean-up takes no lock, and may just have removed the last tag.
        if let Some(stat) = self.stat(&entry.data())?.filter(|stat| stat.links == 1)
            && let Some(lock) = self.try_lock(&entry, lock, &stat)?
        {
            self.unlock(key, &lock)?;
        }
        Ok(true)
    }

    /// Makes the file at `path` the entry's content, and returns the lock's new name.
    ///
    /// Both files are locked for a moment. Removing the old name proves that the lock was held.
    pub(super) fn replace_content(
        &self,
        key: Key,
        lock: &LockId,
        path: &str,
    ) -> Result<Option<LockId>, Error> {
        let (entry, found) = (self.layout.global(key), Fingerprint::of(&self.disk.stat(path)?));
        let next = lock.with_found(Some(found).filter(|_| lock.found != Some(found)));
        if self.disk.link(path, &entry.data_of(&next)).if_exists()?.is_none() {
            return Ok(None);
        }
        let removed = self.remove(&entry.data_of(lock));
        if !matches!(removed, Ok(true)) {
            self.remove(&entry.data_of(&next))?;
        }
        Ok(removed?.then_some(next))
    }

    /// Removes the lock last, so that an entry with a `url` always has content. Returns whether the
    /// lock was held.
    pub(super) fn remove_entry(&self, entry: &Folder, lock: &LockId) -> Result<bool, Error> {
        if self.is_flat() {
            self.prune(entry);
        }
        self.remove(&entry.file("url"))?;
        let was_held = self.remove(&entry.data_of(lock))?;
        if !self.is_flat() {
            self.prune(entry);
        }
        Ok(was_held)
    }

    /// Updates the folder's mtime, to show other machines and the C library that the holder is
    /// alive.
    pub(super) fn heartbeat(&self, entry: &Folder) -> Result<(), Error> {
        self.disk.set_modified(&entry.path, None).if_exists().map(drop)
    }

    pub(crate) fn holder(&self, id: &str) -> Holder {
        let Some(LockId { owner, tag, .. }) = LockId::parse(id) else { return Holder::foreign(id) };
        let tag = self.read_text(&self.layout.tag(tag).file("tag")).map(Into::into);
        Holder { host: owner.host, pid: Some(owner.pid), tag }
    }

    fn try_lock(
        &self,
        entry: &Folder,
        lock: &LockId,
        seen: &Stat,
    ) -> Result<Option<LockId>, Error> {
        // In the normal layout, the rename updates the directory's mtime.
        if self.is_flat() {
            self.heartbeat(entry)?;
        }
        let lock = lock.with_found(Some(Fingerprint::of(seen)));
        let held = entry.data_of(&lock);
        if self.disk.rename(&entry.data(), &held).if_exists()?.is_none() {
            return Ok(None);
        }
        // Another holder may have changed the content since the `stat`.
        let Some(stat) = self.stat(&held)? else { return Ok(None) };
        let exact = lock.with_found(Some(Fingerprint::of(&stat)));
        let is_held =
            exact == lock || self.disk.rename(&held, &entry.data_of(&exact)).if_exists()?.is_some();
        Ok(is_held.then_some(exact))
    }

    /// Builds the directory under a temporary name. One rename then decides any race, even with the
    /// C library.
    fn create_by_rename(&self, attempt: &Attempt, lock: LockId) -> Result<Option<LockId>, Error> {
        let (entry, temporary) =
            (self.layout.global(attempt.key), self.layout.root(&self.temporary_path(lock.ticket)));
        let (data, url) = (temporary.data_of(&lock), temporary.file("url"));
        let create = || {
            self.make_folder(&temporary)?;
            self.disk.create(&data, b"", 0o777)?;
            self.disk.create(&url, attempt.url.as_bytes(), 0o666)?;
            self.with_parents(&entry.path, || self.disk.rename(&temporary.path, &entry.path))
                .ignore_kind(ErrorKind::AlreadyExists)
        };
        let created = create();
        if !matches!(created, Ok(Some(()))) {
            _ = (
                self.remove(&data),
                self.remove(&url),
                self.disk.remove_directory(&temporary.path),
            );
        }
        Ok(created?.map(|()| lock))
    }

    /// The process that links `url` first creates the entry. The C library ignores that rule, and
    /// so must a process that finds a stale `url`, so each also checks for competing locks.
    fn create_in_place(&self, attempt: &Attempt, lock: LockId) -> Result<Option<LockId>, Error> {
        let entry = self.layout.global(attempt.key);
        let (held, own) = (entry.data_of(&lock), lock.to_string());
        if self.disk.create(&held, b"", 0o777).if_exists()?.is_none() {
            return Ok(None);
        }
        let compete = || {
            let is_first = self.create_atomically(&entry.file("url"), &attempt.url, lock.ticket)?;
            if !is_first && !attempt.is_grace_over {
                return Ok(false);
            }
            self.make_folder(&entry)?;
            let will_withdraw =
                |id: &str| is_first && LockId::parse(id).is_some_and(|it| it.found.is_none());
            let names = self.names(&entry)?.unwrap_or_default();
            Ok(!names.iter().any(|name| name == "data")
                && ids(&names).all(|id| id == own || will_withdraw(id)))
        };
        let has_won: Result<bool, Error> = compete();
        if !matches!(has_won, Ok(true)) {
            self.remove(&held)?;
        }
        Ok(has_won?.then_some(lock))
    }
}
