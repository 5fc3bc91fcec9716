//! Payload that goes straight between a file and a socket.
//!
//! Even `sendfile` and `splice` wait for the disk, so they run on the blocking pool. They do so in
//! bursts: a fast transfer stays there for many megabytes, and a slow one holds no thread. The
//! socket leaves its arbiter meanwhile, which every packet would otherwise wake for nothing.

use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use socket2::SockRef;

use crate::files::{LocalFile, shrank};
use crate::sys::{Conduit, Fault};
use crate::transfer::connection::{Detached, Direction};

/// How long a burst waits for the socket. A peer that keeps up is never this late.
const PATIENCE: Duration = Duration::from_millis(2);

/// The longest burst, and so the longest that a request is deaf to its peer and its application.
const MAX_DURATION: Duration = Duration::from_millis(50);

/// Bytes in one call. Larger ones gain nothing, and could overrun [`MAX_DURATION`] by far.
const MAX_CALL: u64 = 4 * 1024 * 1024;

/// The place in a file at which payload is next read or written.
#[derive(Clone, Debug)]
pub(crate) struct FilePosition {
    pub(super) file: Arc<LocalFile>,
    pub(super) offset: u64,
}

#[derive(Debug)]
pub(crate) struct Burst {
    pub(super) direction: Direction,
    pub(super) moved: u64,
    pub(super) stop: Option<Stop>,
}

/// Why no further burst can follow.
#[derive(Debug)]
pub(super) enum Stop {
    EndOfInput,
    Socket(io::Error),
    File(gass_core::transfer::Error),
}

/// Moves up to `length` bytes. This blocks.
pub(super) fn run(
    connection: &Detached,
    at: &FilePosition,
    length: u64,
    direction: Direction,
) -> Burst {
    let (socket, started) = (&SockRef::from(connection), Instant::now());
    let mut conduit = Conduit::default();
    let mut burst = Burst { direction, moved: 0, stop: None };
    while burst.stop.is_none() && burst.moved < length && started.elapsed() < MAX_DURATION {
        let (offset, max) =
            (at.offset + burst.moved, (length - burst.moved).min(MAX_CALL) as usize);
        let result = match direction {
            Direction::In => conduit.receive(socket, at.file.get(), offset, max),
            Direction::Out => conduit.send(socket, at.file.get(), offset, max),
        };
        match (result, direction) {
            (Ok(0), Direction::In) => burst.stop = Some(Stop::EndOfInput),
            (Ok(0), Direction::Out) => burst.stop = Some(Stop::File(at.file.error(shrank()))),
            (Ok(moved), _) => burst.moved += moved as u64,
            (Err(Fault::Socket(error)), _) if error.kind() == io::ErrorKind::WouldBlock => {
                if !connection.becomes_ready(direction, PATIENCE) {
                    break;
                }
            }
            (Err(Fault::Socket(error)), _) => burst.stop = Some(Stop::Socket(error)),
            (Err(Fault::File(error)), _) => burst.stop = Some(Stop::File(at.file.error(error))),
        }
    }
    burst
}
