//! Atomic writing of a file whose content is in memory.

use std::io::{self, Write};
use std::os::fd::AsFd;
use std::path::Path;
use std::time::SystemTime;

use rustix::fs::Mode;
use rustix::io::Errno;

use super::descriptor::check_close;
use super::location::Directory;
use super::partial::{Partial, has_partial};
use super::root::Root;
use crate::sys;

/// It appears whole or not at all, in a directory that has to exist.
pub(crate) fn write_whole(root: &Root, path: &Path, content: &[u8], sync: bool) -> io::Result<()> {
    if let Some(created) = create(root, path, content, sync) {
        return created;
    }
    let location = root.locate(path)?;
    if location.lacks_directories() {
        return Err(Errno::NOENT.into());
    }
    let (partial, _) = Partial::open(location, path.display())?;
    partial.restart(sync)?;
    partial.file().get().write_all(content)?;
    partial.finish(sync)
}

/// A new file needs no temporary name. `None` means to fall back on a staged file.
fn create(root: &Root, path: &Path, content: &[u8], sync: bool) -> Option<io::Result<()>> {
    let directory = root.open_directory(path.parent()?).ok()?;
    if has_partial(&directory, path.file_name()?) {
        return None;
    }
    let synced = sync.then(|| Directory::open(directory.as_fd(), ".".as_ref())).transpose().ok()?;
    let mut file = sys::open_unnamed(directory.as_fd(), Mode::from(0o666))?;
    file.write_all(content).ok()?;
    // Set a precise mtime, as for a staged file, so that its version differs from earlier ones.
    file.set_modified(SystemTime::now()).ok()?;
    if let Err(error) =
        check_close(&file).and_then(|()| if sync { file.sync_all() } else { Ok(()) })
    {
        return Some(Err(error));
    }
    sys::link_unnamed(&file, directory.as_fd(), path.file_name()?).ok()?;
    Some(synced.map_or(Ok(()), |directory| directory.sync()))
}
