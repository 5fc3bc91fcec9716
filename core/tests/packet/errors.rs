use gass_core::packet::{Filter, Mappers};

use crate::EXAMPLE;

fn load_error(source: &str) -> String {
    Mappers::new().load("bad.pro", source).unwrap_err().to_string()
}

#[test]
fn an_error_is_shown_with_its_line() {
    assert_eq!(
        load_error("mapper m = {\r\n\tfield -a @ (0; 1)\x1b\r\n}"),
        [
            "bad.pro:2:15: expected \",\"",
            "  |",
            r"2 |  field -a @ (0; 1)\u{1b}",
            "  |               ^",
        ]
        .join("\n")
    );
}

#[test]
fn the_marker_allows_for_wide_and_escaped_characters() {
    assert_eq!(
        load_error("mapper m = { spec = \"日本\x07\" ? }"),
        [
            "bad.pro:1:27: expected a property, or \"}\"",
            "  |",
            r#"1 | mapper m = { spec = "日本\u{7}" ? }"#,
            "  |                                 ^",
        ]
        .join("\n")
    );
}

#[test]
fn any_line_is_shown_short_and_without_control_characters() {
    let fillers = [
        "x", " ", "\t", "é", "日", "🦀", "\u{301}", "\u{200d}", "\u{3000}", "\x1b", "\u{9b}",
        "\u{202e}",
    ];
    for filler in fillers {
        for count in [0, 1, 21, 30, 69, 70, 71, 141, 5000] {
            let run = filler.repeat(count);
            let of_filter =
                |text: String| Filter::new(&Mappers::new(), &text).unwrap_err().to_string();
            for error in [
                load_error(&format!("mapper m = {{ spec = \"{run}\" ?{run}")),
                load_error(&format!("mapper m = {{ spec = \"{run}\"")),
                load_error(&format!("{run}?")),
                of_filter(format!("{run}?{run}")),
                of_filter(format!("tcp and #{run}\n")),
            ] {
                let excerpt: Vec<_> = error.split('\n').skip(1).collect();
                assert!(matches!(excerpt[..], [_, _, marker] if marker.ends_with('^')), "{error}");
                assert!(excerpt[1].len() < 1500, "{error}");
                assert!(
                    error.split('\n').all(|line| gass_core::printable(line) == line),
                    "{error:?}"
                );
            }
        }
    }
}

#[test]
fn what_cannot_work_is_refused_when_it_is_loaded() {
    let deep = format!("size = '{}1'", "(".repeat(10_000));
    let long = format!("size = '1{}'", "+1".repeat(10_000));
    for (body, message) in [
        ("field b @ ('b', 1) = { type = integer }", "could be a cycle"),
        ("field b @ (0, '%size') = { type = bytes }", "would be a cycle"),
        ("size = '%end(b)'  field b @ (0, rest) = { type = bytes }", "this is a cycle"),
        ("field b @ (0, auto) = { type = mapper(m) }", "m contains itself"),
        ("postdecode = sameas(m)", "could be a cycle"),
        ("size = 'a / (2 - 2)'", "division by zero"),
        ("size = '1 << 63'", "overflow"),
        ("size = 'c'", "m has no field c"),
        ("size = 1  size = 2", "size is given twice"),
        ("size = 'a +'", "expected a number, a field or a %value"),
        ("field a @ (0, 1) = { type = integer }", "a field of this name already"),
        ("field b @ (0, 9) = { type = integer }", "8 bytes at most"),
        ("field b @ (0, 5) = { type = address(ip) }", "has 4 bytes"),
        ("field b @ (0.1, 1) = { type = bytes }", "only a number can start within a byte"),
        ("field b @ (0, 0.2) = { type = list { 4 \"x\" } }", "4 does not fit in 2 bits"),
        ("field b @ (0, 1) = { type = integer  default = 256 }", "256 does not fit"),
        ("field b @ (0, 1) = { type = real }", "b: expected none, integer"),
        ("field b @ (0, 1) = { type = float }", "b: a float has 4 or 8 bytes"),
        ("field b @ (0, 1) = { type = integer  colour = red }", "b: expected type, if"),
        ("field b @ (0, 1) = { type = length('c') }", "b: m has no field c"),
        ("field b @ (0, 2) = { type = checksum(crc32) }", "b: this CRC has 4 bytes"),
        ("field b @ (0, 2) = { type = integer  over = (0, 1) }", "b: only a checksum"),
        ("field b @ (0, 2) = { type = integer  varint = quic }", "b: a varint has the size auto"),
        ("field b @ (0, auto) = { type = signed  varint = quic }", "can be a varint"),
        ("field b @ (0, 4) = { type = float }  size = 'b'", "not a whole one"),
        ("field b @ (0, 1) = { type = list { 1 \"x\" } }  require = 'b == y'", "or one of x"),
        ("field b @ (0, 4) = { type = integer  array = 1 }  size = 'b'", "give an index"),
        ("size = 'a(0)'", "a is not an array"),
        ("display m.x = 'a' as text", "always an integer"),
        ("overlay n on a", "no mapper called n"),
        ("field b @ (0, 1) = { }", "expected a type"),
        ("alias m.x = a.y", "a has no members"),
        ("nextlayer = 'a'", "expected a mapper's name"),
        ("} internal mapper i = { field l @ (0, 1) = { type = length }", "internal"),
        ("} mapper m = {", "m is defined already"),
        (&deep, "128 deep"),
        (&long, "256 operands"),
        (&" ".repeat(5 << 20), "4194304 bytes"),
    ] {
        let error =
            load_error(&format!("mapper m = {{ field a @ (0, 1) = {{ type = integer }} {body} }}"));
        assert!(error.contains(message), "{error}");
    }
}

#[test]
fn a_file_that_is_cut_anywhere_is_refused() {
    (2..EXAMPLE.len())
        .for_each(|length| assert!(load_error(&EXAMPLE[..length]).contains("expected")));
}
