//! What can be asked of an entry, and the work on the disk that each request comes to.

use std::io::ErrorKind;
use std::path::PathBuf;
use std::sync::Arc;

use super::disk::{Disk, Stat};
use super::error::{Error, Expected};
use super::locking::{Sight, Taken};
use super::names::{Key, Tag, Ticket};
use super::owner::{Claim, Holder};
use super::record::{Fingerprint, Origin, Timestamp, is_stamped};
use super::store::{Store, ids};
use super::tagging::instance_id;

/// An operation on one entry. It waits for the lock, unless it says otherwise.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Request {
    /// Locks the entry, making it if it is absent, and adds an instance of the tag.
    Add(Tag),
    /// The same, but an absent entry stays so.
    AddExisting(Tag),
    /// Finds the tag's file.
    Query(Tag),
    /// Finds the tag's file and the lock's holder, without waiting.
    QueryNow(Tag),
    /// Locks an entry that has the tag.
    StartDelete(Tag),
    /// Removes one instance of the tag, and sets the timestamp if one is given.
    Delete(Tag, Option<Timestamp>),
    /// Removes the instance of the tag that the request with this ticket added.
    Release(Key, Ticket),
    /// Removes every instance of the tag, and a lock taken under it, without waiting.
    Cleanup(Key),
    /// Removes the entry if it is free and has no tag but the cache's own, without waiting.
    Evict,
    /// Removes what crashes have left in the entry, and under these tags.
    Repair(Vec<Key>),
    /// Takes the content with this inode out of use. Paths that callers hold stay.
    Discard(u64),
}

/// How a holder gives its lock back.
#[derive(Clone, Debug)]
pub enum Ending {
    /// The content is complete.
    Done(Box<Completion>),
    /// One instance of the tag goes, and the timestamp is set if one is given.
    Delete(Option<Timestamp>),
    /// All is as if the lock had not been taken, but that content which was written is dropped.
    Abandon,
}

/// What is stored when an add is done.
#[derive(Clone, Debug, Default)]
pub struct Completion {
    /// The entry's new timestamp. `None` leaves it.
    pub timestamp: Option<Timestamp>,
    /// Where the content came from, if it has just been downloaded or checked.
    pub origin: Option<Origin>,
    /// A whole file in the cache's temporary folder that becomes the content.
    pub replacement: Option<String>,
    /// Whether to add the cache's own tag.
    pub keep: bool,
}

/// The answer to a request or an ending.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Reply {
    /// The tag's file. If an add or the start of a delete gets one, it has the lock.
    pub file: Option<File>,
    /// Who has the lock, for a query that did not wait.
    pub holder: Option<Holder>,
    /// Whether a clean-up or an eviction found anything to remove.
    pub has_removed: bool,
}

/// A file that a tag holds.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct File {
    /// Where it is.
    pub path: PathBuf,
    /// Whether it is empty, and for the caller to fill.
    pub is_new: bool,
    /// Its timestamp.
    pub timestamp: Timestamp,
    /// Where it came from, if gass downloaded it.
    pub origin: Option<Origin>,
    /// Whether it has been touched or written since it was completed.
    pub is_doubtful: bool,
    /// Whether its timestamp was set by a caller, and is not just when it was last touched.
    pub is_dated: bool,
}

/// Work on the disk, which does not wait for any other process.
#[derive(Debug)]
pub struct Step {
    pub(super) attempt: Attempt,
    pub(super) work: Work,
}

/// What a step came to, for its [`Entry`](super::Entry).
#[derive(Debug)]
pub struct Outcome(pub(super) Result<Progress, Error>);

#[derive(Debug)]
pub(super) struct Attempt {
    pub(super) key: Key,
    pub(super) url: Arc<str>,
    pub(super) ticket: Ticket,
    /// The request of this process that has the lock.
    pub(super) held: Option<Ticket>,
    /// Whether the entry has been unsettled for so long that nobody can be working on it.
    pub(super) insists: bool,
}

#[derive(Debug)]
pub(super) enum Work {
    Request(Request),
    End(Held, Ending),
    Beat,
}

#[derive(Debug)]
pub(super) enum Progress {
    Answered(Reply),
    Locked(Held, File),
    Busy(Option<Holder>),
}

/// A lock that a caller has.
#[derive(Clone, Debug)]
pub(super) struct Held {
    claim: Claim,
    tag: Tag,
    /// The path that an add gave its caller. A delete has none.
    added: Option<String>,
}

impl Request {
    pub(super) fn waits(&self) -> bool {
        !matches!(self, Self::QueryNow(_) | Self::Cleanup(_) | Self::Evict)
    }
}

impl Step {
    /// Does the work.
    pub fn run(self, store: &Store<impl Disk>) -> Outcome {
        let Self { attempt, work } = self;
        Outcome(match work {
            Work::Request(request) => store.serve(&attempt, request),
            Work::End(held, ending) => store.end(&attempt, held, ending).map(Progress::Answered),
            Work::Beat => store.beat(&store.layout.global(attempt.key)).map(|()| answer(None)),
        })
    }
}

impl<D: Disk> Store<D> {
    fn serve(&self, attempt: &Attempt, request: Request) -> Result<Progress, Error> {
        let key = attempt.key;
        match request {
            Request::Add(tag) => self.add(attempt, tag, true),
            Request::AddExisting(tag) => self.add(attempt, tag, false),
            Request::Query(tag) => self.query(attempt, &tag, true),
            Request::QueryNow(tag) => self.query(attempt, &tag, false),
            Request::StartDelete(tag) => self.start_delete(attempt, tag),
            Request::Delete(tag, timestamp) => match self.start_delete(attempt, tag)? {
                Progress::Locked(held, _) => {
                    self.end(attempt, held, Ending::Delete(timestamp)).map(Progress::Answered)
                }
                busy => Ok(busy),
            },
            Request::Release(tag, instance) => {
                // This much needs no lock, so it is done even if the process does not stay to wait.
                let local = self.layout.local(tag, key);
                self.remove(&local.data_of(instance_id(instance)))?;
                if self.names(&local)?.is_none_or(|names| ids(&names).next().is_some()) {
                    return Ok(answer(None));
                }
                self.briefly(attempt, true, |_| self.tidy(tag, key).map(|()| false))
            }
            Request::Cleanup(tag) => self.cleanup(attempt, tag),
            Request::Evict => self.briefly(attempt, true, |claim| self.evict(key, claim)),
            Request::Repair(tags) => {
                self.briefly(attempt, true, |claim| self.repair(key, claim, &tags).map(|()| false))
            }
            Request::Discard(inode) => self.briefly(attempt, false, |claim| {
                let entry = self.layout.global(key);
                if self.disk.stat(&entry.data_of(claim))?.inode != inode {
                    return Ok(false);
                }
                self.disk.set_record(&entry.data_of(claim), b"")?;
                self.untag(Tag::kept().key(), key)?;
                self.remove_entry(&entry, claim)
            }),
        }
    }

    fn add(&self, attempt: &Attempt, tag: Tag, create: bool) -> Result<Progress, Error> {
        self.with_lock(attempt, tag.key(), create, |claim| {
            let held = self.layout.global(attempt.key).data_of(claim);
            let path = self.add_instance(attempt.key, &tag, &held, claim.ticket)?;
            let mut file = self.describe(&path, &self.disk.stat(&held)?)?;
            if claim.found.is_none() {
                (file.is_new, file.timestamp) = (true, Timestamp::UNKNOWN);
            }
            Ok(Progress::Locked(Held { claim: claim.clone(), tag, added: Some(path) }, file))
        })
    }

    fn start_delete(&self, attempt: &Attempt, tag: Tag) -> Result<Progress, Error> {
        let (url, local) = (attempt.url.to_string(), self.layout.local(tag.key(), attempt.key));
        // A tag can outlive its entry, with old content. An entry is then made to have a lock.
        let is_tagged = || Ok::<_, Error>(!self.instances(&local)?.is_empty());
        let progress = self.with_lock(attempt, tag.key(), is_tagged()?, |claim| {
            if !is_tagged()? {
                return Err(Error::NotTagged { url: url.clone(), tag: tag.as_str().into() });
            }
            let held = self.layout.global(attempt.key).data_of(claim);
            let mut file = self.describe(&held, &self.disk.stat(&held)?)?;
            file.path = self.disk.root().join(local.data());
            Ok(Progress::Locked(Held { claim: claim.clone(), tag, added: None }, file))
        })?;
        match progress {
            Progress::Answered(_) => Err(Error::NotCached { url }),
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
                let found = match Claim::parse(&id) {
                    Some(claim) => claim.found,
                    None => is_stamped(&content).then(|| Fingerprint::of(&content)),
                };
                if !self.is_whole(&held, found, &content)? {
                    return Ok(Progress::Answered(Reply { holder, ..Reply::default() }));
                }
                (Some(content), holder)
            }
        };
        let found =
            self.tagged_file(&self.layout.local(tag.key(), attempt.key), current.as_ref())?;
        let file = found.map(|(path, stat)| self.describe(&path, &stat)).transpose()?;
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

    fn evict(&self, key: Key, claim: &Claim) -> Result<bool, Error> {
        let kept = Tag::kept().key();
        let (content, local) = (
            self.disk.stat(&self.layout.global(key).data_of(claim))?,
            self.layout.local(kept, key),
        );
        let mut own_links = 1;
        for path in self.instances(&local)?.into_iter().chain([local.data()]) {
            own_links += u64::from(self.stat(&path)?.is_some_and(|it| it.inode == content.inode));
        }
        Ok(content.links <= own_links && self.untag(kept, key).map(|_| true)?)
    }

    fn repair(&self, key: Key, claim: &Claim, tags: &[Key]) -> Result<(), Error> {
        let entry = self.layout.global(key);
        let (own, content) = (format!("data.{claim}"), self.disk.stat(&entry.data_of(claim))?);
        for name in self.names(&entry)?.unwrap_or_default() {
            let is_in_use = match name.strip_prefix("data.") {
                Some(id) => name == own || !self.is_dead(key, id)?,
                None => name == "url" || name == "data",
            };
            if !is_in_use {
                self.remove(&entry.file(name))?;
            }
        }
        for &tag in tags {
            let local = self.layout.local(tag, key);
            self.remove(&local.file("lock"))?;
            self.remove_instances(&local, |path, stat| {
                Ok(stat.inode != content.inode && self.record(path)?.is_none())
            })?;
            self.tidy(tag, key)?;
        }
        Ok(())
    }

    fn end(&self, attempt: &Attempt, mut held: Held, ending: Ending) -> Result<Reply, Error> {
        let key = attempt.key;
        let lost = || Error::LockLost { url: attempt.url.to_string() };
        let instance =
            self.layout.local(held.claim.tag, key).data_of(instance_id(held.claim.ticket));
        let ended = match ending {
            Ending::Done(completion) => self.complete(attempt, &mut held, *completion),
            Ending::Delete(timestamp) => self.delete(key, &held, timestamp).map(|()| None),
            Ending::Abandon => Ok(None),
        };
        let is_held =
            || self.stat(&self.layout.global(key).data_of(&held.claim)).map(|it| it.is_some());
        match ended {
            Ok(Some(file)) if self.unlock(key, &held.claim)? => {
                Ok(Reply { file: Some(file), ..Reply::default() })
            }
            Ok(None) => self.roll_back(key, &held.claim, false).map(|()| Reply::default()),
            Err(error) if is_held()? => {
                let is_cleaned_up =
                    error.io_kind() == Some(ErrorKind::NotFound) && self.stat(&instance)?.is_none();
                self.roll_back(key, &held.claim, false).and(Err(if is_cleaned_up {
                    lost()
                } else {
                    error
                }))
            }
            // The instance may have been added after the lock was taken away.
            Ok(Some(_)) | Err(_) => self.remove(&instance).and(Err(lost())),
        }
    }

    /// Makes the content complete. Any error is followed by a look at whether the lock is still held.
    fn complete(
        &self,
        attempt: &Attempt,
        held: &mut Held,
        done: Completion,
    ) -> Result<Option<File>, Error> {
        let Some(mut path) = held.added.clone() else { return Ok(None) };
        let key = attempt.key;
        let (entry, ticket) = (self.layout.global(key), held.claim.ticket);
        let mut content = entry.data_of(&held.claim);
        let before = self.disk.stat(&content)?;
        // A caller may have renamed a file over its path, as programs do that write safely.
        let is_renamed_over = self.disk.stat(&path)?.inode != before.inode;
        let replacement = done.replacement.clone().or(is_renamed_over.then(|| path.clone()));

        let source = replacement.as_ref().unwrap_or(&content);
        let stat = self.disk.stat(source)?;
        if stat.length > 0 && held.claim.found != Some(Fingerprint::of(&stat)) {
            self.disk.sync(source)?;
        }
        self.stamp(source, done.timestamp, done.origin)?;

        let was_kept = || self.names(&self.layout.local(Tag::kept().key(), key));
        let keep = done.keep || replacement.is_some() && was_kept()?.is_some();
        if let Some(source) = replacement {
            if held.claim.found.is_some() {
                self.supersede(&content, &attempt.url)?;
            }
            let lost = || Error::file(&content, ErrorKind::NotFound);
            held.claim = self.exchange(key, &held.claim, &source)?.ok_or_else(lost)?;
            done.replacement.map(|download| self.remove(&download)).transpose()?;
            content = entry.data_of(&held.claim);
            self.remove(&self.layout.local(held.claim.tag, key).data_of(instance_id(ticket)))?;
            path = self.add_instance(key, &held.tag, &content, ticket)?;
        }
        if keep {
            self.keep(key, &content, ticket)?;
        }
        self.describe(&path, &self.disk.stat(&content)?).map(Some)
    }

    /// Leaves the rest to a roll-back, which removes the instance that an add made.
    fn delete(&self, key: Key, held: &Held, timestamp: Option<Timestamp>) -> Result<(), Error> {
        let path = self.layout.global(key).data_of(&held.claim);
        let content = self.disk.stat(&path)?;
        if held.added.is_none() {
            self.remove_any_instance(&self.layout.local(held.claim.tag, key))?;
        }
        if timestamp.is_some() && held.claim.found == Some(Fingerprint::of(&content)) {
            self.stamp(&path, timestamp, None)?;
        }
        Ok(())
    }

    /// Does `work` under the lock, which is given back if it fails.
    fn with_lock(
        &self,
        attempt: &Attempt,
        tag: Key,
        create: bool,
        work: impl FnOnce(&Claim) -> Result<Progress, Error>,
    ) -> Result<Progress, Error> {
        let claim = match self.lock(attempt, tag, create)? {
            Taken::Locked(claim) => claim,
            Taken::Absent => return Ok(answer(None)),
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
        self.with_lock(attempt, Key::of(""), create, |claim| {
            let has_removed = work(claim)?;
            self.roll_back(attempt.key, claim, false)?;
            Ok(Progress::Answered(Reply { has_removed, ..Reply::default() }))
        })
    }

    fn describe(&self, path: &str, stat: &Stat) -> Result<File, Error> {
        let record = self.record(path)?;
        Ok(File {
            path: self.disk.root().join(path),
            is_new: false,
            timestamp: Timestamp::of(stat, record.as_ref()),
            is_doubtful: record.as_ref().is_some_and(|it| it.is_doubtful || !it.describes(stat)),
            is_dated: record.is_some() || is_stamped(stat),
            origin: record.and_then(|record| record.origin),
        })
    }
}

fn answer(file: Option<File>) -> Progress {
    Progress::Answered(Reply { file, ..Reply::default() })
}
