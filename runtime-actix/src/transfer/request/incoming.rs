//! A request as a server's application receives it. Deciding consumes it, so it is decided once.

use std::ops::{Deref, DerefMut};
use std::pin::Pin;
use std::task::{Context, Poll};

use actix::Message;
use bytes::Bytes;
use futures::{Stream, StreamExt};
use gass_core::transfer::{DavMethod, Denial, Description, Error, Operation, Referral};

use super::actor::Command;
use super::handle::{Queued, Request, wraps};
use super::receiver::Receiver;
use super::sender::Sender;
use super::user_data::UserData;

/// A request that waits to be authorized, denied or referred. Dropping it answers with a 500.
///
/// It is an actix message, so it can be handed to an actor of the application's.
#[derive(Debug)]
#[must_use = "dropping a request answers it with a 500"]
pub enum Incoming {
    /// The client wants a file.
    Get(GetRequest),
    /// The client wants to create or replace a file.
    Put(UploadRequest),
    /// The client wants to add to a file.
    Append(UploadRequest),
}

/// A get that waits for a decision.
#[derive(Debug)]
#[must_use = "dropping a request answers it with a 500"]
pub struct GetRequest(Request);

/// A put or an append that waits for a decision. None of its body has been taken.
#[derive(Debug)]
#[must_use = "dropping a request answers it with a 500"]
pub struct UploadRequest(Request);

/// A WebDAV request that waits for a decision. Only a [handler for
/// these](crate::transfer::ListenerBuilder::webdav) is given one.
#[derive(Debug)]
#[must_use = "dropping a request answers it with a 500"]
pub struct DavRequest(Request);

/// The body of an authorized put or append. Once it is stored, [`acknowledge`](Self::acknowledge)
/// it: until then the client does not count it as delivered.
#[derive(Debug)]
#[must_use = "dropping an upload answers it with a 500"]
pub struct UploadReceiver(Receiver);

wraps!(DavRequest, 0: Request);
wraps!(GetRequest, 0: Request);
wraps!(UploadRequest, 0: Request);
wraps!(UploadReceiver, 0: Receiver);

impl Incoming {
    /// Refuses the request. Over HTTP, a code outside 400 to 599 is sent as 500.
    #[doc(alias = "reject")]
    pub fn deny(self, denial: Denial) {
        self.tell(Command::Deny(denial));
    }

    /// Sends the client to other places that hold the same file.
    #[doc(alias = "redirect")]
    pub fn refer(self, referral: impl Into<Referral>) {
        self.tell(Command::Refer(referral.into()));
    }

    /// The application's own values, to change.
    pub fn user_data_mut(&mut self) -> &mut UserData {
        match self {
            Self::Get(get) => get.user_data_mut(),
            Self::Put(upload) | Self::Append(upload) => upload.user_data_mut(),
        }
    }

    pub(crate) fn new(request: Request) -> Self {
        match request.operation() {
            Operation::Get => Self::Get(GetRequest(request)),
            Operation::Put => Self::Put(UploadRequest(request)),
            Operation::Append => Self::Append(UploadRequest(request)),
        }
    }

    pub(crate) fn into_request(self) -> Request {
        let (Self::Get(GetRequest(request))
        | Self::Put(UploadRequest(request))
        | Self::Append(UploadRequest(request))) = self;
        request
    }
}

impl GetRequest {
    /// Agrees to send a file. Give its length, where `None` is unknown and zero is a length, or a
    /// whole [`Description`].
    pub fn authorize(self, file: impl Into<Description>) -> Sender {
        self.0.authorize_get(file.into())
    }

    /// Whether the client wants no body, as with HTTP's `HEAD`. Authorizing then ends the request:
    /// [`Sender::finish_with`] and [`Sender::send_file`] do nothing, and other sends are
    /// [`Error::Done`].
    pub fn is_length_only(&self) -> bool {
        self.record.head.is_length_only()
    }

    /// See [`Incoming::deny`].
    pub fn deny(self, denial: Denial) {
        Incoming::Get(self).deny(denial);
    }

    /// See [`Incoming::refer`].
    pub fn refer(self, referral: impl Into<Referral>) {
        Incoming::Get(self).refer(referral);
    }
}

impl UploadRequest {
    /// Agrees to take the body.
    pub fn authorize(self) -> UploadReceiver {
        self.authorize_within(None)
    }

    /// Agrees to take the body, but denies it with a 413 once it proves larger than `limit` bytes.
    pub fn authorize_up_to(self, limit: u64) -> UploadReceiver {
        self.authorize_within(Some(limit))
    }

    /// See [`Incoming::deny`].
    pub fn deny(self, denial: Denial) {
        Incoming::new(self.0).deny(denial);
    }

    /// See [`Incoming::refer`].
    pub fn refer(self, referral: impl Into<Referral>) {
        Incoming::new(self.0).refer(referral);
    }

    fn authorize_within(self, limit: Option<u64>) -> UploadReceiver {
        self.authorize_upload(limit, Description::default());
        UploadReceiver(Receiver::new(self.0))
    }
}

impl DavRequest {
    /// What the client asks for.
    pub fn method(&self) -> &DavMethod {
        self.head().dav_method().expect("only a head with a method makes one")
    }

    /// Says that the request has been carried out, with no more to tell.
    pub async fn finish(self) -> Result<(), Error> {
        self.authorize(Some(0)).finish().await
    }

    /// The same with a body, which for a `PROPFIND` is a multistatus document.
    pub fn authorize(self, answer: impl Into<Description>) -> Sender {
        self.0.authorize_get(answer.into())
    }

    /// See [`Incoming::deny`].
    pub fn deny(self, denial: Denial) {
        self.tell(Command::Deny(denial));
    }

    /// See [`Incoming::refer`].
    pub fn refer(self, referral: impl Into<Referral>) {
        self.tell(Command::Refer(referral.into()));
    }

    pub(crate) fn new(request: Request) -> Self {
        Self(request)
    }

    pub(crate) fn into_request(self) -> Request {
        self.0
    }
}

impl UploadReceiver {
    /// Tells the client that the whole upload is stored. Before the last block has been
    /// received this is an error, and the request fails.
    pub fn acknowledge(self) -> Queued<()> {
        self.acknowledge_as(Description::default())
    }

    /// The same, with the version that was stored or the checksum of what was received.
    pub fn acknowledge_as(self, stored: Description) -> Queued<()> {
        self.ask(|reply| Command::Acknowledge(stored, reply))
    }

    /// Refuses the upload after all, at any point, and tells the client why.
    pub fn reject(self, denial: Denial) {
        self.fail_with(denial.into());
    }

    /// For a caller that makes sure by itself that the request is decided once.
    pub(crate) fn undecided(request: Request) -> Self {
        Self(Receiver::new(request))
    }

    pub(crate) fn into_request(self) -> Request {
        self.0.into_request()
    }
}

impl Request {
    pub(crate) fn authorize_get(self, file: Description) -> Sender {
        self.start_answer(file);
        Sender::new(self)
    }

    pub(crate) fn start_answer(&self, file: Description) {
        self.record.authorized.set(file.length()).ok();
        self.tell(Command::AuthorizeGet(file));
    }

    pub(crate) fn queue_block(&self, data: Bytes, last: bool) -> Queued<()> {
        self.ask(|reply| Command::Send { data, last, reply })
    }

    pub(crate) fn authorize_upload(&self, limit: Option<u64>, answer: Description) {
        self.record.authorized.set(self.length()).ok();
        self.tell(Command::AuthorizeUpload(limit, answer));
    }
}

impl Stream for UploadReceiver {
    type Item = Result<Bytes, Error>;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        self.0.poll_next_unpin(cx)
    }
}

impl Message for Incoming {
    type Result = ();
}

impl Deref for Incoming {
    type Target = Request;

    fn deref(&self) -> &Request {
        match self {
            Self::Get(get) => get,
            Self::Put(upload) | Self::Append(upload) => upload,
        }
    }
}

impl DerefMut for UploadReceiver {
    fn deref_mut(&mut self) -> &mut Receiver {
        &mut self.0
    }
}
