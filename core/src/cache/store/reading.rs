//! Using an entry's content without its lock.

use super::files::{Store, ids};
use super::request::File;
use super::step::Attempt;
use crate::cache::disk::Disk;
use crate::cache::error::{Error, IgnoreKind};
use crate::cache::format::{Key, LockId, Stat, Tag, instance_id};

impl<D: Disk> Store<D> {
    /// See [`Request::Share`](super::Request::Share).
    ///
    /// The tag's `data` is left to those who have the lock, so the caller gets its instance's path.
    pub(super) fn share(&self, attempt: &Attempt, tag: &Tag) -> Result<Option<File>, Error> {
        let Some((held, stat)) = self.held_by_reader(attempt.key)? else { return Ok(None) };
        let Some(record) = self.record(&held)? else { return Ok(None) };
        let local = self.layout.local(tag.key(), attempt.key);
        let instance = local.data_of(instance_id(attempt.ticket, false));
        let added = (self.make_folder(&local))
            .and_then(|()| self.link_tag_file(tag, &local, attempt.ticket))
            .and_then(|()| self.disk.link(&held, &instance));
        Ok(added.if_exists()?.map(|()| self.file(&instance, &stat, Some(record))))
    }

    /// See [`Request::Peek`](super::Request::Peek).
    pub(super) fn peek(&self, key: Key) -> Result<Option<File>, Error> {
        let data = self.layout.global(key).data();
        let found = match self.stat(&data)? {
            Some(stat) => Some((data, stat)),
            None => self.held_by_reader(key)?,
        };
        let Some((content, stat)) = found else { return Ok(None) };
        // The content changes its name whenever one who can write locks it.
        let kept = self.layout.local(Tag::kept().key(), key).data();
        let is_kept = self.stat(&kept)?.is_some_and(|it| it.inode == stat.inode);
        let path = if is_kept { kept } else { content };
        let record = self.record(&path)?;
        let is_unrecorded = record.is_none() && self.was_downloaded(key, &path, None)?;
        Ok(Some(File { is_unrecorded, ..self.file(&path, &stat, record) }))
    }

    /// The content, while it is complete and locked by a caller that does not write in place.
    fn held_by_reader(&self, key: Key) -> Result<Option<(String, Stat)>, Error> {
        let entry = self.layout.global(key);
        for id in ids(&self.names(&entry)?.unwrap_or_default()) {
            if let Some(lock) = LockId::parse(id)
                && !lock.may_write
                && lock.tag != LockId::no_tag()
                && let Some(stat) = self.stat(&entry.data_of(id))?
                && lock.proves_complete(&stat)
            {
                return Ok(Some((entry.data_of(id), stat)));
            }
        }
        Ok(None)
    }
}
