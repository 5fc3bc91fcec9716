//! A partial download that a later process can resume.
//!
//! Beside the destination `NAME`, `.gass-part-NAME` holds the bytes and `.gass-note-NAME` the
//! resume metadata. Only the holder of the part's lock touches either. The note exists only while
//! it matches the part, so a crash at any point leaves at worst a part that is not resumed.

use std::ffi::{OsStr, OsString};
use std::fmt;
use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::AsFd;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::os::unix::fs::FileExt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use gass_core::internal::transfer::{Preserved, resume_with_holes};
use gass_core::transfer::{Algorithm, Hasher, Resume};
use rustix::fs::{AtFlags, Mode, OFlags};
use rustix::io::Errno;

use super::descriptor::check_close;
use super::local_file::LocalFile;
use super::location::{Location, require_regular};
use super::staged::Staged;

const PART: &str = ".gass-part-";
const NOTE: &str = ".gass-note-";

/// Room for the longest URL and tag.
const MAX_NOTE: u64 = 32 * 1024;

/// A staged file that is kept for a later run once [`keep`](Self::keep) is called.
///
/// If another get has locked the partial file, this one uses a temporary file, which is not kept.
#[derive(Debug)]
pub(crate) struct Partial {
    staged: Staged,
    /// Whether the file is the one called `.gass-part-NAME`.
    is_kept: AtomicBool,
}

impl Partial {
    /// Takes over what an earlier run left, or starts anew.
    pub(crate) fn open(
        location: Location,
        label: impl fmt::Display,
        preserved: Preserved,
    ) -> io::Result<(Self, Resume)> {
        let Some((file, length)) = claim(&location) else {
            return Ok((
                Self {
                    staged: Staged::new(location, label)?.preserving(preserved),
                    is_kept: false.into(),
                },
                Resume::default(),
            ));
        };
        let mut note = Vec::new();
        open(&location, NOTE, OFlags::RDONLY)
            .and_then(|file| file.take(MAX_NOTE).read_to_end(&mut note))
            .ok();
        Ok((
            Self {
                staged: Staged::adopt(location, file, label).preserving(preserved),
                is_kept: true.into(),
            },
            resume_with_holes(&note, length),
        ))
    }

    pub(crate) fn file(&self) -> &Arc<LocalFile> {
        self.staged.file()
    }

    /// Whether it has the partial file's name. This does not block.
    pub(crate) fn is_kept(&self) -> bool {
        self.is_kept.load(Ordering::Relaxed)
    }

    /// Empties the file for another version.
    pub(crate) fn restart(&self, sync: bool) -> io::Result<()> {
        self.remove_note();
        let file = self.file().get();
        if file.metadata()?.len() > 0 {
            file.set_len(0)?;
            // After a power failure, the next note could otherwise be paired with these old bytes.
            if sync {
                file.sync_all()?;
            }
        }
        Ok(())
    }

    /// Saves the note, so that a later run can resume. A failure only makes that run start over.
    pub(crate) fn keep(&self, note: &str) {
        let location = self.staged.location();
        if !self.is_kept() {
            let link = |from| {
                Ok(rustix::fs::linkat(
                    location.existing(),
                    from,
                    location.existing(),
                    sibling_name(PART, location.name()),
                    AtFlags::empty(),
                )?)
            };
            if self.staged.ensure_name().and_then(link).is_err() {
                return;
            }
            self.staged.set_name(None);
            self.is_kept.store(true, Ordering::Relaxed);
        }
        self.remove_note();
        // After a write that failed late, the length would count bytes that are not there.
        if !self.has_its_name() || check_close(self.file().get()).is_err() {
            return;
        }
        open(location, NOTE, OFlags::WRONLY | OFlags::CREATE | OFlags::EXCL)
            .and_then(|mut file| file.write_all(note.as_bytes()))
            .ok();
    }

    /// Replaces the note by one that lists ranges, which are synced first. Whatever happens, no older
    /// note is left to take a file with holes for a prefix.
    pub(crate) fn save_ranges(&self, note: &str, sync: bool) -> io::Result<()> {
        let (location, file) = (self.staged.location(), self.file().get());
        if !self.is_kept() || !self.has_its_name() {
            return Ok(());
        }
        // An error here means that bytes are lost, and a later sync would not report it again.
        check_close(file).and_then(|()| if sync { file.sync_data() } else { Ok(()) })?;
        // In place and in one write, so that a kill finds either note.
        let overwrite = |saved: File| {
            let width = saved.metadata()?.len().min(MAX_NOTE) as usize;
            saved.write_all_at(
                (note.to_owned() + &"\n".repeat(width.saturating_sub(note.len()))).as_bytes(),
                0,
            )?;
            if sync { saved.sync_data() } else { Ok(()) }
        };
        let name = sibling_name(NOTE, location.name());
        match open(location, NOTE, OFlags::WRONLY | OFlags::CREATE).and_then(overwrite) {
            Ok(()) => Ok(()),
            Err(_) => match rustix::fs::unlinkat(location.existing(), name, AtFlags::empty()) {
                Err(Errno::NOENT) => Ok(()),
                removed => Ok(removed?),
            },
        }
    }

    /// Deletes the file on drop, unless it is committed first.
    pub(crate) fn release(&self) {
        self.remove_note();
        if self.is_kept.swap(false, Ordering::Relaxed) && self.has_its_name() {
            self.staged.set_name(Some(sibling_name(PART, self.staged.location().name())));
        }
    }

    /// Renames the complete file to its destination.
    pub(crate) fn finish(&self, sync: bool) -> io::Result<()> {
        // Syncing is the slow step, so do it while the download can still be resumed.
        let synced = if sync && self.is_kept() { self.file().get().sync_data() } else { Ok(()) };
        let is_lost = self.is_kept() && !self.has_its_name();
        self.release();
        synced?;
        if is_lost { self.staged.replace_with_copy(sync) } else { self.staged.replace(sync) }
    }

    /// The user may have deleted the partial file, and another get made one.
    fn has_its_name(&self) -> bool {
        let location = self.staged.location();
        let named = rustix::fs::statat(
            location.existing(),
            sibling_name(PART, location.name()),
            AtFlags::SYMLINK_NOFOLLOW,
        );
        matches!((named, rustix::fs::fstat(self.file().get())), (Ok(named), Ok(own)) if named.st_ino == own.st_ino)
    }

    fn remove_note(&self) {
        if self.is_kept() && self.has_its_name() {
            let location = self.staged.location();
            rustix::fs::unlinkat(
                location.existing(),
                sibling_name(NOTE, location.name()),
                AtFlags::empty(),
            )
            .ok();
        }
    }
}

impl Drop for Partial {
    /// Without a note or a byte, it is of no use to a later run.
    fn drop(&mut self) {
        let is_useful = || {
            let has_bytes = self.file().get().metadata().is_ok_and(|file| file.len() > 0);
            has_bytes && open(self.staged.location(), NOTE, OFlags::RDONLY).is_ok()
        };
        if self.is_kept() && !is_useful() {
            self.release();
        }
    }
}

/// Whether a get to this name has left something, or is under way.
pub(super) fn has_partial(directory: impl AsFd, destination: &OsStr) -> bool {
    rustix::fs::statat(directory, sibling_name(PART, destination), AtFlags::SYMLINK_NOFOLLOW)
        .is_ok()
}

/// Locks the partial file, if it exists, is unlocked, and cannot have been planted by another user.
fn claim(location: &Location) -> Option<(File, u64)> {
    let file = open(location, PART, OFlags::RDWR).ok()?;
    file.try_lock().ok()?;
    let stat_of = |name: &OsStr| {
        rustix::fs::statat(location.existing(), name, AtFlags::SYMLINK_NOFOLLOW).ok()
    };
    let (stat, named) =
        (rustix::fs::fstat(&file).ok()?, stat_of(&sibling_name(PART, location.name()))?);
    // It takes the owner of the file that it is to replace.
    let is_ours = stat.st_uid == rustix::process::geteuid().as_raw()
        || stat_of(location.name()).is_some_and(|old| old.st_uid == stat.st_uid);
    // The previous lock holder may have renamed it to the destination just before unlocking.
    let is_still_partial = named.st_ino == stat.st_ino && stat.st_nlink == 1;
    (is_ours && is_still_partial && require_regular(&stat).is_ok())
        .then(|| (file, stat.st_size.unsigned_abs()))
}

fn open(location: &Location, prefix: &str, flags: OFlags) -> io::Result<File> {
    let flags = flags | OFlags::NOFOLLOW | OFlags::NONBLOCK | OFlags::CLOEXEC;
    Ok(rustix::fs::openat(
        location.existing(),
        sibling_name(prefix, location.name()),
        flags,
        Mode::from(0o600),
    )?
    .into())
}

/// A name too long to take the prefix is replaced by its digest.
fn sibling_name(prefix: &str, destination: &OsStr) -> OsString {
    let name = [prefix.as_bytes(), destination.as_bytes()].concat();
    if name.len() <= 255 {
        return OsString::from_vec(name);
    }
    let mut hasher = Hasher::new(Algorithm::Sha256);
    hasher.update(destination.as_bytes());
    format!("{prefix}{}", hasher.finish().to_hex()).into()
}
