use gass_tests::{Process, Scratch, gass};
use serde_json::{Value, json};

use crate::{SAMPLE, built, fields, packet, script};

#[test]
fn the_content_decides_the_format_in_a_file_or_a_pipe() {
    let (scratch, lines) = (Scratch::new(), packet(&["decode", SAMPLE]).printed());
    assert!(lines.contains(" / http PUT /run-1/results.dat\n"), "{lines}");
    for way in [
        "gzip < $SAMPLE > a.txt; $GASS packet decode a.txt",
        "$GASS packet decode $SAMPLE -w b.pcapng.gz; zcat b.pcapng.gz > b.pcap; $GASS packet decode b.pcap",
        "$GASS packet decode b.pcapng.gz -w c.pcap; cmp c.pcap $SAMPLE && $GASS packet decode - < c.pcap",
        "(head -c 99 $SAMPLE | gzip; tail -c +100 $SAMPLE | gzip) | dd bs=1 status=none | $GASS packet decode -",
        "$GASS packet decode $SAMPLE -w - --format pcapng | $GASS packet decode -",
    ] {
        assert_eq!(script(&scratch, way).printed(), lines, "{way}");
    }
    assert_eq!(scratch.read("b.pcap")[..4], [0x0a, 0x0d, 0x0d, 0x0a]);
}

#[test]
fn a_packet_from_a_pipe_is_printed_before_the_next_comes() {
    let mut decode =
        Process::start(&mut gass(&["packet", "decode", "-", "--fields", "frame.number"]));
    assert_eq!(decode.type_in(&std::fs::read(SAMPLE).unwrap()[..130]).line(), "1");
    decode.finish().failed_with(&["standard input: it is cut short", "after 1 whole packet"]);
}

#[test]
fn a_cut_file_yields_its_whole_packets_and_is_not_replaced_by_them() {
    let (scratch, whole) = (Scratch::new(), std::fs::read(SAMPLE).unwrap());
    let (cut, out) = (scratch.write("cut", &whole[..250]), scratch.path("out"));
    let finished = packet(&["decode", &cut, "--fields", "frame.number"]);
    assert_eq!(finished.stdout, b"1\n2\n");
    finished.failed_with(&["cut short in the block at byte 204, after 2 whole packets"]);
    packet(&["decode", &cut, "--write", &out]).failed_with(&["cut short"]);
    scratch.assert_holds("out", &whole[..204]);
    packet(&["decode", &cut, "--write", &cut]).failed_with(&["cut short", "is as it was"]);
    scratch.assert_holds("cut", &whole[..250]);
    script(&scratch, "gzip < $SAMPLE | head -c 400 | $GASS packet decode -")
        .failed_with(&["compressed data is cut short"]);
    packet(&["decode", "Cargo.toml", "--write", &scratch.path("none")])
        .failed_with(&["neither pcap nor pcapng"]);
    scratch.assert_only(&["cut", "out"]);
}

#[test]
fn repeated_layers_and_fields_are_joined_or_arrays() {
    let scratch = Scratch::new();
    let file = built(
        &scratch,
        "a",
        "ethernet / ip ttl=1 / gre / ip ttl=2 flags=df / tcp options={01 01 01 01}",
        &"x".repeat(70_000),
    );
    assert_eq!(
        fields(&file, "ip.ttl,ip#2.proto,udp.length,frame.len,tcp.options.kind"),
        "1,2\t6\t\t70082\t1,1,1,1\n"
    );
    let object: Value =
        serde_json::from_slice(&packet(&["decode", &file, "--json"]).succeeded()).unwrap();
    assert_eq!(object["frame"]["protocols"], json!(["ethernet", "ip", "gre", "ip", "tcp"]));
    assert_eq!(
        [&object["ip"][0]["ttl"], &object["ip"][1]["flags"]["df"]],
        [&json!(1), &json!(true)]
    );
    assert_eq!(
        object["tcp"]["options"],
        json!([{"kind": 1}, {"kind": 1}, {"kind": 1}, {"kind": 1}])
    );
    let some = packet(&["decode", &file, "--json", "--fields", "frame.number,ip.ttl,udp.length"])
        .printed();
    assert_eq!(some, "{\"frame.number\":1,\"ip.ttl\":[1,2],\"udp.length\":null}\n");
}

#[test]
fn a_filter_that_passes_nothing_still_writes_a_capture() {
    let scratch = Scratch::new();
    for name in ["none.pcap", "none.pcapng"] {
        assert_eq!(
            packet(&["decode", SAMPLE, "--filter", "udp", "--write", &scratch.path(name)])
                .printed(),
            ""
        );
        assert_eq!(fields(&scratch.path(name), "frame.number"), "");
    }
}

#[test]
fn bytes_cannot_drive_the_terminal_and_colour_is_only_for_one() {
    let scratch = Scratch::new();
    let file =
        built(&scratch, "a", "ip / tcp", r"GET /\x1b[2J\x9b\t HTTP/1.1\r\nHost: \a\n\r\n\r\n\x1b");
    for form in [&[][..], &["--verbose"], &["--json"], &["--fields", "http.host"]] {
        let text = packet(&[&["decode", &file], form].concat()).printed();
        assert!(
            text.contains(r"\x") && text.bytes().all(|byte| matches!(byte, b'\n' | b' '..=b'~')),
            "{text}"
        );
    }
    let at_terminal = |setting| {
        let command = format!(
            "TERM=xterm NO_COLOR={setting} script -qec '$GASS packet decode a -v' /dev/null"
        );
        script(&scratch, &command).printed().contains('\x1b')
    };
    assert_eq!((at_terminal(""), at_terminal("1")), (true, false));
}

#[test]
fn a_closed_pipe_ends_it_quietly() {
    let scratch = Scratch::new();
    for form in ["", "--write -"] {
        let endless = "(cat $SAMPLE; while tail -c +25 $SAMPLE; do :; done) 2>/dev/null";
        let finished = script(
            &scratch,
            &format!("{endless} | ($GASS packet decode - {form}; echo $? >&2) | head -c 1"),
        );
        assert_eq!(finished.stderr, "0\n");
    }
}

#[test]
fn any_file_is_a_packet_for_a_mapper_of_ones_own() {
    let scratch = Scratch::new();
    scratch.write("formats/level.pro", "field -level @ (0, 1) = { type = integer }");
    let mapper =
        scratch.write("formats/lamp.pro", "\u{feff}mapper lamp = {\r\n#include level.pro\r\n}\r\n");
    let file = scratch.write("lamp", [7, 8]);
    assert_eq!(
        packet(&["decode", &file, "--from", "lamp", "--load", &mapper]).printed(),
        "1 - 2 lamp level=7\n"
    );
    assert_eq!(
        packet(&["--load", &mapper, "mappers", "lamp"])
            .printed()
            .split_whitespace()
            .collect::<Vec<_>>(),
        ["lamp", "lamp.level", "8-bit", "integer"]
    );
    assert_eq!(
        packet(&["decode", "/bin/sh", "--from", "elf", "--fields", "elf.magic"]).printed(),
        "2135247942\n"
    );
    packet(&["decode", "/dev/zero", "--from", "elf"]).failed_with(&["/dev/zero", "16777216"]);
    packet(&["mappers", "--load", "/dev/zero"]).failed_with(&["/dev/zero", "4194304"]);
}

#[test]
fn unknown_names_get_the_nearest() {
    for (option, wrong, right) in [
        ("--fields", "tcp.dsport", "mean tcp.dstport"),
        ("--fields", "frame.numbr", "mean frame.number"),
        ("--filter", "ip.tll < 5", "mean ip.ttl"),
        ("--filter", "tpc", "mean tcp"),
        ("--from", "ether", "mean ethernet"),
    ] {
        packet(&["decode", SAMPLE, option, wrong]).failed_with(&[right]);
    }
}
