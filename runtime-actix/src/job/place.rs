//! Putting one input in its place, and taking it away. Everything here blocks.

use std::ffi::OsStr;
use std::fs::{self, File, Metadata};
use std::io;
use std::os::fd::AsFd;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, symlink};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use gass_core::internal::job::{Fate, FileId, Placed};
use rustix::fs::{CWD, Mode};
use xattr::FileExt;

use super::record::LockedRecord;
use crate::cache::differ;
use crate::files::check_close;
use crate::sys;

/// Tells a copy from a file that has replaced it, and has got its inode's number.
const MARK: &str = "user.gass.staged";

/// A file in the cache, and how a job is to get it.
#[derive(Clone, Debug)]
pub(super) struct Cached {
    pub(super) path: PathBuf,
    pub(super) checksum: String,
    pub(super) modified: Option<SystemTime>,
    pub(super) is_executable: bool,
    pub(super) is_linked: bool,
}

/// An input's name, while its record is locked.
pub(super) struct Place {
    pub(super) path: PathBuf,
    pub(super) locked: LockedRecord,
}

impl Place {
    pub(super) fn found(&self) -> Option<FileId> {
        fs::symlink_metadata(&self.path).ok().as_ref().map(file_id)
    }

    /// Makes the copy or the link, or shares that of other jobs. Returns `false` if theirs differs.
    pub(super) fn fill(&mut self, job: &str, cached: &Cached) -> io::Result<bool> {
        if cached.is_linked {
            let own = self.locked.record.users.iter_mut().filter(|user| user.job == job);
            own.for_each(|user| user.target = cached.path.as_os_str().as_bytes().into());
        }
        let found = self.found();
        match &self.locked.record.placed {
            _ if found.is_none() && cached.is_linked => self.link(&cached.path, false)?,
            _ if found.is_none() => self.copy(cached)?,
            Some(placed) if Some(placed.file) == found && self.holds(placed, cached)? => {
                self.locked.save()?;
            }
            _ => return Ok(false),
        }
        Ok(true)
    }

    /// Saves the record, or if it has no user left, removes it with the input.
    pub(super) fn release(mut self, fate: Fate) -> io::Result<()> {
        let (record, found) = (&self.locked.record, self.found());
        if !record.users.is_empty() {
            let target = fs::read_link(&self.path).ok().filter(|_| record.is_intact(found));
            return match target.and_then(|it| record.new_target(it.as_os_str().as_bytes())) {
                Some(target) => self.link(&PathBuf::from(OsStr::from_bytes(target)), true),
                None => self.locked.save(),
            };
        }
        let is_placed =
            |found: FileId| record.placed.as_ref().is_some_and(|it| it.file.inode == found.inode);
        if let Some(found) = found {
            let is_same_file = is_placed(found) && xattr::remove(&self.path, MARK).is_ok();
            if record.is_removed(found, is_same_file, fate) {
                fs::remove_file(&self.path).ok();
            }
        }
        fs::remove_file(self.locked.temporary_for(&self.path)).ok();
        self.locked.remove();
        Ok(())
    }

    fn holds(&self, placed: &Placed, cached: &Cached) -> io::Result<bool> {
        if self.path.is_symlink() {
            // On another machine, the same path may lead to another cache.
            let own = file_id(&fs::metadata(&cached.path)?);
            return Ok(
                cached.is_linked && fs::metadata(&self.path).is_ok_and(|it| file_id(&it) == own)
            );
        }
        let (mut copy, mut own) = (File::open(&self.path)?, File::open(&cached.path)?);
        let is_known = !cached.checksum.is_empty()
            && (&placed.checksum, placed.file.length) == (&cached.checksum, own.metadata()?.len());
        Ok(is_known || !differ(&mut copy, &mut own)?)
    }

    /// A copy shares its blocks with the cached file where the file system can do that.
    fn copy(&mut self, cached: &Cached) -> io::Result<()> {
        let (temporary, mode) =
            (self.free_temporary(), if cached.is_executable { 0o777 } else { 0o666 });
        let directory = File::open(self.path.parent().unwrap_or(Path::new(".")))?;
        let unnamed = sys::create_unnamed(directory.as_fd(), Mode::from_raw_mode(mode as _));
        let is_named = unnamed.is_none();
        let create = || File::options().write(true).create_new(true).mode(mode).open(&temporary);
        let mut copy = unnamed.map_or_else(create, Ok)?;
        io::copy(&mut File::open(&cached.path)?, &mut copy)?;
        check_close(&copy)?;
        copy.set_xattr(MARK, b"1").ok();
        cached.modified.map(|time| copy.set_modified(time));
        if !is_named {
            sys::link_unnamed(&copy, directory.as_fd(), temporary.file_name().unwrap_or_default())?;
        }
        // A file that is open for writing cannot be run.
        drop(copy);
        self.publish(&temporary, cached.checksum.clone(), false)
    }

    fn link(&mut self, target: &Path, replaces: bool) -> io::Result<()> {
        let temporary = self.free_temporary();
        symlink(target, &temporary)?;
        self.publish(&temporary, String::new(), replaces)
    }

    /// The record comes first, so that a kill leaves no file that it does not know.
    fn publish(&mut self, temporary: &Path, checksum: String, replaces: bool) -> io::Result<()> {
        let file = file_id(&fs::symlink_metadata(temporary)?);
        self.locked.record.placed = Some(Placed { file, checksum });
        self.locked.save()?;
        if replaces {
            return fs::rename(temporary, &self.path);
        }
        Ok(sys::rename_to_new(CWD, temporary.as_os_str(), CWD, self.path.as_os_str())?)
    }

    fn free_temporary(&self) -> PathBuf {
        let temporary = self.locked.temporary_for(&self.path);
        fs::remove_file(&temporary).ok();
        temporary
    }
}

pub(super) fn path_of(name: Vec<u8>) -> PathBuf {
    std::ffi::OsString::from_vec(name).into()
}

fn file_id(file: &Metadata) -> FileId {
    let modified = i128::from(file.mtime()) * 1_000_000_000 + i128::from(file.mtime_nsec());
    FileId { inode: file.ino(), length: file.len(), modified }
}
