//! A directory with all that is below it: checking that it may be removed, and removing it.

use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::ffi::OsStrExt;

use gass_core::internal::transfer::is_unfinished;
use gass_core::transfer::limits::MAX_DEPTH;
use gass_core::transfer::{Denial, RESERVED_PREFIX};
use rustix::fs::{Access, AtFlags, Dir, FileType, Mode, Stat};
use rustix::io::Errno;

use super::location::Directory;
use super::staged::fresh_name;
use super::withheld::Exclusions;

/// A file or directory under a reserved name, which nobody can see. Dropping it removes it.
///
/// A directory is locked, which is how a sweep tells it from one that was left behind.
pub(super) struct Hidden<'a> {
    parent: BorrowedFd<'a>,
    /// `None` once it has been removed or renamed.
    name: Option<OsString>,
    _lock: Option<File>,
}

impl<'a> Hidden<'a> {
    pub(super) fn new_directory(parent: BorrowedFd<'a>, mode: Mode) -> io::Result<Self> {
        let name = fresh_name();
        rustix::fs::mkdirat(parent, &name, mode)?;
        Ok(Self { parent, _lock: lock(parent, &name), name: Some(name) })
    }

    /// Takes an entry out of sight, in one step.
    pub(super) fn hide(parent: BorrowedFd<'a>, visible: &OsStr) -> io::Result<Self> {
        let (name, lock) = (fresh_name(), lock(parent, visible));
        rustix::fs::renameat(parent, visible, parent, &name)?;
        Ok(Self { parent, name: Some(name), _lock: lock })
    }

    pub(super) fn name(&self) -> &OsStr {
        self.name.as_deref().unwrap_or_default()
    }

    /// Gives it its name back. If that has been taken meanwhile, it has been replaced, and is removed.
    pub(super) fn restore(mut self, visible: &OsStr) {
        if crate::sys::rename_to_new(self.parent, self.name(), self.parent, visible)
            != Err(Errno::EXIST)
        {
            self.name = None;
        }
    }

    /// If that fails, what is left gets the name `visible`, so that it can be seen and dealt with.
    pub(super) fn remove_or_restore(mut self, visible: &OsStr) -> io::Result<()> {
        let removed = remove_all(self.parent, self.name(), 0);
        match removed {
            Ok(()) => self.name = None,
            Err(_) => self.restore(visible),
        }
        removed
    }
}

impl Drop for Hidden<'_> {
    fn drop(&mut self) {
        if let Some(name) = &self.name
            && let Err(error) = remove_all(self.parent, name, 0)
        {
            tracing::warn!(?name, %error, "cannot remove a temporary directory");
        }
    }
}

/// Checks that a directory holds nothing that has to stay, and nothing that would stop its removal
/// halfway. Only a server keeps reserved names.
pub(super) fn check_removable(
    parent: BorrowedFd<'_>,
    name: &OsStr,
    withheld: &Exclusions,
    keeps_reserved: bool,
    depth: usize,
) -> io::Result<()> {
    let refuse = |code, message: &str| Err(io::Error::other(Denial::new(code, message)));
    if crate::sys::is_mount_point(parent, name) {
        return refuse(409, "That is a mount point, or holds one");
    }
    let directory = open_within_depth(parent, name, depth)?;
    let is_writable = rustix::fs::accessat(&directory, ".", Access::WRITE_OK, AtFlags::EACCESS);
    for_each_entry(&directory, |name, stat| {
        is_writable?;
        if withheld.check_file(stat).is_err() {
            return refuse(403, "The directory holds a file that is not shared");
        }
        let is_reserved = name.as_bytes().starts_with(RESERVED_PREFIX.as_bytes());
        if is_reserved && keeps_reserved && !is_unfinished(name.as_bytes()) {
            return refuse(403, "The directory holds a reserved name");
        }
        match is_directory(stat) {
            true => check_removable(directory.as_fd(), name, withheld, keeps_reserved, depth + 1),
            false => Ok(()),
        }
    })
}

pub(super) fn is_directory(stat: &Stat) -> bool {
    FileType::from_raw_mode(stat.st_mode).is_dir()
}

/// What has this name, without following a link.
pub(super) fn entry_stat(parent: BorrowedFd<'_>, name: &OsStr) -> io::Result<Option<Stat>> {
    match rustix::fs::statat(parent, name, AtFlags::SYMLINK_NOFOLLOW) {
        Err(Errno::NOENT) => Ok(None),
        stat => Ok(Some(stat?)),
    }
}

pub(super) fn too_deep() -> io::Error {
    io::Error::other(Denial::new(
        409,
        format!("The tree is more than {MAX_DEPTH} directories deep"),
    ))
}

/// It follows no link.
fn remove_all(parent: BorrowedFd<'_>, name: &OsStr, depth: usize) -> io::Result<()> {
    let flags = match entry_stat(parent, name)? {
        Some(stat) if is_directory(&stat) => {
            let directory = open_within_depth(parent, name, depth)?;
            for_each_entry(&directory, |name, _| remove_all(directory.as_fd(), name, depth + 1))?;
            AtFlags::REMOVEDIR
        }
        _ => AtFlags::empty(),
    };
    match rustix::fs::unlinkat(parent, name, flags) {
        Err(Errno::NOENT) => Ok(()),
        removed => Ok(removed?),
    }
}

/// Clients can nest directories without end, and each level takes stack and descriptors.
fn open_within_depth(parent: BorrowedFd<'_>, name: &OsStr, depth: usize) -> io::Result<Directory> {
    if depth > MAX_DEPTH { Err(too_deep()) } else { Ok(Directory::open(parent, name)?) }
}

fn for_each_entry(
    directory: &Directory,
    mut visit: impl FnMut(&OsStr, &Stat) -> io::Result<()>,
) -> io::Result<()> {
    for entry in Dir::read_from(directory)? {
        let entry = entry?;
        let name = OsStr::from_bytes(entry.file_name().to_bytes());
        if name != "."
            && name != ".."
            && let Some(stat) = entry_stat(directory.as_fd(), name)?
        {
            visit(name, &stat)?;
        }
    }
    Ok(())
}

fn lock(parent: BorrowedFd<'_>, name: &OsStr) -> Option<File> {
    let directory = Directory::open(parent, name).ok()?;
    let file = File::from(directory.as_fd().try_clone_to_owned().ok()?);
    file.try_lock().ok().map(|()| file)
}

/// Fails if there is a symbolic link anywhere in a directory.
pub(super) fn check_has_no_link(
    parent: BorrowedFd<'_>,
    name: &OsStr,
    depth: usize,
) -> io::Result<()> {
    let directory = open_within_depth(parent, name, depth)?;
    for_each_entry(&directory, |name, stat| match FileType::from_raw_mode(stat.st_mode) {
        FileType::Symlink => Err(io::Error::other(Denial::new(
            403,
            "The directory holds a link, which would lead elsewhere from there",
        ))),
        FileType::Directory => check_has_no_link(directory.as_fd(), name, depth + 1),
        _ => Ok(()),
    })
}
