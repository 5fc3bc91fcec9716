//! The timeout of each state.
//!
//! Only waiting for the peer is timed, and for a server's decision. An application may take as long
//! as it likes over the body.

use std::time::{Duration, Instant};

use super::state::{Side, State, Trigger};
use super::{Frame, Hangup, RequestMachine};
use crate::transfer::types::{Denial, Error};

/// After an early response, a server drains the request until the client pauses for this long...
const DRAIN_PAUSE: Duration = Duration::from_secs(2);
/// ...or this long in all. Some clients read the response only after sending the whole body.
const DRAIN_TOTAL: Duration = Duration::from_secs(30);

impl RequestMachine {
    /// When to call [`handle_timeout`](Self::handle_timeout).
    pub fn poll_timeout(&self) -> Option<Instant> {
        let (since, limit) = self.current_timeout()?;
        since.checked_add(limit)
    }

    /// The time given by [`poll_timeout`](Self::poll_timeout) may have come.
    pub fn handle_timeout(&mut self, now: Instant) {
        let Some((since, after)) = self.current_timeout() else { return };
        if now.saturating_duration_since(since) < after {
            return;
        }
        if self.is_idle() || self.state == State::Draining {
            self.step(Trigger::Broke, now);
        } else if self.state == State::AwaitingVerdict && self.patience().is_some() {
            self.start_body(now);
        } else if let Some(denial) = self.unfinished_denial() {
            self.abort_with(denial.into(), now);
        } else {
            self.abort_with(Error::TimedOut { wait: self.waiting_for(), after }, now);
        }
        self.advance(now);
    }

    /// How long a client waits for authorization (`100 Continue`) before it uploads anyway, if it
    /// may.
    pub(super) fn patience(&self) -> Option<Duration> {
        self.head.as_ref().filter(|head| head.operation().is_upload())?;
        self.codec.patience()
    }

    /// A denial whose body timed out. It is reported in place of the timeout.
    fn unfinished_denial(&mut self) -> Option<Denial> {
        let is_waiting = self.side == Side::Client
            && matches!(self.state, State::AwaitingVerdict | State::AwaitingAck);
        match is_waiting.then(|| self.codec.decode_hangup(&self.input, Hangup::Unannounced))? {
            Ok(Some(Frame::Denied(denial))) => Some(denial),
            _ => None,
        }
    }

    /// The start and the duration of the current timeout.
    fn current_timeout(&self) -> Option<(Instant, Duration)> {
        let stall = self.attributes.stall_timeout();
        let live_log = self.head.as_ref().is_some_and(|head| head.is_live_log());
        Some(match self.state {
            State::Connecting | State::AwaitingHead if self.side == Side::Server => {
                (self.entered, self.attributes.head_timeout())
            }
            State::AwaitingVerdict => (self.entered, self.patience().unwrap_or(stall)),
            State::Connecting | State::AwaitingDecision | State::AwaitingAck => {
                (self.entered, stall)
            }
            State::Sending | State::Flushing if !self.send_queue.is_empty() => {
                (self.progressed, stall)
            }
            State::Receiving if self.receive_queue.needs_input() && !live_log => {
                (self.progressed, stall)
            }
            State::Draining if self.progressed + DRAIN_PAUSE < self.entered + DRAIN_TOTAL => {
                (self.progressed, DRAIN_PAUSE)
            }
            State::Draining => (self.entered, DRAIN_TOTAL),
            _ => return None,
        })
    }
}
