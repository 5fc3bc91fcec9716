//! What every handle to a request has in common.

use std::fmt;
use std::net::SocketAddr;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll};

use actix::Addr;
use futures::FutureExt;
use futures::channel::oneshot;
use futures::future::select;
use gass_core::transfer::{
    Claims, Description, Error, Head, Operation, Rights, Status, Subject, Token,
};
use url::Url;

use super::actor::{Command, Reply, RequestActor};
use super::record::Record;
use super::user_data::UserData;

/// A request, at either end and at any stage. [`Incoming`](super::Incoming),
/// [`Sender`](super::Sender) and [`Receiver`](super::Receiver) all dereference to one.
///
/// It can be moved to any thread and used under any executor. Dropping it fails the request, unless
/// that has ended or its last block is queued.
pub struct Request {
    pub(super) record: Arc<Record>,
    actor: Addr<RequestActor>,
    user_data: UserData,
}

/// A call that is already in its request's queue. Awaiting it gives its result.
#[derive(Debug)]
#[must_use = "a failure shows only in the result"]
pub struct Queued<T> {
    reply: oneshot::Receiver<Result<T, Error>>,
    record: Arc<Record>,
}

impl Request {
    /// Get, put or append.
    pub fn operation(&self) -> Operation {
        self.record.head.operation()
    }

    /// The file that the request is about. On a server, it is below the listener's base URL.
    pub fn url(&self) -> &Url {
        self.record.head.url()
    }

    /// The length that the sender declared, before any conversion of text. `None` is unknown.
    pub fn length(&self) -> Option<u64> {
        self.record.length()
    }

    /// The peer's authenticated subject, without the CNs that its proxy certificates added.
    pub fn subject(&self) -> Option<&Subject> {
        self.record.subject()
    }

    /// On a server, what the client's signed token says, if the listener has verified one.
    pub fn claims(&self) -> Option<&Claims> {
        self.record.admission().claims.as_deref()
    }

    /// On a server, what the client may do: all that its token, its subject and the public have been
    /// given. A [`FileServer`](crate::transfer::FileServer) holds it to them. Any other handler has
    /// to do that itself.
    pub fn rights(&self) -> &Rights {
        &self.record.admission().rights
    }

    /// The whole request head, including its conditions and range.
    pub fn head(&self) -> &Head {
        &self.record.head
    }

    /// The peer's metadata for the body: from a server, of the file that it sends or has stored,
    /// and from a sender, after its last block.
    pub fn description(&self) -> Option<&Description> {
        self.record.peer_description()
    }

    /// Says that a server is still working on its verdict or its acknowledgement. Call it at least
    /// once a second during long work, and neither this end nor a client that asked for a checksum
    /// times out.
    #[doc(alias("heartbeat", "102 Processing"))]
    pub fn keep_waiting(&self) {
        self.tell(Command::KeepWaiting);
    }

    /// The bearer token that the client presented.
    pub fn token(&self) -> Option<&Token> {
        self.record.head.token()
    }

    /// The address of the other end, if it is on a network.
    pub fn peer(&self) -> Option<SocketAddr> {
        self.record.peer()
    }

    /// The status of the request.
    pub fn status(&self) -> Status {
        self.record.status()
    }

    /// Bytes of the body that have crossed the wire.
    pub fn transferred(&self) -> u64 {
        self.record.transferred()
    }

    /// Waits for the request to end, and says how it did. The future may outlive this handle.
    pub fn ended(&self) -> impl Future<Output = Result<(), Error>> + Send + use<> {
        let record = Arc::clone(&self.record);
        async move { record.outcome.wait().await.clone() }
    }

    /// Fails the request, if it has not ended. The peer learns that it failed, but not the reason.
    pub fn fail(&self, reason: impl fmt::Display) {
        self.fail_with(Error::Aborted(gass_core::printable(&reason.to_string()).into_owned()));
    }

    /// The application's own values. They stay with the request as it changes handles.
    pub fn user_data(&self) -> &UserData {
        &self.user_data
    }

    pub(crate) fn user_data_mut(&mut self) -> &mut UserData {
        &mut self.user_data
    }

    /// A function that does what [`keep_waiting`](Self::keep_waiting) does, while the handle is in use.
    #[cfg(feature = "s3")]
    pub(crate) fn heartbeat(&self) -> impl Fn() + Send + Sync + use<> {
        let actor = self.actor.clone();
        move || actor.do_send(Command::KeepWaiting)
    }

    pub(crate) fn new(record: Arc<Record>, actor: Addr<RequestActor>) -> Self {
        Self { record, actor, user_data: UserData::default() }
    }

    pub(crate) fn record(&self) -> &Arc<Record> {
        &self.record
    }

    /// Waits until a client may move the body.
    pub(crate) async fn verdict(&self) -> Result<(), Error> {
        select(pin!(self.record.authorized.wait()), pin!(self.record.outcome.wait())).await;
        match self.record.outcome.get() {
            Some(Err(error)) => Err(error.clone()),
            _ => Ok(()),
        }
    }

    pub(crate) fn check_unfailed(&self) -> Result<(), Error> {
        self.record.outcome.get().cloned().unwrap_or(Ok(()))
    }

    pub(crate) fn fail_with(&self, error: Error) {
        self.tell(Command::Fail(error));
    }

    /// Fails the request if `result` is an error.
    pub(crate) fn or_fail<T>(&self, result: Result<T, Error>) -> Result<T, Error> {
        result.inspect_err(|error| self.fail_with(error.clone()))
    }

    pub(super) fn tell(&self, command: Command) {
        self.actor.do_send(command);
    }

    pub(super) fn ask<T>(&self, command: impl FnOnce(Reply<T>) -> Command) -> Queued<T> {
        let (sender, reply) = oneshot::channel();
        self.tell(command(sender));
        Queued { reply, record: Arc::clone(&self.record) }
    }
}

impl Drop for Request {
    fn drop(&mut self) {
        if !self.record.outcome.initialized() {
            self.tell(Command::Abandon);
        }
    }
}

impl fmt::Debug for Request {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Request")
            .field("operation", &self.operation())
            .field("url", &gass_core::Redacted(self.url().as_str()))
            .field("status", &self.status())
            .finish_non_exhaustive()
    }
}

impl<T> Future for Queued<T> {
    type Output = Result<T, Error>;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let reply = self.reply.poll_unpin(cx);
        reply.map(|reply| reply.unwrap_or_else(|_| Err(self.record.late_error())))
    }
}

/// Makes a handle dereference to the one that it wraps.
macro_rules! wraps {
    ($outer:ty, $field:tt: $inner:ty) => {
        impl std::ops::Deref for $outer {
            type Target = $inner;

            fn deref(&self) -> &$inner {
                &self.$field
            }
        }

        impl $outer {
            /// The application's own values, to change.
            pub fn user_data_mut(&mut self) -> &mut $crate::transfer::UserData {
                self.$field.user_data_mut()
            }
        }
    };
}
pub(crate) use wraps;
