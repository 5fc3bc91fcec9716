//! The interactive shell, with history and completion. An error does not end the session.

use std::path::PathBuf;
use std::{env, fs};

use rustyline::completion::Completer;
use rustyline::error::ReadlineError;
use rustyline::highlight::Highlighter;
use rustyline::hint::Hinter;
use rustyline::history::FileHistory;
use rustyline::validate::Validator;
use rustyline::{CompletionType, Config, Context, Editor, Helper};

use super::session::Session;
use crate::outcome::{Outcome, report};

pub(super) fn run(session: Session) -> Outcome {
    let config =
        Config::builder().auto_add_history(true).completion_type(CompletionType::List).build();
    let (mut editor, history) =
        (Editor::<Session, FileHistory>::with_config(config)?, history_file());
    editor.set_helper(Some(session));
    // The history is optional, so errors with its file are ignored.
    history.iter().for_each(|file| _ = editor.load_history(file));
    report(&"help lists the commands, Tab completes them, and Ctrl-D ends");
    loop {
        let line = match editor.readline("packet> ") {
            Err(ReadlineError::Interrupted) => continue,
            Err(ReadlineError::Eof) => return Ok(()),
            line => line?,
        };
        history.iter().for_each(|file| _ = editor.append_history(file));
        match editor.helper_mut().map_or(Ok(false), |session| session.execute(&line)) {
            Ok(true) => {}
            Ok(false) => return Ok(()),
            Err(error) => report(&error),
        }
    }
}

fn history_file() -> Option<PathBuf> {
    let state = env::var_os("XDG_STATE_HOME").filter(|it| !it.is_empty()).map(PathBuf::from);
    let directory = state.or_else(|| Some(env::home_dir()?.join(".local/state")))?.join("gass");
    fs::create_dir_all(&directory).ok().map(|()| directory.join("packet-history"))
}

impl Completer for Session {
    type Candidate = String;

    fn complete(
        &self,
        line: &str,
        at: usize,
        _: &Context<'_>,
    ) -> rustyline::Result<(usize, Vec<String>)> {
        let command = line[..at].rsplit(';').next().unwrap_or_default();
        let (before, started) = command.rsplit_once(' ').unwrap_or(("", command));
        let mut candidates = self.completions(&before.split_whitespace().collect::<Vec<_>>());
        candidates.retain(|candidate| candidate.starts_with(started));
        if let [only] = &mut candidates[..] {
            only.push(' ');
        }
        Ok((at - started.len(), candidates))
    }
}

impl Hinter for Session {
    type Hint = String;
}

impl Highlighter for Session {}

impl Validator for Session {}

impl Helper for Session {}
