//! Writes capture files and streams.

use std::fmt;
use std::io::{self, Write};
use std::path::Path;

use flate2::Compression;
use flate2::write::GzEncoder;
use gass_core::packet::{Frame, Link};
use gass_protocols::packet::capture::{Block, Encoder, Format, FormatError};

use super::error::Error;
use crate::files::{Root, Staged, open_stream};

const BUFFER: usize = 128 * 1024;

/// Writes pcap or pcapng, gzipped if the name ends in `.gz`. Its calls are blocking.
pub struct Writer {
    name: String,
    encoder: Encoder,
    buffer: Vec<u8>,
    compressor: Option<GzEncoder<Vec<u8>>>,
    output: Output,
}

enum Output {
    Staged(Staged),
    Stream(Box<dyn Write + Send>),
}

impl Writer {
    /// Writes to a temporary file that [`finish`](Self::finish) renames to `path`, so `path` may be
    /// the file that is being read. A device or a pipe is written directly.
    pub fn create(path: impl AsRef<Path>, format: Format) -> Result<Self, Error> {
        let (path, name) = (path.as_ref(), path.as_ref().display().to_string());
        let output = Output::open(path).map_err(|cause| Error::io(&name, cause))?;
        Ok(Self::with(name, output, format))
    }

    /// Writes to a stream. `name` identifies it in errors.
    pub fn new(
        name: impl Into<String>,
        output: impl Write + Send + 'static,
        format: Format,
    ) -> Self {
        Self::with(name.into(), Output::Stream(Box::new(output)), format)
    }

    /// Enables gzip, whatever the name. Call this before anything is flushed.
    #[must_use]
    pub fn compressed(self) -> Self {
        Self { compressor: Some(GzEncoder::new(Vec::new(), Compression::default())), ..self }
    }

    /// Writes the header for frames of `link` now, instead of with the first such frame.
    pub fn declare(&mut self, link: Link) -> Result<(), Error> {
        self.add(|encoder, buffer| encoder.declare(link, buffer))
    }

    /// Adds a packet.
    pub fn write(&mut self, frame: &Frame<'_>) -> Result<(), Error> {
        self.add(|encoder, buffer| encoder.encode(frame, buffer))
    }

    /// Adds a block of another capture, as [`Encoder::copy`] does.
    #[inline]
    pub fn copy(&mut self, block: &Block<'_>, packet: Option<&[u8]>) -> Result<(), Error> {
        self.add(|encoder, buffer| encoder.copy(block, packet, buffer))
    }

    /// Writes out all buffered data.
    pub fn flush(&mut self) -> Result<(), Error> {
        self.drain(Write::flush)
    }

    /// Ends the capture. A file is synced and renamed into place.
    pub fn finish(mut self) -> Result<(), Error> {
        std::mem::replace(&mut self.encoder, Encoder::new(Format::Pcap)).finish(&mut self.buffer);
        self.drain(GzEncoder::try_finish)?;
        self.output.finish().map_err(|cause| Error::io(&self.name, cause))
    }

    fn with(name: String, output: Output, format: Format) -> Self {
        let writer = Self {
            name,
            encoder: Encoder::new(format),
            buffer: Vec::new(),
            compressor: None,
            output,
        };
        if writer.name.ends_with(".gz") { writer.compressed() } else { writer }
    }

    #[inline]
    fn add(
        &mut self,
        encode: impl FnOnce(&mut Encoder, &mut Vec<u8>) -> Result<(), FormatError>,
    ) -> Result<(), Error> {
        encode(&mut self.encoder, &mut self.buffer)
            .map_err(|cause| Error::format(&self.name, cause))?;
        if self.buffer.len() < BUFFER { Ok(()) } else { self.flush() }
    }

    fn drain(
        &mut self,
        settle: fn(&mut GzEncoder<Vec<u8>>) -> io::Result<()>,
    ) -> Result<(), Error> {
        let written = match &mut self.compressor {
            Some(compressor) => {
                (compressor.write_all(&self.buffer).and_then(|()| settle(compressor)))
                    .and_then(|()| self.output.write(&std::mem::take(compressor.get_mut())))
            }
            None => self.output.write(&self.buffer),
        };
        self.buffer.clear();
        written.map_err(|cause| Error::io(&self.name, cause))
    }
}

/// Writes a file that is not a capture. As with [`Writer::create`], it appears only when it is whole.
pub fn save_whole(path: &Path, bytes: &[u8]) -> Result<(), Error> {
    let saved = Output::open(path)
        .and_then(|mut output| output.write(bytes).and_then(|()| output.finish()));
    saved.map_err(|cause| Error::io(&path.display().to_string(), cause))
}

impl Output {
    fn open(path: &Path) -> io::Result<Self> {
        if let Some(stream) = open_stream(path)? {
            return Ok(Self::Stream(Box::new(stream)));
        }
        match Root::Anywhere.locate(path)? {
            place if place.lacks_directories() => Err(rustix::io::Errno::NOENT.into()),
            place => Staged::new(place, path.display()).map(Self::Staged),
        }
    }

    fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        match self {
            Self::Staged(staged) => staged.file().get().write_all(bytes),
            Self::Stream(stream) => stream.write_all(bytes).and_then(|()| stream.flush()),
        }
    }

    fn finish(&self) -> io::Result<()> {
        match self {
            Self::Staged(staged) => staged.replace(true),
            Self::Stream(_) => Ok(()),
        }
    }
}

impl fmt::Debug for Writer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Writer").field(&self.name).finish()
    }
}
