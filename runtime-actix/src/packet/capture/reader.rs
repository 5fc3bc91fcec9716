//! Reads capture files and streams.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;
use std::{fmt, mem};

use flate2::read::MultiGzDecoder;
use gass_core::packet::Frame;
use gass_protocols::packet::capture::{Block, Decoder};

use super::error::Error;

/// Large enough to make system calls rare, and small enough to stay in the CPU cache.
const BUFFER: usize = 128 * 1024;
const GZIP: [u8; 2] = [0x1f, 0x8b];

/// Reads pcap or pcapng, optionally gzipped, detected from the content. It holds one block in
/// memory at a time. Its calls are blocking.
pub struct Reader {
    name: String,
    input: Box<dyn Read + Send>,
    /// `None` until the first bytes have been read.
    is_compressed: Option<bool>,
    decoder: Decoder,
    buffer: Vec<u8>,
    start: usize,
    end: usize,
}

impl Reader {
    /// Reads a file, or a named pipe.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, Error> {
        let name = path.as_ref().display().to_string();
        let file = File::open(path).map_err(|cause| Error::io(&name, cause))?;
        Ok(Self::new(name, file))
    }

    /// Reads a stream. `name` identifies it in errors.
    pub fn new(name: impl Into<String>, input: impl Read + Send + 'static) -> Self {
        let (name, input, decoder, buffer) =
            (name.into(), Box::new(input), Decoder::new(), vec![0; BUFFER]);
        Self { name, input, is_compressed: None, decoder, buffer, start: 0, end: 0 }
    }

    /// Reads the next packet. A truncated file yields its complete packets, and then an error.
    pub fn next_frame(&mut self) -> Result<Option<Frame<'_>>, Error> {
        // The borrow checker rejects returning a borrow from one iteration of the loop, so the
        // frame is rebuilt from its offset.
        let (frame, at, length) = loop {
            let Some(block) = self.next_block()? else { return Ok(None) };
            if let Some(found) = block.frame() {
                let mut frame = Frame::new(found.link, &[]);
                (frame.number, frame.time, frame.length) = (found.number, found.time, found.length);
                break (frame, found.bytes.as_ptr().addr(), found.bytes.len());
            }
        };
        let mut frame: Frame<'_> = frame;
        frame.bytes = &self.buffer[at - self.buffer.as_ptr().addr()..][..length];
        Ok(Some(frame))
    }

    /// The next block of any kind, for a [`Writer`](super::Writer) to copy.
    #[inline]
    pub fn next_block(&mut self) -> Result<Option<Block<'_>>, Error> {
        while !self.is_ready() {
            if self.fill().map_err(|cause| Error::io(&self.name, cause))? == 0 {
                let result = self.decoder.finish(&self.buffer[self.start..self.end]);
                return result.map(|()| None).map_err(|cause| Error::format(&self.name, cause));
            }
        }
        let block = self.decoder.decode(&self.buffer[self.start..self.end]);
        let block = block.map_err(|cause| Error::format(&self.name, cause))?;
        self.start += block.as_ref().map_or(0, |block| block.bytes().len());
        Ok(block)
    }

    /// Whether the next block is already buffered. If not, the next read may block, so flush any
    /// output first.
    #[inline]
    pub fn is_ready(&self) -> bool {
        self.decoder.is_ready(&self.buffer[self.start..self.end])
    }

    /// Whether the input was detected as gzip.
    pub fn is_compressed(&self) -> bool {
        self.is_compressed == Some(true)
    }

    fn fill(&mut self) -> io::Result<usize> {
        if self.is_compressed.is_none() {
            let mut first = Vec::new();
            (&mut self.input).take(GZIP.len() as u64).read_to_end(&mut first)?;
            let is_compressed = *self.is_compressed.insert(first == GZIP);
            let all =
                io::Cursor::new(first).chain(mem::replace(&mut self.input, Box::new(io::empty())));
            self.input =
                if is_compressed { Box::new(MultiGzDecoder::new(all)) } else { Box::new(all) };
        }
        if self.start > 0 {
            self.buffer.copy_within(self.start..self.end, 0);
            (self.start, self.end) = (0, self.end - self.start);
        }
        // The decoder rejects a block over its size limit, so the buffer's growth is bounded.
        if self.end == self.buffer.len() {
            self.buffer.resize(self.end + self.end / 2, 0);
        }
        loop {
            match self.input.read(&mut self.buffer[self.end..]) {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => {
                    return Err(io::Error::new(error.kind(), "its compressed data is cut short"));
                }
                read => return read.inspect(|length| self.end += length),
            }
        }
    }
}

impl fmt::Debug for Reader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Reader").field(&self.name).finish()
    }
}
