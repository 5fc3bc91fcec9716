//! The shipped mappers, filters on them, and the manual's examples.

mod captures;
mod display;
mod editing;
mod filters;
mod formats;
mod properties;
mod protocols;
mod reassembly;

use std::time::Duration;

use gass_core::internal::packet::{DisplayField, Needs, Reassembler};
use gass_core::packet::{Frame, Link, Mappers, Packet};
use gass_protocols::packet::mappers;

fn bytes(digits: &str) -> Vec<u8> {
    let digits = digits.replace(' ', "");
    (0..digits.len())
        .step_by(2)
        .map(|at| u8::from_str_radix(&digits[at..at + 2], 16).unwrap())
        .collect()
}

fn build(layers: &str, data: &[u8]) -> Packet {
    Packet::build(&mappers(), layers, data).expect(layers)
}

/// The frames of a capture, a second apart.
fn frames(packets: &[Vec<u8>]) -> impl Iterator<Item = Frame<'_>> {
    (1..).zip(packets).map(|(number, bytes)| {
        let mut frame = Frame::new(Link::RAW_IP, bytes);
        (frame.number, frame.time) = (number, Some(Duration::from_secs(number)));
        frame
    })
}

/// What `-e` prints for each frame, with blanks between the fields and bars between the frames.
fn columns<'a>(frames: impl IntoIterator<Item = Frame<'a>>, names: &str) -> String {
    let (mappers, mut needs) = (mappers(), Needs::default());
    let fields: Vec<_> =
        names.split(' ').map(|name| DisplayField::new(&mappers, name).unwrap()).collect();
    fields.iter().for_each(|field| needs.add(&field.needs()));
    let mut reassembler = Reassembler::new(&mappers, needs).unwrap();
    let line = |frame| {
        let (packet, mut text) = (reassembler.handle_frame(&frame), String::new());
        for field in &fields {
            field.write(&packet, &mut text);
            text.push(' ');
        }
        text.trim().to_owned()
    };
    frames.into_iter().map(line).collect::<Vec<_>>().join("|")
}

/// Runs lines such as those in the manual's `try` blocks.
fn play(mappers: &Mappers, mut packet: Packet, script: &str) {
    for line in script.lines().map(str::trim).filter(|line| !line.is_empty()) {
        let (verb, rest) = line.split_once(' ').unwrap_or((line, ""));
        let (first, second) = rest.split_once(' ').unwrap_or((rest, ""));
        match verb {
            "decode" => {
                if !second.is_empty() {
                    packet = Packet::from_bytes(mappers, bytes(second)).unwrap();
                }
                packet.decode_from(first).unwrap();
            }
            "layers" => assert_eq!(packet.layer_names().join(" "), rest),
            "fault" => {
                assert_eq!(packet.fault().map(ToString::to_string).unwrap_or_default(), rest)
            }
            "data" => assert_eq!(packet.data(), bytes(rest)),
            "bytes" => assert_eq!(packet.bytes(), bytes(rest)),
            "cut" => packet.resize(rest.parse().unwrap()).unwrap(),
            "set" => packet.set(first, second).expect(line),
            "refuse" => assert!(packet.set(first, second).is_err(), "{line}"),
            "fix" => packet.fix().unwrap(),
            path => assert_eq!(
                (first, &*packet.get(path).expect(line).to_string()),
                ("=", second),
                "{path}"
            ),
        }
    }
}

#[test]
fn the_manuals_examples_hold() {
    let manual = std::fs::read_to_string("../docs/mapper-language.md").unwrap();
    let blocks =
        |kind: &str| manual.split("```").filter_map(|it| it.strip_prefix(kind)).collect::<Vec<_>>();
    let mut mappers = mappers();
    blocks("pro\n").iter().for_each(|source| mappers.load("buoy.pro", source).unwrap());
    assert_eq!(blocks("try\n").len(), 4);
    play(&mappers, Packet::new(&mappers), &blocks("try\n").concat());
}
