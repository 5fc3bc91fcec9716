//! What each release stored. Every later one has to pass these tests, on these files as they are.

use std::fs;
use std::process::Command;

use gass_tests::{Finished, Scratch, Script, Serve, gass, run};

const FIXTURES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/fixtures/0.1");
const STORE: &str = "http://127.0.0.1:8080";

/// What `seq` prints. The stored files were made with it.
fn numbers(last: u32) -> String {
    (1..=last).map(|number| format!("{number}\n")).collect()
}

/// An archive keeps the links, times and attributes that git does not.
fn unpack(name: &str) -> Scratch {
    let (scratch, archive) = (Scratch::new(), format!("{FIXTURES}/{name}.tar.gz"));
    let flags = ["--xattrs", "--no-same-owner", "-xzf", &archive, "-C", &scratch.path("")];
    run(Command::new("tar").args(flags)).succeeded();
    scratch
}

#[test]
fn a_cache_opens_whole_in_both_layouts() {
    let root = unpack("caches");
    for layout in ["normal", "flat"] {
        let cache = |line: &str| -> Finished {
            let line = line.replace("STORE", STORE);
            run(gass(&["cache", "--dir", &root.path(layout)]).args(line.split(' ')))
        };
        let content = |line| fs::read_to_string(cache(line).printed().trim_end()).unwrap();
        assert!(cache("info").printed().contains(&format!("type: {layout}")));

        // One tag holds what the origin had before it changed.
        assert_eq!(content("query STORE/changed --tag old"), numbers(10));
        assert_eq!(content("query STORE/changed --tag new"), numbers(20));
        // Only its record says that this was downloaded, and what its checksum is.
        assert_eq!(content("add STORE/kept --offline --checksum sha-256"), numbers(30));
        for _ in 0..2 {
            assert_eq!(content("query STORE/twice --tag run-1"), numbers(40));
            cache("delete STORE/twice --tag run-1").succeeded();
        }
        cache("query STORE/twice --tag run-1").failed_with(&["not in the cache"]);

        // Its holder was killed. Whether that is known yet depends on the machine.
        let told = [cache("list").stdout, cache("verify").stdout].concat();
        assert!(String::from_utf8(told).unwrap().contains("on node (tag \"killed\")"));
    }
}

#[test]
fn a_partial_download_goes_on_from_where_it_stopped() {
    let (local, whole) = (unpack("partial"), numbers(9000));
    let (have, note) = (local.read(".gass-part-file").len(), local.read(".gass-note-file"));
    let note = String::from_utf8(note).unwrap();
    let tag = note.lines().find_map(|line| line.strip_prefix("tag ")).unwrap();
    let (rest, last, length) = (&whole[have..], whole.len() - 1, whole.len());
    let server = Script::answering_each(vec![
        format!(
            "HTTP/1.1 206 Partial Content\r\nETag: {tag}\r\nContent-Length: {}\r\n\
             Content-Range: bytes {have}-{last}/{length}\r\n\r\n{rest}",
            rest.len()
        )
        .into(),
    ]);
    run(&mut gass(&["get", "--retries", "0", &server.url, &local.path("file")])).succeeded();
    assert!(server.finish()[0].contains(&format!("Range: bytes={have}-")));
    local.assert_holds("file", whole);
    local.assert_only(&["file"]);
}

/// The copies are new, so that none has expired.
fn copy_of_0_2(name: &str) -> Scratch {
    let scratch = Scratch::new();
    run(Command::new("cp").args(["-R", &format!("{FIXTURES}/../0.2/{name}/."), &scratch.path("")]))
        .succeeded();
    scratch
}

#[test]
fn a_download_with_holes_gets_only_what_it_lacks() {
    let local = copy_of_0_2("download");
    let answer = "HTTP/1.1 206 Part\r\nETag: \"gass-14-1-1\"\r\nContent-Range: bytes 5-9/20\r\nContent-Length: 5\r\n\r\n56789";
    let server = Script::answering_each(vec![answer.into()]);
    run(&mut gass(&["get", "--retries", "0", &server.url, &local.path("file")])).succeeded();
    assert!(server.finish()[0].contains("Range: bytes=5-"));
    assert_eq!(local.tree(""), ["file=0123456789abcdefghij"]);
}

#[test]
fn an_unfinished_upload_is_found_and_finished() {
    let root = copy_of_0_2("upload");
    let server = Serve::start(&root, &["--write"]);
    assert!(server.offer_parts("/file", "key", 10, "").contains("Gass-Upload: 262144 0..10\r\n"));
    assert_eq!(
        server.ask_with("PATCH", "/file", &["Gass-Request: 1 finish-upload key 10"], "").code,
        200
    );
    assert_eq!(root.tree(""), ["file=0123456789"]);
}

#[test]
fn a_mapper_file_decodes_and_builds_as_it_did() {
    let (scratch, mappers) = (Scratch::new(), format!("{FIXTURES}/station.pro"));
    let packet = |arguments: &[&str]| run(gass(&["packet", "--load", &mappers]).args(arguments));
    let report =
        b"\x25\xfe\x00\x1e\x00\x00\xc0\x00\x02\x07north\0\0\0\x02\x01\x02\x2c\x01\x02\x02okhi\0";
    let fields = "station.version,station.flags.adrift,station.kelvin,wx.address,station.name,\
        station.readings.height,station.readings(1).text,remark.text";
    let file = scratch.write("report", report);
    assert_eq!(
        packet(&["decode", &file, "--from", "station", "--fields", fields]).printed(),
        "1\t1\t271\t192.0.2.7\tnorth\t300\tok\thi\n"
    );

    let layers = "ethernet / ip / udp destport=7777 / station name=south";
    packet(&["build", layers, "--write", &file]).succeeded();
    assert_eq!(
        packet(&["decode", &file, "--fields", "station.length,station.name,station.sum"]).printed(),
        "19\tsouth\t36616\n"
    );
}
