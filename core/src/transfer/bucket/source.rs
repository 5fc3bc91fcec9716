use std::fmt;
use std::sync::Arc;

use bytes::{Bytes, BytesMut};
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};

use super::{Body, Fault};
use crate::transfer::types::{Algorithm, Checksum, Hasher};

pub type Blocks = BoxStream<'static, Result<Bytes, Fault>>;

/// Bytes that can be read any number of times.
#[derive(Clone)]
pub struct Source {
    length: u64,
    open: Arc<dyn Fn() -> Blocks + Send + Sync>,
}

impl Source {
    pub fn new(length: u64, open: impl Fn() -> Blocks + Send + Sync + 'static) -> Self {
        Self { length, open: Arc::new(open) }
    }

    pub fn joined(sources: Vec<Self>) -> Self {
        let length = sources.iter().map(Self::length).sum();
        Self::new(length, move || stream::iter(sources.clone()).flat_map(|it| it.open()).boxed())
    }

    pub fn length(&self) -> u64 {
        self.length
    }

    pub fn open(&self) -> Blocks {
        (self.open)()
    }

    pub async fn checksum(&self, algorithm: Algorithm) -> Result<Checksum, Fault> {
        let (mut blocks, mut hasher) = (self.open(), Hasher::new(algorithm));
        while let Some(block) = blocks.try_next().await? {
            hasher.update(&block);
        }
        Ok(hasher.finish())
    }

    /// Has the store verify it, if `is_verified`. That reads it twice.
    pub(super) async fn to_body(&self, is_verified: bool) -> Result<Body, Fault> {
        let md5 = if is_verified { Some(self.checksum(Algorithm::Md5).await?) } else { None };
        Ok(Body { length: self.length, blocks: self.open(), md5 })
    }
}

impl From<Bytes> for Source {
    fn from(bytes: Bytes) -> Self {
        let block = Some(bytes.clone()).filter(|it| !it.is_empty());
        Self::new(bytes.len() as u64, move || stream::iter(block.clone().map(Ok)).boxed())
    }
}

impl fmt::Debug for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Source").field("length", &self.length).finish_non_exhaustive()
    }
}

/// Reads blocks that have to come to just this length.
pub(super) async fn read_exactly(mut blocks: Blocks, length: u64) -> Result<Bytes, Fault> {
    let mut all = BytesMut::new();
    while let Some(block) = blocks.try_next().await? {
        all.extend_from_slice(&block);
        if all.len() as u64 > length {
            break;
        }
    }
    if all.len() as u64 == length { Ok(all.freeze()) } else { Err(wrong_length()) }
}

pub(super) fn wrong_length() -> Fault {
    Fault::Store(super::StoreFault::Failed, "it sent another length than it announced".into())
}
