//! Linux's packet sockets: packet(7).

use std::io::{self, IoSliceMut};
use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::time::Duration;

use nix::libc;
use nix::net::if_::InterfaceFlags;
use nix::sys::socket::{
    self, AddressFamily, ControlMessageOwned, LinkAddr, MsgFlags, SockFlag, SockProtocol, SockType,
    sockopt,
};

use self::options::{Auxiliary, IgnoreOutgoing, Membership, Statistics};

/// The size of a capture socket's receive buffer, in bytes.
const QUEUE: usize = 8 * 1024 * 1024;

#[allow(unreachable_pub, reason = "nix's macro makes them public")]
mod options {
    use nix::libc::{self, SOL_PACKET};
    use nix::{getsockopt_impl, setsockopt_impl, sockopt_impl};

    sockopt_impl!(Auxiliary, SetOnly, SOL_PACKET, libc::PACKET_AUXDATA, bool);
    sockopt_impl!(IgnoreOutgoing, SetOnly, SOL_PACKET, libc::PACKET_IGNORE_OUTGOING, bool);
    sockopt_impl!(Membership, SetOnly, SOL_PACKET, libc::PACKET_ADD_MEMBERSHIP, libc::packet_mreq);
    sockopt_impl!(Statistics, GetOnly, SOL_PACKET, libc::PACKET_STATISTICS, [u32; 2]);
}

#[derive(Clone, Debug)]
pub(crate) struct Device {
    pub(crate) name: String,
    pub(crate) index: u32,
    pub(crate) is_up: bool,
    /// The link-layer address. A tunnel has none, and a socket then cannot be bound to it.
    address: Option<LinkAddr>,
}

/// The kernel's metadata for a received packet.
#[derive(Debug)]
pub(crate) struct PacketInfo {
    /// The original length, which may exceed the buffer's.
    pub(crate) length: usize,
    pub(crate) time: Option<Duration>,
    /// The VLAN tag that the kernel or the network card stripped.
    pub(crate) tag: Option<[u8; 4]>,
    from: LinkAddr,
}

pub(crate) fn devices() -> io::Result<Vec<Device>> {
    let links = nix::ifaddrs::getifaddrs()?.filter_map(|entry| {
        let address = entry
            .address
            .map(|address| address.as_link_addr().copied().ok_or(()))
            .transpose()
            .ok()?;
        let index = nix::net::if_::if_nametoindex(&*entry.interface_name).ok()?;
        Some(Device {
            name: entry.interface_name,
            index,
            is_up: entry.flags.contains(InterfaceFlags::IFF_UP),
            address,
        })
    });
    Ok(links.collect())
}

impl Device {
    pub(crate) fn is_ethernet(&self) -> bool {
        self.address
            .is_some_and(|it| [libc::ARPHRD_ETHER, libc::ARPHRD_LOOPBACK].contains(&it.hatype()))
    }
}

/// Opens a socket that sends whole frames on the device, and receives nothing.
pub(crate) fn for_sending(device: Option<&Device>) -> io::Result<OwnedFd> {
    open(device, SockType::Raw, None)
}

/// Opens a socket that captures on the device, or on all devices. Only Ethernet packets include
/// their link-layer header. Packets of other devices may arrive too, so the caller must check.
pub(crate) fn for_capture(device: Option<&Device>, is_promiscuous: bool) -> io::Result<OwnedFd> {
    let kind =
        if device.is_some_and(Device::is_ethernet) { SockType::Raw } else { SockType::Datagram };
    let socket = open(device, kind, Some(SockProtocol::EthAll))?;
    socket::setsockopt(&socket, Auxiliary, &true)?;
    socket::setsockopt(&socket, sockopt::ReceiveTimestampns, &true)?;
    socket::setsockopt(&socket, sockopt::RcvBufForce, &QUEUE)
        .or_else(|_| socket::setsockopt(&socket, sockopt::RcvBuf, &QUEUE))?;
    if device
        .and_then(|device| device.address)
        .is_some_and(|it| it.hatype() == libc::ARPHRD_LOOPBACK)
    {
        // Loopback duplicates would inflate the drop count. Old kernels lack this option, so ignore
        // a failure.
        socket::setsockopt(&socket, IgnoreOutgoing, &true).ok();
    }
    if let Some(device) = device.filter(|_| is_promiscuous) {
        let (mr_ifindex, mr_type) = (device.index as i32, libc::PACKET_MR_PROMISC as u16);
        socket::setsockopt(
            &socket,
            Membership,
            &libc::packet_mreq { mr_ifindex, mr_type, mr_alen: 0, mr_address: [0; 8] },
        )?;
    }
    Ok(socket)
}

/// The number of packets that the kernel dropped since the last call.
pub(crate) fn take_dropped(socket: impl AsFd) -> u64 {
    socket::getsockopt(&socket, Statistics).map_or(0, |[_, dropped]| dropped.into())
}

pub(crate) fn receive(socket: impl AsFd, buffer: &mut [u8]) -> io::Result<PacketInfo> {
    let (mut buffers, mut control_buffer) = ([IoSliceMut::new(buffer)], [0; 128]);
    let message = socket::recvmsg::<LinkAddr>(
        socket.as_fd().as_raw_fd(),
        &mut buffers,
        Some(&mut control_buffer),
        MsgFlags::MSG_TRUNC,
    )?;
    let from = message.address.ok_or(io::ErrorKind::InvalidData)?;
    let mut info = PacketInfo { length: message.bytes, time: None, tag: None, from };
    for control in message.cmsgs()? {
        match control {
            ControlMessageOwned::ScmTimestampns(time) => info.time = Some(time.into()),
            ControlMessageOwned::Unknown(control)
                if control.cmsg_header.cmsg_type == libc::PACKET_AUXDATA =>
            {
                info.tag = tag(&control.data_bytes);
            }
            _ => {}
        }
    }
    Ok(info)
}

impl PacketInfo {
    pub(crate) fn device(&self) -> u32 {
        self.from.ifindex() as u32
    }

    /// On loopback each packet is seen twice, outgoing and incoming. This is true for the outgoing
    /// copy.
    pub(crate) fn is_loopback_duplicate(&self) -> bool {
        self.from.hatype() == libc::ARPHRD_LOOPBACK && self.from.pkttype() == libc::PACKET_OUTGOING
    }

    /// The header of link type LINUX_SLL2.
    pub(crate) fn cooked_header(&self) -> Vec<u8> {
        let from: &libc::sockaddr_ll = self.from.as_ref();
        let (protocol, hardware) = (from.sll_protocol.to_ne_bytes(), from.sll_hatype.to_be_bytes());
        let rest = [from.sll_pkttype, from.sll_halen];
        [&protocol[..], &[0; 2], &self.device().to_be_bytes(), &hardware, &rest, &from.sll_addr]
            .concat()
    }
}

fn open(
    device: Option<&Device>,
    kind: SockType,
    protocol: Option<SockProtocol>,
) -> io::Result<OwnedFd> {
    let flags = SockFlag::SOCK_CLOEXEC | SockFlag::SOCK_NONBLOCK;
    let socket = socket::socket(AddressFamily::Packet, kind, flags, protocol)?;
    if let Some(address) = device.and_then(|device| device.address) {
        socket::bind(socket.as_raw_fd(), &address)?;
    }
    Ok(socket)
}

/// Extracts the VLAN tag from a `tpacket_auxdata`.
fn tag(auxiliary: &[u8]) -> Option<[u8; 4]> {
    let status = u32::from_ne_bytes(*auxiliary.first_chunk()?);
    let half = |at: usize| Some(u16::from_ne_bytes(*auxiliary.get(at..)?.first_chunk()?));
    let kind = if status & libc::TP_STATUS_VLAN_TPID_VALID != 0 { half(18)? } else { 0x8100 };
    let tag = u32::from(kind) << 16 | u32::from(half(16)?);
    (status & libc::TP_STATUS_VLAN_VALID != 0).then_some(tag.to_be_bytes())
}
