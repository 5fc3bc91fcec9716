//! Beside etherparse, tcpdump and tshark.

use std::cell::LazyCell;
use std::fs;

use etherparse::{SlicedPacket, TransportSlice};
use gass_actix::packet::mappers;
use gass_protocols::packet::capture::Decoder;

use crate::table::row;
use crate::{in_memory, on_client_core, seconds, traffic};

const PACKETS: usize = 1_000_000;
const FIELDS: [&str; 4] = ["ip.src", "ip.dst", "tcp.srcport", "tcp.dstport"];
const REASSEMBLED: [&str; 6] = [
    "ip.src",
    "tcp.stream",
    "tcp.seq",
    "http.request.full_uri",
    "http.response.code",
    "tls.record.length",
];

pub(crate) fn compare() {
    let scratch = in_memory();
    let capture = LazyCell::new(|| {
        traffic::write(&scratch.path("mixed.pcap"), PACKETS);
        scratch.path("mixed.pcap")
    });
    let file = LazyCell::new(|| fs::read(&*capture).unwrap());
    in_process(&LazyCell::new(|| frames(&file)));

    let rate = |command: &str, output: &str| {
        let command = format!("{command} > {}", scratch.path(output));
        PACKETS as f64 / 1000.0 / seconds(|| _ = on_client_core(&command))
    };
    let lines = |rate: f64, output| {
        assert_eq!(scratch.read(output).iter().filter(|&&byte| byte == b'\n').count(), PACKETS);
        rate
    };
    row("A line per packet, thousands a second", 4.0).slow().compare(
        || lines(rate(&format!("$GASS packet decode {}", *capture), "ours"), "ours"),
        || lines(rate(&format!("tcpdump -nr {}", *capture), "theirs"), "theirs"),
    );
    let alike = |rate: f64, header: usize| {
        assert!(scratch.read("ours")[header..] == scratch.read("theirs")[header..]);
        rate
    };
    row("Four fields, thousands of packets a second", 50.0).slow().compare(
        || rate(&format!("$GASS packet decode {} --fields {}", *capture, FIELDS.join(",")), "ours"),
        || {
            alike(
                rate(
                    &format!("tshark -nr {} -T fields -e {}", *capture, FIELDS.join(" -e ")),
                    "theirs",
                ),
                0,
            )
        },
    );
    let fields = REASSEMBLED.map(|field| format!("-e {field}")).join(" ");
    let streams = LazyCell::new(|| {
        traffic::write_streams(&scratch.path("streams.pcap"), PACKETS);
        scratch.path("streams.pcap")
    });
    row("Six fields with reassembly, thousands of packets a second", 20.0).slow().compare(
        || rate(&format!("$GASS packet decode {} {fields}", *streams), "ours"),
        || alike(rate(&format!("tshark -nr {} -T fields {fields}", *streams), "theirs"), 0),
    );
    let filter = "'tcp port 443 or udp port 53'";
    row("Filter and write, thousands of packets a second", 0.8).compare(
        || rate(&format!("$GASS packet decode {} --filter {filter} --write -", *capture), "ours"),
        || alike(rate(&format!("tcpdump --nano -r {} -w - {filter}", *capture), "theirs"), 24),
    );
}

fn frames(mut file: &[u8]) -> Vec<&[u8]> {
    let (mut decoder, mut frames) = (Decoder::new(), Vec::new());
    while let Some(block) = decoder.decode(file).unwrap() {
        frames.extend(block.frame().map(|frame| frame.bytes));
        file = &file[block.bytes().len()..];
    }
    frames
}

fn in_process<'a>(frames: &LazyCell<Vec<&'a [u8]>, impl FnOnce() -> Vec<&'a [u8]>>) {
    let mappers = mappers();
    let ports = ["tcp.dstport", "udp.dstport"].map(|path| mappers.selector(path).unwrap());
    let focus = mappers.get("ethernet").unwrap().focus(&ports);
    let ours = |frame| {
        let decoded = focus.decode(frame);
        ports.iter().find_map(|port| decoded.integer(port)).unwrap_or(0) as u64
    };
    let theirs = |frame| match SlicedPacket::from_ethernet(frame).unwrap().transport {
        Some(TransportSlice::Tcp(tcp)) => tcp.destination_port().into(),
        Some(TransportSlice::Udp(udp)) => udp.destination_port().into(),
        _ => 0_u64,
    };
    let expected = LazyCell::new(|| frames.iter().copied().map(theirs).sum::<u64>());
    let rate = |port: &dyn Fn(&'a [u8]) -> u64| {
        let expected = *expected;
        frames.len() as f64
            / 1e6
            / seconds(|| assert_eq!(frames.iter().copied().map(port).sum::<u64>(), expected))
    };
    row("Decode and read a port, millions of packets a second", 0.5)
        .compare(|| rate(&ours), || rate(&theirs));
}
