//! The state machine of a listener.
//!
//! ```text
//!            listen, accept                 close                  nothing left running
//!   Bound ───────────────────▶ Listening ─────────▶ Draining ───────────────────────▶ Finished
//!     │                                               ▲   │
//!     └───────────────────── close ───────────────────┘   └─ grace over: abort what still runs
//! ```
//!
//! Request heads are read concurrently, each on its own connection, and the listener gets a request
//! only once its head is complete. So a slow client blocks no other.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use crate::transfer::types::Error;

/// The backoff after `accept` fails. The usual cause is a lack of descriptors, and the socket stays
/// readable, so retrying at once would spin.
const ACCEPT_PAUSE: Duration = Duration::from_millis(50);

/// Decides when a listener takes connections, who gets each request, and when it is closed.
///
/// `R` is whatever stands for a request in the driver. Listens and accepts complete in the order
/// in which they were made.
#[derive(Debug)]
pub struct ListenerMachine<R> {
    state: State,
    max_connections: usize,
    connections: usize,
    busy: bool,
    paused_until: Option<Instant>,
    abort_at: Option<Instant>,
    listens: usize,
    accepts: usize,
    /// No longer than `connections`: a connection brings one request at a time.
    arrived: VecDeque<R>,
    events: VecDeque<ListenerEvent<R>>,
}

/// What the driver of a [`ListenerMachine`] has to do.
#[derive(Debug)]
pub enum ListenerEvent<R> {
    /// Complete the oldest listen.
    Listened(Result<(), Error>),
    /// Complete the oldest accept.
    Accepted(Result<R, Error>),
    /// Fail this request with [`Error::Closed`]: nobody will accept it.
    TurnAway(R),
    /// Close the socket, tell each connection that its request is its last, and complete the close.
    Closed,
    /// Abort every connection.
    Abort,
    /// Stop: the listener is closed and nothing is left running.
    Finished,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum State {
    Bound,
    Listening,
    Draining,
    Finished,
}

#[derive(Clone, Copy)]
enum Trigger {
    Listen,
    Close,
    Emptied,
}

impl State {
    /// Every transition of a listener.
    fn after(self, trigger: Trigger) -> Option<Self> {
        match (self, trigger) {
            (Self::Bound | Self::Listening, Trigger::Listen) => Some(Self::Listening),
            (Self::Bound | Self::Listening, Trigger::Close) => Some(Self::Draining),
            (Self::Draining, Trigger::Emptied) => Some(Self::Finished),
            _ => None,
        }
    }
}

impl<R> ListenerMachine<R> {
    /// A listener whose socket is bound. Connections past `max_connections` wait in its backlog.
    pub fn new(max_connections: usize) -> Self {
        Self {
            state: State::Bound,
            max_connections,
            connections: 0,
            busy: false,
            paused_until: None,
            abort_at: None,
            listens: 0,
            accepts: 0,
            arrived: VecDeque::new(),
            events: VecDeque::new(),
        }
    }

    /// Starts to take connections, if it has not yet.
    pub fn start(&mut self) -> Result<(), Error> {
        self.step(Trigger::Listen)
    }

    /// Asks to be told when a request can be accepted without waiting.
    pub fn listen(&mut self) -> Result<(), Error> {
        self.start()?;
        self.listens += 1;
        self.dispatch_requests();
        Ok(())
    }

    /// Asks for the next request.
    pub fn accept(&mut self) -> Result<(), Error> {
        self.start()?;
        self.accepts += 1;
        self.dispatch_requests();
        Ok(())
    }

    /// Removes outstanding listens and accepts that were cancelled.
    pub fn withdraw(&mut self, listens: usize, accepts: usize) {
        self.listens = self.listens.saturating_sub(listens);
        self.accepts = self.accepts.saturating_sub(accepts);
    }

    /// Closes the listener. What is outstanding completes first; accepted requests run on.
    pub fn close(&mut self) -> Result<(), Error> {
        self.step(Trigger::Close)?;
        for _ in 0..std::mem::take(&mut self.listens) {
            self.events.push_back(ListenerEvent::Listened(Err(Error::Closed)));
        }
        for _ in 0..std::mem::take(&mut self.accepts) {
            self.events.push_back(ListenerEvent::Accepted(Err(Error::Closed)));
        }
        self.events.extend(self.arrived.drain(..).map(ListenerEvent::TurnAway));
        self.events.push_back(ListenerEvent::Closed);
        self.finish_if_empty();
        Ok(())
    }

    /// Closes the listener if it is open, and aborts whatever still runs when `grace` has passed.
    pub fn shut_down(&mut self, grace: Duration, now: Instant) {
        self.close().ok();
        self.abort_at = self.abort_at.into_iter().chain(now.checked_add(grace)).min();
    }

    /// Sets whether the application has running work. Shutdown waits for that, as for connections,
    /// until the grace period ends.
    pub fn set_busy(&mut self, busy: bool) {
        self.busy = busy;
        self.finish_if_empty();
    }

    /// A connection was accepted.
    pub fn handle_connection(&mut self) {
        self.connections += 1;
    }

    /// A connection was closed.
    pub fn handle_disconnection(&mut self) {
        self.connections = self.connections.saturating_sub(1);
        // A descriptor is free again.
        self.paused_until = None;
        self.finish_if_empty();
    }

    /// Accepting a connection failed.
    pub fn handle_accept_error(&mut self, now: Instant) {
        self.paused_until = Some(now + ACCEPT_PAUSE);
    }

    /// The head of a request has been read.
    pub fn handle_request(&mut self, request: R) {
        if self.state == State::Listening {
            self.arrived.push_back(request);
            self.dispatch_requests();
        } else {
            self.events.push_back(ListenerEvent::TurnAway(request));
        }
    }

    /// Drops the oldest waiting requests for as long as they have `ended`. They time out in the
    /// order in which they came.
    pub fn forget_requests_while(&mut self, ended: impl Fn(&R) -> bool) {
        while self.arrived.front().is_some_and(&ended) {
            self.arrived.pop_front();
        }
    }

    /// The time given by [`poll_timeout`](Self::poll_timeout) may have come.
    pub fn handle_timeout(&mut self, now: Instant) {
        self.paused_until.take_if(|until| *until <= now);
        if self.abort_at.take_if(|at| *at <= now).is_some() && self.state == State::Draining {
            self.events.push_back(ListenerEvent::Abort);
            self.set_busy(false);
        }
    }

    /// Whether to accept another connection from the socket.
    pub fn poll_accept(&self) -> bool {
        self.state == State::Listening
            && self.paused_until.is_none()
            && self.connections < self.max_connections
    }

    /// When to call [`handle_timeout`](Self::handle_timeout).
    pub fn poll_timeout(&self) -> Option<Instant> {
        match self.state {
            State::Listening => self.paused_until,
            State::Draining => self.abort_at,
            State::Bound | State::Finished => None,
        }
    }

    /// The next thing to do.
    pub fn poll_event(&mut self) -> Option<ListenerEvent<R>> {
        self.events.pop_front()
    }

    fn step(&mut self, trigger: Trigger) -> Result<(), Error> {
        self.state = self.state.after(trigger).ok_or(Error::Closed)?;
        Ok(())
    }

    fn dispatch_requests(&mut self) {
        while self.accepts > 0
            && let Some(request) = self.arrived.pop_front()
        {
            self.accepts -= 1;
            self.events.push_back(ListenerEvent::Accepted(Ok(request)));
        }
        while self.listens > 0 && !self.arrived.is_empty() {
            self.listens -= 1;
            self.events.push_back(ListenerEvent::Listened(Ok(())));
        }
    }

    fn finish_if_empty(&mut self) {
        if self.connections == 0 && !self.busy && self.step(Trigger::Emptied).is_ok() {
            self.events.push_back(ListenerEvent::Finished);
        }
    }
}
