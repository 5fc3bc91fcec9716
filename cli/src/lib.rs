//! The `gass` program: argument parsing and output. All of its features are in the `gass-actix`
//! library.

mod arguments;
mod cache;
mod client;
mod copy;
mod display;
mod hint;
mod listing;
mod outcome;
mod packet;
mod run;
mod runtime;
mod security;
mod serve;
mod signals;
mod streams;
mod values;
mod warnings;

use std::io::{self, Write};
use std::process::ExitCode;

use clap::{CommandFactory, Parser};
use gass_actix::Redacted;
use gass_actix::transfer::Operation;

use self::arguments::{Arguments, Command};
use self::hint::hint;
use self::outcome::report;

/// A request allocates a few blocks that are too large for the C allocator's fast bins.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// The program. This is a library only so that the end-to-end tests can build it afresh.
#[doc(hidden)]
pub fn main() -> ExitCode {
    let outcome = match Arguments::try_parse().unwrap_or_else(|error| exit_with(&error)).command {
        Command::Serve(arguments) => serve::run(arguments),
        Command::Get(get) => get.run(),
        Command::Put(put) => put.run(),
        Command::Append(upload) => upload.run(Operation::Append, false),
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
#[doc(hidden)]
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
