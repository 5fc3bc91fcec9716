use gass_tests::Scratch;

use crate::{SAMPLE, built, fields, packet, script};

#[test]
fn build_prints_a_hex_dump() {
    let dump =
        packet(&["build", "ip dest=10.0.0.3 ttl=9 / udp destport=9", "--data", "hi"]).printed();
    let lines = [
        "00000000  45 00 00 1E|00 00 00 00|09 11 28 CC|7F 00 00 01  E.........(.....",
        "00000010  0A 00 00 03|00 00 00 09|00 0A 0E 64|68 69        ...........dhi",
    ];
    assert_eq!(dump.lines().collect::<Vec<_>>(), lines);
    packet(&["build", "udp", "--write", "/dev/null"])
        .failed_with(&["put ethernet or ip before it"]);
}

#[test]
fn an_edit_in_place_changes_only_the_field_and_its_checksum() {
    let (scratch, before) = (Scratch::new(), std::fs::read(SAMPLE).unwrap());
    let file = scratch.write("a.pcap", &before);
    assert_eq!(
        packet(&[
            "edit",
            &file,
            "--filter",
            "frame.number == 1",
            "--set",
            "ip.ttl=9",
            "--write",
            &file
        ])
        .printed(),
        ""
    );
    let after = scratch.read("a.pcap");
    let changed: Vec<_> =
        (0..before.len()).filter(|&at| before[at] != after[at]).map(|at| at - 54).collect();
    assert!(
        after.len() == before.len() && matches!(changed[..], [8, 10] | [8, 10, 11]),
        "{changed:?}"
    );
    scratch.assert_only(&["a.pcap"]);
}

#[test]
fn an_edit_that_fails_leaves_the_file() {
    let (scratch, before) = (Scratch::new(), std::fs::read(SAMPLE).unwrap());
    let file = scratch.write("a.pcap", &before);
    packet(&["edit", &file, "--set", "ip.ttl=999", "-w", &file])
        .failed_with(&["packet 1: ip.ttl: 999 does not fit"]);
    packet(&["edit", &file, "--set", "ip.tl=9", "-w", &file]).failed_with(&["mean ip.ttl"]);
    script(&scratch, "head -c 999 a.pcap | $GASS packet edit - --set ip.ttl=9 -w a.pcap")
        .failed_with(&["is as it was"]);
    assert!(
        packet(&["edit", &file, "--set", "udp.port=9", "-w", &file])
            .stderr
            .contains("no packet was changed")
    );
    scratch.assert_holds("a.pcap", before);
    scratch.assert_only(&["a.pcap"]);
}

#[test]
fn a_compressed_file_stays_so() {
    let steps = "gzip < $SAMPLE > a; $GASS packet edit --set ip.ttl=3 a -w a; zcat < a | $GASS packet decode - --fields ip.ttl";
    assert_eq!(script(&Scratch::new(), steps).printed(), "3\n".repeat(22));
}

#[test]
fn a_field_may_grow_in_either_format() {
    let scratch = Scratch::new();
    for name in ["a.pcap", "a.pcapng", "a.pcap.gz"] {
        let file = built(&scratch, name, "ethernet / ip / udp / dns questions=01610000010001", "");
        let time = fields(&file, "frame.time_epoch");
        packet(&["edit", &file, "--set", "dns.qry.name=a.example", "ip.ttl=1", "-w", &file])
            .succeeded();
        assert_eq!(
            fields(&file, "frame.len,ip.len,ip.ttl,dns.qry.name,frame.time_epoch"),
            format!("69\t55\t1\ta.example\t{time}")
        );
    }
}

#[test]
fn a_file_that_is_no_capture_is_built_and_edited_in_place() {
    let scratch = Scratch::new();
    let image = |name: &str, width: u8| {
        let layers = format!("png / pngchunk type=IHDR width={width} / pngchunk");
        packet(&["build", &layers, "--raw", "--write", &scratch.path(name)]).succeeded();
        scratch.path(name)
    };
    let (narrow, _) = (image("narrow", 1), image("wide", 2));
    let edit = |file: &str| {
        packet(&["edit", file, "--from", "png", "--set", "png.chunks.width=2", "-w", &narrow])
    };
    edit(&narrow).succeeded();
    scratch.assert_holds("narrow", scratch.read("wide"));
    edit("Cargo.toml").failed_with(&["png at offset 0: malformed"]);
    scratch.assert_holds("narrow", scratch.read("wide"));
}
