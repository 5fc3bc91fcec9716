//! Puts and appends.

use std::io::{self, Write};
use std::sync::{Arc, Mutex};

use gass_core::transfer::{
    Checksum, Conditions, Denial, Description, Error, LineBuffer, Operation, Route, SitePath,
};

use super::FileServer;
use super::turns::{in_turn, keep_waiting};
use crate::files::{
    LiveLog, LocalFile, Place, Root, Staged, append_staged, current_version, replace_staged,
};
use crate::offload::DropOffArbiter;
use crate::transfer::request::{UploadReceiver, UploadRequest};

type Commit = fn(&Staged, &Conditions, bool) -> io::Result<()>;

impl FileServer {
    pub(super) async fn receive(&self, upload: UploadRequest, route: Route) -> Result<(), Error> {
        let (shared, sync) = (Arc::clone(&self.shared), self.sync);
        let body = match route {
            Route::Replace(path) => return self.store(upload, &path, replace_staged).await,
            Route::Append(path) => return self.store(upload, &path, append_staged).await,
            Route::Log(path) => self.log(upload, &path).await?,
            Route::MakeDirectory(path) => {
                let body = self.stream(upload, |_| Ok(())).await?;
                let (path, withheld) =
                    (shared.root.path(path.as_bytes()), Arc::clone(&self.withheld));
                in_turn(&body, move || {
                    if path.file_name().is_some() {
                        withheld.look()?.check_place(&shared.root.resolve(&path)?)?;
                    }
                    shared.root.make_directory(&path, sync)
                })
                .await?;
                body
            }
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
            _ => unreachable!("no other route takes a body"),
        };
        body.acknowledge().await
    }

    /// Takes the whole body out of sight, verifies it, and lets `commit` put it where it belongs.
    async fn store(
        &self,
        upload: UploadRequest,
        path: &SitePath,
        commit: Commit,
    ) -> Result<(), Error> {
        let (locate, sync) = (self.locate(&upload, path), self.sync);
        let staged =
            in_turn(&upload, move || Staged::new(locate()?, "the upload").map(DropOffArbiter::new))
                .await?;
        let mut body = upload.authorize_within(self.shared.site.max_upload());
        let length = body.receive_local(staged.file(), 0, sync).await?;
        let checksum = body.or_fail(verify(&body, staged.file(), length).await)?;

        let (conditions, is_put) =
            (body.head().conditions().clone(), body.operation() == Operation::Put);
        let committed = in_turn(&body, move || {
            commit(&staged, &conditions, sync)?;
            Ok(staged.version().ok().filter(|_| is_put).unwrap_or_default())
        });
        let stored = Description::default().with_version(committed.await?).with_checksum(checksum);
        body.acknowledge_as(stored).await
    }

    async fn log(&self, upload: UploadRequest, path: &SitePath) -> Result<UploadReceiver, Error> {
        let place = in_turn(&upload, self.locate(&upload, path)).await?;
        let log = Arc::new(DropOffArbiter::new(LiveLog::new(place, self.sync)));
        let same_log = Arc::clone(&log);
        let body = self.stream(upload, move |lines| same_log.append(lines)).await?;
        in_turn(&body, move || log.finish()).await?;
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

    /// Work that finds the upload's place, and refuses it before its body if its conditions fail.
    fn locate(
        &self,
        upload: &UploadRequest,
        path: &SitePath,
    ) -> impl Fn() -> io::Result<Place> + Send + use<> {
        let (root, withheld) = (Arc::clone(&self.shared.root), Arc::clone(&self.withheld));
        let (path, operation, conditions) =
            (root.path(path.as_bytes()), upload.operation(), upload.head().conditions().clone());
        move || {
            let place = root.locate(&path)?;
            withheld.look()?.check_place(&place)?;
            // It could only be written over, in sight of the server's other clients.
            if operation == Operation::Put
                && matches!(*root, Root::Confined(..))
                && place.is_mount_point()
            {
                return Err(io::Error::other(Denial::new(
                    409,
                    "That file is a mount point, and cannot be replaced",
                )));
            }
            if conditions.restricts_upload() {
                conditions
                    .check(operation, current_version(&place)?.as_ref())
                    .map_err(io::Error::other)?;
            }
            Ok(place)
        }
    }
}

/// Checks the stored bytes against each checksum that the client gave, before or after them, and
/// returns the one that it wants to be told.
async fn verify(
    body: &UploadReceiver,
    stored: &Arc<LocalFile>,
    length: u64,
) -> Result<Option<Checksum>, Error> {
    let trailer = body.description().and_then(Description::checksum);
    let claims: Vec<_> = body.head().checksums().iter().chain(trailer).collect();
    let mut found: Option<Checksum> = None;
    // The weakest first, so that the one to tell is the last.
    let algorithms = claims.iter().rev().map(|claim| claim.algorithm());
    for algorithm in algorithms.chain(body.head().wanted_checksum()) {
        let checksum = match found.filter(|found| found.algorithm() == algorithm) {
            Some(known) => known,
            None => stored.checksum(0..length, algorithm, || keep_waiting(body)).await?,
        };
        claims
            .iter()
            .filter(|claim| claim.algorithm() == algorithm)
            .try_for_each(|claim| checksum.verify(claim))?;
        found = Some(checksum);
    }
    Ok(found)
}

fn write_now(stream: &Mutex<impl Write>, lines: &[u8]) -> io::Result<()> {
    let mut stream = stream.try_lock().map_err(|_| io::ErrorKind::ResourceBusy)?;
    stream.write_all(lines)?;
    stream.flush()
}
