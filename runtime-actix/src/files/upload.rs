//! An upload in parts, which any server of the directory can go on with.
//!
//! It is one file, `.gass-upload-NAME`, in the deepest directory of its destination that existed. After
//! the upload's own bytes comes the line `gass-upload 1`, and then a byte for each block, which is `1`
//! once the block is stored. Writers hold a shared lock while they write, and whoever finishes
//! the upload takes its name away under an exclusive one.

use std::collections::HashMap;
use std::ffi::{OsStr, OsString};
use std::fs::{File, TryLockError};
use std::io;
use std::ops::Range;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use gass_core::internal::transfer::{Held, UnfinishedUpload};
use gass_core::transfer::Checksum;
use gass_core::transfer::limits::{MAX_UNFINISHED_UPLOADS, UPLOAD_EXPIRY};
use rustix::fs::{AtFlags, Mode, OFlags};
use rustix::io::Errno;

use super::descriptor::check_close;
use super::local_file::{Fence, LocalFile, modified};
use super::location::{Location, require_regular};
use super::manage::refusal;
use super::permissions::Permissions;
use super::root::Root;
use super::staged::{Staged, fresh_name};

pub(super) const UPLOAD_PREFIX: &str = ".gass-upload-";
const FORMAT: &[u8] = b"gass-upload 1\n";

/// A block has this size, or more if there would be too many.
const MIN_BLOCK: u64 = 256 * 1024;
const MAX_BLOCKS: u64 = 64 * 1024;

/// An upload that has been idle this long goes when its client begins another to the same path.
const SUPERSEDED_AFTER: Duration = Duration::from_secs(10);

/// The unfinished uploads that a server knows of, by name.
#[derive(Debug, Default)]
pub(crate) struct Uploads(Mutex<HashMap<OsString, KnownUpload>>);

#[derive(Debug)]
struct KnownUpload {
    directory: PathBuf,
    /// `None` if another server began it.
    series: Option<Checksum>,
}

/// An unfinished upload that is open.
#[derive(Debug)]
pub(crate) struct UploadFile {
    file: Arc<LocalFile>,
    name: NameFence,
    length: u64,
}

/// A fence that holds while the file has this name.
#[derive(Clone, Debug)]
struct NameFence {
    directory: Arc<OwnedFd>,
    name: OsString,
    /// Two threads that share a descriptor share its lock too, so they count their uses of it.
    writers: Arc<Mutex<usize>>,
}

impl Uploads {
    /// What has come of an upload. It is an error if there is none, and no room for another.
    pub(crate) fn find(
        &self,
        root: &Root,
        place: &Location,
        upload: &UnfinishedUpload,
    ) -> io::Result<Held> {
        let mut known = self.known();
        match UploadFile::open(root, place, upload)? {
            Some(file) => file.held(),
            None => check_room(root, &mut known)
                .map(|()| Held { block: block_size(upload.length), ranges: Default::default() }),
        }
    }

    pub(crate) fn open_or_create(
        &self,
        root: &Root,
        place: &Location,
        upload: &UnfinishedUpload,
    ) -> io::Result<UploadFile> {
        // The lock keeps the first parts from making one each, in different directories.
        let mut known = self.known();
        if let Some(file) = UploadFile::open(root, place, upload)? {
            return Ok(file);
        }
        let series = Some(upload.series.clone());
        known.retain(|name, it| it.series != series || it.is_alive(root, name, SUPERSEDED_AFTER));
        check_room(root, &mut known)?;
        let (file, path) = (UploadFile::create(place, upload)?, root.path(upload.path.as_bytes()));
        let directory = path.ancestors().nth(place.names().count()).unwrap_or(Path::new(""));
        known.insert(file.name.name.clone(), KnownUpload { directory: directory.into(), series });
        Ok(file)
    }

    /// Takes note of one that an earlier server has left, unless it has expired.
    pub(super) fn adopt(&self, root: &Root, directory: &Path, name: &OsStr) {
        let upload = KnownUpload { directory: directory.into(), series: None };
        if upload.is_alive(root, name, UPLOAD_EXPIRY) {
            self.known().entry(name.into()).or_insert(upload);
        }
    }

    pub(super) fn remove_expired(&self, root: &Root) {
        self.known().retain(|name, upload| upload.is_alive(root, name, UPLOAD_EXPIRY));
    }

    fn known(&self) -> MutexGuard<'_, HashMap<OsString, KnownUpload>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl KnownUpload {
    fn is_alive(&self, root: &Root, name: &OsStr, expiry: Duration) -> bool {
        let directory = root.open_directory(&self.directory);
        directory
            .and_then(|it| open_unexpired(it.as_fd(), name, expiry))
            .is_ok_and(|it| it.is_some())
    }
}

impl UploadFile {
    /// Directories may have been made since the upload began, so it looks above them too.
    pub(crate) fn open(
        root: &Root,
        place: &Location,
        upload: &UnfinishedUpload,
    ) -> io::Result<Option<Self>> {
        let (path, name) = (root.path(upload.path.as_bytes()), file_name(upload));
        let above = path
            .ancestors()
            .skip(1)
            .filter_map(|it| root.open_directory(it).ok().map(OwnedFd::from));
        for directory in [place.existing().try_clone_to_owned()?].into_iter().chain(above) {
            if let Some(file) = open_unexpired(directory.as_fd(), &name, UPLOAD_EXPIRY)? {
                return Self::new(file, directory, upload).map(Some);
            }
        }
        Ok(None)
    }

    pub(crate) fn file(&self) -> &Arc<LocalFile> {
        &self.file
    }

    pub(crate) fn block(&self) -> u64 {
        block_size(self.length)
    }

    pub(crate) fn held(&self) -> io::Result<Held> {
        let block = self.block();
        let mut trailer = vec![0; FORMAT.len() + self.length.div_ceil(block) as usize];
        let read = self.file.get().read_at(&mut trailer, self.length)?;
        let marks = trailer[..read].strip_prefix(FORMAT).unwrap_or_default();
        let stored = (0..).zip(marks).filter(|(_, mark)| **mark == b'1');
        let ranges = stored.map(|(at, _)| at * block..self.length.min((at + 1) * block));
        Ok(Held { block, ranges: ranges.collect() })
    }

    /// Records the whole blocks of a range that starts at one. Their bytes are made durable first.
    pub(crate) fn mark(&self, range: Range<u64>, sync: bool) -> io::Result<()> {
        let block = self.block();
        let end =
            if range.end == self.length { range.end.div_ceil(block) } else { range.end / block };
        let (first, file) = (range.start / block, self.file.get());
        let marks = vec![b'1'; end.saturating_sub(first) as usize];
        check_close(file).and_then(|()| if sync { file.sync_data() } else { Ok(()) })?;
        self.file
            .write(|file| file.write_all_at(&marks, self.length + FORMAT.len() as u64 + first))?
    }

    /// Takes it out of the reach of its parts. `None` if it is incomplete.
    pub(crate) fn into_staged(self, place: Location) -> io::Result<Option<Staged>> {
        self.lock()?;
        if !self.held()?.ranges.covers(0..self.length) {
            return Ok(None);
        }
        let (NameFence { directory, name, .. }, temporary) = (&self.name, fresh_name());
        let file = self.file.get().try_clone()?;
        rustix::fs::renameat(directory, name, place.existing(), &temporary)?;
        let staged = Staged::adopt(place, file, "the upload");
        staged.set_name(Some(temporary));
        staged.file().get().set_len(self.length)?;
        Ok(Some(staged))
    }

    /// A writer that is in the middle of a write goes on in a file without a name.
    pub(crate) fn remove(&self) -> io::Result<()> {
        match rustix::fs::unlinkat(&self.name.directory, &self.name.name, AtFlags::empty()) {
            Err(Errno::NOENT) => Ok(()),
            removed => Ok(removed?),
        }
    }

    fn create(place: &Location, upload: &UnfinishedUpload) -> io::Result<Self> {
        // The replacement of a private file is private from the start.
        let old = Permissions::at(place)?;
        let mode = old.map_or(Mode::from(0o666), |old| old.initial_mode() & Mode::RWXU);
        let flags = OFlags::RDWR | OFlags::CREATE | OFlags::NOFOLLOW | OFlags::CLOEXEC;
        let mode = mode | Mode::RUSR | Mode::WUSR;
        let file = rustix::fs::openat(place.existing(), file_name(upload), flags, mode)?;
        let this = Self::new(file.into(), place.existing().try_clone_to_owned()?, upload)?;
        let written = this.file.write(|file| file.write_all_at(FORMAT, upload.length)).flatten();
        written.inspect_err(|_| drop(this.remove())).map(|()| this)
    }

    fn new(file: File, directory: OwnedFd, upload: &UnfinishedUpload) -> io::Result<Self> {
        require_regular(&rustix::fs::fstat(&file)?)?;
        let name = NameFence {
            directory: directory.into(),
            name: file_name(upload),
            writers: Arc::default(),
        };
        Ok(Self {
            file: LocalFile::fenced(file, "the upload", name.clone()),
            name,
            length: upload.length,
        })
    }

    /// Fails with `ResourceBusy` while a part is being written.
    fn lock(&self) -> io::Result<()> {
        match self.file.get().try_lock() {
            Err(TryLockError::WouldBlock) => Err(io::ErrorKind::ResourceBusy.into()),
            locked => {
                locked.map_err(io::Error::from).and_then(|()| self.name.check(self.file.get()))
            }
        }
    }
}

impl NameFence {
    fn check(&self, file: &File) -> io::Result<()> {
        let named = rustix::fs::statat(&self.directory, &self.name, AtFlags::SYMLINK_NOFOLLOW);
        match named
            .is_ok_and(|named| rustix::fs::fstat(file).is_ok_and(|own| own.st_ino == named.st_ino))
        {
            true => Ok(()),
            false => Err(gone()),
        }
    }

    fn writers(&self) -> MutexGuard<'_, usize> {
        self.writers.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Fence for NameFence {
    fn pass(&self, file: &File, write: &mut dyn FnMut()) -> io::Result<()> {
        {
            let mut writers = self.writers();
            file.try_lock_shared().map_err(|_| gone())?;
            *writers += 1;
        }
        let passed = self.check(file).map(|()| write());
        let mut writers = self.writers();
        *writers -= 1;
        if *writers == 0 {
            file.unlock()?;
        }
        passed
    }
}

fn gone() -> io::Error {
    refusal(410, "The upload has been finished or removed")
}

fn block_size(length: u64) -> u64 {
    MIN_BLOCK.max(length.div_ceil(MAX_BLOCKS).next_power_of_two())
}

fn file_name(upload: &UnfinishedUpload) -> OsString {
    format!("{UPLOAD_PREFIX}{}", upload.name).into()
}

fn check_room(root: &Root, known: &mut HashMap<OsString, KnownUpload>) -> io::Result<()> {
    if known.len() >= MAX_UNFINISHED_UPLOADS {
        known.retain(|name, upload| upload.is_alive(root, name, UPLOAD_EXPIRY));
    }
    match known.len() < MAX_UNFINISHED_UPLOADS {
        true => Ok(()),
        false => Err(refusal(
            409,
            &format!("There are {MAX_UNFINISHED_UPLOADS} unfinished uploads already"),
        )),
    }
}

/// One that has expired is removed.
fn open_unexpired(
    directory: BorrowedFd<'_>,
    name: &OsStr,
    expiry: Duration,
) -> io::Result<Option<File>> {
    let flags = OFlags::RDWR | OFlags::NOFOLLOW | OFlags::NONBLOCK | OFlags::CLOEXEC;
    let file = match rustix::fs::openat(directory, name, flags, Mode::empty()) {
        Err(Errno::NOENT) => return Ok(None),
        opened => File::from(opened?),
    };
    if modified(&rustix::fs::fstat(&file)?).elapsed().is_ok_and(|idle| idle > expiry) {
        return Ok(rustix::fs::unlinkat(directory, name, AtFlags::empty()).map(|()| None)?);
    }
    Ok(Some(file))
}
