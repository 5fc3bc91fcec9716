//! `gass packet` beside tshark and tcpdump, on captures of our own and on all that are in the directory
//! which `GASS_CAPTURES` names.

mod display;

use std::collections::BTreeMap;
use std::process::Command;

use gass_actix::packet::capture::{Format, Reader, Writer};
use gass_actix::packet::{Frame, Link, Packet, mappers};
use gass_tests::{Scratch, gass, run};

const STACKS: [&str; 27] = [
    "arp src=10.0.0.1 dest=10.0.0.2",
    "ip dest=10.0.0.3 ttl=9 / udp destport=9",
    "ip options={01 8307040a000009} / udp destport=9",
    "ip src=192.168.1.5 / tcp destport=80 flags=syn options=020405b4",
    "ip dest=224.0.0.1 / igmp",
    "ip / icmp id=7",
    "ip / icmp / ip / udp destport=9",
    "vlan id=7 / ipv6 dest=fe80::1 / tcp srcport=1023",
    "qinq / vlan / ip / udp / ntp",
    "ipv6 dest=ff02::1 / ipv6hopbyhop / icmpv6",
    "ipv6 / ipv6routing length=2 segmentsleft=1 addresses=::9 / udp destport=9",
    "mpls / mpls label=99 / ip / udp / dns questions=01610000010001",
    "ip / gre flags=checksum / ip / tcp destport=81",
    "ip / udp / vxlan vni=5 / ethernet / ip / udp / dhcp",
    "ip / udp / geneve / ethernet / pppoe / ppp / ip / icmp",
    "llc / snap / ip / udp / gtp tunnel=4 / ipv6 / udp destport=9",
    "pppoe session=3 / ppp / ip / udp destport=9",
    "mpls label=7 / ipv6 / tcp destport=81",
    "ip dest=255.255.255.255 / udp destport=9",
    "llc dsap=0x42 ssap=0x42 / stp cost=4",
    "ip / sctp srcport=7 chunks=0b000004",
    "ipv6 / ipv6destination length=2 options={01020000 c91020010db8000000000000000000000009} / tcp",
    "ip / tcp srcport=1 / mqtt type=connect protocol=MQTT level=4 client=c / mqtt type=publish topic=t",
    "ip / tcp srcport=2 / modbus function=writeregisters quantity=2 registers={5 6}",
    "ip / tcp srcport=443 / tls type=alert fragment=0228 / tls",
    "ipv6 / udp / dhcpv6 id=9 options=000800020000",
    "lldp items={020704020000000001 0403056531 06020078 0000}",
];

const FILTERS: &str = "tcp; udp; icmp; icmp6; igmp; arp; ip; ip6; not ip and not ip6; tcp port 80; port 53 or 123;
    udp dst port 67; src portrange 1-1024; tcp and not port 80; port domain; host 127.0.0.1; src host 192.168.1.139;
    dst net 10.0.0.0/8; net 192.168; net 10.0.0.0 mask 255.0.0.0 and not udp; src and dst net 192.168.0.0/16;
    ip6 net fe80::/10; ip6 dst host ff02::1; arp host 10.0.0.2; ether broadcast; ether multicast; ip multicast;
    ip6 multicast; ether dst ff:ff:ff:ff:ff:ff; ether proto 0x8847; ip proto 47; ip6 proto 17; vlan; vlan 7;
    vlan and icmp; vlan and vlan and tcp; less 70; greater 200; len >= 100 and len <= 600;
    tcp[tcpflags] & tcp-syn != 0; tcp[13] & 0x12 = 0x12; tcp[12] >> 4 > 5; ip[6:2] & 0x3fff != 0; ip[0] & 0xf > 5;
    ip[8] < 64; udp[4:2] > 40; ip6[6] = 0; icmp[icmptype] = icmp-echo; ether[0] & 1 = 0 and ip[16] >= 192;
    (tcp or udp) and not (port 53 or port 80); !arp && !icmp; tcp[((tcp[12] & 0xf0) >> 2):4] = 0x47455420;
    tcp and ip[2:2] - ((ip[0] & 0xf) << 2) - ((tcp[12] & 0xf0) >> 2) != 0; ip broadcast; mpls; mpls 99;
    mpls 7 and tcp; mpls and mpls and udp port 53; vlan and mpls and ip; pppoes; pppoes 3 and udp; pppoed; stp; llc;
    vlan and vlan and pppoes and tcp port 443; vlan and llc";

const CHECKSUMS: [&str; 8] = ["ip", "tcp", "udp", "icmp", "icmpv6", "igmp", "gre", "sctp"];

/// Ours come first.
fn captures(scratch: &Scratch) -> Vec<String> {
    let mut writer = Writer::create(scratch.path("built.pcap"), Format::Pcap).unwrap();
    for stack in STACKS {
        let data = if ["dns", "dhcp", "igmp", "sctp", "modbus", "lldp"]
            .iter()
            .any(|it| stack.contains(it))
        {
            ""
        } else {
            "odd"
        };
        let packet = Packet::build(&mappers(), &format!("ethernet / {stack}"), data).expect(stack);
        writer.write(&Frame::new(Link::ETHERNET, packet.bytes())).unwrap();
    }
    writer.finish().unwrap();
    let mut files = vec![scratch.path("built.pcap"), "../docs/transfer.pcap".into()];
    if let Some(directory) = std::env::var_os("GASS_CAPTURES") {
        let paths = std::fs::read_dir(directory)
            .unwrap()
            .map(|it| it.unwrap().path().display().to_string());
        files.extend(paths.filter(|path| path.contains(".pcap")));
        assert!(files.len() > 2, "GASS_CAPTURES has no captures");
    }
    files
}

/// A row for each packet, a cell for each field, and in it each value.
fn table(text: &str) -> Vec<Vec<Vec<String>>> {
    let decimal = |value: &str| match (value, value.strip_prefix("0x")) {
        ("True", _) => "1".into(),
        ("False", _) => "0".into(),
        (_, digits) => digits
            .and_then(|it| u64::from_str_radix(it, 16).ok())
            .map_or(value.into(), |it| it.to_string()),
    };
    let cell =
        |cell: &str| cell.split(',').filter(|value| !value.is_empty()).map(decimal).collect();
    text.lines().map(|line| line.split('\t').map(cell).collect()).collect()
}

fn tshark(file: &str, fields: &[impl AsRef<str>]) -> Vec<Vec<Vec<String>>> {
    let mut tshark = Command::new("tshark");
    tshark.args(["-n", "-r", file, "-T", "fields"]);
    let off = [
        "ip.defragment",
        "ipv6.defragment",
        "tcp.desegment_tcp_streams",
        "tcp.analyze_sequence_numbers",
    ];
    tshark.args(off.map(|setting| format!("-o{setting}:false")));
    tshark.args(["ip", "tcp", "udp"].map(|protocol| format!("-o{protocol}.check_checksum:true")));
    tshark.arg("-osctp.checksum:CRC-32C");
    table(&run(tshark.args(fields.iter().map(|field| format!("-e{}", field.as_ref())))).printed())
}

#[test]
#[ignore = "needs tshark"]
#[expect(clippy::print_stdout)]
fn wiresharks_field_names_have_its_values() {
    let (scratch, mappers) = (Scratch::new(), mappers());
    let mut names = vec!["frame.number", "frame.len", "frame.time_epoch"];
    let of_frame = names.len();
    names.extend(mappers.names().iter().flat_map(|name| mappers.get(name).unwrap().aliases()));
    let (mut all, mut wrong, mut examples) = (0, 0, BTreeMap::new());
    for file in captures(&scratch) {
        let ours = table(
            &run(&mut gass(&["packet", "decode", &file, "--fields", &names.join(",")])).printed(),
        );
        // tshark has rows for custom blocks too. Those have no link type.
        let mut theirs = tshark(&file, &[&names[..], &["frame.encap_type"]].concat());
        theirs.retain(|row| !row[names.len()].is_empty());
        assert_eq!(ours.len(), theirs.len(), "{file}");
        for (ours, theirs) in ours.iter().zip(&theirs) {
            assert_eq!(ours[..of_frame], theirs[..of_frame], "{file}");
            for ((name, our), their) in names.iter().zip(ours).zip(theirs).skip(of_frame) {
                let count = our.len().max(their.len());
                let differing = (0..count).filter(|&at| our.get(at) != their.get(at)).count();
                (all, wrong) = (all + count, wrong + differing);
                if differing > 0 {
                    let example =
                        || (0, format!("in packet {}, {our:?} for {their:?}", ours[0][0]));
                    examples.entry((file.clone(), name)).or_insert_with(example).0 += differing;
                }
            }
        }
    }
    examples.iter().for_each(|((file, name), (count, example))| {
        println!("{file} {name}: {count}, as {example}")
    });
    println!("{wrong} of {all} values differ, in {} fields", names.len() - of_frame);
    assert!(all > 500 && wrong * 200 <= all);
}

#[test]
#[ignore = "needs tcpdump"]
#[expect(clippy::print_stdout)]
fn filters_select_what_tcpdumps_do() {
    let (scratch, mappers, mut compared) = (Scratch::new(), mappers(), BTreeMap::new());
    let packets = |mut reader: Reader, is_wanted: &dyn Fn(&Frame<'_>) -> bool| {
        let mut packets = Vec::new();
        while let Some(frame) = reader.next_frame().unwrap() {
            packets.extend(is_wanted(&frame).then(|| frame.bytes.to_vec()));
        }
        packets
    };
    for file in captures(&scratch) {
        // tcpdump reads one link type, and takes a loopback header to be in the file's byte order.
        let mut reader = Reader::open(&file).unwrap();
        let mut writers = BTreeMap::new();
        while let Some(frame) = reader.next_frame().unwrap() {
            let create =
                || Writer::create(scratch.path(&frame.link.0.to_string()), Format::Pcap).unwrap();
            writers.entry(frame.link.0).or_insert_with(create).write(&frame).unwrap();
        }
        let is_mixed = writers.len() > 1;
        for (link, writer) in writers {
            writer.finish().unwrap();
            let part = if is_mixed || file.ends_with("ng") {
                scratch.path(&link.to_string())
            } else {
                file.clone()
            };
            for text in FILTERS.split(';').map(str::trim) {
                let theirs =
                    run(Command::new("tcpdump").args(["-O", "-r", &part, "-w", "-", text]));
                // It refuses Ethernet's words on other links.
                if theirs.code != Some(0) && Link(link) != Link::ETHERNET {
                    continue;
                }
                let theirs = packets(
                    Reader::new("tcpdump", std::io::Cursor::new(theirs.succeeded())),
                    &|_| true,
                );
                let filter = gass_actix::packet::Filter::new(&mappers, text).unwrap();
                let ours = packets(Reader::open(&part).unwrap(), &|frame| filter.matches(frame));
                assert!(
                    ours == theirs,
                    "{file}: {text} passes {}, not {}",
                    ours.len(),
                    theirs.len()
                );
                *compared.entry(text).or_insert(0) += ours.len();
            }
        }
    }
    let useful = compared.values().filter(|&&passed| passed > 0).count();
    println!("{} filters, of which {useful} pass something", compared.len());
    assert!(useful >= 40);
}

#[test]
#[ignore = "needs tshark"]
fn built_and_edited_packets_have_good_checksums() {
    const GOOD: &str = "1";
    const BAD: &str = "0";
    let (scratch, names) =
        (Scratch::new(), CHECKSUMS.map(|protocol| format!("{protocol}.checksum.status")));
    let (files, edited) = (captures(&scratch), scratch.path("edited"));
    let built = tshark(&files[0], &names);
    for (at, name) in names.iter().enumerate() {
        let states: Vec<_> = built.iter().flat_map(|row| &row[at]).collect();
        assert!(
            states.contains(&&GOOD.into()) && !states.contains(&&BAD.into()),
            "{name}: {states:?}"
        );
    }
    let settings =
        ["ip.src=10.9.8.7", "ipv6.src=2001:db8::7", "tcp.window=77", "icmp.code=1", "dns.id=5"];
    for file in &files {
        let edit = |settings: &[&str]| {
            run(gass(&["packet", "edit", file, "--write", &edited, "--set"]).args(settings))
                .succeeded()
        };
        edit(&["elf.abi=1"]);
        scratch.assert_holds("edited", std::fs::read(file).unwrap());
        edit(&settings);
        for (number, (before, after)) in
            tshark(file, &names).iter().zip(tshark(&edited, &names)).enumerate()
        {
            // The outermost of each kind is affected, and so is right whatever it was.
            for ((name, before), after) in names.iter().zip(before).zip(after) {
                let is_right = |at: usize| {
                    after[at] == before[at] && (at > 0 || after[at] != BAD) || after[at] == GOOD
                };
                assert!(
                    before.len() == after.len() && (0..after.len()).all(is_right),
                    "{file}, packet {}: {name} went from {before:?} to {after:?}",
                    number + 1
                );
            }
        }
    }
}
