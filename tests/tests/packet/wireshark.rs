//! `-Y`, `-e`, `--reassemble` and `follow`, and the warnings that go with them.

use gass_actix::packet::capture::{Format, Writer};
use gass_actix::packet::{Frame, Link, Packet, mappers};
use gass_tests::Scratch;

use crate::{SAMPLE, built, fields, packet};

const REQUEST: &str = "GET /a HTTP/1.1\r\nHost: example.org\r\n\r\n";

/// A capture of these parts of the request.
fn segments(scratch: &Scratch, parts: &[(usize, usize)]) -> String {
    let mut writer = Writer::create(scratch.path("in"), Format::Pcap).unwrap();
    for &(start, end) in parts {
        let layers = format!("ip / tcp destport=80 sequence={}", 100 + start);
        let segment = Packet::build(&mappers(), &layers, &REQUEST[start..end]).unwrap();
        writer.write(&Frame::new(Link::RAW_IP, segment.bytes())).unwrap();
    }
    writer.finish().unwrap();
    scratch.path("in")
}

#[test]
fn every_output_can_be_reassembled() {
    let scratch = Scratch::new();
    let file = segments(&scratch, &[(0, 26), (26, REQUEST.len())]);
    let decode = |options: &[&str]| packet(&[&["decode", &file], options].concat()).printed();
    assert_eq!(
        decode(&["-e", "tcp.seq", "-e", "http.request.full_uri"]),
        "1\t\n27\thttp://example.org/a\n"
    );
    assert_eq!(decode(&["--fields", "http.request.uri,http.host"]), "/a\t\n\t\n");
    assert_eq!(
        decode(&["--reassemble", "--fields", "http.request.uri,http.host"]),
        "\t\n/a\texample.org\n"
    );
    assert_eq!(
        decode(&["--reassemble", "--filter", "http.host", "--json", "--fields", "frame.number"]),
        "{\"frame.number\":2}\n"
    );
    let delays =
        packet(&["decode", SAMPLE, "-Y", "http.request", "-e", "frame.time_delta_displayed"])
            .printed();
    assert!(
        matches!(delays.lines().collect::<Vec<_>>()[..], ["0.000000000", later] if later > "0.000000001")
    );
    assert!(decode(&["-Y", "http"]).ends_with("len 12 / http GET /a\n"));
    assert!(decode(&["--reassemble", "-v"]).contains("value: example.org"));
    assert_eq!(decode(&["-Y", "http", "--filter", "udp"]), "");
    decode(&["-Y", "http.host", "--write", &scratch.path("out")]);
    assert_eq!(fields(&scratch.path("out"), "tcp.seq_raw"), "126\n");
}

#[test]
fn a_stream_is_printed_whole_or_the_status_says_not() {
    let scratch = Scratch::new();
    let whole = segments(&scratch, &[(0, 9), (20, REQUEST.len()), (5, 25)]);
    assert_eq!(packet(&["follow", &whole, "0"]).printed(), REQUEST);
    assert_eq!(packet(&["follow", &whole, "0", "--side", "server"]).printed(), "");
    packet(&["follow", &whole, "1"]).failed_with(&["no TCP stream 1"]);
    let gapped = packet(&["follow", &segments(&scratch, &[(0, 4), (6, 9)]), "0"]);
    assert_eq!(gapped.stdout, b"GET  HT");
    gapped.failed_with(&["lacks 2 bytes", "at byte 4"]);
    assert_eq!(
        packet(&["follow", &built(&scratch, "udp", "ip / udp", "hi"), "0", "--udp"]).printed(),
        "hi"
    );
    assert!(
        packet(&["follow", SAMPLE, "1", "--side", "server"]).printed().starts_with("HTTP/1.1 200")
    );
}

#[test]
fn what_may_not_be_meant_is_warned_of() {
    let scratch = Scratch::new();
    let (out, mut writer) =
        (scratch.path("out"), Writer::create(scratch.path("usb"), Format::Pcap).unwrap());
    (0..2).for_each(|_| writer.write(&Frame::new(Link(220), b"data")).unwrap());
    writer.finish().unwrap();
    let usb = scratch.path("usb");
    for (arguments, warning) in [
        (&["decode", SAMPLE, "--fields", "ip.dst,tcp.flags", "--filter", "http.request"][..], ""),
        (&["decode", SAMPLE, "--fields", "dns.flags"], "dns.flags here is not Wireshark's"),
        (&["decode", SAMPLE, "--filter", "not dns.flags == 16"], "-Y has that"),
        (&["decode", &usb, "--filter", "udp"], "link type 220 has no mapper"),
        (&["decode", &usb, "-e", "ip.src"], "link type 220 has no mapper"),
        (&["edit", SAMPLE, "-w", &out, "--set", "ip.dst=1.1.1.1"], ""),
        (&["edit", SAMPLE, "-w", &out, "--set", "ip.addr=1.1.1.1"], "sets ip.src and ip.dest"),
        (&["edit", SAMPLE, "-w", &out, "--set", "tcp.port=1"], "sets tcp.srcport and tcp.destport"),
        (&["build", "ip", "-w", &out, "--data", &"x".repeat(70_000)], "ip.length is 0"),
    ] {
        let finished = packet(arguments);
        let lines = finished.stderr.lines().count();
        assert!(
            finished.stderr.contains(warning) && lines == warning.len().min(1),
            "{}",
            finished.stderr
        );
        finished.succeeded();
    }
}
