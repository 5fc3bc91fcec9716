//! A connection, plain or encrypted, as an actor reads and writes it.
//!
//! `dial` connects, `socket` does the non-blocking I/O, and `tls` encrypts. It uses `sys` and
//! `timer`.

mod dial;
mod socket;
mod tls;

use std::io::{self, IoSlice};
use std::net::SocketAddr;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;
use std::task::{Context, Poll, Waker, ready};
use std::time::Duration;

use bytes::{Buf, BytesMut};
use futures::future::poll_fn;
use gass_core::transfer::{Error, Proxy, Wait};
use gass_protocols::transfer::Tunnel;
use gass_protocols::transfer::tls::Session;
use rustls::{ClientConfig, ServerConfig};
use url::Host;

pub(super) use self::dial::dial;
use self::socket::{DetachedSocket, SMALL_READ, Socket, becomes_ready};
pub(super) use self::socket::{Direction, Stream, tcp_socket};
use self::tls::Tls;
use crate::sys;
use crate::timer::Timer;

/// Pieces in one vectored write.
const MAX_PIECES: usize = 32;

/// A connection that is registered with the current arbiter.
pub(crate) struct Connection {
    socket: Socket,
    tls: Option<Box<Tls>>,
    /// What was read while the connection was set up, and belongs to its first request.
    early: BytesMut,
    /// Whether it has carried an earlier request of a client's.
    pub(super) is_kept: bool,
    /// How long a client's connect took, which is a round trip.
    pub(super) connect_time: Option<Duration>,
    /// Whether the kernel may be holding back the end of the output, for the close.
    is_corked: bool,
    /// Outlives each request, which saves setting one up for the next.
    pub(super) timer: Timer,
}

/// A connection that belongs to no arbiter, and so can go to any.
#[derive(Debug)]
pub(crate) struct Detached {
    socket: DetachedSocket,
    tls: Option<Box<Tls>>,
}

impl Connection {
    pub(super) fn new(stream: Stream) -> Self {
        Self::of(Socket::new(stream), None)
    }

    pub(super) async fn connect_tls(
        mut self,
        config: Arc<ClientConfig>,
        host: &str,
    ) -> Result<Self, Error> {
        let first = std::mem::take(&mut self.early);
        self.handshake(Session::client(config, host)?, &first).await
    }

    /// If the client does not speak TLS, the connection stays plain, so that it can be told so.
    pub(super) async fn accept_tls(mut self, config: Arc<ServerConfig>) -> Result<Self, Error> {
        let first = poll_fn(|cx| self.socket.poll_read(cx, SMALL_READ)).await.unwrap_or_default();
        match Session::is_hello(&first) {
            true => self.handshake(Session::server(config)?, &first).await,
            false => Ok(Self { early: first, ..self }),
        }
    }

    pub(super) fn detach(self) -> io::Result<Detached> {
        Ok(Detached { socket: self.socket.detach()?, tls: self.tls })
    }

    /// Asks the proxy at the other end to join this connection to a server.
    pub(super) async fn tunnel(
        mut self,
        proxy: &Proxy,
        host: &Host,
        port: u16,
    ) -> Result<Self, Error> {
        let broken = |error: io::Error| Error::Connection(error.into());
        let (mut tunnel, mut request) = Tunnel::new(proxy, host, port);
        while !request.is_empty() {
            let written =
                poll_fn(|cx| self.poll_write(cx, [&request[..]].into_iter(), false)).await;
            request.advance(written.map_err(broken)?);
        }
        while !tunnel.decode(&mut self.early)? {
            match poll_fn(|cx| self.socket.poll_read(cx, SMALL_READ)).await.map_err(broken)? {
                bytes if bytes.is_empty() => return Err(Error::Cut(Wait::Verdict)),
                bytes => self.early.unsplit(bytes),
            }
        }
        Ok(self)
    }

    pub(super) fn peer(&self) -> Option<SocketAddr> {
        self.socket.peer()
    }

    /// How long ago the peer's certificate was verified, if it has one.
    pub(super) fn tls_age(&self) -> Option<Duration> {
        self.tls.as_ref().map(|tls| tls.started.elapsed())
    }

    /// Whether there is input. This asks the kernel, since the arbiter's cached readiness may be
    /// stale.
    pub(super) fn is_readable(&self) -> bool {
        self.socket.is_readable()
    }

    pub(super) fn tls(&self) -> Option<&Session> {
        self.tls.as_ref().map(|tls| &tls.session)
    }

    /// Reads about `max` bytes at most. An empty result is the end of the input.
    pub(super) fn poll_read(
        &mut self,
        cx: &mut Context<'_>,
        max: usize,
    ) -> Poll<io::Result<BytesMut>> {
        match &mut self.tls {
            _ if !self.early.is_empty() => Poll::Ready(Ok(std::mem::take(&mut self.early))),
            Some(tls) => tls.poll_read(&mut self.socket, cx, max),
            None => self.socket.poll_read(cx, max),
        }
    }

    /// After `Pending`, the next call has to offer the same bytes first.
    pub(super) fn poll_write<'a>(
        &mut self,
        cx: &mut Context<'_>,
        pieces: impl Iterator<Item = &'a [u8]>,
        is_closing: bool,
    ) -> Poll<io::Result<usize>> {
        let mut slices = [IoSlice::new(&[]); MAX_PIECES];
        let count =
            slices.iter_mut().zip(pieces).map(|(slot, piece)| *slot = IoSlice::new(piece)).count();
        match &mut self.tls {
            Some(tls) => tls.poll_write(&mut self.socket, cx, &slices[..count]),
            None => {
                self.is_corked = is_closing;
                let flags = if is_closing { sys::MORE_FOLLOWS } else { 0 };
                self.socket.poll_write(cx, |socket| {
                    socket.send_vectored_with_flags(&slices[..count], flags)
                })
            }
        }
    }

    /// Is ready when a burst could start.
    pub(super) fn poll_ready(&self, cx: &mut Context<'_>, direction: Direction) -> Poll<()> {
        self.socket.poll_ready(cx, direction)
    }

    /// It fails only if the peer is gone, which the next read finds out.
    pub(super) fn poll_half_close(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        ready!(self.poll_close_notify(cx));
        self.socket.half_close();
        Poll::Ready(())
    }

    /// The messages were self-delimiting, so do not wait to send `close_notify`.
    pub(super) fn close(mut self) {
        let _ = self.poll_close_notify(&mut Context::from_waker(Waker::noop()));
        // Closing with unread input resets the connection, which would discard the output.
        if self.is_corked {
            self.socket.half_close();
        }
    }

    pub(super) fn reset(self) {
        self.socket.reset();
    }

    fn of(socket: Socket, tls: Option<Box<Tls>>) -> Self {
        Self {
            socket,
            tls,
            early: BytesMut::new(),
            is_kept: false,
            connect_time: None,
            is_corked: false,
            timer: Timer::default(),
        }
    }

    async fn handshake(mut self, session: Session, first: &[u8]) -> Result<Self, Error> {
        let mut tls = Box::new(Tls::new(session));
        self.early = tls.handshake(&mut self.socket, first).await?;
        Ok(Self { tls: Some(tls), ..self })
    }

    fn poll_close_notify(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        let Some(tls) = &mut self.tls else { return Poll::Ready(()) };
        tls.session.close();
        tls.poll_flush(&mut self.socket, cx).map(drop)
    }
}

impl Detached {
    pub(super) fn attach(self) -> io::Result<Connection> {
        Ok(Connection::of(self.socket.attach()?, self.tls))
    }

    /// Blocks for at most `timeout`. A socket error counts as ready, so that the next call reports
    /// it.
    pub(super) fn becomes_ready(&self, direction: Direction, timeout: Duration) -> bool {
        becomes_ready(&self.socket, direction, timeout)
    }
}

impl AsFd for Detached {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}
