use std::sync::Arc;
use std::time::Duration;

use futures::channel::oneshot;
use gass_core::cache::{Error, Key, Reply, Request, Ticket};
use gass_core::internal::cache::Unlock;

use super::desk::Command;
use super::session::Session;

/// A request that is on its way, or the lock that it took. Dropping it cancels either.
#[derive(Debug)]
pub(super) struct Errand {
    pub(super) session: Session,
    pub(super) key: Key,
    pub(super) url: Arc<str>,
    pub(super) ticket: Ticket,
    is_open: bool,
}

impl Errand {
    pub(super) fn new(session: &Session, key: Key, url: Arc<str>) -> Self {
        Self { session: session.clone(), key, url, ticket: session.ticket(), is_open: false }
    }

    /// Makes the request at once. If it takes the lock, the errand stays open.
    pub(super) fn ask(
        &mut self,
        request: Request,
        limit: Option<Duration>,
    ) -> impl Future<Output = Result<Reply, Error>> {
        let locks = request.locks();
        let (command, answer) = self.command(request, limit);
        self.session.carry_out(self.key, command);
        self.is_open = true;
        async move {
            let reply = answer.await.unwrap_or(Err(Error::Closed));
            self.is_open = locks && reply.as_ref().is_ok_and(|reply| reply.file.is_some());
            reply
        }
    }

    /// Makes a request that takes no lock, and goes ahead whatever becomes of its caller.
    pub(super) fn post(
        &self,
        request: Request,
        limit: Option<Duration>,
    ) -> oneshot::Receiver<Result<Reply, Error>> {
        let (command, answer) = self.command(request, limit);
        self.session.send(self.key, command);
        answer
    }

    /// Gives the lock back.
    pub(super) async fn end(mut self, unlock: Unlock) -> Result<Reply, Error> {
        let (reply, answer) = oneshot::channel();
        self.is_open = false;
        self.session.carry_out(self.key, Command::End { ticket: self.ticket, unlock, reply });
        answer.await.unwrap_or(Err(Error::Closed))
    }

    fn command(
        &self,
        request: Request,
        limit: Option<Duration>,
    ) -> (Command, oneshot::Receiver<Result<Reply, Error>>) {
        let ((reply, answer), url) = (oneshot::channel(), Arc::clone(&self.url));
        (Command::Ask { ticket: self.ticket, url, request, limit, reply }, answer)
    }
}

impl Drop for Errand {
    fn drop(&mut self) {
        if self.is_open {
            self.session.send(self.key, Command::Cancel(self.ticket));
        }
    }
}
