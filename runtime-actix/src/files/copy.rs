//! Copying a file or a directory within a root, so that the copy appears whole.

use std::ffi::OsStr;
use std::fs::File;
use std::io::{self, BufReader, Write};
use std::os::fd::AsFd;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::time::SystemTime;

use cap_std::fs::MetadataExt;
use gass_core::internal::transfer::Overwrite;
use gass_core::printable;
use gass_core::transfer::limits::MAX_DEPTH;
use gass_core::transfer::{Denial, Depth, EntryKind, Operation, RESERVED_PREFIX};
use rustix::fs::{Mode, OFlags};

use super::descriptor::check_close;
use super::entries::Entries;
use super::location::{Directory, Location};
use super::manage::{Manager, refusal};
use super::permissions::set_mode;
use super::source::Content;
use super::staged::Staged;
use super::subtree::{Hidden, is_directory, too_deep};

const BUFFER: usize = 256 * 1024;

/// One copy. It takes what a client could get, and leaves out what a listing leaves out.
pub(crate) struct Copier<'a> {
    manager: &'a Manager,
    /// The most bytes in all.
    limit: Option<u64>,
    copied: u64,
}

impl<'a> Copier<'a> {
    pub(crate) fn new(manager: &'a Manager, limit: Option<u64>) -> Self {
        Self { manager, limit, copied: 0 }
    }

    /// Returns whether something was replaced.
    pub(crate) fn copy(
        mut self,
        from: &Path,
        to: &Path,
        overwrite: Overwrite,
        depth: Depth,
    ) -> io::Result<bool> {
        let manager = self.manager;
        let (target, is_tree) =
            (manager.destination(from, to)?, manager.root.metadata(from)?.is_dir());
        let old = manager.check_replaceable(&target, is_tree, overwrite)?;
        let leads_to_file = manager.root.metadata(to).is_ok_and(|it| it.is_file());
        if !is_tree && old.is_some_and(|old| !is_directory(&old)) && leads_to_file {
            return self.replace_file(from, to).map(|()| true);
        }
        let parent = target.directory(false)?;
        let has_replaced = if is_tree {
            let staged = Hidden::new_directory(parent.as_fd(), self.mode(from)? | Mode::RWXU)?;
            if depth == Depth::Infinity {
                self.copy_entries(from, &Directory::open(parent.as_fd(), staged.name())?, 0)?;
            }
            manager.install(parent.as_fd(), staged.name(), true, &target, overwrite)?
        } else {
            self.create_file(from, manager.root.entry(to)?, overwrite)?
        };
        manager.finish(Ok(()), &[parent]).map(|()| has_replaced)
    }

    /// As a put does: through a link, and keeping the file's permissions.
    fn replace_file(&mut self, from: &Path, to: &Path) -> io::Result<()> {
        let location = self.manager.root.locate(to)?;
        self.manager.withheld.snapshot()?.check_location(&location)?;
        if location.is_mount_point() {
            return Err(refusal(409, "That file is a mount point, and cannot be replaced"));
        }
        let staged = Staged::new(location, "the copy")?;
        self.write(self.read_expected(from)?, staged.file().get())?;
        staged.replace(self.manager.sync)
    }

    fn create_file(&mut self, from: &Path, to: Location, overwrite: Overwrite) -> io::Result<bool> {
        let staged = Staged::beside(to, "the copy")?;
        set_mode(staged.file().get(), self.mode(from)?)?;
        self.write(self.read_expected(from)?, staged.file().get())?;
        let (name, target) = (staged.ensure_name()?, staged.location());
        self.manager.install(target.existing(), &name, false, target, overwrite)
    }

    fn copy_entries(&mut self, from: &Path, into: &Directory, depth: usize) -> io::Result<()> {
        let Manager { root, withheld, sync, .. } = self.manager;
        if depth > MAX_DEPTH {
            return Err(too_deep());
        }
        let mut entries = Entries::open(root, from, withheld.snapshot()?)?;
        while let Some((entry, _)) = entries.next()? {
            let name = OsStr::from_bytes(&entry.name);
            let path = from.join(name);
            match entry.kind {
                _ if root.is_confined() && entry.name.starts_with(RESERVED_PREFIX.as_bytes()) => {}
                EntryKind::File => {
                    let flags = OFlags::WRONLY | OFlags::CREATE | OFlags::EXCL | OFlags::CLOEXEC;
                    let (content, _) = root.read(&path, &withheld.snapshot()?)?;
                    let copy = rustix::fs::openat(into, name, flags, self.mode(&path)?)?;
                    self.write(content, &copy.into())?;
                }
                EntryKind::Directory => {
                    rustix::fs::mkdirat(into, name, self.mode(&path)? | Mode::RWXU)?;
                    self.copy_entries(&path, &Directory::open(into.as_fd(), name)?, depth + 1)?;
                }
                EntryKind::DirectoryLink => {
                    let name = printable(&name.to_string_lossy()).into_owned();
                    return Err(refusal(
                        409,
                        &format!("'{name}' is a link to a directory, which is not copied"),
                    ));
                }
                _ => {}
            }
        }
        if *sync { into.sync() } else { Ok(()) }
    }

    fn read_expected(&self, path: &Path) -> io::Result<Content> {
        let Manager { root, withheld, conditions, .. } = self.manager;
        let (content, version) = root.read(path, &withheld.snapshot()?)?;
        conditions.check(Operation::Put, Some(&version)).map_err(io::Error::other)?;
        Ok(content)
    }

    /// It fails if the source is rewritten meanwhile.
    fn write(&mut self, content: Content, mut copy: &File) -> io::Result<()> {
        self.copied = self.copied.saturating_add(content.length());
        if let Some(limit) = self.limit.filter(|&limit| self.copied > limit) {
            let message = format!("The copy is larger than the limit of {limit} bytes");
            return Err(io::Error::other(Denial::new(413, message)));
        }
        match content {
            Content::Bytes(bytes) => copy.write_all(&bytes)?,
            Content::File(file) => {
                _ = io::copy(&mut BufReader::with_capacity(BUFFER, file), &mut copy)?
            }
        }
        // The kernel's own time is coarse, so two quick copies could get the same ETag.
        copy.set_modified(SystemTime::now()).ok();
        check_close(copy)?;
        if self.manager.sync { copy.sync_all() } else { Ok(()) }
    }

    /// The copy of a private file is private.
    fn mode(&self, path: &Path) -> io::Result<Mode> {
        Ok(Mode::from_raw_mode((self.manager.root.metadata(path)?.mode() & 0o777) as _))
    }
}
