//! A job's inputs in its working directory. Everything here blocks.
//!
//! Each is marked with its job, so that a later run can tell what a killed one left from what a
//! running one needs. A copy has its mark in an extended attribute. A symbolic link can have none, so
//! its mark is the file `.gass-input-NAME` beside it.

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
const BESIDE_LINK: &str = ".gass-input-";

/// Room for a tag and the longest path.
const MAX_MARK: u64 = 8 * 1024;

/// An input under its name. Dropping this removes it, and the directories that were made for it.
/// Another file that has taken the name stays.
#[derive(Debug)]
pub(super) struct Input {
    path: PathBuf,
    directories: Vec<PathBuf>,
    /// The copy, or a link's mark. It is locked for as long as this process lives.
    locked: Option<File>,
    to_remove: Option<Identity>,
}

/// The job that an input belongs to.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Holder {
    pub(super) tag: Tag,
    pub(super) cache: PathBuf,
}

/// An input that is found under a name, and that no running `gass` has locked.
#[derive(Debug)]
pub(super) struct Leftover {
    path: PathBuf,
    identity: Identity,
    /// Version 1 of the mark names none.
    pub(super) holder: Option<Holder>,
}

/// A link's inode number is used again as soon as it is removed, so its target counts too.
#[derive(Debug, PartialEq, Eq)]
struct Identity(u64, Option<PathBuf>);

impl Input {
    /// A copy shares its blocks with the cached file where the file system can do that.
    pub(super) fn new(
        cached: &Path,
        path: PathBuf,
        link: bool,
        holder: &Holder,
    ) -> Result<Self, Error> {
        let mut input = Self { path, directories: Vec::new(), locked: None, to_remove: None };
        match input.create(cached, link, holder) {
            Ok(()) => Ok(input),
            Err(error) => Err(Error::file(&input.path, error)),
        }
    }

    /// For an input that is also an output: what has the name goes only if it was delivered.
    pub(super) fn settle(&mut self, is_delivered: bool) {
        self.to_remove = Identity::of(&self.path).filter(|_| is_delivered);
        xattr::remove(&self.path, ATTRIBUTE).ok();
    }

    pub(super) fn path(&self) -> &Path {
        &self.path
    }

    fn create(&mut self, cached: &Path, link: bool, holder: &Holder) -> io::Result<()> {
        let parent = self.path.parent().unwrap_or(Path::new("."));
        self.directories =
            parent.ancestors().take_while(|it| !it.exists()).map(Into::into).collect();
        fs::create_dir_all(parent)?;
        let (draft, name) = if link {
            symlink(cached, &self.path)?;
            self.to_remove = Identity::of(&self.path);
            let mut mark = temporary(parent, 0o666)?;
            mark.write_all(&holder.mark(&self.path))?;
            (mark, beside(&self.path))
        } else {
            let copy = copy_beside(cached, &self.path)?;
            xattr::set(copy.path(), ATTRIBUTE, &holder.mark(copy.path())).ok();
            (copy, self.path.clone())
        };
        // A file that is open for writing cannot be run.
        let reader = File::open(draft.path())?;
        reader.try_lock_shared().ok();
        // A copy gets its name when it is whole, and only if that is still free.
        if link { draft.persist(name) } else { draft.persist_noclobber(name) }?;
        (self.locked, self.to_remove) = (Some(reader), Identity::of(&self.path));
        Ok(())
    }
}

impl Drop for Input {
    fn drop(&mut self) {
        let (mark, own) = (beside(&self.path), self.locked.as_ref().map(File::metadata));
        if matches!((fs::metadata(&mark), own), (Ok(named), Some(Ok(own))) if named.ino() == own.ino())
        {
            fs::remove_file(mark).ok();
        }
        if self.to_remove.is_some() && self.to_remove == Identity::of(&self.path) {
            fs::remove_file(&self.path).ok();
        }
        self.directories.iter().for_each(|directory| drop(fs::remove_dir(directory)));
    }
}

impl Holder {
    /// Three lines: the version with the file's inode, length and time; the tag; the cache.
    fn mark(&self, path: &Path) -> Vec<u8> {
        let start = format!("2 {}\n{}\n", fingerprint(path), self.tag.as_str());
        [start.as_bytes(), self.cache.as_os_str().as_bytes()].concat()
    }

    /// A link without a mark leads to its tag's folder, which names the tag.
    fn of_link(target: &Path) -> Option<Self> {
        let target = target.to_str()?;
        let (cache, _) = target.rsplit_once("/local/md5/").or(target.rsplit_once("/local_md5_"))?;
        let mut tag = String::new();
        let file = File::open(format!("{}tag", target.rsplit_once("data")?.0)).ok()?;
        file.take(MAX_MARK).read_to_string(&mut tag).ok()?;
        Some(Self { tag: tag.into(), cache: cache.into() })
    }
}

impl Leftover {
    /// A mark no longer fits once its file is written to or copied, and that is then the user's.
    pub(super) fn at(path: &Path) -> Option<Self> {
        let identity = Identity::of(path)?;
        let (locked, mark) = match &identity.1 {
            Some(_) => (beside(path), read_mark(&beside(path))),
            None => (path.into(), xattr::get(path, ATTRIBUTE).ok()??),
        };
        let lines: Vec<_> = mark.splitn(3, |&byte| byte == b'\n').collect();
        let fits =
            |line: &[u8], version| line == format!("{version} {}", fingerprint(path)).as_bytes();
        let holder = match lines[..] {
            [first] if fits(first, 1) => None,
            [first, tag, cache] if fits(first, 2) => Some(Holder {
                tag: str::from_utf8(tag).ok()?.into(),
                cache: OsStr::from_bytes(cache).into(),
            }),
            _ => Some(Holder::of_link(identity.1.as_ref()?)?),
        };
        let is_locked = |file: File| matches!(file.try_lock(), Err(TryLockError::WouldBlock));
        (!File::open(locked).is_ok_and(is_locked)).then(|| Self {
            path: path.into(),
            identity,
            holder,
        })
    }

    /// Another run may have been first, and put its own input there.
    pub(super) fn remove(self) {
        let is_same = |now: Self| (&now.identity, &now.holder) == (&self.identity, &self.holder);
        if Self::at(&self.path).is_some_and(is_same) {
            fs::remove_file(beside(&self.path)).ok();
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

fn beside(link: &Path) -> PathBuf {
    link.with_file_name(sibling_name(BESIDE_LINK, link.file_name().unwrap_or_default()))
}

fn read_mark(path: &Path) -> Vec<u8> {
    let mut mark = Vec::new();
    if path.is_file() {
        File::open(path).and_then(|file| file.take(MAX_MARK).read_to_end(&mut mark)).ok();
    }
    mark
}

fn fingerprint(path: &Path) -> String {
    let spell =
        |it: fs::Metadata| format!("{} {} {}.{}", it.ino(), it.size(), it.mtime(), it.mtime_nsec());
    fs::symlink_metadata(path).map(spell).unwrap_or_default()
}
