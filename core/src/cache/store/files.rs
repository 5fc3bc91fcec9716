//! Basic operations on folders and records, which hide the difference between the two layouts.

use std::io::ErrorKind;
use std::time::UNIX_EPOCH;

use super::config::open_layout;
use super::request::File;
use crate::cache::disk::Disk;
use crate::cache::error::{Error, IgnoreKind};
use crate::cache::format::{
    DOWNLOAD, Fingerprint, Folder, Key, Kind, Layout, NAME_PREFIX, Origin, Owner, Record, Stat,
    Ticket, Timestamp, has_explicit_mtime,
};

/// How many times a step retries after a race with another process.
pub(super) const MAX_RETRIES: usize = 64;

/// A cache, as one process sees it.
#[derive(Debug)]
pub struct Store<D> {
    pub(crate) disk: D,
    pub(crate) layout: Layout,
    pub(super) owner: Owner,
}

impl<D: Disk> Store<D> {
    /// Opens the cache on `disk`, for `owner`.
    pub fn open(disk: D, owner: Owner) -> Result<Self, Error> {
        Ok(Self { layout: open_layout(&disk, &owner)?, disk, owner })
    }

    /// Its disk.
    pub fn disk(&self) -> &D {
        &self.disk
    }

    /// Its path scheme.
    pub fn layout(&self) -> Layout {
        self.layout
    }

    /// The process that has it open.
    pub fn owner(&self) -> &Owner {
        &self.owner
    }

    /// The URLs that have a tag. In the normal layout, the cost does not depend on other entries.
    pub fn tagged(&self, tag: Key) -> Result<Vec<Key>, Error> {
        self.keys_in(&self.layout.tag(tag))
    }

    /// Whether there is an entry of this key, or the tag holds what is left of one.
    pub(crate) fn has_entry(&self, key: Key, tag: Key) -> bool {
        let folders = [self.layout.global(key), self.layout.local(tag, key)];
        folders.iter().any(|folder| self.disk.stat(&folder.path).is_ok())
    }

    /// Where the holder of an entry's lock downloads to.
    pub(crate) fn download_path(&self, key: Key) -> String {
        self.layout.download(key, &self.owner)
    }

    /// Whether a temporary file is a partial download whose entry is not locked.
    pub(crate) fn is_idle_download(&self, name: &str) -> Result<bool, Error> {
        let key = name
            .split_once(&format!("{NAME_PREFIX}{DOWNLOAD}"))
            .and_then(|(_, rest)| rest.get(..32));
        let Some(key) = key.and_then(Key::parse) else { return Ok(false) };
        Ok(ids(&self.names(&self.layout.global(key))?.unwrap_or_default()).next().is_none())
    }

    pub(crate) fn is_flat(&self) -> bool {
        self.layout.kind() == Kind::Flat
    }

    pub(crate) fn stat(&self, path: &str) -> Result<Option<Stat>, Error> {
        self.disk.stat(path).if_exists()
    }

    /// Returns whether the file existed.
    pub(super) fn remove(&self, path: &str) -> Result<bool, Error> {
        Ok(self.disk.remove(path).if_exists()?.is_some())
    }

    /// A path for a file or a folder that is being made.
    pub(super) fn temporary_path(&self, ticket: Ticket) -> String {
        self.layout.temporary(format_args!("{}+{ticket}", self.owner))
    }

    /// The names in a folder, or `None` if it does not exist.
    pub(crate) fn names(&self, folder: &Folder) -> Result<Option<Vec<String>>, Error> {
        if !self.is_flat() {
            return self.disk.list(&folder.path, "").if_exists();
        }
        let (found, prefix) = (self.disk.list("", &folder.path)?, folder.file(""));
        let names = found.iter().filter_map(|name| name.strip_prefix(&prefix).map(String::from));
        Ok((!found.is_empty()).then(|| names.collect()))
    }

    /// The keys whose mangled names are in a folder.
    pub(crate) fn keys_in(&self, folder: &Folder) -> Result<Vec<Key>, Error> {
        self.readable_keys_in(folder, Err)
    }

    /// The same. `skip` gets the error of a directory that cannot be read, and may ignore it.
    pub(crate) fn readable_keys_in(
        &self,
        folder: &Folder,
        mut skip: impl FnMut(Error) -> Result<(), Error>,
    ) -> Result<Vec<Key>, Error> {
        let mut paths = vec![String::from("md5")];
        if self.is_flat() {
            paths = self.names(folder)?.unwrap_or_default();
        } else {
            for _ in 0..=self.layout.splits() {
                for parent in std::mem::take(&mut paths) {
                    let names = self.disk.list(&folder.file(&parent), "");
                    let names = names.ignore_kind(ErrorKind::NotADirectory).if_exists();
                    let names = names.or_else(|error| skip(error).map(|()| None))?.flatten();
                    paths.extend(names.iter().flatten().map(|name| format!("{parent}/{name}")));
                }
            }
        }
        let mut keys: Vec<_> =
            paths.iter().filter_map(|path| Some(self.layout.unmangle(path)?.0)).collect();
        keys.sort_unstable();
        keys.dedup();
        Ok(keys)
    }

    /// Makes a folder, and any parents, unless it is there.
    pub(super) fn make_folder(&self, folder: &Folder) -> Result<(), Error> {
        if self.is_flat() {
            let marker = self.disk.create(&folder.path, b"", 0o666);
            return marker.ignore_kind(ErrorKind::AlreadyExists).map(drop);
        }
        self.make_directory(&folder.path)
    }

    /// Calls `make`, which creates `path`. Missing parents are created, again if another process
    /// prunes them.
    pub(super) fn with_parents<T>(
        &self,
        path: &str,
        make: impl Fn() -> Result<T, Error>,
    ) -> Result<T, Error> {
        if let Some((parent, _)) = path.rsplit_once('/') {
            for _ in 0..MAX_RETRIES {
                match make().if_exists()? {
                    Some(made) => return Ok(made),
                    None => self.make_directory(parent)?,
                }
            }
        }
        make()
    }

    /// Removes a folder if it is empty, and then the parents that this leaves empty.
    pub(super) fn prune(&self, folder: &Folder) {
        if self.is_flat() {
            self.disk.remove(&folder.path).ok();
            return;
        }
        let mut path = folder.path.as_str();
        // `global/md5` and `local/md5` stay.
        while let Some((parent, _)) = path.rsplit_once('/').filter(|split| split.0.contains('/'))
            && self.disk.remove_directory(path).if_exists().is_ok()
        {
            path = parent;
        }
    }

    /// Creates a small file atomically. Returns `false` if it already exists.
    pub(super) fn create_atomically(
        &self,
        path: &str,
        text: &str,
        ticket: Ticket,
    ) -> Result<bool, Error> {
        let temporary = self.temporary_path(ticket);
        let linked = self
            .with_parents(&temporary, || self.disk.create(&temporary, text.as_bytes(), 0o666))
            .and_then(|()| self.disk.link(&temporary, path).ignore_kind(ErrorKind::AlreadyExists));
        self.disk.remove(&temporary).ok();
        Ok(linked?.is_some())
    }

    pub(crate) fn read_text(&self, path: &str) -> Option<String> {
        self.disk.read(path).ok().map(|bytes| String::from_utf8_lossy(&bytes).into_owned())
    }

    pub(crate) fn record(&self, path: &str) -> Result<Option<Record>, Error> {
        Ok(self.disk.record(path).if_exists()?.and_then(|bytes| Record::parse(&bytes)))
    }

    /// Marks a file as complete. A field that is `None` keeps its value. The flag beside the origin
    /// says whether its checksum may be out of date.
    pub(super) fn write_record(
        &self,
        path: &str,
        timestamp: Option<Timestamp>,
        origin: Option<(Origin, bool)>,
    ) -> Result<(), Error> {
        let (stat, old) = (self.disk.stat(path)?, self.record(path)?);
        let timestamp = timestamp.unwrap_or_else(|| Timestamp::of(&stat, old.as_ref()));
        let modified = timestamp.time().unwrap_or(UNIX_EPOCH);
        let is_doubtful = |old: &Record| old.is_doubtful || !old.describes(&stat);
        let mut record = Record {
            timestamp,
            seen: Fingerprint::of(&Stat { modified, ..stat }),
            is_doubtful: origin
                .as_ref()
                .map_or(old.as_ref().is_some_and(is_doubtful), |origin| origin.1),
            origin: origin.map(|origin| origin.0).or_else(|| old.clone()?.origin),
            url: old.as_ref().and_then(|old| old.url.clone()),
        };
        // The record goes first: after a crash, the file matches either it or the lock's name.
        if old.as_ref() != Some(&record) {
            self.disk.set_record(path, record.to_text().as_bytes())?;
        }
        if stat.modified != modified {
            // Only the file's owner may set the mtime. Only the C library needs it.
            self.disk
                .set_modified(path, Some(modified))
                .ignore_kind(ErrorKind::PermissionDenied)?;
            let seen = Fingerprint::of(&Stat { length: stat.length, ..self.disk.stat(path)? });
            if std::mem::replace(&mut record.seen, seen) != seen {
                self.disk.set_record(path, record.to_text().as_bytes())?;
            }
        }
        Ok(())
    }

    /// Records the URL in complete content that is about to be replaced, since tags may keep that
    /// content after the entry is gone.
    pub(super) fn mark_replaced(&self, path: &str, url: &str) -> Result<(), Error> {
        self.write_record(path, None, None)?;
        let Some(record) = self.record(path)? else { return Ok(()) };
        self.disk.set_record(path, Record { url: Some(url.into()), ..record }.to_text().as_bytes())
    }

    pub(super) fn describe(&self, path: &str, stat: &Stat) -> Result<File, Error> {
        Ok(self.file(path, stat, self.record(path)?))
    }

    pub(super) fn file(&self, path: &str, stat: &Stat, record: Option<Record>) -> File {
        File {
            path: self.disk.root().join(path),
            is_new: false,
            length: stat.length,
            timestamp: Timestamp::of(stat, record.as_ref()),
            is_doubtful: record.as_ref().is_some_and(|it| it.is_doubtful || !it.describes(stat)),
            is_dated: record.is_some() || has_explicit_mtime(stat),
            origin: record.and_then(|record| record.origin),
            is_unrecorded: false,
        }
    }

    fn make_directory(&self, path: &str) -> Result<(), Error> {
        let make = || self.disk.make_directory(path).ignore_kind(ErrorKind::AlreadyExists);
        self.with_parents(path, make).map(drop)
    }
}

/// The ids of the `data.ID` names in a folder: an entry's locks, or a tag's instances.
pub(crate) fn ids(names: &[String]) -> impl Iterator<Item = &str> {
    names.iter().filter_map(|name| name.strip_prefix("data."))
}
