//! Live capture from a network interface.

use std::pin::{Pin, pin};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::task::{Context, Poll};
use std::time::{Duration, SystemTime};
use std::{future, io};

use actix::Message;
use bytes::Bytes;
use futures::Stream;
use futures::future::{Either, select};
use gass_core::packet::{Filter, Frame, Link};
use tokio::io::Interest;
use tokio::net::UdpSocket;
use tokio::sync::{Notify, mpsc};

use super::error::Error;
use crate::sys::packet_socket::{self, Device, PacketInfo};

/// The most bytes captured of each packet.
const SNAP_LENGTH: usize = 262_144;
/// The packets queued here for a slow reader. Further ones wait in the kernel, which drops and
/// counts them when its buffer is full.
const QUEUE: usize = 64;

/// Starts a capture on an [`Interface`](super::Interface). The capture is running by the time the
/// reply arrives.
#[derive(Clone, Debug, Default)]
#[must_use]
#[doc(alias = "sniff")]
pub struct Listen {
    filter: Option<Filter>,
    count: Option<u64>,
    time_limit: Option<Duration>,
    pub(super) is_promiscuous: bool,
}

/// A stream of captured packets. Dropping it ends the capture.
#[derive(Debug)]
pub struct Capture {
    link: Link,
    packets: mpsc::Receiver<Result<Captured, Error>>,
    shared: Arc<Shared>,
}

/// A packet from a [`Capture`].
#[derive(Clone, Debug)]
pub struct Captured {
    /// The metadata. Its `bytes` field is empty.
    frame: Frame<'static>,
    bytes: Bytes,
}

#[derive(Debug, Default)]
struct Shared {
    dropped: AtomicU64,
    stop: Notify,
}

/// The task in the actor that reads the socket and feeds a [`Capture`].
pub(super) struct CaptureTask {
    name: String,
    device: Option<u32>,
    link: Link,
    socket: UdpSocket,
    listen: Listen,
    buffer: Vec<u8>,
    taken: u64,
    packets: mpsc::Sender<Result<Captured, Error>>,
    shared: Arc<Shared>,
}

impl Listen {
    /// Captures every packet until the [`Capture`] is dropped.
    pub fn new() -> Self {
        Self::default()
    }

    /// Captures only the packets that match `filter`.
    pub fn filter(self, filter: Filter) -> Self {
        Self { filter: Some(filter), ..self }
    }

    /// Ends the capture after `count` matching packets.
    pub fn count(self, count: u64) -> Self {
        Self { count: Some(count), ..self }
    }

    /// Ends the capture after this time.
    pub fn time_limit(self, limit: Duration) -> Self {
        Self { time_limit: Some(limit), ..self }
    }

    /// Puts the interface in promiscuous mode, to capture packets addressed to other hosts too.
    pub fn promiscuous(self) -> Self {
        Self { is_promiscuous: true, ..self }
    }
}

impl Message for Listen {
    type Result = Result<Capture, Error>;
}

impl Capture {
    /// The link type: Ethernet, or Linux cooked capture on any other kind of interface.
    pub fn link(&self) -> Link {
        self.link
    }

    /// The number of packets dropped because the reader was too slow, whether or not they matched
    /// the filter. It is final once the stream has ended.
    pub fn dropped(&self) -> u64 {
        self.shared.dropped.load(Ordering::Relaxed)
    }

    /// Ends the stream after the packets that have already arrived.
    pub fn stop(&self) {
        self.shared.stop.notify_one();
    }
}

impl Drop for Capture {
    fn drop(&mut self) {
        self.stop();
    }
}

impl Stream for Capture {
    type Item = Result<Captured, Error>;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        self.packets.poll_recv(cx)
    }
}

impl Captured {
    /// The packet as a frame, with its time and number.
    pub fn frame(&self) -> Frame<'_> {
        let mut frame: Frame<'_> = self.frame;
        frame.bytes = &self.bytes;
        frame
    }
}

impl CaptureTask {
    pub(super) fn new(
        name: String,
        device: Option<&Device>,
        socket: UdpSocket,
        listen: Listen,
    ) -> (Self, Capture) {
        let link =
            if device.is_some_and(Device::is_ethernet) { Link::ETHERNET } else { Link::COOKED };
        let ((sender, packets), shared) = (mpsc::channel(QUEUE), Arc::default());
        let capture = Capture { link, packets, shared: Arc::clone(&shared) };
        let (device, buffer) = (device.map(|device| device.index), vec![0; SNAP_LENGTH]);
        (
            Self { name, device, link, socket, listen, buffer, taken: 0, packets: sender, shared },
            capture,
        )
    }

    pub(super) async fn run(mut self) {
        let (shared, limit) = (Arc::clone(&self.shared), self.listen.time_limit);
        let deadline = limit.and_then(|limit| now().checked_add(limit));
        let expired = async {
            match limit {
                Some(limit) => tokio::time::sleep(limit).await,
                None => future::pending().await,
            }
        };
        let early = {
            let (expired, stopped) = (pin!(expired), pin!(shared.stop.notified()));
            match select(select(expired, stopped), pin!(self.forward(deadline, true))).await {
                Either::Left(_) => None,
                Either::Right((result, _)) => Some(result),
            }
        };
        self.count_dropped();
        let result = match early {
            Some(result) => result,
            // Drain the packets that arrived before the stop and are still in the kernel's queue.
            None => {
                self.forward(Some(deadline.map_or(now(), |deadline| deadline.min(now()))), false)
                    .await
            }
        };
        if let Err(cause) = result {
            self.packets.send(Err(Error::io(&self.name, cause))).await.ok();
        }
    }

    /// Forwards packets until one is stamped after `deadline`. It is cancel-safe: dropping the
    /// future loses no packet.
    async fn forward(&mut self, deadline: Option<Duration>, may_wait: bool) -> io::Result<()> {
        let packets = self.packets.clone();
        while self.listen.count.is_none_or(|count| self.taken < count) {
            let Ok(permit) = packets.reserve().await else { break };
            let mut receive = || packet_socket::receive(&self.socket, &mut self.buffer);
            let info = match may_wait {
                true => self.socket.async_io(Interest::READABLE | Interest::ERROR, receive).await,
                false => receive(),
            };
            match info {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => break,
                Err(error) => return Err(error),
                Ok(info)
                    if deadline
                        .is_some_and(|deadline| info.time.unwrap_or_else(now) > deadline) =>
                {
                    break;
                }
                Ok(info) => self.accept(&info).map_or((), |packet| permit.send(Ok(packet))),
            }
        }
        Ok(())
    }

    fn accept(&mut self, info: &PacketInfo) -> Option<Captured> {
        if info.is_loopback_duplicate() || self.device.is_some_and(|device| device != info.device())
        {
            return None;
        }
        let received = &self.buffer[..info.length.min(SNAP_LENGTH)];
        let mut bytes = match (self.link, info.tag, received.split_at_checked(12)) {
            (Link::COOKED, ..) => [&info.cooked_header(), received].concat(),
            (_, Some(tag), Some((addresses, rest))) => [addresses, &tag, rest].concat(),
            _ => received.to_vec(),
        };
        let mut frame = Frame::new(self.link, &[]);
        (frame.number, frame.time) = (self.taken + 1, info.time.or(Some(now())));
        frame.length = info.length - received.len() + bytes.len();
        bytes.truncate(SNAP_LENGTH);
        let packet = Captured { frame, bytes: bytes.into() };
        self.listen
            .filter
            .as_ref()
            .is_none_or(|filter| filter.matches(&packet.frame()))
            .then_some(())?;
        self.taken += 1;
        if self.taken.is_multiple_of(QUEUE as u64) {
            self.count_dropped();
        }
        Some(packet)
    }

    fn count_dropped(&self) {
        self.shared.dropped.fetch_add(packet_socket::take_dropped(&self.socket), Ordering::Relaxed);
    }
}

fn now() -> Duration {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()
}
