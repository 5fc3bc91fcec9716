//! A request's handle, in the form that the core's file server takes.

use std::time::SystemTime;

use bytes::Bytes;
use gass_core::internal::transfer::{Admission, ServerRequest};
use gass_core::transfer::{Block, Checksum, Denial, Description, Error, Head, Referral, Subject};

use crate::transfer::request::{Incoming, Request, Sender, UploadReceiver};

/// Adapts a request for the file server. The request machine tracks authorization, so one type
/// serves before and after it.
pub(in crate::transfer) struct FileRequest {
    pub(super) body: UploadReceiver,
    is_only_new: bool,
}

impl FileRequest {
    pub(super) fn new(request: Request) -> Self {
        Self { body: UploadReceiver::undecided(request), is_only_new: false }
    }

    pub(super) fn authorize_get(self, file: Description) -> Sender {
        self.body.into_request().authorize_get(file)
    }
}

impl std::ops::Deref for FileRequest {
    type Target = Request;

    fn deref(&self) -> &Request {
        &self.body
    }
}

impl ServerRequest for FileRequest {
    fn head(&self) -> &Head {
        self.body.head()
    }

    fn subject(&self) -> Option<&Subject> {
        self.body.subject()
    }

    fn admission(&self) -> &Admission {
        self.record().admission()
    }

    fn require_new(&mut self) {
        self.is_only_new = true;
    }

    fn is_only_new(&self) -> bool {
        self.is_only_new
    }

    fn date(&self) -> SystemTime {
        SystemTime::now()
    }

    fn deny(self, denial: Denial) {
        Incoming::new(self.body.into_request()).deny(denial);
    }

    fn refer(self, referral: Referral) {
        Incoming::new(self.body.into_request()).refer(referral);
    }

    fn fail(self, error: Error) {
        self.fail_with(error);
    }

    fn authorize_upload_with(
        &mut self,
        limit: Option<u64>,
        answer: Description,
    ) -> Result<(), Error> {
        self.body.authorize_upload(limit, answer);
        Ok(())
    }

    async fn next_block(&mut self) -> Result<Block, Error> {
        self.body.next_block().await
    }

    fn trailer(&self) -> Option<&Checksum> {
        self.description()?.checksum()
    }

    async fn acknowledge(self, stored: Description) -> Result<(), Error> {
        self.body.acknowledge_as(stored).await
    }

    fn start_answer(&mut self, answer: Description) -> Result<(), Error> {
        self.body.start_answer(answer);
        Ok(())
    }

    async fn send_block(&mut self, data: Bytes, last: bool) -> Result<(), Error> {
        self.queue_block(data, last).await
    }
}
