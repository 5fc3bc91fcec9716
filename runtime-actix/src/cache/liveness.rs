//! This process's heartbeat, and checks of whether other processes are alive. Everything here
//! blocks.
//!
//! Each process has a heartbeat file, which it keeps locked and touches regularly. The lock is
//! trusted only under the same kernel, and only if its holder has checked that it is exclusive.

use std::fs::{self, File, TryLockError};
use std::path::PathBuf;
use std::time::{Duration, SystemTime, UNIX_EPOCH};
use std::{env, io, process};

use gass_core::cache::{Liveness, Owner};
use gass_core::transfer::{Algorithm, Hasher};
use rustix::fs::{Timespec, Timestamps, UTIME_NOW};
use rustix::io::Errno;
use rustix::process::{Pid, test_kill_process};

use super::mode::GroupMode;
use crate::sys::{self, Process};

/// How much the file server's clock may be behind this machine's.
const CLOCK_SKEW: Duration = Duration::from_secs(300);

#[derive(Debug)]
pub(super) struct LivenessMonitor {
    pub(super) directory: PathBuf,
    pub(super) owner: Owner,
    /// The heartbeat file. A process with read-only access has none.
    file: Option<File>,
}

impl LivenessMonitor {
    pub(super) fn register(directory: PathBuf, mode: GroupMode) -> Self {
        let host = rustix::system::uname().nodename().to_string_lossy().into_owned();
        let (machine, namespace) =
            sys::process_space().unwrap_or_else(|| (host.clone(), String::new()));
        let owner = Owner {
            host,
            pid: process::id(),
            started: sys::process(process::id()).map_or(0, |process| process.started),
            machine: digest(&machine),
            namespace: digest(&namespace),
            token: fastrand::u64(..) ^ u64::from(process::id()),
            is_locking: false,
        };
        let mut monitor = Self { directory, owner, file: None };
        monitor.file = monitor.create(mode).ok();
        monitor
    }

    /// A monitor for the processes of another cache, in which this process has no heartbeat file.
    pub(super) fn for_directory(&self, directory: PathBuf) -> Self {
        Self { directory, owner: self.owner.clone(), file: None }
    }

    /// Whether a process can be checked at all: it runs under this host's name or kernel, or has
    /// its heartbeat file here.
    pub(super) fn can_see(&self, other: &Owner) -> bool {
        let as_written = Owner::parse(&self.owner.to_string()).map(|own| own.host);
        other.machine == self.owner.machine
            || as_written.as_ref() == Some(&other.host)
            || self.path(other).exists()
    }

    /// Touches this process's file, and returns the time that the file system gave it.
    pub(super) fn heartbeat(&self) -> io::Result<SystemTime> {
        let file = self.file.as_ref().ok_or(io::ErrorKind::NotFound)?;
        let now = Timespec { tv_sec: 0, tv_nsec: UTIME_NOW };
        rustix::fs::futimens(file, &Timestamps { last_access: now, last_modification: now })?;
        file.metadata()?.modified()
    }

    /// A process that has closed the cache has no heartbeat.
    pub(super) fn last_heartbeat(&self, owner: &Owner) -> SystemTime {
        fs::metadata(self.path(owner)).and_then(|file| file.modified()).unwrap_or(UNIX_EPOCH)
    }

    pub(super) fn probe(&self, owner: &Owner) -> Liveness {
        if owner.machine != self.owner.machine {
            return Liveness::Unknown;
        }
        if owner.is_locking
            && let Ok(file) = File::open(self.path(owner))
        {
            match file.try_lock_shared() {
                Ok(()) => return Liveness::Dead,
                Err(TryLockError::WouldBlock) => return Liveness::Alive,
                Err(TryLockError::Error(_)) => {}
            }
        }
        if owner.namespace != self.owner.namespace {
            return Liveness::Unknown;
        }
        probe_pid(owner.pid, |process| owner.started == 0 || process.started == owner.started)
    }

    /// Describes a process that this one has started.
    pub(super) fn of_child(&self, pid: u32) -> Owner {
        let started = sys::process(pid).map_or(0, |process| process.started);
        Owner { pid, started, is_locking: false, ..self.owner.clone() }
    }

    /// Whether a process that has no heartbeat file is known to be running.
    pub(super) fn is_running(&self, process: &Owner) -> bool {
        (process.machine, process.namespace) == (self.owner.machine, self.owner.namespace)
            && self.probe(process) != Liveness::Dead
    }

    /// The C library names its host as the resolver does, or as `GLOBUS_HOSTNAME` says.
    pub(super) fn probe_foreign(&self, host: &str, pid: u32, seen: SystemTime) -> Liveness {
        let own = &self.owner.host;
        let is_here =
            host.strip_prefix(own).is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
                || env::var("GLOBUS_HOSTNAME").is_ok_and(|name| name == host);
        if !is_here {
            return Liveness::Unknown;
        }
        probe_pid(pid, |process| process.age + CLOCK_SKEW >= seen.elapsed().unwrap_or_default())
    }

    /// The heartbeat files of all processes, with their owners.
    pub(super) fn all(&self) -> Vec<(PathBuf, Owner)> {
        let files = fs::read_dir(&self.directory).into_iter().flatten().flatten();
        let owner_of = |file: &fs::DirEntry| Owner::parse(file.file_name().to_str()?);
        files.filter_map(|file| Some((file.path(), owner_of(&file)?))).collect()
    }

    /// The file gets its final name only after it is locked, so that no process sees it unlocked.
    fn create(&mut self, mode: GroupMode) -> io::Result<File> {
        mode.make_directories(&self.directory)?;
        let temporary_path = self.path(&self.owner);
        let file = File::create_new(&temporary_path)?;
        mode.give_to(&file, 0o666)?;
        let excludes = || {
            matches!(
                File::open(&temporary_path).map(|it| it.try_lock_shared()),
                Ok(Err(TryLockError::WouldBlock))
            )
        };
        if file.try_lock().is_ok() && excludes() {
            fs::rename(
                &temporary_path,
                self.path(&Owner { is_locking: true, ..self.owner.clone() }),
            )?;
            self.owner.is_locking = true;
        }
        Ok(file)
    }

    fn path(&self, owner: &Owner) -> PathBuf {
        self.directory.join(owner.to_string())
    }
}

impl Drop for LivenessMonitor {
    fn drop(&mut self) {
        if self.file.is_some() {
            fs::remove_file(self.path(&self.owner)).ok();
        }
    }
}

/// `is_same` detects a reused process id.
fn probe_pid(pid: u32, is_same: impl Fn(&Process) -> bool) -> Liveness {
    let Some(id) = i32::try_from(pid).ok().and_then(Pid::from_raw) else {
        return Liveness::Unknown;
    };
    match sys::process(pid) {
        Some(process) if process.has_ended || !is_same(&process) => Liveness::Dead,
        Some(_) => Liveness::Alive,
        None if test_kill_process(id) == Err(Errno::SRCH) => Liveness::Dead,
        None => Liveness::Unknown,
    }
}

fn digest(text: &str) -> u32 {
    let mut hasher = Hasher::new(Algorithm::Crc32c);
    hasher.update(text.as_bytes());
    hasher.finish().value().try_into().map_or(0, u32::from_be_bytes)
}
