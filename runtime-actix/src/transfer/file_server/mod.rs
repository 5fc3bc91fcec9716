//! A handler that shares a directory. The core's `serve` decides, and `directory`, `webdav` and `extensions` are
//! its storage.
//! It uses `request`, `files` and `offload`.

mod checksums;
mod directory;
mod extensions;
mod request;
mod retry;
mod webdav;

use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, OnceLock};

use gass_core::internal::transfer::{Served, local_site, serve};
use gass_core::transfer::{Error, Site};
use tokio::sync::{Semaphore, SetOnce};

use self::checksums::RecentChecksums;
use self::directory::Directory;
use self::request::FileRequest;
use super::request::{DavRequest, Incoming, Request};
use crate::files::{BATCH_WRITERS, Root, Sweep, Uploads, start_sweep};

/// Shares a directory, as `gass serve` does. Give [`handle`](Self::handle) some or all of a
/// listener's requests. Clones are the same server.
///
/// Nothing outside the directory can be read or written. A put, or an append of known length, takes
/// effect whole or not at all. An append of unknown length takes effect line by line.
/// Conditions, ranges and checksums are honoured, and a get of a directory gives a listing.
#[derive(Clone, Debug)]
pub struct FileServer(Directory);

#[derive(Debug)]
struct Shared {
    root: Arc<Root>,
    /// Where the root was when the server started.
    directory: PathBuf,
    site: Site,
    checksums: RecentChecksums,
    uploads: Arc<Uploads>,
    batch_writers: Semaphore,
    sweep: OnceLock<Sweep>,
    shutdown: SetOnce<()>,
    stdout: Mutex<io::Stdout>,
    stderr: Mutex<io::Stderr>,
}

impl FileServer {
    /// Opens the directory. If the site is writable, this also starts a thread that walks the tree
    /// once, to clear away what a killed server left there, and then removes uploads that expire.
    pub fn new(directory: impl AsRef<Path>, site: Site) -> Result<Self, Error> {
        let directory = directory.as_ref();
        let failed = |error| Error::file(directory.display(), error);
        let (root, directory) = (Root::confined(directory), directory.canonicalize());
        let (root, directory) = (root.map_err(failed)?, directory.map_err(failed)?);
        let withheld: Vec<_> = site.withheld().map(|it| directory.join(root.path(it))).collect();
        let server = Self::with_root(root, directory, site);
        let server = withheld.into_iter().fold(server, Self::with_withheld);
        if server.0.shared.site.is_writable() {
            let Shared { root, uploads, sweep, .. } = &*server.0.shared;
            sweep.set(start_sweep(root, uploads).map_err(failed)?).ok();
        }
        Ok(server)
    }

    /// Sets whether an upload is synced to disk before it is acknowledged. By default it is.
    #[must_use]
    pub fn with_sync(self, sync: bool) -> Self {
        Self(Directory { sync, ..self.0 })
    }

    /// Keeps a file, or a directory and all that is below it, from being read, listed or written by
    /// any name. It is meant for the server's own keys and tokens. This blocks.
    ///
    /// The path is the process's own, and is looked up for each request, so its file may be replaced.
    #[doc(alias("exclude", "denylist"))]
    #[must_use]
    pub fn with_withheld(self, path: impl AsRef<Path>) -> Self {
        let (path, real) = (std::path::absolute(&path).ok(), path.as_ref().canonicalize().ok());
        let is_inside = real.as_ref().is_some_and(|it| it.starts_with(&self.0.shared.directory));
        // A file elsewhere may have a hard link inside, but a directory cannot.
        if !is_inside && real.as_ref().is_some_and(|it| it.is_dir()) {
            return Self(Directory {
                withheld: self.0.withheld.and_outside(path).into(),
                ..self.0
            });
        }
        let real = real.filter(|real| is_inside && Some(real) != path.as_ref());
        let withheld = self.0.withheld.and(path.into_iter().chain(real)).into();
        Self(Directory { withheld, ..self.0 })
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
        self.0.shared.shutdown.wait().await;
    }

    /// The server behind `file` URLs.
    pub(super) fn local(sync: bool) -> Self {
        Self::with_root(Root::Anywhere, "/".into(), local_site()).with_sync(sync)
    }

    fn serve(&self, request: Request) -> impl Future<Output = Result<(), Error>> + Send + use<> {
        let directory = self.0.clone();
        async move {
            let Shared { site, shutdown, .. } = &*directory.shared;
            if serve(site, &directory, FileRequest::new(request)).await? == Served::Shutdown {
                shutdown.set(()).ok();
            }
            Ok(())
        }
    }

    fn with_root(root: Root, directory: PathBuf, site: Site) -> Self {
        Self(Directory {
            shared: Arc::new(Shared {
                root: Arc::new(root),
                directory,
                site,
                checksums: RecentChecksums::default(),
                uploads: Arc::default(),
                batch_writers: Semaphore::new(BATCH_WRITERS),
                sweep: OnceLock::new(),
                shutdown: SetOnce::new(),
                stdout: io::stdout().into(),
                stderr: io::stderr().into(),
            }),
            withheld: Arc::default(),
            sync: true,
        })
    }
}
