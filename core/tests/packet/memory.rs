use gass_core::packet::ByteOrder::{Big, Little};
use gass_core::packet::{Error, Mappers, Packet, Placing, escape, unescape};

use crate::{EXAMPLE, get, load};

#[test]
fn bytes_are_read_written_and_found() -> Result<(), Error> {
    let mut packet = Packet::new(&Mappers::new());
    assert_eq!(packet.size(), 1500);
    packet.fill(7);
    packet.resize(2).and_then(|()| packet.resize(12))?;
    packet.set16(2, Little, 0x0102)?;
    packet.set64(4, Big, 0x6162_005c_6162_ff0a)?;
    assert_eq!(
        (packet.get32(0, Big)?, packet.get16(2, Little)?, packet.get8(11)?),
        (0x0707_0201, 0x0102, 10)
    );
    assert_eq!(
        (packet.get_string(4)?, &*packet.get_text(5..)?),
        (&b"ab"[..], r"b\x00\x5cab\xff\x0a")
    );
    assert_eq!(
        [packet.find("ab", ..)?, packet.rfind("ab", ..)?, packet.find("ab", 5..9)?],
        [Some(4), Some(8), None]
    );

    let before = packet.clone();
    let refusal = packet.set32(9, Big, 1).unwrap_err().to_string();
    assert_eq!(refusal, "4 bytes at offset 9 do not fit in a packet of 12");
    assert!(packet.get8(usize::MAX).is_err() && packet.set_string(10, "ab").is_err());
    assert_eq!((packet.resize(1 << 30), packet.bytes()), (Err(Error::TooLarge), before.bytes()));
    let all: Vec<u8> = (0..=255).collect();
    assert_eq!((unescape(&escape(&all)), unescape(r"\n\101\x4\q")), (all, b"\nA\x04q".into()));
    Ok(())
}

#[test]
fn mappers_are_added_moved_cloned_and_deleted() -> Result<(), Error> {
    let mut packet = Packet::with_size(&load(EXAMPLE), 14)?;
    packet.add_layer("example", Placing::new())?;
    assert_eq!(packet.add_layer("example", Placing::new().with_defaults())?, "example#2");
    packet.add_layer("example", Placing::new().at(7).parent("example"))?;
    assert_eq!((packet.set_data(1, "data")?, packet.data()), (2, &b"\0da"[..]));
    assert_eq!(packet.layer("example#3")?.parent().unwrap().range(), 0..4);

    let clone = packet.clone();
    packet.delete_layer("example")?;
    packet.move_layer("example#2", 4)?;
    assert_eq!([get(&packet, "example#2.low"), get(&clone, "example#3.low")], ["10", "0"]);
    assert!(
        packet.layers().all(|layer| layer.parent().is_none()) && packet.bytes() == clone.bytes()
    );
    assert_eq!(packet.decode_more("example", Placing::new().at(10))?, 4);
    assert_eq!(
        (packet.layer_names().len(), packet.decode_from("example")?, packet.layers().len()),
        (3, 4, 1)
    );
    assert!(matches!(
        packet.add_layer("example", Placing::new().at(15)),
        Err(Error::OutOfRange { offset: 15, .. })
    ));
    packet.delete_layers();
    assert_eq!(get(&packet, "example.low"), "the packet has no layer example");
    Ok(())
}
