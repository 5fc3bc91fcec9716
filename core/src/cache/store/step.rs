//! A step: the unit of disk work that an entry's machine hands to its driver.

use std::sync::Arc;

use super::files::Store;
use super::request::{File, Reply, Request, Unlock};
use crate::cache::disk::Disk;
use crate::cache::error::Error;
use crate::cache::format::{Holder, Key, LockId, Tag, Ticket};

/// Disk operations that never wait for another process.
#[derive(Debug)]
pub struct Step {
    pub(crate) attempt: Attempt,
    pub(crate) work: Work,
}

/// The result of a step, for its [`Entry`](crate::cache::Entry).
#[derive(Debug)]
pub struct Outcome(pub(crate) Result<Progress, Error>);

#[derive(Debug)]
pub(crate) struct Attempt {
    pub(crate) key: Key,
    pub(crate) url: Arc<str>,
    pub(crate) ticket: Ticket,
    /// The request of this process that has the lock.
    pub(crate) held: Option<Ticket>,
    /// Whether the entry has been incomplete for so long that no process can be working on it.
    pub(crate) is_grace_over: bool,
}

#[derive(Debug)]
pub(crate) enum Work {
    Request(Request),
    Unlock(HeldLock, Unlock),
    Heartbeat,
}

#[derive(Debug)]
pub(crate) enum Progress {
    Answered(Reply),
    Locked(HeldLock, File),
    Busy(Option<Holder>),
}

/// A lock that a caller holds.
#[derive(Clone, Debug)]
pub(crate) struct HeldLock {
    pub(crate) lock: LockId,
    pub(crate) tag: Tag,
    /// The path that an add gave its caller. A delete has none.
    pub(crate) added: Option<String>,
    /// The tag's instances, as a delete found them.
    pub(crate) instances: Vec<String>,
}

impl Step {
    /// Does the work.
    pub fn run(self, store: &Store<impl Disk>) -> Outcome {
        let Self { attempt, work } = self;
        Outcome(match work {
            Work::Request(request) => store.run_request(&attempt, request),
            Work::Unlock(held, unlock) => {
                store.run_unlock(&attempt, held, unlock).map(Progress::Answered)
            }
            Work::Heartbeat => store
                .heartbeat(&store.layout.global(attempt.key))
                .map(|()| Progress::Answered(Reply::default())),
        })
    }
}

impl Progress {
    pub(super) fn found(file: Option<File>) -> Self {
        Self::Answered(Reply { file, ..Reply::default() })
    }
}
