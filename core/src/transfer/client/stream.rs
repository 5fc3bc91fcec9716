//! Uploading a stream, which can be read only once and may be silent for hours.
//!
//! A live log goes as a series of requests. Each ends, on a whole line, when the input has been
//! silent for a while, so a silence outlasts any time-out on the way and even a server's restart.

use std::collections::VecDeque;
use std::time::Duration;

use bytes::Bytes;

use super::{Attempt, Next, Plan, UploadStep};
use crate::transfer::payload::{Block, LineBuffer, LineEnds};
use crate::transfer::types::{Checksum, Error, Hasher, Mode, Operation, Verification};

/// How much of a request is kept, in case its server refuses the form that it has. That answer comes
/// before the server has read any, so this only has to exceed what the connection buffers.
const MAX_REPLAY: usize = 4 * 1024 * 1024;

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
    /// All that the present request has sent, and its size, up to [`MAX_REPLAY`].
    replay: Option<(Vec<Block>, usize)>,
    /// The silence that ends a request.
    pause: Duration,
    /// Whether the present request has sent bytes that cannot be read again.
    is_spent: bool,
    has_sent_last: bool,
    verification: Option<(Verification, Hasher)>,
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

    pub(super) fn start_request(&mut self) {
        self.replay = Some((Vec::new(), 0));
    }

    pub(super) fn next_step(&mut self) -> Result<UploadStep, Error> {
        if self.has_sent_last {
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
        if let Some((blocks, size)) = &mut self.replay {
            blocks.push(block.clone());
            *size += block.data.len() + size_of::<Block>();
        }
        self.replay.take_if(|(_, size)| *size > MAX_REPLAY);
        Ok(UploadStep::SendBlock(block.data))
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
        if self.has_sent_last {
            return Next::Done;
        }
        (self.phase, self.is_spent) = (Phase::Idle, false);
        Next::RestartFromFirstUrl
    }

    pub(super) fn handle_error(&mut self, error: &Error) -> Attempt {
        if matches!(error, Error::Denied(denial) if denial.is_about_form())
            && let Some((blocks, _)) = self.replay.take()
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

    pub(super) fn checksum(&self) -> Option<Checksum> {
        self.verification.as_ref().map(|(_, hasher)| hasher.finish())
    }
}
