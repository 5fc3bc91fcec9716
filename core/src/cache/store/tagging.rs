//! A tag's links to an entry's content: `data`, which callers get, and a `data.ID` for each instance.
//!
//! After a refresh, a tag's `data` stays the old content for as long as the tag has any instance.
//! Callers who get the new content under that tag get their own instance's path.

use std::io::ErrorKind;

use super::files::{MAX_RETRIES, Store, ids};
use super::request::File;
use crate::cache::disk::Disk;
use crate::cache::error::{Error, IgnoreKind};
use crate::cache::format::{
    Fingerprint, Folder, Key, LOCAL, LockId, NAME_PREFIX, Stat, Tag, Ticket, instance_id,
    is_fetched,
};

impl<D: Disk> Store<D> {
    /// Adds an instance of the tag to the locked content at `held`, and returns the caller's path.
    pub(super) fn add_instance(
        &self,
        key: Key,
        tag: &Tag,
        held: &str,
        id: &str,
        ticket: Ticket,
    ) -> Result<String, Error> {
        let local = self.layout.local(tag.key(), key);
        let instance = local.data_of(id);
        let add = || {
            self.make_folder(&local)?;
            self.link_tag_file(tag, &local, ticket)?;
            let is_current = self.link_data(held, &local)?;
            self.disk.link(held, &instance)?;
            Ok(if is_current { local.data() } else { instance.clone() })
        };
        // The tag's other entries, and clean-ups, remove its folders without this entry's lock.
        for _ in 0..MAX_RETRIES {
            if let Some(path) = add().if_exists()? {
                return Ok(path);
            }
            self.disk.stat(held)?;
        }
        add()
    }

    /// The newest complete file that the tag holds. `current` is the entry's content, if that is
    /// complete.
    pub(super) fn tagged_file(
        &self,
        local: &Folder,
        current: Option<&Stat>,
    ) -> Result<Option<File>, Error> {
        let instances = self.instances(local)?;
        let needs_record = instances.iter().all(|path| is_fetched(path));
        let Some((path, stat)) = self.newest(local, instances, current)? else { return Ok(None) };
        let record = self.record(&path)?;
        Ok((record.is_some() || !needs_record).then(|| self.file(&path, &stat, record)))
    }

    fn newest(
        &self,
        local: &Folder,
        instances: Vec<String>,
        current: Option<&Stat>,
    ) -> Result<Option<(String, Stat)>, Error> {
        if instances.is_empty() {
            return Ok(None);
        }
        // The inode number may have been reused since `current` was read, so compare the
        // fingerprint too.
        let is_current = |stat: &Stat| {
            current.is_some_and(|current| {
                current.inode == stat.inode && Fingerprint::of(current) == Fingerprint::of(stat)
            })
        };
        let data = self.stat(&local.data())?;
        if let Some(data) = data.filter(is_current) {
            return Ok(Some((local.data(), data)));
        }
        for path in instances.into_iter().rev() {
            let Some(stat) = self.stat(&path)? else { continue };
            if is_current(&stat) || self.record(&path)?.is_some() {
                let is_data = data.is_some_and(|data| data.inode == stat.inode);
                return Ok(Some((if is_data { local.data() } else { path }, stat)));
            }
        }
        Ok(None)
    }

    /// Whether the locked content is a download that has lost its record, as in a cache archived
    /// without extended attributes. Its version and integrity are then unknown.
    pub(super) fn has_lost_record(&self, key: Key, lock: &LockId) -> Result<bool, Error> {
        let held = self.layout.global(key).data_of(lock);
        if lock.found.is_none() || self.record(&held)?.is_some() {
            return Ok(false);
        }
        self.was_downloaded(key, &held, Some(&lock.instance_id()))
    }

    /// Whether content without a record has an instance, other than `own`, that a fetch has added.
    pub(super) fn was_downloaded(
        &self,
        key: Key,
        content: &str,
        own: Option<&str>,
    ) -> Result<bool, Error> {
        let length = self.disk.stat(content)?.length;
        for tag in self.keys_in(&self.layout.root(LOCAL))? {
            for path in self.instances(&self.layout.local(tag, key))? {
                // Compare lengths and not inodes, since some archives drop hard links too.
                if is_fetched(&path)
                    && own.is_none_or(|own| !path.ends_with(own))
                    && self.stat(&path)?.is_some_and(|stat| stat.length == length)
                    && self.record(&path)?.is_none()
                {
                    return Ok(true);
                }
            }
        }
        Ok(false)
    }

    /// Removes one instance. It prefers one whose own path was given to no caller, and otherwise
    /// the oldest.
    pub(super) fn remove_any_instance(
        &self,
        local: &Folder,
        instances: &[String],
    ) -> Result<bool, Error> {
        if let [_, _, ..] = instances[..]
            && let Some(data) = self.stat(&local.data())?
        {
            for path in instances {
                if self.stat(path)?.is_some_and(|stat| stat.inode == data.inode) {
                    return self.remove(path);
                }
            }
        }
        instances.first().map_or(Ok(false), |oldest| self.remove(oldest))
    }

    /// Removes the instances that `is_unwanted` picks, and `data` if it picks that.
    pub(super) fn remove_instances(
        &self,
        local: &Folder,
        is_unwanted: impl Fn(&str, &Stat) -> Result<bool, Error>,
    ) -> Result<(), Error> {
        for path in self.instances(local)?.into_iter().chain([local.data()]) {
            if let Some(stat) = self.stat(&path)?
                && is_unwanted(&path, &stat)?
            {
                self.remove(&path)?;
            }
        }
        Ok(())
    }

    /// Removes the tag from a locked entry if it has no instance left.
    pub(super) fn remove_tag_if_empty(&self, tag: Key, key: Key) -> Result<(), Error> {
        match self.names(&self.layout.local(tag, key))? {
            Some(names) if ids(&names).next().is_none() => self.remove_tag(tag, key, names),
            _ => Ok(()),
        }
    }

    /// Removes the tag with all its instances, and returns whether it had any. It needs no lock: an
    /// instance added concurrently counts as added earlier.
    pub(super) fn untag(&self, tag: Key, key: Key) -> Result<bool, Error> {
        let mut had_instances = false;
        for _ in 0..MAX_RETRIES {
            let Some(names) = self.names(&self.layout.local(tag, key))? else { break };
            had_instances |= ids(&names).next().is_some();
            self.remove_tag(tag, key, names)?;
        }
        Ok(had_instances)
    }

    /// Gives the cache's own tag exactly one instance of the locked content at `held`, and none of
    /// older content.
    pub(super) fn keep(&self, key: Key, held: &str, ticket: Ticket) -> Result<(), Error> {
        let (kept, content) = (Tag::kept(), self.disk.stat(held)?);
        let local = self.layout.local(kept.key(), key);
        self.remove_instances(&local, |_, stat| Ok(stat.inode != content.inode))?;
        if self.instances(&local)?.is_empty() {
            self.add_instance(key, &kept, held, &instance_id(ticket, false), ticket)?;
        }
        Ok(())
    }

    /// The paths of a tag's instances, oldest first.
    pub(super) fn instances(&self, local: &Folder) -> Result<Vec<String>, Error> {
        let names = self.names(local)?.unwrap_or_default();
        let mut ids: Vec<_> = ids(&names).collect();
        ids.sort_unstable_by_key(|&id| (id.starts_with(NAME_PREFIX), id));
        Ok(ids.into_iter().map(|id| local.data_of(id)).collect())
    }

    /// Links the tag's `data` to the content at `held`. Returns `false` if `data` must keep older
    /// content.
    fn link_data(&self, held: &str, local: &Folder) -> Result<bool, Error> {
        let data = local.data();
        if self.disk.link(held, &data).ignore_kind(ErrorKind::AlreadyExists)?.is_some()
            || self.disk.stat(&data)?.inode == self.disk.stat(held)?.inode
        {
            return Ok(true);
        }
        if self.record(&data)?.is_some() && !self.instances(local)?.is_empty() {
            return Ok(false);
        }
        self.remove(&data)?;
        self.disk.link(held, &data).map(|()| true)
    }

    /// Gives a tag's folder its `tag` file: a link to the one that all its entries share.
    pub(super) fn link_tag_file(
        &self,
        tag: &Tag,
        local: &Folder,
        ticket: Ticket,
    ) -> Result<(), Error> {
        let (shared, own) = (self.layout.tag(tag.key()).file("tag"), local.file("tag"));
        let link = || self.disk.link(&shared, &own).ignore_kind(ErrorKind::AlreadyExists).map(drop);
        match link().map_err(|error| (error.io_kind(), error)) {
            Ok(()) => Ok(()),
            Err((Some(ErrorKind::NotFound), _)) => {
                self.create_atomically(&shared, tag.as_str(), ticket).and_then(|_| link())
            }
            // ext4 allows 65,000 hard links to a file.
            Err((Some(ErrorKind::TooManyLinks), _)) => {
                self.create_atomically(&own, tag.as_str(), ticket).map(drop)
            }
            Err((_, error)) => Err(error),
        }
    }

    fn remove_tag(&self, tag: Key, key: Key, mut names: Vec<String>) -> Result<(), Error> {
        let (local, shared) = (self.layout.local(tag, key), self.layout.tag(tag).file("tag"));
        // Instances first, so that a crash leaves none without its `data`.
        names.sort_by_key(|name| !name.starts_with("data."));
        for name in names {
            self.remove(&local.file(name))?;
        }
        if self.stat(&shared)?.is_some_and(|stat| stat.links == 1) {
            self.remove(&shared)?;
        }
        self.prune(&local);
        Ok(())
    }
}
