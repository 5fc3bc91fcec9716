use std::str::FromStr;

use glob::{MatchOptions, Pattern};

/// A pattern for the files and directories that a sync neither copies nor removes, as rsync reads one.
///
/// `*`, `?` and `[a-z]` match within a name, and `**` matches any number of directories. The pattern
/// matches at any depth, unless it starts with `/`. If it ends with `/`, it matches only directories.
///
/// ```
/// use gass_core::transfer::Exclusion;
///
/// let logs: Exclusion = "logs/*.tmp".parse()?;
/// assert!(logs.matches(b"run-1/logs/a.tmp", false));
/// assert!(!logs.matches(b"run-1/logs/old/a.tmp", false));
/// # Ok::<(), gass_core::transfer::BadExclusion>(())
/// ```
#[doc(alias("glob", "exclude"))]
#[derive(Clone, Debug)]
pub struct Exclusion {
    pattern: Pattern,
    is_for_directories: bool,
}

/// Text that is not an [`Exclusion`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct BadExclusion(&'static str);

impl Exclusion {
    /// Whether it matches a path from the top of the tree, whose names are joined by `/`.
    pub fn matches(&self, path: &[u8], is_directory: bool) -> bool {
        let options = MatchOptions { require_literal_separator: true, ..MatchOptions::new() };
        (is_directory || !self.is_for_directories)
            && self.pattern.matches_with(&String::from_utf8_lossy(path), options)
    }
}

impl FromStr for Exclusion {
    type Err = BadExclusion;

    fn from_str(text: &str) -> Result<Self, BadExclusion> {
        let bare = text.trim_end_matches('/');
        let pattern = match bare.strip_prefix('/').or(bare.strip_prefix("./")) {
            _ if bare.is_empty() => return Err(BadExclusion("the pattern is empty")),
            Some(anchored) => Pattern::new(anchored),
            None => Pattern::new(&format!("**/{bare}")),
        };
        let pattern = pattern.map_err(|error| BadExclusion(error.msg))?;
        Ok(Self { pattern, is_for_directories: text.ends_with('/') })
    }
}
