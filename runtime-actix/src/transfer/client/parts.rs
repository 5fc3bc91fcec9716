//! Moves the parts of a large file, for the core's `run_parts`.

use std::ops::Range;
use std::pin::pin;
use std::sync::{Arc, Mutex, PoisonError};
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use actix::Arbiter;
use bytes::Bytes;
use gass_core::internal::transfer::{
    Part, PartsEnd, PartsMachine, PartsOutcome, PartsPlan, SharedParts, run_parts,
};
use gass_core::transfer::{Description, Error, Head, Mode};

use super::driver::Driver;
use crate::files::{Content, LocalFile, Partial, Revocable, read_exactly};
use crate::offload::{DropOffArbiter, offload};
use crate::timer::Timer;
use crate::transfer::request::{Receiver, Request, Sender};

/// How often a part that is being sent says how far it has got.
const REPORT_INTERVAL: Duration = Duration::from_millis(50);

struct Parts<'a> {
    driver: &'a Driver,
    timer: Mutex<Timer>,
    file: PartsFile,
}

enum PartsFile {
    Source(Content),
    Destination {
        partial: Arc<DropOffArbiter<Partial>>,
        /// The partial file, behind a fence.
        file: Arc<LocalFile>,
        /// The request that is already open, until its part starts.
        first: Mutex<Option<Receiver>>,
    },
}

impl Driver {
    pub(super) async fn send_parts(&self, plan: PartsPlan, source: Content) -> PartsOutcome {
        self.run_parts(plan, PartsFile::Source(source)).await
    }

    /// No write to the file is under way once this has returned.
    pub(super) async fn receive_parts(
        &self,
        plan: PartsPlan,
        first: Receiver,
        partial: Arc<DropOffArbiter<Partial>>,
    ) -> Result<PartsOutcome, Error> {
        let fence = Revocable::default();
        let (file, first) = (partial.file().behind(fence.clone())?, Some(first).into());
        let outcome = self.run_parts(plan, PartsFile::Destination { partial, file, first }).await;
        offload(move || fence.revoke()).await;
        Ok(outcome)
    }

    async fn run_parts(&self, plan: PartsPlan, file: PartsFile) -> PartsOutcome {
        let round_trip = self.connector.round_trip(plan.head().url());
        let parts = Parts { driver: self, timer: Mutex::default(), file };
        run_parts(PartsMachine::new(plan, round_trip, Instant::now()), &parts).await
    }
}

impl Parts<'_> {
    async fn open(&self, head: Option<Box<Head>>) -> Result<Request, Error> {
        self.driver
            .connector
            .open(&Arbiter::current(), *head.ok_or(Error::Done)?, Mode::Binary)
            .await
    }

    async fn send(
        &self,
        part: Part,
        source: &Content,
        machine: &SharedParts,
    ) -> Result<Description, Error> {
        let mut body = Sender::new(self.open(part.head).await?);
        let record = Arc::clone(body.record());
        {
            let mut sending = pin!(body.send_content(source.clone().part(part.range.clone())));
            loop {
                let sent = tokio::time::timeout(REPORT_INTERVAL, &mut sending).await;
                machine.lock().handle_progress(part.id, part.range.start + record.transferred());
                if let Ok(sent) = sent {
                    break sent?;
                }
            }
        }
        Ok(body.description().cloned().unwrap_or_default())
    }

    async fn receive(
        &self,
        Part { id, head, range, overlap }: Part,
        (file, first): (&Arc<LocalFile>, &Mutex<Option<Receiver>>),
        machine: &SharedParts,
    ) -> Result<Description, Error> {
        let first =
            first.lock().unwrap_or_else(PoisonError::into_inner).take_if(|_| head.is_none());
        let mut body = match first {
            Some(open) => open,
            None => {
                let body = Receiver::new(self.open(head).await?);
                machine.lock().handle_answer(id, body.description().ok_or(Error::Done)?)?;
                body
            }
        };
        if overlap > 0 {
            let bytes = body.receive_exactly(overlap).await?;
            machine.lock().handle_overlap(id, bytes);
        }
        let written = |position| machine.lock().handle_progress(id, position);
        body.receive_into_file_with(file, range.start, self.driver.connector.sync, written).await?;
        Ok(Description::default())
    }
}

impl PartsEnd for Parts<'_> {
    fn now(&self) -> Instant {
        Instant::now()
    }

    fn poll_until(&self, cx: &mut Context<'_>, deadline: Instant) -> Poll<()> {
        self.timer.lock().unwrap_or_else(PoisonError::into_inner).poll_until(cx, Some(deadline))
    }

    async fn move_part(&self, part: Part, machine: &SharedParts) -> Result<Description, Error> {
        match &self.file {
            PartsFile::Source(source) => self.send(part, source, machine).await,
            PartsFile::Destination { file, first, .. } => {
                self.receive(part, (file, first), machine).await
            }
        }
    }

    async fn read_staged(&self, range: Range<u64>) -> Result<Bytes, Error> {
        let PartsFile::Destination { file, .. } = &self.file else { return Err(Error::Done) };
        file.blocking(move |file| read_exactly(file, range)).await
    }

    async fn save_note(&self, note: String) -> Result<(), Error> {
        let PartsFile::Destination { partial, .. } = &self.file else { return Err(Error::Done) };
        let (partial, sync) = (Arc::clone(partial), self.driver.connector.sync);
        offload(move || partial.save_ranges(&note, sync).map_err(|it| partial.file().error(it)))
            .await
    }

    fn show_progress(&self, transferred: u64, length: u64) {
        self.driver.progress.note_parts(transferred, length);
    }
}
