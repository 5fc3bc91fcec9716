//! What came of a job.

use std::path::{Path, PathBuf};
use std::process::ExitStatus;
use std::time::SystemTime;

use gass_core::Redacted;
use gass_core::transfer::Tally;

use super::Fault;

/// How a [`Job`](super::Job) ended.
#[derive(Debug, Default)]
#[must_use]
#[doc(alias("outcome", "result"))]
pub struct Ended {
    pub(super) status: Option<ExitStatus>,
    pub(super) ran: Option<(SystemTime, SystemTime)>,
    pub(super) faults: Vec<Fault>,
    pub(super) moved: Vec<Moved>,
    pub(super) unsent: Vec<Unsent>,
    pub(super) scratch: Option<PathBuf>,
}

/// The transfer of one of a job's files or logs.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Moved {
    /// What it is to the job.
    pub role: Role,
    /// Its path from the working directory. A log has none.
    pub name: Option<PathBuf>,
    /// Its URL, without any credentials.
    pub url: String,
    /// How it ended.
    pub outcome: Outcome,
    /// What crossed the network.
    pub tally: Tally,
}

/// What a file is to a job.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Role {
    /// An input.
    Input,
    /// An output.
    Output,
    /// Standard output, with standard error if that has the same URL.
    Stdout,
    /// Standard error.
    Stderr,
}

/// How the transfer of one of a job's files ended.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Outcome {
    /// It was downloaded, or stored.
    Done,
    /// The cache had it.
    CacheHit,
    /// The cache had it, and its server could not be asked whether it has changed.
    Stale,
    /// It is optional, and does not exist.
    Missing,
    /// It failed, for this reason.
    Failed(String),
}

/// An output or a log that did not reach its server, and is kept.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Unsent {
    /// Where it is.
    pub path: PathBuf,
    /// Where it was to go.
    pub url: Redacted<String>,
    /// How it is to be sent.
    pub kind: UnsentKind,
}

/// How something [`Unsent`] is to be sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum UnsentKind {
    /// By a put.
    File,
    /// By a put of the tree.
    Tree,
    /// By an append of what follows so many bytes, which the server is known to have.
    Log(u64),
}

impl Ended {
    /// How the command ended, if it ran.
    pub fn status(&self) -> Option<ExitStatus> {
        self.status
    }

    /// When the command started and ended, if it ran.
    pub fn command_times(&self) -> Option<(SystemTime, SystemTime)> {
        self.ran
    }

    /// The failures in staging, starting or finishing it.
    pub fn faults(&self) -> &[Fault] {
        &self.faults
    }

    /// Each transfer: the inputs, then the outputs, then the logs.
    pub fn transfers(&self) -> &[Moved] {
        &self.moved
    }

    /// What is left to be sent.
    pub fn unsent(&self) -> &[Unsent] {
        &self.unsent
    }

    /// The scratch directory, if that is kept.
    pub fn scratch(&self) -> Option<&Path> {
        self.scratch.as_deref()
    }

    /// Whether the command succeeded, and all of its files arrived.
    pub fn is_success(&self) -> bool {
        self.faults.is_empty() && self.status.is_some_and(|status| status.success())
    }

    /// Takes over the transfers and the faults of a part of the job.
    pub(super) fn absorb(&mut self, part: Self) {
        self.faults.extend(part.faults);
        self.moved.extend(part.moved);
        self.unsent.extend(part.unsent);
    }
}

impl Moved {
    pub(super) fn new(
        role: Role,
        name: Option<&Path>,
        url: &str,
        outcome: Outcome,
        tally: Tally,
    ) -> Self {
        Self { role, name: name.map(Into::into), url: Redacted(url).to_string(), outcome, tally }
    }
}

impl Outcome {
    pub(super) fn failed(error: &impl std::fmt::Display) -> Self {
        Self::Failed(Redacted(error).to_string())
    }
}
