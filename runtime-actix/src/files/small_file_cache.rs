//! A cache of recently read small files, validated by one `stat`. Nothing here blocks.

use std::hash::{BuildHasher, RandomState};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, Weak};
use std::time::{Duration, Instant, UNIX_EPOCH};

use bytes::Bytes;
use gass_core::transfer::Version;
use rustix::fs::Stat;

use super::withheld::Withheld;

const SLOTS: usize = 256;
const LARGEST: usize = 16 * 1024;
/// The lifetime of an entry. It is short because a write through `mmap` need not update timestamps.
const LIFETIME: Duration = Duration::from_millis(100);
/// Two changes within one tick of a file system's clock could leave the same times.
const SETTLED_SECONDS: i64 = 2;

#[derive(Debug)]
pub(crate) struct SmallFileCache {
    slots: Box<[Mutex<Option<Entry>>]>,
    hasher: RandomState,
}

#[derive(Debug)]
struct Entry {
    path: PathBuf,
    identity: Identity,
    /// The list that the file was not on. Servers that share a cache may have different ones.
    withheld: Weak<Withheld>,
    since: Instant,
    bytes: Bytes,
    version: Version,
}

/// Any change to a file, to its attributes or to its names changes this.
type Identity = [i64; 5];

impl SmallFileCache {
    pub(super) fn new() -> Self {
        Self { slots: (0..SLOTS).map(|_| Mutex::default()).collect(), hasher: RandomState::new() }
    }

    /// `stat` looks the path up again, and is called only if there is an entry to validate.
    pub(super) fn get(
        &self,
        (path, withheld): (&Path, &Arc<Withheld>),
        stat: impl FnOnce() -> Option<Stat>,
    ) -> Option<(Bytes, Version)> {
        let (known, found) = {
            let slot = self.slot(path).try_lock().ok()?;
            let entry = slot.as_ref().filter(|it| {
                it.path.as_os_str() == path.as_os_str()
                    && it.withheld.as_ptr() == Arc::as_ptr(withheld)
                    && it.since.elapsed() < LIFETIME
            })?;
            (entry.identity, (entry.bytes.clone(), entry.version.clone()))
        };
        (identity(&stat()?) == known).then_some(found)
    }

    /// `stat` is from before the bytes were read.
    pub(super) fn put(
        &self,
        (path, withheld): (&Path, &Arc<Withheld>),
        stat: &Stat,
        bytes: &Bytes,
        version: &Version,
    ) {
        let (identity, now) =
            (identity(stat), UNIX_EPOCH.elapsed().unwrap_or_default().as_secs() as i64);
        if bytes.len() <= LARGEST
            && identity[3] + SETTLED_SECONDS <= now
            && let Ok(mut slot) = self.slot(path).try_lock()
        {
            *slot = Some(Entry {
                path: path.into(),
                identity,
                withheld: Arc::downgrade(withheld),
                since: Instant::now(),
                bytes: bytes.clone(),
                version: version.clone(),
            });
        }
    }

    fn slot(&self, path: &Path) -> &Mutex<Option<Entry>> {
        &self.slots[self.hasher.hash_one(path.as_os_str().as_bytes()) as usize % SLOTS]
    }
}

#[allow(clippy::unnecessary_cast, reason = "the types of these fields differ between systems")]
fn identity(stat: &Stat) -> Identity {
    [
        stat.st_dev as i64,
        stat.st_ino as i64,
        stat.st_size as i64,
        stat.st_ctime as i64,
        stat.st_ctime_nsec as i64,
    ]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_settled_file_that_has_not_changed_is_vouched_for() {
        let fresh = rustix::fs::fstat(tempfile::tempfile().unwrap()).unwrap();
        let changed = |change: fn(&mut Stat)| {
            let mut stat = fresh;
            stat.st_ctime -= 100;
            change(&mut stat);
            stat
        };
        // It is tried again in case this thread is held up for longer than an entry lives.
        let (list, other_list) = (Arc::default(), Arc::default());
        let [a, b] = ["a", "b"].map(|name| (Path::new(name), &list));
        let is_hit = |read: Stat, key, now: Option<Stat>| {
            (0..10).any(|_| {
                let small_file_cache = SmallFileCache::new();
                small_file_cache.put(a, &read, &Bytes::new(), &Version::default());
                small_file_cache.get(key, || now).is_some()
            })
        };
        let (settled, mut unsettled) = (changed(|_| ()), fresh);
        unsettled.st_ctime += 100;
        assert!(is_hit(settled, a, Some(settled)));
        assert!(!is_hit(settled, b, Some(settled)) && !is_hit(settled, a, None));
        assert!(!is_hit(settled, (a.0, &other_list), Some(settled)));
        assert!(!is_hit(unsettled, a, Some(unsettled)));
        for change in [|it| it.st_ino += 1, |it| it.st_size += 1, |it| it.st_ctime_nsec ^= 1]
            as [fn(&mut Stat); 3]
        {
            assert!(!is_hit(settled, a, Some(changed(change))));
        }
    }
}
