//! Which range of a file goes on which connection. It knows nothing of requests.

use std::ops::Range;
use std::time::{Duration, Instant};

use super::parallelism::{ConnectionCount, Parallelism, rate};
use crate::transfer::types::RangeSet;

/// A part is moved to another connection if it goes this many times more slowly than the best.
const LAG_FACTOR: u64 = 8;

/// The periods over which that is judged.
const LAG_PERIODS: u32 = 4;

/// The first parts of a put, in smallest parts, on a short link and on a long one. Later ones are
/// sized by the rate.
const FIRST_NEAR_PART: u64 = 4;
const FIRST_FAR_PART: u64 = 64;
const PART_SECONDS: u64 = 4;

/// One range of a file, on one connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct PartId(u32);

/// Hands out the ranges that a file lacks.
///
/// A get's bytes count as they come, and its part ends when it runs into bytes that have come
/// already. So another connection can take the end of a part, and if that one fails, the first goes
/// on. A put's bytes count once the server says that it has them, so its parts stay as they are.
#[derive(Debug)]
pub(super) struct Schedule {
    length: u64,
    done: RangeSet,
    /// For a put, the multiple of bytes at which a part starts.
    upload_block: Option<u64>,
    min_part: u64,
    round_trip: Duration,
    pub(super) count: ConnectionCount,
    parts: Vec<Part>,
    started: u32,
    moved: u64,
    /// That of the part that ended last.
    last_rate: Option<u64>,
    /// Where the parts start that have taken over from slow ones. Each gets to finish.
    taken_over: Vec<u64>,
    /// The latest part that had been started when one of a get's last ended before its answer did.
    early_end: Option<PartId>,
}

#[derive(Debug)]
struct Part {
    id: PartId,
    range: Range<u64>,
    position: u64,
    started: Instant,
    /// When its rate was last taken, and its position then.
    mark: (Instant, u64),
    recent_rate: Option<u64>,
}

/// Missing bytes, which are to be cut into so many parts.
struct Span {
    range: Range<u64>,
    /// Whether a part is coming through it, and so keeps the first piece.
    is_under_way: bool,
    pieces: u64,
}

impl Schedule {
    pub(super) fn new(
        (length, done): (u64, RangeSet),
        upload_block: Option<u64>,
        (settings, most): (&Parallelism, usize),
        round_trip: Duration,
        now: Instant,
    ) -> Self {
        Self {
            length,
            done,
            upload_block,
            min_part: settings.min_part,
            round_trip,
            count: ConnectionCount::new(settings, most, round_trip, now),
            parts: Vec::new(),
            started: 0,
            moved: 0,
            last_rate: None,
            taken_over: Vec::new(),
            early_end: None,
        }
    }

    pub(super) fn length(&self) -> u64 {
        self.length
    }

    pub(super) fn done(&self) -> &RangeSet {
        &self.done
    }

    pub(super) fn open_parts(&self) -> usize {
        self.parts.len()
    }

    pub(super) fn has_free_connection(&self) -> bool {
        self.parts.len() < self.count.wanted()
    }

    /// Whether bytes have come from an answer that was not read to its end, and no part that was
    /// started afterwards has been answered.
    pub(super) fn has_unconfirmed_bytes(&self) -> bool {
        self.early_end.is_some()
    }

    /// Whether a part is open whose answer would confirm them.
    pub(super) fn awaits_confirmation(&self) -> bool {
        self.early_end.is_some_and(|latest| self.parts.iter().any(|part| part.id > latest))
    }

    /// With what a put has sent and not had confirmed.
    pub(super) fn transferred(&self) -> u64 {
        let mut all = self.done.clone();
        all.extend(self.parts.iter().map(|part| part.range.start..part.position));
        all.size()
    }

    /// The ranges for the connections that are free.
    pub(super) fn next_ranges(&self, now: Instant) -> Vec<Range<u64>> {
        match (self.count.wanted().saturating_sub(self.parts.len()), self.upload_block) {
            (0, _) => Vec::new(),
            (free, Some(block)) => self.next_to_send(free, block),
            (free, None) => self.next_to_fetch(free, now),
        }
    }

    pub(super) fn start(&mut self, range: Range<u64>, now: Instant) -> PartId {
        self.started += 1;
        let (id, position) = (PartId(self.started), range.start);
        let mark = (now, position);
        self.parts.push(Part { id, range, position, started: now, mark, recent_rate: None });
        id
    }

    /// The range that a part was given, and how far it has got.
    pub(super) fn find(&self, id: PartId) -> Option<(Range<u64>, u64)> {
        self.parts.iter().find(|part| part.id == id).map(|part| (part.range.clone(), part.position))
    }

    /// A get's part is answered with the right version. It may end sooner than was asked for.
    pub(super) fn handle_answer(&mut self, id: PartId, end: u64) {
        self.early_end.take_if(|latest| id > *latest);
        self.parts.iter_mut().filter(|part| part.id == id).for_each(|part| part.range.end = end);
    }

    pub(super) fn advance(&mut self, id: PartId, position: u64) {
        let Some(part) = self.parts.iter_mut().find(|part| part.id == id) else { return };
        let position = position.clamp(part.position, part.range.end);
        self.moved += position - part.position;
        if self.upload_block.is_none() {
            self.done.insert(part.position..position);
        }
        part.position = position;
    }

    /// Takes what the server has of a put.
    pub(super) fn confirm(&mut self, ranges: &RangeSet) {
        self.done.extend(ranges.iter());
    }

    pub(super) fn end(&mut self, id: PartId, now: Instant) {
        for part in self.parts.extract_if(.., |part| part.id == id) {
            let (has_moved, is_whole) =
                (part.position > part.range.start, part.position == part.range.end);
            if has_moved && !is_whole && self.upload_block.is_none() {
                self.early_end = Some(PartId(self.started));
            }
            if has_moved && (is_whole || self.done.covers(part.position..part.position + 1)) {
                self.last_rate = Some(part.rate(now));
            }
        }
    }

    /// A part that has run into another's bytes, is far slower than the others, or is one too many.
    pub(super) fn take_needless(&mut self, now: Instant) -> Option<PartId> {
        let is_get = self.upload_block.is_none();
        let has_run_into = |part: &&Part| {
            part.position < part.range.end && self.done.covers(part.position..part.position + 1)
        };
        let slowest = || self.parts.iter().min_by_key(|part| part.rate(now));
        let surplus = || slowest().filter(|_| self.parts.len() > self.count.wanted());
        let needless = is_get.then(|| self.parts.iter().find(has_run_into).or_else(surplus));
        let id = needless.flatten().map(|part| part.id).or_else(|| self.take_lagging(now))?;
        self.end(id, now);
        Some(id)
    }

    pub(super) fn handle_period_end(&mut self, now: Instant) {
        let window = LAG_PERIODS * self.count.period();
        for part in self.parts.iter_mut().filter(|part| now - part.mark.0 >= window) {
            let (since, before) = std::mem::replace(&mut part.mark, (now, part.position));
            part.recent_rate = Some(rate(part.position - before, now - since));
        }
        self.count.handle_period_end(self.moved, self.length - self.transferred(), now);
    }

    /// Only when a connection is free and has nothing else to do.
    fn take_lagging(&mut self, now: Instant) -> Option<PartId> {
        let rates = self.parts.iter().filter_map(|part| part.recent_rate);
        let best = rates.chain(self.last_rate).max()?;
        let lagging = self.parts.iter().find(|part| {
            part.recent_rate.is_some_and(|rate| rate < best / LAG_FACTOR)
                && !self.taken_over.contains(&part.range.start)
        })?;
        if !self.has_free_connection() || !self.next_ranges(now).is_empty() {
            return None;
        }
        self.taken_over.extend([lagging.range.start, lagging.position]);
        Some(lagging.id)
    }

    fn next_to_send(&self, free: usize, block: u64) -> Vec<Range<u64>> {
        let mut taken = self.done.clone();
        taken.extend(self.parts.iter().map(|part| part.range.clone()));
        let first =
            self.min_part * if self.count.is_far() { FIRST_FAR_PART } else { FIRST_NEAR_PART };
        let longest =
            self.last_rate.map_or(first, |rate| first.max(rate.saturating_mul(PART_SECONDS)));
        let even = (self.length - taken.size()).div_ceil(self.count.wanted() as u64);
        let size = even.clamp(self.min_part, longest).div_ceil(block).saturating_mul(block);
        let pieces = |Range { start, end }: Range<u64>| {
            let starts = std::iter::successors(Some(start), move |at| at.checked_add(size));
            starts
                .take_while(move |&at| at < end)
                .map(move |at| at..end.min(at.saturating_add(size)))
        };
        taken.gaps(self.length).flat_map(pieces).take(free).collect()
    }

    /// Each connection takes a span that has none, or else makes the longest pieces shorter.
    fn next_to_fetch(&self, free: usize, now: Instant) -> Vec<Range<u64>> {
        let mut spans = self.spans(now);
        for _ in 0..free {
            let size_with_one_more = |span: &Span| match span.pieces {
                0 => u64::MAX,
                pieces => (span.range.end - span.range.start) / (pieces + 1),
            };
            let worthwhile =
                spans.iter_mut().rev().filter(|it| size_with_one_more(it) >= self.min_part);
            let Some(span) = worthwhile.max_by_key(|span| size_with_one_more(span)) else { break };
            span.pieces += 1;
        }
        let cut = |Span { range, is_under_way, pieces }: Span| {
            let size = (range.end - range.start).div_ceil(pieces.max(1));
            let at = move |piece: u64| range.end.min(range.start.saturating_add(piece * size));
            (u64::from(is_under_way)..pieces).map(move |piece| at(piece)..at(piece + 1))
        };
        spans.into_iter().flat_map(cut).filter(|range| !range.is_empty()).collect()
    }

    /// The gaps, cut where a part is or will end. One that will soon be done is left out.
    fn spans(&self, now: Instant) -> Vec<Span> {
        let mut spans = Vec::new();
        for Range { mut start, end: gap_end } in self.done.gaps(self.length) {
            while start < gap_end {
                let coming =
                    self.parts.iter().filter(|it| it.position == start && start < it.range.end);
                let owner = coming.max_by_key(|part| part.range.end);
                let next = self.parts.iter().map(|part| part.position).filter(|&at| at > start);
                let end = next.chain(owner.map(|part| part.range.end)).fold(gap_end, u64::min);
                // A new request takes a few round trips to get up to speed.
                let soon =
                    |part: &Part| part.rate(now) as f64 * (4 * self.round_trip).as_secs_f64();
                if owner.is_none_or(|part| soon(part) < (end - start) as f64) {
                    let is_under_way = owner.is_some();
                    spans.push(Span {
                        range: start..end,
                        is_under_way,
                        pieces: is_under_way.into(),
                    });
                }
                start = end;
            }
        }
        spans
    }
}

impl Part {
    fn rate(&self, now: Instant) -> u64 {
        rate(self.position - self.range.start, now - self.started)
    }
}
