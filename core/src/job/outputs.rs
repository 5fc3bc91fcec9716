//! Which of the files that an output names are stored.

use super::Pattern;

#[derive(Clone, Debug)]
pub enum OutputKind {
    File,
    /// A directory with all that is in it.
    Tree,
    Pattern(Pattern),
}

#[derive(Clone, Debug)]
pub struct OutputRule {
    pub kind: OutputKind,
    /// Whether it is stored however the command ends, and may be missing.
    pub is_always: bool,
}

/// A file or a tree that is there when the command has ended.
#[derive(Clone, Copy, Debug)]
pub struct Candidate {
    /// Whether the command has changed it, or anything in it.
    pub is_written: bool,
    pub is_input: bool,
    /// Whether it was fetched from the URL that it would be stored at.
    pub is_from_destination: bool,
}

impl OutputRule {
    /// What is left from before must not pass for the result of this job.
    pub fn stores(&self, candidate: Candidate, has_succeeded: bool) -> bool {
        match self.kind {
            _ if !has_succeeded && !self.is_always => false,
            OutputKind::Pattern(_) => candidate.is_written,
            // The copy may be stale, and would then take the place of a newer checkpoint.
            _ if self.is_always && candidate.is_from_destination => candidate.is_written,
            _ => self.is_always || candidate.is_written || candidate.is_input,
        }
    }

    /// Whether it is a failure to store nothing.
    pub fn is_required(&self, has_succeeded: bool) -> bool {
        has_succeeded && !self.is_always
    }
}
