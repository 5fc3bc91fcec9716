//! Evicting and repairing a locked entry.

use super::files::Store;
use crate::cache::disk::Disk;
use crate::cache::error::Error;
use crate::cache::format::{Key, LockId, Tag};

impl<D: Disk> Store<D> {
    /// Removes the cache's own tag if the content has no other hard link. Returns whether it did.
    pub(super) fn evict(&self, key: Key, lock: &LockId) -> Result<bool, Error> {
        let kept = Tag::kept().key();
        let (content, local) =
            (self.disk.stat(&self.layout.global(key).data_of(lock))?, self.layout.local(kept, key));
        let mut own_links = 1;
        for path in self.instances(&local)?.into_iter().chain([local.data()]) {
            own_links += u64::from(self.stat(&path)?.is_some_and(|it| it.inode == content.inode));
        }
        Ok(content.links <= own_links && self.untag(kept, key).map(|_| true)?)
    }

    /// Removes stray files, and tags' files that are not known to be complete.
    pub(super) fn repair(&self, key: Key, lock: &LockId, tags: &[Key]) -> Result<(), Error> {
        let entry = self.layout.global(key);
        let (own, content) = (format!("data.{lock}"), self.disk.stat(&entry.data_of(lock))?);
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
            self.remove_tag_if_empty(tag, key)?;
        }
        Ok(())
    }

    /// Removes corrupt content, unless it has been replaced since. Returns whether it did.
    pub(super) fn discard(
        &self,
        key: Key,
        lock: &LockId,
        inode: u64,
        tags: &[Key],
    ) -> Result<bool, Error> {
        let entry = self.layout.global(key);
        if self.disk.stat(&entry.data_of(lock))?.inode != inode {
            return Ok(false);
        }
        self.disk.set_record(&entry.data_of(lock), b"")?;
        for &tag in tags {
            self.remove_instances(&self.layout.local(tag, key), |_, stat| Ok(stat.inode == inode))?;
            self.remove_tag_if_empty(tag, key)?;
        }
        self.remove_entry(&entry, lock)
    }
}
