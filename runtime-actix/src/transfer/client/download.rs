//! Carries out the steps of a get on its destination.

use bytes::{Bytes, BytesMut};
use gass_core::internal::transfer::{
    Download, DownloadOutcome, DownloadStep, PartsOutcome, PartsPlan,
};
use gass_core::transfer::{Algorithm, Checksum, Description, Error};

use super::driver::LocalEnd;
use crate::transfer::request::{Receiver, Request};

/// Where the bytes of a get go. [`DownloadStep`] says what each method does.
pub(super) trait Sink {
    async fn truncate(&mut self, note: Option<String>, length: Option<u64>) -> Result<(), Error>;

    /// The last so many bytes that it has taken.
    async fn tail(&mut self, length: usize) -> Result<Bytes, Error>;

    /// Takes the rest of a body. [`length`](Self::length) counts what it took, even if this fails.
    async fn receive(&mut self, body: &mut Receiver) -> Result<(), Error>;

    async fn receive_parts(
        &mut self,
        _plan: PartsPlan,
        _first: Receiver,
    ) -> Result<PartsOutcome, Error> {
        unreachable!("only a download to a file has this step")
    }

    fn length(&self) -> u64;

    async fn checksum(&mut self, algorithm: Algorithm) -> Result<Checksum, Error>;

    async fn commit(&mut self) -> Result<(), Error>;

    /// Keeps the bytes for a later run if there is a note, and otherwise discards them.
    async fn keep_or_discard(&mut self, _note: Option<String>) {}
}

impl<S: Sink> LocalEnd<Download> for S {
    type Request = Receiver;

    fn attach(request: Request) -> Receiver {
        Receiver::new(request)
    }

    async fn perform(
        &mut self,
        step: DownloadStep,
        open: &mut Option<Receiver>,
    ) -> Result<DownloadOutcome, Error> {
        let body = open.as_mut();
        match step {
            DownloadStep::Truncate { note, length } => {
                return self.truncate(note, length).await.map(|()| DownloadOutcome::Truncated);
            }
            DownloadStep::ReadOverlap { skip, length } => {
                let (received, end) = read_overlap(body.ok_or(Error::Done)?, skip, length).await?;
                return Ok(DownloadOutcome::Overlap {
                    received,
                    staged: self.tail(length).await?,
                    end,
                });
            }
            DownloadStep::Receive => {
                let body = body.ok_or(Error::Done)?;
                let result = self.receive(body).await.map(|()| description(body));
                return Ok(DownloadOutcome::Received { length: self.length(), result });
            }
            DownloadStep::ReceiveParts(plan) => {
                let first = open.take().ok_or(Error::Done)?;
                return Box::pin(self.receive_parts(*plan, first))
                    .await
                    .map(DownloadOutcome::Parts);
            }
            DownloadStep::Checksum(algorithm) => {
                return self.checksum(algorithm).await.map(DownloadOutcome::Checksum);
            }
            DownloadStep::Commit => self.commit().await?,
            DownloadStep::Keep(note) => self.keep_or_discard(Some(note)).await,
            DownloadStep::Discard => self.keep_or_discard(None).await,
        }
        Ok(DownloadOutcome::Concluded)
    }
}

/// Returns the description too if the body has ended.
async fn read_overlap(
    body: &Receiver,
    mut skip: u64,
    length: usize,
) -> Result<(Bytes, Option<Description>), Error> {
    let (mut received, mut last) = (BytesMut::new(), false);
    while received.len() < length && !last {
        let wanted = if skip > 0 { skip.min(256 * 1024) as usize } else { length - received.len() };
        let block = body.receive_block(wanted, 1).await?;
        match skip {
            0 => received.extend_from_slice(&block.data),
            _ => skip -= block.data.len() as u64,
        }
        last = block.last;
    }
    Ok((received.freeze(), last.then(|| description(body))))
}

fn description(body: &Receiver) -> Description {
    body.description().cloned().unwrap_or_default()
}
