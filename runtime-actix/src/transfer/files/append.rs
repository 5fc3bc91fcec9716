//! Adding to a file in place, all or nothing.
//!
//! Writers take turns through `flock`, so several servers can share a file. A write that fails is
//! cut off again. Against being killed, an append of known length first notes the file's old and
//! new lengths in an extended attribute: a file whose length lies between them is torn, is read as
//! if it had the old length, and is cut back by the next writer or sweep.

use std::ffi::OsStr;
use std::fs::{File, TryLockError};
use std::io::{self, BufReader, Seek, Write};
use std::ops::Range;
use std::os::fd::{AsFd, BorrowedFd};

use rustix::fs::{Mode, OFlags};
use xattr::FileExt;

use super::place::{Place, require_regular};
use super::staged::Staged;

/// Its value is `OLD..NEW`, in decimal.
const NOTE: &str = "user.gass.appending";

const COPY_BUFFER: usize = 256 * 1024;

/// Adds a complete upload to its file. Fails with `ResourceBusy` while another writer has the file.
pub(crate) fn append_staged(staged: &Staged, sync: bool) -> io::Result<()> {
    if staged.create(sync)? {
        return Ok(());
    }
    let directory = staged.place().directory(sync)?;
    let (mut file, old) = take_turn(directory.as_fd(), staged.place().name(), OFlags::CREATE)?;
    let mut upload = staged.file().get();
    let new = old + upload.metadata()?.len();
    // If the process dies now, the name tells a sweep to look for a torn file nearby.
    staged.ensure_name()?;
    // Without extended attributes there is still the cutting back, below.
    let noted = file.set_xattr(NOTE, format!("{old}..{new}").as_bytes()).is_ok();
    undo_on_error(&mut file, old, |file| {
        upload.rewind()?;
        io::copy(&mut BufReader::with_capacity(COPY_BUFFER, upload), file)?;
        if sync {
            file.sync_all()?;
            directory.sync()?;
        }
        Ok(())
    })?;
    if noted {
        // The file has the new length, so a note that stays does not call it torn.
        file.remove_xattr(NOTE).ok();
    }
    Ok(())
}

/// Adds lines of a live log. Fails with `ResourceBusy` while another writer has the file.
///
/// The file is opened afresh each time, so that a log that has been replaced or rotated goes on in
/// the new file, and not in one that nobody can see.
pub(crate) fn append_lines(place: &Place, lines: &[u8]) -> io::Result<()> {
    let (mut file, old) = take_turn(place.directory(false)?.as_fd(), place.name(), OFlags::CREATE)?;
    undo_on_error(&mut file, old, |file| file.write_all(lines))
}

/// Makes what [`append_lines`] wrote durable.
pub(crate) fn sync_appended(place: &Place) -> io::Result<()> {
    let directory = place.directory(true)?;
    open(directory.as_fd(), place.name(), OFlags::CREATE)?.sync_all()?;
    directory.sync()
}

/// The length of a regular file, without any append that is under way or was cut short.
pub(super) fn whole_length(file: &File) -> io::Result<u64> {
    let mut length = regular_length(file)?;
    // An append can end, and take its note away, between the two looks. The length then differs.
    for _ in 0..8 {
        if let Some(torn) = note(file).filter(|torn| torn.contains(&length)) {
            return Ok(torn.start);
        }
        if std::mem::replace(&mut length, regular_length(file)?) == length {
            break;
        }
    }
    Ok(length)
}

/// Cuts the file back if it is torn and nobody is writing it.
pub(super) fn repair(directory: BorrowedFd<'_>, name: &OsStr) -> io::Result<()> {
    if note(&open(directory, name, OFlags::empty())?).is_some() {
        take_turn(directory, name, OFlags::empty())?;
    }
    Ok(())
}

/// Opens, locks and repairs the file, and returns its length. The lock goes with the descriptor.
fn take_turn(directory: BorrowedFd<'_>, name: &OsStr, flags: OFlags) -> io::Result<(File, u64)> {
    let file = open(directory, name, flags)?;
    // Where there are no locks, `O_APPEND` is all that keeps writers apart.
    if let Err(TryLockError::WouldBlock) = file.try_lock() {
        return Err(io::ErrorKind::ResourceBusy.into());
    }
    let mut length = regular_length(&file)?;
    if let Some(torn) = note(&file) {
        if torn.contains(&length) {
            length = torn.start;
            file.set_len(length)?;
        }
        file.remove_xattr(NOTE)?;
    }
    Ok((file, length))
}

fn open(directory: BorrowedFd<'_>, name: &OsStr, flags: OFlags) -> io::Result<File> {
    let always =
        OFlags::WRONLY | OFlags::APPEND | OFlags::NOFOLLOW | OFlags::NONBLOCK | OFlags::CLOEXEC;
    Ok(rustix::fs::openat(directory, name, flags | always, Mode::from(0o666))?.into())
}

fn undo_on_error(
    file: &mut File,
    old: u64,
    write: impl FnOnce(&mut File) -> io::Result<()>,
) -> io::Result<()> {
    write(file).inspect_err(|_| {
        // A note that outlived the undoing would make other programs' later appends look torn.
        if file.set_len(old).is_ok() {
            file.remove_xattr(NOTE).ok();
        }
    })
}

fn note(file: &File) -> Option<Range<u64>> {
    let value = file.get_xattr(NOTE).ok()??;
    let (old, new) = str::from_utf8(&value).ok()?.split_once("..")?;
    Some(old.parse().ok()?..new.parse().ok()?)
}

fn regular_length(file: &File) -> io::Result<u64> {
    let stat = rustix::fs::fstat(file)?;
    require_regular(&stat).map(|()| stat.st_size.unsigned_abs())
}
