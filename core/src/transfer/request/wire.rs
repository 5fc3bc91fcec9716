//! The driver's interface to a request: input from the connection, and what to read and write next.

use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};
use std::{fmt, io};

use bytes::BytesMut;

use super::send_queue::Mark;
use super::state::{Side, State, Trigger};
use super::{Afterwards, Event, Frame, Hangup, RequestMachine};
use crate::transfer::types::{Error, Head, LogTail, Misuse, Violation, Wait, proxy_error};

/// The size of a read that may not bring payload: room for most heads, and a small body with them.
const HEAD_READ: usize = 16 * 1024;

/// Whether and how the driver should read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Read {
    /// Do not read. This applies backpressure to a peer that is faster than the application.
    Paused,
    /// Read up to so many bytes, and give them to [`RequestMachine::handle_input`].
    Bytes(usize),
    /// The next so many bytes are payload for the oldest receive. Move some of them there, and give
    /// the count to [`RequestMachine::handle_moved`]; or read them as usual.
    Direct(u64),
}

/// Whether and what the driver should write.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Write {
    /// Nothing.
    Idle,
    /// Some of [`RequestMachine::output`]; give the count to [`RequestMachine::handle_written`].
    Bytes,
    /// Some of the remaining so many bytes of [`RequestMachine::send_direct`]; report the same way.
    Direct(u64),
    /// Close the sending side, and call [`RequestMachine::handle_half_closed`].
    HalfClose,
}

/// What to do with the connection of a request that is over.
#[derive(Clone, PartialEq, Eq)]
pub enum Release {
    /// Keep it for another request, of which these bytes have already been read.
    Reuse(BytesMut),
    /// Close it.
    Close,
    /// Reset it. After an orderly close, a peer could take half a body for the whole.
    Reset,
}

impl RequestMachine {
    /// The connection is ready.
    pub fn handle_connected(&mut self, now: Instant) {
        if !self.step(Trigger::Connected, now) {
            return;
        }
        if let Some(head) = &self.head {
            let announced = Head::clone(head).with_length(self.send_queue.declare(head.length()));
            self.send_queue.push_frame(&mut *self.codec, &Frame::Request(announced));
            if self.patience() == Some(Duration::ZERO) {
                self.start_body(now);
            }
        }
    }

    /// Says that the client's connection has carried an earlier request. If it then closes without
    /// an answer, the error is [`Error::Stale`].
    pub fn set_kept_connection(&mut self) {
        self.kept_connection = true;
    }

    /// Sets the wall-clock time, for protocols whose messages carry a date.
    pub fn set_date(&mut self, date: SystemTime) {
        self.codec.set_date(date);
    }

    /// Bytes were read.
    pub fn handle_input(&mut self, bytes: BytesMut, now: Instant) {
        if matches!(self.state, State::Receiving | State::Draining) {
            self.progressed = now;
        }
        if self.state != State::Draining {
            self.heard |= !bytes.is_empty();
            self.input.unsplit(bytes);
            self.advance(now);
        }
    }

    /// So many bytes of a [`Read::Direct`] were moved.
    pub fn handle_moved(&mut self, length: u64, now: Instant) {
        if self.state == State::Receiving && length > 0 {
            self.progressed = now;
            if let Err(error) = self.receive_queue.count_moved(length) {
                self.abort_with(error, now);
            }
            self.advance(now);
        }
    }

    /// A read found that the peer has closed its side.
    pub fn handle_end_of_input(&mut self, now: Instant) {
        self.hang_up(Hangup::Orderly, Error::Cut(self.waiting_for()), now);
    }

    /// A read failed. `UnexpectedEof` stands for [`Hangup::Unannounced`], as it does in rustls.
    pub fn handle_read_error(&mut self, error: io::Error, now: Instant) {
        let hangup = match error.kind() {
            io::ErrorKind::UnexpectedEof => Hangup::Unannounced,
            _ => Hangup::Broken,
        };
        self.hang_up(hangup, Error::Connection(Arc::new(error)), now);
    }

    /// So many bytes were written.
    pub fn handle_written(&mut self, length: u64, now: Instant) {
        if length > 0 {
            self.progressed = now;
        }
        self.pass_marks(length, now);
        self.advance(now);
    }

    /// The peer has read bytes that were written earlier, so it has not stalled.
    pub fn handle_peer_read(&mut self, now: Instant) {
        self.progressed = now;
    }

    /// A write failed.
    pub fn handle_write_error(&mut self, error: io::Error, now: Instant) {
        if self.side == Side::Client && self.outcome.is_none() {
            // A server that refuses an upload may close without reading it. Its response, with the
            // reason, may still be readable.
            self.write_error = Some(Arc::new(error));
        } else {
            self.abort_with(Error::Connection(Arc::new(error)), now);
        }
    }

    /// A [`Write::HalfClose`] was carried out.
    pub fn handle_half_closed(&mut self) {
        self.half_closed = true;
    }

    /// The listener is closed. An idle connection ends now, and any other after its request.
    pub fn handle_listener_closed(&mut self, now: Instant) {
        self.forbid_reuse();
        if self.is_idle() {
            self.step(Trigger::Broke, now);
        }
    }

    /// The connection could not be made, or cannot be used any longer, not even for an answer.
    pub fn handle_abort(&mut self, error: Error, now: Instant) {
        self.broken = true;
        self.send_queue.discard();
        self.end(Trigger::Broke, Err(error), now);
    }

    /// Whether and how to read.
    pub fn poll_read(&self) -> Read {
        match self.state {
            State::AwaitingHead | State::AwaitingVerdict | State::AwaitingAck => {
                Read::Bytes(HEAD_READ)
            }
            // The server may answer at any moment.
            State::Sending if self.side == Side::Client => Read::Bytes(HEAD_READ),
            State::Receiving if self.receive_queue.needs_input() => {
                match self.receive_queue.direct() {
                    Some(length) => Read::Direct(length),
                    None => Read::Bytes(self.attributes.block_size()),
                }
            }
            // A client that gives up resets the connection, and its upload should not then be applied.
            State::AwaitingCommit if self.input.is_empty() && !self.hung_up => {
                Read::Bytes(HEAD_READ)
            }
            State::Draining if self.half_closed => Read::Bytes(HEAD_READ),
            _ => Read::Paused,
        }
    }

    /// Whether and what to write.
    pub fn poll_write(&self) -> Write {
        match self.send_queue.direct() {
            _ if self.state == State::Draining && !self.half_closed => Write::HalfClose,
            _ if self.write_error.is_some() || self.send_queue.is_empty() => Write::Idle,
            Some(length) => Write::Direct(length),
            None => Write::Bytes,
        }
    }

    /// The bytes of a [`Write::Bytes`], in pieces for a vectored write.
    pub fn output(&self) -> impl Iterator<Item = &[u8]> {
        self.send_queue.bytes()
    }

    /// Whether a server will close the connection as soon as it has written what it has now. The end
    /// of the output may then wait to share a packet with the close.
    pub fn is_closing(&self) -> bool {
        let is_kept = self.reuse && self.codec.afterwards() == Afterwards::Reuse;
        self.side == Side::Server && self.send_queue.is_sealed() && !is_kept
    }

    /// What to do with the connection, once the machine has no more use for it.
    pub fn poll_release(&mut self) -> Option<Release> {
        (self.state == State::Released).then(|| match () {
            () if self.broken => Release::Reset,
            () if self.is_reusable() => Release::Reuse(std::mem::take(&mut self.input)),
            () => Release::Close,
        })
    }

    /// Makes all the progress that needs no I/O.
    pub(super) fn advance(&mut self, now: Instant) {
        let decoded = self.decode(now);
        // Deliver the payload that preceded an error, so that the result does not depend on read
        // boundaries.
        self.deliver(now);
        if let Err(error) = decoded {
            self.abort_with(error, now);
        }
        self.pass_marks(0, now);
        if self.state == State::Flushing && self.send_queue.is_empty() {
            let quiet = match self.codec.afterwards() {
                Afterwards::Reuse => self.reuse,
                Afterwards::Close => self.input.is_empty(),
                Afterwards::Drain => false,
            };
            self.step(if quiet { Trigger::Flushed } else { Trigger::FlushedEarly }, now);
        }
    }

    /// Lets a client send or receive.
    pub(super) fn start_body(&mut self, now: Instant) {
        if let Some(head) = &self.head
            && self.step(Trigger::Authorized(head.operation()), now)
        {
            self.events.push_back(Event::Authorized);
        }
    }

    /// Whether this is a server's connection on which no request has begun.
    pub(super) fn is_idle(&self) -> bool {
        self.side == Side::Server && self.outcome.is_none() && !self.heard
    }

    fn is_reusable(&self) -> bool {
        // Unsolicited bytes from a server would be parsed as its next response.
        let in_step = self.side == Side::Server || self.input.is_empty();
        self.reuse
            && in_step
            && self.outcome.is_some()
            && self.codec.afterwards() == Afterwards::Reuse
    }

    fn expects_frames(&self) -> bool {
        match self.state {
            State::AwaitingHead | State::AwaitingVerdict | State::AwaitingAck => true,
            State::Sending => self.side == Side::Client,
            State::Receiving => !self.receive_queue.is_complete(),
            _ => false,
        }
    }

    fn decode(&mut self, now: Instant) -> Result<(), Error> {
        while self.expects_frames() {
            self.receive_queue.take_payload(&mut self.input)?;
            if self.receive_queue.payload_ahead() > 0 {
                break;
            }
            let Some(frame) = self.codec.decode(&mut self.input)? else { break };
            self.handle_frame(frame, now)?;
        }
        Ok(())
    }

    fn handle_frame(&mut self, frame: Frame, now: Instant) -> Result<(), Error> {
        use State::*;
        let uploading = self.head.as_ref().is_some_and(|head| head.operation().is_upload());
        let length_only = self.head.as_ref().is_some_and(|head| head.is_length_only());
        match (self.state, frame) {
            (AwaitingHead, Frame::Request(head)) => {
                let head = Arc::new(head);
                self.length = head.length();
                self.head = Some(Arc::clone(&head));
                self.step(Trigger::HeadRead, now);
                self.events.push_back(Event::Requested(head));
            }
            (AwaitingHead, Frame::Working) => {
                self.send_queue.push_frame(&mut *self.codec, &Frame::Working);
            }
            (AwaitingVerdict, Frame::Authorized(file)) => {
                if !uploading {
                    self.length = file.length();
                    self.receive_queue
                        .expect(if length_only { Some(0) } else { self.length }, None)?;
                }
                if !uploading || LogTail::of(&file).is_some() {
                    self.told = Some(file.into());
                }
                self.start_body(now);
            }
            (AwaitingVerdict | Sending | AwaitingAck, Frame::Working) => self.entered = now,
            (AwaitingVerdict | Sending | AwaitingAck, Frame::DeniedByProxy(denial)) => {
                let (error, proxy) =
                    (Error::Denied(denial), self.head.as_ref().and_then(|head| head.proxy()));
                self.refused(proxy.map_or(error.clone(), |proxy| proxy_error(proxy, error)), now);
            }
            // The client stopped waiting for authorization, and has already started the body.
            (Sending | AwaitingAck, Frame::Authorized(_)) => {}
            (AwaitingVerdict | Sending | AwaitingAck, Frame::Denied(denial)) => {
                self.refused(Error::Denied(denial), now);
            }
            (AwaitingVerdict | Sending | AwaitingAck, Frame::Referred(referral)) => {
                self.refused(Error::Referred(referral), now);
            }
            (Receiving, Frame::Payload(length)) => self.receive_queue.announce(Some(length))?,
            (Receiving, Frame::PayloadUntilHangup) => self.receive_queue.announce(None)?,
            (Receiving, Frame::End(checksum)) => {
                if checksum.is_some() {
                    let told = *self.told.take().unwrap_or_default();
                    self.told = Some(told.with_checksum(checksum).into());
                }
                self.receive_queue.end()?;
            }
            (AwaitingAck, Frame::Acknowledged(stored)) => {
                self.told = Some(stored.into());
                self.end(Trigger::Acknowledged, Ok(()), now);
            }
            (AwaitingVerdict | Sending, Frame::Acknowledged(_)) => {
                let message = "The server acknowledged the upload before it had all of it";
                return Err(Violation::new(400, message).into());
            }
            _ => return Err(Violation::new(400, "A message came out of turn").into()),
        }
        Ok(())
    }

    fn refused(&mut self, verdict: Error, now: Instant) {
        if !self.send_queue.is_empty() {
            self.broken = true;
            self.send_queue.discard();
        }
        self.end(Trigger::Refused, Err(verdict), now);
    }

    fn deliver(&mut self, now: Instant) {
        while self.state == State::Receiving
            && let Some(received) = self.receive_queue.deliver()
        {
            let last = received.is_last();
            self.events.push_back(Event::Received(Ok(received)));
            match self.side {
                Side::Client if last => self.end(Trigger::BodyEnded, Ok(()), now),
                Side::Server if last => {
                    self.step(Trigger::BodyEnded, now);
                    while self.receive_queue.cancel_receive() {
                        let error = Misuse::AfterLastBlock.into();
                        self.events.push_back(Event::Received(Err(error)));
                    }
                }
                _ => {}
            }
        }
    }

    /// Drops `written` bytes from the send queue, and completes the sends that they finish.
    fn pass_marks(&mut self, mut written: u64, now: Instant) {
        loop {
            self.send_queue.frame(&mut *self.codec);
            match (self.send_queue.advance(&mut written), self.side) {
                (Some(Mark::Block), _) => {
                    self.send_queue.complete_send();
                    self.events.push_back(Event::Sent(Ok(())));
                }
                (Some(Mark::LastBlock), Side::Client) => _ = self.step(Trigger::BodyEnded, now),
                (Some(Mark::LastBlock), Side::Server) => self.end(Trigger::BodyEnded, Ok(()), now),
                (None, _) if self.send_queue.needs_framing() => {}
                (None, _) => return,
            }
        }
    }

    fn hang_up(&mut self, hangup: Hangup, cause: Error, now: Instant) {
        self.hung_up = true;
        self.forbid_reuse();
        if self.is_idle() || self.state == State::Draining {
            self.step(Trigger::Broke, now);
        } else if self.state == State::AwaitingCommit && hangup == Hangup::Broken {
            self.abort_with(cause, now);
        } else if self.expects_frames() {
            // The transport's own error, such as a TLS alert, says more than either of these two.
            let is_explained =
                matches!(&cause, Error::Connection(error) if error.kind() == io::ErrorKind::Other);
            let cause = match self.write_error.clone() {
                _ if is_explained => cause,
                _ if self.kept_connection && !self.heard => Error::Stale,
                _ if self.state == State::AwaitingVerdict && !self.heard => Error::Unanswered,
                write_error => write_error.map_or(cause, Error::Connection),
            };
            let last_words = match self.codec.decode_hangup(&self.input, hangup) {
                Ok(Some(frame)) => self.handle_frame(frame, now),
                Ok(None) => Ok(()),
                Err(violation) => Err(violation.into()),
            };
            match last_words {
                Err(error) => self.abort_with(error, now),
                Ok(()) if self.expects_frames() => self.abort_with(cause, now),
                Ok(()) => {}
            }
            self.advance(now);
        }
    }

    pub(super) fn waiting_for(&self) -> Wait {
        match self.state {
            State::Connecting => Wait::Connection,
            State::AwaitingHead => Wait::Head,
            State::AwaitingVerdict | State::AwaitingDecision => Wait::Verdict,
            State::Receiving => Wait::Body,
            State::AwaitingAck | State::AwaitingCommit => Wait::Acknowledgement,
            State::Sending | State::Flushing | State::Draining | State::Released => Wait::Reader,
        }
    }
}

/// Leaves out the unread bytes, which may hold a token.
impl fmt::Debug for Release {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Reuse(unread) => write!(f, "Reuse({} bytes)", unread.len()),
            Self::Close => f.write_str("Close"),
            Self::Reset => f.write_str("Reset"),
        }
    }
}
