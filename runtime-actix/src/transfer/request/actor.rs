//! The actor that drives one [`RequestMachine`] over one connection.

use std::collections::VecDeque;
use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{self, Poll, ready};
use std::time::{Instant, SystemTime};

use actix::{Actor, ActorContext, ActorFuture, Addr, AsyncContext, Context, Handler, Message};
use bytes::{Bytes, BytesMut};
use futures::FutureExt;
use futures::channel::oneshot;
use futures::future::BoxFuture;
use gass_core::internal::transfer::authorize_upload_with;
use gass_core::transfer::{
    Checksum, Denial, Description, Error, Event, Head, Read, Received, Referral, Release,
    RequestMachine, Write,
};

use super::burst::{Burst, FilePosition, FileSender, Stop, Work};
use super::rate_limit::Throttle;
use super::record::Record;
use super::reporter::Reporter;
use crate::offload::offload;
use crate::timer::Timer;
use crate::transfer::connection::{Connection, Detached, Direction};

/// Rounds of reading and writing before the arbiter's other actors get a turn.
const MAX_ROUNDS: usize = 32;

pub(crate) struct RequestActor {
    machine: RequestMachine,
    link: Link,
    owner: Box<dyn Owner>,
    record: Option<Arc<Record>>,
    reporter: Option<Box<Reporter>>,
    /// In the order of the machine's own queues.
    sends: VecDeque<Reply<()>>,
    receives: VecDeque<(Reply<Received>, Option<FilePosition>)>,
    /// `None` while a burst has the connection.
    source: Option<Box<FileSender>>,
    throttle: Option<Box<Throttle>>,
}

pub(crate) enum Link {
    Connecting(BoxFuture<'static, Result<Connection, Error>>, Timer),
    Open(Connection),
    /// Nothing is read during a burst, so a response is never handled before the bytes sent are
    /// counted.
    Bursting(BoxFuture<'static, (Detached, Burst)>),
    Released,
}

/// The client or the listener on whose behalf a request runs.
pub(crate) trait Owner: Send {
    /// Takes back a connection that can be reused.
    fn reuse(&mut self, connection: Connection, unread: BytesMut);

    /// Admits a new request and returns its record, or denies it.
    fn requested(
        &mut self,
        _head: Arc<Head>,
        _actor: Addr<RequestActor>,
    ) -> Result<Arc<Record>, Denial> {
        Err(Denial::new(400, "A client takes no requests"))
    }

    fn reporter(&self, head: &Head) -> Option<Box<Reporter>>;

    fn connected(&mut self, _connection: &Connection) {}

    fn ended(&mut self, _machine: &RequestMachine) {}

    fn poll_notice(&mut self, _cx: &mut task::Context<'_>) -> Poll<Notice> {
        Poll::Pending
    }
}

/// What a listener tells its connections.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Notice {
    Closed,
    Abort,
}

/// A call on a handle. Each is the [`RequestMachine`] method of the same name.
pub(super) enum Command {
    AuthorizeGet(Description),
    AuthorizeUpload(Option<u64>, Description),
    Deny(Denial),
    Refer(Referral),
    Send { data: Bytes, last: bool, reply: Reply<()> },
    SendDirect { from: Box<FileSender>, length: u64, reply: Reply<()> },
    Receive { max: usize, wait_for: usize, reply: Reply<Received> },
    ReceiveDirect { into: FilePosition, reply: Reply<Received> },
    SendChecksum(Checksum),
    KeepWaiting,
    Acknowledge(Description, Reply<()>),
    Fail(Error),
    Abandon,
}

pub(super) type Reply<T> = oneshot::Sender<Result<T, Error>>;

/// The actor's one future. actix polls it after every batch of messages, and whenever the socket,
/// the timer or a burst wakes the actor.
struct Drive;

impl RequestActor {
    pub(crate) fn new(
        machine: RequestMachine,
        link: Link,
        owner: Box<dyn Owner>,
        record: Option<Arc<Record>>,
    ) -> Self {
        let (sends, receives) = Default::default();
        let reporter = record.as_ref().and_then(|record| owner.reporter(&record.head));
        Self {
            machine,
            link,
            owner,
            record,
            reporter,
            sends,
            receives,
            source: None,
            throttle: None,
        }
    }

    pub(crate) fn with_throttle(mut self, throttle: Option<Box<Throttle>>) -> Self {
        self.throttle = throttle;
        self
    }

    fn drive(&mut self, ctx: &mut Context<Self>, cx: &mut task::Context<'_>) -> Poll<()> {
        for _ in 0..MAX_ROUNDS {
            // Return the connection to the pool first, so that a caller who sees the end can reuse
            // it.
            let released = self.release_if_done();
            self.report(ctx);
            if released || self.release_if_done() {
                return Poll::Ready(());
            }
            if self.poll_notice(cx).is_pending() && self.poll_link(cx).is_pending() {
                return Poll::Pending;
            }
        }
        // Check the timer here, or a peer that is never idle would starve it.
        self.machine.handle_timeout(Instant::now());
        cx.waker().wake_by_ref();
        Poll::Pending
    }

    fn report(&mut self, ctx: &mut Context<Self>) {
        // Publish first, so that the event exists when a caller sees the end.
        Reporter::update(&mut self.reporter, &self.machine);
        while let Some(event) = self.machine.poll_event() {
            if let Some(record) = &self.record {
                record.prepare_for(&event, &self.machine);
            }
            match event {
                Event::Requested(head) => match self.owner.requested(head, ctx.address()) {
                    Ok(record) => {
                        (self.reporter, self.record) =
                            (self.owner.reporter(&record.head), Some(record))
                    }
                    Err(denial) => _ = self.machine.deny(denial, Instant::now()),
                },
                Event::Authorized => {}
                Event::Sent(result) => _ = self.sends.pop_front().map(|reply| reply.send(result)),
                Event::Received(result) => {
                    let reply = self.receives.pop_front().map(|(reply, _)| reply);
                    if reply.is_some_and(|reply| reply.send(result).is_err()) {
                        // The receive was cancelled and its block is lost, so the body would have a
                        // gap.
                        self.machine.fail(Error::Abandoned, Instant::now()).ok();
                    }
                }
                Event::Ended(_) => self.owner.ended(&self.machine),
            }
        }
        Reporter::update(&mut self.reporter, &self.machine);
        self.update_record();
    }

    fn update_record(&self) {
        if let Some(record) = &self.record {
            record.update(&self.machine);
        }
    }

    fn release_if_done(&mut self) -> bool {
        !matches!(self.link, Link::Bursting(_))
            && self.machine.poll_release().map(|release| self.release(release)).is_some()
    }

    fn release(&mut self, release: Release) {
        match (std::mem::replace(&mut self.link, Link::Released), release) {
            (Link::Open(connection), Release::Reuse(unread)) => {
                self.owner.reuse(connection, unread)
            }
            (Link::Open(connection), Release::Reset) => connection.reset(),
            (Link::Open(connection), Release::Close) => connection.close(),
            _ => {}
        }
    }

    fn poll_notice(&mut self, cx: &mut task::Context<'_>) -> Poll<()> {
        self.owner.poll_notice(cx).map(|notice| match notice {
            Notice::Closed => self.machine.handle_listener_closed(Instant::now()),
            Notice::Abort => self.machine.handle_abort(Error::Closed, Instant::now()),
        })
    }

    /// Ready once it has given the machine some input.
    fn poll_link(&mut self, cx: &mut task::Context<'_>) -> Poll<()> {
        if let Link::Bursting(bursting) = &mut self.link {
            let (connection, burst) = ready!(bursting.poll_unpin(cx));
            self.finish_burst(burst);
            self.relink(connection.attach().map(Link::Open));
            return Poll::Ready(());
        }
        // The wait is this end's own, so no deadline of the machine's counts meanwhile.
        let portion = ready!(
            self.throttle.as_mut().map_or(Poll::Ready(usize::MAX), |it| it.poll_portion(cx))
        );
        let progress =
            [self.poll_connect(cx), self.poll_read(cx, portion), self.poll_write(cx, portion)];
        if progress.contains(&Poll::Ready(())) {
            return Poll::Ready(());
        }
        let timer = match &mut self.link {
            Link::Connecting(_, timer) | Link::Open(Connection { timer, .. }) => timer,
            Link::Bursting(_) | Link::Released => return Poll::Pending,
        };
        ready!(timer.poll_until(cx, self.machine.poll_timeout()));
        self.machine.handle_timeout(Instant::now());
        Poll::Ready(())
    }

    fn poll_connect(&mut self, cx: &mut task::Context<'_>) -> Poll<()> {
        let Link::Connecting(connecting, _) = &mut self.link else { return Poll::Pending };
        match ready!(connecting.poll_unpin(cx)) {
            Ok(connection) => {
                self.owner.connected(&connection);
                if connection.is_kept {
                    self.machine.set_kept_connection();
                }
                self.link = Link::Open(connection);
                self.machine.handle_connected(Instant::now());
            }
            Err(error) => {
                self.link = Link::Released;
                self.machine.handle_abort(error, Instant::now());
            }
        }
        Poll::Ready(())
    }

    fn poll_read(&mut self, cx: &mut task::Context<'_>, portion: usize) -> Poll<()> {
        let Link::Open(connection) = &mut self.link else { return Poll::Pending };
        match self.machine.poll_read() {
            Read::Paused => return Poll::Pending,
            Read::Direct(length) => return self.poll_start_burst(cx, length, Direction::In),
            Read::Bytes(max) => match ready!(connection.poll_read(cx, max.min(portion))) {
                Ok(bytes) if bytes.is_empty() => self.machine.handle_end_of_input(Instant::now()),
                Ok(bytes) => {
                    self.throttle.iter_mut().for_each(|throttle| throttle.count(bytes.len()));
                    self.machine.set_date(SystemTime::now());
                    self.machine.handle_input(bytes, Instant::now());
                }
                Err(error) => self.machine.handle_read_error(error, Instant::now()),
            },
        }
        Poll::Ready(())
    }

    fn poll_write(&mut self, cx: &mut task::Context<'_>, portion: usize) -> Poll<()> {
        let Link::Open(connection) = &mut self.link else { return Poll::Pending };
        match self.machine.poll_write() {
            Write::Idle => return Poll::Pending,
            Write::Direct(length) => return self.poll_start_burst(cx, length, Direction::Out),
            Write::Bytes => match ready!(connection.poll_write(
                cx,
                at_most(portion, self.machine.output()),
                self.machine.is_closing() && self.throttle.is_none()
            )) {
                Ok(length) => {
                    self.throttle.iter_mut().for_each(|throttle| throttle.count(length));
                    self.machine.handle_written(length as u64, Instant::now());
                }
                Err(error) => self.machine.handle_write_error(error, Instant::now()),
            },
            Write::HalfClose => {
                ready!(connection.poll_half_close(cx));
                self.machine.handle_half_closed();
            }
        }
        Poll::Ready(())
    }

    fn poll_start_burst(
        &mut self,
        cx: &mut task::Context<'_>,
        length: u64,
        direction: Direction,
    ) -> Poll<()> {
        let Link::Open(connection) = &self.link else { return Poll::Pending };
        ready!(connection.poll_ready(cx, direction));
        let work = match direction {
            Direction::In => {
                self.receives.front().and_then(|(_, into)| into.clone()).map(Work::Receive)
            }
            Direction::Out => self.source.take().map(Work::Send),
        };
        let work = work.expect("payload is direct only after a command with a file");
        if let Link::Open(connection) = std::mem::replace(&mut self.link, Link::Released) {
            self.relink(connection.detach().map(|connection| {
                let running = offload(move || (work.run(&connection, length), connection));
                Link::Bursting(Box::pin(async move {
                    let (burst, connection) = running.await;
                    if let Some(pause) = burst.pause {
                        tokio::time::sleep(pause).await;
                    }
                    (connection, burst)
                }))
            }));
        }
        Poll::Ready(())
    }

    fn relink(&mut self, link: io::Result<Link>) {
        self.link = link.unwrap_or_else(|error| {
            self.machine.handle_abort(Error::Connection(error.into()), Instant::now());
            Link::Released
        });
    }

    fn finish_burst(&mut self, Burst { sender, moved, has_peer_read, pause, stop }: Burst) {
        let now = Instant::now();
        let direction = if sender.is_some() { Direction::Out } else { Direction::In };
        self.source = sender;
        match direction {
            Direction::Out => self.machine.handle_written(moved, now),
            Direction::In => self.machine.handle_moved(moved, now),
        }
        if has_peer_read {
            self.machine.handle_peer_read(now);
        }
        // The socket stays ready throughout, so the timer is never polled.
        if pause.is_some() {
            self.machine.handle_timeout(now);
        }
        match (stop, direction) {
            (None, _) => {}
            (Some(Stop::EndOfInput), _) => self.machine.handle_end_of_input(now),
            (Some(Stop::Socket(error)), Direction::In) => {
                self.machine.handle_read_error(error, now)
            }
            (Some(Stop::Socket(error)), Direction::Out) => {
                self.machine.handle_write_error(error, now)
            }
            (Some(Stop::File(error)), _) => _ = self.machine.fail(error, now),
        }
    }

    /// Replies to a call that the machine did not queue, after updating the record.
    fn answer<T>(&self, reply: Reply<T>, result: Result<T, Error>) {
        self.update_record();
        reply.send(result).ok();
    }
}

impl Actor for RequestActor {
    type Context = Context<Self>;

    fn started(&mut self, ctx: &mut Context<Self>) {
        ctx.spawn(Drive);
    }
}

impl Message for Command {
    type Result = ();
}

impl Handler<Command> for RequestActor {
    type Result = ();

    fn handle(&mut self, command: Command, _: &mut Context<Self>) {
        let (machine, now) = (&mut self.machine, Instant::now());
        // A command without a reply fails only if the request has ended, as its record shows.
        match command {
            Command::AuthorizeGet(file) => _ = machine.authorize_get(file, now),
            Command::SendChecksum(checksum) => machine.send_checksum(checksum),
            Command::KeepWaiting => machine.keep_waiting(now),
            Command::AuthorizeUpload(limit, answer) => {
                _ = authorize_upload_with(machine, limit, answer, now);
            }
            Command::Deny(denial) => _ = machine.deny(denial, now),
            Command::Refer(referral) => _ = machine.refer(referral, now),
            Command::Fail(error) => _ = machine.fail(error, now),
            Command::Abandon => machine.abandon(now),
            Command::Acknowledge(stored, reply) => {
                let result = machine.acknowledge(stored, now);
                self.answer(reply, result);
            }
            Command::Send { data, last, reply } => match machine.send(data, last, now) {
                Ok(()) => self.sends.push_back(reply),
                Err(error) => self.answer(reply, Err(error)),
            },
            Command::SendDirect { from, length, reply } => match machine.send_direct(length, now) {
                Ok(()) => {
                    self.source = Some(from);
                    self.sends.push_back(reply);
                }
                Err(error) => self.answer(reply, Err(error)),
            },
            Command::Receive { max, wait_for, reply } => {
                match machine.receive(max, wait_for, now) {
                    Ok(()) => self.receives.push_back((reply, None)),
                    Err(error) => self.answer(reply, Err(error)),
                }
            }
            Command::ReceiveDirect { into, reply } => match machine.receive_direct(now) {
                Ok(()) => self.receives.push_back((reply, Some(into))),
                Err(error) => self.answer(reply, Err(error)),
            },
        }
    }
}

impl ActorFuture<RequestActor> for Drive {
    type Output = ();

    fn poll(
        self: Pin<&mut Self>,
        actor: &mut RequestActor,
        ctx: &mut Context<RequestActor>,
        cx: &mut task::Context<'_>,
    ) -> Poll<()> {
        actor.drive(ctx, cx).map(|()| ctx.stop())
    }
}

impl Drop for RequestActor {
    /// A stopping arbiter drops its actors in any state.
    fn drop(&mut self) {
        if self.machine.outcome().is_none() {
            self.release(Release::Reset);
        }
        if let Some(record) = self.record.as_ref().filter(|record| !record.outcome.initialized()) {
            record.outcome.set(Err(Error::Closed)).ok();
        }
    }
}

fn at_most<'a>(
    mut left: usize,
    pieces: impl Iterator<Item = &'a [u8]>,
) -> impl Iterator<Item = &'a [u8]> {
    pieces.map_while(move |piece| {
        let taken = (left > 0).then(|| &piece[..piece.len().min(left)])?;
        left -= taken.len();
        Some(taken)
    })
}
