use gass_core::packet::{Form, Packet};
use gass_protocols::packet::mappers;

use crate::{build, bytes, play};

fn check(script: &str) {
    play(&mappers(), Packet::new(&mappers()), script);
}

fn check_built(layers: &str, data: &[u8], script: &str) {
    play(&mappers(), build(layers, data), script);
}

#[test]
fn gasps_ip_example() {
    let mut packet =
        Packet::from_bytes(&mappers(), bytes("4500 0045 3039 0000 0a06 6c78 0a000001 0a000002"))
            .unwrap();
    packet.decode_from("ip").unwrap();
    assert_eq!(
        packet.layer("ip").unwrap().format(Form::Plain).unwrap(),
        "-version 4 -headerlength 5 -tos {routine {-delay -throughput -reliability -res1 -res2}} \
         -length 69 -identification 12345 -flags {-res -df -mf} -fragoffset 0 -ttl 10 -protocol tcp \
         -checksum 27768 -src 10.0.0.1 -dest 10.0.0.2 -options {}"
    );
    let script = "fix \n ip.checksum = 27768 \n set ip.dest 10.0.0.3 \n set ip.flags +df \n ip.checksum = 27768
        fix \n ip.checksum = 11383 \n ip.length = 69 \n set ip.tos flash +delay \n ip.tos.precedence = flash";
    play(&mappers(), packet, script);
}

#[test]
fn links_and_tunnels_lead_to_their_payloads() {
    for layers in [
        "ethernet type=qinq / qinq type=vlan / vlan type=mpls / mpls bottom=0 / mpls / ipv6 / udp",
        "ethernet type=8 / llc / snap type=0x1234",
        "ethernet type=pppoe / pppoe / ppp / ip protocol=igmp / igmp",
        "sll protocol=arp / arp",
        "sll2 / ip protocol=gre / gre flags=+key,+checksum protocol=ethernet / ethernet / ip protocol=tcp / tcp / http",
        "loopback / ip / udp destport=4789 / vxlan / ethernet / ip / udp destport=123 / ntp",
        "rawip / ipv6 nextheader=0 / ipv6hopbyhop nextheader=43 / ipv6routing nextheader=44 / ipv6fragment \
         nextheader=60 / ipv6destination nextheader=ah / ah nextheader=icmpv6 / icmpv6",
        "ip / udp destport=67 / dhcp",
        "ip protocol=tcp / tcp srcport=53 / dnstcp / dns",
        "ip protocol=tcp / tcp / tls / tls",
    ] {
        let mut packet = build(layers, b"");
        let names = packet.layer_names();
        packet.decode_from(&names[0]).unwrap();
        assert_eq!((packet.layer_names(), packet.fault()), (names, None));
    }
}

#[test]
fn checksums_are_those_of_the_rfcs() {
    // Worked out by hand, from 127.0.0.1 or ::1 to itself.
    check_built("ip / udp srcport=1 destport=2", b"a", &format!("udp.checksum = {}", !0x5f29_u16));
    check_built(
        "ipv6 nextheader=tcp / tcp window=0",
        b"",
        &format!("tcp.checksum = {}", !0x501c_u16),
    );
    check_built(
        "ipv6 nextheader=icmpv6 / icmpv6",
        b"",
        &format!("icmpv6.checksum = {}", !0x8044_u16),
    );
    check_built("ip protocol=icmp / icmp id=1", b"ab", &format!("icmp.checksum = {}", !0x6963_u16));
    check_built("ipv6 / udp srcport=0xffdc", b"", "udp.checksum = 65535");
    let routed = "ipv6 nextheader=43 / ipv6routing segmentsleft=1 addresses=::5 / udp";
    check_built(routed, b"", &format!("ipv6routing.length = 2 \n udp.checksum = {}", !0x27_u16));

    let mut packet = build("ip / udp", b"");
    packet.pin("udp.length", 99).and_then(|()| packet.fix()).unwrap();
    assert_eq!(packet.get("udp.length").unwrap().as_integer(), Some(99));
}

#[test]
fn padding_is_not_data_and_short_is_not_the_same_as_wrong() {
    let script = "cut 60 \n decode ethernet \n fault \n data 6869 \n fix \n ip.length = 30
        set udp.length 11 \n decode ethernet \n fault udp.length at offset 38: malformed
        set udp.length 7 \n decode ethernet \n fault udp.length at offset 38: malformed
        set udp.length 10 \n set ip.length 0 \n decode ethernet \n fault \n data 6869
        set ip.length 30 \n cut 43 \n decode ethernet \n fault udp.length at offset 38: truncated
        cut 37 \n decode ethernet \n layers ethernet ip udp \n fault udp.destport at offset 36: truncated
        udp.srcport = 7
        set ip.headerlength 4 \n decode ethernet \n fault ip.headerlength at offset 14: malformed";
    check_built("ethernet / ip / udp srcport=7", b"hi", script);
}

#[test]
fn fragments_and_quoted_packets_are_short_without_fault_and_are_not_fixed() {
    let fragment =
        "set ip.flags +mf \n set udp.length 2000 \n set udp.checksum 1 \n decode ip \n fault \n fix
        udp.length = 2000 \n udp.checksum = 1 \n set ip.fragoffset 1 \n decode ip \n layers ip";
    check_built("ip / udp", b"", fragment);
    let quote = &build("ip protocol=tcp / tcp destport=80", b"data").bytes()[..28].to_vec();
    let script = "decode ip \n layers ip icmp ip#2 tcp \n fault \n tcp.dstport = 80 \n fix \n ip#2.length = 44";
    check_built("ip protocol=icmp / icmp type=unreachable", quote, script);
}

#[test]
fn options_grow_their_headers() {
    let script = "set tcp.options 020405b4 01 030307 \n set ip.options 94040000 \n refuse ip.options 01 \n fix
        decode ip \n fault \n tcp.headerlength = 7 \n ip.length = 53 \n data 78
        tcp.options.mss_val = 1460 \n tcp.options(1-).kind = nop windowscale \n tcp.options(2).shift = 7
        ip.options(0) = routeralert 4 0000 \n refuse tcp.options(1).mss 5";
    check_built("ip protocol=tcp / tcp", b"x", script);
}

#[test]
fn dns_names_are_expanded_and_their_pointers_follow_an_edit() {
    check(
        "decode dns 0001 8180 0001 0002 0000 0000  03777777 03666f6f 00 0001 0001 \
            c00c 0005 0001 0000003c 0006 03626172 c010  c025 0001 0001 0000003c 0004 0a000001
        dns.qry.name = www.foo \n dns.answers.name = www.foo bar.foo \n dns.a = 10.0.0.1
        set dns.questions(0).name a.longer.foo
        set dns.answers(0).target x.y \n dns.answers(0).length = 5
        decode dns \n fault \n dns.answers.name = a.longer.foo x.y \n dns.a = 10.0.0.1
        set dns.answers \n dns.answercount = 0",
    );
    let mut looped =
        Packet::from_bytes(&mappers(), bytes("0001 0000 0001 0000 0000 0000 c00c 0001 0001"))
            .unwrap();
    looped.decode_from("dns").unwrap();
    assert_eq!(
        looped.get("dns.qry.name").unwrap_err().to_string(),
        "dnsquestion.name at offset 12: malformed"
    );
}

#[test]
fn a_hellos_server_name_is_read_and_written_through_all_its_lengths() {
    let random = "00".repeat(32);
    check(&format!(
        "decode tls 16 0301 003b 01 000037 0303 {random} 00 0002 1301 01 00 000c 0000 0008 0006 00 0003 612e62
        tls.handshake.extensions_server_name = a.b \n set tls.hello.extensions(0).names(0).name example.org
        decode tls \n fault \n tls.length = 67 \n tls.handshake.extensions_server_name = example.org"
    ));
}

#[test]
fn http_heads_show_gasss_operations() {
    let append = b"POST /globus-bins/GASSappend?/job.log HTTP/1.1\r\nHost: a\r\nX:\r\n\r\nhi";
    let script =
        "decode ip \n layers ip tcp http \n http.request.method = POST \n http.append = /job.log
        http.headers.name = Host X \n set http.headers(0).value store \n data 6869";
    check_built("ip protocol=tcp / tcp", append, script);
    check_built(
        "ip protocol=tcp / tcp",
        b"HTTP/1.1 404 Not Found\r\n\r\n",
        "decode ip \n http.response.code = 404",
    );
    check_built("ip protocol=tcp / tcp", b"GETTING on", "decode ip \n layers ip tcp \n fault");
}

#[test]
fn this_programs_own_file_is_elf() {
    let (mappers, program) = (mappers(), std::fs::read(std::env::current_exe().unwrap()).unwrap());
    let decoded = mappers.get("elf").unwrap().decode(&program);
    assert_eq!(
        decoded.integer(&mappers.selector("elf.headersize").unwrap()),
        Some(decoded.end() as i128)
    );
    check_built(
        "elf class=elf32 order=big type=core version=1",
        b"",
        &format!("bytes 7f454c46 0102 {} 0004 0000 00000001 {}", "00".repeat(10), "00".repeat(28)),
    );
}

#[test]
fn wiresharks_names_are_known() {
    let names = "eth.src eth.dst vlan.id mpls.label arp.opcode arp.src.proto_ipv4 ip.src ip.dst ip.ttl ip.proto \
        ipv6.src ipv6.dst ipv6.hlim icmp.type icmpv6.type tcp.srcport tcp.dstport tcp.seq_raw tcp.options.mss_val \
        udp.srcport udp.dstport vxlan.vni dns.qry.name dns.a dhcp.ip.your ntp.stratum http.request.method \
        tls.handshake.extensions_server_name";
    names.split_whitespace().for_each(|name| drop(mappers().selector(name).unwrap()));
}

#[test]
fn the_first_records_of_an_answer_that_was_cut_can_be_read() {
    check(
        "decode dns 0001 8180 0000 0002 0000 0000  00 0001 0001 0000003c 0004 0a000001  00 0001 00
        fault dnsrecord.class at offset 30: truncated \n dns.answers(0).a = 10.0.0.1",
    );
}

#[test]
fn an_edit_keeps_its_neighbours_right_or_is_refused() {
    check(
        "decode dns 0001 8180 0001 0001 0000 0000 016103636f6d00 0001 0001 c00c 0001 0001 00000001 0004 01020304
        refuse dns.questions \n set dns.answers(0).name b.org \n decode dns \n fault \n dns.a = 1.2.3.4",
    );
    let script = r"decode http
        refuse http.headers(0).name \r\nX
        refuse http.headers
        set http.request.method POST
        http.headers(0).value = a";
    play(
        &mappers(),
        Packet::from_bytes(&mappers(), "GET / HTTP/1.1\r\nHost: a\r\n\r\n").unwrap(),
        script,
    );
}

#[test]
fn new_data_has_its_lengths_fixed_even_in_a_cut_capture_and_in_802_3() {
    let cut = &build("ip / udp", &[0; 40]).bytes()[..30].to_vec();
    let old = bytes("ffffffffffff 000000000001 0005 fefe03 aabb");
    for (link, bytes, expected) in
        [("ip", cut, "ip.length = 29"), ("ethernet", &old, "ethernet.length = 4")]
    {
        let mut packet = Packet::from_bytes(&mappers(), bytes).unwrap();
        packet.decode_from(link).and_then(|_| packet.replace_data("x")).unwrap();
        play(&mappers(), packet, &format!("fix \n {expected}"));
    }
}

#[test]
fn a_name_that_shares_the_labels_of_an_edited_one_keeps_them() {
    check(
        "decode dns 0001 8180 0001 0002 0000 0000  03777777 03666f6f 00 0001 0001 \
            c00c 0005 0001 0000003c 0006 03626172 c010  c025 0001 0001 0000003c 0004 0a000001
        set dns.questions(0).name a.much.longer.org \n decode dns \n fault
        dns.answers.name = a.much.longer.org bar.foo \n dns.cname = bar.foo \n dns.answers(0).length = 9
        dns.a = 10.0.0.1",
    );
}

#[test]
fn a_pointer_within_the_data_of_an_nsec_record_follows_too() {
    check(
        "decode dns 0000 8400 0001 0001 0000 0000  016100 0001 0001  016200 002f 0001 00000000 0005 c013 000140
        set dns.questions(0).name long \n decode dns \n dns.answers(0).data = c016000140",
    );
}

#[test]
fn a_dot_within_a_label_stays_there() {
    let message = |name: &str| format!("0000 0000 0001 0000 0000 0000 {name} 00 0001 0001");
    check(&format!(
        "decode dns {0} \n dns.qry.name = a.b.c \n set dns.questions(0).name a.b.c \n bytes {0}
        set dns.questions(0).name a.b.d \n bytes {1} \n set dns.questions(0).name e\\.f \n bytes {2}",
        message("03612e62 0163"),
        message("03612e62 0164"),
        message("03652e66"),
    ));
}

#[test]
fn the_middle_of_a_stream_is_no_dns_message() {
    let query = build("dnstcp / dns qry.name=a.example", b"");
    let layers = |data: &[u8]| {
        let mut packet = build("tcp destport=53", data);
        packet.decode_from("tcp").unwrap();
        packet.layer_names().join(" ")
    };
    assert_eq!(layers(&query.bytes().repeat(2)), "tcp dnstcp dns dnstcp#2 dns#2");
    (1..query.size() - 2).for_each(|skipped| assert_eq!(layers(&query.bytes()[skipped..]), "tcp"));
}

#[test]
fn a_word_of_http_ends_with_its_line() {
    let script =
        "decode tcp \n http.request.target = HTTP/1.1 \n http.request.version = \n http.host = a";
    check_built("tcp", b"OPTIONS HTTP/1.1\r\nHost: a\r\n\r\n", script);
}

#[test]
fn a_segment_is_no_longer_than_the_layers_below_allow() {
    check_built("pppoe / ppp / ip length=46 / tcp", b"", "decode pppoe \n tcp.len = 0");
    let tunnel = "ip flags=mf / udp length=99 / gtp length=83 / ip length=83 / tcp";
    check_built(tunnel, b"abc", "decode ip \n tcp.len = 3 \n udp.len = 91");
    check_built("ip / tcp", b"abcdef", "cut 42 \n decode ip \n tcp.len = 6");
}

#[test]
fn ospf_2_and_ntps_other_modes_are_layers() {
    // The password is not in the sum.
    check(
        "decode ip 4500002c 00000000 01590000 00000000 00000000  0201 0018 00000000 00000000 0000 0001 6162636465666768
        layers ip ospf \n fix \n ospf.oldchecksum = 64997",
    );
    check(
        "decode udp 007b 007b 0014 0000  16 01 0001 0000 0000 0000 0000 \n layers udp ntp \n fault",
    );
    check("decode udp 007b 007b 0010 0000  17 00 03 2a 00000000 \n ntp.mode = private \n fault");
}
