//! Patterns for a job's outputs, as a shell reads them.

use std::ffi::OsStr;
use std::path::{Path, PathBuf};

use crate::transfer::{BadExclusion, Exclusion};

/// `*`, `?` and `[a-z]` match within a name, but not a dot at its start. `**` as a whole name is any
/// number of directories.
#[derive(Clone, Debug)]
pub struct Pattern {
    directory: PathBuf,
    parts: Vec<Part>,
}

/// How a path stands to a pattern.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Match {
    pub is_whole: bool,
    /// Whether something below it could match.
    pub may_lead_on: bool,
}

#[derive(Clone, Debug)]
enum Part {
    Name { pattern: Exclusion, matches_hidden: bool },
    AnyDirectories,
}

impl Pattern {
    pub fn has_wildcard(text: &str) -> bool {
        text.contains(['*', '?', '['])
    }

    pub fn parse(text: &str) -> Result<Self, BadExclusion> {
        let start = text.find(['*', '?', '[']).unwrap_or(text.len());
        let (directory, rest) = text.split_at(text[..start].rfind('/').map_or(0, |at| at + 1));
        let part = |name: &str| match name {
            "**" => Ok(Part::AnyDirectories),
            _ => Ok(Part::Name {
                pattern: format!("/{name}").parse()?,
                matches_hidden: name.starts_with('.'),
            }),
        };
        let names = rest.split('/').filter(|name| !name.is_empty());
        Ok(Self { directory: directory.into(), parts: names.map(part).collect::<Result<_, _>>()? })
    }

    /// The directories before its first wildcard. What matches keeps its path from there.
    pub fn directory(&self) -> &Path {
        &self.directory
    }

    /// Takes the names of a path from that [`directory`](Self::directory).
    pub fn test<'a>(&self, names: impl IntoIterator<Item = &'a [u8]>) -> Match {
        let mut states = self.with_skips(vec![0]);
        for name in names {
            let is_hidden = name.starts_with(b".");
            let next = |at: usize| match self.parts.get(at)? {
                Part::AnyDirectories => (!is_hidden).then_some(at),
                Part::Name { pattern, matches_hidden } => ((*matches_hidden || !is_hidden)
                    && pattern.matches(name, false))
                .then_some(at + 1),
            };
            states = self.with_skips(states.into_iter().filter_map(next).collect());
        }
        let end = self.parts.len();
        Match { is_whole: states.contains(&end), may_lead_on: states.iter().any(|&at| at < end) }
    }

    /// Whether a path from the working directory matches, or is in a directory that does.
    pub fn covers(&self, path: &Path) -> bool {
        let Ok(below) = path.strip_prefix(&self.directory) else { return false };
        let matches = |path: &Path| self.test(path.iter().map(OsStr::as_encoded_bytes)).is_whole;
        below.ancestors().any(matches)
    }

    /// A state is the number of parts that have matched. `**` may match nothing.
    fn with_skips(&self, mut states: Vec<usize>) -> Vec<usize> {
        for (at, part) in self.parts.iter().enumerate() {
            if matches!(part, Part::AnyDirectories) && states.contains(&at) {
                states.push(at + 1);
            }
        }
        states.sort_unstable();
        states.dedup();
        states
    }
}
