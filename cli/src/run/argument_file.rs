//! `gass run @FILE`

use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::io::Read;
use std::os::unix::ffi::OsStrExt;

use gass_actix::internal::decode_saved_text;
use gass_actix::printable;
use nom::branch::alt;
use nom::bytes::complete::{is_not, tag, take_till};
use nom::character::complete::{char, none_of, space0};
use nom::combinator::{all_consuming, opt, peek, rest};
use nom::multi::{many0, many1};
use nom::sequence::{delimited, preceded, terminated};
use nom::{IResult, Parser};

const MAX_LENGTH: u64 = 16 * 1024 * 1024;

/// The arguments of `gass run` so far.
struct Expansion<'a> {
    command: &'a clap::Command,
    words: Vec<OsString>,
    /// Whether the last word is an option that takes the next as its value.
    awaits_value: bool,
    /// Whether the job's own command has begun.
    is_over: bool,
}

/// Replaces each `@FILE` that stands where an option of `gass run` could.
pub(crate) fn expand_argument_files(
    program: &clap::Command,
    arguments: Vec<OsString>,
) -> Result<Vec<OsString>, String> {
    let (Some(command), true) =
        (program.find_subcommand("run"), arguments.get(1).is_some_and(|it| it == "run"))
    else {
        return Ok(arguments);
    };
    let mut this =
        Expansion { command, words: arguments[..2].into(), awaits_value: false, is_over: false };
    for word in arguments.into_iter().skip(2) {
        match word.as_bytes().strip_prefix(b"@").filter(|_| !this.awaits_value && !this.is_over) {
            Some(path) => {
                let path = OsStr::from_bytes(path);
                this.read(path)
                    .map_err(|error| format!("{}: {error}", printable(&path.to_string_lossy())))?;
            }
            None => this.push(word),
        }
    }
    Ok(this.words)
}

impl Expansion<'_> {
    fn push(&mut self, word: OsString) {
        let option = word.to_str().filter(|word| word.starts_with('-') && *word != "--");
        if !std::mem::take(&mut self.awaits_value) && !self.is_over {
            let long = option.and_then(|word| word.strip_prefix("--"));
            let mut known =
                self.command.get_arguments().filter(|it| long.is_some() && it.get_long() == long);
            self.awaits_value = known.any(|it| it.get_action().takes_values());
            self.is_over = option.is_none();
        }
        self.words.push(word);
    }

    fn read(&mut self, path: &OsStr) -> Result<(), String> {
        let mut bytes = Vec::new();
        let read =
            File::open(path).and_then(|file| file.take(MAX_LENGTH + 1).read_to_end(&mut bytes));
        if read.map_err(|error| error.to_string())? as u64 > MAX_LENGTH {
            return Err("it is larger than the limit of 16 MiB".into());
        }
        for (number, line) in (1..).zip(decode_saved_text(&bytes).lines()) {
            self.add_line(line.trim()).map_err(|problem| format!("line {number}: {problem}"))?;
        }
        Ok(())
    }

    fn add_line(&mut self, line: &str) -> Result<(), &'static str> {
        if line.starts_with('#') {
            return Ok(());
        }
        if line.contains(['\u{fffd}', '\0']) {
            return Err("it is not text in UTF-8 or UTF-16");
        }
        // A line may have been copied from a script.
        let line = line.strip_suffix('\\').unwrap_or(line).trim_end();
        let mut words = words(line).map_err(|_| "a quote is not closed")?.1;
        // With one argument on each line, blanks need no quotes.
        let is_plain = line.split_whitespace().eq(&words) && !line.contains(" -");
        if self.awaits_value && is_plain && words.len() > 1 {
            words = vec![line.into()];
        }
        for word in words {
            if !(self.is_over || self.awaits_value || word.starts_with('-')) {
                return Err(
                    "an option is expected; put quotes around a value with blanks, and -- before a command",
                );
            }
            self.push(word.into());
        }
        Ok(())
    }
}

/// Words with blanks between them, and then perhaps a comment. Quotes count at the start of a word
/// and after its `=`, so that an apostrophe elsewhere is only that.
fn words(line: &str) -> IResult<&str, Vec<String>> {
    let quoted = |quote| delimited(char(quote), take_till(move |it| it == quote), char(quote));
    let plain = preceded(peek(none_of("\"'")), is_not(" \t="));
    let sign = tag("=");
    let piece = alt((quoted('"'), quoted('\''), plain, sign));
    let word = preceded(peek(none_of("#")), many1(piece)).map(|pieces| pieces.concat());
    let comment = opt(preceded(char('#'), rest));
    all_consuming(terminated(many0(terminated(word, space0)), comment)).parse(line)
}
