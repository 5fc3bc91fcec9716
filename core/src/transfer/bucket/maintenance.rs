//! Work that no request waits for: merging idle logs, and clearing away unfinished uploads.
//!
//! A process keeps a note in the bucket for each, and rewrites it while the work goes on. Any other
//! takes over a note that has gone stale. Doing the work twice does no harm.

use std::collections::BTreeMap;
use std::sync::Mutex;
use std::time::{Duration, SystemTime};

use futures::future::BoxFuture;
use futures::{FutureExt, StreamExt, TryStreamExt, future, stream};

use super::append::Merged;
use super::fault::optional;
use super::note::{Note, WORK};
use super::parts::RESUMABLE;
use super::{Bucket, Fault, File, Key, SIDE_BY_SIDE, Scope, lock};
use crate::transfer::limits::UPLOAD_EXPIRY;

pub(super) const MAX_NOTE: u64 = 16 * 1024;

/// How often notes are rewritten and looked at.
const TICK: Duration = Duration::from_secs(10);

/// A log is merged once it has had no append for so long.
const IDLE: Duration = Duration::from_secs(20);

/// With two ticks, this is less than the minute within which a dead server's logs are merged.
const STALE: Duration = Duration::from_secs(33);

/// By the keys of the notes.
pub(super) type HeldNotes = Mutex<BTreeMap<Key, HeldNote>>;

#[derive(Debug)]
pub(super) struct HeldNote {
    note: Note,
    state: State,
    is_finishing: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum State {
    /// An upload that a request is working on.
    Leased,
    /// A log, and when this process last wrote to it.
    Written(SystemTime),
    Abandoned,
}

/// Keeps an upload from being cleared away.
#[derive(Debug)]
pub(super) struct Lease {
    bucket: Bucket,
    name: Key,
    note: Note,
}

impl Bucket {
    /// Runs for as long as this process writes to the bucket.
    pub fn maintain(&self) -> BoxFuture<'static, ()> {
        let this = self.clone();
        Box::pin(async move {
            // So that whoever starts a server hears at once what it will refuse.
            if let Scope::Server(root) = &this.scope
                && let Err(fault) = this.require_conditions(&root.any_file()).await
            {
                this.host.warn("trying conditional writes", &fault);
            }
            this.run_ticks().await;
        })
    }

    async fn run_ticks(&self) {
        let ticks = || stream::repeat(()).then(|()| self.host.pause(TICK));
        let refresh = ticks().for_each(|()| self.refresh_notes());
        let finish = |(name, note, state): (Key, Note, State)| async move {
            self.finish(&name, &note, state).await.ok();
        };
        let due = move || {
            let now = self.host.now();
            self.take(|held| !held.is_finishing && held.state.is_due(now))
        };
        let sweep = async || {
            if let Scope::Server(root) = &self.scope {
                self.sweep(&root.any_file()).await;
            }
            stream::iter(due())
        };
        let finishing = ticks().then(|()| sweep()).flatten().boxed();
        future::join(refresh.boxed(), finishing.for_each_concurrent(SIDE_BY_SIDE, finish).boxed())
            .await;
    }

    /// Clears away the uploads that have been dropped.
    pub async fn clear_abandoned(&self) {
        let due = self.take(|held| held.state == State::Abandoned && !held.is_finishing);
        self.finish_all(due).await.ok();
    }

    /// Merges at once the logs that this process has written to: that of one file, or else all.
    pub async fn merge_logs(&self, only: Option<&Key>) -> Result<(), Fault> {
        let is_wanted = |held: &HeldNote| matches!(&held.note, Note::Log { file, .. } if only.is_none_or(|it| it == file));
        // A server leaves a log to the one that has written to it last. A client cannot count on that.
        let state = |state| if only.is_some() { State::Abandoned } else { state };
        let due = self.take(is_wanted).into_iter();
        self.finish_all(due.map(|(name, note, it)| (name, note, state(it))).collect()).await
    }

    /// Where notes and temporary objects are kept for work on this file.
    pub(super) fn work_directory(&self, file: &Key) -> Key {
        match &self.scope {
            Scope::Server(root) => root.join(WORK),
            Scope::Client => file.parent().join(WORK),
        }
    }

    /// Makes sure that the log's journal will be merged and removed. It comes before each write there.
    pub(super) async fn watch_log(&self, file: &File) -> Result<(), Fault> {
        let directory = file.log_directory().ok_or(Fault::Changed)?;
        let name = format!("log-{}-{}", directory.name(), self.process);
        let (name, state) =
            (self.work_directory(&file.key).join(name), State::Written(self.host.now()));
        if let Some(held) = lock(&self.notes).get_mut(&name) {
            held.state = state;
            return Ok(());
        }
        let note = Note::Log { file: file.key.clone(), directory };
        self.write_note(&name, &note).await?;
        lock(&self.notes).insert(name, HeldNote { note, state, is_finishing: false });
        Ok(())
    }

    pub(super) fn lease(&self, name: Key, note: Note) -> Lease {
        let held = HeldNote { note: note.clone(), state: State::Leased, is_finishing: false };
        lock(&self.notes).insert(name.clone(), held);
        Lease { bucket: self.clone(), name, note }
    }

    /// Ends a lease with the result of its upload. After a fault that may pass, the note is left to
    /// go stale: the store may still be completing the upload, or its client may finish it later.
    pub(super) async fn release<T>(
        &self,
        lease: Option<Lease>,
        result: Result<T, Fault>,
    ) -> Result<T, Fault> {
        let Some(Lease { name, note, .. }) = &lease else { return result };
        lock(&self.notes).remove(name);
        if !result.as_ref().is_err_and(Fault::is_transient)
            && let Err(fault) = self.clear(name, note).await
        {
            self.host.warn("clearing away an upload", &fault);
        }
        result
    }

    pub(super) async fn write_note(&self, name: &Key, note: &Note) -> Result<(), Fault> {
        self.put_internal(name.as_str(), &note.encode().into()).await
    }

    /// Aborts the uploads that are noted in a work directory. No other record of them is kept.
    pub(super) fn clear_uploads(&self, directory: Key) -> BoxFuture<'_, Result<(), Fault>> {
        Box::pin(async move {
            let mut pages = self.pages(&directory);
            while let Some(page) = pages.try_next().await? {
                for object in page.objects.iter().filter(|it| it.length <= MAX_NOTE) {
                    self.clear_upload(&Key::listed(&object.key)).await?;
                }
            }
            Ok(())
        })
    }

    /// Removes an upload, and then its note.
    pub(super) async fn clear(&self, name: &Key, note: &Note) -> Result<(), Fault> {
        self.carry_out(name, note, false).await?;
        self.delete(name.as_str()).await
    }

    /// A client has no regular sweep, so it looks where it is about to leave a note of its own.
    pub async fn sweep_beside(&self, file: &Key) {
        if let Scope::Client = self.scope {
            self.sweep(file).await;
        }
    }

    /// Takes over the stale notes in the work directory of a file.
    async fn sweep(&self, file: &Key) {
        let sweep = async {
            let mut pages = self.pages(&self.work_directory(file));
            while let Some(page) = pages.try_next().await? {
                for object in &page.objects {
                    let name = Key::listed(&object.key);
                    let limit =
                        if name.name().starts_with(RESUMABLE) { UPLOAD_EXPIRY } else { STALE };
                    let is_note = object.length <= MAX_NOTE && !name.name().is_empty();
                    if is_note && page.age(object) > limit && !lock(&self.notes).contains_key(&name)
                    {
                        self.take_over(name).await?;
                    }
                }
            }
            Ok::<_, Fault>(())
        };
        // A client may have the right to write, and no other.
        if let Err(fault) = sweep.await
            && !(fault.is_forbidden() && matches!(self.scope, Scope::Client))
        {
            self.host.warn("looking for unfinished work", &fault);
        }
    }

    async fn take_over(&self, name: Key) -> Result<(), Fault> {
        let Some((stored, _)) = self.get_small(name.as_str(), MAX_NOTE).await? else {
            return Ok(());
        };
        let Some(note) = Note::decode(&stored, &name.parent().parent()) else {
            return self.delete(name.as_str()).await;
        };
        // So that other processes do not take it too.
        self.write_note(&name, &note).await?;
        lock(&self.notes)
            .insert(name, HeldNote { note, state: State::Abandoned, is_finishing: false });
        Ok(())
    }

    /// The note of a log that has gone idle is left to age, in case this process dies before the merge.
    async fn refresh_notes(&self) {
        let now = self.host.now();
        let is_live = |held: &HeldNote| match held.state {
            State::Written(last) => held.is_finishing || last + TICK >= now,
            State::Leased | State::Abandoned => true,
        };
        let live = lock(&self.notes)
            .iter()
            .filter(|(_, it)| is_live(it))
            .map(|(name, _)| name.clone())
            .collect::<Vec<_>>();
        let refresh = |name: Key| async move {
            let note = lock(&self.notes).get(&name).map(|held| held.note.clone());
            let Some(note) = note else { return };
            if let Err(fault) = self.write_note(&name, &note).await {
                self.host.warn("noting unfinished work", &fault);
            }
        };
        stream::iter(live).for_each_concurrent(SIDE_BY_SIDE, refresh).await;
    }

    fn take(&self, is_wanted: impl Fn(&HeldNote) -> bool) -> Vec<(Key, Note, State)> {
        let mut notes = lock(&self.notes);
        let take = |(name, held): (&Key, &mut HeldNote)| {
            held.is_finishing = true;
            (name.clone(), held.note.clone(), held.state)
        };
        notes.iter_mut().filter(|(_, held)| is_wanted(held)).map(take).collect()
    }

    async fn finish_all(&self, due: Vec<(Key, Note, State)>) -> Result<(), Fault> {
        let finish = |(name, note, state): (Key, Note, State)| async move {
            self.finish(&name, &note, state).await
        };
        let results = stream::iter(due).map(finish).buffer_unordered(SIDE_BY_SIDE).boxed();
        results.collect::<Vec<_>>().await.into_iter().collect()
    }

    /// After a failure the note is kept, for another try.
    async fn finish(&self, name: &Key, note: &Note, state: State) -> Result<(), Fault> {
        let before = lock(&self.notes).get(name).map(|held| held.state);
        let result = self.carry_out(name, note, state != State::Abandoned).await;
        let done: Vec<_> = {
            let mut notes = lock(&self.notes);
            notes.get_mut(name).into_iter().for_each(|held| held.is_finishing = false);
            let is_done = |key: &Key, held: &HeldNote| match result {
                // Merging another's log has made a note of this process's own.
                Ok(Merged::Removed) => held.note == *note,
                // A write in the meantime may have begun the journal that was not there.
                Ok(Merged::Left) => key == name && Some(held.state) == before,
                Err(_) => false,
            };
            let done: Vec<_> =
                notes.iter().filter(|it| is_done(it.0, it.1)).map(|it| it.0.clone()).collect();
            done.iter().for_each(|key| _ = notes.remove(key));
            done.iter().map(|key| key.as_str().to_owned()).collect()
        };
        let result = result.and(self.delete_all(done).await);
        let work = match note {
            Note::Log { file, .. } => format!("merging the appends to {file}"),
            Note::Upload(_) => "clearing away an upload".into(),
        };
        result.inspect_err(|fault| self.host.warn(&work, fault))
    }

    async fn carry_out(&self, name: &Key, note: &Note, only_own: bool) -> Result<Merged, Fault> {
        let upload = match note {
            Note::Log { file, directory } => return self.merge(file, directory, only_own).await,
            Note::Upload(upload) => upload,
        };
        optional(self.retry(|| self.store.abort(upload.object.as_str(), &upload.id)).await)?;
        if name.name().starts_with(RESUMABLE) {
            self.remove_all(&upload.parts_directory(name)).await?;
        }
        if upload.is_temporary {
            self.delete(upload.object.as_str()).await?;
        }
        Ok(Merged::Removed)
    }
}

impl State {
    fn is_due(self, now: SystemTime) -> bool {
        match self {
            Self::Leased => false,
            Self::Written(last) => !(last..last + IDLE).contains(&now),
            Self::Abandoned => true,
        }
    }
}

impl Lease {
    /// Writes the note.
    pub(super) async fn announce(&self) -> Result<(), Fault> {
        self.bucket.write_note(&self.name, &self.note).await
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        if let Some(held) = lock(&self.bucket.notes).get_mut(&self.name) {
            held.state = State::Abandoned;
        }
    }
}
