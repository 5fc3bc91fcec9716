//! Connections that behave as TCP's do, and go wrong as a scenario says.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::io;
use std::rc::Rc;
use std::time::{Duration, Instant};

use bytes::BytesMut;

use super::scenario::{Fault, FaultKind};
use super::world::World;

/// One end of a connection. To drop it closes it, as the death of its process would.
pub(super) struct Socket {
    pub(super) number: usize,
    world: Rc<World>,
    incoming: Rc<RefCell<Pipe>>,
    outgoing: Rc<RefCell<Pipe>>,
}

/// One direction.
#[derive(Default)]
struct Pipe {
    latency: Duration,
    window: usize,
    /// Each with the time at which it arrives.
    pieces: VecDeque<(Instant, Piece)>,
    last_arrival: Option<Instant>,
    unread: usize,
    written: usize,
    fault: Option<Fault>,
    /// Whether the network has ended it, and swallows whatever is written.
    is_cut: bool,
    has_reader: bool,
    reset_at: Option<Instant>,
}

enum Piece {
    Bytes(BytesMut),
    End,
    Flood,
}

impl Socket {
    /// The client's end, and the server's.
    pub(super) fn pair(
        world: &Rc<World>,
        number: usize,
        latency: Duration,
        window: usize,
        fault: Option<Fault>,
    ) -> (Self, Self) {
        let pipe = |is_upstream| {
            let fault = fault.filter(|fault| fault.is_upstream == is_upstream);
            Rc::new(RefCell::new(Pipe {
                latency,
                window,
                fault,
                has_reader: true,
                ..Pipe::default()
            }))
        };
        let (up, down) = (pipe(true), pipe(false));
        let end = |incoming, outgoing| Self { number, world: Rc::clone(world), incoming, outgoing };
        (end(Rc::clone(&down), Rc::clone(&up)), end(up, down))
    }

    /// `None` is not yet, and no bytes are the end.
    pub(super) fn read(&self, most: usize) -> Option<io::Result<BytesMut>> {
        let pipe = &mut *self.incoming.borrow_mut();
        let is_reset = pipe.reset_at.is_some_and(|at| self.world.is_past(at));
        // A reset may or may not destroy what has come before it.
        let has_come = pipe.pieces.front().is_some_and(|piece| self.world.is_past(piece.0));
        if is_reset && (!has_come || self.world.below(2) == 0) {
            pipe.pieces.clear();
            return Some(Err(io::ErrorKind::ConnectionReset.into()));
        }
        Some(Ok(match &mut pipe.pieces.front_mut().filter(|_| has_come)?.1 {
            Piece::End => BytesMut::new(),
            Piece::Flood => BytesMut::from(&vec![b'a'; most][..]),
            Piece::Bytes(bytes) => {
                let taken = bytes.split_to(self.world.portion(bytes.len().min(most)));
                pipe.unread -= taken.len();
                if bytes.is_empty() {
                    pipe.pieces.pop_front();
                }
                taken
            }
        }))
    }

    /// Whether a read would bring anything.
    pub(super) fn is_readable(&self) -> bool {
        let pipe = self.incoming.borrow();
        pipe.pieces
            .front()
            .map(|piece| piece.0)
            .into_iter()
            .chain(pipe.reset_at)
            .any(|at| at <= self.world.now())
    }

    /// `None` while the window is full.
    pub(super) fn write<'a>(
        &self,
        pieces: impl Iterator<Item = &'a [u8]>,
    ) -> Option<io::Result<usize>> {
        if self.incoming.borrow().reset_at.is_some_and(|at| self.world.is_past(at)) {
            return Some(Err(io::ErrorKind::BrokenPipe.into()));
        }
        self.inject_fault();
        let (mut pipe, mut bytes) = (self.outgoing.borrow_mut(), BytesMut::new());
        let before_fault = pipe.fault.map_or(usize::MAX, |fault| fault.offset - pipe.written);
        let room = Some(pipe.window - pipe.unread).filter(|&room| room > 0)?.min(before_fault);
        pieces.for_each(|piece| {
            bytes.extend_from_slice(&piece[..piece.len().min(room - bytes.len())])
        });
        bytes.truncate(self.world.portion(bytes.len()));
        let length = bytes.len();
        (pipe.written, pipe.unread) = (pipe.written + length, pipe.unread + length);
        if !pipe.is_cut && pipe.has_reader {
            pipe.push(&self.world, Piece::Bytes(bytes));
        } else if !pipe.is_cut {
            self.incoming.borrow_mut().reset(&self.world);
        }
        drop(pipe);
        self.inject_fault();
        Some(Ok(length))
    }

    pub(super) fn half_close(&self) {
        self.outgoing.borrow_mut().push(&self.world, Piece::End);
    }

    pub(super) fn reset(self) {
        self.outgoing.borrow_mut().reset(&self.world);
    }

    /// Injects the fault that is due at this byte.
    fn inject_fault(&self) {
        let (pipe, world) = (&mut *self.outgoing.borrow_mut(), &self.world);
        let Some(Fault { kind, offset, .. }) =
            pipe.fault.take_if(|fault| fault.offset == pipe.written)
        else {
            return;
        };
        world.note(
            format_args!("connection {}", self.number),
            format_args!("suffers {kind:?} after {offset} bytes"),
        );
        world.count(kind.name());
        match kind {
            FaultKind::Stall(pause) => return pipe.last_arrival = Some(world.now() + pause),
            FaultKind::HalfClose => pipe.push(world, Piece::End),
            FaultKind::Flood => pipe.push(world, Piece::Flood),
            FaultKind::Reset => {
                pipe.reset(world);
                self.incoming.borrow_mut().reset(world);
            }
            FaultKind::Silence => {}
        }
        pipe.is_cut = true;
    }
}

impl Drop for Socket {
    fn drop(&mut self) {
        let (mut incoming, mut outgoing) = (self.incoming.borrow_mut(), self.outgoing.borrow_mut());
        incoming.has_reader = false;
        match incoming.unread {
            0 if outgoing.reset_at.is_none() => outgoing.push(&self.world, Piece::End),
            _ => outgoing.reset(&self.world),
        }
    }
}

impl Pipe {
    fn push(&mut self, world: &World, piece: Piece) {
        if !self.is_cut {
            let arrival = self.next_arrival(world);
            self.pieces.push_back((arrival, piece));
        }
    }

    fn reset(&mut self, world: &World) {
        if !self.is_cut && self.reset_at.is_none() {
            self.reset_at = Some(self.next_arrival(world));
        }
    }

    fn next_arrival(&mut self, world: &World) -> Instant {
        world.moved();
        let arrival = world.now() + world.up_to(self.latency);
        *self.last_arrival.insert(self.last_arrival.map_or(arrival, |last| last.max(arrival)))
    }
}
