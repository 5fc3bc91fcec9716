//! Spools an upload of unknown length to a temporary file, for servers that require a length.

use std::fs::File;
use std::io::{self, Read, Write};

use bytes::{Buf, Bytes};
use gass_core::internal::transfer::LineEnds;
use gass_core::transfer::{Error, Mode};

use crate::files::{Content, LocalFile, SourceFile, check_close};

/// A temporary file that gives a length to a stream, or to text whose line ends are converted.
pub(super) struct Spool {
    name: String,
    file: File,
    line_ends: Option<LineEnds>,
}

/// All of this blocks.
impl Spool {
    pub(super) fn new(name: &str, mode: Mode) -> Result<Self, Error> {
        let file = tempfile::tempfile().map_err(|error| spool_error(name, error))?;
        Ok(Self {
            name: name.into(),
            file,
            line_ends: (mode == Mode::Text).then(LineEnds::default),
        })
    }

    /// A copy of a file with its line ends converted.
    pub(super) fn of_text(name: &str, content: Content) -> Result<Content, Error> {
        let mut spool = Self::new(name, Mode::Text)?;
        let mut text: Box<dyn Read> = match content {
            Content::Bytes(bytes) => Box::new(bytes.reader()),
            Content::File(source) => source,
        };
        let mut block = vec![0; 256 * 1024];
        loop {
            match text.read(&mut block).map_err(|error| Error::file(name, error))? {
                0 => return spool.finish(),
                length => spool.write(Bytes::copy_from_slice(&block[..length]))?,
            }
        }
    }

    pub(super) fn write(&mut self, mut block: Bytes) -> Result<(), Error> {
        if let Some(line_ends) = &mut self.line_ends {
            let is_utf16 = |error| Error::file(&self.name, io::Error::other(error));
            block = line_ends.convert(block).map_err(is_utf16)?;
        }
        self.file.write_all(&block).map_err(|error| spool_error(&self.name, error))
    }

    pub(super) fn finish(self) -> Result<Content, Error> {
        let file = LocalFile::new(self.file, &self.name);
        let finish = || {
            check_close(file.get())?;
            Content::new(SourceFile::measure(&file, 0)?.ok_or(io::ErrorKind::InvalidData)?)
        };
        finish().map_err(|error| spool_error(&self.name, error))
    }
}

fn spool_error(name: &str, error: io::Error) -> Error {
    Error::file(format_args!("the copy of {name} in {}", std::env::temp_dir().display()), error)
}
