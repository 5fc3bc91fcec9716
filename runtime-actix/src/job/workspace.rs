//! A job's inputs in a directory that other jobs may share. Everything here blocks.
//!
//! A hidden directory has a file for each job and a record for each input. A job holds no descriptor
//! for an input. The last job to leave removes all that is left.

use std::fs::{self, DirBuilder, File, TryLockError};
use std::io::{self, Write};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

use gass_core::internal::job::{Claim, Fate};
use gass_core::internal::transfer::encode_name;
use percent_encoding::percent_decode_str;

use super::earlier::is_left_behind;
use super::fault::{Fault, show};
use super::place::{Cached, Place, path_of};
use super::record::{LockedFile, LockedRecord, read_text};
use crate::cache::{Cache, Key, Tag, differ};

/// Held while a job comes or goes.
const LOCK: &str = "lock";
/// The directories that were made for inputs, a line each.
const DIRECTORIES: &str = "directories";
const JOB: &str = "job.";
const INPUT: &str = "input.";
const OUTPUT: &str = "output.";

/// Dropping it releases the inputs, and keeps any that have been written to.
#[derive(Debug)]
pub(super) struct Workspace {
    directory: PathBuf,
    records: PathBuf,
    job: String,
    cache: Cache,
    /// `None` once the job has left.
    member: Mutex<Option<Member>>,
}

#[derive(Debug, Default)]
struct Member {
    /// The job's file and those of its trees and patterns, which are locked while this process lives.
    locked: Vec<File>,
    names: Vec<PathBuf>,
    /// Where the work of an earlier try has been moved.
    aside: Option<PathBuf>,
    /// The name of each file there, with its new path.
    moved: Vec<(PathBuf, PathBuf)>,
}

impl Workspace {
    /// The records are kept in `home`. It first clears away what killed jobs have left.
    pub(super) fn join(
        directory: PathBuf,
        home: &Path,
        cache: Cache,
        tag: &Tag,
    ) -> io::Result<Self> {
        let records = home.join(format!(".gass-input-{}", rustix::process::geteuid().as_raw()));
        let job = tag.key().to_string();
        let this = Self { directory, records, job, cache, member: Mutex::default() };
        let lock = this.lock()?;
        let mut file = File::create_new(this.records.join(format!("{JOB}{}", this.job)))?;
        // Its records say which files to remove.
        if fs::symlink_metadata(&this.records)?.uid() != file.metadata()?.uid() {
            return Err(io::Error::other(format!(
                "{} belongs to another user",
                show(&this.records)
            )));
        }
        file.try_lock().ok();
        let cache = encode_name(this.cache.directory().as_os_str().as_bytes()).to_string();
        let written = file.write_all(format!("gass job 1\n{}\n{cache}\n", tag.as_str()).as_bytes());
        *this.member() = Some(Member { locked: vec![file], ..Member::default() });
        if this.is_alone() {
            this.clear();
        }
        // Leaving takes the lock.
        drop(lock);
        written.map(|()| this)
    }

    /// Reserves a name, before its input is fetched.
    pub(super) fn claim(&self, name: &Path, is_output: bool) -> Result<(), Fault> {
        let path = self.directory.join(name);
        let failed = |error| Fault::input_file(name, &path, error);
        let mut member = self.member();
        let member = member.as_mut().ok_or_else(|| failed(io::ErrorKind::Interrupted.into()))?;
        let mut place = self.place(name).map_err(failed)?;
        member.names.push(name.into());
        if place.locked.record.users.is_empty() && is_left_behind(&path, &self.cache) {
            fs::remove_file(&path).map_err(failed)?;
        }
        let found = place.found();
        match place.locked.record.claim(&self.job, is_output, found) {
            Claim::Granted => {}
            Claim::RemoveFirst => fs::remove_file(&path).map_err(failed)?,
            Claim::MoveFirst if path.is_file() => self.move_aside(name, member).map_err(failed)?,
            Claim::MoveFirst | Claim::InTheWay => return Err(Fault::InTheWay(path)),
            Claim::InUse => return Err(Fault::InUse(path)),
        }
        place.locked.save().map_err(failed)
    }

    /// Reserves a tree or a pattern. Nothing shows which of two jobs has written a file, so each would
    /// store the other's, finished or not.
    pub(super) fn claim_output(&self, name: &Path) -> Result<(), Fault> {
        let path = self.record_of(OUTPUT, name);
        let mut member = self.member();
        let Some(member) = member.as_mut() else { return Ok(()) };
        let failed = |cause| Fault::input_file(name, &path, cause);
        let file = File::create(&path).map_err(failed)?;
        if let Err(TryLockError::WouldBlock) = file.try_lock() {
            return Err(Fault::SharedOutput(name.into()));
        }
        member.locked.push(file);
        Ok(())
    }

    /// Warns of the files that were moved out of the inputs' way. One that is the same as its input
    /// was stored by an earlier try, and is removed.
    pub(super) fn report_moved_files(&self) {
        let moved = self.member().as_mut().map(|it| std::mem::take(&mut it.moved));
        for (name, path) in moved.unwrap_or_default() {
            let differs =
                || differ(&mut File::open(self.directory.join(&name))?, &mut File::open(&path)?);
            if differs().unwrap_or(true) || fs::remove_file(&path).is_err() {
                tracing::warn!(
                    "{} was there already, and is moved to {}",
                    show(&name),
                    show(&path)
                );
                continue;
            }
            for above in path.ancestors().skip(1).take_while(|it| *it != self.directory) {
                fs::remove_dir(above).ok();
            }
        }
    }

    /// Puts the input under its claimed name, or with `None`, checks that no file is there.
    /// Returns `false` if running jobs have something else there.
    pub(super) fn fill(&self, name: &Path, cached: Option<&Cached>) -> io::Result<bool> {
        let mut place = self.place(name)?;
        if place.locked.record.users.iter().all(|user| user.job != self.job) {
            // The job has been cancelled, and has left in the meantime.
            return place.release(Fate::NotStored).and(Err(io::ErrorKind::Interrupted.into()));
        }
        let Some(cached) = cached else { return Ok(place.found().is_none()) };
        self.make_directory(name.parent().unwrap_or(name))?;
        place.fill(&self.job, cached)
    }

    /// Makes a directory and those above it, which go with the last job if they are empty.
    pub(super) fn make_directory(&self, name: &Path) -> io::Result<()> {
        let missing = name.ancestors().take_while(|it| !self.directory.join(it).is_dir());
        let line = |name: &Path| format!("{}\n", encode_name(name.as_os_str().as_bytes()));
        let lines: String = missing.map(line).collect();
        if lines.is_empty() {
            return Ok(());
        }
        let list = File::options().append(true).create(true).open(self.records.join(DIRECTORIES));
        list?.write_all(lines.as_bytes())?;
        fs::create_dir_all(self.directory.join(name))
    }

    pub(super) fn directory(&self) -> &Path {
        &self.directory
    }

    /// The paths that it has claimed.
    pub(super) fn inputs(&self) -> Vec<PathBuf> {
        let member = self.member();
        member.iter().flat_map(|it| &it.names).map(|name| self.directory.join(name)).collect()
    }

    /// Releases the inputs. `fate` gets the path of each.
    pub(super) fn leave(&self, fate: impl Fn(&Path) -> Fate) {
        let Some(member) = self.member().take() else { return };
        for name in &member.names {
            if let Ok(mut place) = self.place(name) {
                place.locked.record.users.retain(|user| user.job != self.job);
                let fate = fate(&place.path);
                place.release(fate).ok();
            }
        }
        let Ok(lock) = self.lock() else { return };
        drop(member);
        fs::remove_file(self.records.join(format!("{JOB}{}", self.job))).ok();
        if self.is_alone() {
            self.clear();
            lock.remove();
            fs::remove_dir(&self.records).ok();
        }
    }

    /// Leaves the inputs where they are, as a job that is killed does.
    pub(super) fn abandon(&self) {
        self.member().take();
    }

    fn lock(&self) -> io::Result<LockedFile> {
        loop {
            match DirBuilder::new().mode(0o700).create(&self.records) {
                Err(error) if error.kind() != io::ErrorKind::AlreadyExists => return Err(error),
                _ => {}
            }
            match LockedFile::open(self.records.join(LOCK)) {
                // The last job has just removed the directory.
                Err(error)
                    if error.kind() == io::ErrorKind::NotFound && !self.records.is_symlink() => {}
                locked => return locked,
            }
        }
    }

    /// Forgets the jobs that have ended, and returns whether no other is left.
    fn is_alone(&self) -> bool {
        let own = self.records.join(format!("{JOB}{}", self.job));
        let others = self.files(JOB).into_iter().filter(|path| *path != own);
        others.filter(|path| !self.has_ended(path) || fs::remove_file(path).is_err()).count() == 0
    }

    /// A command may outlive the process that has staged its inputs.
    fn has_ended(&self, job: &Path) -> bool {
        let Ok(file) = File::open(job) else { return false };
        if let Err(TryLockError::WouldBlock) = file.try_lock_shared() {
            return false;
        }
        match read_text(&file).unwrap_or_default().lines().collect::<Vec<_>>()[..] {
            ["gass job 1", tag, cache] => self.cache.has_job_ended(&tag.into(), &decode(cache)),
            [] => true,
            _ => false,
        }
    }

    /// Removes the inputs that no job has released, and the directories that were made for any.
    fn clear(&self) {
        for mut locked in self.files(INPUT).into_iter().flat_map(LockedRecord::open) {
            locked.record.users.clear();
            let path = self.directory.join(path_of(locked.record.name.clone()));
            Place { path, locked }.release(Fate::NotStored).ok();
        }
        self.files(OUTPUT).iter().for_each(|path| _ = fs::remove_file(path));
        let list = self.records.join(DIRECTORIES);
        let lines = File::open(&list).and_then(|file| read_text(&file)).unwrap_or_default();
        let mut names: Vec<_> = lines.lines().map(decode).collect();
        names.sort_unstable();
        names.iter().rev().for_each(|name| _ = fs::remove_dir(self.directory.join(name)));
        fs::remove_file(list).ok();
    }

    /// Locks a name's record, and takes out the jobs that are gone.
    fn place(&self, name: &Path) -> io::Result<Place> {
        let mut locked = LockedRecord::open(self.record_of(INPUT, name))?;
        locked.record.name = name.as_os_str().as_bytes().into();
        locked.record.users.retain(|user| self.records.join(format!("{JOB}{}", user.job)).exists());
        Ok(Place { path: self.directory.join(name), locked })
    }

    fn record_of(&self, prefix: &str, name: &Path) -> PathBuf {
        let key = Key::of(&encode_name(name.as_os_str().as_bytes()).to_string());
        self.records.join(format!("{prefix}{key}"))
    }

    fn move_aside(&self, name: &Path, member: &mut Member) -> io::Result<()> {
        let aside = match &member.aside {
            Some(aside) => aside,
            None => {
                let made =
                    tempfile::Builder::new().prefix("gass-kept-").tempdir_in(&self.directory);
                member.aside.insert(made?.keep())
            }
        };
        let (from, to) =
            (self.directory.join(name), aside.join(name.strip_prefix("/").unwrap_or(name)));
        fs::create_dir_all(to.parent().unwrap_or(aside))?;
        fs::rename(&from, &to)?;
        member.moved.push((name.into(), to));
        Ok(())
    }

    fn files(&self, prefix: &str) -> Vec<PathBuf> {
        let entries = fs::read_dir(&self.records).into_iter().flatten().flatten();
        let wanted = entries.filter(|it| it.file_name().as_bytes().starts_with(prefix.as_bytes()));
        wanted.map(|entry| entry.path()).collect()
    }

    fn member(&self) -> MutexGuard<'_, Option<Member>> {
        self.member.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Drop for Workspace {
    fn drop(&mut self) {
        self.leave(|_| Fate::NotStored);
    }
}

fn decode(word: &str) -> PathBuf {
    path_of(percent_decode_str(word).collect())
}
