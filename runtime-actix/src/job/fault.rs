//! The errors of a job.

use std::io;
use std::path::{Path, PathBuf};

use gass_core::transfer::{Error, TransferError};
use gass_core::{cache, printable};

/// A failure in staging, starting or finishing a job. The command's own exit status is not one.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[doc(alias = "error")]
pub enum Fault {
    /// An input's name is that of a file that is there already, or of another input.
    #[error("{} is there already, and is not overwritten; move it, or name the input otherwise", show(.0))]
    #[doc(alias = "already_exists")]
    InTheWay(PathBuf),
    /// An input could not be fetched or placed in the working directory.
    #[error("input {}: {cause}", show(name))]
    #[non_exhaustive]
    Input {
        /// Its name.
        name: PathBuf,
        /// Why not.
        cause: cache::Error,
    },
    /// The command could not be started.
    #[error("cannot run {}: {cause}", show(program))]
    #[non_exhaustive]
    Start {
        /// The program.
        program: PathBuf,
        /// Why not.
        cause: io::Error,
    },
    /// Standard output or standard error could not be sent, or not all of it.
    #[error("{cause}{}", kept.as_ref().map(|kept| format!("; all of that stream is kept in {}", show(kept))).unwrap_or_default())]
    #[non_exhaustive]
    Log {
        /// Why not.
        cause: TransferError,
        /// A local copy of the whole stream, if the job ran and the copy could be saved.
        kept: Option<PathBuf>,
    },
    /// The job succeeded without writing this output. A file from before is not uploaded.
    #[error("the job did not write its output {}", show(.0))]
    NotWritten(PathBuf),
    /// An output could not be uploaded.
    #[error("{cause}; the output is kept in {}", show(kept))]
    #[non_exhaustive]
    Output {
        /// Why not.
        cause: TransferError,
        /// Where it is.
        kept: PathBuf,
    },
    /// The job's tag could not be released. Collecting garbage will do that.
    #[error("cannot release the job's inputs: {0}")]
    Release(cache::Error),
    /// This signal arrived while the command was not running. Any outputs stay where the command
    /// left them.
    #[error("interrupted by signal {0}")]
    Interrupted(i32),
    /// The URL of an output or a log is invalid or unsupported.
    #[error(transparent)]
    BadDestination(Error),
    /// Two outputs, or an output and a log, would be stored at one URL, or one below the other.
    #[error("two of the job's files would be stored at {url}, or one below the other")]
    #[non_exhaustive]
    SharedDestination {
        /// The URL, without its credentials.
        url: String,
    },
    /// A running job has other content under an input's name, or one of the two jobs writes to it.
    #[error("{} is there already: a running job has other content under that name, or writes to it", show(.0))]
    InUse(PathBuf),
    /// An output was sure to be refused, or its server could not be reached, so the job did not start.
    #[error("{0}; the job was not started")]
    Refused(TransferError),
    /// A checksum was given for a name that no input has.
    #[error("a checksum is expected of {}, which is not an input", show(.0))]
    NoSuchInput(PathBuf),
    /// The scratch directory could not be made.
    #[error("cannot make a scratch directory in {}: {cause}", show(parent))]
    #[non_exhaustive]
    Scratch {
        /// Where it was to be.
        parent: PathBuf,
        /// Why not.
        cause: io::Error,
    },
    /// A job that is running in the same directory has this tree or pattern as an output too.
    #[error("a running job in this directory has the output {} too, and each would store the other's files", show(.0))]
    SharedOutput(PathBuf),
}

impl Fault {
    pub(super) fn input_file(name: &Path, path: &Path, cause: io::Error) -> Self {
        Self::Input { name: name.into(), cause: cache::Error::file(path, cause) }
    }
}

pub(super) fn show(path: &Path) -> String {
    printable(&path.to_string_lossy()).into_owned()
}
