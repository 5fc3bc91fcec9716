//! Building, editing and summarising packets.

use gass_core::packet::{Filter, Packet};
use gass_protocols::packet::mappers;

use crate::build;

fn decoded(bytes: &[u8]) -> Packet {
    let mut packet = Packet::from_bytes(&mappers(), bytes).unwrap();
    packet.decode_from("ethernet").unwrap();
    packet
}

fn edited(bytes: &[u8], path: &str, value: &str) -> Vec<u8> {
    let mut packet = decoded(bytes);
    packet.edit([(path, value)]).unwrap();
    packet.bytes().into()
}

#[test]
fn what_is_built_decodes_to_the_same_layers() {
    for stack in [
        "ethernet/arp",
        "ethernet/qinq/vlan/vlan/ipv6/ipv6hopbyhop/ipv6fragment/tcp/http",
        "ethernet/mpls/mpls/ip/gre/ethernet/ip/icmp/ip/udp/dns",
        "ethernet/llc/snap/ip/udp/vxlan/ethernet/ipv6/icmpv6",
        "ethernet/vntag/ciscometadata/ip/udp/geneve/ethernet/pppoe/ppp/ipv6/udp/ntp",
        "sll/ip/ipv6/udp/gtp/ip/udp/dhcp",
        "sll2/ip/tcp/dnstcp/dns",
        "loopback/ipv6/ah/tcp/tls",
        "chdlc/ip/gre/erspan/ethernet/ip/igmp",
    ] {
        let mut packet = build(stack, b"");
        let size = packet.decode_from(stack.split('/').next().unwrap()).unwrap();
        let layers: Vec<_> = packet.layers().map(|layer| layer.name()).collect();
        assert_eq!((&*layers.join("/"), packet.fault(), size), (stack, None, packet.size()));
    }
}

#[test]
fn what_is_given_stays_even_if_it_is_wrong() {
    let packet = build("ip protocol=99 length=7 checksum=1 / udp destport=9 / dns", b"");
    let get = |path| packet.get(path).unwrap().to_string();
    assert_eq!(["ip.protocol", "ip.length", "ip.checksum"].map(get), ["99", "7", "1"]);
    assert_eq!(["udp.srcport", "udp.destport", "udp.length"].map(get), ["53", "9", "25"]);
    for flags in ["{+syn +ack}", "'syn ack'", "syn,ack"] {
        assert_eq!(build(&format!("tcp flags={flags}"), b"").bytes()[13], 0x12);
    }
    assert_eq!(build("icmpv6 type=neighborsolicitation target=::5", b"").size(), 24);
}

#[test]
fn the_short_ways_to_say_things_work() {
    let packet = build("ip tos=16 dest=10.0.0.3/udp/dns qry.name=a.example", b"");
    assert_eq!(
        (packet.bytes()[1], packet.get("dns.questions").unwrap().to_string()),
        (16, "{a.example a 1}".into())
    );
    assert_eq!(build("http request.target=/ip", b"").get("http.get").unwrap().to_string(), "/ip");
}

#[test]
fn http_is_read_as_people_send_it() {
    let mappers = mappers();
    let read = |text: &str, field| {
        let (packet, mut values) = (build("tcp", text.as_bytes()), String::new());
        let decoded = mappers.get("tcp").unwrap().decode(packet.bytes());
        decoded.write_values(&mappers.selector(field).unwrap(), &mut values);
        assert_eq!(decoded.fault(), None, "{text}");
        values
    };
    assert_eq!(read("LOCK /a HTTP/1.1\nHOST: b\n\n", "http.host"), "b");
    assert_eq!(read("GET /a HTTP/1.1\r\n\r\nGET /b HTTP/1.1\r\nHo", "http.request.uri"), "/a,/b");
    assert_eq!(read("POST /a-long-pa", "http.request.method"), "POST");
    assert_eq!(read("OPTIONS * RTSP/1.0\r\n\r\n", "http.request.method"), "");
    let continued = build("ethernet / ip / tcp", b"HTTP/1.1 100 Continue\r\n\r\n");
    for filter in [
        "http.response.code > 99",
        "port (80 or 0) and not ip proto gre",
        "ether src 0000.0000.0000",
    ] {
        assert!(continued.matches(&Filter::new(&mappers, filter).unwrap()), "{filter}");
    }
}

#[test]
fn checksums_follow_the_addresses_in_protocols_that_are_barely_described() {
    for (protocol, checksum) in
        [("vrrp", ""), ("ospf", ""), ("dccp", "checksum=256"), ("udplite", "checksum=256")]
    {
        let stack = |address, checksum: &str| {
            build(&format!("ethernet / ipv6 src={address} / {protocol} {checksum}"), b"x")
        };
        let after = edited(stack("::1", checksum).bytes(), "ipv6.src", "::3");
        assert_eq!(after, stack("::3", &checksum.replace("256", "254")).bytes(), "{protocol}");
    }
}

#[test]
fn misspelled_names_get_suggestions() {
    for (layers, message) in [
        ("ethernet / ipp", "no mapper called ipp; did you mean ip"),
        ("ip ttll=4", "ip has no field ttll; did you mean ip.ttl"),
        ("ip ttl", "expected FIELD=VALUE"),
        ("ip /", "expected a mapper"),
        ("tcp flags={syn", "never closed"),
        ("tcp len=4", "worked out from other fields"),
    ] {
        let error = Packet::build(&mappers(), layers, "").unwrap_err().to_string();
        assert!(error.contains(message), "{error}");
    }
    assert!(mappers().selector("stratum").unwrap_err().to_string().ends_with("ntp.stratum?"));
}

#[test]
fn an_edit_fixes_what_it_affects_and_nothing_else() {
    let stack = |ip: &str, udp: &str| {
        build(&format!("ethernet / ip {ip} / udp {udp}"), b"data").bytes().to_vec()
    };
    assert_eq!(
        edited(&stack("checksum=1", "checksum=2"), "ip.ttl", "9"),
        stack("ttl=9", "checksum=2")
    );
    assert_eq!(
        edited(&stack("checksum=1", "checksum=2"), "udp.port", "9"),
        stack("checksum=1", "srcport=9 destport=9")
    );
    assert_eq!(
        edited(&stack("checksum=1", "checksum=2"), "ip.dst", "10.0.0.3"),
        stack("dest=10.0.0.3", "")
    );
    assert_eq!(
        edited(&stack("", "checksum=0"), "ip.src", "10.0.0.3"),
        stack("src=10.0.0.3", "checksum=0")
    );
    assert_eq!(edited(&stack("", ""), "ip.checksum", "5"), stack("checksum=5", ""));
    assert_eq!(
        edited(&stack("", ""), "ip.options", "01 01 01 01"),
        stack("options={01 01 01 01}", "")
    );
    assert_eq!(edited(&stack("checksum=1", ""), "tcp.window", "5"), stack("checksum=1", ""));
}

#[test]
fn an_edit_adjusts_checksums_over_bytes_that_were_cut_off() {
    let stack = |ip: &str| {
        build(&format!("ethernet / ip {ip} / tcp options={{01 01 01 01}}"), b"some data")
            .bytes()
            .to_vec()
    };
    for kept in [54, 58, 61] {
        let (cut, whole) = (&stack("")[..kept], stack("src=10.9.8.7"));
        assert_eq!(edited(cut, "ip.src", "10.9.8.7"), whole[..kept]);
        assert_eq!(
            edited(cut, "ip.options", "01 01 01 01"),
            stack("options={01 01 01 01}")[..kept + 4]
        );
    }
}

#[test]
fn a_source_route_gives_the_pseudo_header_its_destination() {
    let checksum = |ip: &str| build(&format!("ip {ip} / udp"), b"x").get("udp.checksum").unwrap();
    assert_eq!(checksum("dest=1.1.1.1 options={01 8307040a000003}"), checksum("dest=10.0.0.3"));
    assert_eq!(checksum("dest=1.1.1.1 options={01 8307080a000003}"), checksum("dest=1.1.1.1"));
}

#[test]
fn a_summary_has_the_phrases_that_apply() {
    let mut mappers = mappers();
    mappers.load("plain", "mapper plain = { field -a @ (0, 1) = { type = integer } field -b @ (1, 2) = { type = string(fixed) } }").unwrap();
    let summary = |link, bytes: &[u8]| {
        let mut text = String::new();
        mappers.get(link).unwrap().decode(bytes).write_summary(&mut text);
        text
    };
    let packet =
        build("ethernet / ip / tcp destport=80 flags=syn,psh / http request.target=/\\x1b[2J", b"");
    let start = "ip 127.0.0.1 > 127.0.0.1 / tcp 0 > 80";
    assert_eq!(
        summary("ethernet", packet.bytes()),
        format!("{start} [psh,syn] seq 0 win 65535 len 22 / http GET /\\x1b[2J")
    );
    assert_eq!(
        summary("ethernet", &packet.bytes()[..40]),
        format!("{start} [tcp.headerlength at offset 46: truncated]")
    );
    assert_eq!(
        summary("ethernet", build("ethernet type=0x88b5", b"").bytes()),
        "ethernet 00:00:00:00:00:00 > ff:ff:ff:ff:ff:ff type 34997"
    );
    assert_eq!(summary("plain", b"\x07hi"), "plain a=7 b=hi");
}

#[test]
fn computed_fields_that_ask_each_other_come_to_an_end() {
    let mut mappers = mappers();
    mappers
        .load("loop", "mapper loop = { field -a @ (0, 0) = { type = computed('a + a') } }")
        .unwrap();
    let error = Packet::build(&mappers, "loop", "").unwrap().get("loop.a").unwrap_err();
    assert!(error.to_string().contains("too much work"), "{error}");
}

#[test]
fn a_number_that_would_change_its_own_size_is_refused() {
    let script = "decode ppp 0057\n refuse ppp.protocol 0x0101\n set ppp.protocol lcp\n bytes c021
        decode ppp 57 00\n refuse ppp.protocol 8\n bytes 5700";
    crate::play(&mappers(), Packet::new(&mappers()), script);
}

#[test]
fn a_home_address_stands_for_the_source_and_mobility_headers_follow_the_addresses() {
    let home = format!("length=2 options={{01020000 c910{}09}}", "00".repeat(15));
    let checksum =
        |layers: &str| build(&format!("ipv6 {layers} / tcp"), b"x").get("tcp.checksum").unwrap();
    assert_eq!(checksum(&format!("src=::7 / ipv6destination {home}")), checksum("src=::9"));
    for protocol in ["mobility", "hip"] {
        let stack = |source| {
            build(&format!("ethernet / ipv6 src={source} / {protocol}"), b"").bytes().to_vec()
        };
        assert_ne!(stack("::1")[54..], stack("::3")[54..]);
        assert_eq!(edited(&stack("::1"), "ipv6.src", "::3"), stack("::3"));
    }
}

#[test]
fn a_frame_check_sequence_that_was_right_stays_right() {
    let mut mappers = mappers();
    let source = "mapper framed = { field frame @ (0, '%available - 4') = { type = bytes }
        field fcs @ (next, 4) = { type = checksum(crc32)  endianess = little } }";
    mappers.load("framed.pro", source).unwrap();
    let framed = |ip: &str| {
        let frame = build(&format!("ethernet / ip {ip} / udp"), b"x");
        let mut packet = Packet::from_bytes(&mappers, [frame.bytes(), &[0; 9]].concat()).unwrap();
        packet.decode_from("framed").and_then(|_| packet.fix()).unwrap();
        packet.bytes().to_vec()
    };
    assert_eq!(edited(&framed(""), "ip.src", "1.2.3.4"), framed("src=1.2.3.4"));
    assert_eq!(edited(&framed(""), "ip.options", "01 01 01 01"), framed("options={01 01 01 01}"));
    let padded = [build("ethernet / ip / udp", b"x").bytes(), b"padding"].concat();
    assert!(edited(&padded, "ip.ttl", "1").ends_with(b"padding"));
}

#[test]
fn build_gives_a_record_the_length_of_its_data() {
    assert_eq!(
        build("tls type=alert / tls", b"abc").bytes(),
        b"\x15\x03\x03\0\0\x17\x03\x03\0\x03abc"
    );
    let error = Packet::build(&mappers(), "ethernet / llc", [0; 1600]).unwrap_err().to_string();
    assert!(error.starts_with("ethernet.length: "), "{error}");
}
