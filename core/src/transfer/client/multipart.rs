//! The stages of a put in parts.
//!
//! ```text
//! Offering ──▶ Sending ──▶ Checking ──▶ Finishing
//! ```
//!
//! Each attempt starts as a plain put, with an offer that other servers ignore. gass's own server
//! refuses that put, and says which parts it has. If it then refuses the parts, the offer is left out.

use super::parts::Direction;
use super::{Attempt, Next, Parallelism, PartsOutcome, PartsPlan, UploadStep};
use crate::transfer::types::{Error, Extension, Head, Held, UploadId};

#[derive(Debug)]
pub(super) struct MultipartUpload {
    settings: Parallelism,
    upload: UploadId,
    stage: Stage,
    /// What the server has, as far as is known.
    kept: u64,
    /// Whether a server has asked for parts.
    has_begun: bool,
    /// Whether it has then refused them.
    is_refused: bool,
}

#[derive(Debug)]
enum Stage {
    /// With the head of the request, if an offer has been made.
    Offering(Option<Box<Head>>),
    Sending,
    Checking,
    Finishing,
}

impl MultipartUpload {
    pub(super) fn new(settings: Parallelism, upload: UploadId) -> Self {
        Self {
            settings,
            upload,
            stage: Stage::Offering(None),
            kept: 0,
            has_begun: false,
            is_refused: false,
        }
    }

    pub(super) fn prepare(&self) -> Option<UploadStep> {
        matches!(self.stage, Stage::Checking).then_some(UploadStep::CheckSource)
    }

    pub(super) fn handle_checked(&mut self) {
        self.stage = Stage::Finishing;
    }

    /// `put` completes the head of a plain put.
    pub(super) fn request_head(&mut self, head: Head, put: impl FnOnce(Head) -> Head) -> Head {
        match &mut self.stage {
            Stage::Finishing => put(head)
                .with_extension(Extension::FinishUpload(self.upload.clone()))
                .with_length(Some(0)),
            // A signed URL may cover the headers, and gass's own server takes no query.
            Stage::Offering(offered) if !self.is_refused && head.url().query().is_none() => {
                *offered = Some(head.clone().into());
                put(head).with_header(self.upload.to_offer())
            }
            _ => put(head),
        }
    }

    /// The step once a request's body may go.
    pub(super) fn first_step(&self) -> UploadStep {
        if matches!(self.stage, Stage::Finishing) {
            UploadStep::SendNothing
        } else {
            UploadStep::SendFile
        }
    }

    /// Takes the error of a request, which may ask for parts, or be about them and not about the file.
    pub(super) fn handle_failure(&mut self, error: Error) -> Result<Next<UploadStep>, Error> {
        let Error::Denied(denial) = &error else { return Err(error) };
        let (upload, settings, length) = (self.upload.clone(), self.settings, self.upload.length);
        match (&self.stage, Held::of(denial.headers(), length)) {
            (Stage::Offering(Some(head)), Some(Held { block, ranges: done })) => {
                let (head, direction) = (Head::clone(head), Direction::Put { upload, block });
                (self.stage, self.has_begun, self.kept) = (Stage::Sending, true, done.size());
                let plan = PartsPlan {
                    head,
                    length,
                    done,
                    settings,
                    most: settings.most(true),
                    direction,
                };
                Ok(Next::Step(UploadStep::SendParts(plan.into())))
            }
            // The parts have expired, or are on a server with another directory.
            (Stage::Finishing, _) if denial.code() == 410 => Ok(self.go_plain()),
            _ => Err(error),
        }
    }

    pub(super) fn handle_parts(
        &mut self,
        outcome: PartsOutcome,
    ) -> Result<Next<UploadStep>, Error> {
        (self.kept, self.settings.share) = (outcome.done.size(), outcome.most);
        let Err(error) = outcome.result else {
            self.stage = Stage::Checking;
            return Ok(Next::Continue);
        };
        match &error {
            Error::File { .. } => Err(error),
            Error::Denied(denial) if matches!(denial.code(), 401 | 507) => Err(error),
            _ if error.may_pass_after().is_some() => Err(error),
            _ => Ok(self.go_plain()),
        }
    }

    /// No part takes effect by itself, so even a conditional put can go on after one has failed.
    pub(super) fn handle_error(&mut self) -> Attempt {
        match std::mem::replace(&mut self.stage, Stage::Offering(None)) {
            Stage::Sending => Attempt::Unstarted,
            _ => Attempt::Repeatable,
        }
    }

    pub(super) fn kept(&self) -> u64 {
        self.kept
    }

    /// The upload to remove from the server, because no later run could finish it.
    pub(super) fn useless_upload(&self, failure: Option<&Error>) -> Option<UploadId> {
        let is_useless = self.is_refused || matches!(failure, Some(Error::File { .. }));
        (self.has_begun && is_useless).then(|| self.upload.clone())
    }

    fn go_plain(&mut self) -> Next<UploadStep> {
        (self.stage, self.is_refused) = (Stage::Offering(None), true);
        Next::Continue
    }
}
