//! Entry points for the binary, the tests and the man page generator. They may change in any release.

use std::io::{self, Write};
use std::process::ExitCode;

use clap::{CommandFactory, FromArgMatches};
use gass_actix::Redacted;

use crate::arguments::{Arguments, Command};
use crate::hint::hint;
use crate::outcome::report;
use crate::values::usage_error;
use crate::{cache, packet, run, serve};

/// The program. This is a library only so that the end-to-end tests can build it afresh.
pub fn main() -> ExitCode {
    let program = command();
    let words = run::expand_argument_files(&program, std::env::args_os().collect());
    let matches = program.try_get_matches_from(words.unwrap_or_else(|it| usage_error(&it)));
    let matches = matches.unwrap_or_else(|error| exit_with(&error));
    let arguments = Arguments::from_arg_matches(&matches).unwrap_or_else(|error| exit_with(&error));
    let outcome = match arguments.command {
        Command::Serve(arguments) => serve::run(arguments),
        Command::Get(get) => get.run(),
        Command::Put(put) => put.run(),
        Command::Append(append) => append.run(),
        Command::Sync(sync) => sync.run(),
        Command::Ls(list) => list.run(),
        Command::Stat(stat) => stat.run(),
        Command::Mkdir(make) => make.run(),
        Command::Mv(rename) => rename.run(),
        Command::Rm(remove) => remove.run(),
        Command::Token(token) => token.run(),
        Command::Cache(arguments) => cache::run(arguments),
        Command::Packet(arguments) => packet::run(arguments),
        Command::Run(arguments) => {
            match run::run(arguments, matches.subcommand().map_or(&matches, |it| it.1)) {
                Ok(code) => return code,
                Err(error) => Err(error),
            }
        }
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            report(&error);
            hint(&*error).inspect(|hint| report(&format_args!("hint: {hint}")));
            ExitCode::FAILURE
        }
    }
}

/// The command line, from which the man pages and completions are made.
pub fn command() -> clap::Command {
    Arguments::command()
}

/// Exits with a redacted message: clap quotes an unexpected argument, which may be a URL with a
/// secret.
fn exit_with(error: &clap::Error) -> ! {
    let redacted = Redacted(error).to_string();
    if !error.use_stderr() || redacted == error.to_string() {
        error.exit();
    }
    write!(io::stderr(), "{redacted}").ok();
    std::process::exit(error.exit_code())
}
