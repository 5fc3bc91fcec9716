//! The stages of a put in parts, and when to make a plain put in its place.
//!
//! ```text
//! Asking ──▶ Sending ──▶ Checking ──▶ Finishing
//!    └──────────┴───────────┬────────────┘
//!                         Plain
//! ```
//!
//! Each attempt starts by asking, and so learns what the server has.

use super::itinerary::is_unsent;
use super::parts::Direction;
use super::{Attempt, Next, Parallelism, PartsOutcome, PartsPlan, UploadStep};
use crate::transfer::types::{Description, Error, Extension, Head, Held, UploadId};

#[derive(Debug)]
pub(super) struct Multipart {
    settings: Parallelism,
    length: u64,
    /// `None` until the source has been identified.
    upload: Option<UploadId>,
    stage: Stage,
    /// The most that the server has had.
    kept: u64,
    /// Whether a server has offered to take parts.
    is_offered: bool,
    /// Whether it has then refused them.
    is_refused: bool,
}

#[derive(Debug)]
enum Stage {
    /// With the head of the request, once that has been made.
    Asking(Option<Box<Head>>),
    /// The answer is being read, after which the parts go if there is a plan.
    Answered(Option<Box<PartsPlan>>),
    Sending,
    Checking,
    Finishing,
    Plain,
}

impl Multipart {
    pub(super) fn new(settings: Parallelism, length: u64) -> Self {
        let stage = Stage::Asking(None);
        Self {
            settings,
            length,
            upload: None,
            stage,
            kept: 0,
            is_offered: false,
            is_refused: false,
        }
    }

    pub(super) fn prepare(&mut self, head: &Head) -> Option<UploadStep> {
        // A signature covers the method, and gass's own server takes no query.
        if head.url().query().is_some() || self.is_refused {
            self.stage = Stage::Plain;
        }
        match self.stage {
            Stage::Asking(_) if self.upload.is_none() => Some(UploadStep::Identify),
            Stage::Checking => Some(UploadStep::CheckSource),
            _ => None,
        }
    }

    pub(super) fn handle_identity(&mut self, key: String) {
        self.upload = Some(UploadId { key: key.into(), length: self.length });
    }

    pub(super) fn handle_checked(&mut self) {
        self.stage = Stage::Finishing;
    }

    /// `put` completes the head of a plain put.
    pub(super) fn request_head(&mut self, head: Head, put: impl FnOnce(Head) -> Head) -> Head {
        match (&mut self.stage, self.upload.clone()) {
            (Stage::Asking(asked), Some(upload)) => {
                *asked = Some(head.clone().into());
                head.with_extension(Extension::FindUpload(upload))
            }
            (Stage::Finishing, Some(upload)) => {
                put(head).with_extension(Extension::FinishUpload(upload)).with_length(Some(0))
            }
            _ => put(head),
        }
    }

    pub(super) fn handle_answer(&mut self, answer: &Description) -> UploadStep {
        let (Stage::Asking(Some(head)), Some(upload)) = (&self.stage, self.upload.clone()) else {
            let is_finishing = matches!(self.stage, Stage::Finishing);
            return if is_finishing { UploadStep::SendNothing } else { UploadStep::SendFile };
        };
        let plan = Held::of(answer, self.length).map(|Held { block, ranges: done }| {
            (self.is_offered, self.kept) = (true, done.size());
            let (settings, direction) = (self.settings, Direction::Put { upload, block });
            let (head, length) = (Head::clone(head), self.length);
            PartsPlan { head, length, done, settings, most: settings.most(true), direction }.into()
        });
        self.stage = Stage::Answered(plan);
        UploadStep::SkipAnswer
    }

    pub(super) fn handle_skipped(&mut self) -> Next<UploadStep> {
        match std::mem::replace(&mut self.stage, Stage::Sending) {
            Stage::Answered(Some(plan)) => Next::Step(UploadStep::SendParts(plan)),
            _ => self.go_plain(),
        }
    }

    pub(super) fn handle_parts(
        &mut self,
        outcome: PartsOutcome,
    ) -> Result<Next<UploadStep>, Error> {
        (self.kept, self.settings.share) = (outcome.done.size(), outcome.most);
        match outcome.result {
            Ok(()) => {
                self.stage = Stage::Checking;
                Ok(Next::Continue)
            }
            Err(error) => self.handle_failure(error),
        }
    }

    /// Goes on with a plain put if the error may be about the parts, and not about the file.
    pub(super) fn handle_failure(&mut self, error: Error) -> Result<Next<UploadStep>, Error> {
        let code = if let Error::Denied(denial) = &error { Some(denial.code()) } else { None };
        let is_temporary = error.may_pass_after().is_some();
        match self.stage {
            // Other servers refuse the question, refer it elsewhere, or hang up.
            Stage::Asking(_) if !(is_unsent(&error) || self.is_offered && is_temporary) => {}
            Stage::Sending
                if !is_temporary
                    && !matches!(code, Some(401 | 507))
                    && !matches!(error, Error::File { .. }) =>
            {
                self.is_refused = true;
            }
            // The parts have expired, or are on a server with another directory.
            Stage::Finishing if code == Some(410) => self.is_refused = true,
            _ => return Err(error),
        }
        Ok(self.go_plain())
    }

    pub(super) fn handle_error(&mut self) -> Attempt {
        match std::mem::replace(&mut self.stage, Stage::Asking(None)) {
            Stage::Finishing | Stage::Plain => Attempt::Repeatable,
            _ => Attempt::Unstarted,
        }
    }

    pub(super) fn kept(&self) -> u64 {
        self.kept
    }

    /// The upload to remove from the server, because no later run could finish it.
    pub(super) fn useless_upload(&self, failure: Option<&Error>) -> Option<UploadId> {
        let is_useless = self.is_refused || matches!(failure, Some(Error::File { .. }));
        self.upload.clone().filter(|_| self.is_offered && is_useless)
    }

    fn go_plain(&mut self) -> Next<UploadStep> {
        self.stage = Stage::Plain;
        Next::Continue
    }
}
