//! A job's inputs in its working directory. Everything here blocks.
//!
//! Each has a marker that names its job, so that a later run can tell a killed job's input from a
//! running job's. A copy's marker is an extended attribute. A symbolic link cannot have one, so its
//! marker is the file `.gass-input-NAME` beside it.

use std::ffi::OsStr;
use std::fs::{self, File, TryLockError};
use std::io::{self, Read, Write};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{MetadataExt, PermissionsExt, symlink};
use std::path::{Path, PathBuf};

use gass_core::cache::{Error, Tag};
use tempfile::NamedTempFile;

use crate::files::{check_close, sibling_name};

const ATTRIBUTE: &str = "user.gass.input";
const MARKER_PREFIX: &str = ".gass-input-";

/// Enough for a tag and the longest path.
const MAX_MARKER: u64 = 8 * 1024;

/// A staged input. Dropping it removes the file, and the directories that were made for it. A file
/// that has replaced it stays.
#[derive(Debug)]
pub(super) struct Input {
    path: PathBuf,
    directories: Vec<PathBuf>,
    /// The copy, or a link's marker. It is locked for as long as this process lives.
    locked: Option<File>,
    to_remove: Option<Identity>,
}

/// The job that an input belongs to.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct InputOwner {
    pub(super) tag: Tag,
    pub(super) cache: PathBuf,
}

/// An input left by an earlier run, which no running `gass` has locked.
#[derive(Debug)]
pub(super) struct StaleInput {
    path: PathBuf,
    identity: Identity,
    /// `None` for a version 1 marker.
    pub(super) owner: Option<InputOwner>,
}

/// A file's inode and link target. The target is needed because a removed link's inode is reused at
/// once.
#[derive(Debug, PartialEq, Eq)]
struct Identity(u64, Option<PathBuf>);

impl Input {
    /// A copy shares its blocks with the cached file where the file system can do that.
    pub(super) fn new(
        cached: &Path,
        path: PathBuf,
        link: bool,
        owner: &InputOwner,
    ) -> Result<Self, Error> {
        let mut input = Self { path, directories: Vec::new(), locked: None, to_remove: None };
        match input.create(cached, link, owner) {
            Ok(()) => Ok(input),
            Err(error) => Err(Error::file(&input.path, error)),
        }
    }

    /// For an input that is also an output: the file at its path is removed only if it was
    /// uploaded.
    pub(super) fn keep_unless_uploaded(&mut self, is_uploaded: bool) {
        self.to_remove = Identity::of(&self.path).filter(|_| is_uploaded);
        xattr::remove(&self.path, ATTRIBUTE).ok();
    }

    pub(super) fn path(&self) -> &Path {
        &self.path
    }

    fn create(&mut self, cached: &Path, link: bool, owner: &InputOwner) -> io::Result<()> {
        let parent = self.path.parent().unwrap_or(Path::new("."));
        self.directories =
            parent.ancestors().take_while(|it| !it.exists()).map(Into::into).collect();
        fs::create_dir_all(parent)?;
        let (file, name) = if link {
            symlink(cached, &self.path)?;
            self.to_remove = Identity::of(&self.path);
            let mut marker = temporary(parent, 0o666)?;
            marker.write_all(&owner.marker(&self.path))?;
            (marker, marker_path(&self.path))
        } else {
            let copy = copy_beside(cached, &self.path)?;
            xattr::set(copy.path(), ATTRIBUTE, &owner.marker(copy.path())).ok();
            (copy, self.path.clone())
        };
        // A file that is open for writing cannot be run.
        let reader = File::open(file.path())?;
        reader.try_lock_shared().ok();
        // A copy is renamed into place once it is complete, and never over another file.
        if link { file.persist(name) } else { file.persist_noclobber(name) }?;
        (self.locked, self.to_remove) = (Some(reader), Identity::of(&self.path));
        Ok(())
    }
}

impl Drop for Input {
    fn drop(&mut self) {
        let (marker, own) = (marker_path(&self.path), self.locked.as_ref().map(File::metadata));
        if matches!((fs::metadata(&marker), own), (Ok(named), Some(Ok(own))) if named.ino() == own.ino())
        {
            fs::remove_file(marker).ok();
        }
        if self.to_remove.is_some() && self.to_remove == Identity::of(&self.path) {
            fs::remove_file(&self.path).ok();
        }
        self.directories.iter().for_each(|directory| drop(fs::remove_dir(directory)));
    }
}

impl InputOwner {
    /// The marker has three lines: the version with the file's inode, length and mtime; the tag;
    /// the cache.
    fn marker(&self, path: &Path) -> Vec<u8> {
        let start = format!("2 {}\n{}\n", fingerprint(path), self.tag.as_str());
        [start.as_bytes(), self.cache.as_os_str().as_bytes()].concat()
    }

    /// Finds the owner of a link without a marker, from the `tag` file beside its target.
    fn of_link(target: &Path) -> Option<Self> {
        let target = target.to_str()?;
        let (cache, _) = target.rsplit_once("/local/md5/").or(target.rsplit_once("/local_md5_"))?;
        let mut tag = String::new();
        let file = File::open(format!("{}tag", target.rsplit_once("data")?.0)).ok()?;
        file.take(MAX_MARKER).read_to_string(&mut tag).ok()?;
        Some(Self { tag: tag.into(), cache: cache.into() })
    }
}

impl StaleInput {
    /// A file that was written to or copied no longer matches its marker, and then belongs to the
    /// user.
    pub(super) fn at(path: &Path) -> Option<Self> {
        let identity = Identity::of(path)?;
        let (locked, marker) = match &identity.1 {
            Some(_) => (marker_path(path), read_marker(&marker_path(path))),
            None => (path.into(), xattr::get(path, ATTRIBUTE).ok()??),
        };
        let lines: Vec<_> = marker.splitn(3, |&byte| byte == b'\n').collect();
        let fits =
            |line: &[u8], version| line == format!("{version} {}", fingerprint(path)).as_bytes();
        let owner = match lines[..] {
            [first] if fits(first, 1) => None,
            [first, tag, cache] if fits(first, 2) => Some(InputOwner {
                tag: str::from_utf8(tag).ok()?.into(),
                cache: OsStr::from_bytes(cache).into(),
            }),
            _ => Some(InputOwner::of_link(identity.1.as_ref()?)?),
        };
        let is_locked = |file: File| matches!(file.try_lock(), Err(TryLockError::WouldBlock));
        (!File::open(locked).is_ok_and(is_locked)).then(|| Self {
            path: path.into(),
            identity,
            owner,
        })
    }

    /// Checks again first, since another run may have replaced it with its own input.
    pub(super) fn remove(self) {
        let is_same = |now: Self| (&now.identity, &now.owner) == (&self.identity, &self.owner);
        if Self::at(&self.path).is_some_and(is_same) {
            fs::remove_file(marker_path(&self.path)).ok();
            fs::remove_file(&self.path).ok();
        }
    }
}

impl Identity {
    fn of(path: &Path) -> Option<Self> {
        Some(Self(fs::symlink_metadata(path).ok()?.ino(), fs::read_link(path).ok()))
    }
}

/// Copies a file to a temporary one in the directory of `path`.
pub(super) fn copy_beside(from: &Path, path: &Path) -> io::Result<NamedTempFile> {
    let mut copy = temporary(path.parent().unwrap_or(Path::new(".")), 0o777)?;
    io::copy(&mut File::open(from)?, copy.as_file_mut())?;
    check_close(copy.as_file()).map(|()| copy)
}

fn temporary(directory: &Path, mode: u32) -> io::Result<NamedTempFile> {
    let mode = fs::Permissions::from_mode(mode);
    tempfile::Builder::new().prefix(".gass-tmp-").permissions(mode).tempfile_in(directory)
}

fn marker_path(link: &Path) -> PathBuf {
    link.with_file_name(sibling_name(MARKER_PREFIX, link.file_name().unwrap_or_default()))
}

fn read_marker(path: &Path) -> Vec<u8> {
    let mut marker = Vec::new();
    if path.is_file() {
        File::open(path).and_then(|file| file.take(MAX_MARKER).read_to_end(&mut marker)).ok();
    }
    marker
}

fn fingerprint(path: &Path) -> String {
    let format_stat =
        |it: fs::Metadata| format!("{} {} {}.{}", it.ino(), it.size(), it.mtime(), it.mtime_nsec());
    fs::symlink_metadata(path).map(format_stat).unwrap_or_default()
}
