//! A file with all that it includes.

use std::collections::HashSet;
use std::io;
use std::sync::Arc;

use super::grammar::statement;
use super::syntax::Statement;
use super::tokens::{CompileError, at};
use crate::decode_saved_text;
use crate::packet::error::SourceError;
use crate::packet::limits::{MAX_NESTING, MAX_SOURCE};

type Resolve<'a> = dyn FnMut(&str) -> io::Result<Vec<u8>> + 'a;

#[derive(Debug, Default)]
pub(crate) struct Unit {
    pub(super) statements: Vec<Statement>,
    /// The files that those start in. A file with only a piece of one may be included again.
    files: HashSet<Arc<str>>,
    text: String,
    /// Where each run of lines starts in the text, with its file and the number of its first line.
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
            // A file may be included by several others.
            if seen.insert(unit.origin(unit.text.len() - at(input))) {
                statements.push(statement);
            }
            input = rest;
        }
        Ok(Self { statements, files: seen.into_iter().map(|(file, ..)| file).collect(), ..unit })
    }

    pub(super) fn locate(&self, CompileError { at, message }: CompileError) -> SourceError {
        // A mistake at the end is shown on the last line that has anything.
        let offset = (self.text.len() - at).min(self.text.trim_end().len());
        let (start, file, first_line) = self.run_at(offset);
        let mut error = SourceError::at(file, &self.text[*start..], offset - start, message);
        error.line += first_line - 1;
        error
    }

    /// The same for each inclusion of one place in one file.
    fn origin(&self, offset: usize) -> (Arc<str>, usize, usize) {
        let (start, file, first_line) = self.run_at(offset);
        (Arc::clone(file), *first_line, offset - start)
    }

    fn run_at(&self, offset: usize) -> &(usize, Arc<str>, usize) {
        &self.runs[self.runs.partition_point(|run| run.0 <= offset) - 1]
    }

    /// Adds the last of the `open` files.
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

/// The file that a line includes: bare, in double quotes or in angle brackets.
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
