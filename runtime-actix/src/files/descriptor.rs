//! Destinations that are written to and not replaced: descriptors, pipes and devices.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::os::fd::{AsFd, RawFd};
use std::path::{Path, PathBuf};

use filedescriptor::FileDescriptor;
use rustix::event::{PollFd, PollFlags, poll};

use super::root::MAX_LINKS;

/// A file whose I/O blocks even if another process has set `O_NONBLOCK` on it.
#[derive(Debug)]
pub(crate) struct Blocking(pub(crate) File);

/// A path that refers to an open descriptor or a `/proc` file, and not to a directory entry.
pub(super) enum Special {
    /// A descriptor of this process, as `/dev/stdout` is.
    Own(RawFd),
    /// A descriptor of another process, or some other file of `/proc`.
    Proc,
}

/// Opens a path that is to be written to and not replaced.
pub(crate) fn open_stream(path: &Path) -> io::Result<Option<File>> {
    match Special::of(path) {
        // Duplicate it: reopening by name would give a separate offset, and other writers would
        // overwrite the data.
        Some(Special::Own(number)) => {
            // This says why a descriptor that is not open cannot be used.
            fs::metadata(path)?;
            let copy = FileDescriptor::dup(&number).map_err(io::Error::other)?;
            Ok(Some(copy.as_fd().try_clone_to_owned()?.into()))
        }
        Some(Special::Proc) => File::options().append(true).open(path).map(Some),
        None if fs::metadata(path).is_ok_and(|existing| !existing.is_file()) => {
            File::options().write(true).open(path).map(Some)
        }
        None => Ok(None),
    }
}

/// Reports the error that `close` would, and leaves the file open. NFS and FUSE flush at each
/// close, and only then report a full disk or quota.
pub(crate) fn check_close(file: &File) -> io::Result<()> {
    Ok(nix::unistd::close(file.try_clone()?)?)
}

impl Special {
    /// Follows links one by one, since the last, to a descriptor's file, is not to be followed.
    pub(super) fn of(path: &Path) -> Option<Self> {
        let mut path = std::path::absolute(path).ok()?;
        for _ in 0..MAX_LINKS {
            let (directory, name) = (path.parent()?.canonicalize().ok()?, path.file_name()?);
            if is_own_descriptors(&directory) {
                return name.to_str()?.parse().ok().filter(|&number| number >= 0).map(Self::Own);
            }
            if directory.starts_with("/proc") {
                return Some(Self::Proc);
            }
            path = directory.join(fs::read_link(&path).ok()?);
        }
        None
    }
}

impl Blocking {
    fn when_ready(
        &self,
        events: PollFlags,
        mut call: impl FnMut(&File) -> io::Result<usize>,
    ) -> io::Result<usize> {
        loop {
            match call(&self.0) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                    poll(&mut [PollFd::new(&self.0, events)], None)?;
                }
                result => return result,
            }
        }
    }
}

impl Read for Blocking {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.when_ready(PollFlags::IN, |mut file| file.read(buffer))
    }
}

impl Write for Blocking {
    fn write(&mut self, data: &[u8]) -> io::Result<usize> {
        self.when_ready(PollFlags::OUT, |mut file| file.write(data))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn is_own_descriptors(directory: &Path) -> bool {
    let is_own = |process: PathBuf| directory.starts_with(process) && directory.ends_with("fd");
    directory == Path::new("/dev/fd") || fs::canonicalize("/proc/self").is_ok_and(is_own)
}
