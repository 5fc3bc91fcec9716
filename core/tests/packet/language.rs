use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use gass_core::packet::{Error, FaultKind, Form, Mappers, Packet, Placing};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use crate::{EXAMPLE, decoded, get, load};

#[test]
fn gasps_first_example_however_its_file_was_saved() -> Result<(), Error> {
    let windows = format!("\u{feff}{}", EXAMPLE.replace('\n', " \r\n"));
    let utf16: Vec<u8> = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for mappers in [load(EXAMPLE), load(&windows), load(utf16)] {
        let mut packet = Packet::with_size(&mappers, 16)?;
        assert_eq!(packet.add_layer("example", Placing::new())?, "example");
        let all = |packet: &Packet, form| packet.layer("example").unwrap().format(form).unwrap();
        assert_eq!(all(&packet, Form::Plain), "-high 0 -low 0 -list one -flags {-a -b -c} -data 0");
        let refusal = packet.set("example.data", 12345).unwrap_err().to_string();
        assert_eq!(refusal, "example.data: 12345 does not fit in 13 bits");
        for (path, value) in
            [("example.-high", "4"), ("example.low", "0xA"), ("example.data", "4153")]
        {
            packet.set(path, value)?;
        }
        assert_eq!(packet.get_bytes(..5)?, [0x4a, 0, 0x10, 0x39, 0]);
        packet.set("example.list", "two").and_then(|()| packet.set("example.flags", "+b"))?;
        assert_eq!(packet.get_bytes(..4)?, [0x4a, 1, 0x50, 0x39]);
        assert_eq!(
            all(&packet, Form::Plain),
            "-high 4 -low 10 -list two -flags {-a +b -c} -data 4153"
        );
        assert_eq!(all(&packet, Form::Raw), "-high 4 -low 10 -list 1 -flags 2 -data 4153");
        packet.set("example.flags.c", 1)?;
        assert!(all(&packet, Form::Verbose).contains("-list {the second} -flags {{no a} B C}"));
    }
    Ok(())
}

#[test]
fn arrays_strings_and_orders() -> Result<(), Error> {
    let mappers = load(
        r#"protocol all = {
            endianess = little
            size = '%computedsize'
            field n @ (0, 1) = { type = integer }
            field words @ (next, auto) = { type = signed  array = 2  count = 'n' }
            field name @ ('%end(words)', '%computedsize') = { type = string(c) }
            field code @ (next, 3) = { type = string(fixed)  if = '%string(-name) != "none"' }
            field again @ (absolute '%field(-words)', 2) = { type = integer  endianess = big }
            field nibbles @ (0, 1) = { type = integer  array = 0.4 }
            field gap @ (0, 1) = { type = none }
        }"#,
    );
    let mut packet = decoded(&mappers, "all", b"\x03\x01\x00\xfe\xff\x03\x00ab\0x\0\0!");
    for (path, expected) in [
        ("words", "1 -2 3"),
        ("words(1)", "-2"),
        ("words(1-)", "-2 3"),
        ("words(-1)", "1 -2"),
        ("words(-)", "1 -2 3"),
        ("words(3)", "all.words(3) is not in this packet"),
        ("code", "x"),
        ("again", "256"),
        ("nibbles", "0 3"),
        ("n(0)", "all.n(0): n is not an array; did you mean all.n or all.name?"),
    ] {
        assert_eq!(get(&packet, &format!("all.{path}")), expected);
    }
    for (path, value) in [
        ("words", "7 8"),
        ("words(0-1)", "-32768 `A"),
        ("name", "longer"),
        ("code", "xyz"),
        ("gap", "9"),
    ] {
        packet.set(&format!("all.{path}"), value)?;
    }
    for (path, value) in
        [("words(0)", "32768"), ("words(-)", "1"), ("name", r"a\0b"), ("code", "wxyz")]
    {
        assert!(
            matches!(packet.set(&format!("all.{path}"), value), Err(Error::BadValue { .. })),
            "{path}"
        );
    }
    assert_eq!((packet.bytes(), packet.data()), (&b"\x02\x00\x80A\x00longer\0xyz!"[..], &b"!"[..]));
    Ok(())
}

#[test]
fn scripts_and_hooks_steer_decoding() -> Result<(), Error> {
    let mut mappers = load(
        r#"mapper outer = {
            nextlayer = '"missing"', '"picky"', '%string(-next)'
            postdecode = { return %offset + %size + skip }
            field -skip @ (0, 1) = { type = integer }
            field -next @ (1, auto) = { type = string(c) }
        }
        mapper picky = {
            predecode = '%byte(0) == `P ? 1 : -1'
            field -body @ (0, '%parent(skip)') = { type = bytes }
        }
        mapper tcl = { size = 1  postdecode = { if {$a} { set b 1 } } }
        mapper twin = { size = 1  postdecode = sameas(tcl) }"#,
    );
    assert_eq!(get(&decoded(&mappers, "outer", b"\x02twin\0..Pabc"), "picky.body"), "6162");
    let bytes = b"\x02twin\0..Qabc";
    assert_eq!(decoded(&mappers, "outer", bytes).fault().unwrap().kind(), FaultKind::Script);

    mappers.on_postdecode("tcl", |layer| Some(layer.range().end + 2))?;
    let found = mappers.get("outer")?.decode(bytes);
    assert_eq!((format!("{found:?}"), found.end()), ("[outer at 0..6, twin at 8..9]".into(), 11));
    mappers.on_predecode("picky", |layer| layer.parent()?.get("skip").ok().map(|_| 0))?;
    assert_eq!(get(&decoded(&mappers, "outer", bytes), "picky.body"), "5161");
    Ok(())
}

#[test]
fn a_hook_runs_once_on_a_mapper_that_has_no_script() -> Result<(), Error> {
    let mut mappers = load(
        r#"mapper a = { size = 1  nextlayer = '"b"' }
        mapper b = { size = 1  nextlayer = '"c"' }
        mapper c = { size = 1 }"#,
    );
    let layers =
        |mappers: &Mappers, first| mappers.get(first).map(|it| format!("{:?}", it.decode(&[0; 8])));
    let calls = Arc::new(AtomicUsize::new(0));
    let counter = Arc::clone(&calls);
    mappers.on_postdecode("b", move |layer| {
        counter.fetch_add(1, Ordering::Relaxed);
        Some(layer.range().end + 2)
    })?;
    assert_eq!(layers(&mappers, "a")?, "[a at 0..1, b at 1..2, c at 4..5]");
    assert_eq!(calls.load(Ordering::Relaxed), 1);

    mappers.on_predecode("b", |_| Some(1))?;
    assert_eq!(layers(&mappers, "a")?, "[a at 0..1, b at 2..3, c at 5..6]");
    assert_eq!(layers(&mappers, "b")?, "[b at 1..2, c at 4..5]");
    Ok(())
}

#[test]
fn includes_are_read_in_place_and_internal_mappers_stay_private() {
    let read = |name: &str| match name {
        "common.pro" => Ok("internal mapper inner = {\n#include <field.pro>\n}".into()),
        "field.pro" => Ok("field -a @ (0, 1) = { type = integer }".into()),
        "broken.pro" => Ok("\n\nmapper x = { sise = 1 }".into()),
        "loop.pro" => Ok("#include loop.pro".into()),
        _ => Err(std::io::ErrorKind::NotFound.into()),
    };
    let (mut mappers, user) =
        (Mappers::new(), "mapper m = { field -i @ (0, 1) = { type = mapper(inner) } }");
    let twice = format!("#include common.pro\n#include \"common.pro\" # again\n{user}");
    mappers.load_with("main.pro", twice, read).unwrap();
    assert_eq!((mappers.names(), &*get(&decoded(&mappers, "m", &[5]), "m.i.a")), (vec!["m"], "5"));
    for (source, complaint) in [
        (&*user.replace(" m ", " n "), "other.pro:1:50: i: there is no mapper called inner"),
        ("#include broken.pro", "broken.pro:3:14: expected field, size,"),
        ("#include common.pro\n\nmapper", "other.pro:3:7: expected a name"),
        ("#include loop.pro", "loop.pro:1:1: loop.pro includes itself"),
        ("\n #include gone.pro", "other.pro:2:2: cannot include gone.pro"),
    ] {
        let error = mappers.load_with("other.pro", source, read).unwrap_err().to_string();
        assert!(error.starts_with(complaint), "{error}");
    }
    assert_eq!(mappers.names(), ["m"]);
}

#[test]
fn no_mapper_can_make_decoding_run_away() {
    let fan = |level: usize| {
        let field = |n| format!("field f{n} @ (0, auto) = {{ type = mapper(m{}) }}\n", level + 1);
        format!("mapper m{level} = {{ {} }}", (0..40).map(field).collect::<String>())
    };
    let mappers = load(
        (0..10).map(fan).collect::<String>()
            + r#"mapper m10 = { size = 1 }
            mapper forever = { size = 0  nextlayer = '"forever"' }
            mapper empties = { field a @ (0, auto) = { type = mapper(forever)  array = auto } }
            mapper divides = { size = '1 / a'  field a @ (0, 1) = { type = integer } }
            mapper huge = { size = 'a * a'  field a @ (0, 8) = { type = integer } }
            mapper asker = { size = '%parent(b)' }
            mapper asked = { field a @ (0, auto) = { type = mapper(asker) }  field b @ (next, 1) = { type = integer } }"#,
    );
    for (mapper, kind) in [
        ("m0", FaultKind::Limit),
        ("forever", FaultKind::Limit),
        ("empties", FaultKind::Malformed),
        ("divides", FaultKind::Arithmetic),
        ("huge", FaultKind::Arithmetic),
        ("asked", FaultKind::Limit),
    ] {
        assert_eq!(
            decoded(&mappers, mapper, b"\0\xffabcdef").fault().map(|it| it.kind()),
            Some(kind),
            "{mapper}"
        );
    }
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn a_field_at_any_bit_holds_its_value_and_touches_no_other_bit(
        (start, bits) in (0..24usize, 1..=64usize),
        background: [u8; 12],
        value: u64,
    ) {
        let mappers = load(format!("mapper m = {{ field f @ (0.{start}, 0.{bits}) = {{ type = integer }} }}"));
        let (mut packet, value) = (decoded(&mappers, "m", &background), value >> (64 - bits));
        packet.set("m.f", value).unwrap();
        let binary = |bytes: &[u8]| bytes.iter().map(|byte| format!("{byte:08b}")).collect::<String>();
        let mut expected = binary(&background);
        expected.replace_range(start..start + bits, &format!("{value:0bits$b}"));
        prop_assert_eq!((binary(packet.bytes()), get(&packet, "m.f")), (expected, value.to_string()));
    }
}

#[test]
fn a_field_does_not_grow_at_the_cost_of_another() {
    for (fields, bytes, value) in [
        (
            "field a @ (0, 0) = { type = string(c) }  field b @ (4, 1) = { type = integer }",
            b"a\0\0\0\x07",
            "abc",
        ),
        (
            "field n @ (0, 1) = { type = integer }  field a @ (1, 'n') = { type = bytes }
             field b @ (next, 'n') = { type = bytes }",
            b"\x01abcd",
            "1122",
        ),
    ] {
        let mut packet = decoded(&load(format!("mapper m = {{ {fields} }}")), "m", bytes);
        assert!(packet.set("m.a", value).unwrap_err().to_string().contains("misread"));
        assert_eq!(packet.bytes(), bytes);
    }
}

#[test]
fn deep_expressions_in_deep_layers_do_not_overflow_the_stack() {
    let deep = format!("{}%parent(b){}", "%byte(".repeat(120), ")".repeat(120));
    let mappers = load(format!(
        "mapper m = {{ nextlayer = '\"m\"'  size = 1  field b @ (0, 1) = {{ type = integer  if = '1 + {deep}' }} }}
         mapper tcl = {{ postdecode = {{ myproc }} }}"
    ));
    assert!(get(&decoded(&mappers, "m", &[0; 40]), "m#20.b").contains("too much work"));
}

#[test]
fn nested_mappers_are_fixed_before_the_one_around_them_unless_pinned() -> Result<(), Error> {
    let mappers = load(
        "mapper cell = {
            field length @ (0, 2) = { type = length }
            field sum @ (2, 2) = { type = checksum(icmp) }
        }
        mapper row = {
            field sum @ (0, 2) = { type = checksum(ip) }
            field cells @ (2, rest) = { type = mapper(cell)  array = 6 }
        }",
    );
    let mut packet = decoded(&mappers, "row", b"..\0\0\0\0\0\x01\0\0\0\0\0\x02");
    packet.pin("row.cells(1).sum", 1).and_then(|()| packet.fix())?;
    assert_eq!(packet.bytes(), b"\xff\xfa\0\x02\xff\xfc\0\x01\0\x02\0\x01\0\x02");
    Ok(())
}
