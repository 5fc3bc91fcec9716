//! The file system interface that the cache runs on, and an in-memory implementation for tests.
//!
//! It may use `format` and `error`.

#[cfg(feature = "simulation")]
pub(crate) mod memory;

use std::path::Path;
use std::time::SystemTime;

use crate::cache::error::Error;
use crate::cache::format::{Liveness, Owner, Stat};

/// What the cache asks of the world. Paths are relative to its root, which is `""`.
///
/// Each call is atomic, but for [`create`](Self::create) and [`list`](Self::list), and fails with
/// the [`Error::File`] that POSIX would give.
pub trait Disk {
    /// Where the cache is, for the paths that callers get.
    fn root(&self) -> &Path;
    /// Describes a file or a directory.
    fn stat(&self, path: &str) -> Result<Stat, Error>;
    /// The names in a directory that start with `prefix`.
    fn list(&self, directory: &str, prefix: &str) -> Result<Vec<String>, Error>;
    /// The content of a small file.
    fn read(&self, path: &str) -> Result<Vec<u8>, Error>;
    /// Makes a file that must not exist, with `mode` less the umask.
    fn create(&self, path: &str, content: &[u8], mode: u32) -> Result<(), Error>;
    /// Gives a file one more name, which must not exist.
    fn link(&self, from: &str, to: &str) -> Result<(), Error>;
    /// Renames a file or a directory to a name that must not exist.
    fn rename(&self, from: &str, to: &str) -> Result<(), Error>;
    /// Removes one name of a file.
    fn remove(&self, path: &str) -> Result<(), Error>;
    /// Makes a directory whose parent exists.
    fn make_directory(&self, path: &str) -> Result<(), Error>;
    /// Removes an empty directory.
    fn remove_directory(&self, path: &str) -> Result<(), Error>;
    /// Sets the modification time, for `None` to the present.
    fn set_modified(&self, path: &str, time: Option<SystemTime>) -> Result<(), Error>;
    /// Makes a file's content survive a power cut.
    fn sync(&self, path: &str) -> Result<(), Error>;
    /// The record that belongs to a file under all its names. It is empty if there is none.
    fn record(&self, path: &str) -> Result<Vec<u8>, Error>;
    /// Replaces a file's record.
    fn set_record(&self, path: &str, record: &[u8]) -> Result<(), Error>;
    /// The time by the clock that dates the files.
    fn now(&self) -> SystemTime;
    /// What can be proved about a process of ours.
    fn probe(&self, owner: &Owner) -> Liveness;
    /// What can be proved about a process that used the C library, and was running at `seen`.
    fn probe_foreign(&self, host: &str, pid: u32, seen: SystemTime) -> Liveness;
}
