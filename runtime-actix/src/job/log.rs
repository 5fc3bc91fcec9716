//! Streaming a job's standard output or standard error to a URL while it runs.

use std::fs::File;
use std::io::{self, PipeReader, PipeWriter, Read};
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};
use std::thread;
use std::time::{Duration, Instant};

use bytes::Bytes;
use futures::FutureExt;
use futures::channel::oneshot;
use futures::future::{Either, Shared, join_all, select};
use gass_core::Redacted;
use gass_core::internal::transfer::Patience;
use gass_core::transfer::{Block, LineBuffer, Mode};
use rustix::event::{PollFd, PollFlags, Timespec, poll};

use super::signal::Cancelled;
use super::spool::{Spool, SpoolReader, SpoolWriter};
use super::{Ended, Fault, Moved, Outcome, Role, Unsent, UnsentKind};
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

/// What a job sends to one URL. If the append fails, the job goes on and the spool has it all.
pub(super) struct Log {
    role: Role,
    url: String,
    spool: Arc<Spool>,
    reader: SpoolReader,
    /// One for each of its pipes, which is dropped when that has been read to its end.
    pumps: Vec<Shared<oneshot::Receiver<()>>>,
}

impl Log {
    pub(super) fn new(role: Role, url: &str) -> Self {
        let (spool, reader) = Spool::new();
        Self { role, url: url.into(), spool, reader, pumps: Vec::new() }
    }

    /// A pipe for the job to write to. With `is_shared`, its lines do not mix with another's.
    pub(super) fn pipe(&mut self, is_shared: bool, end: ExitTime) -> io::Result<PipeWriter> {
        let ((from_job, job), (running, pumped)) = (io::pipe()?, oneshot::channel());
        let (spool, mut lines) = (self.spool.writer(), is_shared.then(LineBuffer::default));
        thread::Builder::new().name("gass-log".into()).spawn(move || {
            pump(from_job, &end, |bytes| write(&spool, lines.as_mut(), bytes));
            write(&spool, lines.as_mut(), &[]);
            drop((spool, running));
        })?;
        self.pumps.push(pumped.shared());
        Ok(job)
    }

    /// Ends when the job, and what it has left in the background, can write no more.
    pub(super) fn written(&self) -> impl Future + use<> {
        join_all(self.pumps.clone())
    }

    /// Sends the whole stream. If that fails or is cancelled, the stream is saved in `directory`.
    pub(super) async fn send(
        self,
        client: &Client,
        patience: Option<Patience>,
        directory: PathBuf,
        cancelled: Cancelled,
    ) -> Ended {
        let (written, started, mut ended) = (self.written(), Instant::now(), Ended::default());
        let Self { role, url, spool, reader, .. } = self;
        let name = if role == Role::Stdout { "standard output" } else { "standard error" };
        let append =
            Transfer::append(Source::reader(name, reader), &url).sharing_patience(patience);
        let progress = append.progress();
        let failure = match select(Box::pin(client.run(append)), cancelled).await {
            Either::Left((sent, _)) => sent.err(),
            Either::Right(_) => Some(TransferError::new(
                Operation::Append,
                &url,
                Error::Aborted("interrupted".into()),
            )),
        };
        let outcome = failure.as_ref().map_or(Outcome::Done, |it| Outcome::failed(it.error()));
        ended.moved.push(Moved::new(role, None, &url, outcome, progress.tally(started.elapsed())));
        let Some(cause) = failure else { return ended };

        written.await;
        let kept = offload(move || keep(spool.whole()?, name, &directory).ok()).await;
        // Text has changed its length on the way.
        let sent = if client.attributes().mode() == Mode::Text { 0 } else { progress.kept() };
        let unsent = |path| Unsent { path, url: Redacted(url), kind: UnsentKind::Log(sent) };
        ended.unsent.extend(kept.clone().map(unsent));
        ended.faults.push(Fault::Log { cause, kept });
        ended
    }
}

/// No bytes mean the end.
fn write(spool: &SpoolWriter, lines: Option<&mut LineBuffer>, bytes: &[u8]) {
    let block = || Block { data: Bytes::copy_from_slice(bytes), last: bytes.is_empty() };
    spool.write(lines.map(|lines| lines.push(&block())).as_deref().unwrap_or(bytes));
}

/// Reads the job's output to its end.
fn pump(mut from_job: PipeReader, end: &ExitTime, mut take: impl FnMut(&[u8])) {
    let (mut buffer, mut allowance) = (vec![0; 64 * 1024], PIPE_CAPACITY);
    loop {
        let is_late = end.get().is_some_and(|end| end.elapsed() > LINGER);
        let is_ready =
            poll(&mut [PollFd::new(&from_job, PollFlags::IN)], Some(&POLL_TIMEOUT)) == Ok(1);
        if is_late && (!is_ready || allowance == 0) {
            return;
        }
        let length = match is_ready.then(|| from_job.read(&mut buffer)) {
            Some(Ok(0)) => return,
            Some(Ok(length)) => length,
            None | Some(Err(_)) => continue,
        };
        if is_late {
            allowance = allowance.saturating_sub(length.max(buffer.len()));
        }
        take(&buffer[..length]);
    }
}

fn keep(mut spool: File, name: &str, directory: &Path) -> io::Result<PathBuf> {
    let prefix = format!("{}-", name.replace(' ', "-"));
    let mut kept =
        tempfile::Builder::new().prefix(&prefix).suffix(".log").tempfile_in(directory)?;
    io::copy(&mut spool, kept.as_file_mut())?;
    check_close(kept.as_file())?;
    Ok(kept.keep()?.1)
}
