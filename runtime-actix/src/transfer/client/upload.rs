//! The local end of a put or an append.

use std::fmt;
use std::fs::File;
use std::io::{self, Read, Seek, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytes::Bytes;
use gass_core::transfer::{
    Attempt, Checksum, Description, Error, Head, LineEnds, Mode, Operation, TransferError,
    Verification, child_url,
};
use url::Url;

use super::feed::Feed;
use super::trip::{Cargo, Delivery, Trip};
use crate::files::{Content, true_length};
use crate::offload::offload;
use crate::transfer::request::{Request, Sender};

/// What a put or an append sends. Any path converts into one.
///
/// A regular file has a known length. Anything else is read to its end as a stream.
pub struct Source(Origin);

enum Origin {
    Path(PathBuf),
    Reader(String, Box<dyn Read + Send>),
    Empty,
}

enum Opened {
    File(Whole),
    Stream(String, Box<dyn Read + Send>),
}

/// A body of known length that can be sent any number of times.
struct Whole {
    content: Content,
    converted: bool,
    checksum: Option<Checksum>,
    told: Description,
}

impl Source {
    /// A stream, which is read on a thread of its own. Errors call it `name`.
    ///
    /// Appended, it is a live log: each line shows as it comes, and it may be silent for any time.
    pub fn reader(name: impl Into<String>, reader: impl Read + Send + 'static) -> Self {
        Self(Origin::Reader(name.into(), Box::new(reader)))
    }

    /// The URL to upload to: if `url` names a directory, the file keeps its own name there.
    pub(super) fn target(&self, url: Url) -> Url {
        match &self.0 {
            Origin::Path(path) if url.path().ends_with('/') => {
                path.file_name().map(|name| child_url(&url, name.as_bytes())).unwrap_or(url)
            }
            _ => url,
        }
    }

    /// An empty file, which a put to a URL that ends in `/` turns into a directory.
    pub(super) fn empty() -> Self {
        Self(Origin::Empty)
    }

    pub(super) async fn send(self, trip: &Trip) -> Result<Delivery, TransferError> {
        let opened = match self.0 {
            Origin::Reader(name, reader) => Opened::Stream(name, reader),
            Origin::Empty => Opened::File(Whole::new(Content::Bytes(Bytes::new()), false)),
            Origin::Path(path) => {
                // Only with its length known is an append all or nothing, so text is converted first.
                let convert = trip.operation == Operation::Append
                    && trip.connector.attributes.mode() == Mode::Text;
                offload(move || open(&path, convert)).await.map_err(|error| trip.failed(error))?
            }
        };
        let mut delivery = match opened {
            Opened::File(whole) => whole.send(trip).await?,
            Opened::Stream(name, reader) => Feed::new(name, reader, trip).send(trip).await?,
        };
        if let Some(sent) = &delivery.checksum {
            // Grid storage gives the checksum only when it is asked about the file afterwards.
            if delivery.told.checksum().is_none() && trip.operation == Operation::Put {
                delivery.told =
                    delivery.told.with_checksum(trip.ask_checksum(sent.algorithm()).await);
            }
            Verification::check_stored(sent, delivery.told.checksum())
                .map_err(|error| trip.failed(error))?;
        }
        Ok(delivery)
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
            Origin::Reader(name, _) => f.debug_tuple("Source").field(name).finish(),
            Origin::Empty => f.write_str("Source(empty)"),
        }
    }
}

impl Whole {
    fn new(content: Content, converted: bool) -> Self {
        Self { content, converted, checksum: None, told: Description::default() }
    }

    async fn send(mut self, trip: &Trip) -> Result<Delivery, TransferError> {
        if let Some(verification) = &trip.verification {
            let checksum = self.content.checksum(verification.algorithm(), || Ok(())).await;
            let checked = checksum
                .and_then(|checksum| verification.check_source(&checksum).map(|()| checksum));
            self.checksum = Some(checked.map_err(|error| trip.failed(error))?);
        }
        let url = trip.run(&mut self).await?;
        Ok(Delivery { url, path: None, checksum: self.checksum, told: self.told })
    }
}

impl Cargo for Whole {
    fn describe(&mut self, head: Head) -> Head {
        head.with_length(Some(self.content.length()))
            .with_repeatable(true)
            .with_wanted_checksum(self.checksum.as_ref().map(Checksum::algorithm))
            .with_checksum(self.checksum.clone())
    }

    fn mode(&self, mode: Mode) -> Mode {
        if self.converted { Mode::Binary } else { mode }
    }

    async fn carry(&mut self, request: Request) -> Result<(), Error> {
        let record = Arc::clone(request.record());
        Sender::new(request).send_content(self.content.clone()).await?;
        self.told = record.told().cloned().unwrap_or_default();
        Ok(())
    }

    fn attempt(&self) -> Attempt {
        Attempt::Repeatable
    }
}

fn open(path: &Path, convert: bool) -> Result<Opened, Error> {
    let failed = |error| Error::file(path.display(), error);
    let file = File::open(path).map_err(failed)?;
    let Some(length) = true_length(&file).map_err(failed)? else {
        return Ok(Opened::Stream(path.display().to_string(), Box::new(file)));
    };
    let (file, length) = match convert {
        true => convert_line_ends(file.take(length)).map_err(failed)?,
        false => (file, length),
    };
    Ok(Opened::File(Whole::new(
        Content::new(file, length, path.display()).map_err(failed)?,
        convert,
    )))
}

fn convert_line_ends(mut text: impl Read) -> io::Result<(File, u64)> {
    let (mut converted, mut line_ends) = (tempfile::tempfile()?, LineEnds::default());
    loop {
        let mut block = Vec::new();
        if text.by_ref().take(256 * 1024).read_to_end(&mut block)? == 0 {
            return converted.stream_position().map(|length| (converted, length));
        }
        converted.write_all(&line_ends.convert(block.into()).map_err(io::Error::other)?)?;
    }
}
