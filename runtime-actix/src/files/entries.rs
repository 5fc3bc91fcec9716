use std::io;
use std::os::fd::AsFd;
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use cap_std::fs::{DirEntry, MetadataExt, ReadDir};
use gass_core::internal::transfer::is_unfinished;
use gass_core::transfer::{Entry, EntryKind, Version};

use super::local_file::version_of;
use super::root::Root;
use super::withheld::{Exclusions, Identity};

/// Entries that are read and sorted together. It bounds the memory that a listing takes.
const BATCH: usize = 10_000;

/// The entries of a directory, but for withheld ones and gass's own unfinished files.
pub(crate) struct Entries {
    root: Arc<Root>,
    path: PathBuf,
    unread: ReadDir,
    withheld: Exclusions,
    is_at_end: bool,
}

impl Entries {
    pub(crate) fn open(root: &Arc<Root>, path: &Path, withheld: Exclusions) -> io::Result<Self> {
        let directory = root.open_directory(path)?;
        withheld.check_directory(directory.as_fd())?;
        Ok(Self {
            unread: directory.entries()?,
            root: Arc::clone(root),
            path: path.into(),
            withheld,
            is_at_end: false,
        })
    }

    /// The next entries, directories first. There are none once all have been read.
    pub(crate) fn next_batch(&mut self) -> io::Result<Vec<(Entry, Version)>> {
        let entries = std::iter::from_fn(|| self.next().transpose());
        let mut batch: Vec<_> = entries.take(BATCH).collect::<io::Result<_>>()?;
        batch.sort_by(|(a, _), (b, _)| {
            (!a.is_directory(), &a.name).cmp(&(!b.is_directory(), &b.name))
        });
        Ok(batch)
    }

    /// The next entry, in no order.
    pub(super) fn next(&mut self) -> io::Result<Option<(Entry, Version)>> {
        while let Some(found) = self.unread.next() {
            let described = self.describe(&found?).filter(|(entry, _)| !is_unfinished(&entry.name));
            if described.is_some() {
                return Ok(described);
            }
        }
        self.is_at_end = true;
        Ok(None)
    }

    /// Whether all have been read. This does not block.
    pub(crate) fn is_at_end(&self) -> bool {
        self.is_at_end
    }

    /// A link that dangles or leads out of the root is neither a file nor a directory.
    fn describe(&self, found: &DirEntry) -> Option<(Entry, Version)> {
        let (name, own) = (found.file_name(), found.metadata());
        let is_link = own.as_ref().is_ok_and(|own| own.is_symlink());
        let target = if is_link { self.root.metadata(&self.path.join(&name)) } else { own }.ok();
        if target.as_ref().is_some_and(|it| self.withheld.hides(Identity::of_metadata(it))) {
            return None;
        }
        let kind = match &target {
            Some(target) if target.is_file() => EntryKind::File,
            Some(target) if target.is_dir() && is_link => EntryKind::DirectoryLink,
            Some(target) if target.is_dir() => EntryKind::Directory,
            _ => EntryKind::Other,
        };
        let version = target.as_ref().map(version_of).unwrap_or_default();
        let mut entry = Entry::new(name.into_vec(), kind);
        entry.modified = target.as_ref().and_then(|it| Some(it.modified().ok()?.into_std()));
        if let Some(file) = target.filter(|_| kind == EntryKind::File) {
            (entry.size, entry.is_executable) = (Some(file.len()), Some(file.mode() & 0o100 != 0));
            entry.is_link = is_link;
        }
        Some((entry, version))
    }
}
