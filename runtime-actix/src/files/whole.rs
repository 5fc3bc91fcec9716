//! Atomic writing of files whose content is in memory.

use std::collections::BTreeSet;
use std::fs::File;
use std::io::{self, Write};
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytes::Bytes;
use gass_core::internal::transfer::Preserved;
use rustix::fs::Mode;
use rustix::io::Errno;

use super::descriptor::check_close;
use super::local_file::LocalFile;
use super::location::{Directory, Location};
use super::partial::{Partial, has_partial};
use super::root::Root;
use super::staged::{Staged, stamp};
use crate::sys;

/// Batches that are written at once. With the size of a group, it bounds their descriptors.
pub(crate) const BATCH_WRITERS: usize = 4;

/// Files that are open together, to be synced together. Each takes two descriptors.
const SYNC_GROUP: usize = 48;

/// A file to write.
pub(crate) struct WholeFile {
    pub(crate) path: PathBuf,
    pub(crate) content: Bytes,
    pub(crate) preserved: Preserved,
}

/// A file that is written, and has yet to get its name.
pub(crate) enum Written {
    Upload(Staged),
    /// One that may not replace a file.
    New(Staged),
    Download(Partial),
}

impl WholeFile {
    /// It appears whole or not at all, in a directory that has to exist.
    pub(crate) fn write(&self, root: &Root, sync: bool) -> io::Result<()> {
        self.create(root, sync).unwrap_or_else(|| self.stage_download(root, sync)?.publish(sync))
    }

    /// It takes the place of what an earlier get has left.
    pub(crate) fn stage_download(&self, root: &Root, sync: bool) -> io::Result<Written> {
        let location = root.locate(&self.path)?;
        if location.lacks_directories() {
            return Err(Errno::NOENT.into());
        }
        let (partial, _) = Partial::open(location, self.path.display(), self.preserved)?;
        partial.restart(sync)?;
        partial.file().get().write_all(&self.content)?;
        Ok(Written::Download(partial))
    }

    pub(crate) fn stage_upload(
        &self,
        location: Location,
        is_only_new: bool,
    ) -> io::Result<Written> {
        let staged = Staged::new(location, "the upload")?.preserving(self.preserved);
        staged.file().get().write_all(&self.content)?;
        Ok(if is_only_new { Written::New(staged) } else { Written::Upload(staged) })
    }

    /// A new file needs no temporary name. `None` means to fall back on a staged file.
    fn create(&self, root: &Root, sync: bool) -> Option<io::Result<()>> {
        let (directory, name) =
            (root.open_directory(self.path.parent()?).ok()?, self.path.file_name()?);
        if has_partial(&directory, name) {
            return None;
        }
        let synced =
            sync.then(|| Directory::open(directory.as_fd(), ".".as_ref())).transpose().ok()?;
        let mut file = sys::open_unnamed(directory.as_fd(), Mode::from(0o666))?;
        file.write_all(&self.content).and_then(|()| stamp(&file, self.preserved)).ok()?;
        if let Err(error) =
            check_close(&file).and_then(|()| if sync { file.sync_all() } else { Ok(()) })
        {
            return Some(Err(error));
        }
        sys::link_unnamed(&file, directory.as_fd(), name).ok()?;
        Some(synced.map_or(Ok(()), |directory| directory.sync()))
    }
}

impl Written {
    fn file(&self) -> &Arc<LocalFile> {
        match self {
            Self::Upload(staged) | Self::New(staged) => staged.file(),
            Self::Download(partial) => partial.file(),
        }
    }

    fn publish(&self, sync: bool) -> io::Result<()> {
        match self {
            Self::Upload(staged) => staged.replace(sync),
            Self::New(staged) => staged.create(sync),
            Self::Download(partial) => partial.finish(sync),
        }
    }
}

/// Writes each file whole, and returns which are in place.
///
/// To sync, it starts the writes of a group before it waits for any, and syncs each directory once.
/// The disk then commits its journal a few times, and not twice for each file.
pub(crate) fn write_all(
    root: &Root,
    files: &[WholeFile],
    stage: impl Fn(&WholeFile) -> io::Result<Written>,
    sync: bool,
) -> Vec<bool> {
    let mut stored = Vec::new();
    for group in files.chunks(if sync { SYNC_GROUP } else { 1 }) {
        let mut written: Vec<_> = group.iter().map(|file| stage(file).ok()).collect();
        if sync {
            written.iter().flatten().for_each(|it| sys::start_writeback(it.file().get()));
            let is_lost = |file: &File| check_close(file).and_then(|()| file.sync_all()).is_err();
            written.iter_mut().for_each(|slot| drop(slot.take_if(|it| is_lost(it.file().get()))));
        }
        stored.extend(written.into_iter().map(|it| it.is_some_and(|it| it.publish(false).is_ok())));
    }
    if sync && sync_directories(root, files.iter().map(|file| &*file.path)).is_err() {
        stored.fill(false);
    }
    stored
}

/// Syncs each directory on the way to any of the paths, as some may be new.
pub(crate) fn sync_directories<'a>(
    root: &Root,
    paths: impl Iterator<Item = &'a Path>,
) -> io::Result<()> {
    let directories: BTreeSet<_> = paths.flat_map(|path| path.ancestors().skip(1)).collect();
    // One that cannot be opened was not made, or cannot be read and so not synced.
    let opened = directories.into_iter().filter_map(|path| {
        Directory::open(root.open_directory(path).ok()?.as_fd(), ".".as_ref()).ok()
    });
    opened.into_iter().try_for_each(|directory| directory.sync())
}
