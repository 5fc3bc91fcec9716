//! [`Reassembler`]: takes the frames of a capture in order, and gives each with all that it completes.

use std::fmt;
use std::time::Duration;

use super::analysis::Finding;
use super::assembly::Assembly;
use super::flows::{Facts, Flows, Request, Rest, between};
use super::fragments::{Fragment, Fragments};
use super::held::Held;
use super::messages::{Splitter, Unfinished};
use super::segment::Segment;
use crate::packet::decode::{DecodeDepth, Decoded, decode_depths};
use crate::packet::definition::{Kind, MapperId, Selector};
use crate::packet::error::Error;
use crate::packet::fields::Placement;
use crate::packet::frame::{Frame, Link};
use crate::packet::limits::{MAX_FLOWS, MAX_HELD, MAX_LAYERS, MAX_MESSAGE_AGE, MAX_SIZE};
use crate::packet::mappers::Mappers;

/// The protocols that Wireshark takes all data on a port for.
const PORTS: [(u16, &str); 2] = [(22, "ssh"), (443, "tls")];

/// Reassembles IP fragments and TCP streams. It does no I/O, and its memory is bounded.
#[derive(Debug)]
pub struct Reassembler {
    ids: Ids,
    /// How deep to decode a frame or a datagram: no further than TCP.
    depths: Vec<DecodeDepth>,
    /// How deep to decode a message, if any is wanted.
    message_depths: Option<Vec<DecodeDepth>>,
    needs: Needs,
    link: Option<(Link, Option<MapperId>)>,
    assembly: Assembly,
    facts: Facts,
    /// The times of the first frame and of the previous one.
    times: Option<(Duration, Duration)>,
    fragments: Fragments,
    flows: Flows,
    /// By stream and side.
    unfinished: Held<(u64, usize), Vec<Unfinished>>,
    losses: Losses,
}

/// What will be read of the frames. A reassembler does no work for anything else.
#[derive(Clone, Debug, Default)]
pub struct Needs {
    pub(crate) mappers: Vec<MapperId>,
    pub(crate) tcp: bool,
    pub(crate) udp: bool,
    pub(crate) dns: bool,
    pub(crate) tls_version: bool,
}

/// A frame, with the datagrams and messages that it completes.
#[derive(Debug)]
pub struct Reassembled<'a> {
    pub(crate) frame: &'a Frame<'a>,
    pub(crate) decoded: Decoded<'a>,
    pub(crate) facts: &'a Facts,
}

/// What a reassembler gave up at its limits. It displays as a line for each kind.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Losses {
    flows: u64,
    datagrams: u64,
    messages: u64,
    long_messages: u64,
}

/// The mappers that reassembly knows.
#[derive(Debug)]
struct Ids {
    ip: u32,
    ipv6: u32,
    ipv6_fragment: u32,
    tcp: u32,
    udp: u32,
    dns: u32,
    tls: u32,
    http: MapperId,
    window_shift: Selector,
}

impl Needs {
    /// Every layer.
    pub fn all_layers(mappers: &Mappers) -> Self {
        Self { mappers: (0..mappers.definitions.mappers.len()).collect(), ..Self::default() }
    }

    /// Adds what another reader needs.
    pub fn add(&mut self, other: &Self) {
        self.mappers.extend(&other.mappers);
        self.tcp |= other.tcp;
        self.udp |= other.udp;
        self.dns |= other.dns;
        self.tls_version |= other.tls_version;
    }
}

impl<'a> Reassembled<'a> {
    /// The layers: the frame's own, and then those of what it completes. The bytes of those follow
    /// the frame's. It is `None` if the link type has no mapper.
    pub fn layers(&self) -> Option<&Decoded<'a>> {
        Some(&self.decoded).filter(|decoded| !decoded.places().is_empty())
    }

    /// Notes that the frame has been shown, for `frame.time_delta_displayed`.
    pub fn mark_displayed(&self) {
        self.facts.displayed.set(self.frame.time.or(self.facts.displayed.get()));
    }

    pub(crate) fn since_displayed(&self) -> Option<i128> {
        self.frame.time.map(|now| between(self.facts.displayed.get().unwrap_or(now), now))
    }

    /// The bytes that the layers are placed on.
    pub fn bytes(&self) -> &'a [u8] {
        self.decoded.bytes
    }
}

impl Reassembler {
    /// Fails unless `mappers` has the shipped ones.
    pub fn new(mappers: &Mappers, mut needs: Needs) -> Result<Self, Error> {
        let id = |name| mappers.get(name).map(|mapper| mapper.id as u32);
        let ids = Ids {
            ip: id("ip")?,
            ipv6: id("ipv6")?,
            ipv6_fragment: id("ipv6fragment")?,
            tcp: id("tcp")?,
            udp: id("udp")?,
            dns: id("dns")?,
            tls: id("tls")?,
            http: id("http")? as usize,
            window_shift: mappers.selector("tcp.options.shift")?,
        };
        needs.udp |= needs.dns;
        let also = [(needs.tcp, ids.tcp), (needs.udp, ids.udp), (needs.dns, ids.dns)];
        needs.mappers.extend(also.iter().filter(|it| it.0).map(|it| it.1 as usize));
        needs.mappers.sort_unstable();
        needs.mappers.dedup();
        let mut depths = decode_depths(&mappers.definitions, needs.mappers.iter().copied());
        let mut message_depths = None;
        if depths[ids.tcp as usize] == DecodeDepth::NextLayers {
            (message_depths, needs.tcp) = (Some(depths.clone()), true);
            depths[ids.tcp as usize] = DecodeDepth::ThisLayer;
        }
        Ok(Self {
            ids,
            depths,
            message_depths,
            needs,
            link: None,
            assembly: Assembly::new(mappers),
            facts: Facts::default(),
            times: None,
            fragments: Fragments::new(),
            flows: Flows::new(),
            unfinished: Held::new(MAX_MESSAGE_AGE),
            losses: Losses::default(),
        })
    }

    /// Takes the next frame. It must be given every frame of the capture, wanted or not.
    pub fn handle_frame<'a>(&'a mut self, frame: &'a Frame<'a>) -> Reassembled<'a> {
        let this = Request { frame: frame.number, time: self.advance_clock(frame.time) };
        let whole = self.assembly.reset(frame.bytes);
        if let Some(first) = self.first_mapper(frame.link) {
            let place =
                Placement { mapper: first as u32, end: whole.end as u32, ..Placement::default() };
            self.assembly.decode(place, &self.depths);
        }
        let snapped = frame.length.saturating_sub(frame.bytes.len()).min(MAX_SIZE) as u32;
        let mut layer = 0;
        while let Some(&Placement { mapper, .. }) = self.assembly.places.get(layer) {
            if mapper == self.ids.ip || mapper == self.ids.ipv6_fragment {
                self.handle_fragment(layer, this.time);
            } else if mapper == self.ids.udp && self.needs.udp {
                self.handle_datagram(layer, this.time);
            } else if mapper == self.ids.tcp && self.needs.tcp && self.facts.tcp.is_none() {
                self.handle_segment(layer, snapped, this);
            } else if mapper == self.ids.dns && self.needs.dns {
                self.handle_dns(layer, this);
            }
            layer += 1;
        }
        Reassembled { frame, decoded: self.assembly.decoded(), facts: &self.facts }
    }

    /// What it has given up so far.
    pub fn losses(&self) -> Losses {
        Losses {
            flows: self.flows.forgotten(),
            datagrams: self.fragments.held.evicted,
            ..self.losses
        }
    }

    /// Starts the facts of a new frame. One without a time has that of the frame before.
    fn advance_clock(&mut self, time: Option<Duration>) -> Duration {
        let facts = &mut self.facts;
        (facts.tcp, facts.quoted_stream) = (None, None);
        (facts.since_first, facts.since_previous) = (None, None);
        facts.udp.clear();
        facts.dns.clear();
        facts.http.clear();
        if let Some(now) = time {
            let (first, previous) = self.times.unwrap_or((now, now));
            (facts.since_first, facts.since_previous) =
                (Some(between(first, now)), Some(between(previous, now)));
            self.times = Some((first, now));
        }
        self.times.unwrap_or_default().1
    }

    fn first_mapper(&mut self, link: Link) -> Option<MapperId> {
        if self.link.is_none_or(|known| known.0 != link) {
            let mapper = link.mapper().and_then(|name| self.assembly.mappers.get(name).ok());
            self.link = Some((link, mapper.map(|mapper| mapper.id)));
        }
        self.link?.1
    }

    /// If the layer is a fragment, replaces what follows it with the datagram that it completes, or
    /// with nothing. One that is cut short, or quoted in an error, is left as it is.
    fn handle_fragment(&mut self, layer: usize, now: Duration) -> Option<()> {
        let (place, assembly) = (self.assembly.places[layer], &mut self.assembly);
        let (bytes, is_ipv4) = (assembly.bytes_of(&place), place.mapper == self.ids.ip);
        let fragment = if is_ipv4 { Fragment::of_ip(bytes) } else { Fragment::of_ipv6(bytes) }?;
        let is_wanted = self.depths[place.mapper as usize] == DecodeDepth::NextLayers;
        (is_wanted && place.is_bounded && !place.is_truncated && !place.is_partial).then_some(())?;
        let addresses = assembly.addresses(layer, [self.ids.ip, self.ids.ipv6])?;
        let payload = bytes.get(fragment.header..)?;
        let completed = self.fragments.add(addresses, is_ipv4, &fragment, payload, now);
        assembly.places.truncate(layer + 1);
        assembly.fault = None;

        let (protocol, datagram) = completed?;
        let mapper =
            protocol_mapper(&assembly.mappers, protocol).filter(|_| layer + 1 < MAX_LAYERS)?;
        let range = assembly.append(&datagram);
        let (start, end, parent) = (range.start as u32, range.end as u32, Some(layer as u16));
        let first =
            Placement { mapper, start, end, parent, is_bounded: true, ..Placement::default() };
        assembly.decode(first, &self.depths);
        Some(())
    }

    fn handle_datagram(&mut self, layer: usize, now: Duration) -> Option<()> {
        let &[a, b, c, d, ..]: &[u8; 8] =
            self.assembly.bytes_of(&self.assembly.places[layer]).first_chunk()?;
        let ports = [[a, b], [c, d]].map(u16::from_be_bytes);
        let addresses = self.assembly.ends(layer, [self.ids.ip, self.ids.ipv6])?;
        self.facts.udp.push(self.flows.handle_datagram(addresses, ports, layer, now));
        Some(())
    }

    /// `snapped` is how many bytes the capture cut off the frame.
    fn handle_segment(&mut self, layer: usize, snapped: u32, this: Request) -> Option<()> {
        let (place, decoded) = (self.assembly.places[layer], self.assembly.decoded());
        (layer + 1 < MAX_LAYERS).then_some(())?;
        let uncaptured = if snapped > 0 { decoded.context().view(place).uncaptured() } else { 0 };
        let range = place.start as usize..place.end as usize;
        let segment = Segment::read(decoded.bytes, range, uncaptured.min(snapped))?;
        let shift = segment.is_syn().then(|| decoded.integer(&self.ids.window_shift)).flatten();
        let addresses = self.assembly.ends(layer, [self.ids.ip, self.ids.ipv6])?;
        if place.is_partial {
            self.facts.quoted_stream = self.flows.stream_of(addresses, segment.ports);
            return None;
        }
        let (connection, mut facts) = self.flows.handle_segment(
            addresses,
            segment,
            shift.map(|it| it as u8),
            layer,
            this.time,
        );
        drop(decoded);

        let (segment, side) = (&facts.segment, facts.flow.side);
        let has_data =
            !segment.data.is_empty() || segment.is_fin() && connection.held[side].is_some();
        if let Some(depths) = &self.message_depths
            && has_data
            && !facts.findings.has(Finding::KeepAlive)
            && !segment.is_reset()
        {
            let (key, mut unfinished) = ((facts.flow.stream, side), Vec::new());
            if let Some(count) = connection.held[side].take() {
                let held = self.unfinished.take(&key, this.time);
                self.losses.messages += if held.is_none() { count.into() } else { 0 };
                unfinished = held.unwrap_or_default();
            }
            if connection.protocol.is_none() {
                let name = PORTS.iter().find(|it| segment.ports.contains(&it.0)).map(|it| it.1);
                connection.protocol =
                    name.and_then(|name| Some(self.assembly.mappers.get(name).ok()?.id));
            }
            let mut splitter = Splitter {
                assembly: &mut self.assembly,
                depths,
                http: self.ids.http,
                layer,
                connection,
                unfinished: &mut unfinished,
                this,
                is_fin: segment.is_fin(),
                exchanges: &mut self.facts.http,
                cut: &mut self.losses.long_messages,
                rest: Rest::Nothing,
            };
            splitter.handle_segment(segment, facts.findings.is_behind());
            facts.rest = splitter.rest;
            if !unfinished.is_empty() {
                connection.held[side] =
                    Some(unfinished.iter().filter(|it| it.has_mapper()).count() as u8);
                let cost = unfinished.iter().map(Unfinished::cost).sum();
                self.unfinished.put(key, unfinished, cost, this.time);
            }
            let mut records =
                self.assembly.places[layer..].iter().filter(|it| it.mapper == self.ids.tls);
            connection.is_tls13 |= self.needs.tls_version
                && records.any(|it| chooses_tls13(self.assembly.bytes_of(it)));
            facts.is_tls13 = connection.is_tls13;
        }
        self.facts.tcp = Some(facts);
        Some(())
    }

    fn handle_dns(&mut self, layer: usize, this: Request) -> Option<()> {
        let place = &self.assembly.places[layer];
        let &[high, low, flags]: &[u8; 3] = self.assembly.bytes_of(place).first_chunk()?;
        let (is_tcp, flow) = match &self.facts.tcp {
            Some(tcp) => (true, &tcp.flow),
            None => (false, self.facts.udp.last().filter(|_| !place.is_partial)?),
        };
        let key = (is_tcp, flow.stream, u16::from_be_bytes([high, low]));
        self.facts.dns.extend(self.flows.handle_dns(key, flags & 0x80 != 0, this));
        Some(())
    }
}

impl fmt::Display for Losses {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { flows, datagrams, messages, long_messages } = *self;
        let (held, age, longest) = (MAX_HELD >> 20, MAX_MESSAGE_AGE.as_secs(), MAX_SIZE >> 20);
        let lines = [
            (
                flows,
                format!("flows forgotten, beyond {MAX_FLOWS}; one that went on got a new number"),
            ),
            (datagrams, format!("unfinished datagrams dropped, beyond {held} MiB")),
            (messages, format!("unfinished messages dropped, beyond {held} MiB or {age} seconds")),
            (long_messages, format!("messages decoded early, at {longest} MiB")),
        ];
        lines
            .iter()
            .filter(|it| it.0 > 0)
            .try_for_each(|(count, what)| writeln!(f, "{what}: {count}"))
    }
}

/// The mapper that IP's list of protocols has for this number.
fn protocol_mapper(mappers: &Mappers, protocol: u8) -> Option<u32> {
    let ip = mappers.get("ip").ok()?.definition();
    let Kind::List(list) = &ip.fields[ip.field_id("protocol")?].kind else { return None };
    let name = &list.iter().find(|choice| choice.value == protocol.into())?.name;
    mappers.definitions.by_name.get(name).map(|&id| id as u32)
}

/// Whether a TLS record is a ServerHello with the extension that only TLS 1.3 has: RFC 8446, 4.1.3.
fn chooses_tls13(record: &[u8]) -> bool {
    const SUPPORTED_VERSIONS: [u8; 2] = [0, 43];
    const SESSION: usize = 5 + 4 + 2 + 32;
    let ([22, _, _, _, _, 2, ..], Some(&session)) = (record, record.get(SESSION)) else {
        return false;
    };
    // After the session come the cipher suite, the compression method and a length.
    let mut extensions = record.get(SESSION + 1 + usize::from(session) + 5..).unwrap_or_default();
    while let [high, low, length_high, length_low, rest @ ..] = extensions {
        if [*high, *low] == SUPPORTED_VERSIONS {
            return true;
        }
        extensions =
            rest.get(u16::from_be_bytes([*length_high, *length_low]).into()..).unwrap_or_default();
    }
    false
}
