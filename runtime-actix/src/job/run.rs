//! The phases of a job: check the destinations, stage the inputs, run the command, upload the outputs,
//! clean up.

use std::collections::{BTreeSet, HashSet};
use std::io;
use std::path::{Path, PathBuf};
use std::pin::pin;
use std::process::Command;
use std::sync::Arc;
use std::time::{Instant, SystemTime};

use futures::future::{self, Either, join, join_all, select};
use futures::{Stream, StreamExt, TryStreamExt, stream};
use gass_core::internal::job::Fate;
use gass_core::internal::transfer::Patience;
use gass_core::transfer::Attributes;
use tokio::process::Child;

use super::builder::Settings;
use super::log::{ExitTime, Log};
use super::outputs::{Snapshot, detach, snapshot};
use super::scratch::Scratch;
use super::signal::{Cancellation, Supervisor, interruptible};
use super::staging::Staging;
use super::uploads::{Selection, Uploader};
use super::workspace::Workspace;
use super::{CONCURRENCY, Ended, Fault, Job, Output, Role, Signal};
use crate::cache::{Cache, JOB_VARIABLE, Tag};
use crate::offload::{DropOffArbiter, offload};
use crate::transfer::{Source, Transfer};

struct Run<'a> {
    settings: Settings,
    cache: &'a Cache,
    tag: Tag,
    /// Where the command runs.
    directory: PathBuf,
    workspace: Option<Arc<DropOffArbiter<Workspace>>>,
    scratch: Option<DropOffArbiter<Scratch>>,
    ended: Ended,
}

/// What has become of the files that the outputs name.
#[derive(Default)]
struct Stored {
    named: HashSet<PathBuf>,
    stored: HashSet<PathBuf>,
    /// Whether each output that was due has been found and stored.
    is_complete: bool,
}

pub(super) async fn run(job: Job, cache: &Cache, signals: impl Stream<Item = Signal>) -> Ended {
    let Job { command, before_start, settings } = job;
    let (tag, directory, ended) = (cache.job_tag(), settings.directory.clone(), Ended::default());
    let mut run = Run { settings, cache, tag, directory, workspace: None, scratch: None, ended };
    let mut signals = pin!(signals.chain(stream::pending()));
    let stored = match run.prepare(&mut signals).await {
        Ok(()) => {
            before_start.into_iter().for_each(|call| call());
            run.execute(command, &mut signals).await
        }
        Err(fault) => Err(fault),
    };
    let stored = stored.unwrap_or_else(|fault| {
        run.ended.faults.push(fault);
        Stored { is_complete: true, ..Stored::default() }
    });
    run.clean_up(stored).await
}

impl Run<'_> {
    async fn prepare(
        &mut self,
        signals: &mut (impl Stream<Item = Signal> + Unpin),
    ) -> Result<(), Fault> {
        self.settings.check(self.cache.client())?;
        interruptible(self.check_destinations(), signals).await??;
        let mut home = self.directory.clone();
        if self.settings.has_scratch {
            let scratch = offload(|| Scratch::new().map(DropOffArbiter::new)).await?;
            (self.directory, home) = (scratch.work(), scratch.home().into());
            self.scratch = Some(scratch);
        }
        let (Settings { inputs, outputs, .. }, is_shared) =
            (&self.settings, self.scratch.is_none());
        let open_ended = outputs.iter().filter(|it| is_shared && it.is_open_ended());
        let open_ended: BTreeSet<_> = open_ended.map(|it| it.name.clone()).collect();
        if inputs.is_empty() && open_ended.is_empty() {
            return Ok(());
        }
        let (directory, cache, tag) =
            (self.directory.clone(), self.cache.clone(), self.tag.clone());
        let joined = offload(move || {
            Workspace::join(directory, &home, cache, &tag).map(DropOffArbiter::new)
        });
        let workspace = match (joined.await, inputs.first()) {
            (Ok(workspace), _) => &*self.workspace.insert(workspace.into()),
            (Err(error), Some(first)) => {
                return Err(Fault::input_file(&first.name, &self.directory, error));
            }
            // The outputs may be in a directory below one that cannot be written.
            (Err(_), None) => return Ok(()),
        };
        let same = Arc::clone(workspace);
        offload(move || open_ended.iter().try_for_each(|name| same.claim_output(name))).await?;

        let staging = Staging::new(&self.settings, self.cache, &self.tag, workspace);
        let staged = interruptible(staging.run(), signals).await;
        let same = Arc::clone(workspace);
        offload(move || same.report_moved_files()).await;
        self.ended.moved = staging.into_transfers();
        staged??;
        interruptible(self.enforce_limit(), signals).await
    }

    /// By default a server that is down fails the job soon, since its URL may be a mistake.
    async fn check_destinations(&self) -> Result<(), Fault> {
        let (client, patience) =
            (self.cache.client(), self.settings.patience.flatten().map(Patience::new));
        let urls: BTreeSet<_> = self.settings.outputs.iter().map(Output::destination).collect();
        let check = |url: String| {
            let patience = patience.clone();
            async move { client.check_put(&url, patience).await.map_err(Fault::Refused) }
        };
        stream::iter(urls).map(check).buffered(CONCURRENCY).try_collect::<()>().await?;
        let logs: BTreeSet<_> = self.settings.logs().collect();
        for url in logs {
            let nothing = Transfer::append(Source::reader("the job", io::empty()), url);
            let appended = client.run(nothing.sharing_patience(patience.clone())).await;
            appended.map_err(|cause| Fault::Log { cause, kept: None })?;
        }
        Ok(())
    }

    /// Runs the command, with its logs, and then its uploads.
    async fn execute(
        &mut self,
        command: Command,
        signals: &mut (impl Stream<Item = Signal> + Unpin),
    ) -> Result<Stored, Fault> {
        let (outputs, directory) = (self.settings.outputs.clone(), self.directory.clone());
        let before = offload(move || snapshot(&outputs, &directory)).await;
        let (program, end) = (PathBuf::from(command.get_program()), ExitTime::default());
        let not_run = |cause| Fault::Start { program: program.clone(), cause };
        let (started, (child, logs)) =
            (SystemTime::now(), self.spawn(command, &end).map_err(not_run)?);
        if self.workspace.is_some() {
            self.cache.set_job_process(self.tag.clone(), child.id()).await;
        }

        let (mut supervisor, cancellation) = Supervisor::new(signals);
        let written = join_all(logs.iter().map(Log::written));
        let send = |log: Log| {
            let kept_in = self.settings.directory.clone();
            log.send(self.cache.client(), self.patience(), kept_in, cancellation.of(false))
        };
        let mut sending = pin!(future::maybe_done(join_all(logs.into_iter().map(send))));
        let status = {
            let keep_sending = pin!(join(sending.as_mut(), future::pending::<()>()));
            match select(pin!(supervisor.wait(child)), keep_sending).await {
                Either::Left((status, _)) => status,
                Either::Right((_, waiting)) => waiting.await,
            }
        };
        end.set(Instant::now()).ok();
        let (ran, has_succeeded) =
            ((started, SystemTime::now()), status.as_ref().is_ok_and(|it| it.success()));

        // What the command has left in the background may still be writing an output.
        let uploading = async {
            written.await;
            self.upload(before, has_succeeded, &cancellation).await
        };
        let (((uploads, stored), ()), interruption) =
            supervisor.finish(join(uploading, sending.as_mut())).await;
        let logs = sending.take_output().unwrap_or_default();
        (self.ended.status, self.ended.ran) = (status.as_ref().ok().copied(), Some(ran));
        self.ended.faults.extend(status.err().map(not_run).into_iter().chain(interruption));
        [uploads].into_iter().chain(logs).for_each(|part| self.ended.absorb(part));
        Ok(stored)
    }

    /// The command is dropped here, and with it this process's ends of the job's pipes.
    fn spawn(&self, mut command: Command, end: &ExitTime) -> io::Result<(Child, Vec<Log>)> {
        command.env(JOB_VARIABLE, self.tag.as_str());
        if self.scratch.is_some() {
            command.current_dir(&self.directory).env("PWD", &self.directory);
        }
        let [stdout, stderr] =
            [&self.settings.stdout, &self.settings.stderr].map(|it| it.as_ref().map(|url| &url.0));
        // One append for both keeps the job its log's only writer.
        let is_shared = stdout == stderr;
        let mut logs = Vec::from_iter(stdout.map(|url| Log::new(Role::Stdout, url)));
        if let Some(log) = logs.last_mut() {
            command.stdout(log.pipe(is_shared, end.clone())?);
        }
        logs.extend(stderr.filter(|_| !is_shared).map(|url| Log::new(Role::Stderr, url)));
        if let Some(log) = logs.last_mut().filter(|_| stderr.is_some()) {
            command.stderr(log.pipe(is_shared, end.clone())?);
        }
        Ok((tokio::process::Command::from(command).kill_on_drop(true).spawn()?, logs))
    }

    async fn upload(
        &self,
        before: Snapshot,
        has_succeeded: bool,
        cancellation: &Cancellation,
    ) -> (Ended, Stored) {
        let (settings, directory) = (self.settings.clone(), self.directory.clone());
        let inputs = HashSet::from_iter(self.inputs());
        let select = move || Selection::new(&settings, &directory, &before, &inputs, has_succeeded);
        let Selection { due, named, mut faults } = offload(select).await;
        let (client, directory) = (self.cache.client(), &*self.directory);
        let uploader = Uploader {
            client,
            directory,
            algorithm: self.settings.algorithm,
            patience: self.patience(),
        };
        let (mut ended, stored) = uploader.run(due, cancellation).await;
        ended.faults.append(&mut faults);
        let is_complete = ended.faults.is_empty() && ended.unsent.is_empty();
        (ended, Stored { named, stored, is_complete })
    }

    /// An output that was not stored is the only copy of the job's work, so it outlives the inputs.
    async fn clean_up(mut self, Stored { mut named, stored, is_complete }: Stored) -> Ended {
        let to_be_removed = [self.inputs(), vec![self.cache.directory().into()]].concat();
        let (workspace, scratch) = (self.workspace.take(), self.scratch.take());
        let release = move || {
            named.retain(|path| !stored.contains(path));
            let is_safe = detach(&named, &to_be_removed).is_ok();
            let fate = |path: &Path| match () {
                () if named.contains(path) => Fate::NotStored,
                () if stored.contains(path) => Fate::Stored,
                () => Fate::NoOutput,
            };
            match workspace {
                Some(workspace) if is_safe => workspace.leave(fate),
                Some(workspace) => workspace.abandon(),
                None => {}
            }
            (
                is_safe,
                scratch.map(DropOffArbiter::into_inner).filter(|_| !is_complete).map(Scratch::keep),
            )
        };
        let is_safe;
        (is_safe, self.ended.scratch) = offload(release).await;
        self.cache.set_job_process(self.tag.clone(), None).await;
        if is_safe {
            let released = self.cache.cleanup_tag_all(&self.tag).await;
            self.ended.faults.extend(released.err().map(Fault::Release));
        }
        self.enforce_limit().await;
        self.ended
    }

    /// The job's own result does not depend on it.
    async fn enforce_limit(&self) {
        if let Err(error) = self.cache.enforce_limit().await {
            tracing::warn!("the cache may be over its limit: {error}");
        }
    }

    fn inputs(&self) -> Vec<PathBuf> {
        self.workspace.as_ref().map(|workspace| workspace.inputs()).unwrap_or_default()
    }

    fn patience(&self) -> Option<Patience> {
        let has_own_retries =
            self.cache.client().attributes().retries() != Attributes::new().retries();
        self.settings
            .patience
            .unwrap_or((!has_own_retries).then_some(Job::PATIENCE))
            .map(Patience::new)
    }
}
