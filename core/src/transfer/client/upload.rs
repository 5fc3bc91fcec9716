//! The body of a put or an append: its length, its checksum, and whether it can be sent again.

use std::time::Duration;

use bytes::Bytes;
use url::Url;

use super::multipart::MultipartUpload;
use super::query::Kind;
use super::stream::{Stream, StreamSplitter};
use super::{Attempt, Body, Next, PartsOutcome, PartsPlan, Plan, Query, TransferMachine};
use crate::transfer::payload::{Block, SourceGuard};
use crate::transfer::types::{
    Algorithm, Checksum, DavMethod, Description, Error, Extension, Head, HeadExt, Mode, Operation,
    Preserved, UploadId, Verification,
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
    preserved: Preserved,
    /// For a large file.
    multipart: Option<Box<MultipartUpload>>,
    is_aborting: bool,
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
    /// Tell the user that lines of a live log may be stored twice. It counts as a block that is sent.
    WarnOfRepeat,
    /// End the body, with the checksum as a trailer, and wait for the acknowledgement.
    SendEnd(Option<Checksum>),
    /// Add a block of the stream to the spool, converted for the mode. After the last, the spool is
    /// the file.
    SpoolBlock(Block, Mode),
    /// Spool the file as text, and make the spool the file.
    SpoolText,
    /// Run this transfer, and report the checksum in its description.
    Query(Box<TransferMachine<Query>>),
    /// Take samples of the whole file, unless that has been done, and then send its parts.
    SendParts(Box<PartsPlan>),
    /// Fail if the file has been rewritten since those samples.
    CheckSource,
    /// End a request that has no body, and wait for the acknowledgement.
    SendNothing,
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
    Parts(PartsOutcome),
    SourceChecked,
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

    /// For what is left to send of an open file. If that is large, it may go in parts.
    pub fn guarded(plan: &Plan, source: &SourceGuard) -> Self {
        let length = source.unsent().end - source.unsent().start;
        let is_large = plan.operation == Operation::Put
            && plan.mode == Mode::Binary
            && plan.parallelism.is_large(length)
            && plan.dav_method.is_none();
        let multipart = is_large.then(|| {
            MultipartUpload::new(plan.parallelism, UploadId { key: source.key().into(), length })
                .into()
        });
        Self { multipart, ..Self::file(plan, length) }
    }

    /// For a stream. The driver passes all that it reads through the splitter.
    pub fn stream(plan: &Plan) -> (Self, StreamSplitter) {
        let (stream, splitter) = Stream::new(plan);
        (Self::new(plan, SourceKind::Stream(stream.into())), splitter)
    }

    fn multipart(&mut self) -> Result<&mut MultipartUpload, Error> {
        self.multipart.as_deref_mut().ok_or(Error::Done)
    }

    fn new(plan: &Plan, source: SourceKind) -> Self {
        Self {
            source,
            operation: plan.operation,
            mode: plan.mode,
            verification: plan.verification.clone(),
            checksum: None,
            answer: Description::default(),
            preserved: plan.preserved,
            multipart: None,
            is_aborting: false,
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
        let checksum = unknown.map(|verification| UploadStep::Checksum(verification.algorithm()));
        checksum.or_else(|| self.multipart.as_ref()?.prepare())
    }

    fn request_head(&mut self, head: Head) -> (Head, Mode) {
        let verification = self.verification.as_ref();
        let wanted = verification.map(Verification::algorithm);
        let complete = |head: Head| self.preserved.add_to(head).with_wanted_checksum(wanted);
        let head = match &mut self.source {
            SourceKind::File { length } => {
                let put = |head| {
                    let head = complete(head).with_length(Some(*length)).with_repeatable(true);
                    head.with_checksum(self.checksum.clone())
                };
                match &mut self.multipart {
                    Some(multipart) => multipart.request_head(head, put),
                    None => put(head),
                }
            }
            SourceKind::Stream(stream) => {
                let head = stream.start_request(head);
                // A proxy may drop a trailer, so a checksum that is known goes in the head too.
                complete(head).with_checksum(verification.and_then(Verification::known).cloned())
            }
        };
        (head, self.mode)
    }

    fn handle_refusal(&mut self, _: &Url, error: Error) -> Result<Next<UploadStep>, Error> {
        self.handle_step_failure(error)
    }

    /// A refusal may come after the body has begun.
    fn handle_step_failure(&mut self, error: Error) -> Result<Next<UploadStep>, Error> {
        match &mut self.multipart {
            Some(multipart) => multipart.handle_failure(error),
            None => Err(error),
        }
    }

    fn handle_answer(&mut self, _: &Url, answer: Description) -> Result<Next<UploadStep>, Error> {
        match &mut self.source {
            SourceKind::File { .. } => {
                let step = self.multipart.as_deref().map(MultipartUpload::first_step);
                Ok(Next::Step(step.unwrap_or(UploadStep::SendFile)))
            }
            SourceKind::Stream(stream) => stream.handle_answer(&answer).map(Next::Step),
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
            (UploadOutcome::Parts(outcome), _) => self.multipart()?.handle_parts(outcome),
            (UploadOutcome::SourceChecked, _) => {
                self.multipart()?.handle_checked();
                Ok(Next::Continue)
            }
            (UploadOutcome::StoredChecksum(_), _) if self.is_aborting => Ok(Next::Done),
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
            SourceKind::File { .. } => {
                self.multipart.as_mut().map_or(Attempt::Repeatable, |it| it.handle_error())
            }
            SourceKind::Stream(stream) => stream.handle_error(&error),
        };
        (error, attempt)
    }

    fn kept(&self) -> u64 {
        match &self.source {
            SourceKind::File { .. } => self.multipart.as_ref().map_or(0, |it| it.kept()),
            SourceKind::Stream(stream) => stream.kept(),
        }
    }

    fn conclude(&mut self, plan: &Plan, failure: Option<&Error>) -> Option<UploadStep> {
        if let Some(upload) = self.multipart.as_ref().and_then(|it| it.useless_upload(failure)) {
            self.is_aborting = true;
            let dav_method = Some(DavMethod::Extension(Extension::AbortUpload(upload)));
            let plan = Plan { dav_method, ..plan.plain_get().without_retries() };
            return Some(UploadStep::Query(
                TransferMachine::new(plan, Query::new(Kind::Change)).into(),
            ));
        }
        // Grid storage gives the checksum only when it is asked about the file afterwards.
        let is_untold = self.answer.checksum().is_none() && self.operation == Operation::Put;
        let sent = self.checksum.as_ref().filter(|_| failure.is_none() && is_untold)?;
        let query = TransferMachine::new(
            plan.plain_get(),
            Query::new(Kind::Describe(Some(sent.algorithm()))),
        );
        Some(UploadStep::Query(query.into()))
    }

    fn take_result(&mut self) -> Result<(Description, Option<Checksum>), Error> {
        if let Some(sent) = &self.checksum {
            Verification::check_stored(sent, self.answer.checksum())?;
        }
        Ok((std::mem::take(&mut self.answer), self.checksum.take()))
    }
}
