//! The files in which the jobs of one directory note their inputs. Everything here blocks.

use std::fs::{self, File};
use std::io::{self, Read};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};

use gass_core::internal::job::InputRecord;

use crate::files::check_close;

/// Far more than a record, or a list of directories, takes.
const MAX_LENGTH: u64 = 64 * 1024 * 1024;

/// A file that this process has locked, and that still has its name.
#[derive(Debug)]
pub(super) struct LockedFile {
    path: PathBuf,
    file: File,
}

/// The record of one input.
#[derive(Debug)]
pub(super) struct LockedRecord {
    file: LockedFile,
    pub(super) record: InputRecord,
}

impl LockedFile {
    /// Makes it if it is missing, and waits for the lock.
    pub(super) fn open(path: PathBuf) -> io::Result<Self> {
        loop {
            let mut options = File::options();
            let file = options.read(true).write(true).create(true).truncate(false).open(&path)?;
            // Where there are no locks, no file is ever placed over another all the same.
            while file.lock().is_err_and(|error| error.kind() == io::ErrorKind::Interrupted) {}
            match (fs::metadata(&path), file.metadata()) {
                (Ok(named), Ok(own)) if named.ino() == own.ino() => return Ok(Self { path, file }),
                (Err(error), _) if error.kind() != io::ErrorKind::NotFound => return Err(error),
                // The last holder has removed it.
                _ => {}
            }
        }
    }

    pub(super) fn remove(self) {
        fs::remove_file(&self.path).ok();
    }
}

impl LockedRecord {
    pub(super) fn open(path: PathBuf) -> io::Result<Self> {
        let file = LockedFile::open(path)?;
        let record = InputRecord::decode(&read_text(&file.file)?).unwrap_or_default();
        Ok(Self { file, record })
    }

    /// In one write, so that a kill leaves the old record or the new.
    pub(super) fn save(&self) -> io::Result<()> {
        self.file.file.write_all_at(self.record.encode().as_bytes(), 0)?;
        check_close(&self.file.file)
    }

    /// The name under which the input is made, beside its place.
    pub(super) fn temporary_for(&self, place: &Path) -> PathBuf {
        let key = self.file.path.file_name().unwrap_or_default().to_string_lossy();
        place.with_file_name(format!(".gass-tmp-{key}"))
    }

    pub(super) fn remove(self) {
        self.file.remove();
    }
}

pub(super) fn read_text(file: &File) -> io::Result<String> {
    let mut bytes = Vec::new();
    file.take(MAX_LENGTH).read_to_end(&mut bytes)?;
    Ok(String::from_utf8_lossy(&bytes).into_owned())
}
