//! Taking and giving back an entry's lock.
//!
//! The lock is the content's own name: `data` while it is free, and `data.ID` while it is held. Of
//! all who try to rename or remove one name, one succeeds, and nothing else is relied on.

use std::io::ErrorKind;

use super::claim::Claim;
use super::disk::Disk;
use super::error::{Error, Expected};
use super::holder::Holder;
use super::layout::Folder;
use super::names::Key;
use super::stat::Fingerprint;
use super::stat::Stat;
use super::step::Attempt;
use super::store::{Store, TRIES, ids};

/// An entry at one moment.
pub(super) enum Sight {
    Free(Stat),
    /// A live process has the lock, under this id.
    Held(String, Stat),
    Absent,
    /// It is being made or removed, or whoever was doing that has died. Only time tells which.
    Unsettled,
    Restless,
}

/// What a lock is wanted for.
#[derive(Clone, Copy)]
pub(super) struct Intent {
    pub(super) tag: Key,
    /// Whether to make an entry that is absent.
    pub(super) create: bool,
    pub(super) may_write: bool,
}

pub(super) enum Taken {
    Locked(Claim),
    Absent,
    Busy(Option<Holder>),
}

impl<D: Disk> Store<D> {
    /// Looks at the entry, after undoing the work of any dead holders.
    pub(super) fn look(&self, attempt: &Attempt) -> Result<Sight, Error> {
        let entry = self.layout.global(attempt.key);
        'look: for _ in 0..TRIES {
            if let Some(stat) = self.stat(&entry.data())? {
                return Ok(Sight::Free(stat));
            }
            let Some(names) = self.names(&entry)? else { return Ok(Sight::Absent) };
            if names.iter().any(|name| name == "data") {
                continue;
            }
            for id in ids(&names) {
                if !self.is_abandoned(attempt, id)? {
                    match self.stat(&entry.data_of(id))? {
                        Some(content) => return Ok(Sight::Held(id.into(), content)),
                        None => continue 'look,
                    }
                }
            }
            match ids(&names).next() {
                Some(id) => self.take_over(attempt, id)?,
                None => return Ok(Sight::Unsettled),
            }
        }
        // Others are handing it on faster than it can be looked at.
        Ok(Sight::Restless)
    }

    /// Locks the entry, if it is free.
    pub(super) fn lock(&self, attempt: &Attempt, intent: Intent) -> Result<Taken, Error> {
        let entry = self.layout.global(attempt.key);
        let Intent { tag, create, may_write } = intent;
        let claim = Claim {
            owner: self.owner.clone(),
            ticket: attempt.ticket,
            tag,
            found: None,
            may_write,
        };
        let taken = match self.look(attempt)? {
            Sight::Free(stat) => self.lock_free(&entry, &claim, &stat)?,
            Sight::Held(id, _) => return Ok(Taken::Busy(Some(self.holder(&id)))),
            Sight::Restless => None,
            Sight::Unsettled if !attempt.insists => None,
            Sight::Absent | Sight::Unsettled if !create => return Ok(Taken::Absent),
            Sight::Absent if !self.is_flat() => self.create_beside(attempt, claim)?,
            Sight::Absent | Sight::Unsettled => self.create_in_place(attempt, claim)?,
        };
        Ok(taken.map_or(Taken::Busy(None), Taken::Locked))
    }

    /// Frees the entry, or removes it if no tag is left. Says whether the lock was still held.
    pub(super) fn unlock(&self, key: Key, claim: &Claim) -> Result<bool, Error> {
        let entry = self.layout.global(key);
        let held = entry.data_of(claim);
        let Some(stat) = self.stat(&held)? else { return Ok(false) };
        if stat.links == 1 {
            return self.remove_entry(&entry, claim);
        }
        match self.disk.rename(&held, &entry.data()).unless(ErrorKind::AlreadyExists).if_there()? {
            None => return Ok(false),
            // The C library has made a second entry beside this one, which keeps only its tags.
            Some(None) => return self.remove(&held),
            Some(Some(())) => {}
        }
        // A clean-up takes no lock, and may just have removed the last tag.
        if let Some(stat) = self.stat(&entry.data())?.filter(|stat| stat.links == 1)
            && let Some(claim) = self.lock_free(&entry, claim, &stat)?
        {
            self.unlock(key, &claim)?;
        }
        Ok(true)
    }

    /// Makes the file at `path` the entry's content, and returns the lock's new name.
    ///
    /// Both files are locked for a moment. Removing the old name proves that the lock was held.
    pub(super) fn exchange(
        &self,
        key: Key,
        claim: &Claim,
        path: &str,
    ) -> Result<Option<Claim>, Error> {
        let (entry, found) = (self.layout.global(key), Fingerprint::of(&self.disk.stat(path)?));
        let next = claim.finding(Some(found).filter(|_| claim.found != Some(found)));
        if self.disk.link(path, &entry.data_of(&next)).if_there()?.is_none() {
            return Ok(None);
        }
        let removed = self.remove(&entry.data_of(claim));
        if !matches!(removed, Ok(true)) {
            self.remove(&entry.data_of(&next))?;
        }
        Ok(removed?.then_some(next))
    }

    /// The lock goes last, so an entry that has a `url` has content. Says whether it was held.
    pub(super) fn remove_entry(&self, entry: &Folder, claim: &Claim) -> Result<bool, Error> {
        if self.is_flat() {
            self.prune(entry);
        }
        self.remove(&entry.file("url"))?;
        let was_held = self.remove(&entry.data_of(claim))?;
        if !self.is_flat() {
            self.prune(entry);
        }
        Ok(was_held)
    }

    /// Shows other machines, and the C library, that the lock's holder lives.
    pub(super) fn beat(&self, entry: &Folder) -> Result<(), Error> {
        self.disk.set_modified(&entry.path, None).if_there().map(drop)
    }

    pub(super) fn holder(&self, id: &str) -> Holder {
        let Some(Claim { owner, tag, .. }) = Claim::parse(id) else { return Holder::foreign(id) };
        let tag = self.read_text(&self.layout.tag(tag).file("tag")).map(Into::into);
        Holder { host: owner.host, pid: Some(owner.pid), tag }
    }

    fn lock_free(
        &self,
        entry: &Folder,
        claim: &Claim,
        seen: &Stat,
    ) -> Result<Option<Claim>, Error> {
        // A rename does this for a directory.
        if self.is_flat() {
            self.beat(entry)?;
        }
        let claim = claim.finding(Some(Fingerprint::of(seen)));
        let held = entry.data_of(&claim);
        if self.disk.rename(&entry.data(), &held).if_there()?.is_none() {
            return Ok(None);
        }
        // Another holder may have come and gone since it was seen.
        let Some(stat) = self.stat(&held)? else { return Ok(None) };
        let exact = claim.finding(Some(Fingerprint::of(&stat)));
        let is_held =
            exact == claim || self.disk.rename(&held, &entry.data_of(&exact)).if_there()?.is_some();
        Ok(is_held.then_some(exact))
    }

    /// Makes the whole directory under another name. One rename then decides any race, even with the
    /// C library.
    fn create_beside(&self, attempt: &Attempt, claim: Claim) -> Result<Option<Claim>, Error> {
        let (entry, draft) =
            (self.layout.global(attempt.key), self.layout.root(&self.draft(claim.ticket)));
        let (data, url) = (draft.data_of(&claim), draft.file("url"));
        let create = || {
            self.make_folder(&draft)?;
            self.disk.create(&data, b"", 0o777)?;
            self.disk.create(&url, attempt.url.as_bytes(), 0o666)?;
            self.with_parents(&entry.path, || self.disk.rename(&draft.path, &entry.path))
                .unless(ErrorKind::AlreadyExists)
        };
        let created = create();
        if !matches!(created, Ok(Some(()))) {
            _ = (self.remove(&data), self.remove(&url), self.disk.remove_directory(&draft.path));
        }
        Ok(created?.map(|()| claim))
    }

    /// Whoever links `url` has made the entry. The C library does not respect that, and neither can a
    /// process that finds one left behind, so each also looks for rivals.
    fn create_in_place(&self, attempt: &Attempt, claim: Claim) -> Result<Option<Claim>, Error> {
        let entry = self.layout.global(attempt.key);
        let (held, own) = (entry.data_of(&claim), claim.to_string());
        if self.disk.create(&held, b"", 0o777).if_there()?.is_none() {
            return Ok(None);
        }
        let compete = || {
            let is_first = self.publish(&entry.file("url"), &attempt.url, claim.ticket)?;
            if !is_first && !attempt.insists {
                return Ok(false);
            }
            self.make_folder(&entry)?;
            let will_withdraw =
                |id: &str| is_first && Claim::parse(id).is_some_and(|it| it.found.is_none());
            let names = self.names(&entry)?.unwrap_or_default();
            Ok(!names.iter().any(|name| name == "data")
                && ids(&names).all(|id| id == own || will_withdraw(id)))
        };
        let has_won: Result<bool, Error> = compete();
        if !matches!(has_won, Ok(true)) {
            self.remove(&held)?;
        }
        Ok(has_won?.then_some(claim))
    }
}
