use std::ffi::{OsStr, OsString};
use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};

use rustix::fs::{FileType, Mode, OFlags, Stat};
use rustix::io::Errno;

/// Where a file is, or will be.
///
/// Directories that are missing are made only when there is something to put in them, so an upload
/// that fails leaves none behind.
#[derive(Debug)]
pub(crate) struct Place {
    existing: OwnedFd,
    missing: Vec<OsString>,
    name: OsString,
}

impl Place {
    pub(super) fn new(
        existing: OwnedFd,
        missing: Vec<OsString>,
        name: OsString,
    ) -> io::Result<Self> {
        // Found out later, it would be after the whole upload.
        if !missing.is_empty() {
            let longest =
                rustix::fs::fstatvfs(&existing).map_or(u64::MAX, |stat| stat.f_namemax.max(255));
            if missing.iter().chain([&name]).any(|name| name.len() as u64 > longest) {
                return Err(Errno::NAMETOOLONG.into());
            }
        }
        Ok(Self { existing, missing, name })
    }

    pub(crate) fn lacks_directories(&self) -> bool {
        !self.missing.is_empty()
    }

    /// The last directory on the way that existed. It is on the file system that the file will be.
    pub(super) fn existing(&self) -> BorrowedFd<'_> {
        self.existing.as_fd()
    }

    pub(super) fn name(&self) -> &OsStr {
        &self.name
    }

    /// The file's own directory, made if need be.
    pub(super) fn directory(&self, sync: bool) -> io::Result<OwnedFd> {
        self.missing.iter().try_fold(self.existing.try_clone()?, |parent, name| {
            match rustix::fs::mkdirat(&parent, name, Mode::from(0o777)) {
                // One that another upload has just made may not have been synced yet.
                Ok(()) | Err(Errno::EXIST) if sync => sync_directory(parent.as_fd())?,
                Ok(()) | Err(Errno::EXIST) => {}
                Err(errno) => return Err(errno.into()),
            }
            open_directory(parent.as_fd(), name)
        })
    }
}

/// Makes the directory's entries durable, as far as its permissions and file system allow.
pub(super) fn sync_directory(directory: BorrowedFd<'_>) -> io::Result<()> {
    let synced = open_directory(directory, ".".as_ref())
        .and_then(|readable| Ok(rustix::fs::fsync(readable)?));
    match synced.as_ref().err().and_then(Errno::from_io_error) {
        Some(Errno::ACCESS | Errno::INVAL) => Ok(()),
        _ => synced,
    }
}

pub(super) fn require_regular(stat: &Stat) -> io::Result<()> {
    match FileType::from_raw_mode(stat.st_mode) {
        FileType::RegularFile => Ok(()),
        FileType::Directory => Err(Errno::ISDIR.into()),
        // What `open` itself says of a socket, or of a FIFO that nobody reads.
        _ => Err(Errno::NXIO.into()),
    }
}

fn open_directory(parent: BorrowedFd<'_>, name: &OsStr) -> io::Result<OwnedFd> {
    let flags = OFlags::RDONLY | OFlags::DIRECTORY | OFlags::NOFOLLOW | OFlags::CLOEXEC;
    Ok(rustix::fs::openat(parent, name, flags, Mode::empty())?)
}
