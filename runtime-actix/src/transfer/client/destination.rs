//! The local end of a get.

use std::ffi::OsString;
use std::fmt;
use std::fs::File;
use std::io::{self, Write};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytes::Bytes;
use futures::TryStreamExt;
use gass_core::internal::transfer::{
    Completed, Download, Naming, PartsOutcome, PartsPlan, Plan, Preserved, SMALL_FILE_LIMIT,
    TransferMachine, file_name,
};
use gass_core::transfer::{
    Algorithm, Checksum, Error, Hasher, Resume, TransferError, Verification,
};
use rustix::io::Errno;
use url::Url;

use super::download::Sink;
use super::driver::Driver;
use super::small_file;
use crate::files::{Blocking, LocalFile, Partial, Root, check_close, open_stream, read_exactly};
use crate::offload::{DropOffArbiter, offload};
use crate::transfer::request::Receiver;

/// Where a get puts the file. Any path converts into one.
///
/// A regular file is replaced once the new one is whole, and keeps its mode. Until then, what has
/// come is kept beside it for a later get to resume. In a directory, the file gets the name that it
/// has in the URL. A device or a pipe is written to.
pub struct Destination(Target);

enum Target {
    Path(PathBuf),
    /// A path that must not leave a root, the whole path, and the size that a listing gave.
    Within(Arc<Root>, PathBuf, PathBuf, Option<u64>),
    Stream(Stream),
}

struct Stream {
    /// `None` while the blocking pool writes to it.
    writer: Option<Writer>,
    name: String,
    length: u64,
    tail: Vec<u8>,
    hasher: Option<Hasher>,
}

enum Writer {
    File(Blocking),
    Other(Box<dyn Write + Send>),
}

struct PartialFile<'a> {
    driver: &'a Driver,
    /// The last step takes it, and closes it on the blocking pool.
    partial: Option<Arc<DropOffArbiter<Partial>>>,
    /// Up to the first hole.
    length: u64,
    has_parts: bool,
    sync: bool,
}

enum Opened {
    File(DropOffArbiter<Partial>, Resume),
    Stream(Stream),
}

impl Destination {
    /// Writes the body as it arrives, so a get that fails, or does not match its checksum, may leave
    /// part or all of it there. Errors call the stream `name`.
    pub fn writer(name: impl Into<String>, writer: impl Write + Send + 'static) -> Self {
        Self(Target::Stream(Stream::new(name.into(), Writer::Other(Box::new(writer)))))
    }

    /// The same for a file that is already open, such as standard output, from its present position.
    /// An error in closing it fails the get.
    pub fn file(name: impl Into<String>, file: File) -> Self {
        Self(Target::Stream(Stream::new(name.into(), Writer::File(Blocking(file)))))
    }

    pub(super) fn within(
        root: Arc<Root>,
        relative: PathBuf,
        whole: PathBuf,
        size: Option<u64>,
    ) -> Self {
        Self(Target::Within(root, relative, whole, size))
    }

    /// Returns the file's path too, if it has one.
    pub(super) async fn download(
        self,
        driver: &Driver,
        plan: Plan,
    ) -> Result<(Completed, Option<PathBuf>), TransferError> {
        if let Target::Within(root, relative, whole, Some(..=SMALL_FILE_LIMIT)) = &self.0
            && let Some(completed) = small_file::get(driver, &plan, root, relative, whole).await?
        {
            return Ok((completed, Some(whole.clone())));
        }
        Box::pin(self.open_and_download(driver, plan)).await
    }

    async fn open_and_download(
        self,
        driver: &Driver,
        plan: Plan,
    ) -> Result<(Completed, Option<PathBuf>), TransferError> {
        let (url, preserved) = (plan.url.clone(), plan.preserved);
        let (opened, path, naming) = offload(move || self.0.open(&url, preserved))
            .await
            .map_err(|error| plan.failure(error))?;
        let completed = match opened {
            Opened::Stream(mut stream) => {
                stream.hasher =
                    plan.verification.as_ref().map(Verification::algorithm).map(Hasher::new);
                let naming = if naming == Naming::ByUrl { naming } else { Naming::None };
                let download = Download::new(&plan, Resume::for_stream(), naming);
                driver.run(&mut TransferMachine::new(plan, download), &mut stream).await?
            }
            Opened::File(partial, resume) => {
                let (partial, sync) = (Arc::new(partial), driver.connector.sync);
                let mut file = PartialFile {
                    driver,
                    partial: Some(partial),
                    length: resume.have(),
                    has_parts: false,
                    sync,
                };
                let download = Download::to_file(&plan, resume, naming);
                driver.run(&mut TransferMachine::new(plan, download), &mut file).await?
            }
        };
        let path = path.filter(|_| !completed.is_unchanged);
        Ok((completed, path))
    }
}

impl<P: AsRef<Path>> From<P> for Destination {
    fn from(path: P) -> Self {
        Self(Target::Path(path.as_ref().to_owned()))
    }
}

impl fmt::Debug for Destination {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Target::Path(path) | Target::Within(.., path, _) => {
                f.debug_tuple("Destination").field(path).finish()
            }
            Target::Stream(stream) => f.debug_tuple("Destination").field(&stream.name).finish(),
        }
    }
}

impl Target {
    /// Returns its path too, and how it got that.
    fn open(
        self,
        url: &Url,
        preserved: Preserved,
    ) -> Result<(Opened, Option<PathBuf>, Naming), Error> {
        let (opened, path, naming) = match self {
            Self::Stream(stream) => return Ok((Opened::Stream(stream), None, Naming::None)),
            Self::Within(root, relative, whole, _) => {
                (open_file(&root, &relative, &whole, preserved), whole, Naming::ByUrl)
            }
            // The name comes from the URL that was asked for. The server cannot choose it.
            Self::Path(path) if path.is_dir() || path.as_os_str().as_bytes().ends_with(b"/") => {
                let advice = "it does not end in a file name; name the destination, or copy it as a tree (-r)";
                let name = file_name(url).ok_or_else(|| Error::bad_url(url.as_str(), advice))?;
                let path = path.join(OsString::from_vec(name));
                (open_path(&path), path, Naming::ByUrl)
            }
            Self::Path(path) => (open_path(&path), path, Naming::ByCaller),
        };
        Ok((opened.map_err(|error| Error::file(path.display(), error))?, Some(path), naming))
    }
}

impl PartialFile<'_> {
    fn file(&self) -> Result<Arc<LocalFile>, Error> {
        Ok(Arc::clone(self.partial.as_ref().ok_or(Error::Done)?.file()))
    }
}

impl Sink for PartialFile<'_> {
    async fn truncate(&mut self, note: Option<String>, _: Option<u64>) -> Result<(), Error> {
        let (partial, sync) = (self.partial.clone().ok_or(Error::Done)?, self.sync);
        if std::mem::take(&mut self.length) == 0
            && !std::mem::take(&mut self.has_parts)
            && note.is_none()
            && !partial.is_kept()
        {
            return Ok(());
        }
        offload(move || {
            partial.restart(sync).map_err(|error| partial.file().error(error))?;
            note.iter().for_each(|note| partial.keep(note));
            Ok(())
        })
        .await
    }

    async fn tail(&mut self, length: usize) -> Result<Bytes, Error> {
        let range = self.length - length as u64..self.length;
        self.file()?.blocking(move |file| read_exactly(file, range)).await
    }

    async fn receive(&mut self, body: &mut Receiver) -> Result<(), Error> {
        let file = self.file()?;
        let received = body.receive_into_file(&file, self.length, self.sync).await;
        self.length = match received {
            Ok(length) => length,
            Err(_) => file.blocking(|file| Ok(file.metadata()?.len())).await?,
        };
        received.map(drop)
    }

    async fn receive_parts(
        &mut self,
        plan: PartsPlan,
        first: Receiver,
    ) -> Result<PartsOutcome, Error> {
        let partial = self.partial.clone().ok_or(Error::Done)?;
        let outcome = self.driver.receive_parts(plan, first, partial).await?;
        (self.length, self.has_parts) = (outcome.done.prefix(), true);
        Ok(outcome)
    }

    fn length(&self) -> u64 {
        self.length
    }

    /// Hash the file itself, so that the checksum covers bytes from earlier attempts and runs.
    async fn checksum(&mut self, algorithm: Algorithm) -> Result<Checksum, Error> {
        self.file()?.checksum(0..self.length, algorithm, || Ok(())).await
    }

    async fn commit(&mut self) -> Result<(), Error> {
        let (partial, sync) = (self.partial.take().ok_or(Error::Done)?, self.sync);
        offload(move || partial.finish(sync).map_err(|error| partial.file().error(error))).await
    }

    async fn keep_or_discard(&mut self, note: Option<String>) {
        let (Some(partial), has_parts, sync) = (self.partial.take(), self.has_parts, self.sync)
        else {
            return;
        };
        offload(move || match note {
            Some(note) if has_parts && partial.save_ranges(&note, sync).is_ok() => {}
            Some(note) if !has_parts => partial.keep(&note),
            _ => partial.release(),
        })
        .await;
    }
}

impl Stream {
    fn new(name: String, writer: Writer) -> Self {
        Self { writer: Some(writer), name, length: 0, tail: Vec::new(), hasher: None }
    }
}

impl Writer {
    fn write(&mut self, data: &[u8]) -> io::Result<()> {
        match self {
            Self::File(file) => file.write_all(data),
            Self::Other(writer) => writer.write_all(data).and_then(|()| writer.flush()),
        }
    }
}

impl Sink for Stream {
    async fn truncate(&mut self, _: Option<String>, _: Option<u64>) -> Result<(), Error> {
        Ok(())
    }

    async fn tail(&mut self, length: usize) -> Result<Bytes, Error> {
        Ok(Bytes::copy_from_slice(&self.tail[self.tail.len().saturating_sub(length)..]))
    }

    async fn receive(&mut self, body: &mut Receiver) -> Result<(), Error> {
        let last_of = |bytes: &[u8]| bytes.len().saturating_sub(Resume::OVERLAP as usize);
        while let Some(data) = body.try_next().await?
            && let Some(mut writer) = self.writer.take()
        {
            self.length += data.len() as u64;
            self.tail.extend_from_slice(&data[last_of(&data)..]);
            self.tail.drain(..last_of(&self.tail));
            let mut hasher = self.hasher.take();
            let written = offload(move || {
                hasher.iter_mut().for_each(|hasher| hasher.update(&data));
                writer.write(&data).map(|()| (Some(writer), hasher))
            });
            (self.writer, self.hasher) =
                written.await.map_err(|error| Error::file(&self.name, error))?;
        }
        Ok(())
    }

    fn length(&self) -> u64 {
        self.length
    }

    async fn checksum(&mut self, algorithm: Algorithm) -> Result<Checksum, Error> {
        Ok(self.hasher.get_or_insert_with(|| Hasher::new(algorithm)).finish())
    }

    async fn commit(&mut self) -> Result<(), Error> {
        let writer = self.writer.take();
        let close = move || match writer {
            Some(Writer::File(Blocking(file))) => check_close(&file),
            _ => Ok(()),
        };
        offload(close).await.map_err(|error| Error::file(&self.name, error))
    }
}

fn open_path(path: &Path) -> io::Result<Opened> {
    match open_stream(path)? {
        Some(stream) => Ok(Opened::Stream(Stream::new(
            path.display().to_string(),
            Writer::File(Blocking(stream)),
        ))),
        None => open_file(&Root::Anywhere, path, path, Preserved::default()),
    }
}

fn open_file(root: &Root, path: &Path, label: &Path, preserved: Preserved) -> io::Result<Opened> {
    let place = root.locate(path)?;
    if place.lacks_directories() {
        return Err(Errno::NOENT.into());
    }
    Partial::open(place, label.display(), preserved)
        .map(|(partial, resume)| Opened::File(DropOffArbiter::new(partial), resume))
}
