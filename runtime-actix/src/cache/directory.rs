//! A cache's directory, as the [`Disk`] that steps run on. Everything here blocks.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use gass_core::cache::{Disk, Error, Liveness, Owner, Stat};
use rustix::fs::{Access, AtFlags, Dir, Mode, OFlags, Timespec, Timestamps, UTIME_NOW};
use rustix::io::Errno;

use super::liveness::LivenessMonitor;
use super::mode::GroupMode;
use super::records::Records;
use crate::sys;

/// Holds the files that gass adds to the Globus format. The number is their version.
const GASS_DIRECTORY: &str = "gass-1";

/// The size limit of a `config`, `url` or `tag` file.
const MAX_SMALL_FILE: u64 = 1024 * 1024;

#[derive(Debug)]
pub(super) struct Directory {
    root: PathBuf,
    descriptor: File,
    pub(super) mode: GroupMode,
    sync: bool,
    pub(super) liveness: LivenessMonitor,
    pub(super) records: Records,
}

impl Directory {
    pub(super) fn open(root: &Path, sync: bool) -> Result<Self, Error> {
        let open = || {
            let root: PathBuf = std::path::absolute(root)?.components().collect();
            let flags = OFlags::DIRECTORY | OFlags::CLOEXEC;
            let descriptor = match rustix::fs::open(&root, flags, Mode::empty()) {
                Err(Errno::NOENT) => fs::create_dir_all(&root).and_then(|()| File::open(&root))?,
                opened => opened?.into(),
            };
            let mode = GroupMode::of(&descriptor)?;
            let liveness = LivenessMonitor::register(Self::heartbeat_directory(&root), mode);
            let records = Records::new(&root, root.join(GASS_DIRECTORY).join("records"), mode);
            io::Result::Ok(Self { root, descriptor, mode, sync, liveness, records })
        };
        open().map_err(|error| Error::file(root, error))
    }

    /// The directory of heartbeat files in the cache at `root`.
    pub(super) fn heartbeat_directory(root: &Path) -> PathBuf {
        root.join(GASS_DIRECTORY).join("live")
    }

    pub(super) fn is_writable(&self) -> bool {
        rustix::fs::accessat(&self.descriptor, ".", Access::WRITE_OK, AtFlags::EACCESS).is_ok()
    }

    /// Runs a call on `path`, and names that in its error.
    fn at<T, E: Into<io::Error>>(
        &self,
        path: &str,
        call: impl FnOnce(&str) -> Result<T, E>,
    ) -> Result<T, Error> {
        call(if path.is_empty() { "." } else { path }).map_err(|error| {
            let error = error.into();
            // NFS returns `ESTALE` for a file that another client has removed.
            let is_gone = error.kind() == io::ErrorKind::StaleNetworkFileHandle;
            Error::file(self.root.join(path), if is_gone { Errno::NOENT.into() } else { error })
        })
    }

    fn open_file(&self, path: &str, flags: OFlags, mode: u32) -> io::Result<File> {
        let flags = flags | OFlags::NONBLOCK | OFlags::CLOEXEC;
        Ok(rustix::fs::openat(&self.descriptor, path, flags, Mode::from_raw_mode(mode as _))?
            .into())
    }
}

impl Disk for Directory {
    fn root(&self) -> &Path {
        &self.root
    }

    fn stat(&self, path: &str) -> Result<Stat, Error> {
        self.stat_with_space(path).map(|(stat, _)| stat)
    }

    #[allow(clippy::unnecessary_cast, reason = "the types of these fields differ between systems")]
    fn stat_with_space(&self, path: &str) -> Result<(Stat, u64), Error> {
        let found = self.at(path, |path| {
            rustix::fs::statat(&self.descriptor, path, AtFlags::SYMLINK_NOFOLLOW)
        })?;
        let time = |seconds: i64, nanos: u32| {
            UNIX_EPOCH + Duration::new(seconds.max(0).unsigned_abs(), nanos)
        };
        let stat = Stat {
            inode: found.st_ino as u64,
            links: found.st_nlink as u64,
            length: found.st_size as u64,
            modified: time(found.st_mtime as i64, found.st_mtime_nsec as u32),
            changed: time(found.st_ctime as i64, found.st_ctime_nsec as u32),
        };
        Ok((stat, found.st_blocks as u64 * 512))
    }

    fn list(&self, directory: &str, prefix: &str) -> Result<Vec<String>, Error> {
        self.at(directory, |directory| {
            let mut names = Vec::new();
            for entry in Dir::new(self.open_file(directory, OFlags::DIRECTORY, 0)?)? {
                let entry = entry?;
                let name = entry.file_name().to_str().ok();
                // Skip `.`, `..` and the `.nfsXXXX` names of files that were removed while open.
                let is_wanted = |name: &&str| name.starts_with(prefix) && !name.starts_with('.');
                names.extend(name.filter(is_wanted).map(String::from));
            }
            io::Result::Ok(names)
        })
    }

    fn read(&self, path: &str) -> Result<Vec<u8>, Error> {
        self.at(path, |path| {
            let mut content = Vec::new();
            self.open_file(path, OFlags::RDONLY, 0)?
                .take(MAX_SMALL_FILE + 1)
                .read_to_end(&mut content)?;
            if content.len() as u64 > MAX_SMALL_FILE {
                return Err(io::Error::other("it is larger than the limit of 1 MiB"));
            }
            Ok(content)
        })
    }

    fn create(&self, path: &str, content: &[u8], mode: u32) -> Result<(), Error> {
        self.at(path, |path| {
            let flags = OFlags::WRONLY | OFlags::CREATE | OFlags::EXCL;
            let mut file = self.open_file(path, flags, mode)?;
            self.mode.give_to(&file, mode)?;
            self.records.forget(&self.root.join(path));
            file.write_all(content)?;
            nix::unistd::close(file).map_err(io::Error::from)
        })
    }

    fn link(&self, from: &str, to: &str) -> Result<(), Error> {
        let root = &self.descriptor;
        self.at(to, |to| rustix::fs::linkat(root, from, root, to, AtFlags::empty()))
    }

    fn rename(&self, from: &str, to: &str) -> Result<(), Error> {
        let root = self.descriptor.as_fd();
        self.at(to, |to| sys::rename_to_new(root, from.as_ref(), root, to.as_ref()))
    }

    fn remove(&self, path: &str) -> Result<(), Error> {
        self.records.forget(&self.root.join(path));
        self.at(path, |path| rustix::fs::unlinkat(&self.descriptor, path, AtFlags::empty()))
    }

    fn make_directory(&self, path: &str) -> Result<(), Error> {
        if self.mode.is_set() {
            return self.at(path, |path| self.mode.make_directory(&self.root.join(path)));
        }
        self.at(path, |path| rustix::fs::mkdirat(&self.descriptor, path, Mode::from(0o777)))
    }

    fn remove_directory(&self, path: &str) -> Result<(), Error> {
        self.at(path, |path| rustix::fs::unlinkat(&self.descriptor, path, AtFlags::REMOVEDIR))
    }

    fn set_modified(&self, path: &str, time: Option<SystemTime>) -> Result<(), Error> {
        let since = time.map(|time| time.duration_since(UNIX_EPOCH).unwrap_or_default());
        // `UTIME_NOW` uses the file server's clock, and needs only write permission.
        let now = Timespec { tv_sec: 0, tv_nsec: UTIME_NOW };
        let time = since.and_then(|since| since.try_into().ok()).unwrap_or(now);
        let times = Timestamps { last_access: time, last_modification: time };
        let flags = AtFlags::SYMLINK_NOFOLLOW;
        self.at(path, |path| rustix::fs::utimensat(&self.descriptor, path, &times, flags))
    }

    fn sync(&self, path: &str) -> Result<(), Error> {
        if !self.sync {
            return Ok(());
        }
        self.at(path, |path| self.open_file(path, OFlags::RDONLY, 0)?.sync_data())
    }

    fn record(&self, path: &str) -> Result<Vec<u8>, Error> {
        self.at(path, |path| self.records.read(&self.root.join(path)))
    }

    fn set_record(&self, path: &str, record: &[u8]) -> Result<(), Error> {
        self.at(path, |path| self.records.write(&self.root.join(path), record))
    }

    fn now(&self) -> SystemTime {
        self.liveness.heartbeat().unwrap_or_else(|_| SystemTime::now())
    }

    fn probe(&self, owner: &Owner) -> Liveness {
        self.liveness.probe(owner)
    }

    fn probe_foreign(&self, host: &str, pid: u32, seen: SystemTime) -> Liveness {
        self.liveness.probe_foreign(host, pid, seen)
    }
}
