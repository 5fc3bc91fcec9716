//! A handler that shares a directory.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use gass_core::transfer::{Denial, Error, LineBuffer, Route, Site};
use rustix::io::Errno;
use tokio::sync::SetOnce;

use super::files::{Root, Staged, append_lines, append_staged, start_sweep, sync_appended};
use super::request::{GetRequest, Incoming, UploadReceiver, UploadRequest};
use crate::offload::{DropOffArbiter, offload};

/// How long an append waits for another writer to let go of the file. It is less than a client
/// waits for its answer.
const MAX_LOCK_WAIT: Duration = Duration::from_secs(45);

/// Shares a directory, as `gass serve` does. Give [`handle`](Self::handle) some or all of a
/// listener's requests. Clones are the same server.
///
/// Nothing outside the directory can be read or written. A put, or an append of known length, takes
/// effect whole or not at all. An append of unknown length takes effect line by line.
#[derive(Clone, Debug)]
pub struct FileServer {
    shared: Arc<Shared>,
    sync: bool,
}

#[derive(Debug)]
struct Shared {
    root: Arc<Root>,
    site: Site,
    shutdown: SetOnce<()>,
}

impl FileServer {
    /// Opens the directory. If the site is writable, this also starts a thread that walks the tree
    /// once, to clear away what a killed server left there.
    pub fn new(directory: impl AsRef<Path>, site: Site) -> Result<Self, Error> {
        let directory = directory.as_ref();
        let failed = |error| Error::file(directory.display(), error);
        let server = Self::with_root(Root::confined(directory).map_err(failed)?, site);
        if server.shared.site.is_writable() {
            start_sweep(&server.shared.root).map_err(failed)?;
        }
        Ok(server)
    }

    /// Sets whether an upload is synced to disk before it is acknowledged. By default it is.
    #[must_use]
    pub fn with_sync(self, sync: bool) -> Self {
        Self { sync, ..self }
    }

    /// Deals with a request. The future has to run under tokio, as a listener's handlers do.
    pub fn handle(
        &self,
        request: Incoming,
    ) -> impl Future<Output = Result<(), Error>> + Send + use<> {
        let this = self.clone();
        async move {
            let route =
                this.shared.site.route(request.operation(), request.url(), request.length());
            match (route, request) {
                (Route::Deny(denial), request) => request.deny(denial),
                (Route::Refer(referral), request) => request.refer(referral),
                (Route::Read(path), Incoming::Get(get)) => {
                    this.send(get, this.shared.root.path(path.as_bytes())).await?;
                }
                // Boxed, so that the far more frequent gets do not carry its state about.
                (route, Incoming::Put(upload) | Incoming::Append(upload)) => {
                    Box::pin(this.receive(upload, route)).await?;
                }
                (_, Incoming::Get(_)) => unreachable!("a site reads, refers or denies a get"),
            }
            Ok(())
        }
    }

    /// Waits until a client has asked for a shutdown, which only [`Site::with_remote_shutdown`]
    /// allows. Carrying it out is up to the caller.
    pub async fn shutdown_requested(&self) {
        self.shared.shutdown.wait().await;
    }

    /// The server behind `file` URLs.
    pub(super) fn local(sync: bool) -> Self {
        Self::with_root(Root::Anywhere, Site::new().with_writes(true)).with_sync(sync)
    }

    fn with_root(root: Root, site: Site) -> Self {
        Self {
            shared: Arc::new(Shared { root: Arc::new(root), site, shutdown: SetOnce::new() }),
            sync: true,
        }
    }

    async fn send(&self, get: GetRequest, path: PathBuf) -> Result<(), Error> {
        let content = match self.shared.root.read_instantly(&path) {
            Some(content) => content,
            None => {
                let root = Arc::clone(&self.shared.root);
                get.or_fail(offload(move || root.read(&path)).await.map_err(|error| match error {
                    Error::File { cause, .. } if cause.kind() == io::ErrorKind::NotADirectory => {
                        refusal(&io::ErrorKind::NotFound.into())
                    }
                    Error::File { cause, .. } => refusal(&cause),
                    error => error,
                }))?
            }
        };
        get.authorize(Some(content.length())).send_content(content).await
    }

    async fn receive(&self, upload: UploadRequest, route: Route) -> Result<(), Error> {
        let (root, sync) = (Arc::clone(&self.shared.root), self.sync);
        let body = match route {
            Route::Replace(path) => {
                self.store(upload, root.path(path.as_bytes()), Staged::replace).await?
            }
            Route::Append(path) => {
                self.store(upload, root.path(path.as_bytes()), append_staged).await?
            }
            Route::Log(path) => {
                let place = offload(move || root.locate(&root.path(path.as_bytes()))).await;
                let place = Arc::new(upload.or_fail(place.map_err(|error| refusal(&error)))?);
                let write = move |lines: &[u8], last| {
                    append_lines(&place, lines)?;
                    if last && sync { sync_appended(&place) } else { Ok(()) }
                };
                self.stream(upload, write).await?
            }
            Route::Stdout => {
                self.stream(upload, |lines, _| write_now(io::stdout().lock(), lines)).await?
            }
            Route::Stderr => {
                self.stream(upload, |lines, _| write_now(io::stderr().lock(), lines)).await?
            }
            Route::Shutdown => {
                let acknowledged = self.stream(upload, |_, _| Ok(())).await?.acknowledge().await;
                return acknowledged.map(|()| _ = self.shared.shutdown.set(()));
            }
            Route::Read(_) | Route::Deny(_) | Route::Refer(_) => unreachable!("no body is taken"),
        };
        body.acknowledge().await
    }

    /// Takes the whole body out of sight, and then lets `commit` put it where it belongs.
    async fn store(
        &self,
        upload: UploadRequest,
        path: PathBuf,
        commit: fn(&Staged, bool) -> io::Result<()>,
    ) -> Result<UploadReceiver, Error> {
        let (root, sync) = (Arc::clone(&self.shared.root), self.sync);
        let staged = offload(move || {
            Staged::new(root.locate(&path)?, path.display()).map(DropOffArbiter::new)
        });
        let staged = upload.or_fail(staged.await.map_err(|error| refusal(&error)))?;
        let mut body = upload.authorize_within(self.shared.site.max_upload());
        body.receive_local(staged.file(), sync).await?;
        body.or_fail(in_turn(move || commit(&staged, sync)).await)?;
        Ok(body)
    }

    /// Gives `write` whole lines as they arrive, and says when they are the last.
    async fn stream(
        &self,
        upload: UploadRequest,
        write: impl Fn(&[u8], bool) -> io::Result<()> + Clone + Send + 'static,
    ) -> Result<UploadReceiver, Error> {
        let body = upload.authorize_within(self.shared.site.max_upload());
        let mut buffer = LineBuffer::default();
        loop {
            let block = body.next_block().await?;
            let (lines, last, write): (Bytes, _, _) =
                (buffer.push(&block), block.last, write.clone());
            if last || !lines.is_empty() {
                body.or_fail(in_turn(move || write(&lines, last)).await)?;
            }
            if last {
                return Ok(body);
            }
        }
    }
}

/// Runs `work` on the blocking pool, again and again while it finds its file locked. Waiting there
/// instead would let one stuck lock use up the pool. The work is dropped there too.
async fn in_turn(mut work: impl Fn() -> io::Result<()> + Send + 'static) -> Result<(), Error> {
    let started = Instant::now();
    loop {
        let attempt = offload(move || work().map_err(|error| (error, work)));
        match attempt.await {
            Ok(()) => return Ok(()),
            Err((error, unfinished))
                if error.kind() == io::ErrorKind::ResourceBusy
                    && started.elapsed() < MAX_LOCK_WAIT =>
            {
                work = unfinished;
                tokio::time::sleep((started.elapsed() / 8).min(Duration::from_millis(100))).await;
            }
            Err((error, _)) => return Err(refusal(&error)),
        }
    }
}

fn write_now(mut stream: impl Write, lines: &[u8]) -> io::Result<()> {
    stream.write_all(lines)?;
    stream.flush()
}

/// Adds to [`Denial::from`] the causes that have no `ErrorKind` of their own.
fn refusal(error: &io::Error) -> Error {
    Error::Denied(match Errno::from_io_error(error) {
        None if error.kind() == io::ErrorKind::PermissionDenied => {
            Denial::new(403, "The path leads outside the served directory")
        }
        Some(Errno::NXIO) => Denial::new(409, "That is not a regular file"),
        Some(Errno::LOOP) => Denial::new(409, "The path has a loop of symbolic links"),
        Some(Errno::MFILE | Errno::NFILE) => Denial::new(503, "The server has too many files open"),
        _ => Denial::from(error),
    })
}
