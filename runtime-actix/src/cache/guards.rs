//! Locks and tags, which are given back when they are dropped.

use std::path::Path;

use gass_core::cache::{Completion, Ending, Error, File, Request, Tag, Ticket, Timestamp};
use gass_core::internal::cache::Unlock;

use super::errand::Errand;

/// An entry's lock, with one instance of a tag.
///
/// If it is dropped, the instance goes. So does content that is new, or has been written to, since
/// nothing says that it is complete.
#[derive(Debug)]
#[must_use = "dropping a lock undoes its add"]
pub struct Lock {
    errand: Errand,
    tag: Tag,
    pub(super) file: File,
}

/// One instance of a tag, which keeps its file in the cache until it is dropped.
#[derive(Debug)]
#[must_use = "dropping a lease may remove its file"]
pub struct Lease {
    instance: Instance,
    file: CachedFile,
}

/// An entry's lock, taken to delete a tag. If it is dropped, nothing changes.
#[derive(Debug)]
#[must_use = "dropping a deletion only unlocks the entry"]
pub struct Deletion {
    errand: Errand,
    timestamp: Timestamp,
}

/// A complete file that a tag holds. It is shared, so it is not to be written to.
#[derive(Clone, Debug)]
pub struct CachedFile(pub(super) File);

#[derive(Debug)]
struct Instance {
    /// The errand that will release it, unless it is to stay.
    release: Option<Errand>,
    tag: Tag,
    ticket: Ticket,
}

impl Lock {
    pub(super) fn new(errand: Errand, tag: Tag, file: File) -> Self {
        Self { errand, tag, file }
    }

    /// Whether the URL was not in the cache, so that the file is empty and for this caller to fill.
    pub fn is_new(&self) -> bool {
        self.file.is_new
    }

    /// The file. Writing to it changes it for every tag. A file that is renamed over it becomes the
    /// content for this tag and for later callers, and leaves other tags as they are.
    pub fn path(&self) -> &Path {
        &self.file.path
    }

    /// The entry's timestamp, which for a new one is [`Timestamp::UNKNOWN`].
    pub fn timestamp(&self) -> Timestamp {
        self.file.timestamp
    }

    /// Says that the file is complete, sets the timestamp and unlocks the entry.
    pub async fn done(self, timestamp: Timestamp) -> Result<Lease, Error> {
        let completion = Completion { timestamp: Some(timestamp), ..Completion::default() };
        self.commit(Ending::Done(completion.into()).into()).await
    }

    /// Does what dropping does, and waits for it. An entry that stays gets the timestamp, if given.
    pub async fn delete(self, timestamp: Option<Timestamp>) -> Result<(), Error> {
        self.errand.end(Ending::Delete(timestamp).into()).await.map(drop)
    }

    pub(super) async fn abort(self, unlock: Unlock) -> Result<(), Error> {
        self.errand.end(unlock).await.map(drop)
    }

    pub(super) async fn commit(self, unlock: Unlock) -> Result<Lease, Error> {
        let Self { errand, tag, .. } = self;
        // Made first, so that the instance is released even if this future is dropped.
        let release = Some(Errand::new(&errand.session, errand.key, errand.url.clone()));
        let instance = Instance { release, tag, ticket: errand.ticket };
        let file = errand.end(unlock).await?.file.ok_or(Error::Closed)?;
        Ok(Lease { instance, file: CachedFile(file) })
    }
}

impl Lease {
    /// The file, which keeps its bytes even if the entry is refreshed.
    pub fn path(&self) -> &Path {
        self.file.path()
    }

    /// The entry's timestamp.
    pub fn timestamp(&self) -> Timestamp {
        self.file.timestamp()
    }

    /// Leaves the instance in the cache, beyond this process's life, until its tag is deleted.
    pub fn persist(mut self) -> CachedFile {
        self.instance.release = None;
        self.file
    }

    pub(super) fn file(&self) -> &File {
        &self.file.0
    }

    /// Does what dropping does, and waits for it. That takes the entry's lock.
    pub async fn release(mut self) -> Result<(), Error> {
        let Some(errand) = self.instance.release.take() else { return Ok(()) };
        errand.post(self.instance.request(), None).await.unwrap_or(Err(Error::Closed)).map(drop)
    }
}

impl Deletion {
    pub(super) fn new(errand: Errand, file: File) -> Self {
        Self { errand, timestamp: file.timestamp }
    }

    /// The entry's timestamp.
    pub fn timestamp(&self) -> Timestamp {
        self.timestamp
    }

    /// Removes one instance of the tag, and unlocks. An entry that stays gets the timestamp, if given.
    pub async fn delete(self, timestamp: Option<Timestamp>) -> Result<(), Error> {
        self.errand.end(Ending::Delete(timestamp).into()).await.map(drop)
    }
}

impl CachedFile {
    /// Where it is.
    pub fn path(&self) -> &Path {
        &self.0.path
    }

    /// The entry's timestamp.
    pub fn timestamp(&self) -> Timestamp {
        self.0.timestamp
    }
}

impl Instance {
    fn request(&self) -> Request {
        Request::Release(self.tag.key(), self.ticket)
    }
}

impl Drop for Instance {
    fn drop(&mut self) {
        self.release.as_ref().map(|errand| errand.post(self.request(), None));
    }
}
