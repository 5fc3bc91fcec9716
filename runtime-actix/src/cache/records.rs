//! Storage of the metadata records of cached files. Everything here blocks.

use std::collections::HashSet;
use std::fs;
use std::io::{self, Write};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use super::mode::GroupMode;

const ATTRIBUTE: &str = "user.gass.record";

#[derive(Debug)]
pub(super) enum Records {
    /// In an extended attribute, which is removed with the file by any program.
    Attributes,
    /// In this directory, under the number of the file's inode.
    Files(PathBuf, GroupMode),
}

impl Records {
    /// Uses files if the file system has no extended attributes. Once their directory exists, every
    /// process uses them.
    pub(super) fn new(root: &Path, directory: PathBuf, mode: GroupMode) -> Self {
        if xattr::get_deref(root, ATTRIBUTE).is_ok() && !directory.exists() {
            return Self::Attributes;
        }
        mode.make_directories(&directory).ok();
        Self::Files(directory, mode)
    }

    pub(super) fn read(&self, file: &Path) -> io::Result<Vec<u8>> {
        let attribute = || xattr::get(file, ATTRIBUTE).map(Option::unwrap_or_default);
        let Self::Files(directory, _) = self else { return attribute() };
        match fs::read(directory.join(fs::symlink_metadata(file)?.ino().to_string())) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => {
                Ok(attribute().unwrap_or_default())
            }
            read => read,
        }
    }

    pub(super) fn write(&self, file: &Path, record: &[u8]) -> io::Result<()> {
        let Self::Files(directory, mode) = self else { return xattr::set(file, ATTRIBUTE, record) };
        let shared = fs::Permissions::from_mode(0o666);
        let mut temporary = tempfile::Builder::new().permissions(shared).tempfile_in(directory)?;
        mode.give_to(temporary.as_file(), 0o666)?;
        temporary.write_all(record)?;
        temporary.persist(directory.join(fs::symlink_metadata(file)?.ino().to_string()))?;
        Ok(())
    }

    /// Removes the record of a file that is new or about to be removed, since inode numbers are
    /// reused.
    pub(super) fn forget(&self, file: &Path) {
        if let Self::Files(directory, _) = self
            && let Ok(file) = fs::symlink_metadata(file)
            && file.nlink() == 1
        {
            fs::remove_file(directory.join(file.ino().to_string())).ok();
        }
    }

    /// Removes records older than `before` whose files the C library has removed.
    pub(super) fn sweep(&self, in_use: &HashSet<u64>, before: SystemTime) {
        let Self::Files(directory, _) = self else { return };
        for record in fs::read_dir(directory).into_iter().flatten().flatten() {
            let inode = record.file_name().to_str().and_then(|name| name.parse().ok());
            let is_old = record.metadata().and_then(|it| it.modified()).is_ok_and(|it| it < before);
            if is_old && inode.is_none_or(|inode| !in_use.contains(&inode)) {
                fs::remove_file(record.path()).ok();
            }
        }
    }
}
