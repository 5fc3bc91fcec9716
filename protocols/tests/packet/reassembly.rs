//! Reassembly of fragments and streams, TCP's analysis, and following a stream.

use std::time::Duration;

use gass_core::internal::packet::{Chunk, Follower, Needs, Reassembler, Side, Transport};
use gass_core::packet::limits::{MAX_FLOWS, MAX_HELD, MAX_SIZE};
use gass_core::packet::{Frame, Link};
use gass_protocols::packet::mappers;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use crate::{build, columns, frames};

/// Sequence numbers count from just before they wrap.
const START: u32 = u32::MAX - 20;
const ACK: u8 = 0x10;

/// A segment between ports 4000 and `port`, at relative numbers. Its checksums are not set.
fn tcp(side: Side, port: u16, [seq, ack]: [usize; 2], flags: u8, data: &[u8]) -> Vec<u8> {
    let ports = if side == Side::Client { [4000, port] } else { [port, 4000] };
    let numbers = [seq, ack].map(|it| START.wrapping_add(it as u32).to_be_bytes());
    let length = (40 + data.len() as u16).to_be_bytes();
    let ip = [&[0x45, 0][..], &length, &[0, 0, 0, 0, 64, 6], &[0; 10]].concat();
    [
        &ip,
        &ports.map(u16::to_be_bytes).concat(),
        &numbers.concat(),
        &[0x50, flags, 1, 0, 0, 0, 0, 0][..],
        data,
    ]
    .concat()
}

/// The client's segments for these parts of a stream.
fn parts(port: u16, stream: &[u8], ranges: &[(usize, usize)]) -> Vec<Vec<u8>> {
    ranges
        .iter()
        .map(|&(start, end)| tcp(Side::Client, port, [1 + start, 1], ACK, &stream[start..end]))
        .collect()
}

/// Each text is the next segment of a connection to port 80: the server's after `<`, and a FIN if it is `.`.
fn dialogue(texts: &[&str]) -> Vec<Vec<u8>> {
    let mut next = [1, 1];
    let segment = |text: &&str| {
        let (own, text) = text.strip_prefix('<').map_or((0, *text), |text| (1, text));
        let (flags, data) = if text == "." { (ACK | 1, "") } else { (ACK, text) };
        let numbers = [next[own], next[1 - own]];
        next[own] += text.len();
        tcp([Side::Client, Side::Server][own], 80, numbers, flags, data.as_bytes())
    };
    texts.iter().map(segment).collect()
}

fn fragment(id: u16, offset: usize, more: bool, data: &[u8]) -> Vec<u8> {
    let layers =
        format!("ip identification={id} fragoffset={} flags={}", offset / 8, u8::from(more));
    build(&layers, data).bytes().into()
}

fn followed(packets: &[Vec<u8>]) -> Vec<(Side, Chunk)> {
    let mut follower = Follower::new(Transport::Tcp, 0);
    let mut reassembler = Reassembler::new(&mappers(), follower.needs()).unwrap();
    frames(packets).for_each(|frame| follower.handle_frame(&reassembler.handle_frame(&frame)));
    assert!(follower.handle_end());
    std::iter::from_fn(|| follower.poll_chunk()).collect()
}

#[test]
fn a_datagram_is_decoded_with_the_fragment_that_completes_it() {
    let whole = build("udp / dns qry.name=a.example", b"");
    let part = |id, start: usize, end: usize| {
        fragment(id, start, end < whole.size(), &whole.bytes()[start..end])
    };
    let (first, middle, last) = (part(1, 0, 16), part(1, 8, 24), part(1, 24, whole.size()));
    let packets = [last, part(2, 16, 24), first, middle];
    assert_eq!(columns(frames(&packets), "udp.dstport dns.qry.name"), "|||53 a.example");

    let ipv6 =
        |layer: &str, data| build(&format!("ipv6 / ipv6fragment {layer}"), data).bytes().to_vec();
    let packets = [
        ipv6("more=1", &whole.bytes()[..16]),
        ipv6("offset=2 nextheader=59", &whole.bytes()[16..]),
    ];
    assert_eq!(columns(frames(&packets), "dns.qry.name"), "|a.example");
}

#[test]
fn where_data_overlaps_the_first_to_come_counts() {
    let header = b"\0\x07\0\x07\0\x18\0\0";
    let early = [header, &[1; 16][..]].concat();
    let packets = [fragment(1, 16, false, &[2; 8]), fragment(1, 0, true, &early)];
    assert_eq!(
        columns(frames(&packets), "udp.payload"),
        format!("|{}{}", "01".repeat(8), "02".repeat(8))
    );
    let record = |byte| [&b"\x17\x03\x03\0\x03"[..], &[byte; 3]].concat();
    let packets = [parts(443, &record(1), &[(0, 6)]), parts(443, &record(2), &[(4, 8)])].concat();
    assert_eq!(columns(frames(&packets), "tls.app_data"), "|010202");
}

#[test]
fn every_message_is_found_wherever_the_stream_is_cut() {
    let three = |layers: &str| build(layers, b"").bytes().repeat(3);
    for (port, stream, field, value) in [
        (53, three("dnstcp / dns qry.name=a.example"), "dns.qry.name", "a.example"),
        (443, three("tls fragment=0102"), "tls.app_data", "0102"),
        (1883, three("mqtt type=publish topic=news"), "mqtt.topic", "news"),
        (502, three("modbus function=readcoils address=9"), "modbus.reference_num", "9"),
        (80, b"PUT /a HTTP/1.1\r\nContent-Length: 4\r\n\r\nGET ".repeat(3), "http.request.uri", "/a"),
        (
            80,
            b"PUT /a HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n2;x\r\n\r\n\r\n0\r\nA: b\r\n\r\n".repeat(3),
            "http.request.uri",
            "/a",
        ),
    ] {
        for size in 1..=stream.len() {
            let starts = (0..stream.len()).step_by(size);
            let ranges: Vec<_> = starts.map(|start| (start, stream.len().min(start + size))).collect();
            let ended = |at: usize| at / (stream.len() / 3);
            let expected = ranges.iter().map(|&(start, end)| vec![value; ended(end) - ended(start)].join(","));
            let found = columns(frames(&parts(port, &stream, &ranges)), field);
            assert_eq!(found, expected.collect::<Vec<_>>().join("|"), "{field}, in segments of {size}");
        }
    }
}

#[test]
fn a_segment_may_have_more_messages_than_a_packet_has_layers() {
    let found = columns(frames(&parts(1883, &b"\xc0\0".repeat(700), &[(0, 1400)])), "mqtt.msgtype");
    assert_eq!(found, ["12"; 700].join(","));
}

#[test]
fn a_repeated_segment_gives_no_second_message_and_a_gap_loses_only_its_own() {
    let stream = build("tls fragment=0102030405", b"").bytes().repeat(3);
    let lengths = |ranges| columns(frames(&parts(443, &stream, ranges)), "tls.record.length");
    assert_eq!(lengths(&[(0, 16), (0, 16), (16, 30), (16, 30)]), "5||5,5|");
    assert_eq!(lengths(&[(0, 6), (8, 30)]), "|5,5");
    assert_eq!(lengths(&[(0, 6), (8, 30), (6, 8)]), "|5,5|5");
}

#[test]
fn http_responses_end_where_their_headers_and_requests_say() {
    let packets = dialogue(&[
        "HEAD / HTTP/1.1\r\n\r\n",
        "<HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\n",
        "GET / HTTP/1.1\r\n\r\n",
        "<HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 404 No\r\nContent-Type: a\r\n\r\n",
        "<HTTP/1.1 500 Within the body\r\n\r\n",
        "<.",
    ]);
    assert_eq!(
        columns(frames(&packets), "http.response.code http.request_in"),
        "|200 1||100 3||404 3"
    );
    let response = b"HTTP/1.0 200 OK\r\nContent-Type: a\r\n\r\nb";
    let closing = tcp(Side::Server, 80, [1, 1], ACK | 1, response);
    assert_eq!(columns(frames(&[closing]), "http.response.code"), "200");
}

#[test]
fn connections_are_numbered_and_their_sequence_numbers_are_relative() {
    use Side::*;
    let packets = [
        tcp(Client, 9, [0, 0], 0x02, b""),
        tcp(Client, 8, [50, 70], ACK, b"ab"),
        tcp(Server, 9, [7, 1], 0x12, b""),
        tcp(Client, 9, [1, 8], ACK, &[0; 30]),
        tcp(Server, 9, [8, 31], ACK | 1, b""),
        tcp(Client, 9, [99, 0], 0x02, b""),
    ];
    let found = columns(frames(&packets), "tcp.stream tcp.seq tcp.nxtseq");
    assert_eq!(found, "0 0 1|1 1 3|0 0 1|0 1 31|0 1 2|2 0 1");
    assert_eq!(columns(frames(&packets[..5]).skip(2), "tcp.ack"), "1|1|31");
}

#[test]
fn segments_are_classified_by_their_sequence_numbers_and_windows() {
    let sent = |seq, data: &[u8]| tcp(Side::Client, 9, [seq, 1], ACK, data);
    let acked = |ack, window| {
        let mut bytes = tcp(Side::Server, 9, [1, ack], ACK, b"");
        bytes[34] = window;
        bytes
    };
    let script = [
        (sent(1, b"ab"), ""),
        (acked(3, 1), ""),
        (sent(5, b"ef"), "lost_segment"),
        (acked(3, 1), "duplicate_ack"),
        (sent(3, b"cd"), "retransmission"),
        (acked(7, 1), ""),
        (sent(3, b"cd"), "retransmission spurious_retransmission"),
        (sent(6, b""), "keep_alive"),
        (acked(7, 1), "keep_alive_ack"),
        (acked(7, 2), "window_update"),
        (acked(7, 0), "zero_window"),
        (sent(7, b"g"), "zero_window_probe"),
        (acked(7, 0), "zero_window zero_window_probe_ack"),
        (acked(20, 1), "ack_lost_segment"),
    ];
    let (packets, findings): (Vec<_>, Vec<_>) = script.into_iter().unzip();
    for name in findings.iter().flat_map(|it| it.split_whitespace()) {
        let marks =
            findings.iter().map(|it| if it.split(' ').any(|it| it == name) { "1" } else { "" });
        let found = columns(frames(&packets), &format!("tcp.analysis.{name}"));
        assert_eq!(found, marks.collect::<Vec<_>>().join("|"), "{name}");
    }
}

#[test]
fn what_is_held_too_long_is_dropped() {
    let stream = build("tls fragment=0102030405", b"").bytes().to_vec();
    let datagram = [fragment(1, 0, true, b"\0\x07\0\x07\0\x09\0\0"), fragment(1, 8, false, b"a")];
    for (packets, field, limit) in [
        (parts(443, &stream, &[(0, 6), (6, 10)]), "tls.record", 600),
        (datagram.into(), "udp.length", 60),
    ] {
        let after = |seconds| {
            let delayed = frames(&packets).map(|mut frame| {
                frame.time = Some(Duration::from_secs(frame.number * seconds));
                frame
            });
            columns(delayed, field)
        };
        assert!(after(limit) != "|" && after(limit + 1) == "|", "{field}");
    }
}

#[test]
fn each_limit_is_kept_and_reported() {
    let losses = |needs, packets: &mut dyn Iterator<Item = Vec<u8>>| {
        let mut reassembler = Reassembler::new(&mappers(), needs).unwrap();
        packets.for_each(|bytes| _ = reassembler.handle_frame(&Frame::new(Link::RAW_IP, &bytes)));
        reassembler.losses().to_string()
    };
    let (all, data) = (|| Needs::all_layers(&mappers()), [0; 60_000]);
    let numbered = |mut packet: Vec<u8>, number: usize| {
        packet[12..16].copy_from_slice(&(number as u32).to_be_bytes());
        packet
    };
    let syn = tcp(Side::Client, 9, [0, 0], 0x02, b"");
    let mut flows = (0..MAX_FLOWS + 3).map(|number| numbered(syn.clone(), number));
    assert!(losses(Follower::new(Transport::Tcp, 0).needs(), &mut flows).ends_with("number: 3\n"));

    let (first, count) = (fragment(1, 0, true, &data), MAX_HELD / data.len() + 1);
    assert!(
        losses(all(), &mut (0..count).map(|number| numbered(first.clone(), number)))
            .contains("datagrams")
    );

    let head = [&b"PUT / HTTP/1.1\r\nContent-Length: 99999999999\r\n\r\n"[..], &data].concat();
    let (start, more) = (tcp(Side::Client, 80, [1, 1], ACK, &head), |at| {
        tcp(Side::Client, 80, [at, 1], ACK, &data)
    });
    let mut many =
        (0..count).map(|number| numbered(start.clone(), number)).chain([more(1 + head.len())]);
    assert!(losses(all(), &mut many).starts_with("unfinished messages dropped"));
    let rest = (1 + head.len()..MAX_SIZE + 2 * data.len()).step_by(data.len()).map(more);
    assert_eq!(
        losses(all(), &mut [start.clone()].into_iter().chain(rest)),
        "messages decoded early, at 16 MiB: 1\n"
    );
}

#[test]
fn following_says_what_the_capture_lacks() {
    let data = |text: &str| (Side::Client, Chunk::Data(text.into()));
    let mut packets = parts(9, b"abcdefgh", &[(0, 2), (4, 6)]);
    packets.push(tcp(Side::Client, 9, [10, 1], ACK | 1, b""));
    packets.push(tcp(Side::Client, 9, [11, 1], ACK, b""));
    let missing = |count| (Side::Client, Chunk::Missing(count));
    assert_eq!(followed(&packets), [data("ab"), missing(2), data("ef"), missing(3)]);
}

#[test]
fn a_segment_may_fill_a_gap_and_repeat_several_that_came_after_it() {
    let packets = parts(9, b"abcdefghij", &[(0, 1), (2, 3), (3, 4), (1, 6), (8, 10)]);
    let data = |text: &str| Chunk::Data(text.into());
    let chunks: Vec<_> = followed(&packets).into_iter().map(|it| it.1).collect();
    assert_eq!(chunks, [data("a"), data("bcdef"), Chunk::Missing(2), data("ij")]);
}

proptest! {
    #![proptest_config(Config { cases: 60, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn a_stream_is_followed_whole_in_any_order_and_with_any_repeats(
        cuts in Just((0..20_usize).collect::<Vec<_>>()).prop_shuffle(),
        extra in prop::collection::vec(0..25_usize, 20),
    ) {
        let stream: Vec<u8> = (0..200).collect();
        let ranges: Vec<_> = cuts.iter().zip(extra).map(|(at, extra)| (at * 10, 200.min(at * 10 + 10 + extra))).collect();
        let packets = [vec![tcp(Side::Client, 9, [0, 0], 0x02, b"")], parts(9, &stream, &ranges)].concat();
        let data = |chunk| if let (Side::Client, Chunk::Data(bytes)) = chunk { bytes } else { panic!("{chunk:?}") };
        prop_assert_eq!(followed(&packets).into_iter().flat_map(data).collect::<Vec<_>>(), stream);
    }
}
