//! Wireshark's filters and field names.

use gass_core::internal::packet::{DisplayField, DisplayFilter, Reassembler, has_other_meaning};
use gass_protocols::packet::mappers;

use crate::{build, columns, frames};

const PACKETS: [(char, &str, &str); 5] = [
    ('s', "ip src=10.0.0.1 ttl=3 tos=184 / tcp srcport=4000 destport=80 flags=syn", ""),
    (
        'h',
        "ip src=10.0.0.1 / tcp srcport=4001 destport=80",
        "GET /a?b HTTP/1.1\r\nHost:  Example.org\r\n\r\n",
    ),
    ('d', "ipv6 src=2001:db8::1 / udp / dns qry.name=a.example", ""),
    (
        't',
        "ip src=10.9.9.9 / gre / ethernet src=2:0:0:0:0:7 / vlan / ip src=192.168.0.1 / tcp destport=443",
        "",
    ),
    ('n', "ip / udp / ntp transmit=0xe000000080000000", ""),
];

fn packets() -> Vec<Vec<u8>> {
    PACKETS.iter().map(|it| build(it.1, it.2.as_bytes()).bytes().into()).collect()
}

#[test]
fn filters_mean_what_they_do_in_wireshark() {
    for (text, expected) in [
        (" ", "shdtn"),
        ("udp or tcp and ip.ttl == 3", "sdn"),
        ("not tcp and not dns", "n"),
        ("tcp xor ip.src == 10.0.0.0/16", "t"),
        ("tcp.port eq 443 AND vlan", "t"),
        ("tcp.port in {443, 4001..4005}", "ht"),
        ("tcp.port not in {80}", "dtn"),
        ("ip.src != 10.9.9.9", "shn"),
        ("ip.src ~= 10.9.9.9", "shtn"),
        ("ip.src === 10.0.0.0/8", "sh"),
        ("all tcp.port > 100 or all udp.port > 0", ""),
        ("ip.src#2 == 192.168.0.1 && ip.src#-2 == 10.9.9.9", "t"),
        ("ipv6.addr == 2001:db8::/32", "d"),
        ("tcp.flags.syn == True", "s"),
        ("tcp.flags.syn == false", "ht"),
        ("tcp.flags.syn", "sht"),
        ("tcp.flags & 0x02", "s"),
        ("tcp[13] & 2", "s"),
        ("ip.len - ip.hdr_len == {4 + 1} * 4", "st"),
        ("tcp.srcport > tcp.dstport", "sh"),
        ("ip.dsfield.dscp == 46", "s"),
        ("eth.src[0:2, -1] == 02:00:07", "t"),
        ("ip[12-13] == 0a.00 and frame[99999] != 0", ""),
        ("tcp.payload[:3] == \"GET\" and tcp.payload[3] == ' '", "h"),
        ("frame contains 48:6f:73:74 and tcp contains \"Host\"", "h"),
        ("http.host == Example.org and lower(http.host) == \"example.org\"", "h"),
        (r#"http.host matches "^example\\.(org|com)$" and dns.qry.name ~ r"^a\." "#, ""),
        (r#"http.host matches "^example\\.(org|com)$" or dns.qry.name ~ r"^a\." "#, "hd"),
        (r#"http.host matches "(?-i)example" or frame matches "\\xe0\\x00""#, "n"),
        ("len(dns.qry.name) == 9 or count(ip.addr) == 4", "dt"),
        ("frame.time_relative > 2.5", "tn"),
        ("frame.time < \"1970-01-01 00:00:02.5\"", "sh"),
        ("ntp.xmt == \"Feb  2, 2019 11:39:44.5 UTC\"", "n"),
    ] {
        let filter = DisplayFilter::new(&mappers(), text).unwrap_or_else(|error| panic!("{error}"));
        let mut reassembler = Reassembler::new(&mappers(), filter.needs().clone()).unwrap();
        let mut passed = String::new();
        for (frame, (name, ..)) in frames(&packets()).zip(PACKETS) {
            passed.extend(filter.matches(&reassembler.handle_frame(&frame)).then_some(name));
        }
        assert_eq!(passed, expected, "{text}");
    }
}

#[test]
fn what_is_not_supported_is_refused_by_name() {
    for (text, complaint) in [
        ("tcp and smb2", "filter:1:9: smb2: this is not one of the Wireshark fields"),
        ("ip.hdrlen == 20", "did you mean ip.hdr_len"),
        ("ip.dest == 10.0.0.1", "it is a path for --fields and --filter"),
        ("http.host == http.proxy_connect_host", "http.proxy_connect_host: this is not"),
        ("string(ip.src) == \"a\"", "string() is not supported"),
        ("ip.src == ${ip.dst}", "references"),
        ("ip.src#[1-2]", "ranges are not supported"),
        ("ip.proto == \"TCP\"", "names for values are not supported"),
        ("ip.src == example.org", "names are not looked up"),
        ("ip.src == ::1", "expected an IPv4 address"),
        ("ip.src == tcp.port", "another type"),
        ("tcp.port contains 8", "can be searched"),
        ("tcp.port[0] == 8", "cannot be sliced"),
        ("tcp.port in {80 443}", "expected a comma"),
        ("tcp.port = 80", "expected a comparison"),
        ("tcp # comment", "expected a comparison"),
        ("http.host matches \"a\\.b\"", "\\. is no escape"),
        ("http.host matches \"(?=a)\"", "look-around"),
        ("1 == 1", "expected a field"),
        (&"(".repeat(5000), "128 deep"),
        (&"!".repeat(5000), "128 deep"),
        (&"len(".repeat(5000), "128 deep"),
        (&"ip.ttl + ".repeat(5000), "256 operands"),
        (&"ip ~ \"a\" or ".repeat(300), "256 regular expressions"),
        (&" ".repeat(70_000), "65536 bytes"),
    ] {
        let error = DisplayFilter::new(&mappers(), text).unwrap_err().to_string();
        assert!(error.contains(complaint), "{error}");
    }
}

#[test]
fn values_are_printed_as_tshark_does_but_in_decimal() {
    let of = |index: usize, names| columns(frames(&packets()[index..=index]), names);
    assert_eq!(
        of(0, "tcp.flags tcp.flags.str tcp.hdr_len frame.time_epoch"),
        "2 ··········S· 20 1.000000000"
    );
    assert_eq!(
        of(1, "http.request.full_uri http.request.uri.query http.request.line"),
        "http://Example.org/a?b b Host:  Example.org\\r\\n"
    );
    assert_eq!(
        of(2, "dns.flags dns.qry.name.len dns.count.labels ipv6.src"),
        "256 9 2 2001:db8::1"
    );
    assert_eq!(of(3, "ip.src eth.src vlan"), "10.9.9.9,192.168.0.1 02:00:00:00:00:07 vlan");
    assert_eq!(of(3, "frame.protocols"), "raw:ip:gre:eth:ethertype:vlan:ethertype:ip:tcp");
    assert_eq!(
        of(4, "ntp.flags.mode ntp.org ntp.xmt"),
        "3 NULL Feb  2, 2019 11:39:44.500000000 UTC"
    );
}

#[test]
fn a_path_is_known_to_differ_from_wiresharks_field_of_its_name() {
    let paths = ["dns.flags", "dhcp.server", "tcp.flags", "ip.version", "ip.dest", "tcp.len"];
    let differing = paths.map(|path| has_other_meaning(&mappers(), path));
    assert_eq!(differing, [true, true, false, false, false, false]);
}

#[test]
fn a_users_mapper_has_its_paths_or_the_names_that_it_declares() {
    let mut mappers = mappers();
    let source = "mapper plain = { field a @ (0, 1) = { type = integer } }
        mapper named = { field a @ (0, 1) = { type = integer }  display named.twice = 'a * 2'  overlay named on a }";
    mappers.load("own.pro", source).unwrap();
    let is_known = |name| DisplayField::new(&mappers, name).is_ok();
    assert_eq!(
        ["plain", "plain.a", "named.twice", "named.a"].map(is_known),
        [true, true, true, false]
    );
}
