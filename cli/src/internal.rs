//! Entry points for the binary, the tests and the man page generator. They may change in any release.

use std::io::{self, Write};
use std::process::ExitCode;

use clap::{CommandFactory, Parser};
use gass_actix::Redacted;

use crate::arguments::{Arguments, Command};
use crate::hint::hint;
use crate::outcome::report;
use crate::{cache, packet, run, serve};

/// The program. This is a library only so that the end-to-end tests can build it afresh.
pub fn main() -> ExitCode {
    let outcome = match Arguments::try_parse().unwrap_or_else(|error| exit_with(&error)).command {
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
        Command::Run(arguments) => match run::run(arguments) {
            Ok(code) => return code,
            Err(error) => Err(error),
        },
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
