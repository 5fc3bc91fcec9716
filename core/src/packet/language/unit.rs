//! A compilation unit: one file with its includes expanded.

use std::collections::HashSet;
use std::io;
use std::sync::Arc;

use super::grammar::statement;
use super::syntax::Statement;
use super::tokens::{CompileError, at};
use crate::packet::error::SourceError;
use crate::packet::limits::{MAX_NESTING, MAX_SOURCE};
use crate::saved_text::decode_saved_text;

type Resolve<'a> = dyn FnMut(&str) -> io::Result<Vec<u8>> + 'a;

#[derive(Debug, Default)]
pub(crate) struct Unit {
    pub(super) statements: Vec<Statement>,
    /// The files in which a statement starts. Later loads skip these. A file that holds only part
    /// of a statement may be included again.
    files: HashSet<Arc<str>>,
    text: String,
    /// The source map: for each run of lines, its offset in `text`, its file and its first line
    /// number.
    runs: Vec<(usize, Arc<str>, usize)>,
    bytes_read: usize,
}

impl Unit {
    pub(crate) fn read(
        name: &str,
        source: &[u8],
        earlier: &[Arc<Self>],
        resolve: &mut Resolve<'_>,
    ) -> Result<Self, SourceError> {
        let loaded = earlier.iter().flat_map(|unit| &unit.files).map(|file| &**file).collect();
        let mut unit = Self::default();
        unit.expand(&mut vec![name.into()], source, &loaded, resolve)?;

        let (mut input, mut statements, mut seen) =
            (unit.text.as_str(), Vec::new(), HashSet::new());
        while at(input) > 0 {
            let (rest, statement) = statement(input).map_err(|error| unit.locate(error))?;
            // A file may be included several times. Keep only the first copy of each statement.
            if seen.insert(unit.origin(unit.text.len() - at(input))) {
                statements.push(statement);
            }
            input = rest;
        }
        Ok(Self { statements, files: seen.into_iter().map(|(file, ..)| file).collect(), ..unit })
    }

    pub(super) fn locate(&self, CompileError { at, message }: CompileError) -> SourceError {
        // An error at the end of the input is shown on the last non-blank line.
        let offset = (self.text.len() - at).min(self.text.trim_end().len());
        let (start, file, first_line) = self.run_at(offset);
        let mut error = SourceError::at(file, &self.text[*start..], offset - start, message);
        error.line += first_line - 1;
        error
    }

    /// Identifies a position in a source file, the same way each time the file is included.
    fn origin(&self, offset: usize) -> (Arc<str>, usize, usize) {
        let (start, file, first_line) = self.run_at(offset);
        (Arc::clone(file), *first_line, offset - start)
    }

    fn run_at(&self, offset: usize) -> &(usize, Arc<str>, usize) {
        &self.runs[self.runs.partition_point(|run| run.0 <= offset) - 1]
    }

    /// Appends `source` to the text and expands its includes. `open` is the include stack, ending
    /// with this file.
    fn expand(
        &mut self,
        open: &mut Vec<Arc<str>>,
        source: &[u8],
        loaded: &HashSet<&str>,
        resolve: &mut Resolve<'_>,
    ) -> Result<(), SourceError> {
        let name = open.last().cloned().unwrap_or_default();
        self.bytes_read += source.len();
        if self.bytes_read > MAX_SOURCE {
            let message = format!("a file may have {MAX_SOURCE} bytes, with all that it includes");
            return Err(SourceError::at(&name, "", 0, message));
        }
        let (text, mut offset) = (decode_saved_text(source).replace('\u{a0}', " "), 0);
        self.runs.push((self.text.len(), Arc::clone(&name), 1));
        for (number, line) in (1..).zip(text.split_inclusive('\n')) {
            offset += line.len();
            let Some(file) = included(line) else {
                self.text += line;
                continue;
            };
            let refuse =
                |message| SourceError::at(&name, &text, offset - line.trim_start().len(), message);
            if open.iter().any(|name| **name == *file) {
                return Err(refuse(format!("{file} includes itself")));
            } else if open.len() > MAX_NESTING {
                return Err(refuse(format!("files may be included {MAX_NESTING} deep")));
            } else if !loaded.contains(file) {
                let source = resolve(file)
                    .map_err(|error| refuse(format!("cannot include {file}: {error}")))?;
                open.push(file.into());
                self.expand(open, &source, loaded, resolve)?;
                open.pop();
            }
            self.text.push('\n');
            self.runs.push((self.text.len(), Arc::clone(&name), number + 1));
        }
        Ok(())
    }
}

/// The file name in an `#include` line: bare, in double quotes or in angle brackets.
fn included(line: &str) -> Option<&str> {
    let rest = line
        .trim_start()
        .strip_prefix("#include")
        .filter(|it| it.starts_with([' ', '\t', '"', '<']))?;
    match rest.trim_start().strip_prefix(['"', '<']) {
        Some(quoted) => quoted.split(['"', '>']).next(),
        None => rest.split_whitespace().next(),
    }
}
