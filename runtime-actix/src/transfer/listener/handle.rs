use std::fmt;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use actix::Addr;
use futures::FutureExt;
use futures::channel::oneshot;
use gass_core::transfer::Error;
use url::Url;

use super::actor::{Command, ListenerActor, Reply};
use crate::events::{Events, Publisher};
use crate::transfer::request::{Incoming, UserData, wraps};

/// A listener whose application asks for each request. It dereferences to its [`Server`].
///
/// Connections wait in the backlog until the first [`listen`](Self::listen) or
/// [`accept`](Self::accept). Calls take effect when they are made, and complete in that order.
///
/// ```
/// use gass_actix::transfer::{Client, Denial, Error, Listener};
///
/// # actix::System::new().block_on(async {
/// let (listener, client) = (Listener::builder().bind()?, Client::new());
/// let serve = async { listener.accept().await.map(|request| request.deny(Denial::new(403, "No"))) };
/// let (got, served) = futures::future::join(client.get(listener.base_url()), serve).await;
/// assert!(matches!(got, Err(Error::Denied(denial)) if denial.code() == 403));
/// served.and(listener.close().await)
/// # })?;
/// # Ok::<(), Error>(())
/// ```
#[derive(Debug)]
#[must_use = "dropping a listener closes it"]
pub struct Listener(Server);

/// A listener that hands its requests to a handler or an actor. Dropping it closes it.
#[must_use = "dropping a server closes it"]
pub struct Server {
    actor: Addr<ListenerActor>,
    base_url: Arc<Url>,
    local_address: SocketAddr,
    user_data: UserData,
    publisher: Publisher,
}

wraps!(Listener, 0: Server);

impl Listener {
    /// Waits until a request can be accepted without waiting.
    pub fn listen(&self) -> impl Future<Output = Result<(), Error>> + Send + use<> {
        self.ask(Command::Listen)
    }

    /// Waits for the next request. Any number of accepts may be outstanding; when the listener
    /// closes, they end with [`Error::Closed`].
    pub fn accept(&self) -> impl Future<Output = Result<Incoming, Error>> + Send + use<> {
        self.ask(Command::Accept)
    }

    pub(super) fn new(server: Server) -> Self {
        Self(server)
    }
}

impl Server {
    /// The scheme, host and port at which clients reach the listener.
    pub fn base_url(&self) -> &Url {
        &self.base_url
    }

    /// The address that is bound.
    pub fn local_address(&self) -> SocketAddr {
        self.local_address
    }

    /// The events of the requests that come from now on.
    pub fn subscribe(&self) -> Events {
        self.publisher.subscribe()
    }

    /// Frees the port and ends idle connections. Requests that the application has run on.
    ///
    /// Outstanding accepts complete before this does. A second close is [`Error::Closed`].
    pub fn close(&self) -> impl Future<Output = Result<(), Error>> + Send + use<> {
        self.ask(|reply| Command::Close(Some(reply)))
    }

    /// Closes the listener, and waits for its requests and handlers to end. Those still running
    /// after `grace` are failed and dropped, though a system call that is under way is waited for.
    /// Calling it again can shorten the wait.
    pub fn shut_down(&self, grace: Duration) -> impl Future<Output = ()> + Send + use<> {
        let (reply, stopped) = oneshot::channel();
        self.tell(Command::ShutDown(grace, reply));
        stopped.map(drop)
    }

    /// The application's own values.
    pub fn user_data(&self) -> &UserData {
        &self.user_data
    }

    /// The application's own values, to change.
    pub fn user_data_mut(&mut self) -> &mut UserData {
        &mut self.user_data
    }

    pub(super) fn new(
        actor: Addr<ListenerActor>,
        base_url: Arc<Url>,
        local_address: SocketAddr,
        publisher: Publisher,
    ) -> Self {
        Self { actor, base_url, local_address, user_data: UserData::default(), publisher }
    }

    pub(super) fn tell(&self, command: Command) {
        self.actor.do_send(command);
    }

    fn ask<T: Send>(
        &self,
        command: fn(Reply<T>) -> Command,
    ) -> impl Future<Output = Result<T, Error>> + Send + use<T> {
        let (reply, answer) = oneshot::channel();
        self.tell(command(reply));
        answer.map(|answer| answer.unwrap_or(Err(Error::Closed)))
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.tell(Command::Close(None));
    }
}

impl fmt::Debug for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Server").field("base_url", &self.base_url.as_str()).finish_non_exhaustive()
    }
}
