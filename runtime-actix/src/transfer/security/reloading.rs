use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, PoisonError, RwLock};
use std::time::{Duration, Instant};
use std::{fmt, fs};

use gass_core::transfer::Error;

use super::credentials::{is_transient, trust_entries};
use crate::offload::offload;

/// How often files are polled. Unlike inotify, polling works on the network file systems that grids
/// use.
pub(super) const CHECK_EVERY: Duration = Duration::from_millis(500);

/// A value that is loaded from files, and reloaded when they change.
///
/// If a reload fails, the last good value stays: a certificate and its key are not replaced
/// atomically, and a file may be half-written.
pub(crate) struct Reloading<T> {
    paths: Vec<PathBuf>,
    /// Its argument says whether an earlier load succeeded.
    load: Box<Load<T>>,
    /// With the time at which the next check is due.
    current: RwLock<Option<(Arc<T>, Instant)>>,
    /// The files' metadata at the last load. The lock is held during a load.
    seen: Mutex<Vec<Option<Stamp>>>,
}

type Load<T> = dyn Fn(bool) -> Result<T, Error> + Send + Sync;

/// Inode, size and ctime. The ctime changes even when a copy preserves the mtime.
type Stamp = (u64, u64, i64, i64);

impl<T: Send + Sync + 'static> Reloading<T> {
    pub(crate) fn new(
        paths: impl IntoIterator<Item = Option<PathBuf>>,
        load: impl Fn(bool) -> Result<T, Error> + Send + Sync + 'static,
    ) -> Arc<Self> {
        let paths = paths.into_iter().flatten().collect();
        Arc::new(Self {
            paths,
            load: Box::new(load),
            current: RwLock::default(),
            seen: Mutex::default(),
        })
    }

    /// The value as of the last check. This does not block.
    pub(super) fn current(&self) -> Option<Arc<T>> {
        self.last_loaded().map(|(value, _)| value)
    }

    /// The value, after checking the files if that is due.
    pub(crate) async fn fresh(self: &Arc<Self>) -> Result<Arc<T>, Error> {
        match self.last_loaded() {
            Some((value, due)) if self.paths.is_empty() || Instant::now() < due => Ok(value),
            _ => {
                let this = Arc::clone(self);
                offload(move || this.refresh()).await
            }
        }
    }

    /// Makes the next call of [`fresh`](Self::fresh) check the files.
    pub(super) fn expire(&self) {
        if let Some((_, due)) = &mut *self.current.write().unwrap_or_else(PoisonError::into_inner) {
            *due = Instant::now();
        }
    }

    /// Reloads the files if they have changed. This blocks.
    pub(crate) fn refresh(&self) -> Result<Arc<T>, Error> {
        let mut seen = self.seen.lock().unwrap_or_else(PoisonError::into_inner);
        let stamps = self.stamps();
        let changed = std::mem::replace(&mut *seen, stamps) != *seen;
        let old = self.current();
        let loaded = (changed || old.is_none()).then(|| (self.load)(old.is_some()).map(Arc::new));
        let value = match (loaded.clone(), old.clone()) {
            (Some(Err(_)) | None, Some(old)) => old,
            (loaded, _) => loaded.expect("with no old value, it has been loaded")?,
        };
        *self.current.write().unwrap_or_else(PoisonError::into_inner) =
            Some((Arc::clone(&value), Instant::now() + CHECK_EVERY));
        match loaded.filter(|_| old.is_some()) {
            Some(Ok(_)) => tracing::info!(files = ?self.paths, "reloaded"),
            Some(Err(error)) if is_transient(&error) => seen.clear(),
            Some(Err(error)) => {
                tracing::warn!("not reloaded, so the old content stays in use: {error}")
            }
            None => {}
        }
        Ok(value)
    }

    fn last_loaded(&self) -> Option<(Arc<T>, Instant)> {
        self.current.read().unwrap_or_else(PoisonError::into_inner).clone()
    }

    fn stamps(&self) -> Vec<Option<Stamp>> {
        let files = self.paths.iter().flat_map(|path| match trust_entries(path) {
            Ok(names) => names.iter().map(|name| path.join(name)).collect(),
            Err(_) => vec![path.clone()],
        });
        // A pipe can be read only once, so it never counts as changed.
        let stamp = |file: fs::Metadata| match file.is_file() {
            true => (file.ino(), file.size(), file.ctime(), file.ctime_nsec()),
            false => Stamp::default(),
        };
        files.map(|path| fs::metadata(path).ok().map(stamp)).collect()
    }
}

impl<T> fmt::Debug for Reloading<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Reloading").field(&self.paths).finish()
    }
}
