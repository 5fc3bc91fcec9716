//! Files that a server never shares. They are identified by device and inode, not by request path.

use std::collections::VecDeque;
use std::ffi::OsString;
use std::fs::File;
use std::io;
use std::os::fd::BorrowedFd;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

use cap_std::fs::{Metadata, MetadataExt};
use gass_core::transfer::Denial;
use rustix::fs::{AtFlags, FileType, OFlags, Stat};
use rustix::io::Errno;

use super::location::Location;
use super::root::{MAX_LINKS, Root};
use super::subtree::entry_stat;
use crate::sys;

/// Replaced files that stay withheld. A replaced key or token may still be in use.
const REMEMBERED: usize = 16;

/// Paths that are looked up again for each request, since their files and links get replaced.
#[derive(Debug, Default)]
pub(crate) struct Withheld {
    paths: Vec<PathBuf>,
    /// Paths that lead out of the root. No client may change where they lead.
    outside: Vec<PathBuf>,
    /// The files that the paths have resolved to, newest first. Keeping them open prevents inode
    /// reuse.
    seen: Mutex<VecDeque<(Identity, File)>>,
}

/// What is withheld at one moment.
#[derive(Debug, Default)]
pub(crate) struct Exclusions {
    files: Vec<Identity>,
    directories: Vec<Identity>,
    /// Where a withheld file is, or would be if it were not missing.
    places: Vec<(Identity, Vec<OsString>)>,
}

/// A file's device and inode.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Identity(u64, u64);

impl Withheld {
    /// The same with more paths, which are absolute.
    pub(crate) fn and(&self, more: impl IntoIterator<Item = PathBuf>) -> Self {
        let paths = self.paths.iter().cloned().chain(more).collect();
        let withheld = Self { paths, outside: self.outside.clone(), seen: Mutex::default() };
        withheld.snapshot().ok();
        withheld
    }

    /// The same with the absolute path of something that is not below the root.
    pub(crate) fn and_outside(&self, path: Option<PathBuf>) -> Self {
        let mut withheld = self.and([]);
        withheld.outside.extend(path);
        withheld
    }

    /// Refuses to remove, rename or replace an entry that is withheld, or that a withheld path goes
    /// through. A client could otherwise put its own token or certificate in that file's place.
    pub(super) fn check_entry(&self, entry: &Location) -> io::Result<()> {
        self.snapshot()?.check_location(entry)?;
        let (parent, own) =
            (Identity::of_open(entry.existing())?, entry_stat(entry.existing(), entry.name())?);
        for step in self.paths.iter().chain(&self.outside).flat_map(|path| lookup_steps(path)) {
            let above = step.parent().map(rustix::fs::stat).transpose().map_err(io::Error::from);
            let is_here =
                unless_absent(above)?.flatten().is_some_and(|it| Identity::of(&it) == parent);
            // On some file systems, several spellings name one entry.
            let found = unless_absent(rustix::fs::lstat(&step).map_err(io::Error::from))?;
            let is_same = own.zip(found).is_some_and(|(a, b)| Identity::of(&a) == Identity::of(&b));
            deny_if(is_same || is_here && step.file_name() == Some(entry.name()))?;
        }
        Ok(())
    }

    pub(crate) fn snapshot(&self) -> io::Result<Exclusions> {
        let mut found = Exclusions::default();
        for path in &self.paths {
            match unless_absent(rustix::fs::stat(path).map_err(io::Error::from))? {
                Some(stat) if kind(&stat).is_dir() => found.directories.push(Identity::of(&stat)),
                Some(stat) => {
                    found.files.push(Identity::of(&stat));
                    self.remember(path, &stat);
                }
                None => {}
            }
            if let Some(location) = unless_absent(Root::Anywhere.resolve(path))? {
                found.places.push(identify(&location)?);
            }
        }
        found.files.extend(self.seen().iter().map(|(identity, _)| *identity));
        Ok(found)
    }

    /// Whether a file is surely not withheld. This does not block, and if in doubt says no.
    pub(super) fn is_surely_not(&self, file: &Stat) -> bool {
        if self.paths.is_empty() {
            return true;
        }
        let Ok(seen) = self.seen.try_lock() else { return false };
        let is_seen = |stat: &Stat| seen.iter().any(|(known, _)| *known == Identity::of(stat));
        let is_as_before =
            |path: &PathBuf| sys::stat_if_cached(path).is_some_and(|it| is_seen(&it));
        !is_seen(file) && self.paths.iter().all(is_as_before)
    }

    fn remember(&self, path: &Path, stat: &Stat) {
        let is_new = self.seen().iter().all(|(known, _)| *known != Identity::of(stat));
        // Opening a FIFO would unblock its writer.
        if is_new
            && kind(stat).is_file()
            && let Ok(file) =
                File::options().read(true).custom_flags(OFlags::NONBLOCK.bits() as _).open(path)
            && let Ok(stat) = rustix::fs::fstat(&file)
        {
            let mut seen = self.seen();
            seen.push_front((Identity::of(&stat), file));
            seen.truncate(self.paths.len() + REMEMBERED);
        }
    }

    fn seen(&self) -> MutexGuard<'_, VecDeque<(Identity, File)>> {
        self.seen.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Exclusions {
    /// Refuses a place that holds a withheld file, is meant for one, or is in a withheld directory.
    pub(crate) fn check_location(&self, location: &Location) -> io::Result<()> {
        if self.places.is_empty() && !self.has_directories() {
            return Ok(());
        }
        deny_if(self.places.contains(&identify(location)?))?;
        if !location.lacks_directories()
            && let Ok(stat) =
                rustix::fs::statat(location.existing(), location.name(), AtFlags::empty())
        {
            self.check_file(&stat)?;
        }
        self.check_directory(location.existing())
    }

    pub(super) fn check_file(&self, file: &Stat) -> io::Result<()> {
        deny_if(self.hides(Identity::of(file)))
    }

    /// Refuses a directory that is withheld, or below one that is.
    pub(super) fn check_directory(&self, directory: BorrowedFd<'_>) -> io::Result<()> {
        let (mut up, mut below) = (PathBuf::from("."), None);
        while self.has_directories() {
            let here = rustix::fs::statat(directory, &up, AtFlags::empty());
            let here = unless_absent(here.map_err(io::Error::from))?.as_ref().map(Identity::of);
            if here.is_none() || std::mem::replace(&mut below, here) == here {
                break;
            }
            deny_if(here.is_some_and(|here| self.hides(here)))?;
            up.push("..");
        }
        Ok(())
    }

    pub(super) fn hides(&self, identity: Identity) -> bool {
        self.files.contains(&identity) || self.directories.contains(&identity)
    }

    pub(super) fn has_directories(&self) -> bool {
        !self.directories.is_empty()
    }
}

impl Identity {
    #[allow(clippy::unnecessary_cast, reason = "the types of these fields differ between systems")]
    fn of(stat: &Stat) -> Self {
        Self(stat.st_dev as u64, stat.st_ino as u64)
    }

    pub(super) fn of_open(file: BorrowedFd<'_>) -> io::Result<Self> {
        Ok(Self::of(&rustix::fs::fstat(file)?))
    }

    pub(super) fn of_metadata(metadata: &Metadata) -> Self {
        Self(metadata.dev(), metadata.ino())
    }
}

/// Every directory, link and file that the lookup of an absolute path visits.
fn lookup_steps(path: &Path) -> Vec<PathBuf> {
    let names = |path: &Path| path.iter().rev().map(OsString::from).collect::<Vec<_>>();
    let (mut steps, mut here, mut ahead, mut links) = (Vec::new(), PathBuf::new(), names(path), 0);
    while let Some(name) = ahead.pop() {
        let step = here.join(&name);
        match step.read_link() {
            Ok(target) if links < MAX_LINKS => {
                ahead.extend(names(&target));
                links += 1;
            }
            _ => here.clone_from(&step),
        }
        steps.push(step);
    }
    steps
}

fn identify(location: &Location) -> io::Result<(Identity, Vec<OsString>)> {
    Ok((Identity::of_open(location.existing())?, location.names().map(Into::into).collect()))
}

fn kind(stat: &Stat) -> FileType {
    FileType::from_raw_mode(stat.st_mode)
}

/// A file that this process cannot reach cannot be served either. Any other error fails closed.
fn unless_absent<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    use Errno as E;
    match result.as_ref().err().and_then(Errno::from_io_error) {
        Some(E::NOENT | E::NOTDIR | E::ISDIR | E::ACCESS | E::LOOP | E::NAMETOOLONG) => Ok(None),
        _ => result.map(Some),
    }
}

fn deny_if(is_withheld: bool) -> io::Result<()> {
    if is_withheld { Err(io::Error::other(Denial::withheld())) } else { Ok(()) }
}
