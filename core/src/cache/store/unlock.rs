//! Disk operations that release a lock.

use std::io::ErrorKind;

use super::files::Store;
use super::request::{Completion, Ending, File, Reply, Unlock};
use super::step::{Attempt, HeldLock};
use crate::cache::disk::Disk;
use crate::cache::error::Error;
use crate::cache::format::{Fingerprint, Key, Origin, Tag, Timestamp};

impl<D: Disk> Store<D> {
    pub(super) fn run_unlock(
        &self,
        attempt: &Attempt,
        mut held: HeldLock,
        Unlock { ending, origin }: Unlock,
    ) -> Result<Reply, Error> {
        let key = attempt.key;
        let lost = || Error::LockLost { url: attempt.url.to_string() };
        let instance = self.layout.local(held.lock.tag, key).data_of(held.lock.instance_id());
        let ended = match ending {
            Ending::Done(completion) => self.complete(attempt, &mut held, *completion, origin),
            Ending::Delete(timestamp) => self.delete(key, &held, timestamp).map(|()| None),
            Ending::Abandon => Ok(None),
        };
        let is_held =
            || self.stat(&self.layout.global(key).data_of(&held.lock)).map(|it| it.is_some());
        match ended {
            Ok(Some(file)) if self.unlock(key, &held.lock)? => {
                Ok(Reply { file: Some(file), ..Reply::default() })
            }
            Ok(None) => self.roll_back(key, &held.lock, false).map(|()| Reply::default()),
            Err(error) if is_held()? => {
                let is_cleaned_up =
                    error.io_kind() == Some(ErrorKind::NotFound) && self.stat(&instance)?.is_none();
                self.roll_back(key, &held.lock, false).and(Err(if is_cleaned_up {
                    lost()
                } else {
                    error
                }))
            }
            // The instance may have been added after the lock was taken away.
            Ok(Some(_)) | Err(_) => self.remove(&instance).and(Err(lost())),
        }
    }

    /// Commits the content. After any error, the caller checks whether the lock is still held.
    fn complete(
        &self,
        attempt: &Attempt,
        held: &mut HeldLock,
        done: Completion,
        origin: Option<Box<Origin>>,
    ) -> Result<Option<File>, Error> {
        let Some(mut path) = held.added.clone() else { return Ok(None) };
        let key = attempt.key;
        let (entry, ticket) = (self.layout.global(key), held.lock.ticket);
        let mut content = entry.data_of(&held.lock);
        let before = self.disk.stat(&content)?;
        // A caller may have renamed a file over its path, to replace it atomically.
        let is_renamed_over = self.disk.stat(&path)?.inode != before.inode;
        let replacement = done.replacement.clone().or(is_renamed_over.then(|| path.clone()));

        let source = replacement.as_ref().unwrap_or(&content);
        let stat = self.disk.stat(source)?;
        let has_changed = held.lock.found != Some(Fingerprint::of(&stat));
        if stat.length > 0 && has_changed {
            self.disk.sync(source)?;
        }
        // A job may have written to the file since the caller checked it.
        let is_unchecked = has_changed && replacement.is_none() && held.lock.found.is_some();
        self.write_record(source, done.timestamp, origin.map(|origin| (*origin, is_unchecked)))?;

        let was_kept = || self.names(&self.layout.local(Tag::kept().key(), key));
        let keep = done.keep || replacement.is_some() && was_kept()?.is_some();
        if let Some(source) = replacement {
            if held.lock.found.is_some() && !self.has_lost_record(key, &held.lock)? {
                self.mark_replaced(&content, &attempt.url)?;
            }
            let lost = || Error::file(&content, ErrorKind::NotFound);
            held.lock = self.replace_content(key, &held.lock, &source)?.ok_or_else(lost)?;
            done.replacement.map(|download| self.remove(&download)).transpose()?;
            content = entry.data_of(&held.lock);
            let id = held.lock.instance_id();
            self.remove(&self.layout.local(held.lock.tag, key).data_of(&id))?;
            path = self.add_instance(key, &held.tag, &content, &id, ticket)?;
        }
        if keep {
            self.keep(key, &content, ticket)?;
        }
        self.describe(&path, &self.disk.stat(&content)?).map(Some)
    }

    /// The rollback that follows unlocks the entry, and removes the instance that an add made.
    fn delete(&self, key: Key, held: &HeldLock, timestamp: Option<Timestamp>) -> Result<(), Error> {
        let path = self.layout.global(key).data_of(&held.lock);
        let content = self.disk.stat(&path)?;
        let local = self.layout.local(held.lock.tag, key);
        // A release takes no lock, and may have removed the one that was chosen.
        if held.added.is_none() && !self.remove_any_instance(&local, &held.instances)? {
            self.remove_any_instance(&local, &self.instances(&local)?)?;
        }
        if timestamp.is_some()
            && held.lock.proves_complete(&content)
            && !self.has_lost_record(key, &held.lock)?
        {
            self.write_record(&path, timestamp, None)?;
        }
        Ok(())
    }
}
