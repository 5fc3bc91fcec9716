//! tcpdump's primitives, such as `tcp`, `src net 10.0.0.0/8` and `vlan 7`.

use std::net::{IpAddr, Ipv4Addr};

use nom::bytes::complete::take_while1;

use super::encapsulation::Encapsulation;
use super::predicate::{Base, IP, IPV6, Number, Predicate};
use crate::packet::definition::{MapperId, Operator};
use crate::packet::encoding::text::{integer, mac_address};
use crate::packet::language::tokens::{
    CompileError, Parsed, at, eat, expected, keyword, number, token,
};
use crate::packet::mappers::Mappers;
use crate::packet::suggestions::did_you_mean;

pub(super) const PROTOCOLS: [(&str, u32); 10] = [
    ("icmp", 1),
    ("igmp", 2),
    ("tcp", 6),
    ("udp", 17),
    ("esp", 50),
    ("ah", 51),
    ("icmp6", 58),
    ("pim", 103),
    ("vrrp", 112),
    ("sctp", 132),
];
const ETHER_TYPES: [(&str, u32); 4] =
    [("ip", IP), ("arp", 0x0806), ("rarp", 0x8035), ("ip6", IPV6)];
/// Protocol names that are valid only after `proto`.
const PROTO_ONLY_NAMES: [(&str, u32); 4] =
    [("ipv6", 41), ("gre", 47), ("ipv6-icmp", 58), ("ospf", 89)];
const PORTS: [(&str, u32); 24] = [
    ("ftp-data", 20),
    ("ftp", 21),
    ("ssh", 22),
    ("telnet", 23),
    ("smtp", 25),
    ("domain", 53),
    ("bootps", 67),
    ("bootpc", 68),
    ("tftp", 69),
    ("http", 80),
    ("kerberos", 88),
    ("pop3", 110),
    ("ntp", 123),
    ("imap", 143),
    ("snmp", 161),
    ("bgp", 179),
    ("ldap", 389),
    ("https", 443),
    ("isakmp", 500),
    ("syslog", 514),
    ("rtsp", 554),
    ("nfs", 2049),
    ("sip", 5060),
    ("mdns", 5353),
];
const UNSUPPORTED: &str = "aarp atalk clnp decnet dir esis fddi gateway geneve ifindex ifname inbound ipx isis iso \
    netbeui on outbound ppp protochain radio subtype tr type vxlan wlan";

/// The state that earlier primitives leave for later ones.
pub(super) struct Parser<'a> {
    pub(super) mappers: &'a Mappers,
    pub(super) skipped: Encapsulation,
    /// The last qualifiers, which a bare value inherits, as in `port 80 or 443`.
    pub(super) last: Option<Qualifiers>,
    /// The mappers whose layers the filter reads.
    pub(super) wanted: Vec<MapperId>,
}

/// The keywords before a value, as in `tcp dst port`.
#[derive(Clone, Debug, Default)]
pub(super) struct Qualifiers {
    protocol: Option<String>,
    direction: Option<Direction>,
    kind: Option<String>,
}

#[derive(Clone, Copy, Debug)]
enum Direction {
    Source,
    Destination,
    Either,
    Both,
}

pub(super) fn primitive<'a>(parser: &mut Parser<'_>, start: &'a str) -> Parsed<'a, Predicate> {
    let (after, first) =
        word(start).map_err(|_| expected(start, "a filter, such as tcp port 80 or ip.ttl < 5"))?;
    let skipped = parser.skipped;
    if let Some(parsed) = parser.skipped.skip(first, after) {
        return parsed;
    }
    match first {
        "less" | "greater" => {
            let operator =
                if first == "less" { Operator::LessOrEqual } else { Operator::GreaterOrEqual };
            let (input, length) = number(after)?;
            return Ok((
                input,
                Predicate::Number(
                    Number::Length.with(operator, length.try_into().unwrap_or(u32::MAX)),
                ),
            ));
        }
        "llc" | "stp" => {
            let is_llc = Predicate::Number(Number::Llc(skipped.words));
            let is_stp = Number::load(Base::Llc(skipped.words), 0, 1).is(0x42);
            return Ok((
                after,
                if first == "llc" { is_llc } else { Predicate::all([is_llc, is_stp]) },
            ));
        }
        "pppoed" => return Ok((after, skipped.carries(0x8863))),
        _ => {}
    }
    let (input, mut qualifiers) = qualifiers(start);
    let (after, value) = word(input).unwrap_or((input, ""));
    let is_next_port = look_up(&PORTS, value).is_some()
        && parser.last.as_ref().is_some_and(|last| last.kind.as_deref() == Some("port"));
    let wrong = |message: String| CompileError::new(at(input), message);
    if qualifiers.kind.is_none() && UNSUPPORTED.split_whitespace().any(|it| it == value) {
        return Err(wrong(format!("{value} is not supported")));
    }
    match (qualifiers.protocol.as_deref(), qualifiers.direction, &qualifiers.kind, value) {
        (protocol, None, None, "broadcast" | "multicast") => {
            return Ok((
                after,
                broadcast_or_multicast(skipped, protocol, value)
                    .ok_or_else(|| wrong(format!("this {value} is not supported")))?,
            ));
        }
        (Some(name), None, None, _) => {
            return Ok((
                input,
                protocol(skipped, name)
                    .ok_or_else(|| expected(input, "host, src, dst or proto"))?,
            ));
        }
        (None, None, None, _) if parser.mappers.get(value).is_ok() && !is_next_port => {
            parser.wanted.extend(parser.mappers.get(value).map(|mapper| mapper.id));
            return Ok((after, Predicate::Layer(value.into())));
        }
        (None, None, None, _) => {
            qualifiers = parser.last.clone().ok_or_else(|| {
                let words = "host net port portrange proto src dst ether ip6 icmp6 less greater";
                let hint = did_you_mean(value, words.split(' ').chain(parser.mappers.names()));
                wrong(format!("{value} is not a word of a filter, nor a mapper{hint}"))
            })?
        }
        _ => {}
    }
    let (after, mask) = keyword(after, "mask")
        .map(word)
        .transpose()?
        .map_or((after, None), |(after, it)| (after, Some(it)));
    let predicate = parser.last.insert(qualifiers).predicate(skipped, value, mask);
    Ok((after, predicate.map_err(|wanted| expected(input, wanted))?))
}

/// Parses qualifiers that apply to every value in the parentheses after them, as in
/// `port (80 or 443)`.
pub(super) fn shared_qualifiers(input: &str) -> Option<(&str, Qualifiers)> {
    Some(qualifiers(input)).filter(|(rest, it)| it.kind.is_some() && eat(rest, "(").is_some())
}

/// Matches IPv4 or IPv6, by the EtherType `kind`, carrying this protocol.
pub(super) fn carries(skipped: Encapsulation, kind: u32, protocol: u32) -> Predicate {
    let byte = |offset| Number::load(skipped.network(), offset, 1);
    let predicate = match kind {
        IP => byte(9).is(protocol),
        _ => Predicate::any([
            byte(6).is(protocol),
            Predicate::all([byte(6).is(44), byte(40).is(protocol)]),
        ]),
    };
    Predicate::all([skipped.carries(kind), predicate])
}

pub(super) fn is_first_fragment(skipped: Encapsulation) -> Predicate {
    Number::load(skipped.network(), 6, 2).with(Operator::BitAnd, 0x1fff).is(0)
}

/// A name, a number or an address.
fn word(input: &str) -> Parsed<'_, &str> {
    token(
        input,
        "a word",
        take_while1(|it: char| it.is_ascii_alphanumeric() || "_.:/-\\".contains(it)),
    )
}

fn qualifiers(mut input: &str) -> (&str, Qualifiers) {
    let mut qualifiers = Qualifiers::default();
    if let Ok((rest, name)) = word(input)
        && (name == "ether"
            || name == "link"
            || look_up(&ETHER_TYPES, name).or(look_up(&PROTOCOLS, name)).is_some())
    {
        (input, qualifiers.protocol) = (rest, Some(name.replace("link", "ether")));
    }
    for (one, other, direction) in
        [("src", "dst", Direction::Source), ("dst", "src", Direction::Destination)]
    {
        if let Some(rest) = keyword(input, one).filter(|_| qualifiers.direction.is_none()) {
            let joined = |by, direction| Some((keyword(keyword(rest, by)?, other)?, direction));
            let found = joined("or", Direction::Either)
                .or(joined("and", Direction::Both))
                .unwrap_or((rest, direction));
            (input, qualifiers.direction) = (found.0, Some(found.1));
        }
    }
    if let Ok((rest, kind @ ("host" | "net" | "port" | "portrange" | "proto"))) = word(input) {
        (input, qualifiers.kind) = (rest, Some(kind.into()));
    }
    (input, qualifiers)
}

impl Qualifiers {
    /// Compiles the primitive. An error describes what was expected.
    fn predicate(
        &self,
        skipped: Encapsulation,
        value: &str,
        mask: Option<&str>,
    ) -> Result<Predicate, &'static str> {
        let (protocol, kind) = (self.protocol.as_deref(), self.kind.as_deref().unwrap_or("host"));
        let named = |table| {
            look_up(table, value.trim_start_matches('\\'))
                .or_else(|| integer(value)?.try_into().ok())
        };
        match (protocol, kind) {
            (Some("ether"), "proto") => Ok(skipped.carries(
                named(&ETHER_TYPES)
                    .filter(|&kind| kind > 1500)
                    .ok_or("an Ethernet type above 1500; LLC numbers are not supported")?,
            )),
            (None | Some("ip" | "ip6"), "proto") => {
                let (number, kinds) = (
                    named(&PROTOCOLS).or(look_up(&PROTO_ONLY_NAMES, value)).ok_or("a protocol")?,
                    [("ip", IP), ("ip6", IPV6)],
                );
                let kinds = kinds.into_iter().filter(|it| protocol.is_none_or(|name| name == it.0));
                Ok(Predicate::any(kinds.map(|(_, kind)| carries(skipped, kind, number))))
            }
            (Some("ether"), "host") => {
                let address = mac_address(value).ok_or("an Ethernet address")?;
                Ok(self.directed(
                    [6, 0].map(|offset| masked(Base::Ethernet, offset, &address, &[0xff; 6])),
                ))
            }
            (None | Some("tcp" | "udp" | "sctp"), "port" | "portrange") => {
                let port = |text: &str| {
                    look_up(&PORTS, text)
                        .or_else(|| Some(u16::try_from(integer(text)?).ok()?.into()))
                };
                let (low, high) =
                    value.split_once('-').filter(|_| kind == "portrange").unwrap_or((value, value));
                let (low, high) = port(low)
                    .zip(port(high))
                    .ok_or("a port, or for portrange two with a hyphen")?;
                Ok(self.ports(skipped, low.min(high), low.max(high)))
            }
            (None | Some("ip" | "ip6" | "arp" | "rarp"), "host" | "net") => {
                let (address, mask) = network(value, mask, kind == "net")?;
                let places: &[_] = match address.len() {
                    4 => &[("ip", [12, 16]), ("arp", [14, 24]), ("rarp", [14, 24])],
                    _ => &[("ip6", [8, 24])],
                };
                let predicates = places
                    .iter()
                    .filter(|it| protocol.is_none_or(|name| name == it.0))
                    .map(|(name, offsets)| {
                        let ends = offsets
                            .map(|offset| masked(skipped.network(), offset, &address, &mask));
                        Predicate::all([
                            skipped.carries(look_up(&ETHER_TYPES, name).unwrap_or(0)),
                            self.directed(ends),
                        ])
                    });
                Some(predicates.collect::<Vec<_>>())
                    .filter(|it| !it.is_empty())
                    .map(Predicate::any)
                    .ok_or("an address of that protocol")
            }
            _ => Err("qualifiers that go together, such as tcp port or ip host"),
        }
    }

    fn ports(&self, skipped: Encapsulation, low: u32, high: u32) -> Predicate {
        let names = self.protocol.as_deref().map_or(vec!["tcp", "udp", "sctp"], |name| vec![name]);
        let is_transport = |offset| {
            let numbers = names.iter().filter_map(|name| look_up(&PROTOCOLS, name));
            Predicate::any(numbers.map(|it| Number::load(skipped.network(), offset, 1).is(it)))
        };
        let within = |base| {
            let bound = |offset, operator, port| {
                Predicate::Number(Number::load(base, offset, 2).with(operator, port))
            };
            self.directed([0, 2].map(|at| {
                Predicate::all([
                    bound(at, Operator::GreaterOrEqual, low),
                    bound(at, Operator::LessOrEqual, high),
                ])
            }))
        };
        Predicate::any([
            Predicate::all([
                skipped.carries(IP),
                is_transport(9),
                is_first_fragment(skipped),
                within(Base::AfterIp(skipped.words)),
            ]),
            Predicate::all([
                skipped.carries(IPV6),
                is_transport(6),
                within(Base::AfterIpv6(skipped.words)),
            ]),
        ])
    }

    fn directed(&self, [source, destination]: [Predicate; 2]) -> Predicate {
        match self.direction.unwrap_or(Direction::Either) {
            Direction::Source => source,
            Direction::Destination => destination,
            Direction::Either => Predicate::any([source, destination]),
            Direction::Both => Predicate::all([source, destination]),
        }
    }
}

fn protocol(skipped: Encapsulation, name: &str) -> Option<Predicate> {
    if let Some(kind) = look_up(&ETHER_TYPES, name) {
        return Some(skipped.carries(kind));
    }
    let kinds: &[_] = match name {
        "icmp" | "igmp" | "vrrp" => &[IP],
        "icmp6" => &[IPV6],
        _ => &[IP, IPV6],
    };
    look_up(&PROTOCOLS, name)
        .map(|number| Predicate::any(kinds.iter().map(|&kind| carries(skipped, kind, number))))
}

fn broadcast_or_multicast(
    skipped: Encapsulation,
    protocol: Option<&str>,
    word: &str,
) -> Option<Predicate> {
    let first = |kind, offset, least| {
        let byte = Number::load(skipped.network(), offset, 1);
        Predicate::all([
            skipped.carries(kind),
            Predicate::Number(byte.with(Operator::GreaterOrEqual, least)),
        ])
    };
    Some(match (protocol, word) {
        (None | Some("ether"), "broadcast") => masked(Base::Ethernet, 0, &[0xff; 6], &[0xff; 6]),
        (None | Some("ether"), _) => masked(Base::Ethernet, 0, &[1], &[1]),
        (Some("ip"), "multicast") => first(IP, 16, 224),
        // A file has no netmask, so tcpdump too looks only for all ones and all zeros.
        (Some("ip"), "broadcast") => {
            let addresses = [0, u32::MAX].map(|it| Number::load(skipped.network(), 16, 4).is(it));
            Predicate::all([skipped.carries(IP), Predicate::any(addresses)])
        }
        (Some("ip6"), "multicast") => first(IPV6, 24, 255),
        _ => return None,
    })
}

/// Parses an address and its mask. A network may omit trailing bytes, as in `10.1`.
fn network(
    text: &str,
    mask: Option<&str>,
    is_net: bool,
) -> Result<(Vec<u8>, Vec<u8>), &'static str> {
    const WANTED: &str =
        "an address in numbers (names are not looked up), and a prefix only after net";
    let (text, prefix) =
        text.split_once('/').filter(|_| is_net).map_or((text, None), |(text, it)| (text, Some(it)));
    let (mut address, size) = match text.parse() {
        Ok(IpAddr::V6(address)) => (address.octets().to_vec(), 16),
        _ => (
            text.split('.').map(str::parse).collect::<Result<Vec<u8>, _>>().map_err(|_| WANTED)?,
            4,
        ),
    };
    let bits = prefix.map_or(Ok(8 * address.len()), str::parse).map_err(|_| WANTED)?;
    if address.len() > size || bits > 8 * size {
        return Err(WANTED);
    }
    address.resize(size, 0);
    let mask = match mask.map(str::parse::<Ipv4Addr>) {
        Some(Ok(mask)) if size == 4 => mask.octets().into(),
        Some(_) => return Err("an IPv4 address with an IPv4 mask"),
        None => (0..size)
            .map(|at| (0xff00_u16 >> bits.saturating_sub(8 * at).min(8)) as u8)
            .collect::<Vec<_>>(),
    };
    let has_host_bits = address.iter().zip(&mask).any(|(byte, mask)| byte & !mask != 0);
    if has_host_bits {
        Err("a network with no bits set beyond its mask")
    } else {
        Ok((address, mask))
    }
}

fn masked(base: Base, offset: u32, value: &[u8], mask: &[u8]) -> Predicate {
    let join = |bytes: &[u8]| bytes.iter().fold(0, |sum, &byte| sum << 8 | u32::from(byte));
    let words = (offset..).step_by(4).zip(value.chunks(4).zip(mask.chunks(4)));
    Predicate::all(words.map(|(at, (value, mask))| {
        Number::load(base, at, value.len()).with(Operator::BitAnd, join(mask)).is(join(value))
    }))
}

fn look_up(table: &[(&str, u32)], name: &str) -> Option<u32> {
    table.iter().find(|entry| entry.0 == name).map(|entry| entry.1)
}
