//! Wireshark's names for a packet's layers.

use super::declared::holds;
use crate::packet::definition::{Definition, ValueType};
use crate::packet::fields::View;
use crate::packet::reassembly::{Reassembled, Rest};

/// The protocols after which Wireshark lists `ethertype`, unless they lead to LLC.
const WITH_ETHERTYPE: [&str; 5] = ["eth", "vlan", "ieee8021ad", "sll", "vntag"];
/// Those that it lists once, however many records or labels follow one another.
const LISTED_ONCE: [&str; 4] = ["tls", "ssh", "quic", "mpls"];
/// Those whose payload it lists as `data`, if it knows no better.
const WITH_DATA: [&str; 6] = ["ip", "ipv6", "ipv6.fraghdr", "udp", "icmp", "icmpv6"];

/// The value of `frame.protocols`. What has no mapper is `data`.
pub(super) fn protocols(packet: &Reassembled<'_>) -> String {
    let (decoded, mut names) = (&packet.decoded, Vec::new());
    let context = decoded.context();
    for &place in decoded.places() {
        let view = context.view(place);
        for name in names_of(view.mapper, Some(&view)) {
            if name == "llc" {
                names.pop_if(|last| *last == "ethertype");
            }
            if names.last() != Some(&name) || !LISTED_ONCE.contains(&name) {
                names.push(name);
            }
            names.extend(WITH_ETHERTYPE.contains(&name).then_some("ethertype"));
        }
    }
    names.extend(carried(packet).filter(|name| names.last() != Some(name)));
    let has_data = match (&packet.facts.tcp, names.last()) {
        (Some(tcp), Some(&"tcp")) => matches!(tcp.rest, Rest::Unknown),
        (_, Some(last)) if WITH_DATA.contains(last) => {
            decoded.layers().last().is_some_and(|layer| !layer.payload().is_empty())
        }
        _ => false,
    };
    names.extend(has_data.then_some("data"));
    names.join(":")
}

/// The protocol of a segment's data that has no layer, such as the start of a long message.
pub(super) fn carried<'a>(packet: &Reassembled<'a>) -> Option<&'a str> {
    let Rest::Of(mapper) = packet.facts.tcp.as_ref()?.rest else { return None };
    names_of(&packet.decoded.mappers.definitions.mappers[mapper], None).first().copied()
}

/// The names that a mapper gives to its layer: those whose conditions hold, if there is a `view`.
fn names_of<'a>(mapper: &'a Definition, view: Option<&View<'_>>) -> Vec<&'a str> {
    if mapper.display_names.is_empty() {
        return vec![&mapper.name];
    }
    let names = mapper.display_names.iter().filter(|it| it.value_type == ValueType::Protocol);
    let names = names.filter(|it| view.is_none_or(|view| holds(view, it.condition.as_ref())));
    names.map(|it| it.name.as_str()).collect()
}
