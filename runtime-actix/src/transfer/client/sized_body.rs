//! An upload of known length, which can be sent any number of times.

use std::fs::File;
use std::io::{self, Read, Write};
use std::sync::Arc;

use bytes::{Buf, Bytes};
use gass_core::transfer::{
    Attempt, Checksum, Description, Error, Head, LineEnds, Mode, Operation, TransferError,
    Verification,
};

use super::trip::{Cargo, Delivery, Trip};
use crate::files::{Content, LocalFile, SourceFile, check_close};
use crate::offload::offload;
use crate::transfer::request::{Request, Sender};

pub(super) struct SizedBody {
    name: String,
    content: Content,
    /// Text is converted on the way, and so goes in chunks. Once converted here, it is binary.
    mode: Mode,
    pub(super) checksum: Option<Checksum>,
    pub(super) told: Description,
}

/// A temporary file that gives a length to a stream, or to text whose line ends are converted.
pub(super) struct Spool {
    name: String,
    file: File,
    line_ends: Option<LineEnds>,
}

impl SizedBody {
    pub(super) async fn send(
        name: String,
        content: Content,
        trip: &Trip,
    ) -> Result<Delivery, TransferError> {
        let mode = trip.connector.attributes.mode();
        let prepare = async {
            let mut body = Self::new(name, content, mode, trip.verification.as_ref()).await?;
            // Only with its length known is an append all or nothing.
            if trip.operation == Operation::Append {
                body.fix_length().await?;
            }
            Ok(body)
        };
        let mut body = prepare.await.map_err(|error| trip.failed(error))?;
        let url = trip.run(&mut body).await?;
        Ok(Delivery { url, path: None, checksum: body.checksum, told: body.told })
    }

    pub(super) async fn new(
        name: String,
        content: Content,
        mode: Mode,
        verification: Option<&Verification>,
    ) -> Result<Self, Error> {
        let mut checksum = None;
        if let Some(verification) = verification {
            let found = content.checksum(verification.algorithm(), || Ok(())).await?;
            verification.check_source(checksum.insert(found))?;
        }
        Ok(Self { name, content, mode, checksum, told: Description::default() })
    }
}

impl Cargo for SizedBody {
    fn is_chunked(&self) -> bool {
        self.mode == Mode::Text || self.content.length() == 0
    }

    async fn fix_length(&mut self) -> Result<(), Error> {
        if self.mode == Mode::Binary {
            return Ok(());
        }
        let (name, content) = (self.name.clone(), self.content.clone());
        let convert = move || {
            let mut spool = Spool::new(&name, Mode::Text)?;
            let mut text: Box<dyn Read> = match content {
                Content::Bytes(bytes) => Box::new(bytes.reader()),
                Content::File(source) => source,
            };
            let mut block = vec![0; 256 * 1024];
            loop {
                match text.read(&mut block).map_err(|error| Error::file(&name, error))? {
                    0 => return spool.finish(),
                    length => spool.write(Bytes::copy_from_slice(&block[..length]))?,
                }
            }
        };
        (self.content, self.mode) = (offload(convert).await?, Mode::Binary);
        Ok(())
    }

    fn describe(&mut self, head: Head) -> Head {
        head.with_length(Some(self.content.length()))
            .with_repeatable(true)
            .with_wanted_checksum(self.checksum.as_ref().map(Checksum::algorithm))
            .with_checksum(self.checksum.clone())
    }

    fn mode(&self, _: Mode) -> Mode {
        self.mode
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

/// All of this blocks.
impl Spool {
    pub(super) fn new(name: &str, mode: Mode) -> Result<Self, Error> {
        let file = tempfile::tempfile().map_err(|error| blame(name, error))?;
        Ok(Self {
            name: name.into(),
            file,
            line_ends: (mode == Mode::Text).then(LineEnds::default),
        })
    }

    pub(super) fn write(&mut self, mut block: Bytes) -> Result<(), Error> {
        if let Some(line_ends) = &mut self.line_ends {
            let is_utf16 = |error| Error::file(&self.name, io::Error::other(error));
            block = line_ends.convert(block).map_err(is_utf16)?;
        }
        self.file.write_all(&block).map_err(|error| blame(&self.name, error))
    }

    pub(super) fn finish(self) -> Result<Content, Error> {
        let file = LocalFile::new(self.file, &self.name);
        let finish = || {
            check_close(file.get())?;
            Content::new(SourceFile::measure(&file, 0)?.ok_or(io::ErrorKind::InvalidData)?)
        };
        finish().map_err(|error| blame(&self.name, error))
    }
}

fn blame(name: &str, error: io::Error) -> Error {
    Error::file(format_args!("the copy of {name} in {}", std::env::temp_dir().display()), error)
}
