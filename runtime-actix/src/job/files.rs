//! The inputs and outputs that a job is given.

use std::path::{Path, PathBuf};

use gass_core::Redacted;
use gass_core::internal::job::{OutputKind, OutputRule, Pattern};
use gass_core::transfer::BadExclusion;

use crate::cache::Fetch;

/// A file or a tree for [`Job::stage`](super::Job::stage). The job's own tag takes the place of the
/// fetch's.
#[derive(Clone, Debug)]
#[must_use]
pub struct Input {
    pub(super) name: PathBuf,
    pub(super) fetch: Fetch,
    pub(super) is_tree: bool,
    pub(super) is_optional: bool,
}

/// A file, a tree or a pattern for [`Job::store`](super::Job::store).
#[derive(Clone, Debug)]
#[must_use]
pub struct Output {
    pub(super) name: PathBuf,
    pub(super) url: Redacted<String>,
    pub(super) rule: OutputRule,
}

impl Input {
    /// One file, which has its origin's time.
    pub fn file(name: impl Into<PathBuf>, fetch: Fetch) -> Self {
        Self { name: name.into(), fetch, is_tree: false, is_optional: false }
    }

    /// All that is below the fetch's URL. Each file is cached by itself, and one that the listing
    /// shows to be unchanged costs no request.
    pub fn tree(directory: impl Into<PathBuf>, fetch: Fetch) -> Self {
        Self { is_tree: true, ..Self::file(directory, fetch) }
    }

    /// Sets whether the job runs without it if its server says that it does not exist.
    pub fn optional(self, is_optional: bool) -> Self {
        Self { is_optional, ..self }
    }
}

impl Output {
    /// One file. If the URL ends in `/`, the file's own name is added.
    pub fn file(name: impl Into<PathBuf>, url: impl AsRef<str>) -> Self {
        Self::new(name.into(), url.as_ref(), OutputKind::File)
    }

    /// A directory with all that is in it, of which the URL becomes a copy.
    pub fn tree(directory: impl Into<PathBuf>, url: impl AsRef<str>) -> Self {
        Self::new(directory.into(), url.as_ref(), OutputKind::Tree)
    }

    /// What the command has written that matches, as in `plots/*.png` or `**/*.csv`. Each keeps its
    /// path from the last directory before a wildcard, below the URL.
    #[doc(alias = "glob")]
    pub fn pattern(pattern: &str, url: impl AsRef<str>) -> Result<Self, BadExclusion> {
        Ok(Self::new(pattern.into(), url.as_ref(), OutputKind::Pattern(Pattern::parse(pattern)?)))
    }

    /// Sets whether it is stored after a failure or a signal too. It may then be missing.
    #[doc(alias = "checkpoint")]
    pub fn always(mut self, is_always: bool) -> Self {
        self.rule.is_always = is_always;
        self
    }

    /// Whether it says that the job writes to the input of this name.
    pub(super) fn names(&self, input: &Path) -> bool {
        match &self.rule.kind {
            OutputKind::Pattern(pattern) if pattern.covers(input) => true,
            OutputKind::Tree => input.starts_with(&self.name) && self.name.file_name().is_some(),
            _ => input == self.name,
        }
    }

    /// Whether it takes in files that it does not name, which could be those of another job.
    pub(super) fn is_open_ended(&self) -> bool {
        !matches!(self.rule.kind, OutputKind::File)
    }

    fn new(name: PathBuf, url: &str, kind: OutputKind) -> Self {
        Self { name, url: Redacted(url.into()), rule: OutputRule { kind, is_always: false } }
    }
}
