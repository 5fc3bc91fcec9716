//! Puts the fragments of IP datagrams together: RFC 791, 3.2 and RFC 8200, 4.5.

use std::time::Duration;

use super::buffer::Buffer;
use super::held::Held;
use crate::packet::limits::MAX_FRAGMENT_AGE;

#[derive(Debug)]
pub(super) struct Fragments {
    pub(super) held: Held<Key, Datagram>,
}

/// What a header says of its fragment.
pub(super) struct Fragment {
    /// The size of that header.
    pub(super) header: usize,
    identification: u32,
    protocol: u8,
    offset: u64,
    is_last: bool,
}

/// The addresses, the identification and, for IPv4, the protocol.
type Key = ([[u8; 16]; 2], u32, Option<u8>);

#[derive(Debug, Default)]
pub(super) struct Datagram {
    buffer: Buffer,
    /// Known from the last fragment.
    size: Option<u64>,
    /// Known from the first.
    protocol: u8,
}

impl Fragment {
    /// `None` if the datagram is whole.
    #[inline]
    pub(super) fn of_ip(bytes: &[u8]) -> Option<Self> {
        let header: &[u8; 20] = bytes.first_chunk()?;
        let position = u16::from_be_bytes([header[6], header[7]]);
        (position & 0x3fff != 0).then(|| Self {
            header: usize::from(header[0] & 0xf) * 4,
            identification: u16::from_be_bytes([header[4], header[5]]).into(),
            protocol: header[9],
            offset: u64::from(position & 0x1fff) * 8,
            is_last: position & 0x2000 == 0,
        })
    }

    /// Reads IPv6's fragment header. `None` if the datagram is whole.
    pub(super) fn of_ipv6(bytes: &[u8]) -> Option<Self> {
        let &[protocol, _, high, low, identification @ ..]: &[u8; 8] = bytes.first_chunk()?;
        let position = u16::from_be_bytes([high, low]);
        (position & 0xfff9 != 0).then(|| Self {
            header: 8,
            identification: u32::from_be_bytes(identification),
            protocol,
            offset: (position & 0xfff8).into(),
            is_last: position & 1 == 0,
        })
    }
}

impl Fragments {
    pub(super) fn new() -> Self {
        Self { held: Held::new(MAX_FRAGMENT_AGE) }
    }

    /// Returns the datagram's protocol and payload, if this fragment completes it.
    pub(super) fn add(
        &mut self,
        addresses: [[u8; 16]; 2],
        is_ipv4: bool,
        fragment: &Fragment,
        payload: &[u8],
        now: Duration,
    ) -> Option<(u8, Vec<u8>)> {
        let key = (addresses, fragment.identification, is_ipv4.then_some(fragment.protocol));
        let mut datagram = self.held.take(&key, now).unwrap_or_default();
        if datagram.buffer.end() == 0 && fragment.offset == 0 {
            datagram.protocol = fragment.protocol;
        }
        datagram.buffer.insert(fragment.offset, payload);
        if fragment.is_last {
            datagram.size.get_or_insert(fragment.offset + payload.len() as u64);
        }
        match datagram.size.filter(|&size| size <= datagram.buffer.end()) {
            Some(size) => {
                let mut bytes = datagram.buffer.take_ready();
                bytes.truncate(size as usize);
                Some((datagram.protocol, bytes))
            }
            None => {
                let cost = datagram.buffer.cost();
                self.held.put(key, datagram, cost, now);
                None
            }
        }
    }
}
