//! Guards for locks and tag instances, which release them on drop.

use std::path::Path;

use gass_core::cache::{Completion, Ending, Error, File, Request, Tag, Ticket, Timestamp};
use gass_core::internal::cache::Unlock;

use super::fetch::Found;
use super::request::RequestHandle;

/// An entry's lock, with one instance of a tag.
///
/// Dropping it removes the instance. It also removes content that is new or has been written to,
/// since that may be incomplete.
#[derive(Debug)]
#[must_use = "dropping a lock undoes its add"]
pub struct Lock {
    handle: RequestHandle,
    tag: Tag,
    pub(super) file: File,
}

/// One instance of a tag, which keeps its file in the cache until it is dropped.
#[derive(Debug)]
#[must_use = "dropping a lease may remove its file"]
#[doc(alias = "pin")]
pub struct Lease {
    instance: Instance,
    file: CachedFile,
    pub(super) found: Found,
}

/// An entry's lock, taken to delete a tag. If it is dropped, nothing changes.
#[derive(Debug)]
#[must_use = "dropping a deletion only unlocks the entry"]
pub struct Deletion {
    handle: RequestHandle,
    timestamp: Timestamp,
}

/// A complete file that a tag holds. It is shared, so it is not to be written to.
#[derive(Clone, Debug)]
pub struct CachedFile(pub(super) File);

#[derive(Debug)]
struct Instance {
    /// The request that will release it. `None` once it is persisted.
    release: Option<RequestHandle>,
    tag: Tag,
    ticket: Ticket,
}

impl Lock {
    pub(super) fn new(handle: RequestHandle, tag: Tag, file: File) -> Self {
        Self { handle, tag, file }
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

    /// Marks the file as complete, sets the timestamp and unlocks the entry.
    #[doc(alias = "commit")]
    pub async fn done(self, timestamp: Timestamp) -> Result<Lease, Error> {
        let completion = Completion { timestamp: Some(timestamp), ..Completion::default() };
        self.commit(Ending::Done(completion.into()).into()).await
    }

    /// Rolls back as a drop does, and waits for that. An entry that stays gets the timestamp, if
    /// given.
    pub async fn delete(self, timestamp: Option<Timestamp>) -> Result<(), Error> {
        self.handle.unlock(Ending::Delete(timestamp).into()).await.map(drop)
    }

    pub(super) async fn abort(self, unlock: Unlock) -> Result<(), Error> {
        self.handle.unlock(unlock).await.map(drop)
    }

    pub(super) async fn commit(self, unlock: Unlock) -> Result<Lease, Error> {
        let Self { handle, tag, .. } = self;
        // Made first, so that the instance is released even if this future is dropped.
        let instance = Instance::of(&handle, Some(tag));
        let file = handle.unlock(unlock).await?.file.ok_or(Error::Closed)?;
        Ok(Lease { instance, file: CachedFile(file), found: Found::Miss })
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

    /// Whether its fetch found it in the cache.
    pub fn found(&self) -> Found {
        self.found
    }

    /// Leaves the instance in the cache, beyond this process's life, until its tag is deleted.
    pub fn persist(mut self) -> CachedFile {
        self.instance.release = None;
        self.file
    }

    /// Sends a request that takes no lock, and may add an instance of the tag.
    pub(super) async fn read(
        mut handle: RequestHandle,
        request: Request,
    ) -> Result<Option<Self>, Error> {
        let tag = if let Request::Share(tag) = &request { Some(tag.clone()) } else { None };
        let mut instance = Instance::of(&handle, tag);
        let file = handle.request(request, None).await.map(|reply| reply.file);
        instance.release.take_if(|_| !matches!(file, Ok(Some(_))));
        Ok(file?.map(|file| Self { instance, file: CachedFile(file), found: Found::Hit }))
    }

    pub(crate) fn file(&self) -> &File {
        &self.file.0
    }

    /// Releases the instance as a drop does, and waits for that. It takes the entry's lock.
    pub async fn release(mut self) -> Result<(), Error> {
        let Some(handle) = self.instance.release.take() else { return Ok(()) };
        handle.post(self.instance.request(), None).await.unwrap_or(Err(Error::Closed)).map(drop)
    }
}

impl Deletion {
    pub(super) fn new(handle: RequestHandle, file: File) -> Self {
        Self { handle, timestamp: file.timestamp }
    }

    /// The entry's timestamp.
    pub fn timestamp(&self) -> Timestamp {
        self.timestamp
    }

    /// Removes one instance of the tag, and unlocks. An entry that stays gets the timestamp, if given.
    pub async fn delete(self, timestamp: Option<Timestamp>) -> Result<(), Error> {
        self.handle.unlock(Ending::Delete(timestamp).into()).await.map(drop)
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
    /// The one that the handle's request adds. Without a tag, there is nothing to release.
    fn of(handle: &RequestHandle, tag: Option<Tag>) -> Self {
        let RequestHandle { session, key, url, ticket, .. } = handle;
        let release = tag.is_some().then(|| RequestHandle::new(session, *key, url.clone()));
        Self { release, tag: tag.unwrap_or_default(), ticket: *ticket }
    }

    fn request(&self) -> Request {
        Request::Release(self.tag.key(), self.ticket)
    }
}

impl Drop for Instance {
    fn drop(&mut self) {
        self.release.as_ref().map(|handle| handle.post(self.request(), None));
    }
}
