//! What a killed run of release 0.1 has left under an input's name. Everything here blocks.

use std::fs::{self, File, TryLockError};
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use super::record::read_text;
use crate::cache::Cache;

const MARK: &str = "user.gass.input";

/// Whether it is such an input, whose job has ended. A copy that was written to is the user's.
pub(super) fn is_left_behind(path: &Path, cache: &Cache) -> bool {
    match fs::read_link(path) {
        Ok(target) => has_job_ended(&target, cache).unwrap_or(false),
        Err(_) => is_marked(path) && !File::open(path).is_ok_and(is_locked),
    }
}

fn is_locked(file: File) -> bool {
    matches!(file.try_lock(), Err(TryLockError::WouldBlock))
}

/// The job's tag is in the file `tag` beside the link's target.
fn has_job_ended(target: &Path, cache: &Cache) -> Option<bool> {
    let target = target.to_str()?;
    let (root, _) = target.rsplit_once("/local/md5/").or(target.rsplit_once("/local_md5_"))?;
    let tag = read_text(&File::open(format!("{}tag", target.rsplit_once("data")?.0)).ok()?).ok()?;
    Some(cache.has_job_ended(&tag.into(), root.as_ref()))
}

fn is_marked(path: &Path) -> bool {
    let mark = |it: fs::Metadata| {
        format!("1 {} {} {}.{}", it.ino(), it.size(), it.mtime(), it.mtime_nsec())
    };
    let found = xattr::get(path, MARK).ok().flatten();
    found.is_some() && found == fs::metadata(path).ok().map(|file| mark(file).into())
}
