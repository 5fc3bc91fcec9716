//! Streaming a job's standard output or standard error to a URL while it runs.

use std::fs::File;
use std::io::{self, PipeReader, PipeWriter, Read, Seek, Write};
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};
use std::thread;
use std::time::{Duration, Instant};

use futures::channel::oneshot;
use futures::future::{Either, select};
use rustix::event::{PollFd, PollFlags, Timespec, poll};

use super::fault::Fault;
use crate::files::check_close;
use crate::offload::offload;
use crate::transfer::{Client, Error, Operation, Source, Transfer, TransferError};

/// How long to keep reading from the job's background processes after it exits.
const LINGER: Duration = Duration::from_secs(2);
/// The most that a pipe can hold, which bounds what is read after [`LINGER`].
const PIPE_CAPACITY: usize = 1024 * 1024;
const POLL_TIMEOUT: Timespec = Timespec { tv_sec: 0, tv_nsec: 200_000_000 };

/// When the job ended, once it has.
pub(super) type ExitTime = Arc<OnceLock<Instant>>;

/// One stream of a job. It is also spooled to an unnamed temporary file, so that if the append
/// fails the job continues and nothing is lost.
pub(super) struct Log {
    name: &'static str,
    url: String,
    to_send: PipeReader,
    spool: oneshot::Receiver<Option<File>>,
}

impl Log {
    /// Also returns the pipe that the job writes to.
    pub(super) fn start(
        name: &'static str,
        url: String,
        end: ExitTime,
    ) -> io::Result<(Self, PipeWriter)> {
        let ((from_job, job), (to_send, sending)) = (io::pipe()?, io::pipe()?);
        let (finished, spool) = oneshot::channel();
        let pump = move || finished.send(pump(from_job, sending, &end));
        thread::Builder::new().name(format!("gass {name}")).spawn(pump)?;
        Ok((Self { name, url, to_send, spool }, job))
    }

    /// Sends the whole stream. If that fails or is cancelled, the stream is saved in `directory`.
    pub(super) async fn send(
        self,
        client: &Client,
        directory: PathBuf,
        cancelled: impl Future + Unpin,
    ) -> Result<(), Fault> {
        let Self { name, url, to_send, spool } = self;
        let append = client.run(Transfer::append(Source::reader(name, to_send), &url));
        let sent = match select(Box::pin(append), cancelled).await {
            Either::Left((sent, _)) => sent,
            Either::Right((_, append)) => {
                drop(append);
                Err(TransferError::new(
                    Operation::Append,
                    &url,
                    Error::Aborted("interrupted".into()),
                ))
            }
        };
        let spool = spool.await.ok().flatten();
        let Err(cause) = sent else { return Ok(()) };
        let kept = offload(move || keep(spool?, name, &directory).ok()).await;
        Err(Fault::Log { cause, kept })
    }
}

/// Copies the job's output to the upload and the spool. Returns the spool if it is complete.
fn pump(mut from_job: PipeReader, sending: PipeWriter, end: &ExitTime) -> Option<File> {
    let (mut sending, mut spool) = (Some(sending), tempfile::tempfile().ok());
    let (mut buffer, mut allowance) = (vec![0; 64 * 1024], PIPE_CAPACITY);
    loop {
        let is_late = end.get().is_some_and(|end| end.elapsed() > LINGER);
        let is_ready =
            poll(&mut [PollFd::new(&from_job, PollFlags::IN)], Some(&POLL_TIMEOUT)) == Ok(1);
        if is_late && (!is_ready || allowance == 0) {
            return spool;
        }
        let length = match is_ready.then(|| from_job.read(&mut buffer)) {
            Some(Ok(0)) => return spool,
            Some(Ok(length)) => length,
            None | Some(Err(_)) => continue,
        };
        if is_late {
            allowance = allowance.saturating_sub(length.max(buffer.len()));
        }
        spool.take_if(|spool| spool.write_all(&buffer[..length]).is_err());
        sending.take_if(|sending| sending.write_all(&buffer[..length]).is_err());
    }
}

fn keep(mut spool: File, name: &str, directory: &Path) -> io::Result<PathBuf> {
    let prefix = format!("{}-", name.replace(' ', "-"));
    let mut kept =
        tempfile::Builder::new().prefix(&prefix).suffix(".log").tempfile_in(directory)?;
    spool.rewind()?;
    io::copy(&mut spool, kept.as_file_mut())?;
    check_close(kept.as_file())?;
    Ok(kept.keep()?.1)
}
