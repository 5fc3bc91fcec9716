//! Reading a regular file to send it, so that the peer gets one version or an error.

use std::fs::File;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::io::{self, Read};
use std::ops::Range;
use std::os::fd::AsRawFd;
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use bytes::Bytes;
use gass_core::internal::transfer::{Changed, ReadAt, SourceGuard, SourceStat};
use gass_core::transfer::{Algorithm, Checksum, Error, Hasher};
use rustix::fs::Stat;

use super::append::is_being_appended;
use super::local_file::LocalFile;

/// What there is to send of a regular file.
#[derive(Clone, Debug)]
pub(crate) enum Content {
    /// All of a small one, which can then leave in one write with its head.
    Bytes(Bytes),
    File(Box<SourceFile>),
}

/// The unsent part of a file. Reading its last byte fails if the file has been rewritten.
#[derive(Clone, Debug)]
pub(crate) struct SourceFile {
    file: Arc<LocalFile>,
    guard: SourceGuard,
}

impl Content {
    /// Up to here, copying a file costs less than a switch to the blocking pool for `sendfile`.
    pub(crate) const SMALL: u64 = 64 * 1024;

    /// Reads the file now if it is small.
    pub(crate) fn new(mut source: SourceFile) -> io::Result<Self> {
        match source.remaining() {
            ..=Self::SMALL => source.read_block(Self::SMALL).map(Self::Bytes),
            _ => Ok(Self::File(source.into())),
        }
    }

    pub(crate) fn length(&self) -> u64 {
        match self {
            Self::Bytes(bytes) => bytes.len() as u64,
            Self::File(source) => source.remaining(),
        }
    }

    /// Narrows what there is to send to a part of it.
    pub(crate) fn part(self, range: Range<u64>) -> Self {
        match self {
            Self::Bytes(bytes) => {
                Self::Bytes(bytes.slice(range.start as usize..range.end as usize))
            }
            Self::File(source) => {
                let start = source.guard.unsent().start;
                let range = start + range.start..start + range.end;
                Self::File(SourceFile { file: source.file, guard: source.guard.part(range) }.into())
            }
        }
    }

    /// See [`LocalFile::checksum`].
    pub(crate) async fn checksum(
        &self,
        algorithm: Algorithm,
        go_on: impl Fn() -> Result<(), Error>,
    ) -> Result<Checksum, Error> {
        match self {
            Self::File(it) => it.file.checksum(it.guard.unsent(), algorithm, go_on).await,
            Self::Bytes(bytes) => {
                let mut hasher = Hasher::new(algorithm);
                hasher.update(bytes);
                Ok(hasher.finish())
            }
        }
    }
}

impl SourceFile {
    /// `stat` is from before `range` was worked out.
    pub(crate) fn new(file: Arc<LocalFile>, stat: &Stat, range: Range<u64>) -> io::Result<Self> {
        let start = read_exactly(file.get(), 0..range.end.min(SourceGuard::SAMPLE))?;
        Ok(Self::with_start(file, stat, range, start))
    }

    /// As [`new`](Self::new), given the file's first sample. This does not block.
    pub(super) fn with_start(
        file: Arc<LocalFile>,
        stat: &Stat,
        range: Range<u64>,
        start: Bytes,
    ) -> Self {
        let opened = source_stat(stat, Some(file.get()));
        Self { file, guard: SourceGuard::new(opened, start, range) }
    }

    /// The whole of a file from `offset` on, or `None` if only reading it can tell its length.
    pub(crate) fn measure(file: &Arc<LocalFile>, offset: u64) -> io::Result<Option<Self>> {
        let stat = rustix::fs::fstat(file.get())?;
        let whole = |length: u64| Self::new(Arc::clone(file), &stat, offset.min(length)..length);
        true_length(file.get(), &stat)?.map(whole).transpose()
    }

    pub(crate) fn file(&self) -> &Arc<LocalFile> {
        &self.file
    }

    pub(crate) fn remaining(&self) -> u64 {
        let unsent = self.guard.unsent();
        unsent.end - unsent.start
    }

    pub(crate) fn guard(&self) -> &SourceGuard {
        &self.guard
    }

    /// See [`SourceGuard::sample_all`].
    pub(crate) fn sample_all(&mut self) -> io::Result<()> {
        self.guard.sample_all(&*self.file)
    }

    /// See [`SourceGuard::check`].
    pub(crate) fn check(&self) -> io::Result<()> {
        self.guard.check(&*self.file)
    }

    /// See [`SourceGuard::next_offset`].
    pub(crate) fn next_offset(&mut self) -> io::Result<u64> {
        self.guard.next_offset(&*self.file)
    }

    pub(crate) fn advance(&mut self, length: u64) {
        self.guard.advance(length);
    }

    /// See [`SourceGuard::peek`].
    pub(crate) fn peek(&mut self, max: u64) -> io::Result<Bytes> {
        self.guard.peek(&*self.file, max)
    }

    pub(crate) fn read_block(&mut self, max: u64) -> io::Result<Bytes> {
        self.peek(max).inspect(|block| self.advance(block.len() as u64))
    }
}

impl Read for SourceFile {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.remaining() == 0 {
            return Ok(0);
        }
        let block = self.read_block(buffer.len() as u64)?;
        buffer[..block.len()].copy_from_slice(&block);
        Ok(block.len())
    }
}

impl ReadAt for LocalFile {
    fn read_at(&self, range: Range<u64>) -> io::Result<Bytes> {
        read_exactly(self.get(), range)
    }

    fn stat(&self) -> io::Result<SourceStat> {
        Ok(source_stat(&rustix::fs::fstat(self.get())?, Some(self.get())))
    }
}

pub(crate) fn read_exactly(file: &File, range: Range<u64>) -> io::Result<Bytes> {
    let mut block = vec![0; (range.end - range.start) as usize];
    match file.read_exact_at(&mut block, range.start) {
        Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => Err(Changed::Shorter.into()),
        read => read.map(|()| block.into()),
    }
}

/// The length of a regular file, unless it is one of those in `/proc` and `/sys` that misstate it.
pub(super) fn true_length(file: &File, stat: &Stat) -> io::Result<Option<u64>> {
    let (kind, length) =
        (rustix::fs::FileType::from_raw_mode(stat.st_mode), stat.st_size.unsigned_abs());
    if kind.is_dir() {
        return Err(io::ErrorKind::IsADirectory.into());
    }
    if !kind.is_file() {
        return Ok(None);
    }
    let has_byte = file.read_at(&mut [0], length.saturating_sub(1))? == 1;
    // A file that is being written also disagrees with its `stat`, but then has a new one.
    let is_true = has_byte == (length > 0) || !is_unchanged(stat, &rustix::fs::fstat(file)?);
    Ok(is_true.then_some(length))
}

pub(super) fn is_unchanged(before: &Stat, after: &Stat) -> bool {
    source_stat(before, None) == source_stat(after, None)
}

#[allow(clippy::unnecessary_cast, reason = "the types of these fields differ between systems")]
fn source_stat(stat: &Stat, file: Option<&File>) -> SourceStat {
    let nanoseconds = |seconds: i128, fraction: i128| seconds * 1_000_000_000 + fraction;
    SourceStat {
        length: stat.st_size.unsigned_abs(),
        modified: nanoseconds(stat.st_mtime as i128, stat.st_mtime_nsec as i128),
        changed: nanoseconds(stat.st_ctime as i128, stat.st_ctime_nsec as i128),
        links: stat.st_nlink as u64,
        attributes: [
            stat.st_mode as u64,
            stat.st_uid as u64,
            stat.st_gid as u64,
            file.is_some_and(is_being_appended).into(),
            // A small file is read in one call, so no rename can happen during the transfer.
            file.filter(|_| stat.st_size.unsigned_abs() > Content::SMALL).map_or(0, path_digest),
        ],
    }
}

/// A hash of the path, which changes on a rename such as a log rotation. It is available only on
/// Linux.
fn path_digest(file: &File) -> u64 {
    let path = std::fs::read_link(format!("/proc/self/fd/{}", file.as_raw_fd()));
    BuildHasherDefault::<DefaultHasher>::new().hash_one(path.ok())
}
