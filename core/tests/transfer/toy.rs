//! A protocol of one letter per frame, and a hand driver for a request machine.

use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::{Buf, BytesMut};
use gass_core::transfer::*;

use crate::url;

/// Reads `Q` as its head and `A` as its length. `P` is followed by a byte that counts the payload.
#[derive(Clone, Debug)]
pub(crate) struct Toy {
    pub(crate) head: Head,
    pub(crate) length: Option<u64>,
    pub(crate) patience: Option<Duration>,
}

pub(crate) struct Rig {
    pub(crate) machine: RequestMachine,
    pub(crate) now: Instant,
}

impl Toy {
    pub(crate) fn new(operation: Operation, length: Option<u64>) -> Self {
        let declared = length.filter(|_| operation.is_upload());
        let head = Head::new(operation, url("toy://host/file")).with_length(declared);
        Self { head, length, patience: None }
    }
}

impl Codec for Toy {
    fn decode(&mut self, input: &mut BytesMut) -> Result<Option<Frame>, Violation> {
        let frame = match input[..] {
            [] | [b'P'] => return Ok(None),
            [b'Q', ..] => Frame::Request(self.head.clone()),
            [b'A', ..] => Frame::Authorized(self.length.into()),
            [b'D', ..] => Frame::Denied(denial()),
            [b'R', ..] => Frame::Referred(referral()),
            [b'E', ..] => Frame::End(None),
            [b'K', ..] => Frame::Acknowledged(None.into()),
            [b'W', ..] => Frame::Working,
            [b'L', ..] => Frame::Payload(1 << 40),
            [b'P', length, ..] => {
                input.advance(1);
                Frame::Payload(length.into())
            }
            _ => return Err(Violation::new(400, "No such letter")),
        };
        input.advance(1);
        Ok(Some(frame))
    }

    fn encode(&mut self, frame: &Frame, output: &mut BytesMut) {
        let text = match frame {
            Frame::Request(_) => "Q".into(),
            Frame::Authorized(_) => "A".into(),
            Frame::Denied(denial) => format!("D{}", denial.code()),
            Frame::Referred(_) => "R".into(),
            Frame::Payload(_) => "P".into(),
            Frame::End(_) => "E".into(),
            Frame::Working => "W".into(),
            Frame::Acknowledged(_) => "K".into(),
            frame => panic!("{frame:?} is never encoded"),
        };
        output.extend_from_slice(text.as_bytes());
    }

    fn patience(&self) -> Option<Duration> {
        self.patience
    }
}

impl Rig {
    /// A client that is connected, and has not written its head yet.
    pub(crate) fn client(toy: Toy, attributes: Attributes) -> Self {
        let (head, now) = (Arc::new(toy.head.clone()), Instant::now());
        let mut machine = RequestMachine::client(head, Box::new(toy), attributes, now);
        machine.handle_connected(now);
        Self { machine, now }
    }

    /// A server that is connected, and has read nothing yet.
    pub(crate) fn server(toy: Toy, attributes: Attributes) -> Self {
        let now = Instant::now();
        let mut machine = RequestMachine::server(Box::new(toy), attributes, now);
        machine.handle_connected(now);
        Self { machine, now }
    }

    pub(crate) fn feed(&mut self, bytes: &[u8]) {
        self.machine.handle_input(bytes.into(), self.now);
    }

    /// Writes all that there is, at most `step` bytes at a time.
    pub(crate) fn flush(&mut self, step: usize) -> Vec<u8> {
        let mut wire = Vec::new();
        while self.machine.poll_write() == Write::Bytes {
            let before = wire.len();
            wire.extend(self.machine.output().flatten().take(step));
            assert!(wire.len() > before, "told to write, but given nothing");
            self.machine.handle_written((wire.len() - before) as u64, self.now);
        }
        wire
    }

    pub(crate) fn events(&mut self) -> Vec<Event> {
        std::iter::from_fn(|| self.machine.poll_event()).collect()
    }

    /// Moves the clock to the next deadline, and returns how far that was.
    pub(crate) fn expire(&mut self) -> Option<Duration> {
        let deadline = self.machine.poll_timeout()?;
        let waited = deadline - std::mem::replace(&mut self.now, deadline);
        self.machine.handle_timeout(deadline);
        Some(waited)
    }
}

pub(crate) fn denial() -> Denial {
    Denial::new(403, "No")
}

pub(crate) fn referral() -> Referral {
    url("toy://elsewhere/file").into()
}
