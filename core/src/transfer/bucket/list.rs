//! Directories. One exists while a key starts with its name and a slash. An empty one has just that
//! key, as S3's other tools make it.

use std::collections::HashSet;

use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt, future};

use super::metadata::Metadata;
use super::{Bucket, Cursor, Fault, File, Key, Object, Page, SIDE_BY_SIDE, StoreFault};
use crate::transfer::types::{Entry, EntryKind, Precision, Version};

/// S3's own limit.
const PAGE: usize = 1000;

/// A store may answer with an empty page and a token, but not for ever.
const MAX_EMPTY_PAGES: usize = 1000;

/// A directory that is being listed.
#[derive(Debug)]
pub struct Entries {
    directory: Key,
    precision: Precision,
    ready: Vec<(Entry, Version)>,
    next: Option<Cursor>,
}

impl Bucket {
    /// A listing has neither the time that a file was given nor what has just been appended to it.
    /// So unless estimates will do, each file costs a request.
    pub async fn open_entries(
        &self,
        directory: &Key,
        precision: Precision,
    ) -> Result<Entries, Fault> {
        let page = self.page(directory, Cursor::Start, PAGE).await?;
        if page.is_empty() && *directory != self.root() {
            return Err(match self.head(directory.as_str()).await? {
                Some(_) => Fault::denied(404, "That is not a directory"),
                None => Fault::NotFound,
            });
        }
        let mut entries =
            Entries { directory: directory.clone(), precision, ready: Vec::new(), next: None };
        self.describe(&mut entries, page).await.map(|()| entries)
    }

    /// Some more entries, or none at the end.
    pub async fn next_entries(
        &self,
        entries: &mut Entries,
    ) -> Result<Vec<(Entry, Version)>, Fault> {
        while let Some(cursor) = entries.next.take_if(|_| entries.ready.is_empty()) {
            let page = self.page(&entries.directory, cursor, PAGE).await?;
            self.describe(entries, page).await?;
        }
        Ok(std::mem::take(&mut entries.ready))
    }

    /// Without the right to list, nothing is taken for a directory.
    pub async fn is_directory(&self, key: &Key) -> Result<bool, Fault> {
        if *key == self.root() {
            return Ok(true);
        }
        match self.page(key, Cursor::Start, 1).await {
            Err(fault) if fault.is_forbidden() => Ok(false),
            page => Ok(!page?.is_empty()),
        }
    }

    /// gass's own two directories do not count, since they come and go.
    pub(super) async fn has_visible_entry(&self, directory: &Key) -> Result<bool, Fault> {
        let page = self.page(directory, Cursor::Start, 3).await?;
        let mut keys = page.objects.iter().map(|it| &it.key).chain(&page.directories);
        Ok(keys.any(|key| !Key::listed(key).is_reserved()))
    }

    /// Fails unless the store answers, and lets this process list.
    pub async fn check_health(&self) -> Result<(), Fault> {
        self.store.list(&self.root().prefix(), Cursor::Start, 1).await.map(drop)
    }

    /// S3 lets a file and a directory have one name, but no file system could take a copy of that.
    pub(super) async fn check_place(&self, file: &Key) -> Result<(), Fault> {
        let (is_directory, above) =
            future::join(self.is_directory(file), self.check_above(file)).await;
        match is_directory? {
            true => Err(Fault::denied(409, "That is a directory, not a file")),
            false => above,
        }
    }

    pub(super) async fn check_above(&self, key: &Key) -> Result<(), Fault> {
        match self.files_among(key.ancestors(&self.root()).collect()).await?.is_empty() {
            true => Ok(()),
            false => Err(Fault::denied(409, "Part of the path is a file, not a directory")),
        }
    }

    pub(super) async fn files_among(&self, keys: HashSet<Key>) -> Result<HashSet<Key>, Fault> {
        let find = |key: Key| async move {
            match self.head(key.as_str()).await {
                Err(fault) if fault.is_forbidden() => Ok(None),
                found => Ok::<_, Fault>(found?.map(|_| key)),
            }
        };
        let found = stream::iter(keys).map(find).buffer_unordered(SIDE_BY_SIDE).boxed();
        Ok(found.try_collect::<Vec<_>>().await?.into_iter().flatten().collect())
    }

    /// Which of these keys, all in one directory, are directories. Mostly one request tells.
    pub(super) async fn directories_among(&self, keys: Vec<Key>) -> Result<Vec<Key>, Fault> {
        let Some(first) = keys.iter().min() else { return Ok(keys) };
        let page =
            match self.page(&first.parent(), Cursor::After(first.as_str().into()), PAGE).await {
                Err(fault) if fault.is_forbidden() => return Ok(Vec::new()),
                page => page?,
            };
        let listed = page.objects.iter().map(|it| &it.key).chain(&page.directories).max();
        let (mut found, last) = (Vec::new(), listed.filter(|_| page.next.is_some()));
        for key in keys {
            let is_directory = match last.is_some_and(|last| key.prefix() >= *last) {
                true => self.is_directory(&key).await?,
                false => page.directories.iter().any(|it| it == key.as_str()),
            };
            found.extend(is_directory.then_some(key));
        }
        Ok(found)
    }

    pub(super) fn pages(&self, directory: &Key) -> BoxStream<'_, Result<Page, Fault>> {
        let next = move |(directory, cursor): (Key, Option<Cursor>)| async move {
            let Some(cursor) = cursor else { return Ok(None) };
            let page = self.page(&directory, cursor, PAGE).await?;
            let next = page.next.clone();
            Ok(Some((page, (directory, next))))
        };
        stream::try_unfold((directory.clone(), Some(Cursor::Start)), next).boxed()
    }

    /// It is empty only at the end. Nothing in it lies outside the directory.
    async fn page(&self, directory: &Key, mut cursor: Cursor, limit: usize) -> Result<Page, Fault> {
        let prefix = directory.prefix();
        let is_inside = |key: &String| {
            key.strip_prefix(&prefix)
                .is_some_and(|name| !matches!(name, "" | "." | "..") && !name.contains('/'))
        };
        for _ in 0..MAX_EMPTY_PAGES {
            let page = self.retry(|| self.store.list(&prefix, cursor.clone(), limit)).await?;
            let keys = page.objects.iter().map(|it| &it.key).filter(|key| **key != prefix);
            if let Some(key) = keys.chain(&page.directories).find(|key| !is_inside(key)) {
                return Err(Fault::invalid(format!(
                    "no file can have the key '{key}' in '{prefix}'"
                )));
            }
            match &page.next {
                Some(next) if *next == cursor => break,
                Some(next) if page.is_empty() => cursor = next.clone(),
                _ => return Ok(page),
            }
        }
        Err(Fault::invalid(format!("its listing of '{prefix}' has no end")))
    }

    async fn describe(&self, entries: &mut Entries, page: Page) -> Result<(), Fault> {
        let (prefix, is_exact) =
            (entries.directory.prefix(), entries.precision != Precision::Estimates);
        let directories = page.directories.iter().map(|it| Key::listed(it));
        let directory =
            |key: Key| (Entry::new(key.name().into(), EntryKind::Directory), Version::default());
        entries.ready.extend(directories.filter(|it| !it.is_reserved()).map(directory));

        let open = |object: Object| async move {
            let key = Key::listed(&object.key);
            let listed =
                File { key: key.clone(), object, metadata: Metadata::default(), journal: None };
            let file = match if is_exact { self.open(&key).await } else { Ok(Some(listed.clone())) }
            {
                // Without a time it never passes for unchanged, and a get of it says what is wrong.
                Err(Fault::Store(StoreFault::Forbidden | StoreFault::Invalid, _)) => {
                    return Ok(Some((
                        Entry { modified: None, ..listed.to_entry() },
                        Version::default(),
                    )));
                }
                opened => opened?,
            };
            Ok::<_, Fault>(file.map(|file| (file.to_entry(), self.version(&file))))
        };
        let mut objects = page.objects;
        objects.retain(|it| it.key != prefix && !Key::listed(&it.key).is_reserved());
        let mut files = stream::iter(objects).map(open).buffered(SIDE_BY_SIDE).boxed();
        while let Some(file) = files.try_next().await? {
            entries.ready.extend(file);
        }
        entries.next = page.next;
        Ok(())
    }
}
