//! Properties that hold for every shipped mapper.

use std::cell::{Cell, RefCell};

use gass_core::packet::{Filter, Form, Frame, Link, Mappers, Packet, Placing, Value};
use gass_protocols::packet::mappers;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed, TestRunner};

use crate::build;

fn config(cases: u32) -> Config {
    let cases = std::env::var("PROPTEST_CASES").map_or(cases, |cases| cases.parse().unwrap());
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

/// A value of the same kind, and of the same size unless it is a number.
fn another(value: &Value, seed: u64) -> Option<String> {
    let bytes = [seed.to_be_bytes(), seed.to_le_bytes()].concat();
    Some(match value {
        Value::Integer(_) | Value::Keyword(_) | Value::Flags(_) => {
            (seed >> (seed % 64)).to_string()
        }
        Value::Mac(_) => Value::Mac(bytes[..6].try_into().unwrap()).to_string(),
        Value::Ip(address) if address.is_ipv4() => {
            std::net::Ipv4Addr::from_bits(seed as u32).to_string()
        }
        Value::Ip(_) => std::net::Ipv6Addr::from(<[u8; 16]>::try_from(bytes).unwrap()).to_string(),
        Value::Bytes(old) => {
            Value::Bytes(bytes.into_iter().cycle().take(old.len()).collect()).to_string()
        }
        Value::Text(old) => "x".repeat(old.len()),
        _ => return None,
    })
}

/// The path and value of every scalar field.
fn leaves(path: String, value: Value, all: &mut Vec<(String, Value)>) {
    match value {
        Value::Array(values) => values
            .into_iter()
            .enumerate()
            .for_each(|(at, it)| leaves(format!("{path}({at})"), it, all)),
        Value::Record(fields) => {
            fields.into_iter().for_each(|(name, it)| leaves(format!("{path}.{name}"), it, all))
        }
        value => all.push((path, value)),
    }
}

fn readable(packet: &Packet, name: &str) -> Vec<(String, Value)> {
    let mut all = Vec::new();
    for (field, value) in packet.layer(name).iter().flat_map(|layer| layer.fields()) {
        value.into_iter().for_each(|value| leaves(format!("{name}.{field}"), value, &mut all));
    }
    all
}

#[test]
fn what_is_built_is_decoded_and_setting_a_field_changes_no_other_bit() {
    let checked = RefCell::new(Vec::new());
    TestRunner::new(config(12))
        .run(&any::<[u64; 8]>(), |seeds| {
            // Counts of all fields, and of those that reached each check.
            let (mut fields, mut read_back, mut compared, mut restored) = (0, 0, 0, 0);
            for name in mappers().names() {
                let built = build(name, &[0x45; 40]);
                for ((path, old), seed) in
                    readable(&built, name).into_iter().zip(seeds.into_iter().cycle())
                {
                    fields += 1;
                    let (mut packet, Some(mut new)) = (built.clone(), another(&old, seed)) else {
                        continue;
                    };
                    // The size of `ppp.protocol` and the byte order of the loopback family can be
                    // detected only for values in real use.
                    if ["ppp.protocol", "loopback.family"].contains(&&*path) {
                        new = (seed % 256).to_string();
                    }
                    if path == "ssh.version" {
                        new.replace_range(..4, "SSH-");
                    }
                    // A number that is too large for its field is halved until it fits.
                    while new != "0" && packet.clone().set(&path, &new).is_err() {
                        prop_assert!(old.as_integer().is_some(), "{} = {}", path, new);
                        packet.set(&path, &new).ok();
                        prop_assert_eq!(packet.bytes(), built.bytes());
                        new = (new.parse::<u64>().unwrap() / 2).to_string();
                    }
                    if packet.set(&path, &new).is_err() {
                        continue;
                    }
                    // A field's value may decide whether the field, or its layer, is present.
                    let mut again = Packet::from_bytes(&mappers(), packet.bytes()).unwrap();
                    again.decode_from(name).unwrap();
                    if let Ok(found) = again.get(&path) {
                        prop_assert!(
                            [Form::Raw, Form::Plain].map(|form| found.format(form)).contains(&new),
                            "{}",
                            path
                        );
                        read_back += 1;
                    }
                    // The other fields are unchanged, unless this one controls how they are read.
                    let others = |packet| {
                        readable(packet, name)
                            .into_iter()
                            .filter(|it| it.0 != path)
                            .collect::<Vec<_>>()
                    };
                    let (before, after) = (others(&built), others(&packet));
                    let is_same_shape =
                        before.iter().map(|it| &it.0).eq(after.iter().map(|it| &it.0));
                    let is_shape = ["length", "type", "class", "order", "http"]
                        .iter()
                        .any(|it| path.contains(it));
                    if is_same_shape && !is_shape {
                        prop_assert_eq!(before, after, "{}", path);
                        compared += 1;
                    }
                    if packet.set(&path, old.format(Form::Raw)).is_ok() {
                        prop_assert_eq!(packet.bytes(), built.bytes(), "{}", path);
                        restored += 1;
                    }
                }
            }
            checked.borrow_mut().push([fields, read_back, compared, restored]);
            Ok(())
        })
        .unwrap();
    let total = |check: usize| checked.borrow().iter().map(|counts| counts[check]).sum::<usize>();
    let shares = [1, 2, 3].map(|check| 100 * total(check) / total(0));
    let is_enough = shares.iter().zip([90, 65, 90]).all(|(&share, least)| share >= least);
    assert!(is_enough, "only {shares:?}% of the fields were checked");
}

proptest! {
    #![proptest_config(config(60))]

    #[test]
    fn no_bytes_make_decoding_reading_or_editing_panic(
        noise in prop::collection::vec(prop_oneof![any::<u8>(), 0..8u8, Just(0xc0)], 0..120),
        kept in any::<u64>(),
    ) {
        for name in mappers().names() {
            // Random bytes seldom pass a version check, so most cases overwrite part of a valid
            // packet.
            let mut bytes = build(name, &noise).bytes().to_vec();
            let harmed = bytes.iter_mut().zip(&noise).enumerate().filter(|(at, _)| kept >> (at % 61) & 7 == 0);
            harmed.for_each(|(_, (byte, noise))| *byte = *noise);
            bytes.truncate(bytes.len() - (kept as usize >> 8) % (1 + bytes.len() / 2));
            for bytes in [&bytes, &noise] {
                let mut packet = Packet::from_bytes(&mappers(), bytes).unwrap();
                prop_assert!(packet.decode_from(name).unwrap() <= bytes.len());
                for layer in packet.layer_names() {
                    for (path, value) in readable(&packet, &layer).into_iter().rev().take(6) {
                        packet.set(&path, another(&value, kept).unwrap_or_default() + "00").ok();
                    }
                }
                packet.fix().ok();
                prop_assert!(packet.layers().all(|layer| layer.bytes().len() + layer.payload().len() <= packet.size()));
            }
        }
    }
}

/// Mutates a text by replacing pieces of it with other pieces, or with a few extra words.
fn garbled(text: &str, edits: &[(usize, usize)]) -> String {
    let mut words: Vec<_> = text.split_inclusive([' ', '(', ')', '\'', ',', '[', ']']).collect();
    let others = [
        &words[..],
        &["é", "0 ", "auto", "rest", "next", "0.3", "16777216", "-", "\"", "absolute "],
    ]
    .concat();
    let count = words.len();
    edits.iter().for_each(|(at, with)| words[at % count] = others[with % others.len()]);
    words.concat()
}

#[test]
fn no_mapper_file_or_filter_makes_anything_panic() {
    let edits = prop::collection::vec(any::<(usize, usize)>(), 1..3);
    let noise = prop::collection::vec(prop_oneof![any::<u8>(), 0..4u8], 0..90);
    let (filters, files) = (Cell::new(0), Cell::new(0));
    TestRunner::new(config(400)).run(&(edits, noise), |(edits, noise)| {
        let filter = "not (tcp[2:2] % 7 > len - 1 or vlan 5 and src net 10.0/16) or ip.options(1-).kind != nop";
        match Filter::new(&mappers(), &garbled(filter, &edits)) {
            Ok(filter) => {
 filters.update(|count| count + 1);
 filter.matches(&Frame::new(Link::ETHERNET, &noise));
}
            Err(error) => prop_assert!(error.to_string().ends_with('^')),
        }
        for file in ["dns", "tcp", "tls", "elf", "http", "igmp"] {
            let source = std::fs::read_to_string(format!("src/packet/mappers/{file}.pro")).unwrap();
            let source = source.lines().filter(|line| !line.starts_with("attach")).collect::<Vec<_>>().join("\n");
            let mut mappers = Mappers::new();
            if let Err(error) = mappers.load(file, garbled(&source, &edits)) {
                prop_assert!(error.to_string().ends_with('^'));
                continue;
            }
            files.update(|count| count + 1);
            let mut packet = Packet::from_bytes(&mappers, &noise).unwrap();
            packet.decode_from(file).ok();
            packet.add_layer(file, Placing::new().at(0).with_defaults()).ok();
            for (path, value) in readable(&packet, file) {
                packet.set(&path, another(&value, edits[0].1 as u64).unwrap_or_default() + "00").ok();
            }
            packet.fix().ok();
        }
        Ok(())
    }).unwrap();
    assert!(
        filters.get() >= 10 && files.get() >= 150,
        "only {filters:?} and {files:?} loaded, and were run"
    );
}
