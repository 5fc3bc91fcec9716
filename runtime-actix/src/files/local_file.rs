use std::fs::File;
use std::ops::Range;
use std::sync::{Arc, PoisonError, RwLock};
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
    fence: Option<Box<dyn Fence>>,
}

/// Stops writes to a file that others may have taken over. A write on the blocking pool cannot be
/// cancelled, and could otherwise land in a file that has been published or reused.
pub(crate) trait Fence: fmt::Debug + Send + Sync {
    /// Runs `write`, unless it is too late.
    fn pass(&self, file: &File, write: &mut dyn FnMut()) -> io::Result<()>;
}

/// A fence that this process closes.
#[derive(Clone, Debug, Default)]
pub(crate) struct Revocable(Arc<RwLock<bool>>);

impl Revocable {
    /// Waits for the writes that are under way. This blocks.
    pub(crate) fn revoke(&self) {
        *self.0.write().unwrap_or_else(PoisonError::into_inner) = true;
    }
}

impl Fence for Revocable {
    fn pass(&self, _: &File, write: &mut dyn FnMut()) -> io::Result<()> {
        let is_revoked = self.0.read().unwrap_or_else(PoisonError::into_inner);
        (!*is_revoked).then(write).ok_or_else(|| io::ErrorKind::Interrupted.into())
    }
}

impl LocalFile {
    pub(crate) fn new(file: File, name: impl fmt::Display) -> Arc<Self> {
        Arc::new(Self { file: DropOffArbiter::new(file), name: name.to_string(), fence: None })
    }

    pub(crate) fn fenced(
        file: File,
        name: impl fmt::Display,
        fence: impl Fence + 'static,
    ) -> Arc<Self> {
        let fence = Some(Box::new(fence) as _);
        Arc::new(Self { file: DropOffArbiter::new(file), name: name.to_string(), fence })
    }

    /// Another handle to the same file, behind a fence.
    pub(crate) fn behind(&self, fence: Revocable) -> Result<Arc<Self>, Error> {
        Ok(Self::fenced(self.get().try_clone().map_err(|it| self.error(it))?, &self.name, fence))
    }

    /// Runs `work` if the file may still be written. This blocks.
    pub(crate) fn write<T>(&self, work: impl FnOnce(&File) -> T) -> io::Result<T> {
        let Some(fence) = &self.fence else { return Ok(work(self.get())) };
        let (mut work, mut result) = (Some(work), None);
        fence.pass(self.get(), &mut || result = work.take().map(|work| work(self.get())))?;
        result.ok_or_else(|| io::ErrorKind::Interrupted.into())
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
        offload(move || this.write(work).flatten().map_err(|error| this.error(error)))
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

/// When a file was last changed, as finely as its file system says.
#[allow(clippy::unnecessary_cast, reason = "the types of these fields differ between systems")]
pub(super) fn modified(stat: &Stat) -> SystemTime {
    time(stat.st_mtime as i64, stat.st_mtime_nsec as u32)
}

/// The version of a file, of which `length` bytes count.
#[allow(clippy::unnecessary_cast, reason = "the types of these fields differ between systems")]
pub(super) fn version(stat: &Stat, length: u64) -> Version {
    let changed = nanoseconds(stat.st_ctime as u64, stat.st_ctime_nsec as u64);
    Version::of_file(stat.st_ino as u64, length, modified(stat), changed)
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
