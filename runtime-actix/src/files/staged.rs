//! A file that is written out of sight, and then appears whole.

use std::ffi::OsString;
use std::fs::File;
use std::io::Seek;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::SystemTime;
use std::{fmt, io};

use gass_core::transfer::Version;
use rustix::fs::{AtFlags, Gid, Mode, OFlags, Stat, Uid};
use rustix::io::Errno;

use super::local_file::{LocalFile, version};
use super::place::{Place, require_regular};
use crate::sys;

/// It starts with the site's reserved prefix, so such files are never served.
pub(super) const TEMPORARY_PREFIX: &str = ".gass-tmp-";

/// Where the system allows, the file has no name until it is complete, so a killed process leaves
/// nothing. Otherwise it has a reserved name. It is locked for as long as it is wanted, which is
/// how a sweep tells it from one that was left behind.
#[derive(Debug)]
pub(crate) struct Staged {
    place: Place,
    file: Arc<LocalFile>,
    /// In the place's existing directory.
    temporary_name: Mutex<Option<OsString>>,
}

impl Staged {
    /// `label` is what errors call the file.
    pub(crate) fn new(place: Place, label: impl fmt::Display) -> io::Result<Self> {
        let (file, name) = match sys::create_nameless(place.existing()) {
            Some(file) => (lock(file), None),
            None => create_named(&place).map(|(file, name)| (file, Some(name)))?,
        };
        let staged = Self { place, file: LocalFile::new(file, label), temporary_name: name.into() };
        // At once, so that a private file's successor is not readable on the way.
        staged.inherit_permissions()?;
        Ok(staged)
    }

    pub(crate) fn file(&self) -> &Arc<LocalFile> {
        &self.file
    }

    /// Puts the file in its place, over any that is there.
    pub(crate) fn replace(&self, sync: bool) -> io::Result<()> {
        self.inherit_permissions()?;
        self.publish(sync, |directory| {
            let from = self.ensure_name()?;
            rustix::fs::renameat(self.place.existing(), from, directory, self.place.name())?;
            *self.temporary_name() = None;
            Ok(())
        })
    }

    /// As [`replace`](Self::replace), for a file that has lost its name and cannot get another.
    pub(super) fn replace_with_copy(&self, sync: bool) -> io::Result<()> {
        let (mut copy, name) = create_named(&self.place)?;
        self.set_name(Some(name));
        self.inherit_permissions()?;
        let mut original = self.file.get();
        copy.set_permissions(original.metadata()?.permissions())?;
        original.rewind()?;
        io::copy(&mut original, &mut copy)?;
        if sync {
            copy.sync_all()?;
        }
        self.replace(sync)
    }

    /// Puts the file in its place if that is free. It needs a file system that has hard links.
    pub(super) fn create(&self, sync: bool) -> io::Result<()> {
        self.publish(sync, |directory| {
            let (from, to) = (self.ensure_name()?, self.place.name());
            rustix::fs::linkat(self.place.existing(), from, directory, to, AtFlags::empty())?;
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
    pub(super) fn adopt(place: Place, file: File, label: impl fmt::Display) -> Self {
        Self { place, file: LocalFile::new(file, label), temporary_name: Mutex::default() }
    }

    /// Removes the temporary name, and takes another that the file already has for it.
    pub(super) fn set_name(&self, name: Option<OsString>) {
        if let Some(old) = std::mem::replace(&mut *self.temporary_name(), name) {
            rustix::fs::unlinkat(self.place.existing(), old, AtFlags::empty()).ok();
        }
    }

    pub(super) fn place(&self) -> &Place {
        &self.place
    }

    /// The file's temporary name, which it is given now if it has none.
    pub(super) fn ensure_name(&self) -> io::Result<OsString> {
        let mut slot = self.temporary_name();
        if let Some(name) = &*slot {
            return Ok(name.clone());
        }
        let name = fresh_name();
        sys::link_nameless(self.file.get(), self.place.existing(), &name)?;
        Ok(slot.insert(name).clone())
    }

    /// The content is synced before the name can be, so that no crash shows a name without it.
    fn publish(
        &self,
        sync: bool,
        name: impl FnOnce(BorrowedFd<'_>) -> io::Result<()>,
    ) -> io::Result<()> {
        // The kernel's own stamp is coarse, and an inode is soon used again, so two versions in
        // quick succession could otherwise look the same. Only the owner may set it.
        self.file.get().set_modified(SystemTime::now()).ok();
        if sync {
            self.file.get().sync_all()?;
        }
        let directory = self.place.directory(sync)?;
        name(directory.as_fd())?;
        self.file.get().unlock().ok();
        if sync { directory.sync() } else { Ok(()) }
    }

    /// Takes the mode of the file to be replaced, and its owner and group where that is allowed.
    /// The set-id bits are left out, as a write to the file would clear them too.
    fn inherit_permissions(&self) -> io::Result<()> {
        let Some(old) = self.predecessor()? else { return Ok(()) };
        let file = self.file.get();
        rustix::fs::fchown(file, None, Some(Gid::from_raw(old.st_gid))).ok();
        match rustix::fs::fchmod(file, Mode::from_raw_mode(old.st_mode & 0o777)) {
            // Some file systems have one mode for everything.
            Ok(()) | Err(Errno::PERM | Errno::NOTSUP) => {}
            Err(errno) => return Err(errno.into()),
        }
        rustix::fs::fchown(file, Some(Uid::from_raw(old.st_uid)), None).ok();
        Ok(())
    }

    fn predecessor(&self) -> io::Result<Option<Stat>> {
        if self.place.lacks_directories() {
            return Ok(None);
        }
        match rustix::fs::statat(
            self.place.existing(),
            self.place.name(),
            AtFlags::SYMLINK_NOFOLLOW,
        ) {
            Ok(stat) => require_regular(&stat).map(|()| Some(stat)),
            Err(Errno::NOENT) => Ok(None),
            Err(errno) => Err(errno.into()),
        }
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

fn create_named(place: &Place) -> io::Result<(File, OsString)> {
    let flags = OFlags::RDWR | OFlags::CREATE | OFlags::EXCL | OFlags::CLOEXEC;
    loop {
        let name = fresh_name();
        let file =
            lock(rustix::fs::openat(place.existing(), &name, flags, Mode::from(0o666))?.into());
        // A sweep may have come between the creating and the locking.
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

fn fresh_name() -> OsString {
    format!("{TEMPORARY_PREFIX}{:x}-{:016x}", std::process::id(), fastrand::u64(..)).into()
}
