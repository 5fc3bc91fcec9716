//! However a stream is cut into segments and fragments, reordered, repeated or lost, what is followed
//! of it is its own bytes at their own offsets, and all that is printed of it is safe for a terminal.

#![no_main]

use std::sync::LazyLock;
use std::time::Duration;

use gass_core::internal::packet::{
    Chunk, DisplayField, Follower, Needs, Reassembler, Side, Transport, display_names,
};
use gass_core::packet::{Frame, Link};
use gass_protocols::packet::mappers;

const PORTS: [u16; 6] = [80, 443, 53, 1883, 502, 22];
/// Sequence numbers wrap soon after this.
const SYN_SEQ: u32 = u32::MAX - 40;
const SYN: u8 = 0x02;

static FIELDS: LazyLock<Vec<DisplayField>> = LazyLock::new(|| {
    let mappers = mappers();
    let over_tcp = ["frame", "tcp", "http", "tls", "dns", "mqtt", "modbus", "ssh"];
    let names = display_names(&mappers).into_iter();
    let names = names.filter(|name| over_tcp.iter().any(|protocol| name.starts_with(protocol)));
    names.map(|name| DisplayField::new(&mappers, name).unwrap()).collect()
});

// The input is a byte for the port, a count of segments, four bytes for each, and the stream.
libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((&[port, count], rest)) = input.split_first_chunk() else { return };
    let Some((steps, stream)) = rest.split_at_checked(4 * usize::from(count % 32)) else { return };
    let port = PORTS[usize::from(port) % PORTS.len()];
    let mut packets = vec![ip(0, 0, false, &tcp(port, SYN_SEQ, SYN, b""))];
    let mut is_sent = vec![false; stream.len()];
    for (id, step) in (1..).zip(steps.chunks(4)) {
        let start = usize::from(step[0]).min(stream.len());
        let end = (start + usize::from(step[1])).min(stream.len());
        let seq = SYN_SEQ.wrapping_add(1 + start as u32);
        // ACK, PSH and FIN.
        let segment = tcp(port, seq, step[2] & 0x19, &stream[start..end]);
        match usize::from(step[3]) * 8 {
            cut if cut == 0 || cut >= segment.len() => packets.push(ip(id, 0, false, &segment)),
            cut => packets
                .extend([ip(id, cut, false, &segment[cut..]), ip(id, 0, true, &segment[..cut])]),
        }
        is_sent[start..end].fill(true);
    }

    let (mappers, mut follower) = (mappers(), Follower::new(Transport::Tcp, 0));
    let mut needs = Needs::all_layers(&mappers);
    FIELDS.iter().take_while(|_| port == 53).for_each(|field| needs.add(&field.needs()));
    let (mut reassembler, mut text) = (Reassembler::new(&mappers, needs).unwrap(), String::new());
    for (number, bytes) in (0..).zip(&packets) {
        let mut frame = Frame::new(Link::RAW_IP, bytes);
        frame.time = Some(Duration::from_millis(number));
        let packet = reassembler.handle_frame(&frame);
        follower.handle_frame(&packet);
        let layers = packet.layers().unwrap();
        assert!(layers.layers().all(|layer| layer.range().end <= packet.bytes().len()));
        layers.write_summary(&mut text);
        if layers.layers().len() > 3 {
            FIELDS.iter().for_each(|field| field.write(&packet, &mut text));
        }
    }
    assert!(!text.contains(char::is_control));

    assert!(follower.handle_end());
    let mut at = 0;
    while let Some((side, chunk)) = follower.poll_chunk() {
        assert_eq!(side, Side::Client);
        let (size, is_there) = match chunk {
            Chunk::Data(bytes) => {
                assert_eq!(bytes, stream[at..at + bytes.len()]);
                (bytes.len(), true)
            }
            Chunk::Missing(count) => (count as usize, false),
        };
        assert!(is_sent[at..at + size].iter().all(|&it| it == is_there));
        at += size;
    }
    assert!(!is_sent[at..].contains(&true));
});

fn tcp(port: u16, seq: u32, flags: u8, data: &[u8]) -> Vec<u8> {
    let rest = [0, 0, 0, 1, 0x50, flags, 1, 0, 0, 0, 0, 0];
    [&[0x10, 0][..], &port.to_be_bytes(), &seq.to_be_bytes(), &rest, data].concat()
}

fn ip(id: u16, offset: usize, more: bool, data: &[u8]) -> Vec<u8> {
    let position = (u16::from(more) << 13) | (offset as u16 / 8);
    let words = [0x4500, 20 + data.len() as u16, id, position, 0x4006].map(u16::to_be_bytes);
    [&words.concat()[..], &[0; 10], data].concat()
}
