//! A bucket as the file server's storage. The core's `Bucket` has the rules, and this joins them to
//! a request: `storage` for gets and uploads, and `manage` for WebDAV and the extensions.

mod manage;
mod storage;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use bytes::Bytes;
use futures::future::BoxFuture;
use futures::stream::{self, BoxStream};
use futures::{FutureExt, StreamExt, TryStreamExt};
use gass_core::internal::bucket::{Fault, Key, Put};
use gass_core::internal::transfer::{Served, serve};
use gass_core::transfer::{Error, Site, SitePath};
use tokio::sync::watch;

use super::request::FileRequest;
use super::retry::{while_client_waits, with_heartbeat};
use crate::transfer::s3::OpenBucket;

#[derive(Debug)]
pub(in crate::transfer) struct BucketStorage {
    bucket: Arc<OpenBucket>,
    site: Site,
    caller: Caller,
}

/// Who makes the requests.
#[derive(Debug)]
pub(in crate::transfer) enum Caller {
    Remote,
    /// This process, by a single request.
    Request,
    /// A transfer of this process. It merges its appends at its end, and waits for this to be dropped.
    Transfer(#[expect(dead_code, reason = "it is only held")] watch::Receiver<()>),
}

impl BucketStorage {
    pub(super) fn new(bucket: Arc<OpenBucket>, site: Site, caller: Caller) -> Result<Self, Error> {
        if site.is_writable() && matches!(caller, Caller::Remote) {
            bucket.start_maintenance()?;
        }
        Ok(Self { bucket, site, caller })
    }

    pub(super) fn serve(&self, request: FileRequest) -> BoxFuture<'_, Result<Served, Error>> {
        async move {
            let served = serve(&self.site, self, request).await;
            if served.is_err() {
                self.bucket.clear_abandoned().await;
            }
            served
        }
        .boxed()
    }

    pub(super) async fn check(&self) -> Result<(), Error> {
        self.bucket.check_health().await.map_err(Fault::for_local_client)
    }

    pub(super) async fn flush(&self) -> Result<(), Error> {
        self.bucket.clear_abandoned().await;
        self.bucket.merge_logs(None).await.map_err(Fault::for_local_client)
    }

    fn key(&self, path: &SitePath) -> Result<Key, Error> {
        self.bucket.root().below(path.as_bytes()).map_err(Fault::for_local_client)
    }

    /// What an upload asks for. From here on, this process may have notes to keep.
    fn put(&self, request: &FileRequest, path: &SitePath) -> Result<Put, Error> {
        self.bucket.start_maintenance()?;
        Ok(Put::asked_by(self.key(path)?, request))
    }

    /// Waits for the store, and keeps the request from timing out meanwhile.
    async fn run<'a, T>(
        &self,
        request: &FileRequest,
        work: impl Future<Output = Result<T, Fault>> + Send + 'a,
    ) -> Result<T, Error> {
        while_client_waits(request, work.boxed()).await.map_err(|fault| self.explain(fault))
    }

    /// The same for work that takes the request's body. Until that has ended, the client is not waiting.
    async fn run_with_body<'a, T, Work>(
        &self,
        request: &'a mut FileRequest,
        work: impl FnOnce(BoxStream<'a, Result<Bytes, Fault>>) -> Work,
    ) -> Result<T, Error>
    where
        Work: Future<Output = Result<T, Fault>> + Send + 'a,
    {
        let (heartbeat, has_ended) = (request.heartbeat(), Arc::new(AtomicBool::new(false)));
        let end = Arc::clone(&has_ended);
        let end = stream::poll_fn(move |_| {
            end.store(true, Ordering::Relaxed);
            None.into()
        });
        let body = (&mut request.body).map_err(Fault::Request).chain(end).boxed();
        let beat = || has_ended.load(Ordering::Relaxed).then(&heartbeat).unwrap_or_default();
        with_heartbeat(beat, work(body).boxed()).await.map_err(|fault| self.explain(fault))
    }

    fn explain(&self, fault: Fault) -> Error {
        match (&self.caller, &fault) {
            (Caller::Remote, Fault::Store(..)) => {
                tracing::warn!("{}", gass_core::printable(&fault.to_string()));
                fault.for_remote_client()
            }
            _ => fault.for_local_client(),
        }
    }

    /// With no transfer to do it later, the plain object is written before the acknowledgement.
    async fn after_append(&self, request: &FileRequest, key: &Key) {
        if let Caller::Request = self.caller {
            // The append has taken effect, and a failure has been logged.
            self.run(request, self.bucket.merge_logs(Some(key))).await.ok();
        }
    }
}
