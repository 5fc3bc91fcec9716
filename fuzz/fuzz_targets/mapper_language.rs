//! A mapper file either fails with a position inside it, or works on any packet. A zero byte
//! separates the file from the packet.

#![no_main]

use gass_core::packet::{Error, Form, Mappers, Packet};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let (source, bytes) =
        input.split_at(input.iter().rposition(|&byte| byte == 0).unwrap_or(input.len()));
    let mut mappers = Mappers::new();
    match mappers.load("fuzz.pro", source) {
        Ok(()) => {}
        Err(Error::Source(error)) => {
            return assert!(
                error.position().0 <= source.len() + 1 && !error.to_string().contains('\x1b')
            );
        }
        Err(error) => panic!("{error}"),
    }
    for name in mappers.names() {
        let mut packet = Packet::from_bytes(&mappers, bytes.get(1..).unwrap_or_default()).unwrap();
        assert!(packet.decode_from(name).unwrap() <= packet.size());
        let mut line = String::new();
        mappers.get(name).unwrap().decode(packet.bytes()).write_summary(&mut line);
        assert!(!line.contains(char::is_control));

        let fields = packet.layers().next().map(|layer| layer.fields()).unwrap_or_default();
        for (field, value) in
            fields.into_iter().filter_map(|(field, value)| Some((field, value.ok()?)))
        {
            let mut changed = packet.clone();
            if changed.set(&format!("{name}.{field}"), value.format(Form::Raw)).is_err() {
                assert_eq!(changed.bytes(), packet.bytes());
            }
        }
        let before = packet.bytes().to_vec();
        assert!(packet.fix().is_ok() || packet.bytes() == before);
    }
});
