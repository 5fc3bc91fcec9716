//! Making, removing and renaming the entries of a served directory.

use std::ffi::OsStr;
use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use gass_core::internal::transfer::{Metadata, Overwrite};
use gass_core::transfer::{Conditions, Denial, Version};
use rustix::fs::{AtFlags, FileType, Mode, Stat};
use rustix::io::Errno;

use super::append::{lock_if_expected, whole_stat};
use super::local_file::{version, version_of};
use super::location::Location;
use super::root::Root;
use super::subtree::{Hidden, check_has_no_link, check_removable, entry_stat, is_directory};
use super::withheld::{Identity, Withheld};
use crate::sys::rename_to_new;

/// Manages the files below a root, for one request. A link is removed or renamed itself.
pub(crate) struct Manager {
    pub(crate) root: Arc<Root>,
    pub(crate) withheld: Arc<Withheld>,
    pub(crate) conditions: Conditions,
    pub(crate) sync: bool,
}

impl Manager {
    /// What a path leads to, through any links.
    pub(crate) fn metadata(&self, path: &Path) -> io::Result<Metadata> {
        if path.file_name().is_some() {
            self.withheld.snapshot()?.check_location(&self.root.resolve(path)?)?;
        }
        let found = self.root.metadata(path)?;
        if found.is_dir() {
            let modified = found.modified().ok().map(|time| time.into_std());
            return Ok(Metadata { length: None, version: Version::new(None, modified) });
        }
        if !found.is_file() {
            return Err(Errno::NXIO.into());
        }
        // As a get does, it leaves out an append that is under way.
        Ok(match self.root.open(path).and_then(|file| whole_stat(&file)) {
            Ok((length, stat)) => {
                Metadata { length: Some(length), version: version(&stat, length) }
            }
            Err(_) => Metadata { length: Some(found.len()), version: version_of(&found) },
        })
    }

    /// Returns `false` if the name is taken.
    pub(crate) fn create_directory(&self, path: &Path) -> io::Result<bool> {
        if path.file_name().is_none() {
            return Ok(false);
        }
        let place = self.new_entry(path)?;
        self.withheld.snapshot()?.check_location(&place)?;
        let parent = place.directory(false)?;
        match rustix::fs::mkdirat(&parent, place.name(), Mode::from(0o777)) {
            Err(Errno::EXIST) => Ok(false),
            made => self.finish(made, &[parent]).map(|()| true),
        }
    }

    /// A directory vanishes in one step, and is then emptied.
    pub(crate) fn remove(&self, path: &Path, is_recursive: bool) -> io::Result<()> {
        let (place, stat) = self.existing_entry(path)?;
        let (parent, name) = (place.directory(false)?, place.name());
        if !is_directory(&stat) {
            let lock = || lock_if_expected(&self.root.resolve(path)?, &self.conditions);
            let _locked = self.conditions.restricts_upload().then(lock).transpose()?;
            return self.finish(rustix::fs::unlinkat(&parent, name, AtFlags::empty()), &[parent]);
        }
        if !is_recursive {
            return Err(refusal(400, "A directory is removed only with Depth: infinity"));
        }
        self.check_removable(&place)?;
        Hidden::hide(parent.as_fd(), name)?.remove_or_restore(name)?;
        self.finish(Ok(()), &[parent])
    }

    /// Returns whether something was replaced.
    pub(crate) fn rename(&self, from: &Path, to: &Path, overwrite: Overwrite) -> io::Result<bool> {
        let ((source, stat), target) = (self.existing_entry(from)?, self.destination(from, to)?);
        let parents = [source.directory(false)?, target.directory(false)?];
        let leaves_directory =
            Identity::of_open(source.existing())? != Identity::of_open(target.existing())?;
        if leaves_directory && FileType::from_raw_mode(stat.st_mode).is_symlink() {
            return Err(refusal(409, "That is a link, and would lead elsewhere from there"));
        }
        // A client with limited rights could aim a link at another's files, for others to follow.
        if leaves_directory && is_directory(&stat) && self.root.refuses_links() {
            check_has_no_link(source.existing(), source.name(), 0)?;
        }
        let _locked = match self.root.metadata(from)?.is_file() {
            true => lock_if_expected(&self.root.resolve(from)?, &self.conditions)?,
            false => None,
        };
        let has_replaced = self.install(
            source.existing(),
            source.name(),
            is_directory(&stat),
            &target,
            overwrite,
        )?;
        self.finish(Ok(()), &parents).map(|()| has_replaced)
    }

    /// Finds where a copy or a move of `from` goes, and checks that it may.
    pub(super) fn destination(&self, from: &Path, to: &Path) -> io::Result<Location> {
        let target = self.new_entry(to)?;
        self.withheld.check_entry(&target)?;
        // The site has compared the paths, but links can hide an overlap from that.
        let source = self.root.entry(from)?;
        if holds(&source, &target)? || holds(&target, &source)? {
            return Err(refusal(403, "The source and the destination overlap"));
        }
        match self.root.metadata(to) {
            Ok(there)
                if Identity::of_metadata(&there)
                    == Identity::of_metadata(&self.root.metadata(from)?) =>
            {
                Err(refusal(403, "The source and the destination are the same file"))
            }
            // A link that leads out of the root is refused, as it is for a put.
            Err(error) if error.kind() != io::ErrorKind::NotFound => Err(error),
            _ => Ok(target),
        }
    }

    /// Renames an entry to `target`, and removes what was there if that is allowed.
    pub(super) fn install(
        &self,
        parent: BorrowedFd<'_>,
        name: &OsStr,
        is_a_directory: bool,
        target: &Location,
        overwrite: Overwrite,
    ) -> io::Result<bool> {
        let (to_parent, to_name) = (target.existing(), target.name());
        let Some(old) = self.check_replaceable(target, is_a_directory, overwrite)? else {
            return rename_to_new(parent, name, to_parent, to_name)
                .map(|()| false)
                .map_err(explain);
        };
        if !is_a_directory && !is_directory(&old) {
            return rustix::fs::renameat(parent, name, to_parent, to_name)
                .map(|()| true)
                .map_err(explain);
        }
        // No call replaces a directory that has entries. RFC 4918, 9.9.3, has it removed first.
        let old = Hidden::hide(to_parent, to_name)?;
        if let Err(errno) = rename_to_new(parent, name, to_parent, to_name) {
            old.restore(to_name);
            return Err(explain(errno));
        }
        Ok(true)
    }

    /// What is at `target`, if anything is.
    pub(super) fn check_replaceable(
        &self,
        target: &Location,
        by_directory: bool,
        overwrite: Overwrite,
    ) -> io::Result<Option<Stat>> {
        let Some(old) = entry_stat(target.existing(), target.name())? else { return Ok(None) };
        // Clients see a link to a directory as that directory.
        let leads_to_directory =
            rustix::fs::statat(target.existing(), target.name(), AtFlags::empty())
                .is_ok_and(|it| is_directory(&it));
        overwrite.check(by_directory || leads_to_directory).map_err(io::Error::other)?;
        if is_directory(&old) {
            self.check_removable(target)?;
        }
        Ok(Some(old))
    }

    /// Makes a change to these directories durable, if that is wanted.
    pub(super) fn finish(
        &self,
        changed: Result<(), Errno>,
        parents: &[super::location::Directory],
    ) -> io::Result<()> {
        changed.map_err(explain)?;
        parents.iter().filter(|_| self.sync).try_for_each(|parent| parent.sync())
    }

    fn existing_entry(&self, path: &Path) -> io::Result<(Location, Stat)> {
        let place = self.root.entry(path)?;
        self.withheld.check_entry(&place)?;
        let stat = entry_stat(place.existing(), place.name())?.ok_or(Errno::NOENT)?;
        Ok((place, stat))
    }

    fn new_entry(&self, path: &Path) -> io::Result<Location> {
        self.root.entry(path).map_err(|error| match error.kind() {
            io::ErrorKind::NotFound | io::ErrorKind::NotADirectory => {
                refusal(409, "The directory that it would be in does not exist")
            }
            _ => error,
        })
    }

    fn check_removable(&self, place: &Location) -> io::Result<()> {
        let (withheld, is_served) = (self.withheld.snapshot()?, self.root.is_confined());
        check_removable(place.existing(), place.name(), &withheld, is_served, 0)
    }
}

/// Whether `outer` is a directory that `inner` is in or below.
fn holds(outer: &Location, inner: &Location) -> io::Result<bool> {
    let Some(outer) = entry_stat(outer.existing(), outer.name())?.filter(is_directory) else {
        return Ok(false);
    };
    let (mut path, mut below) = (PathBuf::from("."), None);
    while let Ok(stat) = rustix::fs::statat(inner.existing(), &path, AtFlags::empty())
        && below.replace((stat.st_dev, stat.st_ino)) != below
    {
        if below == Some((outer.st_dev, outer.st_ino)) {
            return Ok(true);
        }
        path.push("..");
    }
    Ok(false)
}

pub(super) fn refusal(code: u16, message: &str) -> io::Error {
    io::Error::other(Denial::new(code, message))
}

fn explain(errno: Errno) -> io::Error {
    match errno {
        Errno::EXIST | Errno::NOTEMPTY => refusal(412, "The destination already exists"),
        Errno::XDEV => refusal(502, "A move to another file system cannot be atomic; copy it"),
        Errno::INVAL => refusal(403, "A directory cannot go inside itself"),
        Errno::BUSY => refusal(409, "That is a mount point"),
        errno => errno.into(),
    }
}
