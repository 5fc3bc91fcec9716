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
use gass_core::transfer::{
    Checksum, Error, Hasher, Resume, TransferError, Verification, file_name,
};
use rustix::io::Errno;
use url::Url;

use super::download::{Download, Naming, Store};
use super::small_file::{self, SMALL};
use super::trip::{Delivery, Trip};
use crate::files::{Blocking, Partial, Root, check_close, open_stream, read_exactly};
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
    /// Away while the blocking pool writes to it.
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

struct Staging {
    partial: Arc<DropOffArbiter<Partial>>,
    length: u64,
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

    pub(super) async fn fill(self, trip: &Trip) -> Result<Delivery, TransferError> {
        if let Target::Within(root, relative, whole, Some(..=SMALL)) = &self.0
            && let Some(delivery) = small_file::get(trip, root, relative, whole).await?
        {
            return Ok(delivery);
        }
        Box::pin(self.fill_in_steps(trip)).await
    }

    async fn fill_in_steps(self, trip: &Trip) -> Result<Delivery, TransferError> {
        let url = trip.url.clone();
        let (opened, path, naming) =
            offload(move || self.0.open(&url)).await.map_err(|error| trip.failed(error))?;
        let delivery = match opened {
            Opened::Stream(mut stream) => {
                stream.hasher = trip
                    .verification
                    .as_ref()
                    .map(|verification| Hasher::new(verification.algorithm()));
                let naming = if matches!(naming, Naming::ByUrl) { naming } else { Naming::None };
                let delivery =
                    Download::run(trip, &mut stream, &mut Resume::for_stream(), naming).await?;
                offload(move || stream.close()).await.map_err(|error| trip.failed(error))?;
                delivery
            }
            Opened::File(partial, mut resume) => {
                let mut staging = Staging {
                    partial: Arc::new(partial),
                    length: resume.have(),
                    sync: trip.connector.sync,
                };
                let fetched = Download::run(trip, &mut staging, &mut resume, naming).await;
                let failure = fetched.as_ref().err().map(|failure| failure.error().clone());
                offload(move || staging.conclude(failure, &resume))
                    .await
                    .map_err(|error| trip.failed(error))?;
                fetched?
            }
        };
        Ok(Delivery { path, ..delivery })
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
    fn open(self, url: &Url) -> Result<(Opened, Option<PathBuf>, Naming), Error> {
        let (opened, path, naming) = match self {
            Self::Stream(stream) => return Ok((Opened::Stream(stream), None, Naming::None)),
            Self::Within(root, relative, whole, _) => {
                (open_file(&root, &relative, &whole), whole, Naming::ByUrl)
            }
            // The name comes from the URL that was asked for. A server gets no say in it.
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

impl Staging {
    /// Puts the file in its place, keeps it for another run, or throws it away.
    fn conclude(self, failure: Option<Error>, resume: &Resume) -> Result<(), Error> {
        match (failure, resume.note()) {
            (None, _) => {
                self.partial.finish(self.sync).map_err(|error| self.partial.file().error(error))?
            }
            // The bytes are wrong, or are what fills the disk.
            (Some(Error::Mismatch { .. } | Error::File { .. }), _) | (Some(_), None) => {
                self.partial.release()
            }
            (Some(_), Some(note)) => self.partial.keep(&note),
        }
        Ok(())
    }
}

impl Store for Staging {
    async fn restart(&mut self, note: Option<String>, length: Option<u64>) -> Result<(), Error> {
        // A small file becomes a partial file only if its get fails, and not from the start.
        let note = note.filter(|_| length.is_none_or(|length| length > SMALL));
        if std::mem::take(&mut self.length) == 0 && note.is_none() && !self.partial.is_kept() {
            return Ok(());
        }
        let (partial, sync) = (Arc::clone(&self.partial), self.sync);
        let restart =
            move || partial.restart(sync).map(|()| note.iter().for_each(|note| partial.keep(note)));
        offload(restart).await.map_err(|error| self.partial.file().error(error))
    }

    async fn tail(&mut self, length: usize) -> Result<Bytes, Error> {
        let range = self.length - length as u64..self.length;
        self.partial.file().blocking(move |file| read_exactly(file, range)).await
    }

    async fn take(&mut self, body: &mut Receiver) -> Result<(), Error> {
        let file = self.partial.file();
        let taken = body.receive_local(file, self.length, self.sync).await;
        self.length = match taken {
            Ok(length) => length,
            Err(_) => file.blocking(|file| Ok(file.metadata()?.len())).await?,
        };
        taken.map(drop)
    }

    fn length(&self) -> u64 {
        self.length
    }

    /// Read back from the file, so that it covers what earlier attempts and runs brought.
    async fn checksum(&mut self, verification: &Verification) -> Result<Checksum, Error> {
        self.partial.file().checksum(0..self.length, verification.algorithm(), || Ok(())).await
    }
}

impl Stream {
    fn new(name: String, writer: Writer) -> Self {
        Self { writer: Some(writer), name, length: 0, tail: Vec::new(), hasher: None }
    }

    fn close(self) -> Result<(), Error> {
        let Some(Writer::File(Blocking(file))) = self.writer else { return Ok(()) };
        check_close(&file).map_err(|error| Error::file(self.name, error))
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

impl Store for Stream {
    /// It is asked to only while it is empty.
    async fn restart(&mut self, _: Option<String>, _: Option<u64>) -> Result<(), Error> {
        Ok(())
    }

    async fn tail(&mut self, length: usize) -> Result<Bytes, Error> {
        Ok(Bytes::copy_from_slice(&self.tail[self.tail.len().saturating_sub(length)..]))
    }

    async fn take(&mut self, body: &mut Receiver) -> Result<(), Error> {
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

    async fn checksum(&mut self, verification: &Verification) -> Result<Checksum, Error> {
        Ok(self.hasher.get_or_insert_with(|| Hasher::new(verification.algorithm())).finish())
    }
}

fn open_path(path: &Path) -> io::Result<Opened> {
    match open_stream(path)? {
        Some(stream) => Ok(Opened::Stream(Stream::new(
            path.display().to_string(),
            Writer::File(Blocking(stream)),
        ))),
        None => open_file(&Root::Anywhere, path, path),
    }
}

fn open_file(root: &Root, path: &Path, label: &Path) -> io::Result<Opened> {
    let place = root.locate(path)?;
    if place.lacks_directories() {
        return Err(Errno::NOENT.into());
    }
    Partial::open(place, label.display())
        .map(|(partial, resume)| Opened::File(DropOffArbiter::new(partial), resume))
}
