use std::fs::File;
use std::os::unix::fs::FileExt;
use std::sync::Arc;
use std::{fmt, io};

use bytes::Bytes;
use gass_core::transfer::Error;

use crate::offload::{DropOffArbiter, offload};

/// An open file that actors and the blocking pool share, and that knows its name for errors.
#[derive(Debug)]
pub(crate) struct LocalFile {
    file: DropOffArbiter<File>,
    name: String,
}

/// What there is to send of a regular file.
#[derive(Clone, Debug)]
pub(crate) enum Content {
    /// All of a small one, which can then leave in one write with its head.
    Bytes(Bytes),
    File(Arc<LocalFile>, u64),
}

impl LocalFile {
    pub(crate) fn new(file: File, name: impl fmt::Display) -> Arc<Self> {
        Arc::new(Self { file: DropOffArbiter::new(file), name: name.to_string() })
    }

    pub(crate) fn get(&self) -> &File {
        &self.file
    }

    /// Starts `work` on the blocking pool.
    pub(crate) fn blocking<T, F>(
        self: &Arc<Self>,
        work: F,
    ) -> impl Future<Output = Result<T, Error>> + use<T, F>
    where
        T: Send + 'static,
        F: FnOnce(&File) -> io::Result<T> + Send + 'static,
    {
        let this = Arc::clone(self);
        offload(move || work(this.get()).map_err(|error| this.error(error)))
    }

    pub(crate) fn error(&self, cause: io::Error) -> Error {
        Error::file(&self.name, cause)
    }
}

impl Content {
    /// Up to here, copying a file costs less than a visit to the blocking pool for `sendfile`.
    pub(crate) const SMALL: u64 = 64 * 1024;

    /// The first `length` bytes of the file. Only if they are few does this read, or block.
    pub(crate) fn new(file: File, length: u64, name: impl fmt::Display) -> io::Result<Self> {
        match length {
            ..=Self::SMALL => read_exactly(&file, 0, length as usize).map(Self::Bytes),
            _ => Ok(Self::File(LocalFile::new(file, name), length)),
        }
    }

    pub(crate) fn length(&self) -> u64 {
        match self {
            Self::Bytes(bytes) => bytes.len() as u64,
            Self::File(_, length) => *length,
        }
    }
}

/// The length of a regular file, unless it is one of those in `/proc` and `/sys` that misstate it.
pub(crate) fn true_length(file: &File) -> io::Result<Option<u64>> {
    let metadata = file.metadata()?;
    if metadata.is_dir() {
        return Err(io::ErrorKind::IsADirectory.into());
    }
    let has_byte = |offset| file.read_at(&mut [0], offset).map(|read| read == 1);
    Ok(match metadata.len() {
        _ if !metadata.is_file() => None,
        0 => (!has_byte(0)?).then_some(0),
        length => has_byte(length - 1)?.then_some(length),
    })
}

pub(crate) fn read_exactly(file: &File, offset: u64, length: usize) -> io::Result<Bytes> {
    let mut block = vec![0; length];
    match file.read_exact_at(&mut block, offset) {
        Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => Err(shrank()),
        read => read.map(|()| block.into()),
    }
}

pub(crate) fn shrank() -> io::Error {
    io::Error::new(io::ErrorKind::UnexpectedEof, "it became shorter while it was sent")
}
