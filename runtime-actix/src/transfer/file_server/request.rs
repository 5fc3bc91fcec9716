//! A request's handle, in the form that the core's file server takes.

use std::time::SystemTime;

use bytes::Bytes;
use gass_core::internal::transfer::ServerRequest;
use gass_core::transfer::{Block, Checksum, Denial, Description, Error, Head, Referral};

use crate::transfer::request::{Incoming, Request, Sender, UploadReceiver};

/// Adapts a request for the file server. The request machine tracks authorization, so one type
/// serves before and after it.
pub(in crate::transfer) struct FileRequest(pub(super) UploadReceiver);

impl FileRequest {
    pub(super) fn new(request: Request) -> Self {
        Self(UploadReceiver::undecided(request))
    }

    pub(super) fn authorize_get(self, file: Description) -> Sender {
        self.0.into_request().authorize_get(file)
    }
}

impl std::ops::Deref for FileRequest {
    type Target = Request;

    fn deref(&self) -> &Request {
        &self.0
    }
}

impl ServerRequest for FileRequest {
    fn head(&self) -> &Head {
        self.0.head()
    }

    fn date(&self) -> SystemTime {
        SystemTime::now()
    }

    fn deny(self, denial: Denial) {
        Incoming::new(self.0.into_request()).deny(denial);
    }

    fn refer(self, referral: Referral) {
        Incoming::new(self.0.into_request()).refer(referral);
    }

    fn fail(self, error: Error) {
        self.fail_with(error);
    }

    fn authorize_upload(&mut self, limit: Option<u64>) -> Result<(), Error> {
        self.0.authorize_upload(limit);
        Ok(())
    }

    async fn next_block(&mut self) -> Result<Block, Error> {
        self.0.next_block().await
    }

    fn trailer(&self) -> Option<&Checksum> {
        self.description()?.checksum()
    }

    async fn acknowledge(self, stored: Description) -> Result<(), Error> {
        self.0.acknowledge_as(stored).await
    }

    fn start_answer(&mut self, answer: Description) -> Result<(), Error> {
        self.0.start_answer(answer);
        Ok(())
    }

    async fn send_block(&mut self, data: Bytes, last: bool) -> Result<(), Error> {
        self.queue_block(data, last).await
    }
}
