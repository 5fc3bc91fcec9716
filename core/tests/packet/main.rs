//! Packets, and the mapper language.

mod encodings;
mod errors;
mod language;
mod memory;
mod messages;

use gass_core::packet::{Mappers, Packet};

/// GASP's first example.
const EXAMPLE: &str = r#"
mapper example = {
    size = 4
    field -high @ (0, 0.4) = { type = integer }
    field -low @ (0.4, 0.4) = { type = integer  default = 0xA }
    field -list @ (1, 1) = { type = list { 0 "one" "the first"  1 "two" "the second"  2 "three" "the third" } }
    field -flags @ (2, 0.3) = { type = flags { 0x04 "a" "no a" "A" 0x02 "b" "no b" "B" 0x01 "c" "no c" "C" } }
    field -data @ (0.19, 0.13) = { type = integer }
}"#;

fn load(source: impl AsRef<[u8]>) -> Mappers {
    let mut mappers = Mappers::new();
    mappers.load("test.pro", source).unwrap_or_else(|error| panic!("{error}"));
    mappers
}

fn decoded(mappers: &Mappers, mapper: &str, bytes: &[u8]) -> Packet {
    let mut packet = Packet::from_bytes(mappers, bytes).unwrap();
    packet.decode_from(mapper).unwrap();
    packet
}

fn get(packet: &Packet, path: &str) -> String {
    packet.get(path).map_or_else(|error| error.to_string(), |value| value.to_string())
}
