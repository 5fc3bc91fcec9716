//! A directory as the file server's storage.

use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use bytes::Bytes;
use gass_core::internal::transfer::{
    EntryFilter, LogTarget, Opened, Preserved, ServerRequest, Storage, site_path,
};
use gass_core::transfer::{
    Algorithm, Checksum, Denial, Description, Error, Operation, Site, SitePath, Version,
};
use tokio::sync::Semaphore;

use super::checksums::RecentChecksums;
use super::listings::{media_type, send_index};
use super::request::FileRequest;
use super::retry::{keep_waiting, refusal, retry_while_busy};
use super::streams::Log;
use crate::files::{
    BATCH_WRITERS, Content, LiveLog, Location, Root, Staged, Sweep, Uploads, Withheld,
    append_staged, current_version, replace_staged, start_sweep,
};
use crate::offload::{DropOffArbiter, offload};

#[derive(Clone, Debug)]
pub(super) struct Directory {
    pub(super) shared: Arc<Shared>,
    pub(super) withheld: Arc<Withheld>,
    pub(super) sync: bool,
}

#[derive(Debug)]
pub(super) struct Shared {
    pub(super) root: Arc<Root>,
    /// Where the root was when the server started.
    path: PathBuf,
    pub(super) max_upload: Option<u64>,
    checksums: RecentChecksums,
    pub(super) uploads: Arc<Uploads>,
    pub(super) batch_writers: Semaphore,
    sweep: OnceLock<Sweep>,
    /// The same directory, for clients with rights by path.
    without_links: OnceLock<Arc<Shared>>,
}

pub(super) struct StagedUpload {
    pub(super) file: DropOffArbiter<Staged>,
    pub(super) length: u64,
}

impl Storage for Directory {
    type Request = FileRequest;
    type File = Content;
    type Staged = StagedUpload;
    type Log = Log<Arc<DropOffArbiter<LiveLog>>>;

    async fn resolve(&self, path: &SitePath) -> Result<SitePath, Error> {
        let (root, path) = (Arc::clone(&self.shared.root), self.shared.root.path(path.as_bytes()));
        let names = offload(move || root.real_names(&path)).await;
        let names = names.map_err(|error| refusal(&error, Operation::Get))?;
        Ok(site_path(names.iter().map(|name| name.as_encoded_bytes())))
    }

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
        from: u64,
        algorithm: Algorithm,
    ) -> Result<Checksum, Error> {
        let content = opened.file.clone().part(from..opened.length);
        let checksum = content.checksum(algorithm, || keep_waiting(request));
        match opened.file {
            Content::File(_) if from == 0 => {
                self.shared.checksums.of(&opened.version, algorithm, checksum).await
            }
            _ => checksum.await,
        }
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
        path: &SitePath,
        filter: EntryFilter<'_>,
    ) -> Result<(), Error> {
        send_index(self, request, path, filter).await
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
        staged.length = request.body.receive_into_file(staged.file.file(), 0, self.sync).await?;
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
        let (operation, conditions) = (request.operation(), request.upload_conditions());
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

    async fn open_log(
        &self,
        request: &FileRequest,
        target: LogTarget<'_>,
    ) -> Result<Self::Log, Error> {
        Ok(match target.into() {
            Log::File(path) => {
                let location = retry_while_busy(request, self.locate(request, path)).await?;
                Log::File(DropOffArbiter::new(LiveLog::new(location, self.sync)).into())
            }
            Log::Stream(stream) => Log::Stream(stream),
        })
    }

    async fn append_lines(
        &self,
        request: &FileRequest,
        log: &mut Self::Log,
        lines: Bytes,
    ) -> Result<(), Error> {
        match log.clone() {
            Log::File(file) => retry_while_busy(request, move || file.append(&lines)).await,
            Log::Stream(stream) => stream.write(request, lines).await,
        }
    }

    async fn close_log(&self, request: &FileRequest, log: Self::Log) -> Result<(), Error> {
        let Log::File(file) = log else { return Ok(()) };
        retry_while_busy(request, move || file.finish()).await
    }

    async fn make_directory(&self, request: &FileRequest, path: &SitePath) -> Result<(), Error> {
        let (this, path) = (self.clone(), self.shared.root.path(path.as_bytes()));
        retry_while_busy(request, move || this.make_directories(&path, this.sync)).await
    }
}

impl Directory {
    pub(super) fn confined(path: &Path, site: &Site) -> io::Result<Self> {
        let (root, path) = (Root::confined(path)?, path.canonicalize()?);
        let withheld: Vec<_> = site.withheld().map(|it| path.join(root.path(it))).collect();
        let this =
            withheld.iter().fold(Self::new(root, path, site), |this, it| this.with_withheld(it));
        let Shared { root, path, max_upload, uploads, without_links, .. } = &*this.shared;
        let same = Shared::new(root.without_links()?, path.clone(), *max_upload);
        without_links.set(Shared { uploads: Arc::clone(uploads), ..same }.into()).ok();
        if site.is_writable() {
            this.shared.sweep.set(start_sweep(root, uploads)?).ok();
        }
        Ok(this)
    }

    pub(super) fn new(root: Root, path: PathBuf, site: &Site) -> Self {
        let shared = Shared::new(root, path, site.max_upload()).into();
        Self { shared, withheld: Arc::default(), sync: true }
    }

    /// The storage for a client that lacks some right. The core follows its links, and checks them.
    pub(super) fn without_links(self) -> Self {
        Self { shared: Arc::clone(self.shared.without_links.get().unwrap_or(&self.shared)), ..self }
    }

    pub(super) fn with_withheld(self, path: &Path) -> Self {
        let (path, real) = (std::path::absolute(path).ok(), path.canonicalize().ok());
        let is_inside = real.as_ref().is_some_and(|it| it.starts_with(&self.shared.path));
        // A file elsewhere may have a hard link inside, but a directory cannot.
        if !is_inside && real.as_ref().is_some_and(|it| it.is_dir()) {
            return Self { withheld: self.withheld.and_outside(path).into(), ..self };
        }
        let real = real.filter(|real| is_inside && Some(real) != path.as_ref());
        Self { withheld: self.withheld.and(path.into_iter().chain(real)).into(), ..self }
    }

    /// Fails if the directory has been removed, or its file system does not answer.
    pub(super) async fn check(&self) -> Result<(), Error> {
        let shared = Arc::clone(&self.shared);
        let check = move || {
            let found = shared.root.metadata(&shared.root.path(b""));
            let is_gone = found.as_ref().is_ok_and(|it| cap_std::fs::MetadataExt::nlink(it) == 0);
            let found = if is_gone { Err(io::ErrorKind::NotFound.into()) } else { found };
            found.map(drop).map_err(|error| Error::file(shared.path.display(), error))
        };
        offload(check).await
    }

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

impl Shared {
    fn new(root: Root, path: PathBuf, max_upload: Option<u64>) -> Self {
        let (checksums, uploads, sweep, without_links) = Default::default();
        let (root, batch_writers) = (Arc::new(root), Semaphore::new(BATCH_WRITERS));
        Self { root, path, max_upload, checksums, uploads, batch_writers, sweep, without_links }
    }
}

pub(super) fn preserved(request: &FileRequest) -> Preserved {
    match request.operation() {
        Operation::Put => Preserved::asked_by(request.head()),
        _ => Preserved::default(),
    }
}
