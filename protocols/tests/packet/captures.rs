//! pcap and pcapng.

use std::time::Duration;

use gass_core::packet::{Frame, Link};
use gass_protocols::packet::capture::{Block, Decoder, Encoder, Format, FormatError};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::bytes;

const BIG_SECTION: &str = "0a0d0d0a 0000001c 1a2b3c4d 00010000 ffffffffffffffff 0000001c";
const LITTLE_SECTION: &str = "0a0d0d0a 1c000000 4d3c2b1a 01000000 ffffffffffffffff 1c000000";

fn blocks(file: &[u8]) -> (Vec<Block<'_>>, Result<(), FormatError>) {
    let (mut decoder, mut rest, mut blocks) = (Decoder::new(), file, Vec::new());
    loop {
        let is_ready = decoder.is_ready(rest);
        let decoded = decoder.decode(rest);
        assert_eq!(is_ready, !matches!(decoded, Ok(None)));
        match decoded {
            Ok(Some(block)) => {
                rest = &rest[block.bytes().len()..];
                blocks.push(block);
            }
            Ok(None) => return (blocks, decoder.finish(rest)),
            Err(error) => return (blocks, Err(error)),
        }
    }
}

fn frames(file: &[u8]) -> Vec<Frame<'_>> {
    blocks(file).0.iter().filter_map(Block::frame).copied().collect()
}

fn described(file: &str) -> Vec<String> {
    let file = bytes(file);
    assert_eq!(blocks(&file).1, Ok(()));
    let describe = |it: Frame<'_>| {
        format!(
            "{} {:?} {} {} of {}",
            it.number,
            it.time,
            it.link,
            it.bytes.escape_ascii(),
            it.length
        )
    };
    frames(&file).into_iter().map(describe).collect()
}

#[test]
fn pcap_has_two_orders_and_two_resolutions() {
    let big = |magic| {
        format!(
            "{magic} 00020004 00000000 00000000 0000ffff 10000001  00000007 00000005 00000002 00000009 6869"
        )
    };
    let little = |magic| {
        format!(
            "{magic} 02000400 00000000 00000000 ffff0000 01000000  07000000 05000000 02000000 09000000 6869"
        )
    };
    for file in [big("a1b2c3d4"), little("d4c3b2a1")] {
        assert_eq!(described(&file), ["1 Some(7.000005s) ethernet hi of 9"]);
    }
    for file in [big("a1b23c4d"), little("4d3cb2a1")] {
        assert_eq!(described(&file), ["1 Some(7.000000005s) ethernet hi of 9"]);
    }
}

#[test]
fn pcapng_has_sections_interfaces_clocks_and_three_kinds_of_packet() {
    let file = [
        BIG_SECTION,
        // Snapshot length 2, timestamps in eighths of a second, and a time offset of 100 seconds.
        "00000001 00000028 00650000 00000002 00090001 83000000 000e0008 0000000000000064 00000028",
        "00000006 00000024 00000000 00000000 0000000c 00000001 00000001 61000000 00000024",
        "00000003 00000014 00000005 62620000 00000014",
        "00000bad 0000000c 0000000c",
        LITTLE_SECTION,
        "01000000 14000000 01000000 00000000 14000000",
        "01000000 14000000 69000000 00000000 14000000",
        "02000000 24000000 01000700 00000000 40420f00 01000000 01000000 63000000 24000000",
    ];
    assert_eq!(
        described(&file.concat()),
        ["1 Some(101.5s) rawip a of 1", "2 None rawip bb of 5", "4 Some(1s) wlan c of 1"]
    );
}

#[test]
fn damage_is_named_as_soon_as_it_shows() {
    let pcap = "a1b2c3d4 00020004 00000000 00000000 0000ffff 00000001";
    for (start, block, reason) in [
        ("", "", "it is empty"),
        ("", "47455420", "neither pcap nor pcapng"),
        (pcap, "00000000 00000000 01000001 00000000", "the limit is 16777216"),
        (BIG_SECTION, "00000006 7ffffff0 00000000", "its size is 2147483632"),
        (BIG_SECTION, "00000006 00000000 00000000", "its size is 0"),
        (BIG_SECTION, "00000005 0000000c 00000010", "two sizes differ"),
        (
            BIG_SECTION,
            "00000003 00000010 00000000 00000010",
            "interface, 0, has not been described",
        ),
        (BIG_SECTION, "00000001 00000010 00010000 00000010", "too short"),
    ] {
        let error = blocks(&bytes(&[start, block].concat())).1.unwrap_err().to_string();
        assert!(error.contains(reason), "{error}");
    }
}

#[test]
fn pcap_refuses_a_second_link_type() {
    let (mut encoder, mut file) = (Encoder::new(Format::Pcap), Vec::new());
    encoder.declare(Link::ETHERNET, &mut file).unwrap();
    let refused = encoder.encode(&Frame::new(Link::RAW_IP, b"x"), &mut file);
    assert_eq!(
        (refused, file.len()),
        (Err(FormatError::MixedLinks(Link::ETHERNET, Link::RAW_IP)), 24)
    );
}

fn encoded(format: Format, packets: &[(Vec<u8>, u32, u8)]) -> (Vec<Frame<'_>>, Vec<u8>) {
    let (mut encoder, mut frames, mut file) = (Encoder::new(format), Vec::new(), Vec::new());
    for (number, (bytes, time, cut)) in (1..).zip(packets) {
        let mut frame =
            Frame::new(Link(if format == Format::Pcap { 1 } else { u16::from(cut % 3) }), bytes);
        (frame.number, frame.time) =
            (number, Some(Duration::new((*time).into(), time % 999_999_999)));
        frame.length += usize::from(*cut);
        encoder.encode(&frame, &mut file).unwrap();
        frames.push(frame);
    }
    (frames, file)
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(7), ..ProptestConfig::default() })]

    #[test]
    fn frames_come_back_and_a_cut_file_yields_its_whole_ones(
        format in prop::sample::select(&[Format::Pcap, Format::Pcapng]),
        packets in prop::collection::vec(any::<(Vec<u8>, u32, u8)>(), 1..5),
        other: Vec<u8>,
        cut: prop::sample::Index,
    ) {
        let (written, file) = encoded(format, &packets);
        prop_assert_eq!(&frames(&file), &written);

        let (all, part) = (blocks(&file).0, &file[..cut.index(file.len() - 4) + 4]);
        let ends: Vec<_> = all.iter().scan(0, |end, it| { *end += it.bytes().len(); Some(*end) }).collect();
        let (whole, ending) = blocks(part);
        prop_assert_eq!(whole.len(), ends.iter().filter(|&&end| end <= part.len()).count());
        prop_assert_eq!(matches!(ending, Err(FormatError::CutShort { .. })), !ends.contains(&part.len()));

        let (mut encoder, mut replaced) = (Encoder::new(format), Vec::new());
        all.iter().for_each(|block| encoder.copy(block, Some(&other), &mut replaced).unwrap());
        let others: Vec<_> = packets.iter().map(|it| (other.clone(), it.1, it.2)).collect();
        prop_assert_eq!(replaced, encoded(format, &others).1);
    }
}
