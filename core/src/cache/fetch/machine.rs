//! The state machine of one fetch.
//!
//! ```text
//!   Lock ──► Checksum ──► Download ──► Compare
//!    ▲ │     (if needed)   │ (unless    │ (if there is a body)
//!    │ │        │          │  fresh)    │
//!    │ │        └──────────┴─────┬──────┘
//!    │ │                         ├── on any error ──► Abort ──► Finish(Err)
//!    │ └─► Finish(Err)           ▼
//!    └── once, if modified ── Commit ──► Finish
//! ```
//!
//! A fetch that needs no server first tries to pass a lock that another fetch holds, and reads a
//! cache that it cannot write. One whose server is down leaves a note for those that wait for it.

use std::collections::VecDeque;
use std::mem;
use std::path::PathBuf;
use std::time::SystemTime;

use super::freshness::{FetchOptions, Freshness, Plan};
use crate::Redacted;
use crate::cache::disk::Disk;
use crate::cache::error::Error;
use crate::cache::format::{Key, Origin, Timestamp};
use crate::cache::store::{Completion, Ending, Failure, File, Request, Store, Unlock};
use crate::transfer::{
    Algorithm, Checksum, Conditions, Operation, TransferError, Version, parse_url,
};

/// Makes every decision of one fetch. The driver performs each [`FetchAction`] in turn, and reports
/// the result to the method that the action names. Calling any other `handle_*` panics.
///
/// To cancel a fetch, drop the machine, cancel its request to the entry, and release the tag
/// instances that it has committed.
#[derive(Debug)]
pub struct FetchMachine {
    options: FetchOptions,
    started: SystemTime,
    /// Where downloads go, relative to `root`.
    download_path: String,
    root: PathBuf,
    state: State,
    access: Access,
    is_retry: bool,
    has_found_failure: bool,
    actions: VecDeque<FetchAction>,
}

/// What the driver of a [`FetchMachine`] does next.
#[derive(Debug)]
pub enum FetchAction {
    /// Send this request to the URL's entry, under a new ticket. It locks the entry and adds an
    /// instance of the tag. Report the reply's file to [`FetchMachine::handle_lock`].
    Lock(Request),
    /// The same for a request that takes no lock. If it finds a file, the caller owns any instance
    /// that it has added.
    Read(Request),
    /// Read the note of the entry's last failure, for [`FetchMachine::handle_failure_note`].
    ReadFailure,
    /// Replace or remove that note, if possible. No report.
    SetFailure(Option<Failure>),
    /// Compute checksums of the cached file. Report to [`FetchMachine::handle_checksums`].
    Checksum {
        /// The file.
        path: PathBuf,
        /// One checksum is wanted for each, in this order.
        algorithms: Vec<Algorithm>,
    },
    /// Download the URL, with the verification and mode of [`FetchMachine::options`]. Report to
    /// [`FetchMachine::handle_download`].
    Download {
        /// The file to create or replace.
        path: PathBuf,
        /// The validators to send, if any.
        conditions: Conditions,
    },
    /// Compare the download with the cached file. If they differ, give the download the cached file's
    /// permissions. Otherwise remove it, so that a server without validators does not fill the disk
    /// with copies. Report to [`FetchMachine::handle_comparison`].
    Compare {
        /// The downloaded file.
        download: PathBuf,
        /// The cached file, which is empty in a new entry.
        cached: PathBuf,
        /// If set, also compute this checksum of the download.
        algorithm: Option<Algorithm>,
    },
    /// Unlock the entry and keep the tag instance. Report the reply's file to
    /// [`FetchMachine::handle_commit`].
    Commit(Unlock),
    /// Unlock the entry and remove the tag instance. Report to [`FetchMachine::handle_abort`].
    Abort(Unlock),
    /// Release the tag instance that was gained first, which has become obsolete. No report.
    ReleaseFirst,
    /// Announce that the cached file is used. No report.
    Hit,
    /// Announce that the URL was downloaded. No report.
    Miss,
    /// Warn that the cached file is used because of this error. No report.
    Stale(Error),
    /// The fetch is over. On success the caller owns the tag instance of the last commit.
    Finish(Result<File, Error>),
}

/// The result of a successful [`FetchAction::Download`].
#[derive(Clone, Debug)]
pub enum Download {
    /// The server answered that the cached version is current, and sent no body.
    NotModified,
    /// The whole file has been stored.
    Stored {
        /// Its validators.
        version: Version,
        /// Its checksum, if the transfer verified one.
        verified: Option<Checksum>,
    },
}

/// The result of a [`FetchAction::Compare`].
#[derive(Clone, Debug)]
pub struct Comparison {
    /// Whether the bytes of the two files differ.
    pub differs: bool,
    /// The download's checksum, if the action asked for one.
    pub checksum: Option<Checksum>,
}

#[derive(Debug)]
enum State {
    AwaitLock,
    AwaitChecksums(File),
    AwaitFailureNote(Cached, Conditions),
    AwaitDownload(Cached),
    AwaitComparison { version: Version, verified: Option<Checksum> },
    AwaitCommit,
    AwaitAbort(Error),
    Finished,
}

/// How the fetch has the entry.
#[derive(Debug)]
enum Access {
    Locked,
    /// Beside the lock of another fetch.
    Shared,
    /// Locking has failed with this error.
    ReadOnly(Error),
}

#[derive(Debug)]
struct Cached {
    file: File,
    /// Whether nothing is wrong with it, but that it may be old.
    is_usable: bool,
}

impl FetchMachine {
    /// Starts a fetch into `store`. It only reads the store's paths.
    pub fn new(store: &Store<impl Disk>, options: FetchOptions, now: SystemTime) -> Self {
        let mut machine = Self {
            download_path: store.download_path(Key::of(&options.entry.0)),
            root: store.disk().root().to_owned(),
            options,
            started: now,
            state: State::Finished,
            access: Access::Locked,
            is_retry: false,
            has_found_failure: false,
            actions: VecDeque::new(),
        };
        // A URL that contains a password must be refused before it is written to the disk.
        match machine.is_online().then(|| parse_url(&machine.options.url.0)) {
            Some(Err(error)) => {
                machine.finish(Err(TransferError::new(Operation::Get, "", error).into()));
            }
            _ if machine.options.needs_no_server() => {
                machine.read(Request::Share(machine.options.tag.clone()), Access::Shared);
            }
            _ => machine.lock(),
        }
        machine
    }

    /// What is being fetched.
    pub fn options(&self) -> &FetchOptions {
        &self.options
    }

    /// The next action. `None` while a report is due, and after [`FetchAction::Finish`].
    pub fn poll_action(&mut self) -> Option<FetchAction> {
        self.actions.pop_front()
    }

    /// Takes the file, or `None` if the request has found none and made none.
    pub fn handle_lock(&mut self, now: SystemTime, result: Result<Option<File>, Error>) {
        let State::AwaitLock = self.take_state() else { panic!("no lock was requested") };
        let file = match (result, &self.access) {
            (Ok(Some(file)), _) => file,
            (_, Access::Shared) => return self.lock(),
            (Ok(None), Access::ReadOnly(error)) => return self.finish(Err(error.clone())),
            (Ok(None), Access::Locked) => {
                return self.finish(Err(Error::not_cached(&self.options.url.0)));
            }
            (Err(error), Access::Locked)
                if error.is_read_only() && self.options.needs_no_server() =>
            {
                return self.read(Request::Peek, Access::ReadOnly(error));
            }
            (Err(error), _) => return self.finish(Err(error)),
        };
        let algorithms = self.options.algorithms_needed(&file);
        if algorithms.is_empty() {
            return self.use_or_download(now, file, &[]);
        }
        let action = FetchAction::Checksum { path: file.path.clone(), algorithms };
        self.request(action, State::AwaitChecksums(file));
    }

    /// Takes the checksums of the cached file.
    pub fn handle_checksums(&mut self, now: SystemTime, result: Result<Vec<Checksum>, Error>) {
        let State::AwaitChecksums(file) = self.take_state() else {
            panic!("no checksum was requested")
        };
        match result {
            Ok(computed) => self.use_or_download(now, file, &computed),
            Err(error) => self.abort(error),
        }
    }

    /// A failure since this fetch started is that of a download that it has waited for.
    pub fn handle_failure_note(&mut self, now: SystemTime, failure: Option<Failure>) {
        let State::AwaitFailureNote(cached, conditions) = self.take_state() else {
            panic!("no note was requested")
        };
        self.has_found_failure = failure.is_some();
        if let Some(Failure { cause, .. }) =
            failure.filter(|it| (self.started..=now).contains(&it.time))
        {
            let error = Error::SharedFailure { url: self.options.url.0.clone(), cause };
            return self.fail_download(&cached, error);
        }
        let path = self.root.join(&self.download_path);
        self.request(FetchAction::Download { path, conditions }, State::AwaitDownload(cached));
    }

    /// Takes the result of the download.
    pub fn handle_download(&mut self, now: SystemTime, result: Result<Download, Error>) {
        let State::AwaitDownload(cached) = self.take_state() else {
            panic!("no download was requested")
        };
        if result.is_ok() && self.has_found_failure {
            self.actions.push_back(FetchAction::SetFailure(None));
        }
        match result {
            Ok(Download::NotModified) => {
                self.hit(cached.file.origin.map(|origin| Origin { checked: now, ..origin }));
            }
            Ok(Download::Stored { version, verified }) => {
                self.actions.push_back(FetchAction::Miss);
                let action = FetchAction::Compare {
                    download: self.root.join(&self.download_path),
                    cached: cached.file.path,
                    algorithm: verified.is_none().then_some(Origin::DEFAULT_ALGORITHM),
                };
                self.request(action, State::AwaitComparison { version, verified });
            }
            Err(error) => {
                if let (Error::Transfer(failure), true) = (&error, error.is_outage()) {
                    let cause = Redacted(failure.error()).to_string();
                    let note = Failure { time: now, cause };
                    self.actions.push_back(FetchAction::SetFailure(Some(note)));
                }
                self.fail_download(&cached, error);
            }
        }
    }

    /// Takes the result of the comparison. The download is dated `now`, as late as possible, so that
    /// fetches that have been waiting for the lock count it as fresh.
    pub fn handle_comparison(&mut self, now: SystemTime, result: Result<Comparison, Error>) {
        let State::AwaitComparison { version, verified } = self.take_state() else {
            panic!("no comparison was requested")
        };
        let Comparison { differs, checksum } = match result {
            Ok(comparison) => comparison,
            Err(error) => return self.abort(error),
        };
        let completion = Completion {
            timestamp: Some(version.modified().map_or(Timestamp::UNKNOWN, Into::into)),
            replacement: differs.then(|| self.download_path.clone()),
            keep: self.options.keep,
        };
        let origin = Origin {
            version,
            is_verified: verified.is_some(),
            checksum: verified.or(checksum).expect("the driver computes the requested checksum"),
            mode: self.options.mode,
            fetched: now,
            checked: now,
        };
        self.commit(completion, Some(origin));
    }

    /// Takes the committed file.
    pub fn handle_commit(&mut self, result: Result<File, Error>) {
        let State::AwaitCommit = self.take_state() else { panic!("no commit was requested") };
        match result {
            // The file was touched or written while it was being checked, so check it again.
            Ok(file) if file.is_doubtful && !self.is_retry => {
                self.is_retry = true;
                self.lock();
            }
            result => self.finish(result),
        }
    }

    /// Takes the result of the abort. A lost lock is reported in place of the first error, which it
    /// may have caused.
    pub fn handle_abort(&mut self, result: Result<(), Error>) {
        let State::AwaitAbort(error) = self.take_state() else { panic!("no abort was requested") };
        match result {
            Err(lost @ Error::LockLost { .. }) => self.finish(Err(lost)),
            _ => self.finish(Err(error)),
        }
    }

    fn lock(&mut self) {
        let request = Request::Fetch { tag: self.options.tag.clone(), create: self.is_online() };
        self.access = Access::Locked;
        self.request(FetchAction::Lock(request), State::AwaitLock);
    }

    fn read(&mut self, request: Request, access: Access) {
        self.access = access;
        self.request(FetchAction::Read(request), State::AwaitLock);
    }

    fn use_or_download(&mut self, now: SystemTime, mut file: File, computed: &[Checksum]) {
        let plan = self.options.plan(&mut file, computed, self.started, now);
        let (is_usable, conditions) = match (plan, &self.access) {
            (Ok(Plan::Use(origin)), Access::Locked) => return self.hit(origin),
            (Ok(Plan::Use(_)), _) => {
                self.actions.push_back(FetchAction::Hit);
                return self.finish(Ok(file));
            }
            (Err(error), _) => return self.abort(error),
            (_, Access::Shared) => return self.lock_after_sharing(),
            (_, Access::ReadOnly(error)) => return self.abort(error.clone()),
            (Ok(Plan::Revalidate(conditions)), _) => (true, conditions),
            (Ok(Plan::Download), _) => (false, Conditions::new()),
        };
        let next = State::AwaitFailureNote(Cached { file, is_usable }, conditions);
        self.request(FetchAction::ReadFailure, next);
    }

    /// The holder of the lock may be about to replace a file that cannot be used.
    fn lock_after_sharing(&mut self) {
        self.actions.push_back(FetchAction::ReleaseFirst);
        self.lock();
    }

    fn fail_download(&mut self, cached: &Cached, error: Error) {
        let takes_stale = self.options.freshness == Freshness::StaleIfError;
        if !(takes_stale && cached.is_usable && error.is_outage()) {
            return self.abort(error);
        }
        self.actions.push_back(FetchAction::Stale(error));
        self.hit(None);
    }

    fn hit(&mut self, origin: Option<Origin>) {
        self.actions.push_back(FetchAction::Hit);
        self.commit(Completion { keep: self.options.keep, ..Completion::default() }, origin);
    }

    fn commit(&mut self, completion: Completion, origin: Option<Origin>) {
        let unlock =
            Unlock { ending: Ending::Done(completion.into()), origin: origin.map(Box::new) };
        self.request(FetchAction::Commit(unlock), State::AwaitCommit);
    }

    fn abort(&mut self, error: Error) {
        match self.access {
            Access::Locked => {
                let action = FetchAction::Abort(Ending::Delete(None).into());
                self.request(action, State::AwaitAbort(error));
            }
            Access::Shared => self.lock_after_sharing(),
            Access::ReadOnly(_) => self.finish(Err(error)),
        }
    }

    /// The first commit's instance is released last, so that it keeps the entry during the retry.
    fn finish(&mut self, result: Result<File, Error>) {
        if self.is_retry {
            self.actions.push_back(FetchAction::ReleaseFirst);
        }
        self.request(FetchAction::Finish(result), State::Finished);
    }

    fn request(&mut self, action: FetchAction, next: State) {
        self.actions.push_back(action);
        self.state = next;
    }

    fn take_state(&mut self) -> State {
        mem::replace(&mut self.state, State::Finished)
    }

    fn is_online(&self) -> bool {
        self.options.freshness != Freshness::Offline
    }
}
