//! The local end of a get.

use std::ffi::OsString;
use std::fmt;
use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use futures::TryStreamExt;
use gass_core::transfer::{Attempt, Error, TransferError, file_name};
use rustix::io::Errno;
use url::Url;

use super::trip::{Cargo, Trip};
use crate::offload::{DropOffArbiter, offload};
use crate::transfer::files::{LocalFile, Root, Staged};
use crate::transfer::request::{Receiver, Request};

/// Where a get puts the file. Any path converts into one.
///
/// A regular file is replaced once the new one is whole, and keeps its mode. In a directory, the
/// file gets the name that it has in the URL. A device or a pipe is written to.
pub struct Destination(Target);

enum Target {
    Path(PathBuf),
    Stream(Stream),
}

struct Stream {
    /// Away while the blocking pool writes to it.
    writer: Option<Box<dyn Write + Send>>,
    name: String,
    written: bool,
}

struct Staging {
    file: Arc<LocalFile>,
    sync: bool,
    dirty: bool,
}

enum Opened {
    File(DropOffArbiter<Staged>),
    Stream(Stream),
}

impl Destination {
    /// Writes the body as it arrives, so a get that fails may leave part of it there. Errors call
    /// the stream `name`.
    pub fn writer(name: impl Into<String>, writer: impl Write + Send + 'static) -> Self {
        Self(Target::Stream(Stream::new(name.into(), writer)))
    }

    /// Returns the URL that had the file, and the path that it was given.
    pub(super) async fn fill(self, trip: &Trip) -> Result<(Url, Option<PathBuf>), TransferError> {
        let (opened, path) = match self.0 {
            Target::Stream(stream) => (Opened::Stream(stream), None),
            Target::Path(path) => {
                let url = trip.url.clone();
                let opened = offload(move || {
                    let path = name_in_directory(path, &url)?;
                    Ok((
                        open(&path).map_err(|error| Error::file(path.display(), error))?,
                        Some(path),
                    ))
                });
                opened.await.map_err(|error| trip.failed(error))?
            }
        };
        let url = match opened {
            Opened::Stream(mut stream) => trip.run(&mut stream).await?,
            Opened::File(staged) => {
                let sync = trip.connector.sync;
                let url = trip
                    .run(&mut Staging { file: Arc::clone(staged.file()), sync, dirty: false })
                    .await?;
                let replaced = offload(move || {
                    staged.replace(sync).map_err(|error| staged.file().error(error))
                });
                replaced.await.map_err(|error| trip.failed(error))?;
                url
            }
        };
        Ok((url, path))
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
            Target::Path(path) => f.debug_tuple("Destination").field(path).finish(),
            Target::Stream(stream) => f.debug_tuple("Destination").field(&stream.name).finish(),
        }
    }
}

impl Cargo for Staging {
    async fn carry(&mut self, request: Request) -> Result<(), Error> {
        if std::mem::replace(&mut self.dirty, true) {
            self.file.blocking(|file| file.set_len(0)).await?;
        }
        Receiver::new(request).receive_local(&self.file, self.sync).await.map(drop)
    }

    fn attempt(&self) -> Attempt {
        Attempt::Repeatable
    }
}

impl Stream {
    fn new(name: String, writer: impl Write + Send + 'static) -> Self {
        Self { writer: Some(Box::new(writer)), name, written: false }
    }
}

impl Cargo for Stream {
    async fn carry(&mut self, request: Request) -> Result<(), Error> {
        let mut body = Receiver::new(request);
        while let Some(data) = body.try_next().await?
            && let Some(mut writer) = self.writer.take()
        {
            self.written = true;
            let written = offload(move || {
                writer.write_all(&data).and_then(|()| writer.flush()).map(|()| writer)
            });
            self.writer = Some(written.await.map_err(|error| Error::file(&self.name, error))?);
        }
        Ok(())
    }

    fn attempt(&self) -> Attempt {
        if self.written { Attempt::Spent } else { Attempt::Unstarted }
    }
}

/// The name comes from the URL that was asked for. A server gets no say in it.
fn name_in_directory(path: PathBuf, url: &Url) -> Result<PathBuf, Error> {
    if !path.is_dir() && !path.as_os_str().as_bytes().ends_with(b"/") {
        return Ok(path);
    }
    let name = file_name(url).ok_or_else(|| {
        Error::bad_url(url.as_str(), "it does not end in a file name, so name the destination")
    })?;
    Ok(path.join(OsString::from_vec(name)))
}

fn open(path: &Path) -> io::Result<Opened> {
    // These name a descriptor. Replacing the file that it has open would undo a shell's `>>`.
    let is_descriptor = ["/dev/fd", "/dev/stdout", "/dev/stderr", "/proc"]
        .iter()
        .any(|alias| path.starts_with(alias));
    if is_descriptor || fs::metadata(path).is_ok_and(|existing| !existing.is_file()) {
        let stream = File::options().write(true).append(is_descriptor).open(path)?;
        return Ok(Opened::Stream(Stream::new(path.display().to_string(), stream)));
    }
    let place = Root::Anywhere.locate(path)?;
    if place.lacks_directories() {
        return Err(Errno::NOENT.into());
    }
    Ok(Opened::File(DropOffArbiter::new(Staged::new(place, path.display())?)))
}
