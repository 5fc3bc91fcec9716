use std::fmt;

use super::limits::{MAX_LAYERS, MAX_SIZE};
use crate::printable;

/// Why an operation on a packet, a mapper or a filter failed.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The bytes asked for are not all in the packet.
    #[error("{length} bytes at offset {offset} do not fit in a packet of {size}")]
    #[non_exhaustive]
    OutOfRange {
        /// Where they start.
        offset: usize,
        /// How many they are.
        length: usize,
        /// The packet's size.
        size: usize,
    },
    /// The packet would be too large.
    #[error("a packet may have {MAX_SIZE} bytes at most")]
    TooLarge,
    /// The packet would have too many layers.
    #[error("a packet may have {MAX_LAYERS} layers at most")]
    TooManyLayers,
    /// A mapper file, a filter or a description of layers is wrong.
    #[error(transparent)]
    Source(Box<SourceError>),
    /// No mapper has this name.
    #[error("there is no mapper called {}{hint}", printable(name))]
    #[non_exhaustive]
    UnknownMapper {
        /// The name.
        name: String,
        /// The nearest that there are.
        hint: String,
    },
    /// The packet has no such layer.
    #[error("the packet has no layer {}", printable(.0))]
    NoSuchLayer(String),
    /// A path names nothing in its mapper.
    #[error("{}: {}", printable(path), printable(reason))]
    #[non_exhaustive]
    BadPath {
        /// The path.
        path: String,
        /// What is wrong with it.
        reason: String,
    },
    /// The field's condition does not hold, or its array has no such element.
    #[error("{} is not in this packet", printable(.0))]
    Absent(String),
    /// A value does not suit its field.
    #[error("{}: {}", printable(path), printable(reason))]
    #[non_exhaustive]
    BadValue {
        /// The field.
        path: String,
        /// What is wrong with the value.
        reason: String,
    },
    /// The packet's bytes do not fit their mapper.
    #[error(transparent)]
    Fault(#[from] Fault),
}

/// A mistake in a mapper file or a filter. It displays the line, and points at the place.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SourceError {
    pub(super) file: String,
    pub(super) line: usize,
    pub(super) column: usize,
    pub(super) text: String,
    pub(super) message: String,
}

/// Where and how a packet does not fit its mappers.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{place} at offset {offset}: {kind}")]
pub struct Fault {
    pub(super) kind: FaultKind,
    pub(super) place: String,
    pub(super) offset: usize,
}

/// What kind of [`Fault`] it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum FaultKind {
    /// The bytes end too soon, as when a capture cuts them.
    Truncated,
    /// The bytes contradict each other or the format.
    Malformed,
    /// An expression divided by zero or overflowed.
    Arithmetic,
    /// There are too many layers, or reading them is too much work.
    Limit,
    /// The mapper's script is not an expression, and no hook takes its place.
    Script,
}

impl SourceError {
    /// The file's name.
    pub fn file(&self) -> &str {
        &self.file
    }

    /// The line and the column, each from 1.
    pub fn position(&self) -> (usize, usize) {
        (self.line, self.column)
    }

    /// What was expected, or is wrong.
    pub fn message(&self) -> &str {
        &self.message
    }

    /// A mistake at `offset` in `text`, whose lines are those of `file`.
    pub(super) fn at(file: &str, text: &str, offset: usize, message: String) -> Self {
        let (before, after) = text.split_at(offset);
        let start = before.rsplit('\n').next().unwrap_or_default();
        Self {
            file: file.into(),
            line: before.matches('\n').count() + 1,
            column: start.chars().count() + 1,
            text: [start, after.split('\n').next().unwrap_or_default()].concat(),
            message,
        }
    }
}

impl From<SourceError> for Error {
    fn from(error: SourceError) -> Self {
        Self::Source(error.into())
    }
}

impl std::error::Error for SourceError {}

impl fmt::Display for SourceError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const CONTEXT: usize = 70;
        let Self { file, line, column, text, message } = self;
        let skipped = column.saturating_sub(CONTEXT);
        let shown = |count| {
            let part: String = text.chars().skip(skipped).take(count).collect();
            printable(&part.replace('\t', " ")).into_owned()
        };
        let indent = shown(column - 1 - skipped).chars().count();
        writeln!(f, "{}:{line}:{column}: {}", printable(file), printable(message))?;
        write!(f, "    {}\n    {:indent$}^", shown(2 * CONTEXT), "")
    }
}

impl Fault {
    /// What kind it is.
    pub fn kind(&self) -> FaultKind {
        self.kind
    }

    /// The mapper, and its field if one is to blame: `ip.length`.
    pub fn place(&self) -> &str {
        &self.place
    }

    /// Where that is in the packet.
    pub fn offset(&self) -> usize {
        self.offset
    }
}

impl fmt::Display for FaultKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Truncated => "truncated",
            Self::Malformed => "malformed",
            Self::Arithmetic => "division by zero, or overflow",
            Self::Limit => "too many layers, or too much work",
            Self::Script => "its script is not an expression; register a hook in its place",
        })
    }
}
