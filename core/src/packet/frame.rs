//! A packet as a capture has it.

use std::fmt;
use std::time::Duration;

/// Link types with their mappers. The first for a mapper is the one that is written.
const LINKS: [(u16, &str); 15] = [
    (1, "ethernet"),
    (101, "rawip"),
    (113, "sll"),
    (276, "sll2"),
    (0, "loopback"),
    (108, "loopback"),
    (9, "ppp"),
    (50, "ppp"),
    (51, "pppoe"),
    (12, "rawip"),
    (14, "rawip"),
    (104, "chdlc"),
    (219, "mpls"),
    (228, "ip"),
    (229, "ipv6"),
];

/// A packet's bytes, with what a capture knows about them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Frame<'a> {
    /// Its place in the capture, from 1, as Wireshark counts.
    pub number: u64,
    /// When it was captured, since 1970.
    pub time: Option<Duration>,
    /// What its bytes start with.
    pub link: Link,
    /// The bytes that were kept.
    pub bytes: &'a [u8],
    /// How many there were before the capture cut any off.
    pub length: usize,
}

/// A link type, by the number that capture files have for it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Link(pub u16);

impl<'a> Frame<'a> {
    /// A first frame that is whole, and has no time.
    pub fn new(link: Link, bytes: &'a [u8]) -> Self {
        Self { number: 1, time: None, link, bytes, length: bytes.len() }
    }
}

impl Link {
    /// Ethernet, which Linux's loopback interface has too.
    pub const ETHERNET: Self = Self(1);
    /// IPv4 or IPv6, with nothing before it.
    pub const RAW_IP: Self = Self(101);
    /// What Linux puts in place of a link's own header.
    pub const COOKED: Self = Self(276);

    /// The type for packets that start with this mapper.
    pub fn of_mapper(name: &str) -> Option<Self> {
        let name = if matches!(name, "ip" | "ipv6") { "rawip" } else { name };
        LINKS.iter().find(|link| link.1 == name).map(|link| Self(link.0))
    }

    /// The shipped mapper that its packets start with.
    pub fn mapper(self) -> Option<&'static str> {
        LINKS.iter().find(|link| link.0 == self.0).map(|link| link.1)
    }
}

impl fmt::Display for Link {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.mapper() {
            Some(name) => f.write_str(name),
            None => write!(f, "link type {}", self.0),
        }
    }
}
