//! Captured frames and their link types.

use std::fmt;
use std::time::Duration;

/// Link types and their mappers. A mapper's first entry is the one used when writing a capture.
const LINKS: [(u16, &str); 18] = [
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
    (105, "wlan"),
    (127, "radiotap"),
    (239, "nflog"),
];

/// A packet's bytes, with its capture metadata.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Frame<'a> {
    /// The frame number, counted from 1 as in Wireshark.
    pub number: u64,
    /// The capture time, since the Unix epoch.
    pub time: Option<Duration>,
    /// The link type, which determines the first layer.
    pub link: Link,
    /// The captured bytes.
    pub bytes: &'a [u8],
    /// The original length, before any truncation by the capture.
    pub length: usize,
}

/// A link-layer header type: a `LINKTYPE_` number of pcap and pcapng.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[doc(alias("LinkType", "DLT"))]
pub struct Link(pub u16);

impl<'a> Frame<'a> {
    /// Creates an untruncated frame with number 1 and no timestamp.
    pub fn new(link: Link, bytes: &'a [u8]) -> Self {
        Self { number: 1, time: None, link, bytes, length: bytes.len() }
    }
}

impl Link {
    /// Ethernet. Linux's loopback interface uses it too.
    pub const ETHERNET: Self = Self(1);
    /// IPv4 or IPv6, with no link-layer header.
    pub const RAW_IP: Self = Self(101);
    /// Linux cooked capture, version 2, which replaces the device's own header.
    #[doc(alias = "LINUX_SLL2")]
    pub const COOKED: Self = Self(276);

    /// The link type for packets that start with this mapper.
    pub fn of_mapper(name: &str) -> Option<Self> {
        let name = if matches!(name, "ip" | "ipv6") { "rawip" } else { name };
        LINKS.iter().find(|link| link.1 == name).map(|link| Self(link.0))
    }

    /// The name of the shipped mapper that decodes this link type.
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
