//! `-e`, `-Y` and `follow` beside tshark with its default settings.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::process::Command;

use gass_actix::internal::packet::display_names;
use gass_actix::packet::capture::{Format, Reader, Writer};
use gass_actix::packet::{Mapper, mappers};
use gass_tests::{Scratch, gass, run};

use super::{captures, table};

const FILTERS: &str = r#"udp or tcp and ip.ttl < 64; not tcp.port == 80 and not (arp or ipv6); ip.addr != 127.0.0.1;
    ip.src ~= 10.0.0.0/8 and ip.dst === 192.168.0.0/16; ip.src#2 or vlan.id#1 gt 100; ipv6.addr eq fe80::/10;
    tcp.port in {443, 1000..2000} or udp.port not in {53}; tcp.flags.syn == True and tcp.flags.ack == False;
    tcp.flags & 0x05 or tcp[13] & 2; eth.dst[0] & 1 or eth.src[0:2] == 00:00; udp[8:2] == 00:01 or ip[9-10,-1] > 11:00:00;
    tcp.payload[0:4] == "HTTP" or frame[-2:] == 0d:0a; frame contains "Host" or udp contains 63:82:53:63;
    http contains "html" or dns contains "org"; http.host matches "^[a-z]+\\.WIKI" or dns.qry.name ~ r"\.(com|org)$";
    lower(http.user_agent) contains "curl" or len(dns.qry.name) > 20 or count(dns.a) > 1;
    ip.len - ip.hdr_len - tcp.hdr_len > {100 + 100} * 2; tcp.srcport > tcp.dstport and all tcp.port > 100;
    frame.time_delta > 0.5 and frame.len >= 100; tcp.stream == 1 or udp.stream == 1; tcp.seq == 1 and tcp.ack == 1;
    tcp.analysis.retransmission or tcp.analysis.duplicate_ack or tcp.analysis.lost_segment; tcp.window_size > 65535;
    http.request.method == GET or http.response.code >= 300; http.content_length > 100 or http.time > 0.1;
    tcp and tls.handshake.type in {1, 2, 11} or tls.record.content_type == 23; dns.flags.response == 0 and not mdns;
    dns.time > 0.01 or dns.resp.ttl < 100; dhcp.option.dhcp == 3 or ntp.flags.mode == 3 or icmp.type == 8;
    ip.flags.mf == 1 or ip.frag_offset > 0 or ip.dsfield.dscp != 0; mqtt or modbus or stp or lldp or sctp or dhcpv6"#;

/// One capture of all the others, with those in the folders of `GASS_CAPTURES`, so that tshark starts
/// only once.
fn merged(scratch: &Scratch) -> String {
    let mut files = captures(scratch);
    for folder in
        std::env::var_os("GASS_CAPTURES").iter().flat_map(|it| Path::new(it).read_dir().unwrap())
    {
        let paths = folder.unwrap().path().read_dir().into_iter().flatten();
        files.extend(
            paths
                .map(|it| it.unwrap().path().display().to_string())
                .filter(|it| it.contains(".pcap")),
        );
    }
    files[2..].sort();
    let mut writer = Writer::create(scratch.path("merged"), Format::Pcapng).unwrap();
    for file in files {
        let mut reader = Reader::open(file).unwrap();
        while let Some(frame) = reader.next_frame().unwrap() {
            writer.write(&frame).unwrap();
        }
    }
    writer.finish().unwrap();
    scratch.path("merged")
}

/// What gass and tshark print with the same options.
fn both(file: &str, options: &[impl AsRef<str>]) -> [String; 2] {
    let (mut ours, mut theirs) = (gass(&["packet", "decode", file]), Command::new("tshark"));
    theirs.args(["-n", "-r", file, "-T", "fields"]).env("TZ", "UTC");
    [&mut ours, &mut theirs].map(|command| {
        String::from_utf8_lossy(&run(command.args(options.iter().map(AsRef::as_ref))).succeeded())
            .into()
    })
}

/// Each name that tshark knows, and whether it is a protocol's.
fn tsharks_names() -> BTreeMap<String, bool> {
    let listed = run(Command::new("tshark").args(["-G", "fields"])).printed();
    listed
        .lines()
        .map(|line| (line.split('\t').nth(2).unwrap().into(), line.starts_with('P')))
        .collect()
}

#[test]
#[ignore = "needs tshark"]
#[expect(clippy::print_stdout)]
fn fields_have_tsharks_values() {
    let (scratch, mappers, known) = (Scratch::new(), mappers(), tsharks_names());
    let names = display_names(&mappers);
    let options: Vec<_> = names.iter().map(|name| format!("-e{name}")).collect();
    let [ours, theirs] = both(&merged(&scratch), &options).map(|text| table(&text));
    assert_eq!(ours.len(), theirs.len());
    let (mut all, mut wrong) = (0, BTreeMap::new());
    for (number, (ours, theirs)) in (1..).zip(ours.iter().zip(&theirs)) {
        for ((&name, our), their) in names.iter().zip(ours).zip(theirs) {
            all += usize::from(!our.is_empty() || !their.is_empty());
            // tshark prints a description of a protocol.
            if our.is_empty() != their.is_empty() || our != their && !known[name] {
                wrong
                    .entry(name)
                    .or_insert_with(|| (0, format!("{number}: {our:?} for {their:?}")))
                    .0 += 1;
            }
        }
    }
    wrong
        .iter()
        .for_each(|(name, (count, example))| println!("{name}: {count}, as in {example:.200}"));
    let wrong: usize = wrong.values().map(|it| it.0).sum();
    println!(
        "{wrong} of {all} values differ, in {} fields and {} packets",
        names.len(),
        ours.len()
    );
    assert!(all > 2000 && wrong * 100 <= all);
}

#[test]
#[ignore = "needs tshark"]
#[expect(clippy::print_stdout)]
fn filters_select_what_tsharks_do() {
    let scratch = Scratch::new();
    let (file, mut useful) = (merged(&scratch), 0);
    for filter in FILTERS.split(';').map(str::trim) {
        let texts = both(&file, &["-Y", filter, "-e", "frame.number"]);
        let [ours, theirs] = texts.each_ref().map(|text| text.lines().collect::<BTreeSet<_>>());
        let differing: Vec<_> = ours.symmetric_difference(&theirs).collect();
        println!("{filter}: {} packets, and {differing:?} differ", theirs.len());
        assert!(differing.len() * 25 <= theirs.len(), "{filter}");
        useful += usize::from(!theirs.is_empty());
    }
    assert!(useful >= 20);
}

#[test]
#[ignore = "needs tshark"]
fn streams_are_followed_as_by_tshark() {
    for stream in ["0", "1"] {
        let (file, option) = ("../docs/transfer.pcap", format!("follow,tcp,raw,{stream}"));
        let theirs = run(Command::new("tshark").args(["-nqr", file, "-z", &option])).printed();
        let lines =
            theirs.lines().filter(|line| line.trim().chars().all(|it| it.is_ascii_hexdigit()));
        let ours = run(&mut gass(&["packet", "follow", file, stream])).succeeded();
        let ours: String = ours.iter().map(|byte| format!("{byte:02x}")).collect();
        assert!(!ours.is_empty() && ours == lines.map(str::trim).collect::<String>());
    }
}

/// `--fields` can warn only of the names that it knows Wireshark to have.
#[test]
#[ignore = "needs tshark"]
fn a_path_with_the_name_of_a_wireshark_field_is_a_display_name_too() {
    fn paths(prefix: &str, mapper: Mapper<'_>) -> Vec<String> {
        let own = |field: gass_actix::packet::Field<'_>| {
            let path = format!("{prefix}.{}", field.name());
            field
                .content()
                .map_or(Vec::new(), |inner| paths(&path, inner))
                .into_iter()
                .chain([path])
        };
        mapper.fields().flat_map(own).collect()
    }
    let (mappers, known) = (mappers(), tsharks_names());
    let names = display_names(&mappers);
    let all = mappers.names().into_iter().flat_map(|name| paths(name, mappers.get(name).unwrap()));
    // Wireshark has these only for a file, or with a setting changed.
    let all = all.filter(|path| !path.starts_with("elf.") && !path.starts_with("ip.tos"));
    let missing: Vec<_> =
        all.filter(|path| known.contains_key(path) && !names.contains(&&**path)).collect();
    assert!(missing.is_empty(), "{missing:?}");
}
