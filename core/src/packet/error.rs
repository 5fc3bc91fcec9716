//! The errors of packets, mappers and filters.

use std::fmt;

use annotate_snippets::{AnnotationKind, Group, Level, Renderer, Snippet};

use super::limits::{MAX_LAYERS, MAX_SIZE};
use crate::printable;

/// Why an operation on a packet, a mapper or a filter failed.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The requested bytes are not all within the packet.
    #[error("{length} bytes at offset {offset} do not fit in a packet of {size}")]
    #[non_exhaustive]
    OutOfRange {
        /// The offset of the first byte.
        offset: usize,
        /// The number of bytes.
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
    /// A mapper file, a filter or a description of layers is invalid.
    #[error(transparent)]
    Source(Box<SourceError>),
    /// No mapper has this name.
    #[error("there is no mapper called {}{hint}", printable(name))]
    #[non_exhaustive]
    UnknownMapper {
        /// The name.
        name: String,
        /// A suggestion of similar names, or an empty string.
        hint: String,
    },
    /// The packet has no such layer.
    #[error("the packet has no layer {}", printable(.0))]
    NoSuchLayer(String),
    /// A path does not name a field of its mapper.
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
    /// A value is not valid for its field.
    #[error("{}: {}", printable(path), printable(reason))]
    #[non_exhaustive]
    BadValue {
        /// The field.
        path: String,
        /// What is wrong with the value.
        reason: String,
    },
    /// The packet is truncated or malformed.
    #[error(transparent)]
    Fault(#[from] Fault),
}

/// An error in a mapper file or a filter. It displays as `FILE:LINE:COLUMN: MESSAGE`, followed by
/// the source line with the position marked.
#[derive(Clone, Debug, PartialEq, Eq)]
#[doc(alias("diagnostic", "ParseError"))]
pub struct SourceError {
    pub(super) file: String,
    pub(super) line: usize,
    pub(super) column: usize,
    pub(super) text: String,
    pub(super) message: String,
}

/// A decoding error: where and how a packet fails to match its mappers.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{place} at offset {offset}: {kind}")]
#[doc(alias = "DecodeError")]
pub struct Fault {
    pub(super) kind: FaultKind,
    pub(super) place: String,
    pub(super) offset: usize,
}

/// The kind of a [`Fault`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum FaultKind {
    /// The packet ends too soon, as when a capture truncates it.
    Truncated,
    /// The packet is inconsistent, or violates its format.
    Malformed,
    /// An expression divided by zero or overflowed.
    Arithmetic,
    /// The packet has too many layers, or reading it exceeds the work limit.
    Limit,
    /// The mapper's script is not an expression, and no hook is registered for it.
    Script,
}

impl SourceError {
    /// The file's name.
    pub fn file(&self) -> &str {
        &self.file
    }

    /// The line and the column, both counted from 1.
    pub fn position(&self) -> (usize, usize) {
        (self.line, self.column)
    }

    /// The message, without the position.
    pub fn message(&self) -> &str {
        &self.message
    }

    /// An error at byte `offset` of `text`, which is the content of `file`.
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
        /// The characters shown on each side of the position. A line may be megabytes long.
        const CONTEXT: usize = 70;
        let Self { file, line, column, text, message } = self;
        // Scripts may parse this line, so the renderer does not write it.
        writeln!(f, "{}:{line}:{column}: {}", printable(file), printable(message))?;

        let excerpt = |start, count| {
            let part: String = text.chars().skip(start).take(count).collect();
            printable(&part.replace('\t', " ")).into_owned()
        };
        let (position, start) = (column - 1, column.saturating_sub(CONTEXT));
        let before = excerpt(start, position - start);
        let source = before.clone() + &excerpt(position, 2 * CONTEXT - (position - start));
        let marker = AnnotationKind::Primary.span(before.len()..before.len());
        let snippet = Snippet::source(&source).line_start(*line).annotation(marker);
        // Wide enough for the excerpt even if every character in it is escaped.
        let renderer = Renderer::plain().term_width(32 * CONTEXT);
        f.write_str(&renderer.render(&[Group::with_level(Level::ERROR).element(snippet)]))
    }
}

impl Fault {
    /// The kind of fault.
    pub fn kind(&self) -> FaultKind {
        self.kind
    }

    /// The mapper, with the field at fault if there is one: `ip.length`.
    pub fn place(&self) -> &str {
        &self.place
    }

    /// The byte offset of the fault in the packet.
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
