//! What a bucket needs of the object store and of the machine.

use std::collections::BTreeMap;
use std::fmt::Debug;
use std::ops::Range;
use std::time::{Duration, SystemTime};

use async_trait::async_trait;
use bytes::Bytes;

use super::{Blocks, Fault, Source};
use crate::transfer::types::Checksum;

/// The requests of S3. Each is made once: the caller retries.
#[async_trait]
pub trait ObjectStore: Debug + Send + Sync {
    async fn head(&self, key: &str) -> Result<Object, Fault>;

    /// A range is not empty. The length of the [`Object`] is that of the whole.
    async fn get(&self, key: &str, range: Option<Range<u64>>) -> Result<(Object, Blocks), Fault>;

    /// Returns the ETag. If the body fails, nothing is stored, and that is the error.
    async fn put(
        &self,
        key: &str,
        body: Body,
        metadata: UserMetadata,
        precondition: Precondition,
    ) -> Result<String, Fault>;

    /// Copies within the store, with the metadata.
    async fn copy(&self, from: &str, to: &str) -> Result<(), Fault>;

    async fn delete(&self, key: &str) -> Result<(), Fault>;

    /// Lists up to `limit` names, as far as their next slash. `prefix` is empty or ends with one.
    async fn list(&self, prefix: &str, cursor: Cursor, limit: usize) -> Result<Page, Fault>;

    /// Returns the id of the upload.
    async fn create_multipart(&self, key: &str, metadata: UserMetadata) -> Result<String, Fault>;

    /// Parts count from zero. Returns the part's ETag.
    async fn put_part(&self, key: &str, id: &str, part: usize, body: Body)
    -> Result<String, Fault>;

    /// Takes the ETags of the parts. Ceph 16 does not answer with that of the object.
    async fn complete(&self, key: &str, id: &str, parts: &[String]) -> Result<(), Fault>;

    async fn abort(&self, key: &str, id: &str) -> Result<(), Fault>;
}

/// The clock, chance, scratch space and the log.
#[async_trait]
pub trait Host: Debug + Send + Sync {
    fn now(&self) -> SystemTime;

    /// No other process may get the same numbers.
    fn random(&self) -> u64;

    async fn pause(&self, time: Duration);

    fn spool(&self) -> Box<dyn Spool>;

    /// Reports a failure of work that no request waits for.
    fn warn(&self, work: &str, fault: &Fault);
}

/// Keeps bytes until the store has them, so that a request can be repeated.
#[async_trait]
pub trait Spool: Send {
    async fn push(&mut self, bytes: Bytes) -> Result<(), Fault>;

    fn finish(self: Box<Self>) -> Source;
}

/// The `x-amz-meta-` headers, by the rest of their names.
pub type UserMetadata = BTreeMap<String, String>;

#[derive(Clone, Debug)]
pub struct Object {
    pub key: String,
    pub length: u64,
    /// The ETag, as the store gave it.
    pub tag: String,
    /// When it was stored, by the store's clock.
    pub uploaded: SystemTime,
    /// A listing has none.
    pub metadata: UserMetadata,
}

pub struct Body {
    pub length: u64,
    pub blocks: Blocks,
    /// For the store to verify.
    pub md5: Option<Checksum>,
}

/// If it does not hold, the fault is [`Fault::Changed`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Precondition {
    None,
    Absent,
    /// The value of `If-Match`.
    Tag(String),
}

/// Where a page of a listing starts.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Cursor {
    Start,
    After(String),
    Token(String),
}

#[derive(Clone, Debug)]
pub struct Page {
    /// A directory's marker is among them, with the prefix itself for its key.
    pub objects: Vec<Object>,
    /// Without their final slashes.
    pub directories: Vec<String>,
    pub next: Option<Cursor>,
    /// The time by the store's clock.
    pub date: SystemTime,
}

impl Debug for Body {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Body").field("length", &self.length).finish_non_exhaustive()
    }
}

impl Page {
    pub(super) fn is_empty(&self) -> bool {
        self.objects.is_empty() && self.directories.is_empty()
    }

    /// How long ago the object was stored.
    pub(super) fn age(&self, object: &Object) -> Duration {
        self.date.duration_since(object.uploaded).unwrap_or_default()
    }
}
