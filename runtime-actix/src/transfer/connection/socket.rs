//! A socket, as an actor reads and writes it.

use std::cell::OnceCell;
use std::io;
use std::mem::MaybeUninit;
use std::net::{Shutdown, SocketAddr};
use std::os::fd::{AsFd, BorrowedFd};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::{Bytes, BytesMut};
use gass_core::transfer::Attributes;
use rustix::buffer::spare_capacity;
use rustix::event::{PollFd, PollFlags, Timespec};
use socket2::SockRef;
use tokio::io::Interest;
use tokio::net::{TcpSocket, TcpStream, UnixStream};

use crate::sys;

/// A read up to this size goes through the stack, so that only what came is allocated.
pub(super) const SMALL_READ: usize = 16 * 1024;

/// TCP keepalive. A live log has no timeout, so only probes can detect a dead peer.
const KEEPALIVE: socket2::TcpKeepalive =
    socket2::TcpKeepalive::new().with_time(Duration::from_secs(60));

/// A socket that is registered with the current arbiter.
#[derive(Debug)]
pub(super) struct Socket {
    stream: Stream,
    /// Whether the last write found the buffer full. Until then, writes skip the readiness check.
    full: bool,
    peer: OnceCell<Option<SocketAddr>>,
}

#[derive(Debug)]
pub(crate) enum Stream {
    Tcp(TcpStream),
    Local(UnixStream),
}

/// A socket that belongs to no arbiter, and so can go to any.
#[derive(Debug)]
pub(super) enum DetachedSocket {
    Tcp(std::net::TcpStream),
    Local(std::os::unix::net::UnixStream),
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Direction {
    In,
    Out,
}

impl Socket {
    pub(super) fn new(stream: Stream) -> Self {
        Self { stream, full: false, peer: OnceCell::new() }
    }

    pub(super) fn detach(self) -> io::Result<DetachedSocket> {
        match self.stream {
            Stream::Tcp(stream) => stream.into_std().map(DetachedSocket::Tcp),
            Stream::Local(stream) => stream.into_std().map(DetachedSocket::Local),
        }
    }

    pub(super) fn peer(&self) -> Option<SocketAddr> {
        *self.peer.get_or_init(|| SockRef::from(&self.stream).peer_addr().ok()?.as_socket())
    }

    pub(super) fn is_readable(&self) -> bool {
        becomes_ready(&self.stream, Direction::In, Duration::ZERO)
    }

    /// Reads up to `max` bytes. Nothing is allocated until there are some, so an idle connection
    /// holds no buffer. An empty result is the end of the input.
    pub(super) fn poll_read(
        &mut self,
        cx: &mut Context<'_>,
        max: usize,
    ) -> Poll<io::Result<BytesMut>> {
        let mut read = None;
        loop {
            ready!(self.stream.poll_ready(cx, Direction::In))?;
            self.stream.try_io(Direction::In, || {
                let length = read.insert(read_some(&self.stream, max)?).len();
                // A short read has drained the socket, so skip the read that would return
                // `WouldBlock`.
                if length < max { Err(io::ErrorKind::WouldBlock.into()) } else { Ok(()) }
            })?;
            if let Some(bytes) = read.take() {
                return Poll::Ready(Ok(bytes));
            }
        }
    }

    /// Calls `write` until it does not block.
    pub(super) fn poll_write(
        &mut self,
        cx: &mut Context<'_>,
        mut write: impl FnMut(&mut &socket2::Socket) -> io::Result<usize>,
    ) -> Poll<io::Result<usize>> {
        let mut write = || write(&mut &*SockRef::from(&self.stream));
        loop {
            let written = if self.full {
                ready!(self.stream.poll_ready(cx, Direction::Out))?;
                self.stream.try_io(Direction::Out, &mut write)?
            } else {
                unless_blocked(write())?
            };
            self.full = written.is_none();
            if let Some(length) = written {
                return Poll::Ready(Ok(length));
            }
        }
    }

    /// Is ready when a read or write would not block, if only because it would fail.
    pub(super) fn poll_ready(&self, cx: &mut Context<'_>, direction: Direction) -> Poll<()> {
        self.stream.poll_ready(cx, direction).map(drop)
    }

    pub(super) fn half_close(&self) {
        SockRef::from(&self.stream).shutdown(Shutdown::Write).ok();
    }

    pub(super) fn reset(self) {
        SockRef::from(&self.stream).set_linger(Some(Duration::ZERO)).ok();
    }
}

impl DetachedSocket {
    pub(super) fn attach(self) -> io::Result<Socket> {
        Ok(Socket::new(match self {
            Self::Tcp(stream) => Stream::Tcp(TcpStream::from_std(stream)?),
            Self::Local(stream) => Stream::Local(UnixStream::from_std(stream)?),
        }))
    }
}

impl AsFd for DetachedSocket {
    fn as_fd(&self) -> BorrowedFd<'_> {
        match self {
            Self::Tcp(stream) => stream.as_fd(),
            Self::Local(stream) => stream.as_fd(),
        }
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
    sys::limit_unsent(&SockRef::from(&socket));
    if let Some(bytes) = attributes.send_buffer() {
        socket.set_send_buffer_size(capped(bytes))?;
    }
    if let Some(bytes) = attributes.receive_buffer() {
        socket.set_recv_buffer_size(capped(bytes))?;
    }
    Ok(socket)
}

pub(super) fn becomes_ready(socket: &impl AsFd, direction: Direction, timeout: Duration) -> bool {
    let events = match direction {
        Direction::In => PollFlags::IN,
        Direction::Out => PollFlags::OUT,
    };
    let timeout = Timespec::try_from(timeout).unwrap_or_default();
    rustix::event::poll(&mut [PollFd::new(socket, events)], Some(&timeout)) != Ok(0)
}

fn read_some(stream: &Stream, max: usize) -> io::Result<BytesMut> {
    if max <= SMALL_READ {
        let mut buffer = [const { MaybeUninit::uninit() }; SMALL_READ];
        let (read, _) = rustix::io::read(stream, &mut buffer[..max])?;
        return Ok(BytesMut::from(&*read));
    }
    let mut buffer = Vec::with_capacity(max);
    rustix::io::read(stream, spare_capacity(&mut buffer))?;
    buffer.shrink_to_fit();
    Ok(Bytes::from(buffer).into())
}

fn unless_blocked<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error) if error.kind() == io::ErrorKind::WouldBlock => Ok(None),
        result => result.map(Some),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn socket_attributes_reach_both_ends_of_a_connection() {
        actix::System::new().block_on(async {
            for (no_delay, send, receive) in [(true, 20_000, 50_000), (false, 50_000, 20_000)] {
                let attributes = Attributes::new()
                    .with_no_delay(no_delay)
                    .with_send_buffer(send)
                    .with_receive_buffer(receive);
                let address = SocketAddr::from(([127, 0, 0, 1], 0));
                let socket = || tcp_socket(address, &attributes).unwrap();
                let listener = socket();
                listener.bind(address).unwrap();
                let listener = listener.listen(1).unwrap();
                let client = socket().connect(listener.local_addr().unwrap()).await.unwrap();
                for stream in [client, listener.accept().await.unwrap().0] {
                    let socket = SockRef::from(&stream);
                    assert_eq!(
                        (socket.tcp_nodelay().unwrap(), socket.keepalive().unwrap()),
                        (no_delay, true)
                    );
                    // Linux doubles the size, to allow for its own bookkeeping.
                    assert!([send, 2 * send].contains(&socket.send_buffer_size().unwrap()));
                    assert!([receive, 2 * receive].contains(&socket.recv_buffer_size().unwrap()));
                }
            }
        });
    }
}
