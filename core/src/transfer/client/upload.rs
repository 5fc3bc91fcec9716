//! The body of a put or an append: its length, its checksum, and whether it can be sent again.

use std::time::Duration;

use bytes::Bytes;
use url::Url;

use super::query::Kind;
use super::stream::{Stream, StreamSplitter};
use super::{Attempt, Body, Next, Plan, Query, TransferMachine};
use crate::transfer::payload::Block;
use crate::transfer::types::{
    Algorithm, Checksum, Description, Error, Head, HeadExt, Mode, Operation, Verification,
};

/// Decides what an upload does with its source.
#[derive(Debug)]
pub struct Upload {
    source: SourceKind,
    operation: Operation,
    /// Text is converted on the way, and so goes in chunks. Once spooled, it is sent as binary.
    mode: Mode,
    verification: Option<Verification>,
    /// Of what is sent.
    checksum: Option<Checksum>,
    answer: Description,
}

/// Work on the source. A spool is a temporary file, which gives a length to a stream or to text.
#[derive(Debug)]
pub enum UploadStep {
    /// Work out the checksum of the file.
    Checksum(Algorithm),
    /// Send the whole file, and wait for the acknowledgement.
    SendFile,
    /// Read the stream's next block. Stop waiting after this long, or if the request fails.
    ReadBlock {
        within: Duration,
    },
    SendBlock(Bytes),
    /// End the body, with the checksum as a trailer, and wait for the acknowledgement.
    SendEnd(Option<Checksum>),
    /// Add a block of the stream to the spool, converted for the mode. After the last, the spool is
    /// the file.
    SpoolBlock(Block, Mode),
    /// Spool the file as text, and make the spool the file.
    SpoolText,
    /// Run this transfer, and report the checksum in its description.
    AskChecksum(Box<TransferMachine<Query>>),
}

/// What came of an [`UploadStep`].
#[derive(Debug)]
pub enum UploadOutcome {
    Checksum(Checksum),
    Acknowledged(Description),
    Block(Block),
    /// No block came in time.
    Silence,
    BlockSent,
    /// With the spool's length, once it is complete.
    Spooled(Option<u64>),
    StoredChecksum(Option<Checksum>),
}

#[derive(Debug)]
enum SourceKind {
    /// It can be sent any number of times.
    File {
        length: u64,
    },
    Stream(Box<Stream>),
}

impl Upload {
    /// For a file of known length.
    pub fn file(plan: &Plan, length: u64) -> Self {
        Self::new(plan, SourceKind::File { length })
    }

    /// For a stream. The driver passes all that it reads through the splitter.
    pub fn stream(plan: &Plan) -> (Self, StreamSplitter) {
        let (stream, splitter) = Stream::new(plan);
        (Self::new(plan, SourceKind::Stream(stream.into())), splitter)
    }

    fn new(plan: &Plan, source: SourceKind) -> Self {
        Self {
            source,
            operation: plan.operation,
            mode: plan.mode,
            verification: plan.verification.clone(),
            checksum: None,
            answer: Description::default(),
        }
    }
}

impl Body for Upload {
    type Step = UploadStep;
    type Outcome = UploadOutcome;

    fn is_chunked(&self) -> bool {
        self.mode == Mode::Text || !matches!(self.source, SourceKind::File { length: 1.. })
    }

    fn prepare(&mut self, head: &Head) -> Option<UploadStep> {
        if let SourceKind::Stream(stream) = &mut self.source {
            return stream.prepare(head.needs_length(), self.mode);
        }
        // Only with its length known is an append all or nothing.
        if self.mode == Mode::Text && (head.needs_length() || self.operation == Operation::Append) {
            return Some(UploadStep::SpoolText);
        }
        let unknown = self.verification.as_ref().filter(|_| self.checksum.is_none());
        unknown.map(|verification| UploadStep::Checksum(verification.algorithm()))
    }

    fn request_head(&mut self, head: Head) -> (Head, Mode) {
        let verification = self.verification.as_ref();
        let head = head.with_wanted_checksum(verification.map(Verification::algorithm));
        let head = match &mut self.source {
            SourceKind::File { length } => head
                .with_length(Some(*length))
                .with_repeatable(true)
                .with_checksum(self.checksum.clone()),
            SourceKind::Stream(stream) => {
                stream.start_request();
                // A proxy may drop a trailer, so a checksum that is known goes in the head too.
                head.with_checksum(verification.and_then(Verification::known).cloned())
            }
        };
        (head, self.mode)
    }

    fn handle_answer(&mut self, _: &Url, _: Description) -> Result<Next<UploadStep>, Error> {
        match &mut self.source {
            SourceKind::File { .. } => Ok(Next::Step(UploadStep::SendFile)),
            SourceKind::Stream(stream) => stream.next_step().map(Next::Step),
        }
    }

    fn handle_outcome(&mut self, outcome: UploadOutcome) -> Result<Next<UploadStep>, Error> {
        match (outcome, &mut self.source) {
            (UploadOutcome::Checksum(found), _) => {
                self.verification.iter().try_for_each(|it| it.check_source(&found))?;
                self.checksum = Some(found);
                Ok(Next::Continue)
            }
            (UploadOutcome::Spooled(length), _) => {
                if let Some(length) = length {
                    (self.source, self.mode) = (SourceKind::File { length }, Mode::Binary);
                }
                Ok(Next::Continue)
            }
            (UploadOutcome::Acknowledged(answer), source) => {
                self.answer = answer;
                let SourceKind::Stream(stream) = source else { return Ok(Next::Done) };
                self.checksum = stream.checksum();
                Ok(stream.handle_acknowledgement())
            }
            (UploadOutcome::StoredChecksum(stored), _) => {
                self.answer = std::mem::take(&mut self.answer).with_checksum(stored);
                Ok(Next::Done)
            }
            (UploadOutcome::Block(block), SourceKind::Stream(stream)) => stream.handle_block(block),
            (UploadOutcome::BlockSent, SourceKind::Stream(stream)) => {
                stream.next_step().map(Next::Step)
            }
            (UploadOutcome::Silence, SourceKind::Stream(stream)) => {
                stream.end_step().map(Next::Step)
            }
            (_, SourceKind::File { .. }) => unreachable!("a file has no steps with blocks"),
        }
    }

    fn handle_error(&mut self, error: Error) -> (Error, Attempt) {
        let attempt = match &mut self.source {
            SourceKind::File { .. } => Attempt::Repeatable,
            SourceKind::Stream(stream) => stream.handle_error(&error),
        };
        (error, attempt)
    }

    /// Grid storage gives the checksum only when it is asked about the file afterwards.
    fn conclude(&mut self, plan: &Plan, failure: Option<&Error>) -> Option<UploadStep> {
        let is_untold = self.answer.checksum().is_none() && self.operation == Operation::Put;
        let sent = self.checksum.as_ref().filter(|_| failure.is_none() && is_untold)?;
        let query = TransferMachine::new(
            plan.plain_get(),
            Query::new(Kind::Describe(Some(sent.algorithm()))),
        );
        Some(UploadStep::AskChecksum(query.into()))
    }

    fn take_result(&mut self) -> Result<(Description, Option<Checksum>), Error> {
        if let Some(sent) = &self.checksum {
            Verification::check_stored(sent, self.answer.checksum())?;
        }
        Ok((std::mem::take(&mut self.answer), self.checksum.take()))
    }
}
