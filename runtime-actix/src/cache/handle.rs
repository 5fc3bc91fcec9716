//! The handle of an open cache, and its operations on single entries and tags.

use std::borrow::Cow;
use std::fs;
use std::io::{self, Write};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use futures::{StreamExt, stream};
use gass_core::cache::{
    Completion, Directories, Disk, Ending, Error, Holder, Key, Layout, Reply, Request, Tag,
    Timestamp,
};
use gass_core::internal::cache::{check_lengths, directories, has_entry, job_tag};
use gass_core::internal::without_credentials;

use super::guards::{CachedFile, Deletion, Lock};
use super::request::RequestHandle;
use super::session::Session;
use crate::events::{Events, Publisher};
use crate::offload::offload;
use crate::transfer::Client;

/// How many entries a bulk operation works on concurrently.
pub(super) const CONCURRENCY: usize = 8;

/// An open cache. Clones share it, and any executor may call it.
///
/// URLs are keys, compared byte for byte, but without a signature or a bearer token. Dropping a call's future cancels it, and releases any
/// lock or tag that it had acquired.
#[derive(Clone, Debug)]
pub struct Cache {
    pub(super) session: Session,
    pub(super) client: Client,
    pub(super) wait_limit: Option<Duration>,
    pub(super) publisher: Publisher,
    /// How often a full disk has made it evict.
    pub(super) evictions_for_room: Arc<tokio::sync::Mutex<u64>>,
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
        let mut handle = self.new_request(url.as_ref(), &tag).await?;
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

    /// Makes a small text the content of an entry that stays until it is evicted.
    pub(crate) async fn keep_text(&self, name: &str, tag: Tag, text: String) -> Result<(), Error> {
        let lock = self.add(name, tag).await?;
        let (path, mode) = (lock.path().to_owned(), self.session.store().disk().mode);
        let replace = move || {
            let mut file = tempfile::Builder::new()
                .permissions(fs::metadata(&path)?.permissions())
                .tempfile_in(path.parent().unwrap_or(&path))?;
            mode.give_to(file.as_file(), 0o777)?;
            file.write_all(text.as_bytes())?;
            file.persist(&path).map(drop).map_err(io::Error::from)
        };
        offload(replace).await.map_err(|error| Error::file(lock.path(), error))?;
        let completion = Completion { keep: true, ..Completion::default() };
        lock.commit(Ending::Done(completion.into()).into()).await?.release().await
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
        self.new_request(url, &tag).await?.request(request(tag), self.wait_limit).await
    }

    async fn lock(
        &self,
        url: &str,
        tag: Tag,
        request: impl FnOnce(Tag) -> Request,
    ) -> Result<Option<Lock>, Error> {
        let handle = self.new_request(url, &tag).await?;
        self.lock_with(handle, tag.clone(), request(tag)).await
    }

    pub(super) async fn lock_with(
        &self,
        mut handle: RequestHandle,
        tag: Tag,
        request: Request,
    ) -> Result<Option<Lock>, Error> {
        let file = handle.request(request, self.wait_limit).await?.file;
        Ok(file.map(|file| Lock::new(handle, tag, file)))
    }

    /// What the URL's entry is called. Earlier releases and the C library keep the credentials.
    pub(super) async fn entry_name<'a>(&self, url: &'a str, tag: &Tag) -> Cow<'a, str> {
        let unsigned = without_credentials(url);
        if unsigned == url {
            return unsigned;
        }
        let (key, tag) = (Key::of(url), tag.clone());
        let is_there = self.session.offload(move |store| has_entry(store, key, &tag)).await;
        if is_there { url.into() } else { unsigned }
    }

    pub(super) fn request_to(&self, entry: &str, tag: &Tag) -> Result<RequestHandle, Error> {
        check_lengths(entry, tag)?;
        Ok(RequestHandle::new(&self.session, Key::of(entry), Arc::from(entry)))
    }

    async fn new_request(&self, url: &str, tag: &Tag) -> Result<RequestHandle, Error> {
        self.request_to(&self.entry_name(url, tag).await, tag)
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
