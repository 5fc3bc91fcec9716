//! A temporary file that is published atomically once it is complete.

use std::ffi::OsString;
use std::fs::File;
use std::io::Seek;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::SystemTime;
use std::{fmt, io};

use gass_core::internal::transfer::Preserved;
use gass_core::transfer::Version;
use rustix::fs::{AtFlags, Mode, OFlags};
use rustix::io::Errno;

use super::descriptor::check_close;
use super::local_file::{LocalFile, version};
use super::location::Location;
use super::permissions::{Permissions, set_mode};
use crate::sys;

/// It starts with the site's reserved prefix, so such files are never served.
pub(super) const TEMPORARY_PREFIX: &str = ".gass-tmp-";

/// Where the system allows, the file has no name until it is complete, so a killed process leaves
/// nothing. Otherwise it has a reserved name. It is locked for as long as it is wanted, which is
/// how a sweep tells it from one that was left behind.
#[derive(Debug)]
pub(crate) struct Staged {
    location: Location,
    file: Arc<LocalFile>,
    /// In the place's existing directory.
    temporary_name: Mutex<Option<OsString>>,
    preserved: Preserved,
}

impl Staged {
    /// `label` is what errors call the file.
    pub(crate) fn new(location: Location, label: impl fmt::Display) -> io::Result<Self> {
        let old = Permissions::at(&location)?;
        let mode = old.as_ref().map_or(Mode::from(0o666), Permissions::initial_mode);
        let staged = Self::with_mode(location, mode, label)?;
        // Set the permissions now, so that the replacement of a private file is never readable by
        // others.
        old.map(|old| old.give_to(staged.file.get())).transpose()?;
        Ok(staged)
    }

    /// A private file that takes nothing from what is at `location`.
    pub(super) fn beside(location: Location, label: impl fmt::Display) -> io::Result<Self> {
        Self::with_mode(location, Mode::RUSR | Mode::WUSR, label)
    }

    /// Has it take this time and executable bit with it to its destination.
    pub(crate) fn preserving(mut self, preserved: Preserved) -> Self {
        self.preserved = preserved;
        self
    }

    pub(crate) fn file(&self) -> &Arc<LocalFile> {
        &self.file
    }

    /// Moves the file to its destination, replacing any that is there.
    pub(crate) fn replace(&self, sync: bool) -> io::Result<()> {
        Permissions::at(&self.location)?.map(|old| old.give_to(self.file.get())).transpose()?;
        self.publish(sync, |directory| {
            let from = self.ensure_name()?;
            match rustix::fs::renameat(
                self.location.existing(),
                from,
                directory,
                self.location.name(),
            ) {
                Ok(()) => *self.temporary_name() = None,
                Err(Errno::BUSY) => self.overwrite(sync)?,
                Err(errno) => return Err(errno.into()),
            }
            Ok(())
        })
    }

    /// As [`replace`](Self::replace), for a file that has lost its name and cannot get another.
    pub(super) fn replace_with_copy(&self, sync: bool) -> io::Result<()> {
        let mode = Mode::from_raw_mode(rustix::fs::fstat(self.file.get())?.st_mode);
        let (copy, name) = create_named(&self.location, mode & Mode::RWXU)?;
        self.set_name(Some(name));
        match Permissions::at(&self.location)? {
            Some(old) => old.give_to(&copy)?,
            None => set_mode(&copy, mode)?,
        }
        self.copy_to(&copy, sync)?;
        stamp(&copy, self.preserved)?;
        self.replace(sync)
    }

    /// Links the file to its destination, unless that exists. The file system must support hard
    /// links.
    pub(super) fn create(&self, sync: bool) -> io::Result<()> {
        self.publish(sync, |directory| {
            let (from, to) = (self.ensure_name()?, self.location.name());
            rustix::fs::linkat(self.location.existing(), from, directory, to, AtFlags::empty())?;
            self.set_name(None);
            Ok(())
        })
    }

    /// The version that the file has now.
    pub(crate) fn version(&self) -> io::Result<Version> {
        let stat = rustix::fs::fstat(self.file.get())?;
        Ok(version(&stat, stat.st_size.unsigned_abs()))
    }

    /// Takes over a locked file that has a name which is not to be removed.
    pub(super) fn adopt(location: Location, file: File, label: impl fmt::Display) -> Self {
        Self {
            location,
            file: LocalFile::new(file, label),
            temporary_name: Mutex::default(),
            preserved: Preserved::default(),
        }
    }

    /// Removes the temporary name, and takes another that the file already has for it.
    pub(super) fn set_name(&self, name: Option<OsString>) {
        if let Some(old) = std::mem::replace(&mut *self.temporary_name(), name) {
            rustix::fs::unlinkat(self.location.existing(), old, AtFlags::empty()).ok();
        }
    }

    pub(super) fn location(&self) -> &Location {
        &self.location
    }

    /// The file's temporary name, which it is given now if it has none.
    pub(super) fn ensure_name(&self) -> io::Result<OsString> {
        let mut slot = self.temporary_name();
        if let Some(name) = &*slot {
            return Ok(name.clone());
        }
        let name = fresh_name();
        sys::link_unnamed(self.file.get(), self.location.existing(), &name)?;
        Ok(slot.insert(name).clone())
    }

    fn with_mode(location: Location, mode: Mode, label: impl fmt::Display) -> io::Result<Self> {
        let (file, name) = match sys::create_unnamed(location.existing(), mode) {
            Some(file) => (lock(file), None),
            None => create_named(&location, mode).map(|(file, name)| (file, Some(name)))?,
        };
        Ok(Self {
            location,
            file: LocalFile::new(file, label),
            temporary_name: name.into(),
            preserved: Preserved::default(),
        })
    }

    /// Sync the content before the name, so that a crash never leaves the name without the data.
    fn publish(
        &self,
        sync: bool,
        name: impl FnOnce(BorrowedFd<'_>) -> io::Result<()>,
    ) -> io::Result<()> {
        stamp(self.file.get(), self.preserved)?;
        check_close(self.file.get())?;
        if sync {
            self.file.get().sync_all()?;
        }
        let directory = self.location.directory(sync)?;
        name(directory.as_fd())?;
        self.file.get().unlock().ok();
        if sync { directory.sync() } else { Ok(()) }
    }

    /// Copies the content over that of a file which is a mount point, and so cannot be replaced.
    fn overwrite(&self, sync: bool) -> io::Result<()> {
        let (location, flags) =
            (&self.location, OFlags::WRONLY | OFlags::NOFOLLOW | OFlags::CLOEXEC);
        let old = File::from(rustix::fs::openat(
            location.existing(),
            location.name(),
            flags,
            Mode::empty(),
        )?);
        // Preallocate, so that a full disk fails while the old content is intact.
        sys::reserve(&old, self.file.get().metadata()?.len())?;
        self.copy_to(&old, sync)?;
        stamp(&old, self.preserved).ok();
        self.set_name(None);
        Ok(())
    }

    fn copy_to(&self, copy: &File, sync: bool) -> io::Result<()> {
        let mut original = self.file.get();
        original.rewind()?;
        copy.set_len(io::copy(&mut original, &mut &*copy)?)?;
        check_close(copy)?;
        if sync { copy.sync_all() } else { Ok(()) }
    }

    fn temporary_name(&self) -> MutexGuard<'_, Option<OsString>> {
        self.temporary_name.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Drop for Staged {
    fn drop(&mut self) {
        self.set_name(None);
    }
}

/// Gives a file its time and executable bit. Without a time, it gets the present one precisely: the
/// kernel's is coarse and inodes are reused, so two quick versions could get the same ETag.
pub(super) fn stamp(file: &File, preserved: Preserved) -> io::Result<()> {
    if let Some(is_executable) = preserved.is_executable {
        let old = rustix::fs::fstat(file)?.st_mode & 0o777;
        // Whoever may read it may run it.
        let new = if is_executable { old | 0o100 | (old & 0o044) >> 2 } else { old & !0o111 };
        if (old & 0o100 != 0) != is_executable {
            set_mode(file, Mode::from_raw_mode(new))?;
        }
    }
    // Only the owner may set it, and some file systems cannot.
    file.set_modified(preserved.modified.unwrap_or_else(SystemTime::now)).ok();
    Ok(())
}

fn create_named(location: &Location, mode: Mode) -> io::Result<(File, OsString)> {
    let flags = OFlags::RDWR | OFlags::CREATE | OFlags::EXCL | OFlags::CLOEXEC;
    loop {
        let name = fresh_name();
        let file = lock(rustix::fs::openat(location.existing(), &name, flags, mode)?.into());
        // A sweep may have removed the file between its creation and its locking.
        if rustix::fs::fstat(&file)?.st_nlink > 0 {
            return Ok((file, name));
        }
    }
}

/// On a file system without locks, a sweep cannot take one either, and leaves the file alone.
fn lock(file: File) -> File {
    file.lock().ok();
    file
}

pub(crate) fn fresh_name() -> OsString {
    format!("{TEMPORARY_PREFIX}{:x}-{:016x}", std::process::id(), fastrand::u64(..)).into()
}
