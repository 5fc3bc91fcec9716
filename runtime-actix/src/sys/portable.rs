//! POSIX implementations, for every Unix system.

use std::ffi::OsStr;
use std::fs::File;
use std::io::{self, Read};
use std::os::fd::BorrowedFd;
use std::os::unix::fs::FileExt;
use std::path::Path;

use rustix::fs::{Mode, Stat};
use socket2::Socket;

use super::Fault;

/// POSIX has no `MSG_MORE`.
pub(crate) const MORE_FOLLOWS: i32 = 0;

const BUFFER: usize = 256 * 1024;

/// Zero-copy sending, which POSIX lacks: every byte is copied.
#[derive(Debug)]
pub(crate) struct Sendfile;

/// Moves payload from a non-blocking socket to a file, through a buffer.
#[derive(Debug, Default)]
pub(crate) struct Splice {
    buffer: Vec<u8>,
}

/// Non-blocking reads of a directory's files, which POSIX lacks.
#[derive(Clone, Copy, Debug)]
pub(crate) enum NonBlockingReader {}

impl Sendfile {
    pub(crate) fn new(_socket: &Socket, _length: u64) -> Self {
        Self
    }

    pub(crate) fn send(
        &mut self,
        _socket: &Socket,
        _file: &File,
        _offset: u64,
        _remaining: u64,
        _max: u64,
    ) -> Option<io::Result<usize>> {
        None
    }

    pub(crate) fn outstanding(&self) -> u64 {
        0
    }
}

impl Splice {
    /// Returns how much it moved, which is zero at the end of the connection.
    pub(crate) fn receive(
        &mut self,
        mut socket: &Socket,
        file: &File,
        offset: u64,
        max: usize,
    ) -> Result<usize, Fault> {
        self.buffer.resize(max.min(BUFFER), 0);
        let length = socket.read(&mut self.buffer).map_err(Fault::Socket)?;
        file.write_all_at(&self.buffer[..length], offset).map_err(Fault::File)?;
        Ok(length)
    }
}

impl NonBlockingReader {
    pub(crate) fn probe(_directory: BorrowedFd<'_>) -> Option<Self> {
        None
    }

    pub(crate) fn open(
        self,
        _directory: BorrowedFd<'_>,
        _path: &Path,
        _follows_links: bool,
    ) -> io::Result<File> {
        match self {}
    }

    pub(crate) fn stat(
        self,
        _directory: BorrowedFd<'_>,
        _path: &Path,
        _follows_links: bool,
    ) -> io::Result<Stat> {
        match self {}
    }

    pub(crate) fn is_in_memory(self) -> bool {
        match self {}
    }

    pub(crate) fn read(self, _file: &File, _buffer: &mut [u8]) -> io::Result<usize> {
        match self {}
    }
}

/// Keeps the kernel from taking far more than the peer has room for. POSIX has no way to.
pub(crate) fn limit_unsent(_socket: &Socket) {}

/// Creates a file that has no name, and so vanishes if the process dies. POSIX has no way to.
pub(crate) fn create_unnamed(_directory: BorrowedFd<'_>, _mode: Mode) -> Option<File> {
    None
}

pub(crate) fn open_unnamed(_directory: BorrowedFd<'_>, _mode: Mode) -> Option<File> {
    None
}

/// Names a file from [`create_unnamed`].
pub(crate) fn link_unnamed(
    _file: &File,
    _directory: BorrowedFd<'_>,
    _name: &OsStr,
) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}

pub(crate) fn set_mode_by_name(_file: &File, _mode: Mode) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}

pub(crate) fn reserve(_file: &File, _length: u64) -> io::Result<()> {
    Ok(())
}

/// This cannot detect a bind mount from the directory's own file system.
pub(crate) fn is_mount_point(directory: BorrowedFd<'_>, name: &OsStr) -> bool {
    let file = rustix::fs::statat(directory, name, rustix::fs::AtFlags::SYMLINK_NOFOLLOW);
    matches!((file, rustix::fs::fstat(directory)), (Ok(file), Ok(parent)) if file.st_dev != parent.st_dev)
}

pub(crate) fn stat_if_cached(_path: &Path) -> Option<Stat> {
    None
}

/// Renames, unless `to` exists. One that appears at the last moment is replaced, if it is a file or
/// an empty directory.
pub(crate) fn rename_to_new(
    from_directory: BorrowedFd<'_>,
    from: &OsStr,
    to_directory: BorrowedFd<'_>,
    to: &OsStr,
) -> Result<(), rustix::io::Errno> {
    use rustix::io::Errno;
    let find = |directory, name| {
        rustix::fs::statat(directory, name, rustix::fs::AtFlags::SYMLINK_NOFOLLOW)
    };
    if find(to_directory, to).is_ok() {
        return Err(find(from_directory, from).err().unwrap_or(Errno::EXIST));
    }
    match rustix::fs::renameat(from_directory, from, to_directory, to) {
        Err(Errno::NOTEMPTY) => Err(Errno::EXIST),
        renamed => renamed,
    }
}

pub(crate) fn start_writeback(_file: &File) {}

pub(crate) fn process_space() -> Option<(String, String)> {
    None
}

pub(crate) fn process(_pid: u32) -> Option<super::Process> {
    None
}

pub(crate) fn any_process_has(_variable: &str) -> bool {
    false
}

/// POSIX has no directory notifications, so waiters poll.
#[derive(Debug)]
pub(crate) enum Watcher {}

#[derive(Debug)]
pub(crate) enum Watch {}

impl Watcher {
    pub(crate) fn start() -> Option<Self> {
        None
    }

    pub(crate) fn watch(&self, _: &Path, _: String, _: Box<dyn Fn() + Send>) -> Option<Watch> {
        match *self {}
    }
}
