//! The mappers that a user's own may replace, against the examples of their standards.

use gass_core::packet::Packet;
use gass_protocols::packet::mappers;

use crate::{build, bytes, play};

fn check(script: &str) {
    play(&mappers(), Packet::new(&mappers()), script);
}

#[test]
fn what_is_built_decodes_to_the_same_layers() {
    for stack in [
        "radiotap/wlan/llc/snap/ip/udp/teredo/ipv6/udp/dhcpv6",
        "nflog/ip/sctp",
        "ethernet/lldp",
        "ethernet/llc/stp",
        "ip/tcp/ssh",
        "ip/tcp/mqtt/mqtt",
        "ip/tcp/modbus/modbus",
        "ip/udp/quic/quic",
    ] {
        let mut packet = build(stack, b"");
        packet.decode_from(stack.split('/').next().unwrap()).unwrap();
        let layers: Vec<_> = packet.layers().map(|layer| layer.name()).collect();
        assert_eq!((&*layers.join("/"), packet.fault()), (stack, None));
    }
}

#[test]
fn mqtt_messages_are_built_and_edited_across_the_sizes_of_their_length() {
    let mut packet = build("mqtt type=publish qos=1 topic=a/b id=10 / mqtt", b"");
    assert_eq!(packet.bytes(), bytes("3207 0003 612f62 000a  c000"));
    packet.decode_from("mqtt").unwrap();
    packet.edit([("mqtt.payload", &*"00".repeat(121))]).unwrap();
    assert_eq!(
        packet.bytes(),
        bytes(&format!("328001 0003 612f62 000a {}  c000", "00".repeat(121)))
    );
    check(
        "decode mqtt 1014 0004 4d515454 05 82 003c 00 0001 63 0004 616e6e61  8206 0001 0001 74 01
        mqtt.client = c \n mqtt.user = anna \n mqtt#2.filters.topic = t \n fault",
    );
}

#[test]
fn modbus_tells_requests_from_responses_by_the_port() {
    // The Modbus application protocol, 6.3.
    let request = build("tcp / modbus function=readholding address=107 quantity=3", b"");
    assert_eq!(request.bytes()[20..], bytes("0000 0000 0006 01 03 006b 0003"));
    let response =
        build("tcp srcport=502 / modbus function=readholding registers={555 0 100}", b"");
    assert_eq!(response.bytes()[20..], bytes("0000 0000 0009 01 03 06 022b 0000 0064"));
}

#[test]
fn a_png_is_built_and_edited_with_its_lengths_and_crcs() {
    let image = |text: &str| {
        let header = "pngchunk type=IHDR width=1 height=1 depth=8 colour=rgba";
        build(&format!("png / {header} / pngchunk type=tEXt data={text} / pngchunk"), b"")
    };
    let mut packet = image("6b0076");
    assert_eq!(
        packet.bytes()[8..33],
        bytes("0000000d 49484452 00000001 00000001 0806000000 1f15c489")
    );
    assert!(packet.bytes().ends_with(&bytes("00000000 49454e44 ae426082")));
    packet.decode_from("png").unwrap();
    packet.edit([("png.chunks.keyword", "key"), ("png.chunks.text", "value")]).unwrap();
    assert_eq!(packet.bytes(), image("6b65790076616c7565").bytes());
}

#[test]
fn sctps_checksum_is_that_of_rfc_3720() {
    // B.4: 32 bytes of zeros.
    assert_eq!(build("sctp", &[0; 20]).bytes()[8..12], bytes("aa36918a"));
}

#[test]
fn quics_clear_header_is_that_of_rfc_9001() {
    // A.3, with one byte of what is encrypted.
    check(
        "decode quic cf00000001 00 08f067a5502a4262b5 00 4001 c0  41
        quic.src = f067a5502a4262b5 \n quic.length = 1 \n layers quic quic#2 \n quic#2.long = 0",
    );
}

#[test]
fn a_users_file_may_have_the_name_of_any_of_them() {
    for name in
        ["mqtt", "modbus", "png", "pngchunk", "wlan", "radiotap", "sctp", "lldp", "ssh", "mobility"]
    {
        let mut mappers = mappers();
        let own = format!(
            "mapper {name} = {{ field weak @ (0, 1) = {{ type = integer }} field message @ (1, 'weak') = {{ type = bytes }} }}
             attach {name} to udp when 'destport == 7'"
        );
        let read = |_: &str| Ok(own.clone().into());
        mappers.load_with("all.pro", format!("#include {name}.pro"), read).unwrap();
        let script = format!("decode udp 0000 0007 000a 0000 01ff \n {name}.message = ff");
        play(&mappers, Packet::new(&mappers), &script);
    }
}
