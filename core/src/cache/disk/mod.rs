//! The file system interface that the cache runs on, and an in-memory implementation for tests.
//!
//! It may use `format` and `error`.

#[cfg(feature = "simulation")]
pub(crate) mod memory;

use std::path::Path;
use std::time::SystemTime;

use crate::cache::error::Error;
use crate::cache::format::{Liveness, Owner, Stat};

/// The system calls that the cache needs. Paths are relative to its root, which is `""`.
///
/// Each call is atomic, except [`create`](Self::create) and [`list`](Self::list), and fails with
/// the [`Error::File`] that POSIX would give.
pub trait Disk {
    /// The cache's directory, which prefixes the paths that callers get.
    fn root(&self) -> &Path;
    /// Describes a file or a directory.
    fn stat(&self, path: &str) -> Result<Stat, Error>;
    /// As [`stat`](Self::stat), with the bytes that it takes on the disk.
    fn stat_with_space(&self, path: &str) -> Result<(Stat, u64), Error> {
        self.stat(path).map(|stat| (stat, stat.length))
    }
    /// The names in a directory that start with `prefix`.
    fn list(&self, directory: &str, prefix: &str) -> Result<Vec<String>, Error>;
    /// The content of a small file.
    fn read(&self, path: &str) -> Result<Vec<u8>, Error>;
    /// Makes a file that must not exist, with `mode` less the umask.
    fn create(&self, path: &str, content: &[u8], mode: u32) -> Result<(), Error>;
    /// Makes a hard link. `to` must not exist.
    fn link(&self, from: &str, to: &str) -> Result<(), Error>;
    /// Renames a file or a directory to a name that must not exist.
    fn rename(&self, from: &str, to: &str) -> Result<(), Error>;
    /// Unlinks a file.
    fn remove(&self, path: &str) -> Result<(), Error>;
    /// Makes a directory whose parent exists.
    fn make_directory(&self, path: &str) -> Result<(), Error>;
    /// Removes an empty directory.
    fn remove_directory(&self, path: &str) -> Result<(), Error>;
    /// Sets the modification time. `None` means the current time.
    fn set_modified(&self, path: &str, time: Option<SystemTime>) -> Result<(), Error>;
    /// Flushes a file's content to stable storage.
    fn sync(&self, path: &str) -> Result<(), Error>;
    /// A file's metadata record, which all its hard links share. It is empty if there is none.
    fn record(&self, path: &str) -> Result<Vec<u8>, Error>;
    /// Replaces a file's record.
    fn set_record(&self, path: &str, record: &[u8]) -> Result<(), Error>;
    /// The current time by the file system's clock.
    fn now(&self) -> SystemTime;
    /// Checks whether a gass process is alive.
    fn probe(&self, owner: &Owner) -> Liveness;
    /// Checks whether a process that uses the C library is alive. It was running at `seen`.
    fn probe_foreign(&self, host: &str, pid: u32, seen: SystemTime) -> Liveness;
}
