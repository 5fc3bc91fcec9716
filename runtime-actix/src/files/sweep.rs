//! Cleanup after a crash: removes stale temporary files and expired uploads, and repairs torn appends.

use std::ffi::OsStr;
use std::fs::File;
use std::io;
use std::os::fd::AsFd;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;
use std::sync::{Arc, Weak, mpsc};
use std::time::Duration;

use cap_std::fs::Dir;
use rustix::fs::{Mode, OFlags};

use super::append::repair;
use super::root::Root;
use super::staged::TEMPORARY_PREFIX;
use super::subtree::Hidden;
use super::upload::{UPLOAD_PREFIX, Uploads};

/// How often unfinished uploads are checked for expiry.
const EXPIRY_INTERVAL: Duration = Duration::from_secs(600);

/// Keeps the sweep's thread running.
#[derive(Debug)]
pub(crate) struct Sweep {
    _stop: mpsc::Sender<()>,
}

/// Walks the tree once, on a thread of its own, and then goes on removing expired uploads.
pub(crate) fn start_sweep(root: &Arc<Root>, uploads: &Arc<Uploads>) -> io::Result<Sweep> {
    let (root, uploads, (stop, stopped)) =
        (Arc::downgrade(root), Arc::clone(uploads), mpsc::channel());
    std::thread::Builder::new().name("gass-sweep".into()).spawn(move || {
        sweep(&root, &uploads);
        while stopped.recv_timeout(EXPIRY_INTERVAL) == Err(mpsc::RecvTimeoutError::Timeout) {
            root.upgrade().inspect(|root| uploads.remove_expired(root));
        }
    })?;
    Ok(Sweep { _stop: stop })
}

fn sweep(root: &Weak<Root>, uploads: &Uploads) {
    let mut ahead = vec![PathBuf::from(".")];
    while let Some(path) = ahead.pop()
        && let Some(root @ Root::Confined(top, ..)) = root.upgrade().as_deref()
    {
        let enter = |name: &OsStr| ahead.push(path.join(name));
        let adopt = |name: &OsStr| uploads.adopt(root, &path, name);
        if let Err(error) =
            top.open_dir(&path).and_then(|directory| sweep_directory(&directory, enter, adopt))
        {
            tracing::debug!(?path, %error, "cannot sweep a directory");
        }
    }
}

fn sweep_directory(
    directory: &Dir,
    mut enter: impl FnMut(&OsStr),
    adopt: impl Fn(&OsStr),
) -> io::Result<()> {
    let mut repaired = false;
    for entry in directory.entries()? {
        let entry = entry?;
        let name = entry.file_name();
        let is_temporary = name.as_bytes().starts_with(TEMPORARY_PREFIX.as_bytes());
        if entry.file_type()?.is_dir() {
            if !is_temporary {
                enter(&name);
            } else if let Some(_lock) = claim(directory, &name) {
                // Another machine's lock on a directory may not show. After the rename, its copy
                // fails, and does not appear with files missing.
                drop(Hidden::hide(directory.as_fd(), &name)?);
            }
        } else if name.as_bytes().starts_with(UPLOAD_PREFIX.as_bytes()) {
            adopt(&name);
        } else if is_temporary && let Some(_lock) = claim(directory, &name) {
            if !std::mem::replace(&mut repaired, true) {
                repair_all(directory)?;
            }
            directory.remove_file(&name)?;
        }
    }
    Ok(())
}

/// Locks a temporary file, which is possible only if its writer is gone.
fn claim(directory: &Dir, name: &OsStr) -> Option<File> {
    let flags = OFlags::NOFOLLOW | OFlags::NONBLOCK | OFlags::CLOEXEC;
    // NFS grants the lock only to a writer, but the file may have inherited a read-only mode.
    let open = |access| rustix::fs::openat(directory, name, flags | access, Mode::empty());
    let file = File::from(open(OFlags::WRONLY).or_else(|_| open(OFlags::RDONLY)).ok()?);
    file.try_lock().ok().map(|()| file)
}

fn repair_all(directory: &Dir) -> io::Result<()> {
    for entry in directory.entries()? {
        let entry = entry?;
        if entry.file_type()?.is_file() {
            // One that cannot be written now was not being appended to.
            repair(directory.as_fd(), &entry.file_name()).ok();
        }
    }
    Ok(())
}
