//! Reaching a bucket. `settings` finds the keys and the endpoint, `store` makes the core's requests
//! with the `object_store` crate, `transport` carries those, and `host` has the clock and the spools.
//! It uses `security`, `metrics` and `worker`.

mod host;
mod settings;
mod store;
mod transport;

use std::sync::{Arc, OnceLock};

use gass_core::internal::bucket::{Bucket, Fault, Key, ObjectStore, Scope, Sizes};
use gass_core::internal::transfer::decode_name;
use gass_core::transfer::Error;
use url::Url;

use self::host::Machine;
pub use self::settings::S3Settings;
use super::file_server::RecentChecksums;
use crate::worker::Worker;

/// A bucket, with what this process keeps for it.
#[derive(Debug)]
pub(super) struct OpenBucket {
    bucket: Bucket,
    pub(super) checksums: RecentChecksums,
    maintenance: OnceLock<Result<Worker, Error>>,
}

impl OpenBucket {
    /// This blocks.
    pub(super) fn for_server(url: &Url, settings: &S3Settings) -> Result<Self, Error> {
        let (name, prefix) = parse(url)?;
        Ok(Self::new(name, Scope::Server(prefix), Arc::new(settings.connect(name)?)))
    }

    /// This blocks.
    pub(super) fn for_client(name: &str, settings: &S3Settings) -> Result<Self, Error> {
        Ok(Self::new(name, Scope::Client, Arc::new(settings.connect(name)?)))
    }

    #[cfg(feature = "simulation")]
    pub(super) fn in_memory(honours_conditions: bool) -> Self {
        use gass_core::internal::bucket::memory::{Conditions, Memory};
        let conditions =
            if honours_conditions { Conditions::Honoured } else { Conditions::Ignored };
        let store = Arc::new(Memory::new(Arc::new(Machine), conditions));
        Self::new("memory", Scope::Server(Key::default()), store)
    }

    /// Starts the thread that keeps this process's notes and merges its logs, unless that is running.
    pub(super) fn start_maintenance(&self) -> Result<(), Error> {
        let start = || {
            let worker = Worker::start_in_new_system().map_err(|it| Error::Connect(it.into()))?;
            worker.arbiter().spawn(self.bucket.maintain());
            Ok(worker)
        };
        self.maintenance.get_or_init(start).as_ref().map(drop).map_err(Clone::clone)
    }

    fn new(name: &str, scope: Scope, store: Arc<dyn ObjectStore>) -> Self {
        let bucket = Bucket::new(name, scope, store, Arc::new(Machine), Sizes::default());
        Self { bucket, checksums: RecentChecksums::default(), maintenance: OnceLock::new() }
    }
}

impl std::ops::Deref for OpenBucket {
    type Target = Bucket;

    fn deref(&self) -> &Bucket {
        &self.bucket
    }
}

/// The bucket and the key that a URL names. It refuses any that would be taken for another object.
pub(super) fn parse(url: &Url) -> Result<(&str, Key), Error> {
    let bad = |reason: &str| Error::bad_url(url.as_str(), reason);
    let is_name = |name: &&str| {
        name.starts_with(|it: char| it.is_ascii_alphanumeric())
            && name.bytes().all(|it| it.is_ascii_alphanumeric() || b"-._".contains(&it))
    };
    let name =
        url.host_str().filter(is_name).filter(|_| url.scheme() == "s3" && url.port().is_none());
    let name = name
        .ok_or_else(|| bad("write s3://BUCKET/PATH, and name the endpoint in AWS_ENDPOINT_URL"))?;
    if url.query().is_some() {
        return Err(bad("an s3 URL takes no query; write ? as %3F"));
    }
    let path = url.path().strip_prefix('/').unwrap_or_default();
    let names: Option<Vec<_>> = path.split_terminator('/').map(decode_name).collect();
    let names = names.ok_or_else(|| bad("a name in it is empty, or holds a slash"))?;
    let key = Key::default().below(&names.join(&b'/')).map_err(Fault::for_local_client)?;
    Ok((name, key))
}
