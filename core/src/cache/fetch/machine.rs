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

use std::collections::VecDeque;
use std::mem;
use std::path::PathBuf;
use std::time::SystemTime;

use super::freshness::{FetchOptions, Freshness, Plan};
use crate::cache::disk::Disk;
use crate::cache::error::Error;
use crate::cache::format::{Key, Origin, Timestamp};
use crate::cache::store::{Completion, Ending, File, Request, Store, Unlock};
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
    is_retry: bool,
    actions: VecDeque<FetchAction>,
}

/// What the driver of a [`FetchMachine`] does next.
#[derive(Debug)]
pub enum FetchAction {
    /// Send this request to the URL's entry, under a new ticket. It locks the entry and adds an
    /// instance of the tag. Report the reply's file to [`FetchMachine::handle_lock`].
    Lock(Request),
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
    /// Release the tag instance of the first commit, which a retry has made obsolete. No report.
    ReleaseFirst,
    /// Announce that the cached file is used. No report.
    Hit,
    /// Announce that the URL was downloaded. No report.
    Miss,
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
    AwaitDownload(File),
    AwaitComparison { version: Version, verified: Option<Checksum> },
    AwaitCommit,
    AwaitAbort(Error),
    Finished,
}

impl FetchMachine {
    /// Starts a fetch into `store`. It only reads the store's paths.
    pub fn new(store: &Store<impl Disk>, options: FetchOptions, now: SystemTime) -> Self {
        let mut machine = Self {
            download_path: store.download_path(Key::of(&options.url.0)),
            root: store.disk().root().to_owned(),
            options,
            started: now,
            state: State::Finished,
            is_retry: false,
            actions: VecDeque::new(),
        };
        // A URL that contains a password must be refused before it is written to the disk.
        match machine.is_online().then(|| parse_url(&machine.options.url.0)) {
            Some(Err(error)) => {
                machine.finish(Err(TransferError::new(Operation::Get, "", error).into()));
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

    /// Takes the locked file, or `None` if the entry is absent and was not to be created.
    pub fn handle_lock(&mut self, now: SystemTime, result: Result<Option<File>, Error>) {
        let State::AwaitLock = self.take_state() else { panic!("no lock was requested") };
        let file = match result {
            Ok(Some(file)) => file,
            Ok(None) => return self.finish(Err(Error::not_cached(&self.options.url.0))),
            Err(error) => return self.finish(Err(error)),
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

    /// Takes the result of the download.
    pub fn handle_download(&mut self, now: SystemTime, result: Result<Download, Error>) {
        let State::AwaitDownload(file) = self.take_state() else {
            panic!("no download was requested")
        };
        match result {
            Ok(Download::NotModified) => {
                self.hit(file.origin.map(|origin| Origin { checked: now, ..origin }));
            }
            Ok(Download::Stored { version, verified }) => {
                self.actions.push_back(FetchAction::Miss);
                let action = FetchAction::Compare {
                    download: self.root.join(&self.download_path),
                    cached: file.path,
                    algorithm: verified.is_none().then_some(Origin::DEFAULT_ALGORITHM),
                };
                self.request(action, State::AwaitComparison { version, verified });
            }
            Err(error) => self.abort(error),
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
        self.request(FetchAction::Lock(request), State::AwaitLock);
    }

    fn use_or_download(&mut self, now: SystemTime, mut file: File, computed: &[Checksum]) {
        match self.options.plan(&mut file, computed, self.started, now) {
            Ok(Plan::Use(origin)) => self.hit(origin),
            Ok(Plan::Download(conditions)) => {
                let path = self.root.join(&self.download_path);
                self.request(
                    FetchAction::Download { path, conditions },
                    State::AwaitDownload(file),
                );
            }
            Err(error) => self.abort(error),
        }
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
        self.request(FetchAction::Abort(Ending::Delete(None).into()), State::AwaitAbort(error));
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
