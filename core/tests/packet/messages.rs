//! Messages that follow one another, the lengths that `build` writes, and weak mappers.

use gass_core::packet::{Mappers, Packet};

use crate::{decoded, get, load};

const NOTES: &str = r#"
mapper note = {
    message = '%end(length) + length'
    nextlayer = 'kind == 1 ? "body" : ""'
    field kind @ (0, 1) = { type = integer }
    field length @ (1, auto) = { type = integer  varint = leb128 }
    field text @ (next, rest) = { type = string(fixed)  if = 'kind == 0' }
}
mapper body = { field text @ (0, rest) = { type = string(fixed) } }"#;

#[test]
fn messages_are_built_decoded_and_edited_each_with_its_own_length() {
    let mappers = load(NOTES);
    let built =
        Packet::build(&mappers, "note text=ab / note kind=1 / body text=c / note", "def").unwrap();
    assert_eq!(built.bytes(), b"\0\x02ab\x01\x01c\0\x03def");
    let mut packet = decoded(&mappers, "note", built.bytes());
    assert_eq!(packet.layer_names(), ["note", "note#2", "body", "note#3"]);
    assert_eq!([get(&packet, "note.text"), get(&packet, "note#3.text")], ["ab", "def"]);
    packet.edit([("body.text", &*"x".repeat(130)), ("note.text", "")]).unwrap();
    assert_eq!(packet.bytes(), [&b"\0\0\x01\x82\x01"[..], &[b'x'; 130], b"\0\x03def"].concat());
}

#[test]
fn a_message_that_is_cut_short_is_the_last() {
    let packet = decoded(&load(NOTES), "note", b"\0\x01a\0\x05bc");
    assert_eq!(get(&packet, "note#2.text"), "bc");
    assert_eq!(packet.fault().unwrap().to_string(), "note.length at offset 4: truncated");
}

#[test]
fn build_writes_the_right_length_or_names_the_field_that_cannot_hold_it() {
    let mappers = load(
        "mapper bytes = { extent = '1 + size'  field size @ (0, 1) = { type = integer } }
         mapper words = { extent = 'size * 4'  field size @ (0, 1) = { type = integer } }
         mapper short = { field kind @ (0, 1) = { type = integer }
                          field size @ (0, 1) = { type = length  if = 'kind < 9' } }",
    );
    let build = |layers, size| match Packet::build(&mappers, layers, vec![0; size]) {
        Ok(packet) => packet.bytes()[0].to_string(),
        Err(error) => error.to_string(),
    };
    assert_eq!([build("bytes", 5), build("bytes size=1", 5), build("words", 7)], ["5", "1", "2"]);
    assert!(build("bytes", 256).starts_with("bytes.size: "));
    assert!(build("words", 6).starts_with("words.size: "));
    assert!(build("short", 9).starts_with("short.size: "));
}

#[test]
fn a_later_mapper_takes_the_place_of_a_weak_one() {
    let mut mappers = Mappers::new();
    let weak = r#"
        mapper host = { field port @ (0, 1) = { type = integer } }
        weak mapper guest = { field a @ (0, 1) = { type = integer }  alias guest.b = a }
        weak mapper holder = { field guest @ (0, 1) = { type = mapper(guest) }  summary = "{guest.a}" }
        attach guest to host when 'port == 1'"#;
    let own = "mapper guest = { field b @ (1, 1) = { type = integer } }  attach guest to host when 'port == 2'";
    mappers.load("weak.pro", weak).unwrap();
    assert_eq!(get(&decoded(&mappers, "host", &[1, 5, 6]), "guest.b"), "5");
    mappers.load("own.pro", own).unwrap();
    assert_eq!(decoded(&mappers, "host", &[1, 5, 6]).layer_names(), ["host"]);
    assert_eq!(get(&decoded(&mappers, "host", &[2, 5, 6]), "guest.b"), "6");
    assert_eq!(get(&decoded(&mappers, "holder", &[5]), "holder.guest.a"), "5");
    assert!(mappers.load("again.pro", own).unwrap_err().to_string().contains("defined already"));
}
