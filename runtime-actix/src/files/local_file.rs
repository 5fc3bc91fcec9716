use std::fs::File;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};
use std::{fmt, io};

use bytes::Bytes;
use gass_core::transfer::{Algorithm, Checksum, Error, Hasher, Version};
use rustix::fs::Stat;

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
    File(Arc<LocalFile>, Range<u64>),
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
            _ => Ok(Self::File(LocalFile::new(file, name), 0..length)),
        }
    }

    pub(crate) fn length(&self) -> u64 {
        match self {
            Self::Bytes(bytes) => bytes.len() as u64,
            Self::File(_, range) => range.end - range.start,
        }
    }

    /// Narrows a whole file to a part of it.
    pub(crate) fn part(self, range: Range<u64>) -> Self {
        match self {
            Self::Bytes(bytes) => {
                Self::Bytes(bytes.slice(range.start as usize..range.end as usize))
            }
            Self::File(file, _) => Self::File(file, range),
        }
    }

    /// Reads it all on the blocking pool. `go_on` is asked after each short stretch of that.
    pub(crate) async fn checksum(
        &self,
        algorithm: Algorithm,
        go_on: impl Fn() -> Result<(), Error>,
    ) -> Result<Checksum, Error> {
        const BLOCK: u64 = 256 * 1024;
        const STRETCH: Duration = Duration::from_millis(100);
        let mut hasher = Hasher::new(algorithm);
        let (file, mut left) = match self {
            Self::File(file, range) => (file, range.clone()),
            Self::Bytes(bytes) => {
                hasher.update(bytes);
                return Ok(hasher.finish());
            }
        };
        while !left.is_empty() {
            go_on()?;
            let stretch = file.blocking(move |file| {
                let started = Instant::now();
                while !left.is_empty() && started.elapsed() < STRETCH {
                    let block =
                        read_exactly(file, left.start, BLOCK.min(left.end - left.start) as usize)?;
                    hasher.update(&block);
                    left.start += block.len() as u64;
                }
                Ok((hasher, left))
            });
            (hasher, left) = stretch.await?;
        }
        Ok(hasher.finish())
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

/// The version of a file, of which `length` bytes count.
#[allow(clippy::unnecessary_cast, reason = "the types of these fields differ between systems")]
pub(super) fn version(stat: &Stat, length: u64) -> Version {
    let changed =
        (stat.st_ctime as u64).wrapping_mul(1_000_000_000).wrapping_add(stat.st_ctime_nsec as u64);
    Version::of_file(stat.st_ino as u64, length, modified(stat), changed)
}

fn modified(stat: &Stat) -> SystemTime {
    let since_1970 =
        Duration::new(stat.st_mtime.try_into().unwrap_or(0), stat.st_mtime_nsec as u32);
    SystemTime::UNIX_EPOCH.checked_add(since_1970).unwrap_or(SystemTime::UNIX_EPOCH)
}
