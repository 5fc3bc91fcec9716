//! Drives one request's machine over a socket, as its actor does, and watches it.

use std::cell::Cell;
use std::fmt;
use std::rc::Rc;
use std::time::Duration;

use bytes::{Buf, Bytes, BytesMut};
use gass_core::internal::transfer::SourceGuard;
use gass_core::transfer::{
    Error, Event, Operation, Read, Received, Release, RequestMachine, Write,
};

use super::inode::Inode;
use super::network::Socket;
use super::world::{Party, World};

/// What a request may have read beyond the payload that its application has been given. It is far
/// more than any head needs.
const MAX_HELD: u64 = 512 * 1024;
/// The most that one receive asks for.
const MAX_RECEIVE: usize = 20_000;

/// What a listener tells its connections.
#[derive(Clone, Copy)]
pub(super) enum Notice {
    Closed,
    Abort,
}

pub(super) struct Exchange {
    pub(super) machine: RequestMachine,
    pub(super) notice: Rc<Cell<Option<Notice>>>,
    /// Payload that is converted cannot take the direct path.
    pub(super) allows_direct: bool,
    /// The start of what the peer has sent.
    pub(super) first_bytes: Vec<u8>,
    world: Rc<World>,
    name: Name,
    socket: Option<Socket>,
    /// The bytes of the next request, if the connection can carry one.
    unread: Option<BytesMut>,
    /// Payload on the direct path, each way.
    source: Bytes,
    moved: BytesMut,
    /// Sends and receives that have not completed.
    calls: usize,
    has_ended: bool,
    read: u64,
    pub(super) delivered: u64,
}

#[derive(Clone, Copy)]
struct Name(Party, usize);

impl Exchange {
    pub(super) fn new(
        world: &Rc<World>,
        party: Party,
        mut machine: RequestMachine,
        socket: Socket,
    ) -> Self {
        machine.handle_connected(world.now());
        Self {
            machine,
            notice: Rc::default(),
            allows_direct: true,
            first_bytes: Vec::new(),
            world: Rc::clone(world),
            name: Name(party, socket.number),
            socket: Some(socket),
            unread: None,
            source: Bytes::new(),
            moved: BytesMut::new(),
            calls: 0,
            has_ended: false,
            read: 0,
            delivered: 0,
        }
    }

    /// `None` once the machine has nothing more to tell, and has let go of its connection.
    pub(super) async fn event(&mut self) -> Option<Event> {
        let world = Rc::clone(&self.world);
        let event = world.until(|| {
            loop {
                match self.machine.poll_event() {
                    None if self.socket.is_some() && self.unread.is_none() => {
                        self.drive_or_wait()?
                    }
                    event => return Some(event),
                }
            }
        });
        event.await.inspect(|event| self.audit(event))
    }

    /// Keeps the connection going while the application is busy with something else.
    pub(super) async fn meanwhile<T>(&mut self, mut ready: impl FnMut(&Self) -> Option<T>) -> T {
        let world = Rc::clone(&self.world);
        let driven = world.until(|| {
            while self.drive() {}
            ready(self)
        });
        driven.await
    }

    /// It is cut short if the connection is lost.
    pub(super) async fn pause(&mut self, pause: Duration) {
        let (world, end) = (Rc::clone(&self.world), self.world.now() + pause);
        self.meanwhile(|this| (this.socket.is_none() || world.is_past(end)).then_some(())).await;
    }

    /// Sends in blocks of any size, a few at a time. With `is_whole`, the body ends there.
    pub(super) async fn send(&mut self, mut data: Bytes, is_whole: bool) -> Result<(), Error> {
        let mut is_over = is_whole && self.allows_direct && self.world.below(4) == 0;
        if is_over {
            self.machine.send_direct(data.len() as u64, self.world.now())?;
            (self.source, self.calls) = (data.clone(), self.calls + 1);
        }
        while !is_over || self.calls > 0 {
            if !is_over && self.calls <= self.world.below(3) {
                let block = data.split_to(self.world.portion(data.len()).min(data.len()));
                is_over = data.is_empty() && self.world.below(4) > 0;
                self.machine.send(block, is_over && is_whole, self.world.now())?;
                self.calls += 1;
            } else if let Event::Sent(result) = self.event().await.ok_or(Error::Done)? {
                result?;
            }
        }
        Ok(())
    }

    /// Reads and sends a few pieces of a file, and calls `meanwhile` between them.
    pub(super) async fn send_file(
        &mut self,
        file: &Inode,
        mut guard: SourceGuard,
        mut meanwhile: impl FnMut(),
    ) -> Result<(), Error> {
        loop {
            let left = guard.unsent().end - guard.unsent().start;
            let most = (self.world.portion(left as usize) as u64).max(left / 3);
            let piece = guard.peek(file, most).map_err(|error| {
                self.world.count("change in mid-transfer");
                Error::file("the file", error)
            })?;
            guard.advance(piece.len() as u64);
            self.send(piece, guard.unsent().is_empty()).await?;
            if guard.unsent().is_empty() {
                return Ok(());
            }
            meanwhile();
        }
    }

    /// Adds some of the body to `into`, and returns whether it has ended.
    pub(super) async fn receive(&mut self, into: &mut Vec<u8>) -> Result<bool, Error> {
        if self.world.below(8) == 0 {
            let before = self.machine.transferred();
            self.pause(self.world.up_to(Duration::from_millis(50))).await;
            self.require(
                self.machine.transferred() == before,
                "took payload that nobody had asked for",
            );
        }
        let most = if self.delivered < 300 && self.world.below(2) == 0 {
            self.world.portion(100)
        } else {
            MAX_RECEIVE
        };
        let least = if self.world.below(4) == 0 { self.world.portion(most) } else { 1 };
        let is_direct = self.allows_direct && self.world.below(2) == 0;
        match is_direct {
            true => self.machine.receive_direct(self.world.now())?,
            false => self.machine.receive(most, least, self.world.now())?,
        }
        self.calls += 1;
        let received = loop {
            if let Event::Received(received) = self.event().await.ok_or(Error::Done)? {
                break received?;
            }
        };
        let bytes = match &received {
            Received::Block(block) => block.data.clone(),
            Received::Moved { length, .. } => {
                self.world.count("direct payload");
                self.moved.split_to(*length as usize).freeze()
            }
        };
        let is_as_asked =
            is_direct || bytes.len() <= most && (bytes.len() >= least || received.is_last());
        self.require(is_as_asked, "gave a block of another size than was asked for");
        into.extend(&bytes);
        self.delivered += bytes.len() as u64;
        Ok(received.is_last())
    }

    /// Lets go of the request, and returns the connection if it can carry another.
    pub(super) async fn finish(mut self) -> Option<(Socket, BytesMut)> {
        if self.machine.head().is_some() && self.machine.outcome().is_none() {
            self.machine.abandon(self.world.now());
        }
        while self.event().await.is_some() {}
        self.require(
            self.has_ended || self.machine.head().is_none(),
            "let go of a request that had not ended",
        );
        self.require(self.calls == 0, "left a send or a receive unanswered");
        self.socket.zip(self.unread)
    }

    pub(super) fn note(&self, what: fmt::Arguments<'_>) {
        self.world.note(self.name, what);
    }

    fn audit(&mut self, event: &Event) {
        self.require(!self.has_ended, "went on after its end");
        match event {
            Event::Requested(head) => {
                self.note(format_args!("is asked to {} {}", head.operation(), head.url()))
            }
            Event::Authorized => self.note(format_args!("may start")),
            Event::Ended(outcome) => {
                self.has_ended = true;
                self.note(format_args!(
                    "ends: {}",
                    outcome.as_ref().map_or_else(Error::to_string, |()| "done".into())
                ));
            }
            Event::Sent(_) | Event::Received(_) => {
                self.require(self.calls > 0, "answered a call that was not made");
                self.calls = self.calls.saturating_sub(1);
            }
        }
    }

    /// `None` if the machine now waits for its peer.
    fn drive_or_wait(&mut self) -> Option<()> {
        let has_moved = self.drive();
        // A live log may be silent for as long as its job is.
        let is_log = self
            .machine
            .head()
            .is_some_and(|it| it.operation() == Operation::Append && it.length().is_none());
        let may_wait = is_log && matches!(self.name.0, Party::Server(_))
            || self.machine.poll_timeout().is_some();
        self.require(has_moved || may_wait, "waits for its peer without a deadline");
        has_moved.then_some(())
    }

    /// Returns whether it has told the machine anything.
    fn drive(&mut self) -> bool {
        if self.socket.is_none() || self.unread.is_some() {
            return false;
        }
        let now = self.world.now();
        let has_moved =
            self.release() || self.take_notice() || self.read().is_some() | self.write().is_some();
        let is_late = !has_moved
            && self.machine.poll_timeout().is_some_and(|deadline| self.world.is_past(deadline));
        if is_late {
            self.note(format_args!("reaches its deadline"));
            self.machine.handle_timeout(now);
            self.require(
                self.machine.poll_timeout().is_none_or(|next| next > now),
                "ignored its deadline",
            );
        }
        if has_moved || is_late {
            self.world.moved();
        }
        (has_moved || is_late) && self.world.breach.borrow().is_none()
    }

    fn release(&mut self) -> bool {
        let Some(release) = self.machine.poll_release() else { return false };
        self.note(format_args!("is done with it: {release:?}"));
        match release {
            Release::Reuse(unread) => self.unread = Some(unread),
            Release::Reset => self.socket.take().into_iter().for_each(Socket::reset),
            Release::Close => self.socket = None,
        }
        true
    }

    fn take_notice(&mut self) -> bool {
        match self.notice.take() {
            Some(Notice::Closed) => self.machine.handle_listener_closed(self.world.now()),
            Some(Notice::Abort) => self.machine.handle_abort(Error::Closed, self.world.now()),
            None => return false,
        }
        true
    }

    fn read(&mut self) -> Option<()> {
        let (wanted, now) = (self.machine.poll_read(), self.world.now());
        let most = match wanted {
            Read::Paused => return None,
            Read::Bytes(most) => most,
            Read::Direct(length) => length.min(MAX_RECEIVE as u64) as usize,
        };
        // What a request that is over reads is thrown away, for as long as its deadline allows.
        if self.machine.outcome().is_some() && self.read > MAX_HELD {
            return None;
        }
        let read = self.socket.as_ref()?.read(most)?;
        self.note(format_args!("reads {}", Shown(read.as_deref())));
        self.read += read.as_ref().map_or(0, |bytes| bytes.len() as u64);
        let is_bounded = self.machine.outcome().is_some()
            || self.read.saturating_sub(self.delivered) <= MAX_HELD;
        match read {
            Ok(bytes) if bytes.is_empty() => self.machine.handle_end_of_input(now),
            Ok(bytes) if matches!(wanted, Read::Direct(_)) => {
                self.moved.extend_from_slice(&bytes);
                self.machine.handle_moved(bytes.len() as u64, now);
            }
            Ok(bytes) => {
                self.first_bytes.extend(bytes.iter().take(1024 - self.first_bytes.len()));
                self.machine.set_date(self.world.date());
                self.machine.handle_input(bytes, now);
            }
            Err(error) => self.machine.handle_read_error(error, now),
        }
        self.require(is_bounded, "reads on and on, and makes nothing of it");
        Some(())
    }

    fn write(&mut self) -> Option<()> {
        let (socket, now) = (self.socket.as_ref()?, self.world.now());
        let written = match self.machine.poll_write() {
            Write::Idle => return None,
            Write::Bytes => socket.write(self.machine.output())?,
            Write::Direct(length) => {
                let written = socket.write([&self.source[..length as usize]].into_iter())?;
                written.inspect(|&length| self.source.advance(length))
            }
            Write::HalfClose => {
                socket.half_close();
                self.machine.handle_half_closed();
                return Some(());
            }
        };
        match written {
            Ok(length) => self.machine.handle_written(length as u64, now),
            Err(error) => self.machine.handle_write_error(error, now),
        }
        Some(())
    }

    fn require(&self, holds: bool, otherwise: &str) {
        self.world.require(holds, format_args!("{} {otherwise}", self.name));
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} on connection {}", self.0, self.1)
    }
}

struct Shown<'a>(Result<&'a [u8], &'a std::io::Error>);

impl fmt::Display for Shown<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            Ok([]) => f.write_str("the end"),
            Ok(bytes) if bytes.len() <= 200 && bytes.is_ascii() => {
                write!(f, "\"{}\"", bytes.escape_ascii())
            }
            Ok(bytes) => write!(
                f,
                "{} bytes, from \"{}\"",
                bytes.len(),
                bytes[..bytes.len().min(16)].escape_ascii()
            ),
            Err(error) => write!(f, "an error: {error}"),
        }
    }
}
