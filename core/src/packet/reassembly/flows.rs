//! Numbers TCP connections and UDP flows, and keeps what later packets need to know of them.

use std::cell::Cell;
use std::hash::Hash;
use std::time::Duration;

use hashlink::LruCache;

use super::analysis::{Finding, Findings, Scale, Sender};
use super::segment::Segment;
use crate::packet::definition::MapperId;
use crate::packet::limits::MAX_FLOWS;

/// A query with the id of an earlier one is a repeat of it only within this time.
const DNS_RETRY: Duration = Duration::from_secs(5);

/// What is known of a frame only from those before it. Times are in nanoseconds.
#[derive(Debug, Default)]
pub(crate) struct Facts {
    pub(crate) since_first: Option<i128>,
    pub(crate) since_previous: Option<i128>,
    /// The time of the latest frame that was shown.
    pub(crate) displayed: Cell<Option<Duration>>,
    pub(crate) tcp: Option<TcpFacts>,
    /// The stream of a segment that an ICMP error quotes.
    pub(crate) quoted_stream: Option<u64>,
    /// One for each UDP layer.
    pub(crate) udp: Vec<FlowFacts>,
    /// One for each DNS response whose query was seen.
    pub(crate) dns: Vec<Exchange>,
    /// The same for HTTP.
    pub(crate) http: Vec<Exchange>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct FlowFacts {
    pub(crate) stream: u64,
    /// 0 for the end that sent the flow's first packet, or that was sent its SYN-ACK, and else 1.
    pub(super) side: usize,
    pub(super) layer: usize,
    pub(crate) since_first: i128,
    pub(crate) since_previous: i128,
}

#[derive(Debug)]
pub(crate) struct TcpFacts {
    pub(crate) flow: FlowFacts,
    pub(crate) segment: Segment,
    /// This and the next two are relative.
    pub(crate) seq: u32,
    pub(crate) next_seq: u32,
    pub(crate) ack: u32,
    pub(crate) window: u32,
    /// As Wireshark gives it: -1 if it is unknown, and -2 if there is none.
    pub(crate) scale_factor: Option<i32>,
    pub(crate) findings: Findings,
    pub(crate) duplicate_acks: u32,
    pub(crate) is_tls13: bool,
    pub(crate) rest: Rest,
}

/// The data of a segment that has no layer.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Rest {
    /// There is none, or it only continues a message or repeats one.
    Nothing,
    /// It starts a message of this mapper, or is from the middle of its stream.
    Of(MapperId),
    Unknown,
}

/// A response's request.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Exchange {
    pub(crate) request_frame: u64,
    pub(crate) elapsed: i128,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Request {
    pub(super) frame: u64,
    pub(super) time: Duration,
}

/// The addresses and ports of both ends, the lesser end first.
type Ends = [([u8; 16], u16); 2];

#[derive(Debug)]
pub(super) struct Flows {
    connections: Table<Ends, Box<Connection>>,
    datagrams: Table<Ends, Flow>,
    /// By whether they are over TCP, their stream and their id.
    queries: Table<(bool, u64, u16), Request>,
    streams: [u64; 2],
}

#[derive(Debug)]
pub(super) struct Connection {
    flow: Flow,
    senders: [Sender; 2],
    last_syn: Option<Duration>,
    round_trip: Option<Duration>,
    /// The mapper of its latest message.
    pub(super) protocol: Option<MapperId>,
    /// For each side of which bytes are held, the number of messages that they start.
    pub(super) held: [Option<u8>; 2],
    pub(super) is_tls13: bool,
    /// The latest HTTP request, and whether it was a HEAD.
    pub(super) request: Option<(Request, bool)>,
}

#[derive(Debug)]
struct Flow {
    stream: u64,
    /// Which of the `Ends` is side 0.
    first_end: usize,
    started: Duration,
    previous: Duration,
}

/// When it is full, it forgets the entry that was used longest ago.
#[derive(Debug)]
struct Table<K: Eq + Hash, V> {
    entries: LruCache<K, V>,
    forgotten: u64,
}

impl Flows {
    pub(super) fn new() -> Self {
        Self {
            connections: Table::new(),
            datagrams: Table::new(),
            queries: Table::new(),
            streams: [0; 2],
        }
    }

    /// How many connections and flows were forgotten for want of room.
    pub(super) fn forgotten(&self) -> u64 {
        self.connections.forgotten + self.datagrams.forgotten
    }

    pub(super) fn handle_datagram(
        &mut self,
        addresses: [[u8; 16]; 2],
        ports: [u16; 2],
        layer: usize,
        now: Duration,
    ) -> FlowFacts {
        let (ends, from) = ends(addresses, ports);
        let flow =
            self.datagrams.get_or_insert(ends, || Flow::new(&mut self.streams[1], from, now));
        flow.handle_packet(from, layer, now)
    }

    /// The number of a TCP connection that is already known.
    pub(super) fn stream_of(&self, addresses: [[u8; 16]; 2], ports: [u16; 2]) -> Option<u64> {
        self.connections.entries.peek(&ends(addresses, ports).0).map(|it| it.flow.stream)
    }

    /// `shift` is the segment's window scale option.
    pub(super) fn handle_segment(
        &mut self,
        addresses: [[u8; 16]; 2],
        segment: Segment,
        shift: Option<u8>,
        layer: usize,
        now: Duration,
    ) -> (&mut Connection, TcpFacts) {
        let (ends, from) = ends(addresses, segment.ports);
        let client = from ^ usize::from(segment.is_syn() && segment.is_ack());
        let mut new = || Box::new(Connection::new(Flow::new(&mut self.streams[0], client, now)));
        let connection = self.connections.get_or_insert(ends, &mut new);
        let base = &mut connection.senders[from ^ connection.flow.first_end].base;
        let is_reused = segment.is_syn() && base.is_some_and(|base| base != segment.seq);
        if is_reused && segment.is_ack() {
            *base = None;
        } else if is_reused {
            *connection = new();
        }
        let flow = connection.flow.handle_packet(from, layer, now);
        let mut facts = connection.handle_segment(flow, segment, shift, now);
        facts.findings.note(Finding::ReusedPorts, is_reused);
        (connection, facts)
    }

    /// Remembers a DNS query, or finds a response's.
    pub(super) fn handle_dns(
        &mut self,
        key: (bool, u64, u16),
        is_response: bool,
        this: Request,
    ) -> Option<Exchange> {
        if is_response {
            return self.queries.entries.remove(&key).map(|query| query.answered_at(this.time));
        }
        let first = self.queries.get_or_insert(key, || this);
        if this.time.saturating_sub(first.time) >= DNS_RETRY {
            *first = this;
        }
        None
    }
}

impl Request {
    pub(super) fn answered_at(self, now: Duration) -> Exchange {
        Exchange { request_frame: self.frame, elapsed: between(self.time, now) }
    }
}

impl Connection {
    fn new(flow: Flow) -> Self {
        Self {
            flow,
            senders: Default::default(),
            last_syn: None,
            round_trip: None,
            protocol: None,
            held: [None; 2],
            is_tls13: false,
            request: None,
        }
    }

    fn handle_segment(
        &mut self,
        flow: FlowFacts,
        segment: Segment,
        shift: Option<u8>,
        now: Duration,
    ) -> TcpFacts {
        let [client, server] = &mut self.senders;
        let (sender, peer) = if flow.side == 0 { (client, server) } else { (server, client) };
        let base = *sender.base.get_or_insert(segment.data_seq().wrapping_sub(1));
        let peer_base =
            segment.is_ack().then(|| *peer.base.get_or_insert(segment.ack.wrapping_sub(1)));
        match (segment.is_syn(), segment.is_ack()) {
            (true, is_answer) => {
                // RFC 7323: both ends must offer a scale, and 14 is the largest.
                sender.scale = shift.map_or(Scale::Unused, |shift| Scale::Shift(shift.min(14)));
                if !is_answer {
                    self.last_syn = Some(now);
                } else if sender.scale == Scale::Unused || peer.scale == Scale::Unused {
                    (sender.scale, peer.scale) = (Scale::Unused, Scale::Unused);
                }
            }
            (false, true) if self.round_trip.is_none() => {
                self.round_trip = self.last_syn.map(|syn| now.saturating_sub(syn));
            }
            _ => {}
        }
        let findings = sender.analyse(peer, &segment, now, self.round_trip);
        let scale = Some(sender.scale).filter(|_| !segment.is_syn());
        TcpFacts {
            flow,
            seq: segment.seq.wrapping_sub(base),
            next_seq: segment.next_seq().wrapping_sub(base),
            ack: peer_base.map_or(segment.ack, |base| segment.ack.wrapping_sub(base)),
            window: scale.unwrap_or_default().apply(segment.window),
            scale_factor: scale.map(|scale| match scale {
                Scale::Unknown => -1,
                Scale::Unused => -2,
                Scale::Shift(shift) => 1 << shift,
            }),
            findings,
            duplicate_acks: sender.duplicate_acks,
            is_tls13: self.is_tls13,
            rest: Rest::Nothing,
            segment,
        }
    }
}

impl Flow {
    /// Takes the next number from `streams`.
    fn new(streams: &mut u64, first_end: usize, now: Duration) -> Self {
        *streams += 1;
        Self { stream: *streams - 1, first_end, started: now, previous: now }
    }

    fn handle_packet(&mut self, from: usize, layer: usize, now: Duration) -> FlowFacts {
        FlowFacts {
            stream: self.stream,
            side: from ^ self.first_end,
            layer,
            since_first: between(self.started, now),
            since_previous: between(std::mem::replace(&mut self.previous, now), now),
        }
    }
}

impl<K: Eq + Hash, V> Table<K, V> {
    fn new() -> Self {
        Self { entries: LruCache::new(MAX_FLOWS), forgotten: 0 }
    }

    fn get_or_insert(&mut self, key: K, new: impl FnOnce() -> V) -> &mut V {
        if self.entries.len() == MAX_FLOWS && !self.entries.contains_key(&key) {
            self.entries.remove_lru();
            self.forgotten += 1;
        }
        self.entries.entry(key).or_insert_with(new)
    }
}

/// The nanoseconds from one time to another, which may be earlier.
pub(super) fn between(from: Duration, to: Duration) -> i128 {
    to.as_nanos() as i128 - from.as_nanos() as i128
}

/// A flow's key, and which of its ends is the source.
fn ends([source, dest]: [[u8; 16]; 2], ports: [u16; 2]) -> (Ends, usize) {
    let (source, dest) = ((source, ports[0]), (dest, ports[1]));
    if source <= dest { ([source, dest], 0) } else { ([dest, source], 1) }
}
