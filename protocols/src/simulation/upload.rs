//! A client's puts, appends and live logs, and what has to hold of them.

use std::cell::Cell;
use std::collections::{HashSet, VecDeque};
use std::io;
use std::rc::Rc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use gass_core::internal::transfer::{
    self as machines, BatchedFile, Completed, Patience, Plan, Remote, SourceGuard, StreamSplitter,
    TransferMachine, UploadOutcome, UploadStep, batch,
};
use gass_core::transfer::{Entry, EntryKind, Error, Mode, Operation, TransferError};

use super::driver::{Client, LocalEnd, Open};
use super::exchange::Exchange;
use super::inode::Inode;
use super::oracle::{as_text, checksum};
use super::parts::PartsFile;
use super::scenario::{FILES, LOG, SourceFault, Upload};

struct Source<'a> {
    client: &'a Client,
    task: usize,
    file: Rc<Inode>,
    guard: SourceGuard,
    fault: Cell<Option<SourceFault>>,
    /// The guard of the whole file, once that goes in parts.
    sampled: Option<SourceGuard>,
    /// What reads of the stream will bring, and when. The last is empty.
    reads: VecDeque<(Instant, Bytes)>,
    splitter: Option<StreamSplitter>,
    spool: Vec<u8>,
    has_warned_of_repeat: bool,
}

impl Client {
    pub(super) async fn upload(
        &self,
        operation: Operation,
        task: usize,
        file: usize,
        upload: Upload,
    ) {
        let (world, oracle) = (&self.context.world, &self.context.oracle);
        let mut plan =
            self.plan(operation, self.context.url(0, FILES[file]), upload.payload.mode());
        plan.verification = upload.payload.verification();
        let mut body = oracle.borrow().source(task);
        let mut source = Source::new(self, task, body.clone(), upload.fault);
        if let Some(SourceFault::Fails { left }) = upload.fault {
            body.truncate(body.len().saturating_sub(left));
        }
        while upload.is_stream && !body.is_empty() {
            let read = body.split_to(world.portion(body.len()).max(body.len() / 4));
            source.reads.push_back((world.now(), read));
        }
        let is_repeatable =
            operation == Operation::Put && !upload.is_stream && upload.fault.is_none();
        let may_batch = is_repeatable && upload.payload.mode() == Mode::Binary;
        if may_batch && world.below(4) == 0 && self.put_in_batch(task, file, &plan, body).await {
            return;
        }
        let result = source.send(plan, upload.is_stream).await;

        self.require_success(result.as_ref().err(), is_repeatable);
        let is_stored = oracle.borrow().applied(task) != Some(0);
        self.require(result.is_err() || is_stored, "is done with an upload that was not stored");
        result.iter().for_each(|_| world.count(upload.payload.name()));
    }

    /// Returns `false` if the server has said that it has not stored the file.
    async fn put_in_batch(&self, task: usize, file: usize, plan: &Plan, content: Bytes) -> bool {
        let entry = Entry::new(FILES[file][1..].into(), EntryKind::File);
        let (plan, files) =
            (plan.at(self.context.url(0, "/")), vec![Some(BatchedFile { entry, content })]);
        self.context.oracle.borrow_mut().offer(task);
        let Ok(done) = batch::put(self, &plan, files).await else { return true };
        let is_done = done[0].is_some();
        if is_done {
            self.context.world.count("put in a batch");
            let is_stored = self.context.oracle.borrow().applied(task) != Some(0);
            self.require(is_stored, "is done with a batch that was not stored");
        }
        is_done
    }

    /// Sends bytes that are no task's upload.
    pub(super) async fn send_bytes(
        &self,
        plan: Plan,
        body: Bytes,
    ) -> Result<Completed, TransferError> {
        Source::new(self, usize::MAX, body, None).send(plan, false).await
    }

    /// Appends lines as a job writes them: in pieces, and with silences that outlast a request.
    pub(super) async fn log(&self, task: usize, count: usize) {
        let (world, oracle) = (&self.context.world, &self.context.oracle);
        let lines: Vec<_> = (0..count).map(|line| format!("{task}: line {line}\n")).collect();
        let (mut text, mut time) = (Bytes::from(lines.concat()), world.now());
        let mut source = Source::new(self, task, Bytes::new(), None);
        while !text.is_empty() {
            let is_silent = world.below(4) == 0;
            time += world.up_to(if is_silent {
                3 * self.context.attributes.log_pause()
            } else {
                Duration::from_millis(9)
            });
            source.reads.push_back((time, text.split_to(world.portion(text.len().min(30)))));
        }
        let mut plan = self.plan(Operation::Append, self.context.url(0, LOG), Mode::Binary);
        plan.patience = (world.below(2) == 0).then(|| Patience::new(Duration::from_secs(5)));
        let result = source.send(plan, true).await;

        let log = String::from_utf8_lossy(&oracle.borrow().log.content()).into_owned();
        let mut stored: Vec<_> =
            log.split_inclusive('\n').filter(|it| it.contains(&format!("{task}:"))).collect();
        if source.has_warned_of_repeat || oracle.borrow().has_late_log_write {
            let mut seen = HashSet::new();
            stored.retain(|line| seen.insert(*line));
        }
        let is_prefix =
            stored.len() <= lines.len() && stored.iter().zip(&lines).all(|(a, b)| a == b);
        self.require(is_prefix, "has lines in the log that are torn, repeated or out of order");
        self.require(
            result.is_err() || stored.len() == count,
            "is done with a log that lacks lines",
        );
        result.iter().for_each(|_| world.count("live log"));
    }
}

impl<'a> Source<'a> {
    fn new(client: &'a Client, task: usize, content: Bytes, fault: Option<SourceFault>) -> Self {
        let (file, (reads, splitter, spool)) = (Inode::new(content), Default::default());
        let guard = file.guard(file.length()).expect("nothing has changed it yet");
        Self {
            client,
            task,
            file,
            guard,
            fault: fault.into(),
            sampled: None,
            reads,
            splitter,
            spool,
            has_warned_of_repeat: false,
        }
    }

    async fn send(&mut self, plan: Plan, is_stream: bool) -> Result<Completed, TransferError> {
        let mut upload = machines::Upload::guarded(&plan, &self.guard);
        if is_stream {
            let end = self.reads.back().map_or(self.client.context.world.now(), |read| read.0);
            self.reads.push_back((end, Bytes::new()));
            let splitter;
            (upload, splitter) = machines::Upload::stream(&plan);
            self.splitter = Some(splitter);
        }
        self.client.run(&mut TransferMachine::new(plan, upload), self).await
    }

    async fn send_file(&mut self, exchange: &mut Exchange) -> Result<(), Error> {
        let context = &self.client.context;
        if let Some(SourceFault::Fails { left }) = self.fault.get() {
            let body = self.file.content();
            exchange.send(body.slice(..body.len().saturating_sub(left)), false).await?;
            exchange.pause(context.world.up_to(4 * context.scenario.settings.latency)).await;
            return Err(unreadable());
        }
        context.oracle.borrow_mut().offer(self.task);
        exchange.send_file(&self.file, self.guard.clone(), || self.rewrite()).await
    }

    /// It does so once, if the scenario says so.
    fn rewrite(&self) {
        if self.fault.take().is_some() {
            self.client.context.world.count("rewritten source");
            self.file.write(self.file.content().iter().map(|byte| byte ^ 0x40).collect());
        }
    }

    async fn read_block(
        &mut self,
        within: Duration,
        mut exchange: Option<&mut Exchange>,
    ) -> Result<UploadOutcome, Error> {
        let (context, splitter) =
            (&self.client.context, self.splitter.as_mut().ok_or(Error::Done)?);
        let deadline = context.world.now().checked_add(within);
        loop {
            self.client.require(!self.reads.is_empty(), "reads past the end of its stream");
            let time = self.reads.front().ok_or(Error::Done)?.0;
            let wake = deadline.map_or(time, |deadline| deadline.min(time));
            let pause = wake.saturating_duration_since(context.world.now());
            match &mut exchange {
                Some(exchange) => {
                    exchange.pause(pause).await;
                    exchange
                        .machine
                        .outcome()
                        .map_or(Ok(()), |it| it.clone().and(Err(Error::Done)))?;
                }
                None => context.world.sleep(pause).await,
            }
            if wake < time {
                context.world.count("silent log");
                return Ok(UploadOutcome::Silence);
            }
            let (_, read) = self.reads.pop_front().ok_or(Error::Done)?;
            match self.fault.get() {
                Some(SourceFault::Fails { .. }) if read.is_empty() => return Err(unreadable()),
                _ if read.is_empty() => context.oracle.borrow_mut().offer(self.task),
                _ => {}
            }
            if let Some(block) = splitter.push(&read)? {
                return Ok(UploadOutcome::Block(block));
            }
        }
    }

    fn use_spool(&mut self, bytes: &[u8], mode: Mode) -> UploadOutcome {
        self.client.context.world.count("spool");
        let content = if mode == Mode::Text { as_text(bytes) } else { bytes.into() };
        let spooled = Self::new(self.client, self.task, content.into(), None);
        *self = Self { has_warned_of_repeat: self.has_warned_of_repeat, ..spooled };
        UploadOutcome::Spooled(Some(self.file.length()))
    }
}

impl LocalEnd<machines::Upload> for Source<'_> {
    async fn perform(
        &mut self,
        step: UploadStep,
        open: &mut Option<Open>,
    ) -> Result<UploadOutcome, Error> {
        let exchange = open.as_mut().map(|open| &mut open.exchange);
        let acknowledged = |exchange: &Exchange| {
            UploadOutcome::Acknowledged(exchange.machine.told().cloned().unwrap_or_default())
        };
        Ok(match (step, exchange) {
            (UploadStep::Checksum(algorithm), _) => {
                UploadOutcome::Checksum(checksum(algorithm, &self.file.content()))
            }
            (UploadStep::SendFile, Some(exchange)) => {
                self.send_file(exchange).await?;
                acknowledged(exchange)
            }
            (UploadStep::ReadBlock { within }, exchange) => {
                self.read_block(within, exchange).await?
            }
            (UploadStep::WarnOfRepeat, _) => {
                self.client.context.world.count("repeated lines");
                self.client.context.oracle.borrow_mut().allow_repeat(self.task);
                self.has_warned_of_repeat = true;
                UploadOutcome::BlockSent
            }
            (UploadStep::SendBlock(data), Some(exchange)) => {
                exchange.send(data, false).await.map(|()| UploadOutcome::BlockSent)?
            }
            (UploadStep::SendEnd(checksum), Some(exchange)) => {
                checksum.into_iter().for_each(|checksum| exchange.machine.send_checksum(checksum));
                exchange.send(Bytes::new(), true).await?;
                acknowledged(exchange)
            }
            (UploadStep::SpoolBlock(block, mode), _) => {
                let mut spool = std::mem::take(&mut self.spool);
                spool.extend(block.data);
                if block.last {
                    return Ok(self.use_spool(&spool, mode));
                }
                self.spool = spool;
                UploadOutcome::Spooled(None)
            }
            (UploadStep::SpoolText, _) => {
                if let Some(SourceFault::Fails { .. }) = self.fault.get() {
                    return Err(unreadable());
                }
                let text = self.guard.clone().peek(&*self.file, u64::MAX);
                self.use_spool(&text.map_err(failed)?, Mode::Text)
            }
            (UploadStep::Query(mut query), _) => {
                let answer = Box::pin(self.client.query(&mut query)).await.ok();
                UploadOutcome::StoredChecksum(
                    answer.and_then(|it| it.description.checksum().cloned()),
                )
            }
            (UploadStep::SendParts(plan), _) => {
                if let Some(SourceFault::Fails { .. }) = self.fault.get() {
                    return Err(unreadable());
                }
                if self.sampled.is_none() {
                    self.sampled
                        .insert(self.guard.clone())
                        .sample_all(&*self.file)
                        .map_err(failed)?;
                }
                if let Some(refused) = open.take() {
                    self.client.close(refused).await;
                }
                let (file, guard, meanwhile) = (&*self.file, &self.guard, &|| self.rewrite());
                let file = PartsFile::Source { file, guard, meanwhile };
                UploadOutcome::Parts(Box::pin(self.client.run_parts(*plan, file)).await)
            }
            (UploadStep::CheckSource, _) => {
                self.sampled.as_ref().ok_or(Error::Done)?.check(&*self.file).map_err(failed)?;
                self.client.context.oracle.borrow_mut().offer(self.task);
                UploadOutcome::SourceChecked
            }
            (UploadStep::SendNothing, Some(exchange)) => {
                exchange.send(Bytes::new(), true).await?;
                acknowledged(exchange)
            }
            (_, None) => return Err(Error::Done),
        })
    }

    fn handle_first_refusal(&self) {
        let applied = self.client.context.oracle.borrow().applied(self.task);
        self.client
            .require(applied.unwrap_or(0) == 0, "was refused an upload that has been stored");
    }
}

fn unreadable() -> Error {
    failed(io::ErrorKind::InvalidData.into())
}

fn failed(error: io::Error) -> Error {
    Error::file("the source", error)
}
