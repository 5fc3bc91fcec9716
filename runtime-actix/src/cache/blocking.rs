//! The cache, for code that is not `async`. Any thread may call it, and blocks until the call is
//! done.

use std::path::Path;
use std::time::Duration;

use gass_core::cache::{Directories, Error, Layout, Listing, Tag, Timestamp};

use super::builder::CacheBuilder;
use super::fetch::Fetch;
use super::guards::{self, CachedFile};
use super::handle::{self, Status};
use super::maintenance::Finding;
use super::{Collected, Retention};
use crate::offload::wait;

/// The blocking form of [`Cache`](handle::Cache), whose methods say what each call does. Dropping
/// the last handle and guard closes it.
#[derive(Clone, Debug)]
pub struct Cache(handle::Cache);

/// The blocking form of [`Lock`](guards::Lock).
#[derive(Debug)]
#[must_use = "dropping a lock undoes its add"]
pub struct Lock(guards::Lock);

/// The blocking form of [`Lease`](guards::Lease).
#[derive(Debug)]
#[must_use = "dropping a lease may remove its file"]
pub struct Lease(guards::Lease);

/// The blocking form of [`Deletion`](guards::Deletion).
#[derive(Debug)]
#[must_use = "dropping a deletion only unlocks the entry"]
pub struct Deletion(guards::Deletion);

impl CacheBuilder {
    /// Opens the cache, in its blocking form.
    pub fn open_blocking(self) -> Result<Cache, Error> {
        self.open_here().map(Into::into)
    }
}

impl Cache {
    /// See [`Cache::open`](handle::Cache::open).
    pub fn open(directory: impl AsRef<Path>) -> Result<Self, Error> {
        Self::builder().directory(directory.as_ref()).open_blocking()
    }

    /// A builder. Finish it with [`open_blocking`](CacheBuilder::open_blocking).
    pub fn builder() -> CacheBuilder {
        handle::Cache::builder()
    }

    /// See [`Cache::subscribe`](handle::Cache::subscribe).
    pub fn subscribe(&self) -> crate::Events {
        self.0.subscribe()
    }

    /// See [`Cache::with_wait_limit`](handle::Cache::with_wait_limit).
    pub fn with_wait_limit(&self, limit: Option<Duration>) -> Self {
        Self(self.0.with_wait_limit(limit))
    }

    /// See [`Cache::fetch`](handle::Cache::fetch).
    pub fn fetch(&self, url: impl AsRef<str>, tag: impl Into<Tag>) -> Result<Lease, Error> {
        wait(self.0.fetch(url, tag)).map(Lease)
    }

    /// See [`Cache::fetch_with`](handle::Cache::fetch_with).
    pub fn fetch_with(&self, fetch: Fetch) -> Result<Lease, Error> {
        wait(self.0.fetch_with(fetch)).map(Lease)
    }

    /// See [`Cache::add`](handle::Cache::add).
    pub fn add(&self, url: impl AsRef<str>, tag: impl Into<Tag>) -> Result<Lock, Error> {
        wait(self.0.add(url, tag)).map(Lock)
    }

    /// See [`Cache::add_existing`](handle::Cache::add_existing).
    pub fn add_existing(
        &self,
        url: impl AsRef<str>,
        tag: impl Into<Tag>,
    ) -> Result<Option<Lock>, Error> {
        Ok(wait(self.0.add_existing(url, tag))?.map(Lock))
    }

    /// See [`Cache::query`](handle::Cache::query).
    pub fn query(
        &self,
        url: impl AsRef<str>,
        tag: impl Into<Tag>,
    ) -> Result<Option<CachedFile>, Error> {
        wait(self.0.query(url, tag))
    }

    /// See [`Cache::query_now`](handle::Cache::query_now).
    pub fn query_now(&self, url: impl AsRef<str>, tag: impl Into<Tag>) -> Result<Status, Error> {
        wait(self.0.query_now(url, tag))
    }

    /// See [`Cache::delete_start`](handle::Cache::delete_start).
    pub fn delete_start(
        &self,
        url: impl AsRef<str>,
        tag: impl Into<Tag>,
    ) -> Result<Deletion, Error> {
        wait(self.0.delete_start(url, tag)).map(Deletion)
    }

    /// See [`Cache::delete`](handle::Cache::delete).
    pub fn delete(
        &self,
        url: impl AsRef<str>,
        tag: impl Into<Tag>,
        timestamp: Option<Timestamp>,
    ) -> Result<(), Error> {
        wait(self.0.delete(url, tag, timestamp))
    }

    /// See [`Cache::cleanup_tag`](handle::Cache::cleanup_tag).
    pub fn cleanup_tag(&self, url: impl AsRef<str>, tag: impl Into<Tag>) -> Result<bool, Error> {
        wait(self.0.cleanup_tag(url, tag))
    }

    /// See [`Cache::cleanup_tag_all`](handle::Cache::cleanup_tag_all).
    pub fn cleanup_tag_all(&self, tag: impl Into<Tag>) -> Result<usize, Error> {
        wait(self.0.cleanup_tag_all(tag))
    }

    /// See [`Cache::list`](handle::Cache::list).
    pub fn list(&self) -> Result<Vec<Listing>, Error> {
        wait(self.0.list())
    }

    /// See [`Cache::verify`](handle::Cache::verify).
    pub fn verify(&self) -> Result<Vec<Finding>, Error> {
        wait(self.0.verify())
    }

    /// See [`Cache::repair`](handle::Cache::repair).
    pub fn repair(&self) -> Result<Vec<Finding>, Error> {
        wait(self.0.repair())
    }

    /// See [`Cache::collect_garbage`](handle::Cache::collect_garbage).
    pub fn collect_garbage(&self, max_size: Option<u64>) -> Result<Collected, Error> {
        wait(self.0.collect_garbage(max_size))
    }

    /// See [`Cache::collect_garbage_with`](handle::Cache::collect_garbage_with).
    pub fn collect_garbage_with(&self, retention: Retention) -> Result<Collected, Error> {
        wait(self.0.collect_garbage_with(retention))
    }

    /// See [`Cache::limit`](handle::Cache::limit).
    pub fn limit(&self) -> Result<Option<u64>, Error> {
        wait(self.0.limit())
    }

    /// See [`Cache::set_limit`](handle::Cache::set_limit).
    pub fn set_limit(&self, limit: Option<u64>) -> Result<(), Error> {
        wait(self.0.set_limit(limit))
    }

    /// See [`Cache::enforce_limit`](handle::Cache::enforce_limit).
    pub fn enforce_limit(&self) -> Result<(), Error> {
        wait(self.0.enforce_limit())
    }

    /// See [`Cache::job_tag`](handle::Cache::job_tag).
    pub fn job_tag(&self) -> Tag {
        self.0.job_tag()
    }

    /// See [`Cache::directory`](handle::Cache::directory).
    pub fn directory(&self) -> &Path {
        self.0.directory()
    }

    /// See [`Cache::layout`](handle::Cache::layout).
    pub fn layout(&self) -> Layout {
        self.0.layout()
    }

    /// See [`Cache::directories`](handle::Cache::directories).
    pub fn directories(&self, url: impl AsRef<str>, tag: impl Into<Tag>) -> Directories {
        self.0.directories(url, tag)
    }

    /// See [`Cache::close`](handle::Cache::close).
    pub fn close(self) {
        wait(self.0.close());
    }
}

impl From<handle::Cache> for Cache {
    fn from(cache: handle::Cache) -> Self {
        let (client, session) =
            (cache.client.for_blocking_callers(), cache.session.for_blocking_callers());
        Self(handle::Cache { client, session, ..cache })
    }
}

impl Lock {
    /// See [`Lock::is_new`](guards::Lock::is_new).
    pub fn is_new(&self) -> bool {
        self.0.is_new()
    }

    /// See [`Lock::path`](guards::Lock::path).
    pub fn path(&self) -> &Path {
        self.0.path()
    }

    /// See [`Lock::timestamp`](guards::Lock::timestamp).
    pub fn timestamp(&self) -> Timestamp {
        self.0.timestamp()
    }

    /// See [`Lock::done`](guards::Lock::done).
    pub fn done(self, timestamp: Timestamp) -> Result<Lease, Error> {
        wait(self.0.done(timestamp)).map(Lease)
    }

    /// See [`Lock::delete`](guards::Lock::delete).
    pub fn delete(self, timestamp: Option<Timestamp>) -> Result<(), Error> {
        wait(self.0.delete(timestamp))
    }
}

impl Lease {
    /// See [`Lease::path`](guards::Lease::path).
    pub fn path(&self) -> &Path {
        self.0.path()
    }

    /// See [`Lease::timestamp`](guards::Lease::timestamp).
    pub fn timestamp(&self) -> Timestamp {
        self.0.timestamp()
    }

    /// See [`Lease::persist`](guards::Lease::persist).
    pub fn persist(self) -> CachedFile {
        self.0.persist()
    }

    /// See [`Lease::release`](guards::Lease::release).
    pub fn release(self) -> Result<(), Error> {
        wait(self.0.release())
    }
}

impl Deletion {
    /// See [`Deletion::timestamp`](guards::Deletion::timestamp).
    pub fn timestamp(&self) -> Timestamp {
        self.0.timestamp()
    }

    /// See [`Deletion::delete`](guards::Deletion::delete).
    pub fn delete(self, timestamp: Option<Timestamp>) -> Result<(), Error> {
        wait(self.0.delete(timestamp))
    }
}
