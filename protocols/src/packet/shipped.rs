//! Each shipped mapper is a file in the mapper language.

use std::io;
use std::sync::LazyLock;

use gass_core::packet::Mappers;

macro_rules! files {
    ($folder:literal: $($name:literal)*) => {
        [$((concat!($folder, $name, ".pro"), include_str!(concat!("mappers/", $name, ".pro")))),*]
    };
}

/// The load order. A later `attach` is tried first, so mappers that guess from content come before
/// those selected by port.
const FILES: [(&str, &str); 31] = files! { "":
    "numbers" "ethernet" "vlan" "vntag" "cisco" "llc" "ppp" "mpls" "sll" "loopback" "rawip" "arp" "ip" "ipv6" "icmp"
    "icmpv6" "igmp" "tcp" "udp" "checksummed" "gre" "erspan" "tls" "http" "vxlan" "geneve" "gtp" "ntp" "dhcp" "dns" "elf"
};

/// Files of weak mappers, which give way to a user's of the same name. They are named within a folder,
/// because a user's `#include mqtt.pro` would be skipped if a file of that name were loaded.
const WEAK: [(&str, &str); 12] = files! { "gass:mappers/":
    "wlan" "nflog" "lldp" "stp" "sctp" "teredo" "dhcpv6" "quic" "ssh" "mqtt" "modbus" "png"
};

/// Fragments that the files above include.
const INCLUDED: [(&str, &str); 2] = files! { "": "tag" "ipv6extension" };

/// The shipped mappers, to which more can be [loaded](Mappers::load).
///
/// ```
/// let mappers = gass_protocols::packet::mappers();
/// let datagram = b"\x30\x39\x00\x09\x00\x0a\x00\x00hi";
/// let decoded = mappers.get("udp")?.decode(datagram);
/// assert_eq!(decoded.integer(&mappers.selector("udp.srcport")?), Some(12345));
/// # Ok::<(), gass_core::packet::Error>(())
/// ```
pub fn mappers() -> Mappers {
    static SHIPPED: LazyLock<Mappers> = LazyLock::new(|| {
        let all = FILES.iter().chain(&WEAK).map(|(name, _)| format!("#include {name}\n"));
        let read = |name: &str| {
            let file = FILES.iter().chain(&WEAK).chain(&INCLUDED).find(|file| file.0 == name);
            file.map(|file| file.1.into()).ok_or(io::ErrorKind::NotFound.into())
        };
        let mut mappers = Mappers::new();
        let loaded = mappers.load_with("shipped", all.collect::<String>(), read);
        loaded.unwrap_or_else(|error| panic!("a shipped mapper is wrong: {error}"));
        mappers
    });
    SHIPPED.clone()
}
