//! The `gass` program: arguments and output. All that it does, `gass-actix` can do in yours.

mod arguments;
mod copy;
mod security;
mod serve;
mod signals;
mod streams;

use std::io::{self, Write};
use std::process::ExitCode;

use clap::Parser;
use gass_actix::transfer::Operation;

use self::arguments::{Arguments, Command};

type Outcome = Result<(), Box<dyn std::error::Error>>;

/// The program. This is a library only so that the end-to-end tests can build it afresh.
#[doc(hidden)]
pub fn main() -> ExitCode {
    let outcome = match Arguments::parse().command {
        Command::Serve(arguments) => serve::run(arguments),
        Command::Get(get) => copy::run(Operation::Get, &get.url, get.destination, &get.options),
        Command::Put(put) => copy::run(Operation::Put, &put.url, put.source, &put.options),
        Command::Append(add) => copy::run(Operation::Append, &add.url, add.source, &add.options),
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            report(&error);
            ExitCode::FAILURE
        }
    }
}

fn report(error: &impl std::fmt::Display) {
    writeln!(io::stderr(), "gass: {error}").ok();
}
