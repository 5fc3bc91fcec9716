use std::fs::File;
use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};
use std::{fmt, io};

use cap_std::fs::{Metadata, MetadataExt};
use gass_core::transfer::{Algorithm, Checksum, Error, Hasher, Version};
use rustix::fs::Stat;

use super::source::read_exactly;
use crate::offload::{DropOffArbiter, offload};

/// An open file that actors and the blocking pool share, and that knows its name for errors.
#[derive(Debug)]
pub(crate) struct LocalFile {
    file: DropOffArbiter<File>,
    name: String,
}

impl LocalFile {
    pub(crate) fn new(file: File, name: impl fmt::Display) -> Arc<Self> {
        Arc::new(Self { file: DropOffArbiter::new(file), name: name.to_string() })
    }

    pub(crate) fn get(&self) -> &File {
        &self.file
    }

    /// Starts `work` on the blocking pool.
    pub(crate) fn blocking<T, F>(
        self: &Arc<Self>,
        work: F,
    ) -> impl Future<Output = Result<T, Error>> + use<T, F>
    where
        T: Send + 'static,
        F: FnOnce(&File) -> io::Result<T> + Send + 'static,
    {
        let this = Arc::clone(self);
        offload(move || work(this.get()).map_err(|error| this.error(error)))
    }

    pub(crate) fn error(&self, cause: io::Error) -> Error {
        Error::file(&self.name, cause)
    }

    /// Hashes the range on the blocking pool. `keep_going` is called regularly, and can cancel it.
    pub(crate) async fn checksum(
        self: &Arc<Self>,
        mut left: Range<u64>,
        algorithm: Algorithm,
        keep_going: impl Fn() -> Result<(), Error>,
    ) -> Result<Checksum, Error> {
        const BLOCK: u64 = 256 * 1024;
        const STRETCH: Duration = Duration::from_millis(100);
        let mut hasher = Hasher::new(algorithm);
        while !left.is_empty() {
            keep_going()?;
            let stretch = self.blocking(move |file| {
                let started = Instant::now();
                while !left.is_empty() && started.elapsed() < STRETCH {
                    let block = read_exactly(file, left.start..left.end.min(left.start + BLOCK))?;
                    hasher.update(&block);
                    left.start += block.len() as u64;
                }
                Ok((hasher, left))
            });
            (hasher, left) = stretch.await?;
        }
        Ok(hasher.finish())
    }
}

/// The version of a file, of which `length` bytes count.
#[allow(clippy::unnecessary_cast, reason = "the types of these fields differ between systems")]
pub(super) fn version(stat: &Stat, length: u64) -> Version {
    let changed = nanoseconds(stat.st_ctime as u64, stat.st_ctime_nsec as u64);
    let modified = time(stat.st_mtime as i64, stat.st_mtime_nsec as u32);
    Version::of_file(stat.st_ino as u64, length, modified, changed)
}

/// The same from a directory's entry, without regard to an append that is under way.
pub(super) fn version_of(file: &Metadata) -> Version {
    let changed = nanoseconds(file.ctime() as u64, file.ctime_nsec() as u64);
    let modified = time(file.mtime(), file.mtime_nsec() as u32);
    Version::of_file(file.ino(), file.len(), modified, changed)
}

fn nanoseconds(seconds: u64, nanoseconds: u64) -> u64 {
    seconds.wrapping_mul(1_000_000_000).wrapping_add(nanoseconds)
}

fn time(seconds: i64, nanoseconds: u32) -> SystemTime {
    let since_1970 = Duration::new(seconds.try_into().unwrap_or(0), nanoseconds);
    SystemTime::UNIX_EPOCH.checked_add(since_1970).unwrap_or(SystemTime::UNIX_EPOCH)
}
