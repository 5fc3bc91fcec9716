//! Batches of small files. Each is an object of its own, and several go side by side.

use std::collections::{HashMap, HashSet};
use std::sync::atomic::AtomicU64;

use futures::{StreamExt, TryStreamExt, stream};

use super::manage::{FILES_AT_ONCE, take};
use super::source::read_exactly;
use super::{Bucket, Fault, Key, Put};
use crate::transfer::limits::MAX_BATCHED_FILE;
use crate::transfer::types::{BatchedFile, Conditions, Entry, Preserved};

impl Bucket {
    /// Reads each file that is small enough for a batch, while they come to no more than `limit`.
    pub async fn read_small(&self, keys: Vec<Option<Key>>, limit: u64) -> Vec<Option<BatchedFile>> {
        let room = &AtomicU64::new(limit);
        let read = |key: Option<Key>| async move {
            let (file, blocks) = self.open_whole(&key?).await.ok()??;
            let length =
                Some(file.length()).filter(|&it| it <= MAX_BATCHED_FILE && take(room, it))?;
            let content = read_exactly(blocks, length).await.ok()?;
            let tag = self.version(&file).tag().cloned();
            Some(BatchedFile { entry: Entry { tag, ..file.to_entry() }, content })
        };
        stream::iter(keys).map(read).buffered(FILES_AT_ONCE).boxed().collect().await
    }

    /// Puts each file for which the conditions hold, or makes each directory. Returns which are stored.
    pub async fn put_small(
        &self,
        files: Vec<(Option<Key>, BatchedFile)>,
        conditions: &Conditions,
    ) -> Vec<bool> {
        let Ok(blocked) = self.blocked_among(&files).await else { return vec![false; files.len()] };
        let blocked = &blocked;
        let put = |(key, BatchedFile { entry, content }): (Option<Key>, BatchedFile)| async move {
            let Some(key) = key.filter(|it| !blocked.contains(it)) else { return false };
            if entry.is_directory() {
                return self.mark_directory(&key).await.is_ok();
            }
            let (preserved, conditions) = (Preserved::of(&entry), conditions.clone());
            let put = Put { preserved, conditions, is_verified: true, ..Put::new(key) };
            self.write(&put, &content.into()).await.is_ok()
        };
        stream::iter(files).map(put).buffered(FILES_AT_ONCE).boxed().collect().await
    }

    /// The keys of a batch that have a file above them, or an entry of the other kind in their place.
    async fn blocked_among(
        &self,
        batch: &[(Option<Key>, BatchedFile)],
    ) -> Result<HashSet<Key>, Fault> {
        let (root, mut by_parent) = (self.root(), HashMap::<_, Vec<_>>::new());
        let mut needed = HashMap::<_, Vec<_>>::new();
        for (key, file) in batch.iter().filter_map(|(key, file)| Some((key.as_ref()?, file))) {
            let directories = needed.entry(key.clone()).or_default();
            directories.extend(key.ancestors(&root));
            match file.entry.is_directory() {
                true => directories.push(key.clone()),
                false => by_parent.entry(key.parent()).or_default().push(key.clone()),
            }
        }
        let files = self.files_among(needed.values().flatten().cloned().collect()).await?;
        let found = stream::iter(by_parent.into_values()).map(|keys| self.directories_among(keys));
        let taken = found.buffer_unordered(FILES_AT_ONCE).boxed().try_concat().await?;
        needed.retain(|_, directories| directories.iter().any(|it| files.contains(it)));
        Ok(needed.into_keys().chain(taken).collect())
    }
}
