//! Zero-copy transfer of payload between a file and a socket.
//!
//! Even `sendfile` and `splice` wait for the disk, so they run on the blocking pool. They do so in
//! bursts: a fast transfer stays there for many megabytes, and a slow one holds no thread. The
//! socket is deregistered from its arbiter meanwhile, so that packets do not wake that needlessly.

use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{io, thread};

use bytes::{Buf, Bytes};
use socket2::{SockRef, Socket};

use crate::files::{LocalFile, SourceFile};
use crate::sys::{Fault, Sendfile, Splice};
use crate::transfer::connection::{Detached, Direction};

/// How long a burst waits for the socket. A peer that keeps up is never this late.
const SOCKET_WAIT: Duration = Duration::from_millis(2);

/// The longest burst, and so the longest that a request ignores its peer and its application.
const MAX_DURATION: Duration = Duration::from_millis(50);

/// Bytes in one call. Larger ones gain nothing, and could overrun [`MAX_DURATION`] by far.
const MAX_CALL: u64 = 4 * 1024 * 1024;

/// Bytes in one call that copies.
const COPY_BLOCK: u64 = 256 * 1024;

/// The end of a file, which is read and sent only when no zero-copy page is queued.
const LAST_BLOCK: u64 = 16 * 1024;

/// No event signals that a peer has read its queue, so it is polled this often within a burst...
const POLL_INTERVAL: Duration = Duration::from_micros(200);
/// ...and at least this often while the peer reads nothing.
const MAX_PAUSE: Duration = Duration::from_millis(250);

/// The place in a file at which payload is next written.
#[derive(Clone, Debug)]
pub(crate) struct FilePosition {
    pub(super) file: Arc<LocalFile>,
    pub(super) offset: u64,
}

/// A file on its way to a socket.
#[derive(Debug)]
pub(crate) struct FileSender {
    source: SourceFile,
    sendfile: Option<Sendfile>,
    /// While the last block waits: what the peer had yet to read, and when that last fell.
    outstanding: Option<(u64, Instant)>,
}

/// What a burst is to do.
pub(super) enum Work {
    Send(Box<FileSender>),
    Receive(FilePosition),
}

/// What a burst did.
#[derive(Debug)]
pub(crate) struct Burst {
    /// The file, if the burst was sending.
    pub(super) sender: Option<Box<FileSender>>,
    pub(super) moved: u64,
    /// Whether the peer has read bytes that were sent earlier.
    pub(super) has_peer_read: bool,
    /// How long to wait before the next burst, if the socket cannot tell.
    pub(super) pause: Option<Duration>,
    pub(super) stop: Option<Stop>,
}

/// Why no further burst can follow.
#[derive(Debug)]
pub(super) enum Stop {
    EndOfInput,
    Socket(io::Error),
    File(gass_core::transfer::Error),
}

impl Work {
    /// Moves as much of `length` bytes as the peer allows in one burst. This blocks.
    pub(super) fn run(self, connection: &Detached, length: u64) -> Burst {
        match self {
            Self::Send(sender) => sender.send(connection),
            Self::Receive(position) => {
                let FilePosition { file, .. } = &position;
                let refused =
                    |error| Burst { stop: Some(Stop::File(file.error(error))), ..Burst::new() };
                file.write(|_| position.receive(connection, length)).unwrap_or_else(refused)
            }
        }
    }
}

impl FileSender {
    pub(super) fn new(source: SourceFile) -> Box<Self> {
        Box::new(Self { source, sendfile: None, outstanding: None })
    }

    fn send(mut self: Box<Self>, connection: &Detached) -> Burst {
        let (socket, started) = (&SockRef::from(connection), Instant::now());
        // What the socket has not taken is read again by the next burst, and holds no memory.
        let (mut burst, mut copied) = (Burst::new(), Bytes::new());
        while self.source.remaining() > 0 && started.elapsed() < MAX_DURATION {
            if let Some(idle) = self.wait_for_peer(&mut burst) {
                if idle > SOCKET_WAIT {
                    burst.pause = Some((idle / 4).min(MAX_PAUSE));
                    break;
                }
                thread::sleep(POLL_INTERVAL);
                continue;
            }
            let sent = self.send_some(socket, &mut copied);
            if !burst.count(sent, connection, Direction::Out, self.source.file()) {
                break;
            }
        }
        Burst { sender: Some(self), ..burst }
    }

    /// If the last block has to wait, for how long the peer has read nothing.
    fn wait_for_peer(&mut self, burst: &mut Burst) -> Option<Duration> {
        let sendfile = self.sendfile.as_ref().filter(|_| self.source.remaining() <= LAST_BLOCK)?;
        let now = Some(sendfile.outstanding()).filter(|&outstanding| outstanding > 0)?;
        let (least, since) = self.outstanding.get_or_insert((now, Instant::now()));
        if now < *least {
            (*least, *since, burst.has_peer_read) = (now, Instant::now(), true);
        }
        Some(since.elapsed())
    }

    fn send_some(&mut self, socket: &Socket, copied: &mut Bytes) -> Result<usize, Fault> {
        let (source, sendfile) = (&mut self.source, &mut self.sendfile);
        let before_last = source.remaining().saturating_sub(LAST_BLOCK);
        let offset = source.next_offset().map_err(Fault::File)?;
        let sendfile = sendfile.get_or_insert_with(|| Sendfile::new(socket, before_last));
        let sent = match sendfile.send(socket, source.file().get(), offset, before_last, MAX_CALL) {
            Some(lent) => lent,
            None => {
                if copied.is_empty() {
                    let max =
                        if before_last > 0 { before_last.min(COPY_BLOCK) } else { LAST_BLOCK };
                    *copied = source.peek(max).map_err(Fault::File)?;
                }
                socket.send(copied).inspect(|&sent| copied.advance(sent))
            }
        };
        sent.inspect(|&sent| source.advance(sent as u64)).map_err(Fault::Socket)
    }
}

impl FilePosition {
    fn receive(&self, connection: &Detached, length: u64) -> Burst {
        let (socket, started) = (&SockRef::from(connection), Instant::now());
        let (mut burst, mut splice) = (Burst::new(), Splice::default());
        while burst.moved < length && started.elapsed() < MAX_DURATION {
            let (offset, max) = (self.offset + burst.moved, (length - burst.moved).min(MAX_CALL));
            let received = splice.receive(socket, self.file.get(), offset, max as usize);
            if !burst.count(received, connection, Direction::In, &self.file) {
                break;
            }
        }
        burst
    }
}

impl Burst {
    fn new() -> Self {
        Self { sender: None, moved: 0, has_peer_read: false, pause: None, stop: None }
    }

    /// Takes the result of one call, and says whether to make another.
    fn count(
        &mut self,
        result: Result<usize, Fault>,
        connection: &Detached,
        direction: Direction,
        file: &LocalFile,
    ) -> bool {
        match result {
            Ok(0) => self.stop = Some(Stop::EndOfInput),
            Ok(moved) => self.moved += moved as u64,
            Err(Fault::Socket(error)) if error.kind() == io::ErrorKind::WouldBlock => {
                return connection.becomes_ready(direction, SOCKET_WAIT);
            }
            Err(Fault::Socket(error)) => self.stop = Some(Stop::Socket(error)),
            Err(Fault::File(error)) => self.stop = Some(Stop::File(file.error(error))),
        }
        self.stop.is_none()
    }
}
