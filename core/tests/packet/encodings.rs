//! Varints, floats and CRCs, and expressions that read keywords and members.

use gass_core::packet::{Filter, Packet};

use crate::{decoded, get, load};

#[test]
fn varints_have_the_bytes_of_their_standards() {
    // From MQTT 3.1.1, 2.2.3 and RFC 9000, A.1.
    for (encoding, number, bytes) in [
        ("leb128", "0", &b"\0"[..]),
        ("leb128", "127", b"\x7f"),
        ("leb128", "16384", b"\x80\x80\x01"),
        ("leb128", "268435455", b"\xff\xff\xff\x7f"),
        ("leb128", "18446744073709551615", b"\xff\xff\xff\xff\xff\xff\xff\xff\xff\x01"),
        ("quic", "37", b"\x25"),
        ("quic", "15293", b"\x7b\xbd"),
        ("quic", "494878333", b"\x9d\x7f\x3e\x7d"),
        ("quic", "151288809941952652", b"\xc2\x19\x7c\x5e\xff\x14\xe8\x8c"),
    ] {
        let mappers = load(format!(
            "mapper m = {{ field n @ (0, auto) = {{ type = integer  varint = {encoding} }}
                           field after @ (next, 1) = {{ type = integer  default = 7 }} }}"
        ));
        let whole = [bytes, &[7]].concat();
        assert_eq!(Packet::build(&mappers, &format!("m n={number}"), "").unwrap().bytes(), whole);
        let mut packet = decoded(&mappers, "m", &whole);
        assert_eq!([get(&packet, "m.n"), get(&packet, "m.after")], [number, "7"]);
        packet.set("m.n", 1).unwrap();
        assert_eq!(packet.bytes(), [1, 7]);
    }
}

#[test]
fn a_varint_that_is_cut_too_long_or_too_large_is_refused() {
    let mappers = load(
        "mapper m = { field n @ (0, auto) = { type = integer  varint = leb128 } }
         mapper q = { field n @ (0, rest) = { type = integer  varint = quic  array = auto } }",
    );
    assert_eq!(get(&decoded(&mappers, "m", &[0x80]), "m.n"), "m.n at offset 0: truncated");
    assert_eq!(get(&decoded(&mappers, "m", &[0x80; 11]), "m.n"), "m.n at offset 0: malformed");
    let mut packet = decoded(&mappers, "q", b"\x40\x25\x01");
    packet.set("q.n(0)", 37).unwrap();
    assert_eq!(packet.bytes(), b"\x40\x25\x01", "a longer form than is needed stays");
    packet.set("q.n", "1 64").unwrap();
    assert_eq!(packet.bytes(), b"\x01\x40\x40");
    let error = packet.set("q.n(0)", 1_u64 << 62).unwrap_err().to_string();
    assert!(error.starts_with("q.n(0): ") && error.ends_with("62 bits"), "{error}");
}

#[test]
fn a_varint_that_gives_a_size_grows_and_so_do_the_sizes_around_it() {
    let mappers = load(
        "mapper outer = {
            field size @ (0, auto) = { type = integer  varint = leb128 }
            field inner @ (next, 'size') = { type = mapper(inner) }
            field end @ (next, 1) = { type = integer }
        }
        internal mapper inner = {
            field size @ (0, auto) = { type = integer  varint = leb128 }
            field text @ (next, 'size') = { type = string(fixed) }
        }",
    );
    let mut packet = decoded(&mappers, "outer", b"\x02\x01a\x09");
    packet.set("outer.inner.text", "x".repeat(200)).unwrap();
    assert_eq!(packet.bytes(), [&[202, 1, 200, 1][..], &[b'x'; 200], &[9]].concat());
    packet.set("outer.inner.text", "a").unwrap();
    assert_eq!(packet.bytes(), b"\x02\x01a\x09");
}

#[test]
fn floats_are_read_written_and_compared() {
    let mappers = load(
        "mapper m = { field a @ (0, 4) = { type = float  default = 0.1 }
                      field b @ (4, 8) = { type = float  endianess = little }
                      field c @ (12, rest) = { type = float  array = 4 } }",
    );
    let mut packet = Packet::build(&mappers, "m b=-2.5e300 c={1 inf}", "").unwrap();
    let expected =
        [&0.1_f32.to_be_bytes()[..], &(-2.5e300_f64).to_le_bytes(), b"\x3f\x80\0\0\x7f\x80\0\0"];
    assert_eq!(packet.bytes(), expected.concat());
    assert_eq!(
        ["m.a", "m.b", "m.c"].map(|path| get(&packet, path)),
        ["0.1", "-2.5e300", "1.0 inf"]
    );
    let passes = |text| packet.matches(&Filter::new(&mappers, text).unwrap());
    assert_eq!(["m.a == 0.1", "m.b < -1", "m.a > 1"].map(passes), [true, true, false]);
    assert_eq!(
        packet.set("m.a", "1e39").unwrap_err().to_string(),
        "m.a: 1e39 does not fit in 32 bits"
    );
}

#[test]
fn crcs_have_their_catalogued_check_values() {
    for (name, size, check) in [
        ("crc32", 4, 0xcbf4_3926_u32),
        ("crc32c", 4, 0xe306_9283),
        ("crc16", 2, 0xbb3d),
        ("crc16_modbus", 2, 0x4b37),
        ("crc16_ccitt_false", 2, 0x29b1),
        ("crc16_kermit", 2, 0x2189),
        ("crc16_x25", 2, 0x906e),
        ("crc16_xmodem", 2, 0x31c3),
    ] {
        let mappers = load(format!(
            "mapper m = {{ field text @ (0, 9) = {{ type = string(fixed) }}
                           field crc @ (9, {size}) = {{ type = checksum({name})  endianess = little }} }}"
        ));
        let mut packet = Packet::build(&mappers, "m text=other", "").unwrap();
        packet.edit([("m.text", "123456789")]).unwrap();
        assert_eq!(packet.bytes()[9..], check.to_le_bytes()[..size], "{name}");
    }
}

#[test]
fn a_checksum_is_over_the_runs_that_it_names() {
    let mappers = load(
        "mapper m = { field crc @ (0, 4) = { type = checksum(crc32)  over = (4, 2), (7, rest) }
                      field text @ (4, rest) = { type = string(fixed) } }",
    );
    let packet = Packet::build(&mappers, "m text=12-3456789", "").unwrap();
    assert_eq!(get(&packet, "m.crc"), 0xcbf4_3926_u32.to_string());
}

#[test]
fn expressions_read_keywords_elements_and_members() {
    let mappers = load(
        r#"mapper m = {
            field head @ (0, 2) = { type = mapper(head) }
            field sizes @ (2, 2) = { type = integer  array = 1 }
            field text @ (4, 'head.size') = { type = string(fixed)  if = 'head.kind == words' }
            field data @ (next, 'sizes(head.kind - 1)') = { type = bytes  if = '"none" != head.kind' }
            field beyond @ (0, 0) = { type = computed('sizes(2) + sizes(-1)') }
        }
        internal mapper head = {
            field kind @ (0, 1) = { type = list { 0 "none"  2 "words" } }
            field size @ (1, 1) = { type = integer }
        }
        mapper old = {
            field kind @ (0, 1) = { type = list { 1 "other" } }
            field other @ (1, 1) = { type = integer }
            field same @ (2, 0) = { type = computed('kind == other') }
        }"#,
    );
    let mut packet = decoded(&mappers, "m", b"\x02\x02\x09\x01hi\xff");
    assert_eq!(["m.text", "m.data", "m.beyond"].map(|path| get(&packet, path)), ["hi", "ff", "0"]);
    packet.edit([("m.text", "hello"), ("m.data", "0102")]).unwrap();
    assert_eq!(packet.bytes(), b"\x02\x05\x09\x02hello\x01\x02");
    assert_eq!(
        get(&decoded(&mappers, "old", &[5, 5]), "old.same"),
        "1",
        "a field comes before a keyword"
    );
}
