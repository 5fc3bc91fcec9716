//! `sendfile`, and detecting when its page-cache references have left the socket queues.
//!
//! The call queues references to the page cache, so a write to the file alters bytes that have been
//! "sent" but not yet read. A peer under the same kernel holds those references in its own receive
//! queue. So the end of a file is copied, and is sent only once no zero-copy page is still queued.

use std::fs::{self, File};
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::LazyLock;

use rustix::io::Errno;
use rustix::net::{AddressFamily, RecvFlags, SendFlags, SocketFlags, SocketType, netlink};
use socket2::Socket;

use super::linux::PIPE_SIZE;

/// Copied bytes that may still be queued when the last are sent. Waiting for none would mean
/// waiting for a delayed acknowledgement.
const SLACK: u64 = 256 * 1024;

/// The most that the two ends of a TCP connection can queue under this kernel.
static MAX_QUEUED: LazyLock<u64> = LazyLock::new(|| {
    let limit = |name: &str| {
        let text = fs::read_to_string(format!("/proc/sys/net/{name}")).ok()?;
        text.split_whitespace().last()?.parse::<u64>().ok()
    };
    let largest = |tuned, set| limit(tuned).unwrap_or(32 << 20).max(2 * limit(set).unwrap_or(0));
    largest("ipv4/tcp_wmem", "core/wmem_max") + largest("ipv4/tcp_rmem", "core/rmem_max")
});

/// The zero-copy sending of one body.
#[derive(Debug)]
pub(crate) struct Sendfile {
    /// The bytes that have to be copied after the last zero-copy byte.
    to_copy: u64,
    /// This end and the other, if the kernel reports the queues of both.
    ends: Option<[SocketAddr; 2]>,
    has_lent: bool,
}

impl Sendfile {
    pub(crate) fn new(socket: &Socket, length: u64) -> Self {
        // A peer that splices, as gass does, holds pages in a pipe too.
        let (in_pipe, address) = (PIPE_SIZE as u64, |it: socket2::SockAddr| it.as_socket());
        let plan = |queued: u64, ends| Self { to_copy: queued + in_pipe, ends, has_lent: false };
        if length <= SLACK + in_pipe {
            return plan(length, None);
        }
        let ends = [socket.local_addr(), socket.peer_addr()].map(|end| end.ok().and_then(address));
        match ends {
            [Some(own), Some(peer)] if matches!(queues(peer, own), Ok(Some(_))) => {
                plan(SLACK, Some([own, peer]))
            }
            // It may be in a container on this machine, which looks like any other host.
            [Some(_), _] => plan(*MAX_QUEUED, None),
            // On a Unix socket, what the peer has not read counts against the sender's buffer.
            [None, _] => plan(socket.send_buffer_size().map_or(length, |it| 2 * it as u64), None),
        }
    }

    /// Sends some of the `remaining` bytes at `offset`, or returns `None` if they have to be copied.
    pub(crate) fn send(
        &mut self,
        socket: &Socket,
        file: &File,
        mut offset: u64,
        remaining: u64,
        max: u64,
    ) -> Option<io::Result<usize>> {
        let length = remaining.checked_sub(self.to_copy).filter(|&length| length > 0)?.min(max);
        match rustix::fs::sendfile(socket, file, Some(&mut offset), length as usize) {
            Ok(sent @ 1..) => {
                self.has_lent = true;
                Some(Ok(sent))
            }
            Err(errno @ (Errno::AGAIN | Errno::CONNRESET | Errno::TIMEDOUT)) => {
                Some(Err(errno.into()))
            }
            // The call is missing, the file is shorter, or one side has failed. Copying tells which.
            Ok(0) | Err(_) => {
                self.to_copy = u64::MAX;
                None
            }
        }
    }

    /// Once the `remaining` bytes of [`send`](Self::send) are sent: how many the peer has yet to
    /// read before no zero-copy page is queued.
    pub(crate) fn outstanding(&self) -> u64 {
        let Some([own, peer]) = self.ends.filter(|_| self.has_lent) else { return 0 };
        // Bytes move from the first queue to the second, so in this order none is missed.
        match (queues(own, peer), queues(peer, own)) {
            (Ok(Some(own)), Ok(Some(peer))) => {
                (own.unacknowledged + peer.unread).saturating_sub(SLACK)
            }
            (Ok(None), Ok(Some(peer))) => peer.unread.saturating_sub(SLACK),
            (_, Ok(None)) => 0,
            _ => u64::MAX,
        }
    }
}

struct Queues {
    unread: u64,
    unacknowledged: u64,
}

/// Asks sock_diag(7) about the TCP socket with these addresses, if this network namespace has it.
fn queues(local: SocketAddr, remote: SocketAddr) -> io::Result<Option<Queues>> {
    const SOCK_DIAG_BY_FAMILY: u16 = 20;
    const NLM_F_REQUEST: u16 = 1;
    const IPPROTO_TCP: u8 = 6;
    const TCP_LISTEN: u8 = 10;
    let (family, _) = padded(local.ip());
    // A nlmsghdr, and an inet_diag_req_v2 for any state, interface and cookie.
    let request = [
        &72u32.to_ne_bytes()[..],
        &SOCK_DIAG_BY_FAMILY.to_ne_bytes(),
        &NLM_F_REQUEST.to_ne_bytes(),
        &[0; 8],
        &[family.as_raw() as u8, IPPROTO_TCP, 0, 0],
        &[0xff; 4],
        &local.port().to_be_bytes(),
        &remote.port().to_be_bytes(),
        &padded(local.ip()).1,
        &padded(remote.ip()).1,
        &[0; 4],
        &[0xff; 8],
    ];
    let (kind, flags) = (SocketType::DGRAM, SocketFlags::CLOEXEC | SocketFlags::NONBLOCK);
    let kernel =
        rustix::net::socket_with(AddressFamily::NETLINK, kind, flags, Some(netlink::SOCK_DIAG))?;
    rustix::net::send(&kernel, &request.concat(), SendFlags::empty())?;
    let mut reply = [0; 512];
    rustix::net::recv(&kernel, &mut reply, RecvFlags::empty())?;

    // A nlmsghdr, and an inet_diag_msg or an error number.
    let word = |at: usize| u32::from_ne_bytes(std::array::from_fn(|index| reply[at + index]));
    if reply[4..6] != SOCK_DIAG_BY_FAMILY.to_ne_bytes() {
        let error = io::Error::from_raw_os_error(word(16).cast_signed().wrapping_neg());
        return if error.kind() == io::ErrorKind::NotFound { Ok(None) } else { Err(error) };
    }
    // Without such a connection, the kernel describes whatever listens on the port.
    let found = Queues { unread: word(72).into(), unacknowledged: word(76).into() };
    Ok((reply[17] != TCP_LISTEN).then_some(found))
}

fn padded(address: IpAddr) -> (AddressFamily, [u8; 16]) {
    match address.to_canonical() {
        IpAddr::V4(v4) => (AddressFamily::INET, (u128::from(v4.to_bits()) << 96).to_be_bytes()),
        IpAddr::V6(v6) => (AddressFamily::INET6, v6.octets()),
    }
}
