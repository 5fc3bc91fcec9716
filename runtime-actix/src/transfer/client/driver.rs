//! Carries out the actions of a [`TransferMachine`].

use std::sync::Arc;
use std::time::Instant;

use actix::Arbiter;
use gass_core::Redacted;
use gass_core::internal::transfer::{Action, Body, Completed, TransferMachine};
use gass_core::transfer::{Error, TransferError};

use super::connector::Connector;
use super::progress::Progress;
use crate::transfer::request::Request;

/// Runs transfers on the current arbiter.
pub(super) struct Driver {
    pub(super) connector: Arc<Connector>,
    pub(super) progress: Progress,
}

/// The file or stream at this end of a transfer, which carries out the steps of a body.
pub(super) trait LocalEnd<B: Body> {
    /// Its handle to a request.
    type Request;

    fn attach(request: Request) -> Self::Request;

    /// Releases a request. `cause` is set if the attempt failed.
    fn close(_request: Self::Request, _cause: Option<Error>) {}

    /// A step may take the request over.
    async fn perform(
        &mut self,
        step: B::Step,
        request: &mut Option<Self::Request>,
    ) -> Result<B::Outcome, Error>;
}

impl Driver {
    pub(super) async fn run<B: Body, L: LocalEnd<B>>(
        &self,
        machine: &mut TransferMachine<B>,
        local: &mut L,
    ) -> Result<Completed, TransferError> {
        let (Self { connector, progress }, mut open) = (self, None);
        progress.note_attempts(1, None);
        loop {
            progress.note_kept(machine.kept());
            match machine.poll_action().expect("each action's result is given before the next") {
                Action::LoadToken { reload } => {
                    if reload {
                        connector.reload_credentials();
                    }
                    machine.handle_token(connector.token().await);
                }
                Action::Open(id, head, mode) => {
                    let opened = connector.open(&Arbiter::current(), *head, mode).await;
                    let answer = opened.map(|request| {
                        progress.watch(request.record());
                        let answer = request.description().cloned().unwrap_or_default();
                        open = Some(L::attach(request));
                        answer
                    });
                    machine.set_time(Instant::now());
                    machine.handle_answer(id, answer);
                }
                Action::Step(id, step) => {
                    let outcome = local.perform(step, &mut open).await;
                    machine.set_time(Instant::now());
                    machine.handle_outcome(id, outcome);
                }
                Action::Close(_, cause) => {
                    if let Some(request) = open.take() {
                        L::close(request, cause);
                    }
                }
                Action::Pause { duration, cause, patience } => {
                    if let Some(time) = patience.map(humantime::format_duration) {
                        let url = Redacted(machine.url());
                        tracing::warn!("{url}: {cause}; trying again for up to {time}");
                    }
                    progress
                        .note_attempts(machine.attempts(), (!duration.is_zero()).then_some(cause));
                    if !duration.is_zero() {
                        tokio::time::sleep(duration).await;
                    }
                    machine.handle_pause_end();
                }
                Action::Finish(result) => return result,
            }
        }
    }

    /// A driver for an auxiliary request, whose bytes do not count as progress.
    pub(super) fn unwatched(connector: &Arc<Connector>) -> Self {
        Self { connector: Arc::clone(connector), progress: Progress::default() }
    }
}
