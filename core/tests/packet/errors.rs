use gass_core::packet::Mappers;

use crate::EXAMPLE;

fn load_error(source: &str) -> String {
    Mappers::new().load("bad.pro", source).unwrap_err().to_string()
}

#[test]
fn an_error_is_shown_with_its_line() {
    assert_eq!(
        load_error("mapper m = {\r\n\tfield -a @ (0; 1)\x1b\r\n}"),
        format!(
            "bad.pro:2:15: expected \",\"\n     field -a @ (0; 1){}\n{:18}^",
            gass_core::printable("\x1b"),
            ""
        )
    );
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
        ("field b @ (0, 1) = { type = float }", "expected none, integer"),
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
