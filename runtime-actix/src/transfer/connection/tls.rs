//! Carrying a TLS session over a socket.

use std::io::{self, IoSlice};
use std::task::{Context, Poll, ready};
use std::time::Instant;

use bytes::BytesMut;
use futures::future::poll_fn;
use gass_core::transfer::Error;
use gass_protocols::transfer::tls::Session;

use super::socket::{SMALL_READ, Socket};

#[derive(Debug)]
pub(super) struct Tls {
    pub(super) session: Session,
    pub(super) started: Instant,
    /// Plaintext that has been encrypted. It counts as written only once it has left rustls too.
    unflushed: usize,
}

impl Tls {
    pub(super) fn new(session: Session) -> Self {
        Self { session, started: Instant::now(), unflushed: 0 }
    }

    /// Starts from bytes that were already read, and returns any plaintext that came with the last.
    pub(super) async fn handshake(
        &mut self,
        socket: &mut Socket,
        first: &[u8],
    ) -> Result<BytesMut, Error> {
        let broken = |error: io::Error| {
            let cause = format!("{error} during the TLS handshake; does the peer speak HTTPS?");
            Error::Connection(io::Error::new(error.kind(), cause).into())
        };
        let (mut input, mut plaintext) = (BytesMut::from(first), BytesMut::new());
        loop {
            let handled = self.session.handle_input(&input, &mut plaintext);
            // Even after a failure, so that the peer gets the alert.
            let flushed = poll_fn(|cx| self.poll_flush(socket, cx)).await;
            handled?;
            flushed.map_err(broken)?;
            if !self.session.is_handshaking() {
                return Ok(plaintext);
            }
            input = poll_fn(|cx| socket.poll_read(cx, SMALL_READ)).await.map_err(broken)?;
            if input.is_empty() || self.session.peer_has_closed() {
                return Err(broken(io::Error::new(io::ErrorKind::UnexpectedEof, "closed")));
            }
        }
    }

    pub(super) fn poll_read(
        &mut self,
        socket: &mut Socket,
        cx: &mut Context<'_>,
        max: usize,
    ) -> Poll<io::Result<BytesMut>> {
        let mut plaintext = BytesMut::new();
        while plaintext.is_empty() && !self.session.peer_has_closed() {
            let input = ready!(socket.poll_read(cx, max.max(SMALL_READ)))?;
            if input.is_empty() {
                let cause = "it was closed without TLS's close_notify";
                return Poll::Ready(Err(io::Error::new(io::ErrorKind::UnexpectedEof, cause)));
            }
            self.session.handle_input(&input, &mut plaintext).map_err(io::Error::other)?;
        }
        Poll::Ready(Ok(plaintext))
    }

    pub(super) fn poll_write(
        &mut self,
        socket: &mut Socket,
        cx: &mut Context<'_>,
        pieces: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        while self.unflushed == 0 {
            ready!(self.poll_flush(socket, cx))?;
            self.unflushed = self.session.send(pieces)?;
            if self.unflushed == 0 && !self.session.wants_transmit() {
                return Poll::Ready(Err(io::ErrorKind::WriteZero.into()));
            }
        }
        ready!(self.poll_flush(socket, cx))?;
        Poll::Ready(Ok(std::mem::take(&mut self.unflushed)))
    }

    pub(super) fn poll_flush(
        &mut self,
        socket: &mut Socket,
        cx: &mut Context<'_>,
    ) -> Poll<io::Result<()>> {
        while self.session.wants_transmit() {
            ready!(socket.poll_write(cx, |socket| self.session.transmit(socket)))?;
        }
        Poll::Ready(Ok(()))
    }
}
