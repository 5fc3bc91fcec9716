//! A handler that shares a directory or a bucket. The core's `serve` decides. `directory`, with
//! `webdav` and `extensions`, is one storage, and `bucket` is the other.
//! It uses `request`, `s3`, `files` and `offload`.

#[cfg(feature = "s3")]
mod bucket;
mod checksums;
mod directory;
mod extensions;
mod listings;
mod request;
mod retry;
mod streams;
mod webdav;

use std::path::Path;
use std::sync::Arc;

use gass_core::internal::transfer::{Served, local_site, serve};
use gass_core::transfer::{Error, Site};
use tokio::sync::SetOnce;

#[cfg(feature = "s3")]
use self::bucket::BucketStorage;
#[cfg(feature = "s3")]
pub(super) use self::bucket::Caller;
#[cfg(feature = "s3")]
pub(super) use self::checksums::RecentChecksums;
use self::directory::Directory;
#[cfg(feature = "s3")]
pub(super) use self::listings::media_type;
use self::request::FileRequest;
use super::request::{DavRequest, Incoming, Request};
#[cfg(feature = "s3")]
use super::s3::{OpenBucket, S3Settings};
use crate::files::Root;

/// Shares a directory, as `gass serve` does. Give [`handle`](Self::handle) some or all of a
/// listener's requests. Clones are the same server.
///
/// Nothing outside the directory can be read or written. A put, or an append of known length, takes
/// effect whole or not at all. An append of unknown length takes effect line by line.
/// Conditions, ranges and checksums are honoured, and a get of a directory gives a listing.
/// A client is held to its [rights](Request::rights).
///
/// With the `s3` feature, `FileServer::bucket` shares a part of an object store in the same way.
#[derive(Clone, Debug)]
pub struct FileServer {
    shared: Arc<Shared>,
    store: Store,
}

#[derive(Debug)]
struct Shared {
    site: Site,
    shutdown: SetOnce<()>,
}

#[derive(Clone, Debug)]
enum Store {
    Directory(Directory),
    #[cfg(feature = "s3")]
    Bucket(Arc<BucketStorage>),
}

impl FileServer {
    /// Opens the directory. If the site is writable, this also starts a thread that walks the tree
    /// once, to clear away what a killed server left there, and then removes uploads that expire.
    pub fn new(directory: impl AsRef<Path>, site: Site) -> Result<Self, Error> {
        let path = directory.as_ref();
        let directory =
            Directory::confined(path, &site).map_err(|it| Error::file(path.display(), it))?;
        Ok(Self::with_store(Store::Directory(directory), site))
    }

    /// Shares what is below `s3://BUCKET/PREFIX`. Any number of servers can share one prefix.
    ///
    /// This reads the settings' files, but makes no request: [`check`](Self::check) does. If the site
    /// is writable, it starts a thread that merges appends and clears away what a killed server has
    /// left. Call [`flush`](Self::flush) before the process ends.
    #[cfg(feature = "s3")]
    pub fn bucket(url: impl AsRef<str>, settings: &S3Settings, site: Site) -> Result<Self, Error> {
        let bucket =
            OpenBucket::for_server(&gass_core::transfer::parse_url(url.as_ref())?, settings)?;
        Self::with_bucket(bucket.into(), site, Caller::Remote)
    }

    /// Sets whether an upload to a directory is synced to disk before it is acknowledged. By default it is.
    #[must_use]
    pub fn with_sync(self, sync: bool) -> Self {
        self.map_directory(|directory| Directory { sync, ..directory })
    }

    /// Keeps a file, or a directory and all that is below it, from being read, listed or written by
    /// any name. It is meant for the server's own keys and tokens. This blocks.
    ///
    /// The path is the process's own, and is looked up for each request, so its file may be replaced.
    #[doc(alias("exclude", "denylist"))]
    #[must_use]
    pub fn with_withheld(self, path: impl AsRef<Path>) -> Self {
        self.map_directory(|directory| directory.with_withheld(path.as_ref()))
    }

    /// Handles a request. The future has to run under tokio, as a listener's handlers do.
    pub fn handle(
        &self,
        request: Incoming,
    ) -> impl Future<Output = Result<(), Error>> + Send + use<> {
        self.serve(request.into_request())
    }

    /// Handles a WebDAV request, for [`ListenerBuilder::webdav`](super::ListenerBuilder::webdav).
    /// It removes and moves files only on a site [with deletes](Site::with_deletes).
    pub fn handle_dav(
        &self,
        request: DavRequest,
    ) -> impl Future<Output = Result<(), Error>> + Send + use<> {
        self.serve(request.into_request())
    }

    /// Waits until a client has asked for a shutdown, which only [`Site::with_remote_shutdown`]
    /// allows. Carrying it out is up to the caller.
    pub async fn shutdown_requested(&self) {
        self.shared.shutdown.wait().await;
    }

    /// Fails, with the cause, unless the directory or the bucket can be reached. It has to run under tokio.
    #[doc(alias = "health")]
    pub async fn check(&self) -> Result<(), Error> {
        match &self.store {
            Store::Directory(directory) => directory.check().await,
            #[cfg(feature = "s3")]
            Store::Bucket(bucket) => bucket.check().await,
        }
    }

    /// Makes a bucket's plain objects hold all that this server has appended, which would otherwise
    /// take up to a minute. A directory needs nothing. It has to run under tokio.
    pub async fn flush(&self) -> Result<(), Error> {
        match &self.store {
            Store::Directory(_) => Ok(()),
            #[cfg(feature = "s3")]
            Store::Bucket(bucket) => bucket.flush().await,
        }
    }

    /// The server behind `file` URLs.
    pub(super) fn local(sync: bool) -> Self {
        let directory = Directory::new(Root::Anywhere, "/".into(), &local_site());
        Self::with_store(Store::Directory(directory), local_site()).with_sync(sync)
    }

    #[cfg(feature = "s3")]
    pub(super) fn with_bucket(
        bucket: Arc<OpenBucket>,
        site: Site,
        caller: Caller,
    ) -> Result<Self, Error> {
        let storage = BucketStorage::new(bucket, site.clone(), caller)?;
        Ok(Self::with_store(Store::Bucket(storage.into()), site))
    }

    fn with_store(store: Store, site: Site) -> Self {
        Self { shared: Arc::new(Shared { site, shutdown: SetOnce::new() }), store }
    }

    fn map_directory(self, change: impl FnOnce(Directory) -> Directory) -> Self {
        match self.store {
            Store::Directory(it) => Self { store: Store::Directory(change(it)), ..self },
            #[cfg(feature = "s3")]
            Store::Bucket(_) => self,
        }
    }

    fn serve(&self, request: Request) -> impl Future<Output = Result<(), Error>> + Send + use<> {
        let (Self { shared, store }, request) = (self.clone(), FileRequest::new(request));
        async move {
            let served = match store {
                Store::Directory(mut directory) => {
                    if !request.rights().is_all() {
                        directory = directory.without_links();
                    }
                    serve(&shared.site, &directory, request).await?
                }
                #[cfg(feature = "s3")]
                Store::Bucket(bucket) => bucket.serve(request).await?,
            };
            if served == Served::Shutdown {
                shared.shutdown.set(()).ok();
            }
            Ok(())
        }
    }
}
