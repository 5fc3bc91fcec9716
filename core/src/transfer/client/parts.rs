//! Moves a large file in parts, on several connections at once.

use std::ops::Range;
use std::time::{Duration, Instant};

use bytes::Bytes;

use super::parallelism::Parallelism;
use super::resume::RemoteVersion;
use super::schedule::{PartId, Schedule};
use crate::transfer::types::{
    ByteRange, Conditions, Description, Error, Extension, Head, Held, RangeSet, UploadId, Wait,
};

/// The range of a part that only confirms the version. Its overlap is the file's first byte.
const CONFIRMATION: Range<u64> = 1..1;

/// What is to be moved. It is one step of a transfer's attempt, which handles referrals and retries.
#[derive(Debug)]
pub struct PartsPlan {
    /// The head of the attempt's own request, with its credentials.
    pub(super) head: Head,
    pub(super) length: u64,
    pub(super) done: RangeSet,
    pub(super) settings: Parallelism,
    pub(super) most: usize,
    pub(super) direction: Direction,
}

#[derive(Debug)]
pub(super) enum Direction {
    /// The attempt's own request is open, and will bring the range `first`.
    Get {
        version: RemoteVersion,
        first: Range<u64>,
        has_holes: bool,
    },
    Put {
        upload: UploadId,
        block: u64,
    },
}

/// What came of it.
#[derive(Debug)]
pub struct PartsOutcome {
    pub done: RangeSet,
    pub result: Result<(), Error>,
    pub(super) has_holes: bool,
    /// Whether a get's file may have been rewritten under a part, with nothing to show it.
    pub(super) needs_confirmation: bool,
    /// The connections that the server was found to take.
    pub(super) most: usize,
}

/// Decides the request for each part, whether its answer can be used, and when a get's note is saved.
///
/// gass's server checks that a file was not rewritten only before the last bytes of an answer, and
/// others never do. So the bytes of a part that was stopped, or of any part from another server, count
/// only once a later request has found the same version. To save a round trip at the end, that is a
/// part with no bytes of its own, as soon as a connection is free.
#[derive(Debug)]
pub struct PartsMachine {
    head: Head,
    direction: Direction,
    schedule: Schedule,
    first: Option<Part>,
    /// Ranges that have a connection, and whose requests have yet to be started.
    unstarted: Vec<Part>,
    /// Bytes that a part has fetched from before its start, and where they end.
    overlaps: Vec<(u64, Bytes)>,
    overlap: u64,
    note: Note,
    /// Whether any request of its own has been answered with a part.
    has_joined: bool,
    /// Whether a part has failed that was only to confirm the version.
    has_confirmation_failed: bool,
    failure: Option<Error>,
}

/// What the driver is to do. It runs these side by side.
#[derive(Debug)]
pub enum PartAction {
    /// Move a part, and report to [`PartsMachine::handle_end`].
    Start(Part),
    /// Drop the part's request.
    Stop(PartId),
    /// Read these bytes of the staged file, for [`PartsMachine::handle_staged`].
    ReadStaged(Range<u64>),
    /// Make the staged bytes durable and then this note, for [`PartsMachine::handle_saved`].
    SaveNote(String),
    /// Drop all requests. It comes only when no note is being saved.
    Finish(PartsOutcome),
}

#[derive(Debug)]
pub struct Part {
    pub id: PartId,
    /// `None` for the request that is already open.
    pub head: Option<Box<Head>>,
    pub range: Range<u64>,
    /// The bytes at the start of the answer that come before `range`, for
    /// [`PartsMachine::handle_overlap`].
    pub overlap: usize,
}

#[derive(Debug, Default)]
struct Note {
    /// Whether the note on the disk, if there is one, allows for holes.
    has_holes: bool,
    is_saving: bool,
    is_due: bool,
    /// It is saved each period, and whenever so many more bytes have come.
    stride: u64,
    due_at: u64,
    is_comparing: bool,
}

impl PartsPlan {
    /// The head of the attempt's own request.
    pub fn head(&self) -> &Head {
        &self.head
    }
}

impl PartsMachine {
    /// `round_trip` is how long it took to connect to the server.
    pub fn new(plan: PartsPlan, round_trip: Duration, now: Instant) -> Self {
        let PartsPlan { head, length, done, settings, most, direction } = plan;
        let block = if let Direction::Put { block, .. } = direction { Some(block) } else { None };
        let mut schedule = Schedule::new((length, done), block, (&settings, most), round_trip, now);
        let (mut first, mut overlap, mut note) =
            (None, 0, Note { stride: 2 * settings.min_part, ..Note::default() });
        if let Direction::Get { version, first: range, has_holes } = &direction {
            let id = schedule.start(range.clone(), now);
            first = Some(Part { id, head: None, range: range.clone(), overlap: 0 });
            (overlap, note.has_holes) = (version.overlap().min(settings.min_part / 4), *has_holes);
        }
        Self {
            head,
            direction,
            schedule,
            first,
            unstarted: Vec::new(),
            overlaps: Vec::new(),
            overlap,
            note,
            has_joined: false,
            has_confirmation_failed: false,
            failure: None,
        }
    }

    /// `None` while it waits for a part, the note or [`poll_timeout`](Self::poll_timeout).
    pub fn poll_action(&mut self, now: Instant) -> Option<PartAction> {
        if now >= self.poll_timeout() {
            self.schedule.handle_period_end(now);
            self.note.is_due = self.note.has_holes;
        }
        if self.note.is_comparing {
            return None;
        }
        if let Some(range) = self.comparable_overlap().filter(|_| !self.is_changed()) {
            self.note.is_comparing = true;
            return Some(PartAction::ReadStaged(range));
        }
        if self.failure.is_some() {
            return self.finish();
        }
        if let Some(first) = self.first.take() {
            return Some(PartAction::Start(first));
        }
        if let Some(id) = self.schedule.take_needless(now) {
            self.unstarted.retain(|part| part.id != id);
            return Some(PartAction::Stop(id));
        }
        let is_complete = self.schedule.done().covers(0..self.schedule.length());
        if is_complete && !self.schedule.awaits_confirmation() {
            return self.finish();
        }
        for range in self.schedule.next_ranges(now) {
            self.plan_part(range, now);
        }
        if self.schedule.has_unconfirmed_bytes()
            && !self.schedule.awaits_confirmation()
            && self.schedule.has_free_connection()
            && !self.has_confirmation_failed
        {
            self.plan_part(CONFIRMATION, now);
        }
        let Direction::Get { version, .. } = &self.direction else {
            return self.unstarted.pop().map(PartAction::Start);
        };
        // The old note takes the file's length for the bytes that have come, so it is replaced
        // before the first hole is made.
        let is_first_note = !self.note.has_holes && !self.unstarted.is_empty();
        if !self.note.is_saving && (is_first_note || std::mem::take(&mut self.note.is_due)) {
            self.note.is_saving = true;
            self.note.due_at = self.schedule.done().size().saturating_add(self.note.stride);
            return Some(PartAction::SaveNote(version.note(Some(self.schedule.done()))));
        }
        self.unstarted.pop_if(|_| self.note.has_holes).map(PartAction::Start)
    }

    /// When to call [`poll_action`](Self::poll_action) again, if nothing else happens.
    pub fn poll_timeout(&self) -> Instant {
        self.schedule.count.period_end()
    }

    /// The bytes of the file that have moved, in this attempt or before it.
    pub fn transferred(&self) -> u64 {
        self.schedule.transferred()
    }

    pub fn length(&self) -> u64 {
        self.schedule.length()
    }

    /// Checks that the answer to a get's part is of the right version and place. No byte of it may be
    /// stored otherwise.
    pub fn handle_answer(&mut self, id: PartId, answer: &Description) -> Result<(), Error> {
        let (Direction::Get { version, .. }, Some((range, _))) =
            (&self.direction, self.schedule.find(id))
        else {
            return Err(Error::Abandoned);
        };
        let start = range.start - self.overlap_before(&range);
        let end = start.saturating_add(answer.length().unwrap_or(0));
        let is_in_place = answer.part().is_some_and(|part| part.start == start)
            && (range.end.min(range.start + 1)..=self.schedule.length()).contains(&end);
        if !is_in_place || !version.is_described_by(self.head.url(), answer) {
            return Err(Error::Changed);
        }
        self.schedule.handle_answer(id, end);
        self.has_joined = true;
        Ok(())
    }

    pub fn handle_overlap(&mut self, id: PartId, bytes: Bytes) {
        let end = self.schedule.find(id).map(|(range, _)| range.start);
        self.overlaps.extend(end.map(|end| (end, bytes)));
    }

    pub fn handle_staged(&mut self, range: Range<u64>, staged: Result<Bytes, Error>) {
        self.note.is_comparing = false;
        let mut compared = self.overlaps.extract_if(.., |(end, _)| *end == range.end);
        match staged {
            Ok(staged) if compared.all(|(_, fetched)| fetched == staged) => {}
            Ok(_) => self.failure = Some(Error::Changed),
            Err(error) => self.failure = Some(error),
        }
        compared.for_each(drop);
    }

    /// A part has been written, or sent, up to this offset of the file.
    pub fn handle_progress(&mut self, id: PartId, position: u64) {
        self.schedule.advance(id, position);
        self.note.is_due |= self.note.has_holes && self.schedule.done().size() >= self.note.due_at;
    }

    /// Takes the end of a part, with the server's acknowledgement if it is a put's.
    pub fn handle_end(&mut self, id: PartId, result: Result<Description, Error>, now: Instant) {
        let Some((range, position)) = self.schedule.find(id) else { return };
        let is_put = matches!(self.direction, Direction::Put { .. });
        let result =
            result.and_then(|answer| match Held::of(answer.headers(), self.schedule.length()) {
                Some(held) if is_put => {
                    self.schedule.advance(id, range.end);
                    self.schedule.confirm(&held.ranges);
                    self.schedule.confirm(&range.clone().into());
                    Ok(())
                }
                None if is_put => Err(Error::Changed),
                _ if position < range.end => Err(Error::Cut(Wait::Body)),
                _ => Ok(()),
            });
        self.schedule.end(id, now);
        let (Err(error), others) = (result, self.schedule.open_parts()) else { return };
        let is_temporary = error.may_pass_after().is_some();
        match error {
            // The pool has dropped such connections, so the next is a new one.
            Error::Stale if position == range.start => {}
            Error::File { .. } => self.failure = Some(error),
            // The bytes in doubt can never be confirmed.
            Error::Changed if self.schedule.has_unconfirmed_bytes() => self.failure = Some(error),
            _ if range == CONFIRMATION => self.has_confirmation_failed = true,
            _ if others == 0 || is_put && !is_temporary => self.failure = Some(error),
            Error::Connection(_) | Error::Cut(_) | Error::Stale | Error::TimedOut { .. } => {
                // A put waits for another part's answer, which says how much of this one came.
                if is_put || position == range.start {
                    self.schedule.count.reduce_to(others);
                }
            }
            // The server is busy, takes no more connections, or has another version by now.
            _ => self.schedule.count.limit_to(others),
        }
    }

    pub fn handle_saved(&mut self, result: Result<(), Error>) {
        (self.note.is_saving, self.note.has_holes) = (false, true);
        self.failure = result.err().or(self.failure.take());
    }

    fn plan_part(&mut self, range: Range<u64>, now: Instant) {
        let (overlap, head) = (self.overlap_before(&range), self.head.clone());
        let head = head.with_wanted_checksum(None).with_conditions(Conditions::new());
        let head = match &self.direction {
            Direction::Get { version, .. } => {
                let bytes = ByteRange::Between(range.start - overlap, range.end - 1);
                head.with_conditions(Conditions::new().with_range(bytes, Some(version.version())))
            }
            Direction::Put { upload, .. } => head
                .with_extension(Extension::PutPart(upload.clone(), range.start))
                .with_length(Some(range.end - range.start)),
        };
        let id = self.schedule.start(range.clone(), now);
        let part = Part { id, head: Some(head.into()), range, overlap: overlap as usize };
        self.unstarted.insert(0, part);
    }

    fn overlap_before(&self, range: &Range<u64>) -> u64 {
        if *range == CONFIRMATION { range.start } else { self.overlap.min(range.start) }
    }

    fn comparable_overlap(&self) -> Option<Range<u64>> {
        let mut ranges = self.overlaps.iter().map(|(end, bytes)| end - bytes.len() as u64..*end);
        ranges.find(|range| self.schedule.done().covers(range.clone()))
    }

    fn is_changed(&self) -> bool {
        matches!(self.failure, Some(Error::Changed))
    }

    fn finish(&mut self) -> Option<PartAction> {
        if self.note.is_saving {
            return None;
        }
        let is_foreign =
            matches!(&self.direction, Direction::Get { version, .. } if !version.is_own());
        Some(PartAction::Finish(PartsOutcome {
            done: self.schedule.done().clone(),
            result: self.failure.take().map_or(Ok(()), Err),
            has_holes: self.note.has_holes,
            needs_confirmation: self.schedule.has_unconfirmed_bytes()
                || is_foreign && self.has_joined,
            most: self.schedule.count.most(),
        }))
    }
}
