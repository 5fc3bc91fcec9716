//! Captures of any size: of mixed packets, and of whole connections.

use std::collections::VecDeque;
use std::time::Duration;

use gass_actix::packet::capture::{Format, Writer};
use gass_actix::packet::{Frame, Link, Packet, mappers};

const TIMESTAMPS: &str = "options={01 01 080a0001e24000009fbf}";
const REQUEST: &str = "GET /run-1/results.dat HTTP/1.1\r\nHost: example.org\r\nUser-Agent: gass\r\nAccept: */*\r\n\r\n";
const ANSWER: &str = "c00c000100010000012c00040a010203";

/// Five thousand different packets, in the shares that each line gives in a hundred.
pub(crate) fn packets() -> Vec<Vec<u8>> {
    let (mappers, mut random, mut packets) = (mappers(), fastrand::Rng::with_seed(1), Vec::new());
    for _ in 0..5000 {
        let (host, port, sequence) = (random.u8(1..), random.u16(32_768..), random.u32(..));
        let (ip, ipv6) = (
            format!("ip src=10.1.{host}.7 dest=192.168.0.{host}"),
            format!("ipv6 src=2001:db8::{host:x} dest=2001:db8:1::7"),
        );
        let tcp = |to: u16| {
            format!(
                "tcp srcport={port} destport={to} sequence={sequence} acknowledgement=77 flags=ack {TIMESTAMPS}"
            )
        };
        let mut data = vec![0; random.usize(20..1000)];
        random.fill(&mut data);
        let (layers, data) = match random.u8(..100) {
            0..30 => (format!("{ip} / {}", tcp(443)), Vec::new()),
            30..50 => (format!("{ip} / {}", tcp(2811)), data),
            50..58 => (format!("{ip} / {} / tls length={}", tcp(443), data.len()), Vec::new()),
            58..61 => (format!("{ip} / {}", tcp(80)), REQUEST.into()),
            61..71 => (format!("{ipv6} / {}", tcp(22)), data),
            71..76 => (format!("vlan id={host} / {ip} / {}", tcp(2049)), Vec::new()),
            76..81 => (
                format!("{ip} / udp srcport={port} / dns qry.name=node{host}.example.org"),
                Vec::new(),
            ),
            81..86 => (
                format!(
                    "{ip} / udp destport={port} / dns response=1 qry.name=example.org answers={ANSWER}"
                ),
                Vec::new(),
            ),
            86..94 => (format!("{ip} / udp srcport={port} destport=5004"), data),
            94..96 => (format!("{ip} / udp srcport=123 / ntp"), Vec::new()),
            96..98 => (format!("{ip} / icmp id={port}"), vec![0; 56]),
            _ => (format!("arp src=10.1.{host}.7 dest=10.1.0.1"), Vec::new()),
        };
        packets.push(
            Packet::build(&mappers, &format!("ethernet / {layers}"), data)
                .expect(&layers)
                .bytes()
                .to_vec(),
        );
    }
    packets
}

/// Those, at random, so that no order can be learned.
pub(crate) fn write(path: &str, count: usize) {
    let (packets, mut random, mut writer) =
        (packets(), fastrand::Rng::with_seed(2), Writer::create(path, Format::Pcap).unwrap());
    for number in 0..count as u64 {
        let mut frame = Frame::new(Link::ETHERNET, &packets[random.usize(..packets.len())]);
        frame.time = Some(Duration::from_micros(1_800_000_000_000_000 + 17 * number));
        writer.write(&frame).unwrap();
    }
    writer.finish().unwrap();
}

/// A hundred connections at a time, each of which fetches files over HTTP or TLS and is then closed.
pub(crate) fn write_streams(path: &str, count: usize) {
    let (mut random, mut writer) =
        (fastrand::Rng::with_seed(3), Writer::create(path, Format::Pcap).unwrap());
    let header =
        Packet::build(&mappers(), "ethernet / ip src=10.0.0.0 dest=10.0.0.0 / tcp", "").unwrap();
    let (mut open, mut opened) = (vec![VecDeque::new(); 100], 0);
    for number in 0..count as u64 {
        let left = &mut open[random.usize(..100)];
        if left.is_empty() {
            opened += 1;
            *left = connection(header.bytes(), opened, &mut random);
        }
        let bytes = left.pop_front().unwrap();
        let mut frame = Frame::new(Link::ETHERNET, &bytes);
        frame.time = Some(Duration::from_micros(1_800_000_000_000_000 + 17 * number));
        writer.write(&frame).unwrap();
    }
    writer.finish().unwrap();
}

/// The packets of one connection. Their checksums are not set.
fn connection(header: &[u8], number: u32, random: &mut fastrand::Rng) -> VecDeque<Vec<u8>> {
    const SYN: u8 = 0x02;
    const ACK: u8 = 0x10;
    const FIN: u8 = 0x01;
    let is_tls = random.bool();
    let ends = [(0x0a00_0000 + number, 40_000_u16), (0xc0a8_0001, if is_tls { 443 } else { 80 })];
    let (mut next, mut packets) = ([random.u32(..), random.u32(..)], VecDeque::new());
    let mut send = |from: usize, flags: u8, data: &[u8]| {
        let (mut bytes, [own, peer]) = ([header, data].concat(), [from, 1 - from]);
        bytes[16..18].copy_from_slice(&(40 + data.len() as u16).to_be_bytes());
        bytes[26..34].copy_from_slice(&[own, peer].map(|it| ends[it].0.to_be_bytes()).concat());
        bytes[34..38].copy_from_slice(&[own, peer].map(|it| ends[it].1.to_be_bytes()).concat());
        bytes[38..46].copy_from_slice(&[own, peer].map(|it| next[it].to_be_bytes()).concat());
        bytes[47] = flags;
        next[own] = next[own].wrapping_add(data.len() as u32 + u32::from(flags & (SYN | FIN) != 0));
        packets.push_back(bytes);
    };
    let record =
        |size: usize| [&[23, 3, 3][..], &(size as u16).to_be_bytes(), &vec![7; size]].concat();
    [(0, SYN), (1, SYN | ACK), (0, ACK)]
        .into_iter()
        .for_each(|(from, flags)| send(from, flags, b""));
    for _ in 0..random.usize(1..4) {
        let size = random.usize(100..12_000);
        let head = format!("HTTP/1.1 200 OK\r\nContent-Length: {size}\r\n\r\n");
        let (request, response) = match is_tls {
            true => (record(90), record(size)),
            false => (REQUEST.into(), [head.into_bytes(), vec![7; size]].concat()),
        };
        send(0, ACK, &request);
        for segment in response.chunks(1460) {
            send(1, ACK, segment);
            send(0, ACK, b"");
        }
    }
    [(0, FIN | ACK), (1, FIN | ACK), (0, ACK)]
        .into_iter()
        .for_each(|(from, flags)| send(from, flags, b""));
    packets
}
