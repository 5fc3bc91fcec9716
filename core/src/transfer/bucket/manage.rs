//! Making, copying, moving and removing. A store has no rename, so a
//! move is a copy and a removal, and a directory goes file by file.

use std::sync::atomic::{AtomicU64, Ordering};

use bytes::Bytes;
use futures::{StreamExt, TryStreamExt, stream};

use super::note::WORK;
use super::{Bucket, Fault, File, Key, Put, SIDE_BY_SIDE};
use crate::transfer::server::{Metadata, Overwrite};
use crate::transfer::types::{Conditions, Denial, EntityTags, Operation, Version};

/// A client has many batches under way, so each takes fewer requests at once.
pub(super) const FILES_AT_ONCE: usize = SIDE_BY_SIDE / 2;

/// How often a file that keeps changing is copied for one move.
const MAX_COPIES: usize = 3;

/// A copy or a move.
#[derive(Debug)]
pub struct Relocation {
    pub is_move: bool,
    pub overwrite: Overwrite,
    /// Whether the client lacks the right to replace anything, so that no race may do that.
    pub is_only_new: bool,
    /// Whether what a directory holds goes too.
    pub is_recursive: bool,
    /// On the source.
    pub conditions: Conditions,
    /// The most bytes that a copy may add.
    pub limit: Option<u64>,
}

impl Bucket {
    pub async fn metadata(&self, key: &Key) -> Result<Option<Metadata>, Fault> {
        Ok(match self.open(key).await? {
            Some(file) => {
                Some(Metadata { length: Some(file.length()), version: self.version(&file) })
            }
            None if self.is_directory(key).await? => {
                Some(Metadata { length: None, version: Version::default() })
            }
            None => None,
        })
    }

    /// Makes a directory and those above it, unless they exist.
    pub async fn make_directory(&self, key: &Key) -> Result<(), Fault> {
        self.check_above(&key.any_file()).await?;
        self.mark_directory(key).await
    }

    /// Makes one directory. Returns `false` if the name is taken.
    pub async fn create_directory(&self, key: &Key) -> Result<bool, Fault> {
        if self.metadata(key).await?.is_some() {
            return Ok(false);
        }
        self.check_parent(key).await?;
        self.mark_directory(key).await.map(|()| true)
    }

    pub async fn remove(
        &self,
        key: &Key,
        is_recursive: bool,
        conditions: &Conditions,
    ) -> Result<(), Fault> {
        refuse_conditions(conditions)?;
        self.remove_entry(key, is_recursive).await?;
        self.keep_directory(&key.parent()).await
    }

    /// Returns whether something was replaced.
    pub async fn relocate(&self, from: &Key, to: &Key, how: &Relocation) -> Result<bool, Fault> {
        if how.is_move {
            refuse_conditions(&how.conditions)?;
        }
        let (file, old) = (self.open(from).await?, self.metadata(to).await?);
        if file.is_none() && !self.is_directory(from).await? {
            return Err(Fault::NotFound);
        }
        self.check_parent(to).await?;
        let limit = how.limit.filter(|_| !how.is_move).unwrap_or(u64::MAX);
        if file.as_ref().is_some_and(|file| file.length() > limit) {
            return Err(Denial::too_large(limit).into());
        }
        if let Some(old) = &old {
            let is_either_a_directory = file.is_none() || old.length.is_none();
            how.overwrite.check(is_either_a_directory)?;
            if is_either_a_directory {
                self.remove_entry(to, true).await?;
            }
        }
        let room = AtomicU64::new(limit);
        match file {
            Some(file) => {
                // A condition sends the bytes through this process. A move is not atomic in any case,
                // so it has one only where that is cheap.
                let is_cheap =
                    file.length() <= self.sizes.part && self.require_conditions(to).await.is_ok();
                let only_if_new = how.overwrite == Overwrite::Nothing && (!how.is_move || is_cheap);
                self.relocate_file(file, to, (how, &room), only_if_new).await?;
            }
            None if how.is_recursive => self.relocate_tree(from, to, (how, &room)).await?,
            None => self.mark_directory(to).await?,
        }
        if how.is_move {
            self.keep_directory(&from.parent()).await?;
        }
        Ok(old.is_some())
    }

    /// Removes all that is in a directory. Files go before the journals that continue them.
    pub(super) async fn remove_all(&self, directory: &Key) -> Result<(), Fault> {
        let mut directories = vec![directory.clone()];
        while let Some(directory) = directories.pop() {
            if directory.name() == WORK {
                self.clear_uploads(directory.clone()).await?;
            }
            let mut pages = self.pages(&directory);
            while let Some(page) = pages.try_next().await? {
                directories.extend(page.directories.iter().map(|it| Key::listed(it)));
                self.delete_all(page.objects.into_iter().map(|it| it.key).collect()).await?;
            }
        }
        Ok(())
    }

    pub(super) async fn delete_all(&self, keys: Vec<String>) -> Result<(), Fault> {
        let delete = |key: String| async move { self.delete(&key).await };
        stream::iter(keys).map(delete).buffer_unordered(SIDE_BY_SIDE).boxed().try_collect().await
    }

    async fn remove_entry(&self, key: &Key, is_recursive: bool) -> Result<(), Fault> {
        match self.open(key).await {
            Ok(Some(file)) => self.remove_file(&file).await,
            // A log that cannot be read can still be removed.
            Err(Fault::Store(super::StoreFault::Invalid, _)) => self.delete(key.as_str()).await,
            Err(fault) => Err(fault),
            Ok(None) if !self.is_directory(key).await? => Err(Fault::NotFound),
            Ok(None) if is_recursive => self.remove_all(key).await,
            Ok(None) => Err(Fault::denied(400, "A directory is removed only with Depth: infinity")),
        }
    }

    async fn remove_file(&self, file: &File) -> Result<(), Fault> {
        self.delete(file.key.as_str()).await?;
        match file.log_directory() {
            Some(directory) => self.remove_all(&directory).await,
            None => Ok(()),
        }
    }

    async fn relocate_file(
        &self,
        mut file: File,
        to: &Key,
        (how, room): (&Relocation, &AtomicU64),
        only_if_new: bool,
    ) -> Result<(), Fault> {
        let mut put = Put::new(to.clone());
        if only_if_new || how.is_only_new {
            put.conditions = Conditions::new().with_if_none_match(EntityTags::Any);
        }
        if !take(room, file.length()) {
            return Err(Denial::too_large(how.limit.unwrap_or_default()).into());
        }
        for _ in 0..MAX_COPIES {
            put.preserved = file.metadata.preserved;
            put.preserved.modified = put.preserved.modified.map(|_| file.modified());
            if how.conditions.restricts_upload() {
                // A copy within the store would take whichever version is there.
                how.conditions.check(Operation::Put, Some(&self.version(&file)))?;
                return self.write(&put, &self.read(&file, 0..file.length())).await.map(drop);
            }
            self.copy_file(&file, &put).await?;
            let now = if how.is_move { self.open(&file.key).await? } else { None };
            match now {
                None => return Ok(()),
                Some(now) if self.version(&now) == self.version(&file) => {
                    return self.remove_file(&now).await;
                }
                Some(now) => (file, put.conditions) = (now, Conditions::new()),
            }
        }
        Err(Fault::denied(409, "The file keeps changing, so it was copied but not removed"))
    }

    async fn relocate_tree(
        &self,
        from: &Key,
        to: &Key,
        how: (&Relocation, &AtomicU64),
    ) -> Result<(), Fault> {
        let mut directories = vec![(from.clone(), to.clone())];
        while let Some((from, to)) = directories.pop() {
            let (mut pages, mut is_empty, mut has_work, to) = (self.pages(&from), true, false, &to);
            while let Some(page) = pages.try_next().await? {
                let visible = |key: &String| Some(Key::listed(key)).filter(|it| !it.is_reserved());
                let below: Vec<_> = page.directories.iter().filter_map(visible).collect();
                let keys = page.objects.iter().map(|it| &it.key).filter(|it| !it.ends_with('/'));
                let files: Vec<_> = keys.filter_map(visible).collect();
                has_work |= page.directories.iter().any(|it| Key::listed(it).name() == WORK);
                is_empty &= below.is_empty() && files.is_empty();
                directories.extend(below.into_iter().map(|it| (it.clone(), to.join(it.name()))));
                let relocate = |key: Key| async move {
                    let Some(file) = self.open(&key).await? else { return Ok(()) };
                    self.relocate_file(file, &to.below(key.name().as_bytes())?, how, false).await
                };
                let moves = stream::iter(files).map(relocate).buffer_unordered(FILES_AT_ONCE);
                moves.boxed().try_collect::<()>().await?;
            }
            if is_empty {
                self.mark_directory(to).await?;
            }
            if how.0.is_move {
                if has_work {
                    self.clear_uploads(from.join(WORK)).await?;
                }
                self.delete(&from.prefix()).await?;
            }
        }
        Ok(())
    }

    async fn check_parent(&self, key: &Key) -> Result<(), Fault> {
        match self.is_directory(&key.parent()).await? {
            true => Ok(()),
            false => Err(Fault::denied(409, "The directory that it would be in does not exist")),
        }
    }

    /// A directory would otherwise go with its last entry.
    async fn keep_directory(&self, key: &Key) -> Result<(), Fault> {
        match self.has_visible_entry(key).await {
            Ok(false) => self.mark_directory(key).await,
            kept => kept.map(drop),
        }
        .or_else(|fault| if fault.is_forbidden() { Ok(()) } else { Err(fault) })
    }

    pub(super) async fn mark_directory(&self, key: &Key) -> Result<(), Fault> {
        match *key == self.root() {
            true => Ok(()),
            false => self.put_internal(&key.prefix(), &Bytes::new().into()).await,
        }
    }
}

/// Takes so many bytes of what is left, if they fit.
pub(super) fn take(room: &AtomicU64, length: u64) -> bool {
    room.fetch_update(Ordering::Relaxed, Ordering::Relaxed, |it| it.checked_sub(length)).is_ok()
}

fn refuse_conditions(conditions: &Conditions) -> Result<(), Fault> {
    let message = "An object store cannot check a condition at the moment of a removal or a move";
    if conditions.restricts_upload() { Err(Fault::denied(501, message)) } else { Ok(()) }
}
