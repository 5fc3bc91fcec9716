//! Appends and conditional puts, for which writers lock the file.
//!
//! The lock is `flock`, so several servers can share a file. The core's `append` module makes an
//! append all or nothing; its mark is an extended attribute here.

use std::ffi::OsStr;
use std::fs::{File, TryLockError};
use std::io::{self, BufReader, Seek, Write};
use std::ops::Range;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::{Mutex, MutexGuard, PoisonError};

use gass_core::internal::transfer::append::{self, AppendFile};
use gass_core::transfer::{Conditions, Operation, Version};
use rustix::fs::{AtFlags, Mode, OFlags, Stat};
use rustix::io::Errno;
use xattr::FileExt;

use super::descriptor::check_close;
use super::local_file::version;
use super::location::{Directory, Location, require_regular};
use super::staged::Staged;

/// Its value is `OLD..NEW`, in decimal.
const MARK: &str = "user.gass.appending";

const COPY_BUFFER: usize = 256 * 1024;

/// A file that grows line by line, as an upload arrives.
#[derive(Debug)]
pub(crate) struct LiveLog {
    location: Location,
    sync: bool,
    /// The file that was last written, open since before its first line so that syncing it reports
    /// every error.
    written: Mutex<Option<File>>,
}

struct Marked<'a>(&'a File);

impl LiveLog {
    pub(crate) fn new(location: Location, sync: bool) -> Self {
        Self { location, sync, written: Mutex::default() }
    }

    /// Adds lines. Fails with `ResourceBusy` while another writer has the file.
    ///
    /// The file is opened afresh each time, so that a log that has been replaced or rotated goes on in
    /// the new file, and not in one that nobody can see.
    pub(crate) fn append(&self, lines: &[u8]) -> io::Result<()> {
        let directory = self.location.directory(false)?;
        let (file, old) =
            lock_and_recover(directory.as_fd(), self.location.name(), OFlags::CREATE)?;
        drop(directory);
        let (mut written, inode) = (self.written(), regular_stat(&file)?.st_ino);
        let is_rotated = |it: &mut File| regular_stat(it).map_or(true, |it| it.st_ino != inode);
        written.take_if(is_rotated).map(|rotated| rotated.sync_all()).transpose()?;
        append::append_lines(&Marked(&file), old, || (&file).write_all(lines))?;
        if self.sync && written.is_none() {
            file.unlock().ok();
            *written = Some(file);
        }
        Ok(())
    }

    /// Makes the lines durable, if that is wanted.
    pub(crate) fn finish(&self) -> io::Result<()> {
        let Some(file) = &*self.written() else { return Ok(()) };
        let directory = self.location.directory(true)?;
        file.sync_all().and_then(|()| directory.sync())
    }

    fn written(&self) -> MutexGuard<'_, Option<File>> {
        self.written.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Adds a complete upload to its file. Fails with `ResourceBusy` while another writer has the file.
pub(crate) fn append_staged(
    staged: &Staged,
    conditions: &Conditions,
    sync: bool,
) -> io::Result<()> {
    let Some((directory, file, old)) = create_or_lock(staged, conditions, sync)? else {
        return Ok(());
    };
    let mut upload = staged.file().get();
    check_close(upload)?;
    let new = old + upload.metadata()?.len();
    // After a crash, this name tells the startup sweep to look for a torn append nearby.
    staged.ensure_name()?;
    let write = || {
        upload.rewind()?;
        io::copy(&mut BufReader::with_capacity(COPY_BUFFER, upload), &mut &file).map(drop)
    };
    let make_durable =
        || if sync { file.sync_all().and_then(|()| directory.sync()) } else { Ok(()) };
    append::append_atomically(&Marked(&file), old..new, write, make_durable)
}

/// Replaces the file with a complete upload. Checking the conditions and replacing are atomic with
/// respect to other conditional uploads and appends.
pub(crate) fn replace_staged(
    staged: &Staged,
    conditions: &Conditions,
    sync: bool,
) -> io::Result<()> {
    if !conditions.restricts_upload() {
        return staged.replace(sync);
    }
    create_or_lock(staged, conditions, sync)?.map_or(Ok(()), |_locked| staged.replace(sync))
}

/// The length of a regular file without any append that is under way or was cut short, and what
/// `stat` said.
pub(super) fn whole_stat(file: &File) -> io::Result<(u64, Stat)> {
    let mut stat = regular_stat(file)?;
    // An append can end, and clear its mark, between the two calls. The length then differs.
    for _ in 0..8 {
        if let Some(length) = append::torn_at(&Marked(file), stat.st_size.unsigned_abs()) {
            return Ok((length, stat));
        }
        if std::mem::replace(&mut stat, regular_stat(file)?).st_size == stat.st_size {
            break;
        }
    }
    Ok((stat.st_size.unsigned_abs(), stat))
}

/// Whether an append of known length is under way, or was cut short.
pub(super) fn is_being_appended(file: &File) -> bool {
    Marked(file).mark().is_some()
}

/// The version of the file at a place, if there is one.
pub(crate) fn current_version(location: &Location) -> io::Result<Option<Version>> {
    match (!location.lacks_directories())
        .then(|| open(location.existing(), location.name(), OFlags::empty()))
    {
        Some(Err(error)) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        opened => opened
            .map(|file| whole_stat(&file?).map(|(length, stat)| version(&stat, length)))
            .transpose(),
    }
}

/// If there are conditions, checks them, and returns the file locked so that they go on holding.
pub(super) fn lock_if_expected(
    location: &Location,
    conditions: &Conditions,
) -> io::Result<Option<File>> {
    if !conditions.restricts_upload() {
        return Ok(None);
    }
    let (file, length, stat) = lock_named(location.existing(), location.name(), OFlags::empty())?;
    conditions.check(Operation::Put, Some(&version(&stat, length))).map_err(io::Error::other)?;
    Ok(Some(file))
}

/// Truncates a torn append, unless a writer has the file locked.
pub(super) fn repair(directory: BorrowedFd<'_>, name: &OsStr) -> io::Result<()> {
    if is_being_appended(&open(directory, name, OFlags::empty())?) {
        lock_and_recover(directory, name, OFlags::empty())?;
    }
    Ok(())
}

/// If the conditions hold, publishes the upload as a new file, or if the file exists returns its
/// directory, the locked file and its length.
fn create_or_lock(
    staged: &Staged,
    conditions: &Conditions,
    sync: bool,
) -> io::Result<Option<(Directory, File, u64)>> {
    let check = |version: Option<&Version>| {
        conditions.check(Operation::Put, version).map_err(io::Error::other)
    };
    let mut existed = current_version(staged.location())?.is_some();
    if !existed {
        check(None)?;
        match staged.create(sync) {
            Ok(()) => return Ok(None),
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => existed = true,
            Err(error)
                if matches!(Errno::from_io_error(&error), Some(Errno::PERM | Errno::NOTSUP)) => {}
            Err(error) => return Err(error),
        }
    }
    let directory = staged.location().directory(sync)?;
    let (file, length, stat) =
        lock_named(directory.as_fd(), staged.location().name(), OFlags::CREATE)?;
    // Without hard links, the file was just created empty so that it could be locked.
    if existed || length > 0 {
        check(Some(&version(&stat, length)))?;
    }
    Ok(Some((directory, file, length)))
}

/// As [`lock_and_recover`], and checks that the file still has that name.
fn lock_named(
    directory: BorrowedFd<'_>,
    name: &OsStr,
    flags: OFlags,
) -> io::Result<(File, u64, Stat)> {
    let (file, length) = lock_and_recover(directory, name, flags)?;
    let stat = regular_stat(&file)?;
    match rustix::fs::statat(directory, name, AtFlags::SYMLINK_NOFOLLOW) {
        Ok(named) if named.st_ino == stat.st_ino => Ok((file, length, stat)),
        // The previous holder of the lock has replaced or removed the file.
        Ok(_) | Err(Errno::NOENT) => Err(io::ErrorKind::ResourceBusy.into()),
        Err(errno) => Err(errno.into()),
    }
}

/// Opens, locks and repairs the file, and returns its length. The lock goes with the descriptor.
fn lock_and_recover(
    directory: BorrowedFd<'_>,
    name: &OsStr,
    flags: OFlags,
) -> io::Result<(File, u64)> {
    let file = open(directory, name, flags)?;
    // Where there are no locks, `O_APPEND` is all that keeps writers apart.
    if let Err(TryLockError::WouldBlock) = file.try_lock() {
        return Err(io::ErrorKind::ResourceBusy.into());
    }
    let length = append::recover(&Marked(&file))?;
    Ok((file, length))
}

fn open(directory: BorrowedFd<'_>, name: &OsStr, flags: OFlags) -> io::Result<File> {
    let always =
        OFlags::WRONLY | OFlags::APPEND | OFlags::NOFOLLOW | OFlags::NONBLOCK | OFlags::CLOEXEC;
    Ok(rustix::fs::openat(directory, name, flags | always, Mode::from(0o666))?.into())
}

impl AppendFile for Marked<'_> {
    fn length(&self) -> io::Result<u64> {
        Ok(regular_stat(self.0)?.st_size.unsigned_abs())
    }

    fn truncate(&self, length: u64) -> io::Result<()> {
        self.0.set_len(length)
    }

    fn flush(&self) -> io::Result<()> {
        check_close(self.0)
    }

    fn mark(&self) -> Option<Range<u64>> {
        let value = self.0.get_xattr(MARK).ok()??;
        let (old, new) = str::from_utf8(&value).ok()?.split_once("..")?;
        Some(old.parse().ok()?..new.parse().ok()?)
    }

    fn set_mark(&self, Range { start, end }: Range<u64>) -> io::Result<()> {
        self.0.set_xattr(MARK, format!("{start}..{end}").as_bytes())
    }

    fn clear_mark(&self) -> io::Result<()> {
        self.0.remove_xattr(MARK)
    }
}

fn regular_stat(file: &File) -> io::Result<Stat> {
    let stat = rustix::fs::fstat(file)?;
    require_regular(&stat).map(|()| stat)
}
