//! Evicting and repairing an entry that is locked for the purpose.

use super::claim::Claim;
use super::disk::Disk;
use super::error::Error;
use super::names::{Key, Tag};
use super::store::Store;

impl<D: Disk> Store<D> {
    /// Drops the cache's own tag if the content has no other name, and says whether it did.
    pub(super) fn evict(&self, key: Key, claim: &Claim) -> Result<bool, Error> {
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

    /// Removes strays, and what tags hold that is not known to be complete.
    pub(super) fn repair(&self, key: Key, claim: &Claim, tags: &[Key]) -> Result<(), Error> {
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

    /// Removes spoiled content, unless it has been replaced since, and says whether it did.
    pub(super) fn discard(
        &self,
        key: Key,
        claim: &Claim,
        inode: u64,
        tags: &[Key],
    ) -> Result<bool, Error> {
        let entry = self.layout.global(key);
        if self.disk.stat(&entry.data_of(claim))?.inode != inode {
            return Ok(false);
        }
        self.disk.set_record(&entry.data_of(claim), b"")?;
        for &tag in tags {
            self.remove_instances(&self.layout.local(tag, key), |_, stat| Ok(stat.inode == inode))?;
            self.tidy(tag, key)?;
        }
        self.remove_entry(&entry, claim)
    }
}
