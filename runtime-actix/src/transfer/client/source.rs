//! The local end of a put or an append.

use std::fmt;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use bytes::Bytes;
use gass_core::internal::transfer::{Completed, Plan, TransferMachine, Upload, child_url};
use gass_core::transfer::{Error, TransferError};
use url::Url;

use super::driver::Driver;
use super::upload::Uploader;
use crate::files::{Blocking, Content, LocalFile, SourceFile};
use crate::offload::offload;

/// What a put or an append sends. Any path converts into one.
///
/// A regular file has a known length. If it is rewritten while it is sent, the transfer fails before
/// the server has all of it; it may grow. Anything else is read to its end as a stream.
pub struct Source(Origin);

enum Origin {
    Path(PathBuf),
    File(String, File),
    Reader(String, Box<dyn Read + Send>),
    Bytes(Bytes),
}

enum Opened {
    File(String, Content),
    Stream(String, Box<dyn Read + Send>),
}

impl Source {
    /// A stream, which is read on a thread of its own. Errors call it `name`.
    ///
    /// Appended, it is a live log: each line shows as it comes, and it may be silent for any time.
    pub fn reader(name: impl Into<String>, reader: impl Read + Send + 'static) -> Self {
        Self(Origin::Reader(name.into(), Box::new(reader)))
    }

    /// A file that is already open, such as standard input, from its present position.
    pub fn file(name: impl Into<String>, file: File) -> Self {
        Self(Origin::File(name.into(), file))
    }

    /// The URL to upload to: if `url` names a directory, the file keeps its own name there.
    pub(crate) fn target(&self, url: Url) -> Url {
        match &self.0 {
            Origin::Path(path) if url.path().ends_with('/') => {
                path.file_name().map(|name| child_url(&url, name.as_bytes())).unwrap_or(url)
            }
            _ => url,
        }
    }

    pub(super) fn bytes(body: Bytes) -> Self {
        Self(Origin::Bytes(body))
    }

    pub(super) async fn upload(
        self,
        driver: &Driver,
        plan: Plan,
    ) -> Result<Completed, TransferError> {
        let opened = match self.0 {
            Origin::Reader(name, reader) => Ok(Opened::Stream(name, reader)),
            Origin::Bytes(body) => Ok(Opened::File(String::new(), Content::Bytes(body))),
            Origin::File(name, file) => offload(move || take_rest(name, file)).await,
            Origin::Path(path) => offload(move || open(&path)).await,
        };
        let (upload, mut uploader) = match opened.map_err(|error| plan.failure(error))? {
            Opened::File(name, file) => {
                let upload = match &file {
                    Content::File(source) => Upload::guarded(&plan, source.guard()),
                    Content::Bytes(_) => Upload::file(&plan, file.length()),
                };
                (upload, Uploader::file(driver, name, file))
            }
            Opened::Stream(name, stream) => {
                let (upload, splitter) = Upload::stream(&plan);
                (upload, Uploader::stream(driver, name, stream, splitter))
            }
        };
        driver.run(&mut TransferMachine::new(plan, upload), &mut uploader).await
    }
}

impl<P: AsRef<Path>> From<P> for Source {
    fn from(path: P) -> Self {
        Self(Origin::Path(path.as_ref().to_owned()))
    }
}

impl fmt::Debug for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Origin::Path(path) => f.debug_tuple("Source").field(path).finish(),
            Origin::File(name, _) | Origin::Reader(name, _) => {
                f.debug_tuple("Source").field(name).finish()
            }
            Origin::Bytes(_) => f.write_str("Source(bytes)"),
        }
    }
}

fn open(path: &Path) -> Result<Opened, Error> {
    let opened = File::open(path).and_then(|file| examine(path.display().to_string(), file, 0));
    opened.map_err(|error| Error::file(path.display(), error))
}

/// Leaves the position after what is sent, as reading would, for whoever shares the descriptor.
fn take_rest(name: String, mut file: File) -> Result<Opened, Error> {
    let mut take = || {
        let start = file.stream_position().unwrap_or(0);
        let opened = examine(name.clone(), file.try_clone()?, start)?;
        if let Opened::File(_, content) = &opened {
            file.seek(SeekFrom::Start(start + content.length()))?;
        }
        io::Result::Ok(opened)
    };
    take().map_err(|error| Error::file(&name, error))
}

fn examine(name: String, file: File, start: u64) -> io::Result<Opened> {
    let file = LocalFile::new(file, &name);
    Ok(match SourceFile::measure(&file, start)? {
        Some(source) => Opened::File(name, Content::new(source)?),
        None => Opened::Stream(name, Box::new(Blocking(file.get().try_clone()?))),
    })
}
