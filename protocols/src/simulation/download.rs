//! A client's gets, and what has to hold of them.

use std::cell::RefCell;

use gass_core::internal::transfer::{
    Completed, Download, DownloadOutcome, DownloadStep, Naming, Plan, TransferMachine,
    resume_with_holes,
};
use gass_core::transfer::{Conditions, EntityTag, Error, Operation, Resume, TransferError};

use super::driver::{Client, LocalEnd, Open};
use super::exchange::Exchange;
use super::oracle::checksum;
use super::parts::PartsFile;
use super::scenario::{Get, PATHS};

/// A partial download, as it is on a client's disk.
#[derive(Default)]
pub(super) struct Partial {
    pub(super) bytes: Vec<u8>,
    pub(super) note: Option<String>,
    /// Of the answer that brought the first bytes. Only the simulator knows it.
    tag: Option<EntityTag>,
}

struct Destination<'a> {
    client: &'a Client,
    partial: &'a RefCell<Partial>,
    get: Get,
    /// What the present answer has brought and no step has taken, and whether it has ended.
    unread: (Vec<u8>, bool),
    is_fresh: bool,
    /// The bytes before the first hole.
    prefix: usize,
    committed: Option<Vec<u8>>,
}

impl Client {
    /// Gets one of [`PATHS`], going on from what an earlier get has left. The bytes are `None` if the
    /// conditions say that it is unchanged.
    pub(super) async fn get(
        &self,
        path: usize,
        get: Get,
        conditions: Conditions,
        partial: &RefCell<Partial>,
    ) -> Result<(Completed, Option<Vec<u8>>), TransferError> {
        let mut plan =
            self.plan(Operation::Get, self.context.url(0, PATHS[path]), get.payload.mode());
        (plan.conditions, plan.verification) = (conditions, get.payload.verification());
        let since = self.context.oracle.borrow().now();
        let result = self.download(plan, get, partial).await;
        // Text is never resumed, and a stream cannot start again.
        self.require_success(result.as_ref().err(), !get.into_stream && !get.fails_at_close);
        if let Ok((completed, bytes)) = &result {
            let is_right = bytes.as_ref().map_or(completed.is_unchanged, |bytes| {
                self.context.oracle.borrow().has_been(path, since, bytes, get.payload.mode())
            });
            self.require(is_right, "is done with a get, and has bytes that the file never had");
            self.context.world.count(get.payload.name());
        }
        result
    }

    /// A handler may refuse, or refer to nowhere, and a protocol may have no checksums.
    pub(super) fn require_success(&self, failure: Option<&TransferError>, is_repeatable: bool) {
        if let Some(failure) = failure
            && is_repeatable
            && self.context.scenario.is_survivable()
            && !self.context.has_refused.get()
            && !matches!(failure.error(), Error::Unverified { .. })
        {
            self.require(false, &format!("had retries enough, and failed: {failure}"));
        }
    }

    async fn download(
        &self,
        plan: Plan,
        get: Get,
        partial: &RefCell<Partial>,
    ) -> Result<(Completed, Option<Vec<u8>>), TransferError> {
        let resume = match &*partial.borrow() {
            _ if get.into_stream => Resume::for_stream(),
            Partial { bytes, note, .. } => resume_with_holes(
                note.as_deref().unwrap_or_default().as_bytes(),
                bytes.len() as u64,
            ),
        };
        let prefix = resume.have() as usize;
        let download = match get.into_stream {
            true => Download::new(&plan, resume, Naming::ByCaller),
            false => Download::to_file(&plan, resume, Naming::ByCaller),
        };
        let (unread, is_fresh, committed) = Default::default();
        let mut local =
            Destination { client: self, partial, get, unread, is_fresh, prefix, committed };
        let completed = self.run(&mut TransferMachine::new(plan, download), &mut local).await?;
        Ok((completed, local.committed))
    }
}

impl Partial {
    pub(super) fn is_of_version_in(&self, answer: &Exchange) -> bool {
        tag(answer).is_none_or(|tag| Some(tag) == self.tag)
    }
}

impl Destination<'_> {
    async fn receive(&mut self, exchange: &mut Exchange) -> Result<(), Error> {
        let (mut bytes, mut is_over) = std::mem::take(&mut self.unread);
        loop {
            self.partial.borrow_mut().bytes.append(&mut bytes);
            if is_over {
                return Ok(());
            }
            is_over = exchange.receive(&mut bytes).await?;
        }
    }

    /// Comparing the overlap would nearly always hide this, since versions here differ throughout.
    fn check_resumption(&self, exchange: &Exchange) {
        let is_same = self.partial.borrow().is_of_version_in(exchange);
        self.client.context.world.require(is_same, "a get goes on with another version");
    }
}

impl LocalEnd<Download> for Destination<'_> {
    async fn perform(
        &mut self,
        step: DownloadStep,
        open: &mut Option<Open>,
    ) -> Result<DownloadOutcome, Error> {
        let exchange = open.as_mut().map(|open| &mut open.exchange);
        let told = |exchange: &Exchange| exchange.machine.told().cloned().unwrap_or_default();
        match step {
            DownloadStep::Truncate { note, .. } => {
                let tag = exchange.and_then(|exchange| tag(exchange));
                let old = self.partial.replace(Partial { bytes: Vec::new(), note, tag });
                self.client
                    .require(!self.get.into_stream || old.bytes.is_empty(), "rewinds a stream");
                (self.unread, self.is_fresh, self.prefix) = (Default::default(), true, 0);
                return Ok(DownloadOutcome::Truncated);
            }
            DownloadStep::ReadOverlap { skip, length } => {
                let (exchange, wanted) = (exchange.ok_or(Error::Done)?, skip as usize + length);
                self.check_resumption(exchange);
                let (mut bytes, mut is_over) = (Vec::new(), false);
                while bytes.len() < wanted && !is_over {
                    is_over = exchange.receive(&mut bytes).await?;
                }
                let rest = bytes.split_off(wanted.min(bytes.len()));
                let received = bytes.split_off(bytes.len().min(skip as usize)).into();
                let end = (is_over && rest.is_empty()).then(|| told(exchange));
                let kept = &self.partial.borrow().bytes;
                let staged = kept[self.prefix - length..self.prefix].to_vec().into();
                if received == staged && end.is_none() {
                    self.unread = (rest, is_over);
                }
                return Ok(DownloadOutcome::Overlap { received, staged, end });
            }
            DownloadStep::Receive => {
                let exchange = exchange.ok_or(Error::Done)?;
                if !std::mem::take(&mut self.is_fresh) {
                    self.client.context.world.count("resume");
                    self.check_resumption(exchange);
                }
                let result = self.receive(exchange).await.map(|()| told(exchange));
                self.prefix = self.partial.borrow().bytes.len();
                return Ok(DownloadOutcome::Received { length: self.prefix as u64, result });
            }
            DownloadStep::ReceiveParts(plan) => {
                if !std::mem::take(&mut self.is_fresh) {
                    self.client.context.world.count("resume in parts");
                    self.check_resumption(exchange.ok_or(Error::Done)?);
                }
                let (bytes, is_over) = std::mem::take(&mut self.unread);
                let first = Box::new(open.take().map(|open| (open, bytes, is_over)).into());
                let file = PartsFile::Destination { partial: self.partial, first };
                let outcome = Box::pin(self.client.run_parts(*plan, file)).await;
                self.prefix = outcome.done.prefix() as usize;
                return Ok(DownloadOutcome::Parts(outcome));
            }
            DownloadStep::Checksum(algorithm) => {
                return Ok(DownloadOutcome::Checksum(checksum(
                    algorithm,
                    &self.partial.borrow().bytes,
                )));
            }
            DownloadStep::Commit if self.get.fails_at_close => {
                self.partial.take();
                return Err(Error::file(
                    "the destination",
                    std::io::ErrorKind::QuotaExceeded.into(),
                ));
            }
            DownloadStep::Commit => self.committed = Some(self.partial.take().bytes),
            DownloadStep::Keep(note) => self.partial.borrow_mut().note = Some(note),
            DownloadStep::Discard => _ = self.partial.take(),
        }
        Ok(DownloadOutcome::Concluded)
    }
}

fn tag(exchange: &Exchange) -> Option<EntityTag> {
    exchange.machine.told()?.version().tag().cloned()
}
