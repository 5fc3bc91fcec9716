//! Appends, from any number of processes. Each takes effect by one conditional write.
//!
//! The first append rewrites the object, and marks it as a log. Later ones go to its journal. A merge
//! seals the journal, and then rewrites the object with all that it lists. A writer that finds a
//! sealed journal does the same, with its own bytes at the end. So nobody holds a lock, and a process
//! may die or stall at any point.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, Weak};

use bytes::Bytes;
use futures::channel::oneshot;
use futures::future::{Either, select};
use futures::{StreamExt, stream};

use super::journal::{Journal, Piece};
use super::metadata::{LogMark, Metadata};
use super::read::MAX_JOURNAL;
use super::source::read_exactly;
use super::{Bucket, Fault, File, Id, Key, Source, StoreFault, UserMetadata, lock};
use crate::transfer::types::{Conditions, Operation, Preserved};

/// The appends that wait their turn in this process, for each file.
pub(super) type Queues = Mutex<HashMap<Key, Weak<Queue>>>;

#[derive(Debug, Default)]
pub(super) struct Queue {
    waiting: Mutex<Vec<(Source, Acknowledgement)>>,
    turn: futures::lock::Mutex<()>,
}

type Acknowledgement = oneshot::Sender<Result<(), Fault>>;

/// What is left of a log's directory after a merge.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Merged {
    /// The object has moved on, so the directory will not be used again.
    Removed,
    /// There was nothing for this process to merge, but there may be later.
    Left,
}

/// What a write that the store has taken means for an append.
enum Written {
    Done,
    /// A new journal counts only if the object is found unchanged afterwards.
    Unconfirmed,
}

/// One append, through all its attempts.
struct Append<'a> {
    id: Id,
    content: &'a Source,
    is_verified: bool,
    /// The segment that holds the content already.
    segment: Option<(Key, Id)>,
}

impl Bucket {
    /// Appends that come while another is being written go together, as one.
    pub async fn append(&self, key: &Key, content: Source) -> Result<(), Fault> {
        let lost = |_| Fault::Store(StoreFault::Failed, "the append was interrupted".into());
        let (queue, (reply, result)) = (self.queue(key), oneshot::channel());
        lock(&queue.waiting).push((content, reply));
        let (_turn, result) = match select(result, queue.turn.lock()).await {
            Either::Left((result, _)) => return result.map_err(lost)?,
            Either::Right(waiting) => waiting,
        };
        let (contents, replies): (Vec<_>, Vec<_>) = lock(&queue.waiting).drain(..).unzip();
        if !replies.is_empty() {
            let all = Source::joined(contents);
            let appended = self.append_if(key, &all, &Conditions::NONE, false).await;
            replies.into_iter().for_each(|reply| _ = reply.send(appended.clone()));
        }
        result.await.map_err(lost)?
    }

    pub(super) async fn append_if(
        &self,
        key: &Key,
        content: &Source,
        conditions: &Conditions,
        is_verified: bool,
    ) -> Result<(), Fault> {
        let mut append = Append { id: self.new_id(), content, is_verified, segment: None };
        // The offset of an attempt that may have taken effect, or may yet.
        let (mut in_doubt, mut attempts) = (None, self.attempts());
        loop {
            let file = attempts.open(key).await?;
            let length = file.as_ref().map_or(0, File::length);
            if let Some((offset, file)) = in_doubt.zip(file.as_ref()) {
                let unknown = "it is not known whether the append has taken effect";
                match file.receipts().has(offset, append.id) {
                    Some(true) => return Ok(()),
                    None => return Err(Fault::Store(StoreFault::Failed, unknown.into())),
                    Some(false) if length == offset => {}
                    Some(false) => in_doubt = None,
                }
            }
            conditions
                .check(Operation::Append, file.as_ref().map(|it| self.version(it)).as_ref())?;
            if file.is_some() && content.length() == 0 {
                return Ok(());
            }
            self.check_single_put(length.saturating_add(content.length()))?;
            let written = match &file {
                Some(file) if file.has_open_log() => self.add_to_journal(file, &mut append).await,
                file => {
                    self.rewrite(key, file.as_ref(), Some(&append)).await.map(|()| Written::Done)
                }
            };
            match written {
                Ok(Written::Done) => return Ok(()),
                Ok(Written::Unconfirmed) => in_doubt = Some(length),
                Err(fault) => {
                    in_doubt = fault.is_transient().then_some(length).or(in_doubt);
                    attempts.handle(fault).await?;
                }
            }
        }
    }

    /// Makes the file's own object hold all that the journal in `directory` lists, and removes that.
    /// With `only_own`, it leaves a journal that another process has written to last.
    pub(super) async fn merge(
        &self,
        key: &Key,
        directory: &Key,
        only_own: bool,
    ) -> Result<Merged, Fault> {
        let mut attempts = self.attempts();
        loop {
            let file = attempts.open(key).await?;
            // Only the answer to a get says that it is the object which is missing.
            let file = match file {
                None => self.open_whole(key).await?.map(|(file, _)| file),
                file => file,
            };
            let Some(file) = file.filter(|it| it.log_directory().as_ref() == Some(directory))
            else {
                return self.remove_all(directory).await.map(|()| Merged::Removed);
            };
            let step = match file.journal() {
                None => return Ok(Merged::Left),
                Some(it) if it.length() == 0 || only_own && it.writer != self.process => {
                    return Ok(Merged::Left);
                }
                Some(journal) if journal.is_sealed => self.rewrite(key, Some(&file), None).await,
                Some(_) => self.seal(&file).await,
            };
            if let Err(fault) = step {
                attempts.handle(fault).await?;
            }
        }
    }

    /// Ends the appends to this version of a log.
    pub(super) async fn seal(&self, file: &File) -> Result<(), Fault> {
        let mut journal = self.next_journal(file);
        journal.is_sealed = true;
        self.write_journal(file, &journal).await.map(drop)
    }

    async fn add_to_journal(&self, file: &File, append: &mut Append<'_>) -> Result<Written, Fault> {
        let (directory, length) = (file.log_directory(), append.content.length());
        let directory = directory.ok_or(Fault::Changed)?;
        let piece = match &append.segment {
            _ if length <= self.sizes.inline => {
                Piece::Inline(read_exactly(append.content.open(), length).await?)
            }
            Some((stored_in, id)) if *stored_in == directory => Piece::Segment(*id, length),
            _ => {
                let id = self.write_segment(file, append.content).await?;
                append.segment = Some((directory, id));
                Piece::Segment(id, length)
            }
        };
        let mut journal = self.next_journal(file);
        journal.push(piece);
        journal.receipts.add(file.length(), append.id);
        journal.modified = self.host.now();
        // If compactions keep failing, the next append merges.
        journal.is_sealed = journal.encode().len() as u64 > MAX_JOURNAL / 4;
        let tag = self.write_journal(file, &journal).await?;
        if file.journal.is_none() {
            return Ok(Written::Unconfirmed);
        }
        let file = File { journal: Some((journal, tag).into()), ..file.clone() };
        // The append has taken effect whatever comes of this, and the next one tries again.
        self.compact(file).await.ok();
        Ok(Written::Done)
    }

    async fn compact(&self, mut file: File) -> Result<(), Fault> {
        let (base, directory) = (file.object.length, file.log_directory().ok_or(Fault::Changed)?);
        let due =
            file.journal().filter(|it| !it.is_sealed).and_then(|it| it.to_compact(&self.sizes));
        let Some(range) = due else { return Ok(()) };
        let content = self.read(&file, base + range.start..base + range.end);
        let (segment, mut attempts) = (self.write_segment(&file, &content).await?, self.attempts());
        while file.has_open_log() && file.log_directory().as_ref() == Some(&directory) {
            let mut journal = self.next_journal(&file);
            let Some(replaced) = journal.replace(range.clone(), segment) else { break };
            match self.write_journal(&file, &journal).await {
                Ok(_) => {
                    let keys =
                        replaced.into_iter().map(|id| directory.join(id).as_str().to_owned());
                    return self.delete_all(keys.collect()).await;
                }
                Err(fault) => attempts.handle(fault).await?,
            }
            file = attempts.open(&file.key).await?.ok_or(Fault::NotFound)?;
        }
        Ok(())
    }

    /// Replaces the object by the whole file and the append, unless it has changed.
    async fn rewrite(
        &self,
        key: &Key,
        file: Option<&File>,
        append: Option<&Append<'_>>,
    ) -> Result<(), Fault> {
        let precondition = self.precondition(key, file.map(|it| &*it.object.tag)).await?;
        let old = file.map(|file| self.read(file, 0..file.length()));
        let offset = old.as_ref().map_or(0, Source::length);
        let content =
            Source::joined(old.into_iter().chain(append.map(|it| it.content.clone())).collect());
        let mut receipts = file.map(File::receipts).unwrap_or_default();
        append.into_iter().for_each(|append| receipts.add(offset, append.id));
        let series = file.and_then(File::series).unwrap_or_else(|| self.new_id());
        let preserved = Preserved {
            modified: append.map(|_| self.host.now()).or(file.map(File::modified)),
            is_executable: file.and_then(|it| it.metadata.preserved.is_executable),
        };
        // An empty object is never a log: emptying the file would then leave its ETag as it is.
        let log = (content.length() > 0).then_some(LogMark { series, receipts });
        let metadata = Metadata { preserved, write: None, log }.encode();

        let mut body = content.to_body(append.is_some_and(|it| it.is_verified)).await?;
        if let Some(file) = file.filter(|it| it.series().is_some()) {
            self.watch_log(file).await?;
            body.blocks = self.while_unchanged(file, body.blocks, body.length);
        }
        self.store.put(key.as_str(), body, metadata, precondition).await.map(drop)
    }

    /// Holds the last block back until the object is seen again. A put of the same bytes would
    /// not change its ETag.
    fn while_unchanged(&self, file: &File, blocks: super::Blocks, length: u64) -> super::Blocks {
        let (this, file, mut left) = (self.clone(), Arc::new(file.clone()), length);
        let check = move |block: Result<Bytes, Fault>| {
            left = left.saturating_sub(block.as_ref().map_or(0, |it| it.len() as u64));
            let (this, file, is_last) = (this.clone(), Arc::clone(&file), left == 0);
            stream::once(async move {
                let is_same = |found: Option<_>| found.is_some_and(|it| file.has_object(&it));
                match !is_last || is_same(this.head(file.key.as_str()).await?) {
                    true => block,
                    false => Err(Fault::Changed),
                }
            })
        };
        blocks.flat_map(check).boxed()
    }

    fn next_journal(&self, file: &File) -> Journal {
        let new = || Journal::new(self.process, file.modified(), file.receipts());
        let mut journal = file.journal().cloned().unwrap_or_else(new);
        journal.writer = self.process;
        journal
    }

    /// Replaces the file's journal, unless that has changed. Returns the new ETag.
    async fn write_journal(&self, file: &File, journal: &Journal) -> Result<String, Fault> {
        let (key, old) = (file.journal_key().ok_or(Fault::Changed)?, file.journal.as_deref());
        let precondition = self.precondition(&file.key, old.map(|(_, tag)| &**tag)).await?;
        self.watch_log(file).await?;
        let body = Source::from(journal.encode()).to_body(true).await?;
        self.store.put(key.as_str(), body, UserMetadata::new(), precondition).await
    }

    async fn write_segment(&self, file: &File, content: &Source) -> Result<Id, Fault> {
        let (directory, id) = (file.log_directory().ok_or(Fault::Changed)?, self.new_id());
        self.watch_log(file).await?;
        self.put_internal(directory.join(id).as_str(), content).await.map(|()| id)
    }

    fn queue(&self, key: &Key) -> Arc<Queue> {
        let mut queues = lock(&self.queues);
        queues.get(key).and_then(Weak::upgrade).unwrap_or_else(|| {
            let queue = Arc::default();
            queues.retain(|_, queue| queue.strong_count() > 0);
            queues.insert(key.clone(), Arc::downgrade(&queue));
            queue
        })
    }
}
