//! The file servers behind `s3` URLs.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::time::Duration;

use futures::FutureExt;
use gass_core::transfer::{Error, Operation, Site};
use tokio::sync::watch;
use url::Url;

use crate::offload::offload;
use crate::transfer::file_server::{Caller, FileServer};
use crate::transfer::s3::{OpenBucket, S3Settings, parse};

/// How long a put that has failed waits for its parts to be cleared away.
const CLEANUP_TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Debug)]
pub(super) struct Buckets {
    settings: S3Settings,
    open: tokio::sync::Mutex<HashMap<String, Arc<OpenBucket>>>,
    /// The uploads under way. Each server of one holds a receiver.
    uploads: Mutex<HashMap<Url, Weak<watch::Sender<()>>>>,
}

impl Buckets {
    pub(super) fn new(settings: S3Settings) -> Self {
        Self { settings, open: Default::default(), uploads: Mutex::default() }
    }

    /// A server for one request.
    pub(super) async fn server(&self, url: &Url) -> Result<FileServer, Error> {
        let upload = self.uploads().get(url).and_then(Weak::upgrade);
        let caller = upload.map_or(Caller::Request, |it| Caller::Transfer(it.subscribe()));
        let site = Site::new().with_writes(true).with_deletes(true);
        FileServer::with_bucket(self.bucket(url).await?, site, caller)
    }

    /// Runs an upload, and then does what a server would do later, since the process may be about to end.
    pub(super) async fn upload<T, E>(
        &self,
        (operation, url): (Operation, &Url),
        transfer: impl Future<Output = Result<T, E>>,
    ) -> Result<T, E> {
        let servers = {
            let mut uploads = self.uploads();
            uploads.retain(|_, upload| upload.strong_count() > 0);
            let upload = uploads.get(url).and_then(Weak::upgrade).unwrap_or_default();
            uploads.insert(url.clone(), Arc::downgrade(&upload));
            upload
        };
        let result = transfer.await;
        if result.is_err() {
            tokio::time::timeout(CLEANUP_TIMEOUT, servers.closed()).await.ok();
        }
        let (Ok(bucket), Ok((_, key))) = (self.bucket(url).await, parse(url)) else {
            return result;
        };
        // What was acknowledged has taken effect, so a failure here is only logged.
        if operation == Operation::Append
            && bucket.merge_logs(Some(&key)).boxed().await.is_ok()
            && result.is_ok()
        {
            bucket.sweep_beside(&key).boxed().await;
        }
        bucket.clear_abandoned().boxed().await;
        result
    }

    async fn bucket(&self, url: &Url) -> Result<Arc<OpenBucket>, Error> {
        let (name, mut open) = (parse(url)?.0.to_owned(), self.open.lock().await);
        if let Some(bucket) = open.get(&name) {
            return Ok(Arc::clone(bucket));
        }
        let (settings, same_name) = (self.settings.clone(), name.clone());
        let bucket = offload(move || OpenBucket::for_client(&same_name, &settings)).await?;
        Ok(Arc::clone(open.entry(name).or_insert(bucket.into())))
    }

    fn uploads(&self) -> MutexGuard<'_, HashMap<Url, Weak<watch::Sender<()>>>> {
        self.uploads.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
