//! The caller's side of one request to an entry.

use std::sync::Arc;
use std::time::Duration;

use futures::channel::oneshot;
use gass_core::cache::{Error, Key, Reply, Request, Ticket};
use gass_core::internal::cache::Unlock;

use super::dispatcher::Command;
use super::session::Session;

/// A pending request, or the lock that it took. Dropping it cancels the request or abandons the
/// lock.
#[derive(Debug)]
pub(super) struct RequestHandle {
    pub(super) session: Session,
    pub(super) key: Key,
    pub(super) url: Arc<str>,
    pub(super) ticket: Ticket,
    is_open: bool,
}

impl RequestHandle {
    pub(super) fn new(session: &Session, key: Key, url: Arc<str>) -> Self {
        Self { session: session.clone(), key, url, ticket: session.ticket(), is_open: false }
    }

    /// Sends the request before the future is polled. If it takes the lock, this handle holds that.
    pub(super) fn request(
        &mut self,
        request: Request,
        limit: Option<Duration>,
    ) -> impl Future<Output = Result<Reply, Error>> {
        let locks = request.locks();
        let (command, answer) = self.command(request, limit);
        self.session.send_or_run(self.key, command);
        self.is_open = true;
        async move {
            let reply = answer.await.unwrap_or(Err(Error::Closed));
            self.is_open = locks && reply.as_ref().is_ok_and(|reply| reply.file.is_some());
            reply
        }
    }

    /// Sends a request that leaves no lock held. It runs even if the caller is dropped.
    pub(super) fn post(
        &self,
        request: Request,
        limit: Option<Duration>,
    ) -> oneshot::Receiver<Result<Reply, Error>> {
        let (command, answer) = self.command(request, limit);
        self.session.send(self.key, command);
        answer
    }

    /// Releases the lock.
    pub(super) async fn unlock(mut self, unlock: Unlock) -> Result<Reply, Error> {
        let (reply, answer) = oneshot::channel();
        self.is_open = false;
        self.session.send_or_run(self.key, Command::Unlock { ticket: self.ticket, unlock, reply });
        answer.await.unwrap_or(Err(Error::Closed))
    }

    fn command(
        &self,
        request: Request,
        limit: Option<Duration>,
    ) -> (Command, oneshot::Receiver<Result<Reply, Error>>) {
        let ((reply, answer), url) = (oneshot::channel(), Arc::clone(&self.url));
        (Command::Request { ticket: self.ticket, url, request, limit, reply }, answer)
    }
}

impl Drop for RequestHandle {
    fn drop(&mut self) {
        if self.is_open {
            self.session.send(self.key, Command::Cancel(self.ticket));
        }
    }
}
