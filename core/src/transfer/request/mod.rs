//! The state machine of one request, for client and server. It uses `payload`, `types` and
//! `limits`.
//!
//! `state` has the transitions. This file has the application's calls, `wire` the driver's inputs
//! and outputs, and `deadline` the timeouts. `receive_queue` and `send_queue` hold the payload,
//! and `protocol` is the interface to a wire format.

mod deadline;
mod protocol;
mod receive_queue;
mod send_queue;
mod state;
mod wire;

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{fmt, io};

use bytes::{Bytes, BytesMut};

pub use self::protocol::{Afterwards, Codec, Frame, Hangup, Protocol, Registry, Transport};
pub use self::receive_queue::Received;
use self::receive_queue::{PendingReceive, ReceiveQueue};
use self::send_queue::SendQueue;
use self::state::{Side, State, Trigger};
pub use self::wire::{Read, Release, Write};
use crate::transfer::types::{
    Attributes, Checksum, Denial, Description, Error, Head, Misuse, Operation, Referral,
};

/// One request, at the client's end or the server's.
///
/// After each call that changes the machine, its driver consults the `poll_*` methods, until
/// [`poll_release`](Self::poll_release) says what to do with the connection. Every send and
/// receive that the machine took completes with exactly one [`Event`], in the order of the calls.
pub struct RequestMachine {
    side: Side,
    state: State,
    attributes: Attributes,
    codec: Box<dyn Codec>,
    head: Option<Arc<Head>>,
    length: Option<u64>,
    /// The peer's metadata for the body so far.
    told: Option<Box<Description>>,
    outcome: Option<Result<(), Error>>,
    input: BytesMut,
    receive_queue: ReceiveQueue,
    send_queue: SendQueue,
    events: VecDeque<Event>,
    /// When the present state began.
    entered: Instant,
    /// When payload was last transferred, or the application last queued a send or receive.
    progressed: Instant,
    /// Whether the peer has sent anything. If a client has not, no request exists.
    heard: bool,
    kept_connection: bool,
    reuse: bool,
    /// Whether to reset the connection, so that the peer sees that the request failed.
    broken: bool,
    half_closed: bool,
    hung_up: bool,
    /// Why an upload could not be written. It is reported only if the server gave no reason.
    write_error: Option<Arc<io::Error>>,
}

/// What a [`RequestMachine`] has to tell the application.
#[derive(Debug)]
pub enum Event {
    /// A server has read a request, which now waits to be authorized, denied or referred.
    Requested(Arc<Head>),
    /// A client may start to send or receive.
    Authorized,
    /// The oldest outstanding send is complete.
    Sent(Result<(), Error>),
    /// The oldest outstanding receive is complete.
    Received(Result<Received, Error>),
    /// The request has ended. No event follows.
    Ended(Result<(), Error>),
}

/// The status of a request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Status {
    /// It has not been authorized, denied or referred yet.
    Starting,
    /// It was authorized, and its body is on the way.
    Pending,
    /// The server redirected it.
    Referred,
    /// The server refused it.
    Denied,
    /// It failed before the body was delivered.
    Failed,
    /// The whole body was delivered.
    Done,
}

impl RequestMachine {
    /// The client's end of a request, about to connect.
    pub fn client(
        head: Arc<Head>,
        codec: Box<dyn Codec>,
        attributes: Attributes,
        now: Instant,
    ) -> Self {
        let length = head.length();
        Self { head: Some(head), length, ..Self::new(Side::Client, codec, attributes, now) }
    }

    /// The server's end of whatever request comes next on a connection.
    pub fn server(codec: Box<dyn Codec>, attributes: Attributes, now: Instant) -> Self {
        Self::new(Side::Server, codec, attributes, now)
    }

    /// What the client asked for, once that is known.
    pub fn head(&self) -> Option<&Arc<Head>> {
        self.head.as_ref()
    }

    /// The length that the sender declared, if it has.
    pub fn length(&self) -> Option<u64> {
        self.length
    }

    /// The peer's metadata for the body: from a server's verdict and acknowledgement, or a sender's
    /// trailer.
    #[doc(alias("peer_description", "metadata"))]
    pub fn told(&self) -> Option<&Description> {
        self.told.as_deref()
    }

    /// Bytes of payload that have crossed the wire.
    pub fn transferred(&self) -> u64 {
        self.send_queue.payload_written() + self.receive_queue.payload_arrived()
    }

    /// How the request ended, if it has.
    pub fn outcome(&self) -> Option<&Result<(), Error>> {
        self.outcome.as_ref()
    }

    /// The status of the request.
    pub fn status(&self) -> Status {
        match &self.outcome {
            Some(outcome) => Status::from(outcome),
            None if self.is_authorized() => Status::Pending,
            None => Status::Starting,
        }
    }

    /// Authorizes a get, with the file's metadata: at least its length, which may be unknown.
    pub fn authorize_get(
        &mut self,
        file: impl Into<Description>,
        now: Instant,
    ) -> Result<(), Error> {
        let head = self.undecided(|operation| !operation.is_upload())?;
        let file = file.into();
        self.length = file.length();
        let announced = file.with_length(self.send_queue.declare(self.length));
        self.send_queue.push_frame(&mut *self.codec, &Frame::Authorized(announced));
        self.step(Trigger::Authorized(head.operation()), now);
        if head.is_length_only() {
            self.end(Trigger::BodyEnded, Ok(()), now);
        }
        self.advance(now);
        Ok(())
    }

    /// Agrees to a put or an append. It is denied as soon as it proves to be larger than `limit`.
    pub fn authorize_upload(&mut self, limit: Option<u64>, now: Instant) -> Result<(), Error> {
        authorize_upload_with(self, limit, Description::default(), now)
    }

    /// Refuses a request that waits for a decision.
    pub fn deny(&mut self, denial: Denial, now: Instant) -> Result<(), Error> {
        self.undecided(|_| true)?;
        self.fail(Error::Denied(denial), now)
    }

    /// Redirects a request that waits for a decision.
    pub fn refer(&mut self, referral: Referral, now: Instant) -> Result<(), Error> {
        self.undecided(|_| true)?;
        self.send_queue.push_frame(&mut *self.codec, &Frame::Referred(referral.clone()));
        self.end(Trigger::Refused, Err(Error::Referred(referral)), now);
        self.advance(now);
        Ok(())
    }

    /// Queues a block. It completes once it is written; a client's last block, once the server has
    /// acknowledged the upload. Missing the declared length, either way, fails the request.
    pub fn send(&mut self, data: Bytes, last: bool, now: Instant) -> Result<(), Error> {
        self.queue_send(now, |send_queue| send_queue.push_block(data, last))
    }

    /// Sets the checksum to send in a trailer after the last block, if the protocol has trailers.
    pub fn send_checksum(&mut self, checksum: Checksum) {
        self.send_queue.set_trailer(checksum);
    }

    /// Reports that a server is still working on its verdict or acknowledgement, so that neither
    /// end times out. The client is notified at most twice a second.
    #[doc(alias("heartbeat", "102 Processing"))]
    pub fn keep_waiting(&mut self, now: Instant) {
        let is_due = now.saturating_duration_since(self.entered) >= Duration::from_millis(500);
        if matches!(self.state, State::AwaitingDecision | State::AwaitingCommit) && is_due {
            self.entered = now;
            if self.send_queue.is_empty() {
                self.send_queue.push_frame(&mut *self.codec, &Frame::Working);
            }
        }
    }

    /// Queues the last block as `length` bytes that the driver writes itself: see [`Write::Direct`].
    pub fn send_direct(&mut self, length: u64, now: Instant) -> Result<(), Error> {
        self.queue_send(now, |send_queue| send_queue.push_direct(length))
    }

    /// Queues a receive of at most `max` bytes, and at least `wait_for` unless the body ends first.
    pub fn receive(&mut self, max: usize, wait_for: usize, now: Instant) -> Result<(), Error> {
        self.queue_receive(PendingReceive::Block { max, wait_for }, now)
    }

    /// Queues a receive whose payload the driver is able to move itself: see [`Read::Direct`]. It
    /// still brings a block where the machine had to read the bytes, or they were too few.
    pub fn receive_direct(&mut self, now: Instant) -> Result<(), Error> {
        self.queue_receive(PendingReceive::Direct, now)
    }

    /// Tells the client that its upload, whose last block has been received, is stored.
    pub fn acknowledge(&mut self, stored: Description, now: Instant) -> Result<(), Error> {
        self.check_live()?;
        if self.state != State::AwaitingCommit {
            return Err(Misuse::NotReceived.into());
        }
        self.send_queue.push_frame(&mut *self.codec, &Frame::Acknowledged(stored));
        self.end(Trigger::Acknowledged, Ok(()), now);
        self.advance(now);
        Ok(())
    }

    /// Ends the request with an error. A server that has not begun its answer sends a denial that
    /// suits the error; otherwise the connection is reset, so that the peer cannot miss the failure.
    pub fn fail(&mut self, error: Error, now: Instant) -> Result<(), Error> {
        self.check_live()?;
        self.abort_with(error, now);
        self.advance(now);
        Ok(())
    }

    /// The application dropped the request. That fails it, unless its last block is queued.
    pub fn abandon(&mut self, now: Instant) {
        if !self.send_queue.is_sealed() {
            self.fail(Error::Abandoned, now).ok();
        }
    }

    /// The next thing to tell the application.
    pub fn poll_event(&mut self) -> Option<Event> {
        self.events.pop_front()
    }

    fn new(side: Side, mut codec: Box<dyn Codec>, attributes: Attributes, now: Instant) -> Self {
        if !attributes.connection_reuse() {
            codec.forbid_reuse();
        }
        Self {
            side,
            state: State::Connecting,
            codec,
            head: None,
            length: None,
            told: None,
            kept_connection: false,
            outcome: None,
            input: BytesMut::new(),
            receive_queue: ReceiveQueue::new(&attributes),
            send_queue: SendQueue::new(&attributes),
            events: VecDeque::new(),
            entered: now,
            progressed: now,
            heard: false,
            reuse: attributes.connection_reuse(),
            broken: false,
            half_closed: false,
            hung_up: false,
            write_error: None,
            attributes,
        }
    }

    fn queue_send(
        &mut self,
        now: Instant,
        push: impl FnOnce(&mut SendQueue) -> Result<(), Error>,
    ) -> Result<(), Error> {
        self.check_moving(State::Sending, State::AwaitingAck)?;
        if self.send_queue.is_empty() {
            self.progressed = now;
        }
        let pushed = push(&mut self.send_queue);
        if let Some(error) =
            pushed.as_ref().err().filter(|error| !matches!(error, Error::Misuse(_)))
        {
            self.abort_with(error.clone(), now);
        }
        self.advance(now);
        pushed
    }

    fn queue_receive(&mut self, receive: PendingReceive, now: Instant) -> Result<(), Error> {
        self.check_moving(State::Receiving, State::AwaitingCommit)?;
        if !self.receive_queue.needs_input() {
            self.progressed = now;
        }
        self.receive_queue.push_receive(receive)?;
        self.advance(now);
        Ok(())
    }

    fn check_live(&self) -> Result<(), Error> {
        match &self.outcome {
            None => Ok(()),
            Some(outcome) => Err(outcome.clone().err().unwrap_or(Error::Done)),
        }
    }

    /// Checks that the body is `moving` in the direction of the call, and not already `past` that.
    fn check_moving(&self, moving: State, past: State) -> Result<(), Error> {
        self.check_live()?;
        match self.state {
            state if state == moving => Ok(()),
            state if state == past => Err(Misuse::AfterLastBlock.into()),
            _ if self.is_authorized() => Err(Misuse::WrongDirection.into()),
            _ => Err(Misuse::NotAuthorized.into()),
        }
    }

    /// The head of a request that waits for a decision, if the decision `suits` its operation.
    fn undecided(&self, suits: impl FnOnce(Operation) -> bool) -> Result<Arc<Head>, Error> {
        self.check_live()?;
        match &self.head {
            Some(head) if self.state == State::AwaitingDecision => match suits(head.operation()) {
                true => Ok(Arc::clone(head)),
                false => Err(Misuse::WrongDirection.into()),
            },
            _ => Err(Misuse::NotUndecided.into()),
        }
    }

    fn is_authorized(&self) -> bool {
        use State::*;
        matches!(self.state, Sending | Receiving | AwaitingAck | AwaitingCommit)
    }

    /// Applies a transition. Returns whether the trigger was valid in this state.
    fn step(&mut self, trigger: Trigger, now: Instant) -> bool {
        let Some(next) = self.state.after(self.side, trigger) else { return false };
        (self.state, self.entered, self.progressed) = (next, now, now);
        true
    }

    /// Sets the outcome, and completes all queued sends and receives with it.
    fn end(&mut self, trigger: Trigger, outcome: Result<(), Error>, now: Instant) {
        self.step(trigger, now);
        if self.outcome.is_some() {
            return;
        }
        while self.send_queue.complete_send() {
            self.events.push_back(Event::Sent(outcome.clone()));
        }
        while self.receive_queue.cancel_receive() {
            self.events.push_back(Event::Received(outcome.clone().and(Err(Error::Done))));
        }
        self.events.push_back(Event::Ended(outcome.clone()));
        self.outcome = Some(outcome);
    }

    /// Fails the request, and notifies the peer with a denial or a reset.
    fn abort_with(&mut self, error: Error, now: Instant) {
        let can_answer =
            self.side == Side::Server && self.state.after(self.side, Trigger::Refused).is_some();
        match error.to_denial().filter(|_| can_answer) {
            Some(denial) => {
                if matches!(error, Error::Protocol(_) | Error::Cut(_) | Error::TimedOut { .. }) {
                    self.forbid_reuse();
                }
                self.send_queue.push_frame(&mut *self.codec, &Frame::Denied(denial));
                self.end(Trigger::Refused, Err(error), now);
            }
            None => self.handle_abort(error, now),
        }
    }

    fn forbid_reuse(&mut self) {
        self.reuse = false;
        self.codec.forbid_reuse();
    }
}

/// Leaves out the buffers, which may hold a token.
impl fmt::Debug for RequestMachine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RequestMachine")
            .field("side", &self.side)
            .field("state", &self.state)
            .field("head", &self.head)
            .field("transferred", &self.transferred())
            .field("outcome", &self.outcome)
            .finish_non_exhaustive()
    }
}

impl From<&Result<(), Error>> for Status {
    fn from(outcome: &Result<(), Error>) -> Self {
        match outcome {
            Ok(()) => Self::Done,
            Err(Error::Denied(_)) => Self::Denied,
            Err(Error::Referred(_)) => Self::Referred,
            Err(_) => Self::Failed,
        }
    }
}

/// As [`RequestMachine::authorize_upload`], with headers for the client.
pub fn authorize_upload_with(
    machine: &mut RequestMachine,
    limit: Option<u64>,
    answer: Description,
    now: Instant,
) -> Result<(), Error> {
    let head = machine.undecided(Operation::is_upload)?;
    let expected = machine.receive_queue.expect(head.length(), limit);
    expected.inspect_err(|error| machine.abort_with(error.clone(), now))?;
    machine.send_queue.push_frame(&mut *machine.codec, &Frame::Authorized(answer));
    machine.step(Trigger::Authorized(head.operation()), now);
    machine.advance(now);
    Ok(())
}
