//! When a request to the store is made again.

use std::time::{Duration, SystemTime};

use bytes::Bytes;
use futures::future::BoxFuture;

use super::fault::optional;
use super::source::read_exactly;
use super::{Bucket, Fault, File, Key, Object, Precondition, Source, UserMetadata};

/// Failures in a row that are retried. The pause starts at this, and grows fourfold.
const MAX_FAILURES: u32 = 4;
const FIRST_PAUSE: Duration = Duration::from_millis(20);

/// Failures are retried, and races with other writers repeated, only for so long after the first.
const MAX_WAIT: Duration = Duration::from_secs(40);

/// The longest pause after a lost race.
const MAX_RACE_PAUSE: Duration = Duration::from_millis(200);

/// The attempts at one operation.
pub(super) struct Attempts {
    bucket: Bucket,
    first_fault: Option<SystemTime>,
    failures: u32,
    races: u32,
    /// The ETags of the object and its journal, at the last attempt.
    seen: Option<(String, Option<String>)>,
}

impl Attempts {
    /// Pauses before the next attempt, or else gives the fault back.
    pub(super) async fn handle(&mut self, fault: Fault) -> Result<(), Fault> {
        let host = &self.bucket.host;
        let waited = host.now().duration_since(*self.first_fault.get_or_insert(host.now()));
        let longest = match fault {
            _ if waited.is_ok_and(|it| it > MAX_WAIT) => {
                return Err(fault);
            }
            Fault::Changed => {
                self.races += 1;
                MAX_RACE_PAUSE.min(FIRST_PAUSE / 4 * self.races)
            }
            _ if fault.is_transient() && self.failures < MAX_FAILURES => {
                self.failures += 1;
                FIRST_PAUSE * 4u32.pow(self.failures - 1)
            }
            _ => return Err(fault),
        };
        host.pause(longest * (host.random() % 1024) as u32 / 1024).await;
        Ok(())
    }

    /// Opens the file for the next attempt. If another writer has changed it since the last, a 500
    /// was no failure: Ceph may answer so to the loser of a race.
    pub(super) async fn open(&mut self, key: &Key) -> Result<Option<File>, Fault> {
        let file = self.bucket.open(key).await?;
        let tags = |it: &File| (it.object.tag.clone(), it.journal.as_ref().map(|it| it.1.clone()));
        if file.as_ref().map(tags) != self.seen {
            (self.seen, self.failures) = (file.as_ref().map(tags), 0);
        }
        Ok(file)
    }
}

impl Bucket {
    pub(super) fn attempts(&self) -> Attempts {
        Attempts { bucket: self.clone(), first_fault: None, failures: 0, races: 0, seen: None }
    }

    /// For a request that does no harm if it is carried out twice.
    pub(super) async fn retry<'a, T>(
        &self,
        request: impl Fn() -> BoxFuture<'a, Result<T, Fault>>,
    ) -> Result<T, Fault> {
        let mut attempts = self.attempts();
        loop {
            match request().await {
                Err(fault) if fault.is_transient() => attempts.handle(fault).await?,
                result => return result,
            }
        }
    }

    pub(super) async fn head(&self, key: &str) -> Result<Option<Object>, Fault> {
        optional(self.retry(|| self.store.head(key)).await)
    }

    /// Reads an object that is not a file, with its ETag.
    pub(super) async fn get_small(
        &self,
        key: &str,
        limit: u64,
    ) -> Result<Option<(Bytes, String)>, Fault> {
        let get = async || match self.store.get(key, None).await? {
            (object, _) if object.length > limit => {
                Err(Fault::invalid(format!("{key} is longer than {limit} bytes")))
            }
            (object, blocks) => Ok((read_exactly(blocks, object.length).await?, object.tag)),
        };
        optional(self.retry(|| Box::pin(get())).await)
    }

    /// Writes an object that is not a file, whatever is there.
    pub(super) async fn put_internal(&self, key: &str, content: &Source) -> Result<(), Fault> {
        let put = async || {
            let body = content.to_body(true).await?;
            self.store.put(key, body, UserMetadata::new(), Precondition::None).await
        };
        self.retry(|| Box::pin(put())).await.map(drop)
    }

    pub(super) async fn delete(&self, key: &str) -> Result<(), Fault> {
        optional(self.retry(|| self.store.delete(key)).await).map(drop)
    }
}
