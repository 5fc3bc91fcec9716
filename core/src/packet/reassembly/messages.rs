//! Cuts the data of TCP segments into messages. Each is decoded in the frame that completes it.

use std::ops::Range;

use super::assembly::Assembly;
use super::buffer::Buffer;
use super::flows::{Connection, Exchange, Request, Rest};
use super::framing::{Framing, MAX_HEADER};
use super::segment::{Segment, distance};
use crate::packet::decode::DecodeDepth;
use crate::packet::definition::MapperId;
use crate::packet::fields::Placement;
use crate::packet::limits::MAX_SIZE;

/// Fewer bytes than this that no mapper accepts may be the start of a header.
const SHORTEST_TELLING: usize = 16;
/// The most unfinished messages in one direction. All but the last have a gap.
const MAX_UNFINISHED: usize = 16;

/// A message of which some has come.
#[derive(Debug)]
pub(super) struct Unfinished {
    seq: u32,
    /// `None` if too little has come to choose one.
    mapper: Option<MapperId>,
    framing: Framing,
    buffer: Buffer,
}

/// Handles the data of one segment.
pub(super) struct Splitter<'a> {
    pub(super) assembly: &'a mut Assembly,
    pub(super) depths: &'a [DecodeDepth],
    pub(super) http: MapperId,
    /// The index of the TCP layer.
    pub(super) layer: usize,
    pub(super) connection: &'a mut Connection,
    pub(super) unfinished: &'a mut Vec<Unfinished>,
    pub(super) this: Request,
    /// Whether the segment is the last of its direction.
    pub(super) is_fin: bool,
    pub(super) exchanges: &'a mut Vec<Exchange>,
    /// Counts the messages that are decoded in part, because they are too long.
    pub(super) cut: &'a mut u64,
    pub(super) rest: Rest,
}

impl Unfinished {
    pub(super) fn cost(&self) -> usize {
        size_of::<Self>() + self.buffer.cost()
    }

    /// Whether it is more than a few bytes that no mapper has accepted.
    pub(super) fn has_mapper(&self) -> bool {
        self.mapper.is_some()
    }

    /// The offset of `seq` in the message, if it is known to be within it.
    fn offset_of(&self, seq: u32) -> Option<usize> {
        let (offset, ready) =
            (usize::try_from(distance(self.seq, seq)).ok()?, self.buffer.ready().len());
        let is_within = match self.framing {
            Framing::Sized(size) => offset < size,
            Framing::Unknown => offset <= ready,
            Framing::Chunked(next) => offset <= ready.max(next),
            Framing::UntilClose => true,
        };
        Some(offset).filter(|_| is_within && offset <= MAX_SIZE)
    }
}

impl Splitter<'_> {
    /// If the segment `is_behind`, it only fills gaps.
    pub(super) fn handle_segment(&mut self, segment: &Segment, is_behind: bool) {
        if segment.length as usize > segment.data.len() {
            // What the capture cut off will never come, so this is read as it is.
            self.unfinished.clear();
            if !is_behind {
                self.split(segment.data.clone(), None, None);
            }
            return;
        }
        let (mut data, mut seq) = (segment.data.clone(), segment.data_seq());
        while let Some(taken) = self.continue_message(data.clone(), seq) {
            (data.start, seq) = (data.start + taken, seq.wrapping_add(taken as u32));
            if data.is_empty() {
                return;
            }
        }
        if !is_behind {
            self.split(data, Some(seq), None);
        }
    }

    /// Adds the start of `data` to the unfinished message that it belongs to. Returns how much that was.
    fn continue_message(&mut self, data: Range<usize>, seq: u32) -> Option<usize> {
        let mut messages = self.unfinished.iter().enumerate().rev();
        let (index, offset) = messages.find_map(|(index, it)| Some((index, it.offset_of(seq)?)))?;
        if self.unfinished[index].mapper.is_none() && self.starts_afresh(index, data.clone()) {
            self.unfinished.remove(index);
            return None;
        }
        let message = &mut self.unfinished[index];
        let taken = match message.framing {
            Framing::Sized(size) => data.len().min(size - offset),
            _ => data.len(),
        };
        let before = message.buffer.ready().len();
        message.buffer.insert(offset as u64, &self.assembly.bytes[data][..taken]);
        let ready = message.buffer.ready();
        message.framing = message.framing.advance(ready);
        let is_closed = self.is_fin && offset + taken <= ready.len();
        let may_wait = !is_closed && ready.len() < MAX_SIZE;
        let is_due = match message.framing {
            Framing::Sized(size) => size <= ready.len(),
            Framing::Unknown => before < ready.len(),
            Framing::Chunked(_) => false,
            Framing::UntilClose => is_closed,
        };
        if is_due || ready.len() >= MAX_SIZE {
            *self.cut += u64::from(!is_due);
            let message = self.unfinished.remove(index);
            let whole = self.assembly.append(message.buffer.ready());
            self.split(whole, Some(message.seq).filter(|_| may_wait), message.mapper);
        }
        Some(taken)
    }

    /// Whether `data` starts a message, and the few bytes that are held before it do not.
    fn starts_afresh(&mut self, index: usize, data: Range<usize>) -> bool {
        let Some(alone) = self.choose(data.clone()) else { return false };
        let start = self.assembly.append(self.unfinished[index].buffer.ready()).start;
        self.assembly.bytes.extend_from_within(data.clone());
        let joined = start..self.assembly.bytes.len();
        let is_whole = matches!(self.framing(alone), Framing::Sized(size) if size <= data.len());
        let is_fresh =
            (is_whole || joined.len() >= SHORTEST_TELLING) && self.choose(joined).is_none();
        self.assembly.bytes.truncate(start);
        is_fresh
    }

    /// Decodes each message in `data`. With the `seq` of its start, an unfinished one is held for more.
    fn split(&mut self, mut data: Range<usize>, mut seq: Option<u32>, mut known: Option<MapperId>) {
        while !data.is_empty() {
            let known = known.take().and_then(|mapper| self.accept(mapper, data.clone()));
            let Some(place) = known.or_else(|| self.choose(data.clone())) else {
                self.rest = self.connection.protocol.map_or(Rest::Unknown, Rest::Of);
                if let Some(seq) = seq.filter(|_| data.len() < SHORTEST_TELLING) {
                    self.hold(data, seq, None, Framing::Unknown);
                }
                return;
            };
            // The mapper may have skipped some bytes, which are not part of its message.
            let (mapper, start) = (place.mapper as usize, place.start as usize);
            self.connection.protocol = Some(mapper);
            let (available, framing) = (data.end - start, self.framing(place));
            let size = match (framing, seq) {
                (Framing::Sized(size), _) if size <= available => size,
                (Framing::Unknown, _) if available >= MAX_HEADER => available,
                (Framing::UntilClose, _) if self.is_fin => available,
                (_, None) => available,
                (_, Some(seq)) => {
                    // Wireshark shows HTTP only where a message ends.
                    self.rest = if mapper == self.http { Rest::Nothing } else { Rest::Of(mapper) };
                    let framing = match framing {
                        Framing::Sized(size) => {
                            Framing::Sized(size.saturating_add(start - data.start))
                        }
                        other => other,
                    };
                    return self.hold(data, seq, Some(mapper), framing);
                }
            };
            self.decode(self.place(mapper, data.start..start + size), start);
            let taken = (start + size - data.start).max(1);
            (data.start, seq) = (data.start + taken, seq.map(|seq| seq.wrapping_add(taken as u32)));
        }
    }

    fn hold(&mut self, data: Range<usize>, seq: u32, mapper: Option<MapperId>, framing: Framing) {
        // Without a size, an earlier message cannot tell its own bytes from this one's.
        self.unfinished.retain(|it| matches!(it.framing, Framing::Sized(_)));
        if self.unfinished.len() == MAX_UNFINISHED {
            self.unfinished.remove(0);
        }
        let mut buffer = Buffer::default();
        buffer.insert(0, &self.assembly.bytes[data]);
        self.unfinished.push(Unfinished { seq, mapper, framing, buffer });
    }

    fn decode(&mut self, place: Placement, start: usize) {
        if place.mapper as usize == self.http {
            let bytes = &self.assembly.bytes[start..place.end as usize];
            match (bytes.starts_with(b"HTTP/"), self.connection.request) {
                (false, _) => {
                    self.connection.request = Some((self.this, bytes.starts_with(b"HEAD ")))
                }
                (true, Some((request, _))) => {
                    self.exchanges.push(request.answered_at(self.this.time))
                }
                (true, None) => {}
            }
        }
        self.assembly.decode(place, self.depths);
    }

    fn framing(&self, place: Placement) -> Framing {
        if place.mapper as usize == self.http {
            let answers_head = self.connection.request.is_some_and(|(_, is_head)| is_head);
            return Framing::of_http(self.assembly.bytes_of(&place), answers_head);
        }
        Framing::of_message(&self.assembly.decoded().context().view(place))
    }

    /// Places the mapper that TCP's `nextlayer` and attachments choose for `data`.
    fn choose(&self, data: Range<usize>) -> Option<Placement> {
        self.assembly.decoded().choose_after(self.assembly.places[self.layer], self.place(0, data))
    }

    /// Places a mapper that was chosen before, if it still accepts now that more has come.
    fn accept(&self, mapper: MapperId, data: Range<usize>) -> Option<Placement> {
        self.assembly.decoded().predecode(self.place(mapper, data)).ok()?
    }

    fn place(&self, mapper: MapperId, data: Range<usize>) -> Placement {
        Placement {
            mapper: mapper as u32,
            start: data.start as u32,
            end: data.end as u32,
            parent: Some(self.layer as u16),
            is_truncated: true,
            is_partial: true,
            ..Placement::default()
        }
    }
}
