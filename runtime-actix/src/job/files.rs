//! The job's files in its working directory. Everything here blocks.

use std::fs::{self, File, TryLockError};
use std::io;
use std::os::unix::fs::{MetadataExt, PermissionsExt, symlink};
use std::path::{Path, PathBuf};

use gass_core::cache::Error;

/// Marks a copy as an input, with the [`Stamp`] that it was given under.
const MARK: &str = "user.gass.input";

/// An input under its name. Dropping this removes it, and the directories that were made for it.
/// Another file that has taken the name stays.
#[derive(Debug)]
pub(super) struct Presented {
    path: PathBuf,
    directories: Vec<PathBuf>,
    /// Locked, to tell this copy from one that a killed run left.
    copy: Option<File>,
    /// The inode to remove.
    inode: Option<u64>,
}

/// Changes whenever a file is written or replaced.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Stamp([i64; 4]);

impl Presented {
    /// A copy shares its blocks with the cached file where the file system can do that.
    pub(super) fn new(cached: &Path, path: PathBuf, link: bool) -> Result<Self, Error> {
        let mut presented = Self { path, directories: Vec::new(), copy: None, inode: None };
        match presented.present(cached, link) {
            Ok(()) => Ok(presented),
            Err(error) => Err(Error::file(&presented.path, error)),
        }
    }

    /// For an input that is also an output: what has the name goes only if it was delivered.
    pub(super) fn settle(&mut self, is_delivered: bool) {
        self.inode = inode(&self.path).filter(|_| is_delivered);
        xattr::remove(&self.path, MARK).ok();
    }

    pub(super) fn path(&self) -> &Path {
        &self.path
    }

    fn present(&mut self, cached: &Path, link: bool) -> io::Result<()> {
        let parent = self.path.parent().unwrap_or(Path::new("."));
        self.directories =
            parent.ancestors().take_while(|it| !it.exists()).map(Into::into).collect();
        fs::create_dir_all(parent)?;
        if link {
            symlink(cached, &self.path)?;
        } else {
            // It gets its name when it is whole, and only if that is still free.
            let (mut source, mut copy) = (
                File::open(cached)?,
                tempfile::Builder::new()
                    .prefix(".gass-tmp-")
                    .permissions(fs::Permissions::from_mode(0o777))
                    .tempfile_in(parent)?,
            );
            io::copy(&mut source, copy.as_file_mut())?;
            if copy.as_file().try_lock_shared().is_ok() {
                xattr::set(copy.path(), MARK, mark_of(copy.path()).as_bytes()).ok();
            }
            // A file that is open for writing cannot be run.
            let reader = File::open(copy.path())?;
            reader.try_lock_shared().ok();
            copy.persist_noclobber(&self.path)?;
            self.copy = Some(reader);
        }
        self.inode = inode(&self.path);
        Ok(())
    }
}

impl Drop for Presented {
    fn drop(&mut self) {
        if self.inode.is_some() && self.inode == inode(&self.path) {
            fs::remove_file(&self.path).ok();
        }
        self.directories.iter().for_each(|directory| drop(fs::remove_dir(directory)));
    }
}

impl Stamp {
    pub(super) fn of(path: &Path) -> Option<Self> {
        let file = fs::metadata(path).ok()?;
        Some(Self([file.ino() as i64, file.size() as i64, file.ctime(), file.ctime_nsec()]))
    }
}

/// Says whether an input's name is free, after removing a copy that a killed run left there, or a link
/// that is known to be one's.
pub(super) fn clear_the_way(path: &Path, is_dead_link: bool) -> bool {
    let is_locked = |file: File| matches!(file.try_lock(), Err(TryLockError::WouldBlock));
    let is_marked = xattr::get(path, MARK).is_ok_and(|mark| mark == Some(mark_of(path).into()));
    if is_dead_link || is_marked && !File::open(path).is_ok_and(is_locked) {
        fs::remove_file(path).ok();
    }
    fs::symlink_metadata(path).is_err()
}

fn inode(path: &Path) -> Option<u64> {
    fs::symlink_metadata(path).map(|file| file.ino()).ok()
}

/// It no longer fits once the file is written to or copied, and is then the user's.
fn mark_of(path: &Path) -> String {
    let mark = |it: fs::Metadata| {
        format!("1 {} {} {}.{}", it.ino(), it.size(), it.mtime(), it.mtime_nsec())
    };
    fs::symlink_metadata(path).map(mark).unwrap_or_default()
}
