//! `gass packet shell`: GASP's commands, from a script or a terminal.

mod arguments;
mod layer_commands;
mod packet_commands;
mod session;
mod terminal;
mod words;

use std::io::{self, BufRead, BufReader, IsTerminal, Read};
use std::path::PathBuf;

use gass_actix::internal::decode_saved_text;
use gass_actix::packet::Mappers;
use gass_actix::packet::limits::MAX_SIZE;

use self::session::Session;
use super::files::Input;
use crate::outcome::{Failure, Outcome};
use crate::streams::Stream;

/// Room for the largest packet, with each byte as `\xNN`.
const MAX_LINE: usize = 4 * MAX_SIZE + 1024;

pub(super) fn run(mappers: Mappers, script: Option<PathBuf>) -> Outcome {
    let (mut session, Input { name, file }) =
        (Session::new(mappers), Input::open(&script.clone().unwrap_or("-".into()))?);
    if script.is_none() && file.is_terminal() {
        return terminal::run(session);
    }
    let (mut input, mut number, mut command) =
        (BufReader::new(Stream::from(file)), 0, String::new());
    while let Some(text) =
        next_lines(&mut input).map_err(|error| format!("{name}, line {}: {error}", number + 1))?
    {
        for line in text.lines() {
            number += 1;
            command += line;
            if words::is_continued(&command) && command.len() < MAX_LINE {
                command.replace_range(command.len() - 1.., " ");
            } else if !execute_line(&mut session, &std::mem::take(&mut command), &name, number)? {
                return Ok(());
            }
        }
    }
    execute_line(&mut session, &command, &name, number).map(drop)
}

fn execute_line(
    session: &mut Session,
    line: &str,
    script: &str,
    number: usize,
) -> Result<bool, Failure> {
    session.execute(line).map_err(|error| match error.is::<io::Error>() {
        true => error,
        false => format!("{script}, line {number}: {error}").into(),
    })
}

/// Reads one line at a time, so that a program can drive the shell through pipes. UTF-16 input is
/// read whole.
fn next_lines(input: &mut impl BufRead) -> io::Result<Option<String>> {
    let is_utf16 =
        matches!(input.fill_buf()?, [0xff, 0xfe, ..] | [0xfe, 0xff, ..] | [0, _, ..] | [_, 0, ..]);
    let (mut input, mut bytes) = (input.take(MAX_LINE as u64 + 1), Vec::new());
    match if is_utf16 {
        input.read_to_end(&mut bytes)?
    } else {
        input.read_until(b'\n', &mut bytes)?
    } {
        0 => Ok(None),
        1..=MAX_LINE => Ok(Some(decode_saved_text(&bytes))),
        _ => Err(io::Error::other(format!("a line may have {MAX_LINE} bytes"))),
    }
}
