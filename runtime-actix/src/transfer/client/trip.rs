use std::sync::Arc;

use actix::Arbiter;
use gass_core::transfer::{Attempt, Error, Head, Itinerary, Mode, Operation, TransferError};
use url::Url;

use super::connector::Connector;
use super::progress::Progress;
use crate::transfer::request::Request;

/// A transfer under way, on an arbiter: what gets and uploads have in common.
pub(super) struct Trip {
    pub(super) connector: Arc<Connector>,
    pub(super) operation: Operation,
    pub(super) url: Url,
    pub(super) progress: Progress,
}

/// The local end of a transfer.
pub(super) trait Cargo {
    /// Adds what is known of the body to a request's head.
    fn describe(&self, head: Head) -> Head {
        head
    }

    /// The mode for the request, given the client's.
    fn mode(&self, mode: Mode) -> Mode {
        mode
    }

    /// Moves the body of an authorized request.
    async fn carry(&mut self, request: Request) -> Result<(), Error>;

    /// How things stand after `carry` has failed.
    fn attempt(&self) -> Attempt;
}

impl Trip {
    /// Tries URLs as an [`Itinerary`] says, and returns the one that worked.
    pub(super) async fn run(&self, cargo: &mut impl Cargo) -> Result<Url, TransferError> {
        let mut itinerary =
            Itinerary::new(self.operation, self.url.clone(), self.connector.registry.clone());
        loop {
            let token = self.connector.token().await.map_err(|error| self.failed(error))?;
            let head = Head::new(self.operation, itinerary.url().clone());
            let head =
                cargo.describe(head.with_token(token.filter(|_| itinerary.may_send_token())));
            let mode = cargo.mode(self.connector.attributes.mode());
            let opened = self.connector.open(&Arbiter::current(), head, mode).await;
            match opened.inspect(|request| self.progress.watch(request.record())) {
                Ok(request) => match cargo.carry(request).await {
                    Ok(()) => return Ok(itinerary.url().clone()),
                    Err(error) => itinerary.handle_error(error, cargo.attempt())?,
                },
                Err(error) => itinerary.handle_error(error, Attempt::Unstarted)?,
            }
        }
    }

    /// A failure at the local end.
    pub(super) fn failed(&self, error: Error) -> TransferError {
        TransferError::new(self.operation, &self.url, error)
    }
}
