use std::path::PathBuf;
use std::sync::Arc;

use actix::Arbiter;
use gass_core::transfer::{
    Algorithm, Attempt, Checksum, Conditions, Description, Error, Head, Itinerary, Mode, Operation,
    RawQuery, TransferError, Verification,
};
use url::Url;

use super::connector::Connector;
use super::progress::Progress;
use crate::transfer::request::{Receiver, Request};

/// A transfer under way, on an arbiter: what gets and uploads have in common.
pub(super) struct Trip {
    pub(super) connector: Arc<Connector>,
    pub(super) operation: Operation,
    pub(super) url: Url,
    pub(super) raw_query: RawQuery,
    pub(super) conditions: Conditions,
    pub(super) verification: Option<Verification>,
    pub(super) progress: Progress,
}

/// What came of a trip.
#[derive(Clone, Debug)]
pub(super) struct Delivery {
    pub(super) url: Url,
    pub(super) path: Option<PathBuf>,
    pub(super) checksum: Option<Checksum>,
    pub(super) told: Description,
}

/// The local end of a transfer.
pub(super) trait Cargo {
    /// Whether an upload would go in chunks.
    fn is_chunked(&self) -> bool {
        false
    }

    /// Gives an upload a length, for a server that takes no chunks.
    async fn fix_length(&mut self) -> Result<(), Error> {
        Ok(())
    }

    /// Adds to the head of the next attempt.
    fn describe(&mut self, head: Head) -> Head;

    /// The mode for the request, given the client's.
    fn mode(&self, mode: Mode) -> Mode {
        mode
    }

    /// Moves the body of an authorized request.
    async fn carry(&mut self, request: Request) -> Result<(), Error>;

    /// Whether `carry` has succeeded with only a part, so that the same URL is to be asked again.
    fn wants_more(&self) -> bool {
        false
    }

    /// Takes the error of an attempt, and returns the one to act on.
    fn interpret(&mut self, error: Error) -> Error {
        error
    }

    /// How things stand after `carry` has failed.
    fn attempt(&self) -> Attempt;

    /// Bytes that the next attempt need not move again.
    fn kept(&self) -> u64 {
        0
    }
}

/// Asks for a file's checksum, and not for the file.
struct Inquiry(Algorithm, Option<Checksum>);

impl Trip {
    /// A get with no conditions or checksum, that nobody watches.
    pub(super) fn errand(connector: &Arc<Connector>, url: Url, raw_query: RawQuery) -> Self {
        let (connector, conditions, progress) =
            (Arc::clone(connector), Conditions::new(), Progress::default());
        Self {
            connector,
            operation: Operation::Get,
            url,
            raw_query,
            conditions,
            verification: None,
            progress,
        }
    }

    /// Tries URLs as an [`Itinerary`] says, and returns the one that worked.
    pub(super) async fn run(&self, cargo: &mut impl Cargo) -> Result<Url, TransferError> {
        let Connector { attributes, registry, .. } = &*self.connector;
        let mut itinerary = Itinerary::new(self.operation, self.url.clone(), registry.clone())
            .with_retries(attributes.retries(), fastrand::u64(..))
            .with_raw_query(self.raw_query.clone())
            .with_conditions(self.conditions.clone())
            .with_chunked_body(cargo.is_chunked());
        let failed = |error| self.failed(error);
        self.progress.note_attempts(1, None);
        loop {
            let head = itinerary.head();
            if head.needs_length() {
                Box::pin(cargo.fix_length()).await.map_err(failed)?;
            }
            let token = self.connector.token().await.map_err(failed)?;
            let head = head.with_token(token.clone().filter(|_| itinerary.may_send_token()));
            let (head, mode) = (cargo.describe(head), cargo.mode(attributes.mode()));
            let opened = self.connector.open(&Arbiter::current(), head, mode).await;
            let has_started =
                opened.as_ref().map(|request| self.progress.watch(request.record())).is_ok();
            let error = match async { cargo.carry(opened?).await }.await {
                Ok(()) if cargo.wants_more() => {
                    itinerary.handle_progress(cargo.kept());
                    continue;
                }
                Ok(()) => return Ok(itinerary.url().clone()),
                Err(error) => cargo.interpret(error),
            };
            if matches!(&error, Error::Denied(denial) if denial.code() == 401) {
                self.connector.reload_credentials();
                if self.connector.token().await.is_ok_and(|now| now != token) {
                    itinerary.handle_new_credentials();
                }
            }
            itinerary.handle_progress(cargo.kept());
            let attempt = cargo.attempt().given_start(has_started);
            let pause = itinerary.handle_error(error.clone(), attempt)?;
            self.progress.note_attempts(itinerary.attempts(), (!pause.is_zero()).then_some(error));
            if !pause.is_zero() {
                tokio::time::sleep(pause).await;
                self.connector.reload_credentials();
            }
        }
    }

    /// The checksum that the server has for the trip's file, if it will say.
    pub(super) async fn ask_checksum(&self, algorithm: Algorithm) -> Option<Checksum> {
        let mut inquiry = Inquiry(algorithm, None);
        Self::errand(&self.connector, self.url.clone(), self.raw_query.clone())
            .run(&mut inquiry)
            .await
            .ok()
            .and(inquiry.1)
    }

    /// A failure at the local end.
    pub(super) fn failed(&self, error: Error) -> TransferError {
        TransferError::new(self.operation, &self.url, error)
    }
}

impl Cargo for Inquiry {
    fn describe(&mut self, head: Head) -> Head {
        head.with_length_only(true).with_wanted_checksum(Some(self.0))
    }

    async fn carry(&mut self, request: Request) -> Result<(), Error> {
        self.1 = request.description().and_then(Description::checksum).cloned();
        Receiver::new(request).receive_to_end(0).await.map(drop)
    }

    fn attempt(&self) -> Attempt {
        Attempt::Repeatable
    }
}
