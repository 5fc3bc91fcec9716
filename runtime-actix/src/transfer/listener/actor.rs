//! The actor that drives a [`ListenerMachine`]: it accepts connections, and distributes them to
//! arbiters.

use std::collections::VecDeque;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{self, Poll, ready};
use std::time::{Duration, Instant};

use actix::{Actor, ActorContext, ActorFuture, AsyncContext, Context, Handler, Message};
use futures::channel::{mpsc, oneshot};
use gass_core::internal::transfer::{ClientLimit, Reception};
use gass_core::transfer::{Error, ListenerEvent, ListenerMachine, Status};
use slab::Slab;
use tokio::net::{TcpListener, TcpStream};

use crate::timer::Timer;
use crate::transfer::connection::{Connection, Stream};
use crate::transfer::request::{Incoming, Notice};
use crate::transfer::service::{OnDrop, Registration, Service};
use crate::worker::Worker;

/// Connections accepted before yielding to the arbiter's requests.
const MAX_ROUNDS: usize = 32;

pub(super) struct ListenerActor {
    machine: ListenerMachine<Incoming>,
    /// Both are dropped on close.
    open: Option<(TcpListener, Arc<Service>)>,
    /// This actor runs on the first worker.
    workers: Vec<Worker>,
    turn: usize,
    per_client: Option<ClientLimit>,
    connections: Slab<mpsc::UnboundedSender<Notice>>,
    timer: Timer,
    /// Whether the last attempt to take a connection failed, and has been logged.
    accept_failed: bool,
    listens: VecDeque<Reply<()>>,
    accepts: VecDeque<Reply<Incoming>>,
    closes: Vec<Reply<()>>,
    /// Dropped once the workers have stopped, which completes the shutdown calls.
    shutdowns: Vec<Reply<()>>,
}

pub(super) enum Command {
    Start,
    Listen(Reply<()>),
    Accept(Reply<Incoming>),
    Close(Option<Reply<()>>),
    ShutDown(Duration, Reply<()>),
    Arrived(Incoming),
    Disconnected(usize, IpAddr, Reception),
    /// The service is gone, and the last handler with it.
    HandlersEnded,
}

pub(super) type Reply<T> = oneshot::Sender<Result<T, Error>>;

/// The actor's one future, polled after every batch of messages.
struct Drive;

impl ListenerActor {
    /// Has to be called on the first worker.
    pub(super) fn new(
        socket: std::net::TcpListener,
        service: Service,
        workers: Vec<Worker>,
        max_connections: usize,
        per_client: Option<ClientLimit>,
    ) -> Self {
        let mut machine = ListenerMachine::new(max_connections);
        machine.set_busy(true);
        let socket = TcpListener::from_std(socket)
            .inspect_err(|error| tracing::error!(%error, "cannot watch the listening socket"))
            .inspect_err(|_| _ = machine.close());
        Self {
            machine,
            open: socket.ok().zip(Some(Arc::new(service))),
            workers,
            turn: 0,
            per_client,
            connections: Slab::new(),
            timer: Timer::default(),
            accept_failed: false,
            listens: VecDeque::new(),
            accepts: VecDeque::new(),
            closes: Vec::new(),
            shutdowns: Vec::new(),
        }
    }

    fn drive(&mut self, ctx: &mut Context<Self>, cx: &mut task::Context<'_>) -> Poll<()> {
        for _ in 0..MAX_ROUNDS {
            self.carry_out_events(ctx);
            match self.poll_accept(cx) {
                Poll::Ready(Ok((stream, peer))) => self.assign_to_worker(stream, peer, ctx),
                // The client gave up while it waited in the backlog.
                Poll::Ready(Err(error)) if error.kind() == io::ErrorKind::ConnectionAborted => {}
                Poll::Ready(Err(error)) => {
                    if !std::mem::replace(&mut self.accept_failed, true) {
                        tracing::warn!(%error, "cannot take a connection; it waits in the backlog");
                    }
                    self.machine.handle_accept_error(Instant::now());
                }
                Poll::Pending => {
                    ready!(self.timer.poll_until(cx, self.machine.poll_timeout()));
                    self.machine.handle_timeout(Instant::now());
                }
            }
        }
        cx.waker().wake_by_ref();
        Poll::Pending
    }

    fn carry_out_events(&mut self, ctx: &mut Context<Self>) {
        while let Some(event) = self.machine.poll_event() {
            match event {
                ListenerEvent::Listened(result) => {
                    _ = self.listens.pop_front().map(|reply| reply.send(result))
                }
                ListenerEvent::Accepted(result) => {
                    if let Some(Err(Ok(unclaimed))) =
                        self.accepts.pop_front().map(|reply| reply.send(result))
                    {
                        self.machine.handle_request(unclaimed);
                    }
                }
                ListenerEvent::TurnAway(request) => request.fail_with(Error::Closed),
                ListenerEvent::Closed => {
                    self.open = None;
                    self.notify(Notice::Closed);
                    self.closes.drain(..).for_each(|reply| _ = reply.send(Ok(())));
                }
                ListenerEvent::Abort => self.notify(Notice::Abort),
                ListenerEvent::Finished => ctx.stop(),
            }
        }
    }

    fn poll_accept(&self, cx: &mut task::Context<'_>) -> Poll<io::Result<(TcpStream, SocketAddr)>> {
        let open = self.open.as_ref().filter(|_| self.machine.poll_accept());
        open.map_or(Poll::Pending, |(socket, _)| socket.poll_accept(cx))
    }

    fn assign_to_worker(&mut self, stream: TcpStream, peer: SocketAddr, ctx: &mut Context<Self>) {
        let Some(service) = self.open.as_ref().map(|(_, service)| Arc::clone(service)) else {
            return;
        };
        self.accept_failed = false;
        let limit = self.per_client.as_mut();
        let Some(reception) =
            limit.map_or(Some(Reception::Serve), |it| it.handle_connection(peer.ip()))
        else {
            return;
        };
        self.machine.handle_connection();
        let (notifier, notices) = mpsc::unbounded();
        let (key, listener) = (self.connections.insert(notifier), ctx.address());
        let gone =
            OnDrop::new(move || listener.do_send(Command::Disconnected(key, peer.ip(), reception)));
        let registration = Registration { notices, reception, _gone: gone };
        let serve = move |connection| service.serve(connection, Some(peer), Some(registration));

        let connection = Connection::new(Stream::Tcp(stream));
        self.turn = (self.turn + 1) % self.workers.len();
        if self.turn == 0 {
            serve(connection);
        } else if let Ok(detached) = connection.detach() {
            self.workers[self.turn].arbiter().spawn_fn(move || match detached.attach() {
                Ok(connection) => serve(connection),
                Err(error) => tracing::warn!(%error, %peer, "cannot watch a connection"),
            });
        }
    }

    fn notify(&self, notice: Notice) {
        for (_, connection) in &self.connections {
            connection.unbounded_send(notice).ok();
        }
    }

    /// Forgets callers who have stopped waiting, and requests that have timed out in the queue.
    fn prune(&mut self) {
        fn drop_cancelled<T>(replies: &mut VecDeque<Reply<T>>) -> usize {
            let before = replies.len();
            replies.retain(|reply| !reply.is_canceled());
            before - replies.len()
        }
        self.machine.withdraw(drop_cancelled(&mut self.listens), drop_cancelled(&mut self.accepts));
        self.machine.forget_requests_while(|request| request.status() != Status::Starting);
    }
}

impl Actor for ListenerActor {
    type Context = Context<Self>;

    fn started(&mut self, ctx: &mut Context<Self>) {
        ctx.spawn(Drive);
    }

    fn stopped(&mut self, _: &mut Context<Self>) {
        let (workers, shutdowns) =
            (std::mem::take(&mut self.workers), std::mem::take(&mut self.shutdowns));
        // This thread is a worker, so join them from a new thread. If none can be spawned, skip the
        // join.
        let _detached = std::thread::Builder::new().spawn(move || {
            workers.into_iter().for_each(Worker::join);
            drop(shutdowns);
        });
    }
}

impl Message for Command {
    type Result = ();
}

impl Handler<Command> for ListenerActor {
    type Result = ();

    fn handle(&mut self, command: Command, ctx: &mut Context<Self>) {
        self.prune();
        // Dropping a reply answers it with `Error::Closed`, the only error that these calls have.
        match command {
            Command::Start => _ = self.machine.start(),
            Command::Listen(reply) => self.listens.extend(self.machine.listen().map(|()| reply)),
            Command::Accept(reply) => self.accepts.extend(self.machine.accept().map(|()| reply)),
            Command::Close(reply) => self.closes.extend(self.machine.close().ok().and(reply)),
            Command::ShutDown(grace, reply) => {
                self.shutdowns.push(reply);
                self.machine.shut_down(grace, Instant::now());
            }
            Command::Arrived(request) => self.machine.handle_request(request),
            Command::HandlersEnded => self.machine.set_busy(false),
            Command::Disconnected(key, client, reception) => {
                self.per_client
                    .iter_mut()
                    .for_each(|it| it.handle_disconnection(client, reception));
                self.connections.remove(key);
                self.machine.handle_disconnection();
            }
        }
        self.carry_out_events(ctx);
    }
}

impl ActorFuture<ListenerActor> for Drive {
    type Output = ();

    fn poll(
        self: Pin<&mut Self>,
        actor: &mut ListenerActor,
        ctx: &mut Context<ListenerActor>,
        cx: &mut task::Context<'_>,
    ) -> Poll<()> {
        actor.drive(ctx, cx)
    }
}
