//! A handler that shares a directory.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use gass_core::transfer::{Denial, Error, LineBuffer, Operation, Route, Site, SitePath};
use rustix::io::Errno;
use tokio::sync::SetOnce;

use super::files::{Root, Staged, append_lines, append_staged, start_sweep, sync_appended};
use super::request::{GetRequest, Incoming, Request, UploadReceiver, UploadRequest};
use crate::offload::{DropOffArbiter, offload};

/// How long an append waits for another writer to let go of the file. It is less than a client
/// waits for its answer.
const MAX_LOCK_WAIT: Duration = Duration::from_secs(45);

/// How long a request waits for others to give descriptors back. They may all be waiting too.
const MAX_DESCRIPTOR_WAIT: Duration = Duration::from_secs(2);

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
    stdout: Mutex<io::Stdout>,
    stderr: Mutex<io::Stderr>,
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
            shared: Arc::new(Shared {
                root: Arc::new(root),
                site,
                shutdown: SetOnce::new(),
                stdout: io::stdout().into(),
                stderr: io::stderr().into(),
            }),
            sync: true,
        }
    }

    async fn send(&self, get: GetRequest, path: PathBuf) -> Result<(), Error> {
        let content = match self.shared.root.read_instantly(&path) {
            Some(content) => content,
            None => {
                let root = Arc::clone(&self.shared.root);
                Box::pin(in_turn(&get, move || root.read(&path))).await?
            }
        };
        get.authorize(Some(content.length())).send_content(content).await
    }

    async fn receive(&self, upload: UploadRequest, route: Route) -> Result<(), Error> {
        let shared = Arc::clone(&self.shared);
        let body = match route {
            Route::Replace(path) => self.store(upload, &path, Staged::replace).await?,
            Route::Append(path) => self.store(upload, &path, append_staged).await?,
            Route::Log(path) => self.log(upload, path).await?,
            Route::Stdout => {
                self.stream(upload, move |lines| write_now(&shared.stdout, lines)).await?
            }
            Route::Stderr => {
                self.stream(upload, move |lines| write_now(&shared.stderr, lines)).await?
            }
            Route::Shutdown => {
                let acknowledged = self.stream(upload, |_| Ok(())).await?.acknowledge().await;
                return acknowledged.map(|()| _ = shared.shutdown.set(()));
            }
            Route::Read(_) | Route::Deny(_) | Route::Refer(_) => unreachable!("no body is taken"),
        };
        body.acknowledge().await
    }

    /// Takes the whole body out of sight, and then lets `commit` put it where it belongs.
    async fn store(
        &self,
        upload: UploadRequest,
        path: &SitePath,
        commit: fn(&Staged, bool) -> io::Result<()>,
    ) -> Result<UploadReceiver, Error> {
        let (root, path, sync) =
            (Arc::clone(&self.shared.root), self.shared.root.path(path.as_bytes()), self.sync);
        let stage =
            move || Staged::new(root.locate(&path)?, path.display()).map(DropOffArbiter::new);
        let staged = in_turn(&upload, stage).await?;
        let mut body = upload.authorize_within(self.shared.site.max_upload());
        body.receive_local(staged.file(), sync).await?;
        in_turn(&body, move || commit(&staged, sync)).await?;
        Ok(body)
    }

    async fn log(&self, upload: UploadRequest, path: SitePath) -> Result<UploadReceiver, Error> {
        let root = Arc::clone(&self.shared.root);
        let place =
            Arc::new(in_turn(&upload, move || root.locate(&root.path(path.as_bytes()))).await?);
        let same_place = Arc::clone(&place);
        let body = self.stream(upload, move |lines| append_lines(&same_place, lines)).await?;
        if self.sync {
            in_turn(&body, move || sync_appended(&place)).await?;
        }
        Ok(body)
    }

    /// Gives `write` whole lines as they arrive, and at the end whatever is left.
    async fn stream(
        &self,
        upload: UploadRequest,
        write: impl Fn(&[u8]) -> io::Result<()> + Clone + Send + 'static,
    ) -> Result<UploadReceiver, Error> {
        let body = upload.authorize_within(self.shared.site.max_upload());
        let mut buffer = LineBuffer::default();
        loop {
            let block = body.next_block().await?;
            let (lines, write) = (buffer.push(&block), write.clone());
            if block.last || !lines.is_empty() {
                in_turn(&body, move || write(&lines)).await?;
            }
            if block.last {
                return Ok(body);
            }
        }
    }
}

/// Runs `work` on the blocking pool, again and again while its file is locked or descriptors are
/// short, and denies the request if it fails. Waiting in the pool would let one stuck lock use it up.
async fn in_turn<T: Send + 'static>(
    request: &Request,
    mut work: impl Fn() -> io::Result<T> + Send + 'static,
) -> Result<T, Error> {
    let started = Instant::now();
    loop {
        let error;
        (error, work) = match offload(move || work().map_err(|error| (error, work))).await {
            Ok(result) => return Ok(result),
            Err(unfinished) => unfinished,
        };
        let patience = match Errno::from_io_error(&error) {
            Some(Errno::MFILE | Errno::NFILE) => MAX_DESCRIPTOR_WAIT,
            None if error.kind() == io::ErrorKind::ResourceBusy => MAX_LOCK_WAIT,
            _ => Duration::ZERO,
        };
        if started.elapsed() >= patience {
            return request.or_fail(Err(refusal(&error, request.operation()).into()));
        }
        let pause = (started.elapsed() / 8).min(Duration::from_millis(100));
        if let Ok(Err(ended)) = tokio::time::timeout(pause, request.ended()).await {
            return Err(ended);
        }
    }
}

fn write_now(stream: &Mutex<impl Write>, lines: &[u8]) -> io::Result<()> {
    let mut stream = stream.try_lock().map_err(|_| io::ErrorKind::ResourceBusy)?;
    stream.write_all(lines)?;
    stream.flush()
}

/// Adds to [`Denial::from`] the causes that have no `ErrorKind` of their own.
fn refusal(error: &io::Error, operation: Operation) -> Denial {
    match Errno::from_io_error(error) {
        Some(Errno::NOTDIR) if !operation.is_upload() => {
            Denial::from(&io::Error::from(Errno::NOENT))
        }
        None if error.kind() == io::ErrorKind::PermissionDenied => {
            Denial::new(403, "The path leads outside the served directory")
        }
        Some(Errno::NXIO) => Denial::new(409, "That is not a regular file"),
        Some(Errno::LOOP) => Denial::new(409, "The path has a loop of symbolic links"),
        Some(Errno::MFILE | Errno::NFILE) => Denial::new(503, "The server has too many files open"),
        _ => Denial::from(error),
    }
}
