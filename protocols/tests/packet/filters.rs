use gass_core::packet::Filter;
use gass_protocols::packet::mappers;

use crate::build;

const PACKETS: [(char, &str); 12] = [
    (
        'w',
        "ethernet src=2:0:0:0:0:1 dest=2:0:0:0:0:2 / ip src=10.0.0.1 dest=192.168.1.9 protocol=tcp ttl=3 \
           options=01010101 / tcp srcport=4000 destport=80 flags=+syn",
    ),
    (
        'd',
        "ethernet / ip src=192.168.1.9 dest=224.0.0.251 / udp destport=53 / dns questions=076578616d706c650000010001",
    ),
    ('6', "ethernet type=ipv6 / ipv6 src=2001:db8::1 nextheader=tcp / tcp srcport=443 flags=+syn"),
    ('v', "ethernet type=vlan / vlan id=7 / ip src=10.0.0.1 protocol=tcp / tcp destport=80"),
    ('a', "ethernet type=arp / arp src=10.0.0.1"),
    ('f', "ethernet / ip protocol=tcp fragoffset=9 / tcp destport=80"),
    ('p', "sll / ip protocol=icmp / icmp"),
    ('m', "ethernet / mpls label=5 / mpls label=6 / ip dest=255.255.255.255 / udp destport=7"),
    ('o', "ethernet / pppoe session=3 / ppp / ipv6 / udp destport=7"),
    ('s', "ethernet / llc dsap=0x42 / stp"),
    ('r', "radiotap / wlan / llc / snap / ip dest=255.255.255.255 / udp destport=7"),
    ('n', "nflog / ipv6 / udp destport=7"),
];

#[test]
fn filters_select_what_tcpdump_would() {
    let packets = PACKETS.map(|(name, layers)| (name, build(layers, b"")));
    for (filter, expected) in [
        ("", "wd6vafpmosrn"),
        ("tcp", "w6f"),
        ("tcp port 80", "w"),
        ("vlan 7 and tcp port http", "v"),
        ("port 80 or 443", "w6"),
        ("port 22 or http", "w"),
        ("ip[8] % 2 + 2 = 3", "w"),
        ("udp dst portrange 50-60", "d"),
        ("host 10.0.0.1", "wa"),
        ("ip src 10.0.0.1", "w"),
        ("net 192.168", "wd"),
        ("src and dst net 127.0.0.0 mask 255.0.0.0", "fp"),
        ("src net 2001:db8::/32", "6"),
        ("ether src 02:00:00:00:00:01", "w"),
        ("ip multicast", "dr"),
        ("ether proto \\arp || ip proto 1", "ap"),
        ("arp or tcp and ip6", "6"),
        ("not (ip or ip6) && !arp", "vmos"),
        ("less 42", "a"),
        ("greater 72", "6"),
        ("tcp[tcpflags] & tcp-syn != 0", "w"),
        ("icmp[icmptype] == icmp-echo", "p"),
        ("(ip[2:2] - ((ip[0]&0xf)<<2)) = 20 and len > 54", "w"),
        ("not ether[2000] = 1", ""),
        ("ip.ttl < 5", "w"),
        ("tcp.dstport == 80 and ip.src != 127.0.0.0/8", "wv"),
        ("ip.protocol == udp or (tcp.flags.syn = 1 and ipv6)", "d6mr"),
        ("dns.qry.name contains \"amp\"", "d"),
        ("ip.options(3).kind", "w"),
        ("dns", "d"),
        ("udp port 7", "rn"),
        ("ip broadcast", "r"),
        ("mpls 5 and mpls 6 and ip broadcast and port 7", "m"),
        ("mpls and ip", ""),
        ("pppoes 3 and ip6 and udp dst port 7", "o"),
        ("pppoes 4", ""),
        ("llc", "sr"),
        ("stp", "s"),
    ] {
        let compiled = Filter::new(&mappers(), filter).unwrap_or_else(|error| panic!("{error}"));
        let passed: String =
            packets.iter().filter(|it| it.1.matches(&compiled)).map(|it| it.0).collect();
        assert_eq!(passed, expected, "{filter}");
    }
}

#[test]
fn what_is_not_supported_is_refused_by_name() {
    for (filter, complaint) in [
        ("tcp and gateway x", "filter:1:9: gateway is not supported"),
        ("ip6 protochain 6", "protochain is not supported"),
        ("host example.org", "names are not looked up"),
        ("net 10.0.0.1/8", "no bits set beyond its mask"),
        ("port 70000", "expected a port"),
        ("tcp[0:3] = 1", "expected a size of 1, 2 or 4"),
        ("len / 0 = 1", "division by zero"),
        ("ip.tll < 5", "ip has no field tll"),
        ("ip.src == 5", "expected an address"),
        ("mpls 1048576", "expected a label below 1048576"),
        ("tcp udp", "expected and, or, or the end"),
        ("(tcp", "expected \")\""),
        ("tpc", "tpc is not a word of a filter"),
        (&"(".repeat(5000), "128 deep"),
        (&"not ".repeat(5000), "128 deep"),
        (&" ".repeat(70_000), "65536 bytes"),
    ] {
        let error = Filter::new(&mappers(), filter).unwrap_err().to_string();
        assert!(error.contains(complaint), "{error}");
    }
}
