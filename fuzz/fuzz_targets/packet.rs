//! Layers nest within each other, and an edit either takes effect or changes nothing.

#![no_main]

use gass_core::packet::{Form, Packet};
use gass_protocols::packet::mappers;

// The first three bytes choose a layer, a field, and how many bytes at the end are its new value.
libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((&[layer, field, length], rest)) = input.split_first_chunk() else { return };
    let ((bytes, value), mappers) =
        (rest.split_at(rest.len().saturating_sub(length.into())), mappers());
    let (decoded, mut end, mut line) =
        (mappers.get("ethernet").unwrap().decode(bytes), 0, String::new());
    for layer in decoded.layers() {
        assert!(
            end <= layer.range().start && layer.range().end + layer.payload().len() <= bytes.len()
        );
        end = layer.range().end;
    }
    decoded.write_summary(&mut line);
    assert!(line.bytes().all(|byte| matches!(byte, b' '..=b'~')));

    let mut packet = Packet::from_bytes(&mappers, bytes).unwrap();
    packet.decode_from("ethernet").unwrap();
    assert_eq!(
        (packet.layers().len(), packet.fault()),
        (decoded.layers().len(), decoded.fault().as_ref())
    );
    let names = packet.layer_names();
    let name = &names[usize::from(layer) % names.len()];
    let fields = packet.layer(name).unwrap().fields();
    let Some((field, Ok(old))) = fields.get(usize::from(field) % fields.len().max(1)) else {
        return;
    };
    let (path, value) = (format!("{name}.{field}"), String::from_utf8_lossy(value));

    let mut same = packet.clone();
    if old.as_integer().is_some() && same.edit([(&*path, &*old.format(Form::Raw))]).is_ok() {
        assert_eq!(same.bytes(), bytes, "{path}");
    }
    let mut edited = packet.clone();
    match edited.edit([(&*path, &*value)]) {
        Err(_) => assert_eq!(edited.bytes(), bytes, "{path}"),
        Ok(_) => {
            if let (Some(_), Ok(number), Ok(new)) =
                (old.as_integer(), value.parse::<u32>(), edited.get(&path))
                && value == number.to_string()
            {
                assert_eq!(new.as_integer(), Some(number.into()), "{path}");
            }
        }
    }
});
