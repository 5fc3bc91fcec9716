//! The phases of a job: stage the inputs, run the command, upload the outputs, clean up.

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::pin::pin;
use std::process::{Command, ExitStatus};
use std::time::Instant;
use std::{fmt, fs, io};

use futures::channel::oneshot;
use futures::future::{self, Either, join, join_all, select};
use futures::{FutureExt, Stream, StreamExt, TryStreamExt, stream};
use gass_core::Redacted;
use gass_core::transfer::Algorithm;

use super::fault::Fault;
use super::inputs::{Input, InputOwner, StaleInput};
use super::log::{ExitTime, Log};
use super::outputs::{Fingerprint, check_destinations, detach};
use super::signal::{Signal, interruptible, supervise};
use crate::cache::{Cache, Fetch, JOB_VARIABLE, Tag};
use crate::offload::{DropOffArbiter, offload};
use crate::transfer::{Client, Source, Transfer};

/// How many inputs are fetched, or outputs uploaded, at once.
const CONCURRENCY: usize = 16;

/// A command, with the files that it needs and makes. Their names are relative to its working
/// directory.
#[must_use = "a job does nothing until it is run"]
pub struct Job {
    command: Option<Command>,
    directory: PathBuf,
    inputs: Vec<(PathBuf, Fetch)>,
    outputs: Vec<(PathBuf, String)>,
    stdout: Option<String>,
    stderr: Option<String>,
    link_inputs: bool,
    verify_outputs: Option<Algorithm>,
}

/// How a [`Job`] ended.
#[derive(Debug, Default)]
#[must_use]
#[doc(alias("outcome", "result"))]
pub struct Ended {
    status: Option<ExitStatus>,
    faults: Vec<Fault>,
}

impl Job {
    /// A job without files.
    pub fn new(command: Command) -> Self {
        let directory = command.get_current_dir().unwrap_or(Path::new("."));
        Self {
            directory: std::path::absolute(directory).unwrap_or_else(|_| directory.into()),
            command: Some(command),
            inputs: Vec::new(),
            outputs: Vec::new(),
            stdout: None,
            stderr: None,
            link_inputs: false,
            verify_outputs: None,
        }
    }

    /// Fetches `url` through the cache, where it stays for later jobs, and gives the job a copy called
    /// `name` for as long as it runs. If there is such a file already, the job does not run.
    pub fn input(self, name: impl Into<PathBuf>, url: impl AsRef<str>) -> Self {
        self.input_with(name, Fetch::new(url, Tag::default()))
    }

    /// As [`input`](Self::input), with options. The job's own tag takes the place of the fetch's.
    pub fn input_with(mut self, name: impl Into<PathBuf>, fetch: Fetch) -> Self {
        self.inputs.push((name.into(), fetch));
        self
    }

    /// Puts the file `name` to `url` if the command succeeds. The file itself stays.
    pub fn output(mut self, name: impl Into<PathBuf>, url: impl AsRef<str>) -> Self {
        self.outputs.push((name.into(), url.as_ref().into()));
        self
    }

    /// Appends the command's standard output to `url`, line by line.
    pub fn stdout(self, url: impl AsRef<str>) -> Self {
        Self { stdout: Some(url.as_ref().into()), ..self }
    }

    /// Appends the command's standard error to `url`, line by line.
    pub fn stderr(self, url: impl AsRef<str>) -> Self {
        Self { stderr: Some(url.as_ref().into()), ..self }
    }

    /// Gives the job symbolic links into the cache, in place of copies. A job that writes through
    /// one corrupts that input for other running jobs. Later jobs download it again. An input that
    /// is also an output is always a copy.
    pub fn link_inputs(self, link_inputs: bool) -> Self {
        Self { link_inputs, ..self }
    }

    /// Verifies each output with its server.
    pub fn verify_outputs(self, algorithm: Algorithm) -> Self {
        Self { verify_outputs: Some(algorithm), ..self }
    }

    /// Finds an output or a log that `client` could never send, or that another would overwrite.
    /// [`run`](Self::run) does this first.
    pub fn check(&self, client: &Client) -> Result<(), Fault> {
        check_destinations(&self.outputs, self.stdout.iter().chain(&self.stderr), client)
    }

    /// Stages the inputs, runs the command, uploads the outputs and releases the inputs. It needs a
    /// tokio runtime, as on an arbiter.
    ///
    /// `signals` are forwarded to the command. One that arrives before or after the command stops
    /// the staging or the uploads. Dropping the future kills the command.
    pub async fn run(mut self, cache: &Cache, signals: impl Stream<Item = Signal>) -> Ended {
        let (tag, mut ended) = (cache.job_tag(), Ended::default());
        let mut signals = pin!(signals.chain(stream::pending()));
        let mut staged_inputs = Vec::new();

        let staged = interruptible(self.stage(cache, &tag, &mut staged_inputs), &mut signals).await;
        let before = self.fingerprint_outputs().await;
        match staged.and_then(|staged| staged) {
            Ok(()) => self.execute(cache, &tag, &mut signals, &mut ended).await,
            Err(fault) => ended.faults.push(fault),
        }
        let mut is_uploaded = false;
        if ended.status.is_some_and(|status| status.success()) {
            let uploads =
                interruptible(self.upload(cache, before, &staged_inputs), &mut signals).await;
            let faults = uploads.unwrap_or_else(|fault| vec![fault]);
            is_uploaded = faults.is_empty();
            ended.faults.extend(faults);
        }

        let outputs = self.outputs.iter().filter(|_| ended.status.is_some());
        let outputs: Vec<_> = outputs.map(|(name, _)| self.directory.join(name)).collect();
        let mut to_be_removed: Vec<_> =
            staged_inputs.iter().map(|input| input.path().to_owned()).collect();
        to_be_removed.push(cache.directory().into());
        let is_safe = offload(move || {
            // An output that was not uploaded is the only copy of the job's work.
            let is_safe =
                is_uploaded || outputs.iter().all(|it| detach(it, &to_be_removed).is_ok());
            for mut input in staged_inputs.into_iter().rev().map(DropOffArbiter::into_inner) {
                if !is_safe || outputs.iter().any(|output| output == input.path()) {
                    input.keep_unless_uploaded(is_uploaded);
                }
            }
            is_safe
        })
        .await;
        cache.set_job_process(tag.clone(), None).await;
        if is_safe {
            ended.faults.extend(cache.cleanup_tag_all(tag).await.err().map(Fault::Release));
        }
        ended
    }

    async fn stage(
        &self,
        cache: &Cache,
        tag: &Tag,
        staged_inputs: &mut Vec<DropOffArbiter<Input>>,
    ) -> Result<(), Fault> {
        self.check(cache.client())?;
        let mut seen = HashSet::new();
        for path in self.inputs.iter().map(|(name, _)| self.directory.join(name)) {
            if !seen.insert(path.clone()) || !free_input_path(cache, &path).await {
                return Err(Fault::InTheWay(path));
            }
        }
        // Do not start the job if its logs cannot be appended to.
        for url in [&self.stdout, &self.stderr].into_iter().flatten() {
            let nothing = Transfer::append(Source::reader("the job", io::empty()), url);
            cache.client().run(nothing).await.map_err(|cause| Fault::Log { cause, kept: None })?;
        }
        let stage = |(name, fetch): (PathBuf, Fetch)| async move {
            let path = self.directory.join(&name);
            // An output written through a link would be in a file that the cache may remove.
            let is_output = self.outputs.iter().any(|(name, _)| self.directory.join(name) == path);
            let link = self.link_inputs && !is_output;
            let owner = InputOwner { tag: tag.clone(), cache: cache.directory().into() };
            let stage_one = async {
                let file =
                    cache.fetch_with(fetch.with_tag(tag.clone()).keep(true)).await?.persist();
                offload(move || {
                    Input::new(file.path(), path, link, &owner).map(DropOffArbiter::new)
                })
                .await
            };
            stage_one.await.map_err(|cause| Fault::Input { name, cause })
        };
        let mut staging =
            stream::iter(self.inputs.clone()).map(stage).buffer_unordered(CONCURRENCY);
        while let Some(input) = staging.try_next().await? {
            staged_inputs.push(input);
        }
        Ok(())
    }

    async fn execute(
        &mut self,
        cache: &Cache,
        tag: &Tag,
        signals: &mut (impl Stream<Item = Signal> + Unpin),
        ended: &mut Ended,
    ) {
        let Some(mut command) = self.command.take() else { return };
        command.env(JOB_VARIABLE, tag.as_str());
        let (program, end) = (PathBuf::from(command.get_program()), ExitTime::default());
        let (child, logs) = match self.spawn(command, &end) {
            Ok(started) => started,
            Err(cause) => return ended.faults.push(Fault::Start { program, cause }),
        };
        if !self.inputs.is_empty() {
            cache.set_job_process(tag.clone(), child.id()).await;
        }
        let (cancel, cancelled) = oneshot::channel::<()>();
        let cancelled = cancelled.shared();
        let sends = logs
            .into_iter()
            .map(|log| log.send(cache.client(), self.directory.clone(), cancelled.clone()));
        let mut sending = pin!(future::maybe_done(join_all(sends)));
        let status = {
            let keep_sending = pin!(join(sending.as_mut(), future::pending::<()>()));
            match select(pin!(supervise(child, signals)), keep_sending).await {
                Either::Left((status, _)) => status,
                Either::Right((_, supervising)) => supervising.await,
            }
        };
        end.set(Instant::now()).ok();
        match status {
            Ok(status) => ended.status = Some(status),
            Err(cause) => ended.faults.push(Fault::Start { program, cause }),
        }
        ended.faults.extend(interruptible(sending.as_mut(), signals).await.err());
        drop(cancel);
        sending.as_mut().await;
        ended.faults.extend(sending.take_output().into_iter().flatten().filter_map(Result::err));
    }

    /// The command is dropped here, and with it this process's ends of the job's pipes.
    fn spawn(
        &self,
        mut command: Command,
        end: &ExitTime,
    ) -> io::Result<(tokio::process::Child, Vec<Log>)> {
        let mut logs = Vec::new();
        if let Some(url) = &self.stdout {
            let (log, pipe) = Log::start("standard output", url.clone(), end.clone())?;
            command.stdout(pipe);
            logs.push(log);
        }
        if let Some(url) = &self.stderr {
            let (log, pipe) = Log::start("standard error", url.clone(), end.clone())?;
            command.stderr(pipe);
            logs.push(log);
        }
        Ok((tokio::process::Command::from(command).kill_on_drop(true).spawn()?, logs))
    }

    async fn fingerprint_outputs(&self) -> Vec<Option<Fingerprint>> {
        let paths: Vec<_> =
            self.outputs.iter().map(|(name, _)| self.directory.join(name)).collect();
        offload(move || paths.iter().map(|path| Fingerprint::of(path)).collect()).await
    }

    async fn upload(
        &self,
        cache: &Cache,
        before: Vec<Option<Fingerprint>>,
        inputs: &[DropOffArbiter<Input>],
    ) -> Vec<Fault> {
        let fingerprints = before.into_iter().zip(self.fingerprint_outputs().await);
        let upload = |((name, url), (before, after)): (
            (PathBuf, String),
            (Option<Fingerprint>, Option<Fingerprint>),
        )| async move {
            let path = self.directory.join(&name);
            if after.is_none() || before == after && inputs.iter().all(|input| input.path() != path)
            {
                return Some(Fault::NotWritten(name));
            }
            let put =
                self.verify_outputs.into_iter().fold(Transfer::put(&path, url), Transfer::verify);
            cache.client().run(put).await.err().map(|cause| Fault::Output { cause, kept: path })
        };
        let uploads = stream::iter(self.outputs.clone().into_iter().zip(fingerprints)).map(upload);
        uploads.buffered(CONCURRENCY).filter_map(future::ready).collect().await
    }
}

impl fmt::Debug for Job {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Job")
            .field("command", &self.command)
            .field("inputs", &self.inputs)
            .field("outputs", &Redacted(&self.outputs))
            .field("stdout", &Redacted(&self.stdout))
            .field("stderr", &Redacted(&self.stderr))
            .finish_non_exhaustive()
    }
}

impl Ended {
    /// How the command ended, if it ran.
    pub fn status(&self) -> Option<ExitStatus> {
        self.status
    }

    /// The failures in staging, starting or finishing it.
    pub fn faults(&self) -> &[Fault] {
        &self.faults
    }

    /// Whether the command succeeded, and all of its files arrived.
    pub fn is_success(&self) -> bool {
        self.faults.is_empty() && self.status.is_some_and(|status| status.success())
    }
}

/// Removes an ended job's stale input at `path`, and returns whether the path is free.
async fn free_input_path(cache: &Cache, path: &Path) -> bool {
    let (path, same_path) = (path.to_owned(), path.to_owned());
    let mut stale = offload(move || StaleInput::at(&same_path)).await;
    if let Some(InputOwner { tag, cache: root }) = stale.as_ref().and_then(|it| it.owner.clone())
        && !cache.has_job_ended(tag, root).await
    {
        stale = None;
    }
    offload(move || {
        stale.into_iter().for_each(StaleInput::remove);
        fs::symlink_metadata(path).is_err()
    })
    .await
}
