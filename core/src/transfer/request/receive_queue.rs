//! The receive queue: buffered payload, and the pending receives.

use std::collections::VecDeque;

use bytes::{Bytes, BytesMut};

use crate::transfer::limits::MAX_QUEUED_BLOCKS;
use crate::transfer::payload::{Block, LineEnds};
use crate::transfer::types::{Attributes, Denial, Error, Misuse, Mode, Violation};

/// The minimum for a zero-copy receive. Less payload is cheaper to copy.
const WORTH_BYPASSING: u64 = 64 * 1024;

/// The result of a receive.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Received {
    /// Payload that came through the machine.
    Block(Block),
    /// Payload that the driver moved by itself, for [`receive_direct`](super::RequestMachine::receive_direct).
    Moved {
        /// How many bytes.
        length: u64,
        /// Whether they end the body.
        last: bool,
    },
}

impl Received {
    /// Whether the body ends here, whole.
    pub fn is_last(&self) -> bool {
        matches!(self, Self::Block(Block { last: true, .. }) | Self::Moved { last: true, .. })
    }
}

#[derive(Debug)]
pub(super) struct ReceiveQueue {
    line_ends: Option<LineEnds>,
    declared: Option<u64>,
    limit: Option<u64>,
    /// How much of what comes next on the wire is payload.
    ahead: RemainingPayload,
    arrived: u64,
    /// The wire is read only while a receive is unsatisfied, so this holds no more than that
    /// receive waits for, and one read.
    held: BytesMut,
    /// Payload that the driver received directly, and that is not yet reported to the application.
    moved: u64,
    complete: bool,
    pending: VecDeque<PendingReceive>,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum PendingReceive {
    Block { max: usize, wait_for: usize },
    Direct,
}

#[derive(Clone, Copy, Debug)]
enum RemainingPayload {
    Bytes(u64),
    UntilHangup,
}

impl ReceiveQueue {
    pub(super) fn new(attributes: &Attributes) -> Self {
        Self {
            line_ends: (attributes.mode() == Mode::Text).then(LineEnds::default),
            declared: None,
            limit: None,
            ahead: RemainingPayload::Bytes(0),
            arrived: 0,
            held: BytesMut::new(),
            moved: 0,
            complete: false,
            pending: VecDeque::new(),
        }
    }

    /// Enforces the peer's declared length, and this end's size limit.
    pub(super) fn expect(
        &mut self,
        declared: Option<u64>,
        limit: Option<u64>,
    ) -> Result<(), Error> {
        self.limit = limit;
        self.check_total(declared.unwrap_or(0))?;
        self.declared = declared;
        Ok(())
    }

    pub(super) fn push_receive(&mut self, receive: PendingReceive) -> Result<(), Misuse> {
        match receive {
            PendingReceive::Block { max, wait_for } if max < wait_for.max(1) => {
                Err(Misuse::ReceiveSize)
            }
            _ if self.pending.len() == MAX_QUEUED_BLOCKS => Err(Misuse::QueueFull),
            _ => {
                self.pending.push_back(receive);
                Ok(())
            }
        }
    }

    /// The next `length` bytes are payload; with no length, all that follow are.
    pub(super) fn announce(&mut self, length: Option<u64>) -> Result<(), Error> {
        self.check_total(self.arrived.saturating_add(length.unwrap_or(0)))?;
        self.ahead = length.map_or(RemainingPayload::UntilHangup, RemainingPayload::Bytes);
        Ok(())
    }

    /// Takes the announced payload off the front of `input`.
    pub(super) fn take_payload(&mut self, input: &mut BytesMut) -> Result<(), Error> {
        let length = self.payload_ahead().min(input.len() as u64);
        if length == 0 {
            return Ok(());
        }
        self.count(length)?;
        let payload = input.split_to(length as usize);
        match &mut self.line_ends {
            Some(line_ends) => self.held.extend_from_slice(&line_ends.convert(payload.freeze())?),
            None => self.held.unsplit(payload),
        }
        Ok(())
    }

    /// The driver has moved `length` bytes of the announced payload.
    pub(super) fn count_moved(&mut self, length: u64) -> Result<(), Error> {
        self.moved += length;
        self.count(length)
    }

    pub(super) fn end(&mut self) -> Result<(), Violation> {
        if let Some(declared) = self.declared.filter(|&declared| declared != self.arrived) {
            let message = format!("The body has {} of the declared {declared} bytes", self.arrived);
            return Err(Violation::new(400, message));
        }
        (self.ahead, self.complete) = (RemainingPayload::Bytes(0), true);
        Ok(())
    }

    /// Completes the oldest receive, if it is satisfied.
    pub(super) fn deliver(&mut self) -> Option<Received> {
        let (max, wait_for) = match *self.pending.front()? {
            PendingReceive::Block { max, wait_for } => (max, wait_for.max(1)),
            PendingReceive::Direct => (usize::MAX, 1),
        };
        let received = if self.moved > 0 {
            Received::Moved { length: std::mem::take(&mut self.moved), last: self.complete }
        } else if self.complete || self.held.len() >= wait_for {
            let data: Bytes = match self.held.len() <= max {
                // Move the buffer out, so that an idle request holds no allocation.
                true => std::mem::take(&mut self.held).freeze(),
                false => self.held.split_to(max).freeze(),
            };
            Received::Block(Block { data, last: self.complete && self.held.is_empty() })
        } else {
            return None;
        };
        self.pending.pop_front();
        Some(received)
    }

    /// Cancels the oldest receive, if there is one.
    pub(super) fn cancel_receive(&mut self) -> bool {
        self.pending.pop_front().is_some()
    }

    /// How much payload the driver should move by itself, if any.
    pub(super) fn direct(&self) -> Option<u64> {
        let wanted = matches!(self.pending.front(), Some(PendingReceive::Direct))
            && self.line_ends.is_none();
        let room = self.limit.map_or(u64::MAX, |limit| limit - self.arrived);
        let length = self.payload_ahead().min(room);
        (wanted && length >= WORTH_BYPASSING).then_some(length)
    }

    pub(super) fn payload_ahead(&self) -> u64 {
        match self.ahead {
            RemainingPayload::Bytes(length) => length,
            RemainingPayload::UntilHangup => u64::MAX,
        }
    }

    /// Whether a receive is waiting for the peer.
    pub(super) fn needs_input(&self) -> bool {
        !self.pending.is_empty() && !self.complete
    }

    /// Whether the whole body has arrived, though the application may not have taken it all.
    pub(super) fn is_complete(&self) -> bool {
        self.complete
    }

    pub(super) fn payload_arrived(&self) -> u64 {
        self.arrived
    }

    fn count(&mut self, length: u64) -> Result<(), Error> {
        if let RemainingPayload::Bytes(ahead) = &mut self.ahead {
            *ahead = ahead.saturating_sub(length);
        }
        self.arrived = self.arrived.saturating_add(length);
        self.check_total(self.arrived)
    }

    fn check_total(&self, total: u64) -> Result<(), Error> {
        if let Some(limit) = self.limit.filter(|&limit| total > limit) {
            return Err(Denial::too_large(limit).into());
        }
        if let Some(declared) = self.declared.filter(|&declared| total > declared) {
            let message = format!("The body is longer than the declared {declared} bytes");
            return Err(Violation::new(400, message).into());
        }
        Ok(())
    }
}
