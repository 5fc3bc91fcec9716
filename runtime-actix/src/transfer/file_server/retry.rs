//! Retries of file operations that fail temporarily, and the mapping of their errors to denials.

use std::io;
use std::time::{Duration, Instant};

use gass_core::internal::transfer::{Changed, Extension, HeadExt};
use gass_core::transfer::{Denial, Error, Operation};
use rustix::io::Errno;

use crate::offload::offload;
use crate::transfer::request::Request;

/// How long an append waits for another writer to unlock the file. It is less than a client
/// waits for its answer.
const MAX_LOCK_WAIT: Duration = Duration::from_secs(45);

/// How long a request waits for others to close descriptors. They may all be waiting too.
const MAX_DESCRIPTOR_WAIT: Duration = Duration::from_secs(2);

/// How long a small file that keeps being rewritten is read again.
const MAX_CHANGE_WAIT: Duration = Duration::from_secs(2);

/// Runs `work` on the blocking pool, and turns its error into a denial. It retries while the file
/// is locked or changing, or descriptors are short. It sleeps outside the pool, so that one stuck
/// lock cannot exhaust that.
pub(super) async fn retry_while_busy<T: Send + 'static>(
    request: &Request,
    mut work: impl Fn() -> io::Result<T> + Send + 'static,
) -> Result<T, Error> {
    let started = Instant::now();
    loop {
        let error;
        (error, work) = match offload(move || work().map_err(|error| (error, work))).await {
            Ok(result) => return Ok(result),
            Err(unfinished) => unfinished,
        };
        let timeout = match Errno::from_io_error(&error) {
            Some(Errno::MFILE | Errno::NFILE) => MAX_DESCRIPTOR_WAIT,
            None if error.kind() == io::ErrorKind::ResourceBusy => MAX_LOCK_WAIT,
            None if Changed::is_cause_of(&error) => MAX_CHANGE_WAIT,
            _ => Duration::ZERO,
        };
        if started.elapsed() >= timeout {
            let is_check = request.head().extension() == Some(&Extension::CheckPut);
            let operation = if is_check { Operation::Put } else { request.operation() };
            return Err(refusal(&error, operation).into());
        }
        let pause = (started.elapsed() / 8).min(Duration::from_millis(100));
        if let Ok(Err(ended)) = tokio::time::timeout(pause, request.ended()).await {
            return Err(ended);
        }
    }
}

/// Keeps both ends from timing out while `work` goes on.
pub(super) async fn while_client_waits<T>(request: &Request, work: impl Future<Output = T>) -> T {
    with_heartbeat(|| request.keep_waiting(), work).await
}

pub(super) async fn with_heartbeat<T>(beat: impl Fn(), work: impl Future<Output = T>) -> T {
    let mut work = std::pin::pin!(work);
    loop {
        match tokio::time::timeout(Duration::from_millis(250), &mut work).await {
            Ok(result) => return result,
            Err(_) => beat(),
        }
    }
}

/// For [`LocalFile::checksum`](crate::files::LocalFile::checksum): keeps the client from timing
/// out, and cancels if it has disconnected.
pub(super) fn keep_waiting(request: &Request) -> Result<(), Error> {
    request.keep_waiting();
    request.check_unfailed()
}

/// Adds to [`Denial::from`] the causes that have no `ErrorKind` of their own.
pub(super) fn refusal(error: &io::Error, operation: Operation) -> Denial {
    match Errno::from_io_error(error) {
        Some(Errno::NOTDIR) if !operation.is_upload() => {
            Denial::from(&io::Error::from(Errno::NOENT))
        }
        None if error.kind() == io::ErrorKind::PermissionDenied => {
            Denial::new(403, "The path leads outside the served directory")
        }
        None if Changed::is_cause_of(error) => Denial::new(503, "The file keeps changing"),
        Some(Errno::NXIO) => Denial::new(409, "That is not a regular file"),
        Some(Errno::LOOP) => Denial::new(409, "The path has a loop of symbolic links"),
        Some(Errno::MFILE | Errno::NFILE) => Denial::new(503, "The server has too many files open"),
        _ => Denial::from(error),
    }
}
