//! Connecting to a host that has several addresses (Happy Eyeballs).

use std::io;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use futures::StreamExt;
use futures::stream::FuturesUnordered;
use gass_core::transfer::Attributes;
use url::Host;

use super::{Connection, Stream, tcp_socket};

/// The delay before the next address is tried in parallel. RFC 8305 recommends this value.
const ATTEMPT_DELAY: Duration = Duration::from_millis(250);

/// Races the addresses, so that an unresponsive one costs only that delay.
pub(crate) async fn dial(
    host: &Host,
    port: u16,
    attributes: &Attributes,
) -> io::Result<Connection> {
    let addresses: Vec<SocketAddr> = match host {
        Host::Domain(name) => tokio::net::lookup_host((name.as_str(), port)).await?.collect(),
        Host::Ipv4(address) => vec![(*address, port).into()],
        Host::Ipv6(address) => vec![(*address, port).into()],
    };
    let (mut waiting, mut trying) = (addresses.into_iter(), FuturesUnordered::new());
    let mut failure = io::Error::from(io::ErrorKind::HostUnreachable);
    loop {
        trying.extend(waiting.next().map(|address| async move {
            let started = Instant::now();
            let stream = Stream::Tcp(tcp_socket(address, attributes)?.connect(address).await?);
            io::Result::Ok(Connection {
                connect_time: Some(started.elapsed()),
                ..Connection::new(stream)
            })
        }));
        let timeout = if waiting.len() > 0 { ATTEMPT_DELAY } else { Duration::MAX };
        match tokio::time::timeout(timeout, trying.next()).await {
            Ok(Some(Ok(connection))) => return Ok(connection),
            // Prefer "refused" to the "unreachable" of an address family that this machine lacks.
            Ok(Some(Err(error))) if failure.kind() != io::ErrorKind::ConnectionRefused => {
                failure = error
            }
            Ok(None) => return Err(failure),
            Ok(Some(Err(_))) | Err(_) => {}
        }
    }
}
