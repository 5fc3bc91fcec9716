//! A socket, as an actor reads and writes it.

use std::io::{self, IoSlice};
use std::net::{Shutdown, SocketAddr};
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::{Bytes, BytesMut};
use gass_core::transfer::Attributes;
use rustix::buffer::spare_capacity;
use rustix::event::{PollFd, PollFlags, Timespec};
use socket2::SockRef;
use tokio::io::Interest;
use tokio::net::{TcpSocket, TcpStream, UnixStream};

use crate::timer::Timer;

/// Pieces in one vectored write.
const MAX_PIECES: usize = 32;

/// A live log has no time limit, so only probes can tell a silent peer from one that has vanished.
const KEEPALIVE: socket2::TcpKeepalive =
    socket2::TcpKeepalive::new().with_time(Duration::from_secs(60));

/// A socket that is registered with the current arbiter.
#[derive(Debug)]
pub(crate) struct Connection {
    /// Shared with the blocking pool during a burst.
    stream: Arc<Stream>,
    /// Whether the last write found the buffer full. Until one does, writes do not ask first.
    full: bool,
    /// Outlives each request, which saves setting one up for the next.
    pub(crate) timer: Timer,
}

#[derive(Debug)]
pub(crate) enum Stream {
    Tcp(TcpStream),
    Local(UnixStream),
}

/// A connection that belongs to no arbiter, and so can go to any.
#[derive(Debug)]
pub(crate) struct Detached(std::net::TcpStream);

#[derive(Clone, Copy, Debug)]
pub(crate) enum Direction {
    In,
    Out,
}

impl Connection {
    pub(crate) fn new(stream: Stream) -> Self {
        Self { stream: Arc::new(stream), full: false, timer: Timer::default() }
    }

    pub(crate) fn detach(self) -> Option<Detached> {
        match Arc::into_inner(self.stream)? {
            Stream::Tcp(stream) => stream.into_std().ok().map(Detached),
            // Its other end lives on this arbiter.
            Stream::Local(_) => None,
        }
    }

    pub(crate) fn stream(&self) -> &Arc<Stream> {
        &self.stream
    }

    pub(crate) fn peer(&self) -> Option<SocketAddr> {
        SockRef::from(&*self.stream).peer_addr().ok()?.as_socket()
    }

    /// Reads up to `max` bytes. Nothing is allocated until there are some, so an idle connection
    /// holds no buffer. An empty result is the end of the input.
    pub(crate) fn poll_read(
        &mut self,
        cx: &mut Context<'_>,
        max: usize,
    ) -> Poll<io::Result<BytesMut>> {
        let mut read = None;
        loop {
            ready!(self.stream.poll_ready(cx, Direction::In))?;
            self.stream.try_io(Direction::In, || {
                let mut buffer = Vec::with_capacity(max);
                let length = rustix::io::read(&*self.stream, spare_capacity(&mut buffer))?;
                read = Some(buffer);
                // After a short read the socket is empty, and another read would only say so.
                if length < max { Err(io::ErrorKind::WouldBlock.into()) } else { Ok(()) }
            })?;
            match read.take() {
                Some(buffer) if buffer.len() < max / 4 => {
                    return Poll::Ready(Ok(buffer[..].into()));
                }
                Some(buffer) => return Poll::Ready(Ok(Bytes::from(buffer).into())),
                None => {}
            }
        }
    }

    pub(crate) fn poll_write<'a>(
        &mut self,
        cx: &mut Context<'_>,
        pieces: impl Iterator<Item = &'a [u8]>,
    ) -> Poll<io::Result<usize>> {
        let mut slices = [IoSlice::new(&[]); MAX_PIECES];
        let count =
            slices.iter_mut().zip(pieces).map(|(slot, piece)| *slot = IoSlice::new(piece)).count();
        let write = || SockRef::from(&*self.stream).send_vectored(&slices[..count]);
        loop {
            let written = if self.full {
                ready!(self.stream.poll_ready(cx, Direction::Out))?;
                self.stream.try_io(Direction::Out, write)?
            } else {
                unless_blocked(write())?
            };
            self.full = written.is_none();
            if let Some(length) = written {
                return Poll::Ready(Ok(length));
            }
        }
    }

    /// Waits until the socket is truly ready. Reads and writes on other threads leave what the
    /// arbiter remembers out of date.
    pub(crate) fn poll_ready(
        &mut self,
        cx: &mut Context<'_>,
        direction: Direction,
    ) -> Poll<io::Result<()>> {
        let check = || match becomes_ready(&*self.stream, direction, Duration::ZERO) {
            true => Ok(()),
            false => Err(io::ErrorKind::WouldBlock.into()),
        };
        loop {
            ready!(self.stream.poll_ready(cx, direction))?;
            if self.stream.try_io(direction, check)?.is_some() {
                return Poll::Ready(Ok(()));
            }
        }
    }

    pub(crate) fn half_close(&self) {
        // It fails only if the peer is gone, which the next read finds out.
        SockRef::from(&*self.stream).shutdown(Shutdown::Write).ok();
    }

    pub(crate) fn reset(self) {
        SockRef::from(&*self.stream).set_linger(Some(Duration::ZERO)).ok();
    }
}

impl Detached {
    pub(crate) fn attach(self) -> io::Result<Connection> {
        TcpStream::from_std(self.0).map(Stream::Tcp).map(Connection::new)
    }

    /// All that an idle connection can have to say is goodbye.
    pub(crate) fn is_alive(&self) -> bool {
        !becomes_ready(&self.0, Direction::In, Duration::ZERO)
    }
}

impl Stream {
    fn poll_ready(&self, cx: &mut Context<'_>, direction: Direction) -> Poll<io::Result<()>> {
        match (self, direction) {
            (Self::Tcp(stream), Direction::In) => stream.poll_read_ready(cx),
            (Self::Tcp(stream), Direction::Out) => stream.poll_write_ready(cx),
            (Self::Local(stream), Direction::In) => stream.poll_read_ready(cx),
            (Self::Local(stream), Direction::Out) => stream.poll_write_ready(cx),
        }
    }

    /// If `call` would block, the result is `None` and the socket no longer counts as ready.
    fn try_io<T>(
        &self,
        direction: Direction,
        call: impl FnOnce() -> io::Result<T>,
    ) -> io::Result<Option<T>> {
        let interest = match direction {
            Direction::In => Interest::READABLE,
            Direction::Out => Interest::WRITABLE,
        };
        unless_blocked(match self {
            Self::Tcp(stream) => stream.try_io(interest, call),
            Self::Local(stream) => stream.try_io(interest, call),
        })
    }
}

impl AsFd for Stream {
    fn as_fd(&self) -> BorrowedFd<'_> {
        match self {
            Self::Tcp(stream) => stream.as_fd(),
            Self::Local(stream) => stream.as_fd(),
        }
    }
}

/// A TCP socket with the attributes set. A listener's connections inherit them.
pub(crate) fn tcp_socket(address: SocketAddr, attributes: &Attributes) -> io::Result<TcpSocket> {
    // The system takes a C int, and caps it far lower anyway.
    let capped = |bytes: usize| bytes.min(i32::MAX as usize) as u32;
    let socket = if address.is_ipv4() { TcpSocket::new_v4()? } else { TcpSocket::new_v6()? };
    socket.set_nodelay(attributes.no_delay())?;
    SockRef::from(&socket).set_tcp_keepalive(&KEEPALIVE)?;
    if let Some(bytes) = attributes.send_buffer() {
        socket.set_send_buffer_size(capped(bytes))?;
    }
    if let Some(bytes) = attributes.receive_buffer() {
        socket.set_recv_buffer_size(capped(bytes))?;
    }
    Ok(socket)
}

/// Blocks for at most `patience`. An error on the socket counts as ready: using it tells more.
pub(crate) fn becomes_ready(socket: &impl AsFd, direction: Direction, patience: Duration) -> bool {
    let events = match direction {
        Direction::In => PollFlags::IN,
        Direction::Out => PollFlags::OUT,
    };
    let timeout = Timespec::try_from(patience).unwrap_or_default();
    rustix::event::poll(&mut [PollFd::new(socket, events)], Some(&timeout)) != Ok(0)
}

fn unless_blocked<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error) if error.kind() == io::ErrorKind::WouldBlock => Ok(None),
        result => result.map(Some),
    }
}
