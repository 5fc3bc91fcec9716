//! Opening and reading one version of a file: its object, and then what its journal lists.

use std::ops::Range;
use std::sync::Arc;
use std::time::SystemTime;

use bytes::Bytes;
use futures::{StreamExt, TryStreamExt, stream};

use super::fault::optional;
use super::journal::{Journal, Piece};
use super::key::digest;
use super::metadata::{Metadata, Receipts};
use super::note::log_directory;
use super::retry::Attempts;
use super::source::wrong_length;
use super::{Blocks, Bucket, Fault, Id, Key, Object, Source, StoreFault};
use crate::transfer::types::{Entry, EntryKind, Version};

/// The longest journal that is read. Writers stop at a quarter of it.
pub(super) const MAX_JOURNAL: u64 = 4 << 20;

/// A file, as it was at one moment.
#[derive(Clone, Debug)]
pub struct File {
    pub(super) key: Key,
    pub(super) object: Object,
    pub(super) metadata: Metadata,
    /// With its ETag.
    pub(super) journal: Option<Arc<(Journal, String)>>,
}

struct Reader {
    bucket: Bucket,
    file: File,
    unread: Range<u64>,
    /// The answer that is being read, and the offset in the file at which it ends.
    answer: Option<(Blocks, u64)>,
    /// Since the last bytes came.
    attempts: Option<Attempts>,
}

impl Bucket {
    pub async fn open(&self, key: &Key) -> Result<Option<File>, Fault> {
        if *key == self.root() {
            return Ok(None);
        }
        self.with_journal(key, self.head(key.as_str()).await?).await
    }

    /// Saves a request where the whole file is likely to be read.
    pub async fn open_whole(&self, key: &Key) -> Result<Option<(File, Blocks)>, Fault> {
        if *key == self.root() {
            return Ok(None);
        }
        let found = optional(self.retry(|| self.store.get(key.as_str(), None)).await)?;
        let Some((object, blocks)) = found else { return Ok(None) };
        let (tag, length) = (object.tag.clone(), object.length);
        let Some(file) = self.with_journal(key, Some(object)).await? else { return Ok(None) };
        let answer = (file.object.tag == tag && length > 0).then_some((blocks, length));
        let blocks = self.blocks(file.clone(), 0..file.length(), answer);
        Ok(Some((file, blocks)))
    }

    /// Reading fails with [`Fault::Changed`] if the file has been replaced. Appends do not disturb it.
    pub fn read(&self, file: &File, range: Range<u64>) -> Source {
        let (this, file) = (self.clone(), file.clone());
        Source::new(range.end - range.start, move || this.blocks(file.clone(), range.clone(), None))
    }

    /// It is the same on every server.
    pub fn version(&self, file: &File) -> Version {
        let series = file.series().map(|it| it.to_string()).unwrap_or_default();
        // A listing and a `HEAD` may quote an ETag differently.
        let tag = file.object.tag.trim_matches('"');
        let name = digest(&format!("{} {tag} {series} {}", self.name, file.key.as_str()));
        Version::of_object(file.length(), &name, file.modified())
    }

    /// A journal counts only if the object is still the same after it was read. Otherwise it may
    /// have been merged and removed, or be one that a slow writer has made after that.
    async fn with_journal(
        &self,
        key: &Key,
        mut found: Option<Object>,
    ) -> Result<Option<File>, Fault> {
        let mut attempts = self.attempts();
        loop {
            let Some(object) = found else { return Ok(None) };
            let metadata = Metadata::decode(&object.metadata)?;
            let file = File { key: key.clone(), object, metadata, journal: None };
            let Some(name) = file.journal_key() else { return Ok(Some(file)) };
            let stored =
                self.get_small(name.as_str(), MAX_JOURNAL).await.map_err(|fault| match fault {
                    // S3 says that a key is missing only to those who may list.
                    Fault::Store(kind @ StoreFault::Forbidden, cause) => Fault::Store(
                        kind,
                        format!(
                            "a file that has been appended to needs the right to list: {cause}"
                        ),
                    ),
                    fault => fault,
                })?;
            found = self.head(key.as_str()).await?;
            if found.as_ref().is_some_and(|now| file.has_object(now)) {
                let damaged = || Fault::invalid(format!("the journal {name} is damaged"));
                let decode = |(bytes, tag)| Some(Arc::new((Journal::decode(bytes)?, tag)));
                let journal = stored.map(|it| decode(it).ok_or_else(damaged)).transpose()?;
                return Ok(Some(File { journal, ..file }));
            }
            attempts.handle(Fault::Changed).await?;
        }
    }

    fn blocks(&self, file: File, unread: Range<u64>, answer: Option<(Blocks, u64)>) -> Blocks {
        let reader = Reader { bucket: self.clone(), file, unread, answer, attempts: None };
        let next = |mut reader: Reader| async { Ok(reader.next().await?.map(|it| (it, reader))) };
        stream::try_unfold(reader, next).boxed()
    }
}

impl File {
    pub fn length(&self) -> u64 {
        self.object.length.saturating_add(self.journal().map_or(0, Journal::length))
    }

    pub fn to_entry(&self) -> Entry {
        let mut entry = Entry::new(self.key.name().into(), EntryKind::File);
        (entry.size, entry.modified) = (Some(self.length()), Some(self.modified()));
        entry.is_executable = self.metadata.preserved.is_executable;
        entry
    }

    pub(super) fn modified(&self) -> SystemTime {
        let appended = self.journal().map(|journal| journal.modified);
        appended.or(self.metadata.preserved.modified).unwrap_or(self.object.uploaded)
    }

    pub(super) fn journal(&self) -> Option<&Journal> {
        self.journal.as_deref().map(|(journal, _)| journal)
    }

    pub(super) fn series(&self) -> Option<Id> {
        self.metadata.log.as_ref().map(|mark| mark.series)
    }

    pub(super) fn receipts(&self) -> Receipts {
        let marked = self.metadata.log.as_ref().map(|mark| &mark.receipts);
        self.journal().map(|journal| &journal.receipts).or(marked).cloned().unwrap_or_default()
    }

    /// Whether the next append can go to a journal.
    pub(super) fn has_open_log(&self) -> bool {
        self.series().is_some() && self.journal().is_none_or(|journal| !journal.is_sealed)
    }

    pub(super) fn log_directory(&self) -> Option<Key> {
        Some(log_directory(&self.key, self.series()?, self.object.length))
    }

    pub(super) fn journal_key(&self) -> Option<Key> {
        Some(self.log_directory()?.join("journal"))
    }

    /// An ETag shows only the content, so the metadata counts too.
    pub(super) fn has_object(&self, object: &Object) -> bool {
        (&object.tag, &object.metadata) == (&self.object.tag, &self.object.metadata)
    }
}

impl Reader {
    async fn next(&mut self) -> Result<Option<Bytes>, Fault> {
        while !self.unread.is_empty() {
            let fault = match self.try_next().await {
                Ok(block) => {
                    self.unread.start += block.len() as u64;
                    self.attempts = None;
                    return Ok(Some(block));
                }
                Err(Fault::NotFound | Fault::Changed) => self.reopen().await?,
                Err(fault) => fault,
            };
            self.answer = None;
            self.attempts.get_or_insert_with(|| self.bucket.attempts()).handle(fault).await?;
        }
        Ok(None)
    }

    async fn try_next(&mut self) -> Result<Bytes, Fault> {
        let position = self.unread.start;
        let (mut blocks, end) = match self.answer.take() {
            Some(answer) => answer,
            None => self.request().await?,
        };
        let block = blocks.try_next().await?.filter(|it| it.len() as u64 <= end - position);
        let block = block.ok_or_else(wrong_length)?;
        if position + (block.len() as u64) < end {
            self.answer = Some((blocks, end));
        } else if blocks.try_next().await?.is_some() {
            return Err(wrong_length());
        }
        Ok(block)
    }

    /// Asks for the rest of the object or the piece that has the next byte.
    async fn request(&mut self) -> Result<(Blocks, u64), Fault> {
        let (Range { start, end }, file) = (self.unread.clone(), &self.file);
        let (store, base) = (&self.bucket.store, file.object.length);
        if start < base {
            let (object, blocks) = store.get(file.key.as_str(), Some(start..end.min(base))).await?;
            let is_same = (&object.tag, object.length) == (&file.object.tag, base);
            return if is_same { Ok((blocks, end.min(base))) } else { Err(Fault::Changed) };
        }
        let found = file.journal().and_then(|journal| journal.piece_at(start - base));
        let ((offset, piece), directory) = found.zip(file.log_directory()).ok_or(Fault::Changed)?;
        let first = base + offset;
        let range = start - first..piece.length().min(end - first);
        let blocks = match piece {
            Piece::Inline(bytes) => {
                Source::from(bytes.slice(range.start as usize..range.end as usize)).open()
            }
            Piece::Segment(id, _) => {
                store.get(directory.join(id).as_str(), Some(range.clone())).await?.1
            }
        };
        Ok((blocks, first + range.end))
    }

    /// A merge or a compaction moves a log's bytes, but does not change them. Returns the fault to
    /// pause for.
    async fn reopen(&mut self) -> Result<Fault, Fault> {
        let series = self.file.series().ok_or(Fault::Changed)?;
        let file = self.bucket.open(&self.file.key).await?;
        let file = file.filter(|it| it.series() == Some(series) && it.length() >= self.unread.end);
        let file = file.ok_or(Fault::Changed)?;
        match (file.has_object(&self.file.object), file.object.length > self.file.object.length) {
            (true, _) if file.journal == self.file.journal => {
                Err(Fault::invalid(format!("a segment of the log {} is missing", file.key)))
            }
            (false, false) => Err(Fault::Changed),
            _ => {
                self.file = file;
                Ok(Fault::Changed)
            }
        }
    }
}
