//! Carries out the steps of a query, and so lets the core's `manage` reach servers.

use bytes::Bytes;
use futures::TryStreamExt;
use gass_core::internal::transfer::{
    Completed, Plan, Query, QueryOutcome, QueryStep, Remote, TransferMachine,
};
use gass_core::transfer::{Error, TransferError};
use gass_protocols::internal::ListingParser;

use super::driver::{Driver, LocalEnd};
use super::source::Source;
use crate::offload::offload;
use crate::transfer::request::{Receiver, Request};

/// The most that is read of an unwanted body, so that its connection can be kept.
const MAX_DISCARDED: usize = 64 * 1024;

struct AnswerReader;

impl Remote for Driver {
    async fn query(
        &self,
        machine: &mut TransferMachine<Query>,
    ) -> Result<Completed, TransferError> {
        self.run(machine, &mut AnswerReader).await
    }

    async fn put_bytes(&self, plan: Plan, body: Bytes) -> Result<Completed, TransferError> {
        Box::pin(Source::bytes(body).upload(self, plan)).await
    }
}

impl LocalEnd<Query> for AnswerReader {
    type Request = Receiver;

    fn attach(request: Request) -> Receiver {
        Receiver::new(request)
    }

    async fn perform(
        &mut self,
        step: QueryStep,
        body: &mut Option<Receiver>,
    ) -> Result<QueryOutcome, Error> {
        let body = body.as_mut().ok_or(Error::Done)?;
        let mut parser = match step {
            QueryStep::ReadIndex(url) => ListingParser::index(&url),
            QueryStep::ReadMultistatus(url) => ListingParser::multistatus(&url),
            QueryStep::ReadAll(limit) => {
                return body.receive_to_end(limit).await.map(QueryOutcome::Bytes);
            }
            QueryStep::Discard => {
                // The status has said all.
                body.receive_to_end(MAX_DISCARDED).await.ok();
                return Ok(QueryOutcome::Discarded);
            }
        };
        while let Some(data) = body.try_next().await? {
            parser.push(&data)?;
        }
        offload(move || parser.finish()).await.map(QueryOutcome::Listing)
    }
}
