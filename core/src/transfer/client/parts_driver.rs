//! Carries out the actions of a [`PartsMachine`] side by side, under any executor. It does no I/O
//! but through a [`PartsEnd`].

#![allow(async_fn_in_trait, reason = "each driver has its own bounds on Send")]

use std::future::poll_fn;
use std::ops::Range;
use std::pin::Pin;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll};
use std::time::Instant;

use bytes::Bytes;

use super::{Part, PartAction, PartsMachine, PartsOutcome};
use crate::transfer::types::{Description, Error};

/// The file, the clock and the connections at this end.
pub trait PartsEnd {
    fn now(&self) -> Instant;

    /// Is ready once that time has come.
    fn poll_until(&self, cx: &mut Context<'_>, deadline: Instant) -> Poll<()>;

    /// Makes the part's request and moves its bytes, telling the machine as it goes.
    async fn move_part(&self, part: Part, machine: &SharedParts) -> Result<Description, Error>;

    async fn read_staged(&self, range: Range<u64>) -> Result<Bytes, Error>;

    async fn save_note(&self, note: String) -> Result<(), Error>;

    fn show_progress(&self, _transferred: u64, _length: u64) {}
}

/// The machine, as the parts share it.
#[derive(Debug)]
pub struct SharedParts(Mutex<PartsMachine>);

impl SharedParts {
    pub fn lock(&self) -> MutexGuard<'_, PartsMachine> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Runs the machine to its end.
pub async fn run_parts(machine: PartsMachine, end: &impl PartsEnd) -> PartsOutcome {
    let (machine, mut running) = (&SharedParts(machine.into()), Vec::new());
    poll_fn(|cx| {
        loop {
            running.retain_mut(|(_, work)| Future::poll(Pin::new(work), cx).is_pending());
            let (mut machine_now, now) = (machine.lock(), end.now());
            let mut has_acted = false;
            while let Some(action) = machine_now.poll_action(now) {
                has_acted = true;
                match action {
                    PartAction::Finish(outcome) => {
                        end.show_progress(outcome.done.size(), machine_now.length());
                        return Poll::Ready(outcome);
                    }
                    PartAction::Stop(id) => running.retain(|(own, _)| *own != Some(id)),
                    action => {
                        let id = if let PartAction::Start(part) = &action {
                            Some(part.id)
                        } else {
                            None
                        };
                        running.push((id, Box::pin(perform(action, machine, end))));
                    }
                }
            }
            end.show_progress(machine_now.transferred(), machine_now.length());
            if !has_acted && end.poll_until(cx, machine_now.poll_timeout()).is_pending() {
                return Poll::Pending;
            }
        }
    })
    .await
}

async fn perform(action: PartAction, machine: &SharedParts, end: &impl PartsEnd) {
    match action {
        PartAction::Start(part) => {
            let (id, result) = (part.id, end.move_part(part, machine).await);
            machine.lock().handle_end(id, result, end.now());
        }
        PartAction::ReadStaged(range) => {
            let staged = end.read_staged(range.clone()).await;
            machine.lock().handle_staged(range, staged);
        }
        PartAction::SaveNote(note) => {
            let saved = end.save_note(note).await;
            machine.lock().handle_saved(saved);
        }
        PartAction::Stop(_) | PartAction::Finish(_) => {}
    }
}
