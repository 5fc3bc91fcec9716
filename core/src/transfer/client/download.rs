//! The body of a get: resume, verification, and what becomes of the bytes at the end.

use bytes::Bytes;
use url::Url;

use super::parts::Direction;
use super::{Attempt, Body, Next, Parallelism, PartsOutcome, PartsPlan, Plan, Resume, Resumption};
use crate::transfer::types::{Algorithm, Checksum, Description, Error, Head, Mode, Verification};

/// A file up to this size gets a resume note only if its get fails, and not from the start.
pub const SMALL_FILE_LIMIT: u64 = 16 * 1024;

/// Decides what a get does with its destination.
#[derive(Debug)]
pub struct Download {
    resume: Resume,
    naming: Naming,
    mode: Mode,
    verification: Option<Verification>,
    answer: Description,
    checksum: Option<Checksum>,
    /// `None` if the destination takes its bytes only in order.
    parallelism: Option<Parallelism>,
    /// That of the latest request.
    head: Option<Head>,
}

/// How the destination got its name, which decides whether it takes a directory's listing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Naming {
    /// It is a stream, and takes whatever comes.
    None,
    ByCaller,
    ByUrl,
}

/// Work on the destination. Until [`Commit`](Self::Commit), a file's bytes are staged out of sight.
#[derive(Debug)]
pub enum DownloadStep {
    /// Drop the bytes that are staged, and save the note if there is one. A stream is asked to only
    /// while it is empty. `length` is that of the file to come.
    Truncate { note: Option<String>, length: Option<u64> },
    /// Discard `skip` bytes of the answer. Then read up to `length` more, and the last `length`
    /// bytes that are staged.
    ReadOverlap { skip: u64, length: usize },
    /// Add the rest of the answer to what is staged.
    Receive,
    /// Write the rest of the answer, and the other parts that are missing, each at its place.
    ReceiveParts(Box<PartsPlan>),
    /// Work out the checksum of all that is staged.
    Checksum(Algorithm),
    /// Put the file in its place, or close the stream.
    Commit,
    /// Keep what is staged, with this note, for a later run to resume.
    Keep(String),
    /// Remove what is staged.
    Discard,
}

/// What came of a [`DownloadStep`].
#[derive(Debug)]
pub enum DownloadOutcome {
    Truncated,
    Overlap {
        received: Bytes,
        staged: Bytes,
        /// What the server had said by the end of the answer, if the overlap reached that.
        end: Option<Description>,
    },
    /// `length` counts all that is staged, even after an error. The description has any trailer.
    Received {
        length: u64,
        result: Result<Description, Error>,
    },
    Parts(PartsOutcome),
    Checksum(Checksum),
    /// Committed, kept or discarded.
    Concluded,
}

impl Download {
    /// `resume` says what the destination holds already.
    pub fn new(plan: &Plan, resume: Resume, naming: Naming) -> Self {
        let (mode, verification) = (plan.mode, plan.verification.clone());
        let (answer, checksum, parallelism, head) = Default::default();
        Self { resume, naming, mode, verification, answer, checksum, parallelism, head }
    }

    /// The same for a file that can be written at any place, and so in parts.
    pub fn to_file(plan: &Plan, resume: Resume, naming: Naming) -> Self {
        Self { parallelism: Some(plan.parallelism), ..Self::new(plan, resume, naming) }
    }

    fn receive(&mut self) -> Next<DownloadStep> {
        Next::Step(
            self.parts().map_or(DownloadStep::Receive, |it| DownloadStep::ReceiveParts(it.into())),
        )
    }

    /// A file that has holes can only go on in parts.
    fn parts(&mut self) -> Option<PartsPlan> {
        let (settings, (version, length)) = (self.parallelism?, self.resume.sized_version()?);
        let (have, has_holes) = (self.resume.have(), self.resume.ranges().is_some());
        let takes_ranges = self.answer.part().is_some()
            || self
                .answer
                .header("Accept-Ranges")
                .is_some_and(|it| it.eq_ignore_ascii_case("bytes"));
        // A foreign tag may tell only the second of the last change, so that has to be over.
        let dates = self.answer.version().modified().zip(self.answer.date());
        let is_settled = version.is_own() || dates.is_none_or(|(modified, date)| modified < date);
        let most = if takes_ranges && is_settled { settings.most(version.is_own()) } else { 1 };
        let start = self.answer.part().map_or(0, |part| part.start);
        let end = start.saturating_add(self.answer.length()?).min(length);
        let is_worthwhile =
            most > 1 && end == length && settings.is_large(length.saturating_sub(have));
        let done = self.resume.ranges().cloned().unwrap_or_else(|| (0..have).into());
        let direction =
            Direction::Get { version: version.clone(), first: have..end.max(have), has_holes };
        let head = self.head.take().filter(|_| has_holes || is_worthwhile)?;
        Some(PartsPlan { head, length, done, settings, most, direction })
    }

    fn handle_parts(&mut self, outcome: PartsOutcome) -> Result<Next<DownloadStep>, Error> {
        self.resume.handle_ranges(outcome.done, outcome.has_holes);
        // A checksum is better proof than a version.
        let is_confirming =
            outcome.result.is_ok() && outcome.needs_confirmation && self.verification.is_none();
        let is_changed = matches!(outcome.result, Err(Error::Changed));
        // One connection keeps its version even of a file that goes on changing.
        let most = if is_changed || is_confirming { 1 } else { outcome.most };
        self.parallelism.iter_mut().for_each(|settings| settings.share = most);
        match outcome.result {
            // Resuming a complete file asks for its last bytes, if it still has that version.
            Ok(()) if is_confirming => Ok(Next::Continue),
            Ok(()) => self.handle_end(self.answer.clone()),
            Err(Error::Changed) => Err(self.resume.give_up()),
            Err(error) => Err(error),
        }
    }

    fn agrees(&self, received: &[u8], staged: &[u8]) -> bool {
        let expected = (staged.len() as u64).saturating_sub(self.resume.overlap_shortfall());
        received == &staged[..expected as usize]
    }

    fn handle_end(&mut self, answer: Description) -> Result<Next<DownloadStep>, Error> {
        self.answer = answer;
        if self.resume.handle_part_end() {
            return Ok(Next::Continue);
        }
        self.resume.handle_end()?;
        let Some(verification) = &self.verification else { return Ok(Next::Done) };
        let expected = verification.of_download(self.answer.checksum())?;
        Ok(Next::Step(DownloadStep::Checksum(expected.algorithm())))
    }
}

impl Body for Download {
    type Step = DownloadStep;
    type Outcome = DownloadOutcome;

    fn request_head(&mut self, head: Head) -> (Head, Mode) {
        let own = head.conditions().clone();
        // Offsets in converted text are not those in the server's file, so it is never resumed.
        let conditions = match self.mode {
            Mode::Text => own,
            _ => self.resume.conditions(head.url(), own),
        };
        let wanted = self.verification.as_ref().filter(|it| it.known().is_none());
        let head = head.with_wanted_checksum(wanted.map(Verification::algorithm));
        self.head = self.parallelism.is_some().then(|| head.clone());
        (head.with_conditions(conditions), self.mode)
    }

    fn handle_answer(&mut self, url: &Url, answer: Description) -> Result<Next<Self::Step>, Error> {
        let is_directory = match self.naming {
            Naming::None => false,
            Naming::ByCaller => answer.is_listing(url),
            Naming::ByUrl => url.path().ends_with('/'),
        };
        if is_directory {
            return Err(Error::IsDirectory);
        }
        // A body of known length has no trailer, so a checksum that is missing now stays missing.
        if let Some(verification) = self.verification.as_ref().filter(|_| answer.length().is_some())
        {
            verification.of_download(answer.checksum())?;
        }
        let resumption = self.resume.handle_answer(url, &answer)?;
        let length = answer.length();
        if self.parallelism.is_some() {
            self.answer = answer;
        }
        Ok(Next::Step(match resumption {
            Resumption::After { overlap: 0 } => return Ok(self.receive()),
            Resumption::After { overlap } => {
                let length = overlap.min(Resume::OVERLAP);
                DownloadStep::ReadOverlap { skip: overlap - length, length: length as usize }
            }
            Resumption::Afresh => {
                if self.mode == Mode::Text {
                    self.resume.give_up();
                }
                let note = self.resume.note();
                let note = note.filter(|_| length.is_none_or(|length| length > SMALL_FILE_LIMIT));
                DownloadStep::Truncate { note, length }
            }
        }))
    }

    fn handle_refusal(&mut self, _: &Url, error: Error) -> Result<Next<Self::Step>, Error> {
        match self.resume.is_end_shown_by(&error) {
            true => self.handle_end(self.answer.clone()),
            false => Err(error),
        }
    }

    fn handle_outcome(&mut self, outcome: DownloadOutcome) -> Result<Next<Self::Step>, Error> {
        match outcome {
            DownloadOutcome::Overlap { received, staged, .. }
                if !self.agrees(&received, &staged) =>
            {
                Err(self.resume.give_up())
            }
            DownloadOutcome::Overlap { end: Some(answer), .. } => self.handle_end(answer),
            DownloadOutcome::Truncated | DownloadOutcome::Overlap { .. } => Ok(self.receive()),
            DownloadOutcome::Parts(outcome) => self.handle_parts(outcome),
            DownloadOutcome::Received { length, result } => {
                self.resume.handle_progress(length);
                self.handle_end(result?)
            }
            DownloadOutcome::Checksum(found) => {
                if let Some(verification) = &self.verification {
                    found.verify(verification.of_download(self.answer.checksum())?)?;
                }
                self.checksum = Some(found);
                Ok(Next::Done)
            }
            DownloadOutcome::Concluded => Ok(Next::Done),
        }
    }

    fn handle_error(&mut self, error: Error) -> (Error, Attempt) {
        (self.resume.handle_error(error), self.resume.attempt())
    }

    fn kept(&self) -> u64 {
        self.resume.kept()
    }

    fn conclude(&mut self, _: &Plan, failure: Option<&Error>) -> Option<DownloadStep> {
        Some(match failure {
            None => DownloadStep::Commit,
            // The bytes are wrong, or may be what has filled the disk.
            Some(Error::Mismatch { .. } | Error::File { .. }) => DownloadStep::Discard,
            Some(_) => self.resume.note().map_or(DownloadStep::Discard, DownloadStep::Keep),
        })
    }

    fn take_result(&mut self) -> Result<(Description, Option<Checksum>), Error> {
        Ok((std::mem::take(&mut self.answer), self.checksum.take()))
    }
}
