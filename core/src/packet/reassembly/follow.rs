//! [`Follower`]: the data of one TCP connection or UDP flow, in order.

use std::collections::VecDeque;

use super::buffer::Buffer;
use super::flows::TcpFacts;
use super::machine::{Needs, Reassembled};
use super::segment::distance;
use crate::packet::limits::MAX_HELD;

/// Gives each byte of a stream once. Where segments overlap, the bytes that came first count.
#[derive(Debug)]
pub struct Follower {
    transport: Transport,
    stream: u64,
    is_seen: bool,
    directions: [Direction; 2],
    output: VecDeque<(Side, Chunk)>,
}

/// Each has its own stream numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Transport {
    /// The numbers of `tcp.stream`.
    Tcp,
    /// The numbers of `udp.stream`.
    Udp,
}

/// An end of a stream.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    /// The end that opened it or, if the capture lacks that, sent its first packet.
    Client,
    /// The other.
    Server,
}

/// The next part of what one end sent.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Chunk {
    /// These bytes.
    Data(Vec<u8>),
    /// This many bytes, which the capture lacks.
    Missing(u64),
}

#[derive(Debug, Default)]
struct Direction {
    /// The sequence number of offset 0.
    origin: Option<u32>,
    buffer: Buffer,
    /// The offset that it is known to have reached.
    sent: u64,
}

const SIDES: [Side; 2] = [Side::Client, Side::Server];

impl Follower {
    /// Follows the stream with this number.
    pub fn new(transport: Transport, stream: u64) -> Self {
        Self {
            transport,
            stream,
            is_seen: false,
            directions: Default::default(),
            output: VecDeque::new(),
        }
    }

    /// What it needs of a reassembler.
    pub fn needs(&self) -> Needs {
        let tcp = self.transport == Transport::Tcp;
        Needs { tcp, udp: !tcp, ..Needs::default() }
    }

    /// Takes the next frame. Poll until `None` after each.
    pub fn handle_frame(&mut self, packet: &Reassembled<'_>) {
        let Reassembled { facts, decoded, .. } = packet;
        if self.transport == Transport::Tcp {
            let own = facts.tcp.as_ref().filter(|tcp| tcp.flow.stream == self.stream);
            return own.into_iter().for_each(|tcp| self.handle_segment(tcp, decoded.bytes));
        }
        for flow in facts.udp.iter().filter(|flow| flow.stream == self.stream) {
            let (place, side) = (decoded.places()[flow.layer], SIDES[flow.side]);
            self.is_seen = true;
            // What an ICMP error quotes was sent before.
            if !place.is_partial {
                let data = decoded.bytes[place.start as usize..place.end as usize].get(8..);
                self.output.push_back((side, Chunk::Data(data.unwrap_or_default().into())));
                self.output.extend(
                    (place.missing > 0).then_some((side, Chunk::Missing(place.missing.into()))),
                );
            }
        }
    }

    /// Ends the capture, so that gaps are no longer waited for. Returns whether it had the stream.
    pub fn handle_end(&mut self) -> bool {
        (0..2).for_each(|side| self.release(side, self.directions[side].sent));
        self.is_seen
    }

    /// The next part of the stream that is ready.
    pub fn poll_chunk(&mut self) -> Option<(Side, Chunk)> {
        self.output.pop_front()
    }

    fn handle_segment(&mut self, TcpFacts { flow, segment, .. }: &TcpFacts, bytes: &[u8]) {
        self.is_seen = true;
        if segment.is_reset() {
            return;
        }
        let own = &mut self.directions[flow.side];
        own.origin.get_or_insert(segment.data_seq());
        let (start, data) = (own.offset_of(segment.data_seq()), &bytes[segment.data.clone()]);
        let early = data.len().min(start.min(0).unsigned_abs() as usize);
        own.buffer.insert(start.max(0) as u64, &data[early..]);
        // An empty segment after a FIN is one further on, with no byte missing.
        if segment.length > 0 || segment.is_fin() {
            own.sent = own.sent.max((start + i64::from(segment.length)).max(0) as u64);
        }
        let is_full = own.buffer.cost() > MAX_HELD;
        let given_up = own.buffer.resumes_at().filter(|_| is_full);
        self.release(flow.side, given_up.unwrap_or(0));
    }

    /// Gives out what is ready, and skips the gaps before the offset `lost`.
    fn release(&mut self, side: usize, lost: u64) {
        let buffer = &mut self.directions[side].buffer;
        loop {
            let ready = buffer.take_ready();
            self.output.extend((!ready.is_empty()).then_some((SIDES[side], Chunk::Data(ready))));
            if buffer.end() >= lost {
                return;
            }
            let resumed = buffer.resumes_at().map_or(lost, |at| at.min(lost));
            self.output.push_back((SIDES[side], Chunk::Missing(resumed - buffer.end())));
            buffer.skip_to(resumed);
        }
    }
}

impl Direction {
    /// A stream may be longer than sequence numbers count, so this is the offset nearest to its end.
    fn offset_of(&self, seq: u32) -> i64 {
        let end = self.buffer.end();
        end as i64 + distance(self.origin.unwrap_or(seq).wrapping_add(end as u32), seq)
    }
}
