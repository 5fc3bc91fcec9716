//! Moves the parts of a large file on simulated connections.

use std::cell::{Cell, RefCell};
use std::ops::Range;
use std::task::{Context, Poll};
use std::time::Instant;

use bytes::Bytes;
use gass_core::internal::transfer::{
    Part, PartsEnd, PartsMachine, PartsOutcome, PartsPlan, SharedParts, SourceGuard, run_parts,
};
use gass_core::transfer::{Description, Error, Mode};

use super::download::Partial;
use super::driver::{Client, Open};
use super::exchange::Exchange;
use super::inode::Inode;

/// What a file holds where nothing has been written.
const HOLE: u8 = 0xAA;

pub(super) enum PartsFile<'a> {
    Source {
        file: &'a Inode,
        guard: &'a SourceGuard,
        /// Runs between two pieces of a part.
        meanwhile: &'a dyn Fn(),
    },
    Destination {
        partial: &'a RefCell<Partial>,
        first: Box<Cell<Option<FirstRequest>>>,
    },
}

/// The request that is already open, with what it has brought and whether that was all.
type FirstRequest = (Open, Vec<u8>, bool);

struct Parts<'a> {
    client: &'a Client,
    file: PartsFile<'a>,
}

impl Client {
    pub(super) async fn run_parts(&self, plan: PartsPlan, file: PartsFile<'_>) -> PartsOutcome {
        let (round_trip, now) =
            (2 * self.context.scenario.settings.latency, self.context.world.now());
        run_parts(PartsMachine::new(plan, round_trip, now), &Parts { client: self, file }).await
    }
}

impl Parts<'_> {
    async fn receive(
        &self,
        Part { id, range, mut overlap, head }: Part,
        (exchange, mut bytes, mut is_over): (&mut Exchange, Vec<u8>, bool),
        partial: &RefCell<Partial>,
        machine: &SharedParts,
    ) -> Result<(), Error> {
        if head.is_some() {
            machine
                .lock()
                .handle_answer(id, &exchange.machine.told().cloned().unwrap_or_default())?;
            self.client.context.world.count("part of a get");
            let is_same = partial.borrow().is_of_version_in(exchange);
            self.client.require(is_same, "takes a part of another version");
        }
        let mut position = range.start as usize;
        loop {
            if overlap > 0 && bytes.len() >= overlap {
                let fetched: Vec<_> = bytes.drain(..std::mem::take(&mut overlap)).collect();
                machine.lock().handle_overlap(id, fetched.into());
            }
            if overlap == 0 && !bytes.is_empty() {
                let (file, end) = (&mut partial.borrow_mut().bytes, position + bytes.len());
                file.resize(file.len().max(end), HOLE);
                file[position..end].copy_from_slice(&std::mem::take(&mut bytes));
                position = end;
                machine.lock().handle_progress(id, position as u64);
            }
            if is_over {
                return Ok(());
            }
            is_over = exchange.receive(&mut bytes).await?;
        }
    }
}

impl PartsEnd for Parts<'_> {
    fn now(&self) -> Instant {
        self.client.context.world.now()
    }

    fn poll_until(&self, _: &mut Context<'_>, deadline: Instant) -> Poll<()> {
        if self.client.context.world.is_past(deadline) { Poll::Ready(()) } else { Poll::Pending }
    }

    async fn move_part(&self, part: Part, machine: &SharedParts) -> Result<Description, Error> {
        let (mut open, bytes, is_over) = match (&part.head, &self.file) {
            (Some(head), _) => {
                (self.client.open(*head.clone(), Mode::Binary).await?, Vec::new(), false)
            }
            (None, PartsFile::Destination { first, .. }) => first.take().ok_or(Error::Done)?,
            (None, PartsFile::Source { .. }) => return Err(Error::Done),
        };
        let result = match &self.file {
            PartsFile::Destination { partial, .. } => {
                self.receive(part, (&mut open.exchange, bytes, is_over), partial, machine).await
            }
            PartsFile::Source { file, guard, meanwhile } => {
                open.exchange.send_file(file, (*guard).clone().part(part.range), meanwhile).await
            }
        };
        let answer = open.exchange.machine.told().cloned().unwrap_or_default();
        self.client.close(open).await;
        result.map(|()| answer)
    }

    async fn read_staged(&self, range: Range<u64>) -> Result<Bytes, Error> {
        let PartsFile::Destination { partial, .. } = &self.file else { return Err(Error::Done) };
        Ok(partial.borrow().bytes[range.start as usize..range.end as usize].to_vec().into())
    }

    async fn save_note(&self, note: String) -> Result<(), Error> {
        let (PartsFile::Destination { partial, .. }, world) =
            (&self.file, &self.client.context.world)
        else {
            return Err(Error::Done);
        };
        world.sleep(world.up_to(self.client.context.scenario.settings.latency)).await;
        partial.borrow_mut().note = Some(note);
        Ok(())
    }
}
