//! The actor for a network interface, and sending packets on it.

use std::io;
use std::os::fd::OwnedFd;
use std::rc::Rc;
use std::time::{Duration, Instant};

use actix::{Actor, Addr, AsyncContext, AtomicResponse, Context, Handler, Message, WrapFuture};
use bytes::Bytes;
use gass_core::packet::{Frame, Link};
use rustix::io::Errno;
use tokio::net::UdpSocket;

use super::error::Error;
use super::listen::{Capture, CaptureTask, Listen};
use crate::sys::packet_socket::{self, Device};

/// The pseudo-interface that captures on all interfaces.
const ANY: &str = "any";
/// How long a send is retried while the device's queue is full.
const SEND_TIMEOUT: Duration = Duration::from_secs(5);

/// An actor for a Linux network interface. It handles [`Transmit`] and [`Listen`], and runs while
/// an `Addr` or a capture of it exists.
///
/// ```no_run
/// use futures::TryStreamExt;
/// use gass_actix::packet::capture::{Interface, Listen};
/// use gass_actix::packet::{Filter, mappers};
///
/// # actix::System::new().block_on(async {
/// let interface = Interface::start("lo")?;
/// let listen = Listen::new().filter(Filter::new(&mappers(), "tcp port 8080")?).count(10);
/// let mut capture = interface.send(listen).await??;
/// while let Some(packet) = capture.try_next().await? {
///     println!("{} bytes", packet.frame().length);
/// }
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// # });
/// ```
#[derive(Debug)]
pub struct Interface {
    name: String,
    /// `None` for `any`.
    device: Option<Device>,
    sender: Rc<UdpSocket>,
}

/// Sends an Ethernet frame unchanged. Frames are sent in the order of their messages.
#[derive(Clone, Debug)]
#[doc(alias("inject", "send"))]
pub struct Transmit {
    link: Link,
    bytes: Bytes,
    length: usize,
}

impl Interface {
    /// Starts the actor on the current arbiter. `any` is all interfaces, for capturing only.
    pub fn start(name: &str) -> Result<Addr<Self>, Error> {
        let devices = packet_socket::devices().map_err(|cause| Error::io(name, cause))?;
        let device = devices.iter().find(|device| device.name == name).cloned();
        match &device {
            None if name != ANY => {
                let known =
                    devices.into_iter().map(|device| device.name).chain([ANY.into()]).collect();
                return Err(Error::NoSuchInterface { name: name.into(), known });
            }
            Some(device) if !device.is_up => return Err(Error::io(name, Errno::NETDOWN)),
            _ => {}
        }
        let sender = register(name, packet_socket::for_sending(device.as_ref()))?.into();
        Ok(Actor::start(Self { name: name.into(), device, sender }))
    }

    fn unsendable_reason(&self, frame: &Transmit) -> Option<String> {
        Some(match (frame.bytes.len(), frame.link) {
            _ if !self.device.as_ref().is_some_and(Device::is_ethernet) => {
                "only an Ethernet interface can send".into()
            }
            (_, link) if link != Link::ETHERNET => {
                format!("it takes packets that start with ethernet, not with {link}")
            }
            (kept, _) if kept < frame.length => {
                format!("only {kept} of the packet's {} bytes were captured", frame.length)
            }
            (..14, _) => "the packet is shorter than an Ethernet header".into(),
            _ => return None,
        })
    }
}

impl Transmit {
    /// Creates the message from a copy of the frame.
    pub fn new(frame: &Frame<'_>) -> Self {
        Self { link: frame.link, bytes: Bytes::copy_from_slice(frame.bytes), length: frame.length }
    }
}

impl Actor for Interface {
    type Context = Context<Self>;
}

impl Message for Transmit {
    type Result = Result<(), Error>;
}

impl Handler<Transmit> for Interface {
    type Result = AtomicResponse<Self, Result<(), Error>>;

    fn handle(&mut self, frame: Transmit, _: &mut Context<Self>) -> Self::Result {
        let (name, unsendable_reason, socket) =
            (self.name.clone(), self.unsendable_reason(&frame), Rc::clone(&self.sender));
        let sending = async move {
            let reason = match unsendable_reason {
                Some(reason) => reason,
                None => match send(&socket, &frame.bytes).await {
                    Err(cause) if Errno::from_io_error(&cause) == Some(Errno::MSGSIZE) => {
                        format!(
                            "a packet of {} bytes is more than its MTU allows",
                            frame.bytes.len()
                        )
                    }
                    sent => return sent.map_err(|cause| Error::io(&name, cause)),
                },
            };
            Err(Error::Unsendable { name, reason })
        };
        AtomicResponse::new(Box::pin(sending.into_actor(self)))
    }
}

impl Handler<Listen> for Interface {
    type Result = Result<Capture, Error>;

    fn handle(&mut self, listen: Listen, context: &mut Context<Self>) -> Self::Result {
        let socket = register(
            &self.name,
            packet_socket::for_capture(self.device.as_ref(), listen.is_promiscuous),
        )?;
        let (task, capture) =
            CaptureTask::new(self.name.clone(), self.device.as_ref(), socket, listen);
        context.spawn(task.run().into_actor(self));
        Ok(capture)
    }
}

/// Registers a packet socket with Tokio. `UdpSocket` is used only to wait for readiness on the
/// descriptor.
fn register(name: &str, socket: io::Result<OwnedFd>) -> Result<UdpSocket, Error> {
    socket.and_then(|socket| UdpSocket::from_std(socket.into())).map_err(|cause| {
        match cause.kind() {
            io::ErrorKind::PermissionDenied => Error::NotPrivileged,
            _ => Error::io(name, cause),
        }
    })
}

/// A full device queue gives `ENOBUFS` and no readiness event afterwards, so this retries on a
/// timer.
async fn send(socket: &UdpSocket, bytes: &[u8]) -> io::Result<()> {
    let deadline = Instant::now() + SEND_TIMEOUT;
    loop {
        match tokio::time::timeout_at(deadline.into(), socket.send(bytes)).await? {
            Err(error)
                if Errno::from_io_error(&error) == Some(Errno::NOBUFS)
                    && Instant::now() < deadline =>
            {
                tokio::time::sleep(Duration::from_millis(1)).await;
            }
            sent => return sent.map(drop),
        }
    }
}
