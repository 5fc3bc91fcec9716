//! A directory as the file server's storage.

use std::io::{self, Write};
use std::ops::Range;
use std::path::Path;
use std::sync::{Arc, Mutex};

use bytes::Bytes;
use futures::SinkExt;
use gass_core::internal::transfer::{BulkStorage, LogTarget, Opened, Preserved, Storage};
use gass_core::transfer::{
    Algorithm, Checksum, Denial, Description, Error, Operation, SitePath, Version,
};
use gass_protocols::transfer::listing::Writer;

use super::Shared;
use super::request::FileRequest;
use super::retry::{keep_waiting, retry_while_busy};
use crate::files::{
    Content, LiveLog, Location, Root, Staged, Withheld, append_staged, current_version,
    replace_staged,
};
use crate::offload::{DropOffArbiter, offload};

#[derive(Clone, Debug)]
pub(super) struct Directory {
    pub(super) shared: Arc<Shared>,
    pub(super) withheld: Arc<Withheld>,
    pub(super) sync: bool,
}

pub(super) struct StagedUpload {
    pub(super) file: DropOffArbiter<Staged>,
    pub(super) length: u64,
}

#[derive(Clone)]
pub(super) enum Log {
    File(Arc<DropOffArbiter<LiveLog>>),
    Stdout,
    Stderr,
}

impl Storage for Directory {
    type Request = FileRequest;
    type File = Content;
    type Staged = StagedUpload;
    type Log = Log;

    async fn stat(&self, request: &FileRequest, path: &SitePath) -> Result<Option<Version>, Error> {
        let locate = self.locate(request, path);
        retry_while_busy(request, move || current_version(&locate()?)).await
    }

    async fn open(
        &self,
        request: &FileRequest,
        path: &SitePath,
    ) -> Result<Option<Opened<Content>>, Error> {
        let path = self.shared.root.path(path.as_bytes());
        let media_type = media_type(&path);
        let mut found = self.shared.root.try_read(&path, &self.withheld);
        if found.is_none() {
            let (root, withheld) = (Arc::clone(&self.shared.root), Arc::clone(&self.withheld));
            let read = move || match root.read(&path, &withheld.snapshot()?) {
                Err(error) if error.kind() == io::ErrorKind::IsADirectory => Ok(None),
                read => read.map(Some),
            };
            found = Box::pin(retry_while_busy(request, read)).await?;
        }
        Ok(found.map(|(file, version)| Opened { length: file.length(), file, version, media_type }))
    }

    async fn file_checksum(
        &self,
        request: &FileRequest,
        opened: &Opened<Content>,
        algorithm: Algorithm,
    ) -> Result<Checksum, Error> {
        self.shared.checksums.of(&opened.file, &opened.version, algorithm, request).await
    }

    async fn send(
        &self,
        request: FileRequest,
        file: Content,
        range: Option<Range<u64>>,
        description: Description,
    ) -> Result<(), Error> {
        let content = range.into_iter().fold(file, Content::part);
        request.authorize_get(description).send_content(content).await
    }

    async fn list(
        &self,
        request: FileRequest,
        site_path: &SitePath,
        is_listed: impl Fn(&[u8]) -> bool,
    ) -> Result<(), Error> {
        let mut entries = request.or_fail(self.open_entries(&request, site_path).await)?;
        let mut writer = Writer::new(site_path.as_bytes(), request.head().wants_json());
        let mut body =
            request.authorize_get(Description::default().with_media_type(writer.media_type()));
        while !body.head().is_length_only() {
            let batch;
            (batch, entries) = offload(move || (entries.next_batch(), entries)).await;
            let mut batch = body.or_fail(batch.map_err(|it| Error::file("the directory", it)))?;
            if batch.is_empty() {
                break;
            }
            batch.retain(|(entry, _)| is_listed(&entry.name));
            writer = offload(move || {
                batch.iter().for_each(|(entry, _)| writer.push(&entry.into()));
                writer
            })
            .await;
            body.send(writer.take().into()).await?;
        }
        body.finish_with(writer.finish()).await
    }

    async fn stage(&self, request: &FileRequest, path: &SitePath) -> Result<StagedUpload, Error> {
        let locate = self.locate(request, path);
        let preserved = preserved(request);
        let create = move || {
            Ok(DropOffArbiter::new(Staged::new(locate()?, "the upload")?.preserving(preserved)))
        };
        Ok(StagedUpload { file: retry_while_busy(request, create).await?, length: 0 })
    }

    async fn receive(
        &self,
        request: &mut FileRequest,
        staged: &mut StagedUpload,
    ) -> Result<(), Error> {
        staged.length = request.0.receive_into_file(staged.file.file(), 0, self.sync).await?;
        Ok(())
    }

    async fn staged_checksum(
        &self,
        request: &FileRequest,
        staged: &StagedUpload,
        algorithm: Algorithm,
    ) -> Result<Checksum, Error> {
        staged.file.file().checksum(0..staged.length, algorithm, || keep_waiting(request)).await
    }

    async fn commit(&self, request: &FileRequest, staged: StagedUpload) -> Result<Version, Error> {
        let (operation, conditions) = (request.operation(), request.head().conditions().clone());
        let (staged, sync) = (staged.file, self.sync);
        let commit = move || match operation {
            Operation::Append => {
                append_staged(&staged, &conditions, sync).map(|()| Version::default())
            }
            _ => replace_staged(&staged, &conditions, sync)
                .map(|()| staged.version().unwrap_or_default()),
        };
        retry_while_busy(request, commit).await
    }

    async fn open_log(&self, request: &FileRequest, target: LogTarget<'_>) -> Result<Log, Error> {
        Ok(match target {
            LogTarget::File(path) => {
                let location = retry_while_busy(request, self.locate(request, path)).await?;
                Log::File(DropOffArbiter::new(LiveLog::new(location, self.sync)).into())
            }
            LogTarget::Stdout => Log::Stdout,
            LogTarget::Stderr => Log::Stderr,
        })
    }

    async fn append_lines(
        &self,
        request: &FileRequest,
        log: &mut Log,
        lines: Bytes,
    ) -> Result<(), Error> {
        let (log, shared) = (log.clone(), Arc::clone(&self.shared));
        let append = move || match &log {
            Log::File(file) => file.append(&lines),
            Log::Stdout => write_now(&shared.stdout, &lines),
            Log::Stderr => write_now(&shared.stderr, &lines),
        };
        retry_while_busy(request, append).await
    }

    async fn close_log(&self, request: &FileRequest, log: Log) -> Result<(), Error> {
        let Log::File(file) = log else { return Ok(()) };
        retry_while_busy(request, move || file.finish()).await
    }

    async fn make_directory(&self, request: &FileRequest, path: &SitePath) -> Result<(), Error> {
        let (this, path) = (self.clone(), self.shared.root.path(path.as_bytes()));
        retry_while_busy(request, move || this.make_directories(&path, this.sync)).await
    }
}

impl Directory {
    /// Blocking work that finds where an upload goes, and checks that it may.
    pub(super) fn locate(
        &self,
        request: &FileRequest,
        path: &SitePath,
    ) -> impl Fn() -> io::Result<Location> + Send + use<> {
        let (this, path) = (self.clone(), self.shared.root.path(path.as_bytes()));
        let is_put = request.operation() != Operation::Append;
        move || this.locate_now(&path, is_put)
    }

    pub(super) fn locate_now(&self, path: &Path, is_put: bool) -> io::Result<Location> {
        let root = &*self.shared.root;
        let location = root.locate(path)?;
        self.withheld.snapshot()?.check_location(&location)?;
        // It could only be overwritten in place, where other clients would see a part.
        if is_put && matches!(root, Root::Confined(..)) && location.is_mount_point() {
            let denial = Denial::new(409, "That file is a mount point, and cannot be replaced");
            return Err(io::Error::other(denial));
        }
        Ok(location)
    }

    /// This blocks.
    pub(super) fn make_directories(&self, path: &Path, sync: bool) -> io::Result<()> {
        if path.file_name().is_some() {
            self.withheld.snapshot()?.check_location(&self.shared.root.resolve(path)?)?;
        }
        self.shared.root.make_directory(path, sync)
    }
}

pub(super) fn preserved(request: &FileRequest) -> Preserved {
    match request.operation() {
        Operation::Put => Preserved::asked_by(request.head()),
        _ => Preserved::default(),
    }
}

pub(super) fn media_type(path: &Path) -> &'static str {
    mime_guess::from_path(path).first_raw().unwrap_or("application/octet-stream")
}

fn write_now(stream: &Mutex<impl Write>, lines: &[u8]) -> io::Result<()> {
    let mut stream = stream.try_lock().map_err(|_| io::ErrorKind::ResourceBusy)?;
    stream.write_all(lines)?;
    stream.flush()
}
