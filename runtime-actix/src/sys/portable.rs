//! What every Unix system can do.

use std::ffi::OsStr;
use std::fs::File;
use std::io::{self, Read};
use std::os::fd::BorrowedFd;
use std::os::unix::fs::FileExt;
use std::path::Path;

use socket2::Socket;

use super::Fault;

/// POSIX has no flag for a send that more follows.
pub(crate) const MORE_FOLLOWS: i32 = 0;

const BUFFER: usize = 256 * 1024;

/// Moves payload between a non-blocking socket and a file. Each call returns how much it moved,
/// which is zero at the end of the file or the connection.
#[derive(Debug, Default)]
pub(crate) struct Conduit {
    buffer: Vec<u8>,
}

/// Reads of a directory's files that are known not to wait for a disk. There are none here.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Instantly {}

impl Conduit {
    pub(crate) fn send(
        &mut self,
        socket: &Socket,
        file: &File,
        offset: u64,
        max: usize,
    ) -> Result<usize, Fault> {
        let buffer = self.buffer(max);
        match file.read_at(buffer, offset).map_err(Fault::File)? {
            0 => Ok(0),
            length => socket.send(&buffer[..length]).map_err(Fault::Socket),
        }
    }

    pub(crate) fn receive(
        &mut self,
        mut socket: &Socket,
        file: &File,
        offset: u64,
        max: usize,
    ) -> Result<usize, Fault> {
        let buffer = self.buffer(max);
        let length = socket.read(buffer).map_err(Fault::Socket)?;
        file.write_all_at(&buffer[..length], offset).map_err(Fault::File)?;
        Ok(length)
    }

    fn buffer(&mut self, max: usize) -> &mut [u8] {
        self.buffer.resize(max.min(BUFFER), 0);
        &mut self.buffer
    }
}

impl Instantly {
    pub(crate) fn probe(_directory: BorrowedFd<'_>) -> Option<Self> {
        None
    }

    pub(crate) fn open(self, _directory: BorrowedFd<'_>, _path: &Path) -> io::Result<File> {
        match self {}
    }

    pub(crate) fn stat(
        self,
        _directory: BorrowedFd<'_>,
        _path: &Path,
    ) -> io::Result<rustix::fs::Stat> {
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
pub(crate) fn create_nameless(_directory: BorrowedFd<'_>) -> Option<File> {
    None
}

pub(crate) fn open_nameless(_directory: BorrowedFd<'_>) -> Option<File> {
    None
}

/// Names a file from [`create_nameless`].
pub(crate) fn link_nameless(
    _file: &File,
    _directory: BorrowedFd<'_>,
    _name: &OsStr,
) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}

/// Renames, unless `to` exists. One that appears at the last moment is replaced, if it is a file or
/// an empty directory.
pub(crate) fn rename_to_new(directory: BorrowedFd<'_>, from: &str, to: &str) -> io::Result<()> {
    let exists = |path| rustix::fs::statat(directory, path, rustix::fs::AtFlags::SYMLINK_NOFOLLOW);
    if exists(to).is_ok() {
        return Err(exists(from).err().unwrap_or(rustix::io::Errno::EXIST).into());
    }
    match rustix::fs::renameat(directory, from, directory, to) {
        Err(rustix::io::Errno::NOTEMPTY) => Err(rustix::io::Errno::EXIST.into()),
        renamed => Ok(renamed?),
    }
}

pub(crate) fn process_space() -> Option<(String, String)> {
    None
}

pub(crate) fn process(_pid: u32) -> Option<super::Process> {
    None
}

/// There is none, so waiters look again from time to time.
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
