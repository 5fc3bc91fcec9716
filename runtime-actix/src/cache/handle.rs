//! The handle of an open cache, and its operations on single entries and tags.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use futures::{StreamExt, stream};
use gass_core::cache::{
    Directories, Disk, Error, Holder, Key, Layout, Reply, Request, Tag, Timestamp,
};
use gass_core::internal::cache::{check_lengths, directories, job_tag};

use super::guards::{CachedFile, Deletion, Lock};
use super::request::RequestHandle;
use super::session::Session;
use crate::events::{Events, Publisher};
use crate::transfer::Client;

/// How many entries a bulk operation works on concurrently.
pub(super) const CONCURRENCY: usize = 8;

/// An open cache. Clones share it, and any executor may call it.
///
/// URLs are keys, compared byte for byte. Dropping a call's future cancels it, and releases any
/// lock or tag that it had acquired.
#[derive(Clone, Debug)]
pub struct Cache {
    pub(super) session: Session,
    pub(super) client: Client,
    pub(super) wait_limit: Option<Duration>,
    pub(super) publisher: Publisher,
}

/// What [`Cache::query_now`] saw.
#[derive(Clone, Debug)]
pub struct Status {
    file: Option<CachedFile>,
    holder: Option<Holder>,
}

impl Cache {
    /// The same cache, with another [limit on waiting](super::CacheBuilder::wait_limit).
    pub fn with_wait_limit(&self, limit: Option<Duration>) -> Self {
        Self { wait_limit: limit, ..self.clone() }
    }

    /// Waits for the entry's lock, takes it, and adds an instance of the tag. If the URL is not in the
    /// cache, an empty file is made for it: see [`Lock::is_new`].
    pub async fn add(&self, url: impl AsRef<str>, tag: impl Into<Tag>) -> Result<Lock, Error> {
        self.lock(url.as_ref(), tag.into(), Request::Add).await?.ok_or(Error::Closed)
    }

    /// As [`add`](Self::add), but a URL that is not in the cache stays out of it.
    pub async fn add_existing(
        &self,
        url: impl AsRef<str>,
        tag: impl Into<Tag>,
    ) -> Result<Option<Lock>, Error> {
        self.lock(url.as_ref(), tag.into(), Request::AddExisting).await
    }

    /// Waits until the entry is unlocked, and finds the file that the tag holds.
    pub async fn query(
        &self,
        url: impl AsRef<str>,
        tag: impl Into<Tag>,
    ) -> Result<Option<CachedFile>, Error> {
        Ok(self.request(url.as_ref(), tag.into(), Request::Query).await?.file.map(CachedFile))
    }

    /// As [`query`](Self::query), without waiting.
    pub async fn query_now(
        &self,
        url: impl AsRef<str>,
        tag: impl Into<Tag>,
    ) -> Result<Status, Error> {
        let Reply { file, holder, .. } =
            self.request(url.as_ref(), tag.into(), Request::QueryNow).await?;
        Ok(Status { file: file.map(CachedFile), holder })
    }

    /// Waits for the lock of an entry that has the tag, and takes it.
    pub async fn delete_start(
        &self,
        url: impl AsRef<str>,
        tag: impl Into<Tag>,
    ) -> Result<Deletion, Error> {
        let tag = tag.into();
        let mut handle = self.new_request(url.as_ref(), &tag)?;
        let file = handle.request(Request::StartDelete(tag), self.wait_limit).await?.file;
        Ok(Deletion::new(handle, file.ok_or(Error::Closed)?))
    }

    /// Waits for the lock, and removes one instance of the tag. With its last tag, the entry goes.
    /// Otherwise it gets the timestamp, if one is given.
    pub async fn delete(
        &self,
        url: impl AsRef<str>,
        tag: impl Into<Tag>,
        timestamp: Option<Timestamp>,
    ) -> Result<(), Error> {
        self.request(url.as_ref(), tag.into(), |tag| Request::Delete(tag, timestamp))
            .await
            .map(drop)
    }

    /// Removes every instance of the tag from an entry, and says whether there was any.
    ///
    /// It does not wait. A lock that was taken under this tag is broken, and any other is left.
    pub async fn cleanup_tag(
        &self,
        url: impl AsRef<str>,
        tag: impl Into<Tag>,
    ) -> Result<bool, Error> {
        let cleanup = |tag: Tag| Request::Cleanup(tag.key());
        Ok(self.request(url.as_ref(), tag.into(), cleanup).await?.has_removed)
    }

    /// Does [`cleanup_tag`](Self::cleanup_tag) on every entry that has the tag, and counts them. One
    /// that fails does not stop the rest.
    pub async fn cleanup_tag_all(&self, tag: impl Into<Tag>) -> Result<usize, Error> {
        let tag = tag.into().key();
        let keys = self.session.offload(move |store| store.tagged(tag)).await?;
        let cleanups =
            stream::iter(keys).map(|key| self.request_by_key(key, Request::Cleanup(tag)));
        let count = async |count: Result<usize, Error>, reply: Result<Reply, Error>| {
            Ok(count? + usize::from(reply?.has_removed))
        };
        cleanups.buffer_unordered(CONCURRENCY).fold(Ok(0), count).await
    }

    /// A new tag that [`collect_garbage`](Self::collect_garbage) drops once this process has ended.
    pub fn job_tag(&self) -> Tag {
        job_tag(self.session.store().owner(), self.session.ticket())
    }

    /// The hits and misses of its fetches from now on. Its [`Client`] has the downloads' events.
    pub fn subscribe(&self) -> Events {
        self.publisher.subscribe()
    }

    /// The cache's directory.
    pub fn directory(&self) -> &Path {
        self.session.store().disk().root()
    }

    /// Its type and levels, and how it mangles URLs and tags.
    pub fn layout(&self) -> Layout {
        self.session.store().layout()
    }

    /// Its directories, with those of a URL and a tag.
    pub fn directories(&self, url: impl AsRef<str>, tag: impl Into<Tag>) -> Directories {
        directories(self.layout(), self.directory(), url.as_ref(), &tag.into())
    }

    /// Drops this handle. If no other handle or guard is left, it waits for pending releases to
    /// finish. A plain drop does the same, but does not wait on an arbiter.
    pub async fn close(self) {
        self.session.close().await;
    }

    pub(crate) fn client(&self) -> &Client {
        &self.client
    }

    /// Sends a request to an entry whose URL is not known.
    pub(super) async fn request_by_key(&self, key: Key, request: Request) -> Result<Reply, Error> {
        RequestHandle::new(&self.session, key, key.to_string().into())
            .request(request, self.wait_limit)
            .await
    }

    async fn request(
        &self,
        url: &str,
        tag: Tag,
        request: impl FnOnce(Tag) -> Request,
    ) -> Result<Reply, Error> {
        self.new_request(url, &tag)?.request(request(tag), self.wait_limit).await
    }

    pub(super) async fn lock(
        &self,
        url: &str,
        tag: Tag,
        request: impl FnOnce(Tag) -> Request,
    ) -> Result<Option<Lock>, Error> {
        let mut handle = self.new_request(url, &tag)?;
        let file = handle.request(request(tag.clone()), self.wait_limit).await?.file;
        Ok(file.map(|file| Lock::new(handle, tag, file)))
    }

    fn new_request(&self, url: &str, tag: &Tag) -> Result<RequestHandle, Error> {
        check_lengths(url, tag)?;
        Ok(RequestHandle::new(&self.session, Key::of(url), Arc::from(url)))
    }
}

impl Status {
    /// The file that the tag holds. There is none while the entry is being written.
    pub fn file(&self) -> Option<&CachedFile> {
        self.file.as_ref()
    }

    /// Who has the lock, if anyone does.
    pub fn holder(&self) -> Option<&Holder> {
        self.holder.as_ref()
    }
}
