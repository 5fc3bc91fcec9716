use std::ffi::{OsStr, OsString};
use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};

use rustix::fs::{AtFlags, FileType, Mode, OFlags, Stat};
use rustix::io::Errno;

/// The location of a file that may not exist yet: an open directory and the names below it.
///
/// Directories that are missing are made only when there is something to put in them, so an upload
/// that fails leaves none behind.
#[derive(Debug)]
pub(crate) struct Location {
    existing: OwnedFd,
    missing: Vec<OsString>,
    name: OsString,
}

/// It is opened before anything in it changes, so that a lack of descriptors stops nothing halfway.
pub(super) struct Directory(OwnedFd);

impl Location {
    pub(super) fn new(
        existing: OwnedFd,
        missing: Vec<OsString>,
        name: OsString,
    ) -> io::Result<Self> {
        // Check now, or the error would come only after the whole upload.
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

    /// The names from the [`existing`](Self::existing) directory on.
    pub(super) fn names(&self) -> impl Iterator<Item = &OsStr> {
        self.missing.iter().chain([&self.name]).map(OsString::as_os_str)
    }

    /// The file that is there, if any. Anything but a regular file is an error.
    pub(super) fn stat(&self) -> io::Result<Option<Stat>> {
        if self.lacks_directories() {
            return Ok(None);
        }
        match rustix::fs::statat(self.existing(), &self.name, AtFlags::SYMLINK_NOFOLLOW) {
            Ok(stat) => require_regular(&stat).map(|()| Some(stat)),
            Err(Errno::NOENT) => Ok(None),
            Err(errno) => Err(errno.into()),
        }
    }

    /// Whether the file is a mount point, like a container's bind-mounted file. `rename` cannot
    /// replace it.
    pub(crate) fn is_mount_point(&self) -> bool {
        !self.lacks_directories() && crate::sys::is_mount_point(self.existing(), &self.name)
    }

    /// The file's own directory, made if need be.
    pub(super) fn directory(&self, sync: bool) -> io::Result<Directory> {
        let existing = match Directory::open(self.existing(), ".".as_ref()) {
            // A write-only directory cannot be opened for reading, and so cannot be synced.
            Err(Errno::ACCESS) => Directory(self.existing.try_clone()?),
            opened => opened?,
        };
        self.missing.iter().try_fold(existing, |parent, name| {
            match rustix::fs::mkdirat(&parent, name, Mode::from(0o777)) {
                // One that another upload has just made may not have been synced yet.
                Ok(()) | Err(Errno::EXIST) if sync => parent.sync()?,
                Ok(()) | Err(Errno::EXIST) => {}
                Err(errno) => return Err(errno.into()),
            }
            Ok(Directory::open(parent.as_fd(), name)?)
        })
    }
}

impl Directory {
    /// Makes the entries durable, as far as the directory's permissions and file system allow.
    pub(super) fn sync(&self) -> io::Result<()> {
        match rustix::fs::fsync(self) {
            Err(Errno::BADF | Errno::INVAL) => Ok(()),
            synced => Ok(synced?),
        }
    }

    pub(super) fn open(parent: BorrowedFd<'_>, name: &OsStr) -> Result<Self, Errno> {
        let flags = OFlags::RDONLY | OFlags::DIRECTORY | OFlags::NOFOLLOW | OFlags::CLOEXEC;
        rustix::fs::openat(parent, name, flags, Mode::empty()).map(Self)
    }
}

impl AsFd for Directory {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

pub(super) fn require_regular(stat: &Stat) -> io::Result<()> {
    match FileType::from_raw_mode(stat.st_mode) {
        FileType::RegularFile => Ok(()),
        FileType::Directory => Err(Errno::ISDIR.into()),
        // The error that `open` gives for a socket, or for a FIFO without a reader.
        _ => Err(Errno::NXIO.into()),
    }
}
