//! Uploading a stream, which can be read only once and may be silent for hours.
//!
//! A live log goes as a series of requests. Each ends, on a whole line, when the input has been
//! silent for a while, so a silence outlasts any time-out on the way and even a server's restart.
//! A request's lines are kept until it is acknowledged, so the next can go on if it fails.

use std::collections::VecDeque;
use std::time::Duration;

use bytes::Bytes;

use super::log_position::{LogPosition, Resumption};
use super::{Attempt, Next, Plan, UploadStep};
use crate::transfer::payload::{Block, LineBuffer, LineEnds};
use crate::transfer::types::{
    Checksum, Description, Error, Hasher, Head, LogTail, Mode, Operation, Verification,
};

/// How much of a request is kept, in case its server refuses the form that it has. That answer comes
/// before the server has read any, so this only has to exceed what the connection buffers.
const MAX_REPLAY: usize = 4 * 1024 * 1024;

/// A live log's request ends after so many bytes or blocks. That bounds what is kept, and what a
/// failure can repeat.
const LOG_WINDOW: (u64, usize) = (16 * 1024 * 1024, 1024);

/// How often the same lines are sent again when the server may have them already.
const MAX_REPEATS: u8 = 3;

/// Turns what is read from a stream into the blocks to send: for a live log, whole lines.
#[derive(Debug)]
pub struct StreamSplitter {
    line_ends: Option<LineEnds>,
    lines: Option<LineBuffer>,
}

#[derive(Debug)]
pub(super) struct Stream {
    phase: Phase,
    /// Blocks that have been read and not sent.
    unsent: VecDeque<Block>,
    /// All that the present request has taken. For what is no log, it goes at [`MAX_REPLAY`].
    replay: Option<Vec<Block>>,
    /// The bytes that it has taken.
    taken: u64,
    log: Option<Log>,
    /// The silence that ends a request.
    pause: Duration,
    /// Whether the present request has sent bytes that cannot be read again.
    is_spent: bool,
    has_sent_last: bool,
    verification: Option<(Verification, Hasher)>,
}

#[derive(Debug)]
struct Log {
    position: LogPosition,
    /// The bytes of all requests that have been acknowledged.
    acknowledged: u64,
    /// The bytes after those that the server is known to have, and that are not sent again.
    stored: u64,
    /// Whether it goes on even with a server that does not tell what it has.
    is_patient: bool,
    repeats: u8,
}

#[derive(Debug, PartialEq, Eq)]
enum Phase {
    Sending,
    /// A log's request has been acknowledged, and there is nothing for the next yet.
    Idle,
    /// The server needs a length.
    Spooling,
}

impl StreamSplitter {
    /// Takes the result of one read, which is empty at the end. `None` if there is no block yet.
    pub fn push(&mut self, read: &[u8]) -> Result<Option<Block>, Error> {
        let mut block = Block { data: Bytes::copy_from_slice(read), last: read.is_empty() };
        if let Some(line_ends) = &mut self.line_ends {
            block.data = line_ends.convert(block.data)?;
        }
        if let Some(lines) = &mut self.lines {
            block.data = lines.push(&block);
        }
        Ok(Some(block).filter(|block| block.last || !block.data.is_empty()))
    }
}

impl Stream {
    pub(super) fn new(plan: &Plan) -> (Self, StreamSplitter) {
        // What is verified, or conditional, has to go in one request.
        let is_log = plan.operation == Operation::Append
            && plan.verification.is_none()
            && !plan.conditions.restricts_upload();
        let splitter = StreamSplitter {
            line_ends: (is_log && plan.mode == Mode::Text).then(LineEnds::default),
            lines: is_log.then(LineBuffer::default),
        };
        let with_hasher = |it: &Verification| (it.clone(), Hasher::new(it.algorithm()));
        let stream = Self {
            phase: Phase::Sending,
            unsent: VecDeque::new(),
            replay: None,
            taken: 0,
            log: is_log.then(|| Log {
                position: LogPosition::new(),
                acknowledged: 0,
                stored: 0,
                is_patient: plan.patience.is_some(),
                repeats: 0,
            }),
            pause: if is_log { plan.log_pause } else { Duration::MAX },
            is_spent: false,
            has_sent_last: false,
            verification: plan.verification.as_ref().map(with_hasher),
        };
        (stream, splitter)
    }

    pub(super) fn prepare(&mut self, needs_length: bool, mode: Mode) -> Option<UploadStep> {
        let read = UploadStep::ReadBlock { within: Duration::MAX };
        if self.phase == Phase::Idle {
            return Some(read);
        }
        if !needs_length {
            return None;
        }
        self.phase = Phase::Spooling;
        Some(self.unsent.pop_front().map_or(read, |block| UploadStep::SpoolBlock(block, mode)))
    }

    pub(super) fn start_request(&mut self, head: Head) -> Head {
        (self.replay, self.taken) = (Some(Vec::new()), 0);
        // A signed URL may cover the headers, and gass's own server takes no query.
        match self.log.as_ref().filter(|_| head.url().query().is_none()) {
            Some(log) => head.with_header(log.position.question().to_header()),
            None => head,
        }
    }

    pub(super) fn handle_answer(&mut self, answer: &Description) -> Result<UploadStep, Error> {
        let Some(log) = &mut self.log else { return self.next_step() };
        let unsent = self.unsent.iter().map(|block| &block.data);
        match log.position.handle_tail(LogTail::of(answer), unsent) {
            Resumption::Exact(stored) => log.stored = stored,
            Resumption::MayRepeat => {
                (log.stored, log.repeats) = (0, log.repeats + 1);
                return Ok(UploadStep::WarnOfRepeat);
            }
        }
        self.next_step()
    }

    pub(super) fn next_step(&mut self) -> Result<UploadStep, Error> {
        let blocks = self.replay.as_ref().map_or(0, Vec::len);
        let is_full = self.log.is_some() && (self.taken >= LOG_WINDOW.0 || blocks >= LOG_WINDOW.1);
        if self.has_sent_last || is_full {
            return self.end_step();
        }
        let Some(block) = self.unsent.pop_front() else {
            return Ok(UploadStep::ReadBlock { within: self.pause });
        };
        self.is_spent |= !block.data.is_empty();
        self.has_sent_last = block.last;
        if let Some((_, hasher)) = &mut self.verification {
            hasher.update(&block.data);
        }
        self.replay.iter_mut().for_each(|replay| replay.push(block.clone()));
        let (before, length) = (self.taken, block.data.len() as u64);
        self.taken += length;
        let Some(log) = &mut self.log else {
            self.replay.take_if(|_| self.taken as usize + blocks * size_of::<Block>() > MAX_REPLAY);
            return Ok(UploadStep::SendBlock(block.data));
        };
        log.position.handle_sent(self.taken);
        let skipped = log.stored.saturating_sub(before).min(length);
        Ok(UploadStep::SendBlock(block.data.slice(skipped as usize..)))
    }

    pub(super) fn end_step(&self) -> Result<UploadStep, Error> {
        if let Some((verification, hasher)) = &self.verification {
            verification.check_source(&hasher.finish())?;
        }
        Ok(UploadStep::SendEnd(self.checksum()))
    }

    pub(super) fn handle_block(&mut self, block: Block) -> Result<Next<UploadStep>, Error> {
        if self.phase == Phase::Idle && block.data.is_empty() {
            return Ok(Next::Done);
        }
        self.unsent.push_back(block);
        if self.phase == Phase::Sending {
            return self.next_step().map(Next::Step);
        }
        self.phase = Phase::Sending;
        Ok(Next::Continue)
    }

    pub(super) fn handle_acknowledgement(&mut self) -> Next<UploadStep> {
        if let (Some(log), Some(blocks)) = (&mut self.log, self.replay.take()) {
            log.position.handle_acknowledgement(blocks.iter().map(|block| &block.data));
            (log.acknowledged, log.stored, log.repeats) = (log.acknowledged + self.taken, 0, 0);
        }
        if self.has_sent_last {
            return Next::Done;
        }
        self.phase = if self.unsent.is_empty() { Phase::Idle } else { Phase::Sending };
        self.is_spent = false;
        Next::RestartFromFirstUrl
    }

    pub(super) fn handle_error(&mut self, error: &Error) -> Attempt {
        let is_unread = matches!(error, Error::Denied(denial) if denial.is_about_form());
        if (is_unread || self.log.as_ref().is_some_and(Log::may_go_on))
            && let Some(blocks) = self.replay.take()
        {
            blocks.into_iter().rev().for_each(|block| self.unsent.push_front(block));
            (self.is_spent, self.has_sent_last) = (false, false);
            if let Some((verification, hasher)) = &mut self.verification {
                *hasher = Hasher::new(verification.algorithm());
            }
        }
        if self.is_spent {
            return Attempt::Spent;
        }
        // The stream was empty, and its end cannot be read again.
        if std::mem::take(&mut self.has_sent_last) {
            self.unsent.push_back(Block { data: Bytes::new(), last: true });
        }
        Attempt::Unstarted
    }

    pub(super) fn kept(&self) -> u64 {
        self.log.as_ref().map_or(0, |log| log.acknowledged + log.stored)
    }

    pub(super) fn checksum(&self) -> Option<Checksum> {
        self.verification.as_ref().map(|(_, hasher)| hasher.finish())
    }
}

impl Log {
    fn may_go_on(&self) -> bool {
        (self.position.is_known() || self.is_patient) && self.repeats < MAX_REPEATS
    }
}
