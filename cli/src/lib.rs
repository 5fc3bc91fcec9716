//! The `gass` program: arguments and output. All that it does, `gass-actix` can do in yours.

mod arguments;
mod cache;
mod client;
mod copy;
mod display;
mod listing;
mod packet;
mod run;
mod security;
mod serve;
mod signals;
mod streams;

use std::io::{self, Write};
use std::process::ExitCode;

use clap::Parser;
use gass_actix::transfer::Operation;

use self::arguments::{Arguments, Command, Get, Put, Upload};
use self::copy::Copy;

/// A request allocates a few blocks that are too large for the C library's quick lists.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

type Failure = Box<dyn std::error::Error>;
type Outcome = Result<(), Failure>;

/// The program. This is a library only so that the end-to-end tests can build it afresh.
#[doc(hidden)]
pub fn main() -> ExitCode {
    let outcome = match Arguments::parse().command {
        Command::Serve(arguments) => serve::run(arguments),
        Command::Get(Get { url, destination: local, recursive, options }) => {
            Copy { operation: Operation::Get, url, local, recursive, options }.run()
        }
        Command::Put(Put { upload, recursive }) => copy_up(Operation::Put, upload, recursive),
        Command::Append(upload) => copy_up(Operation::Append, upload, false),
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
            ExitCode::FAILURE
        }
    }
}

fn copy_up(
    operation: Operation,
    Upload { source, url, options }: Upload,
    recursive: bool,
) -> Outcome {
    Copy { operation, url, local: Some(source), recursive, options }.run()
}

/// Actix and tokio panic if they are short of descriptors at their start, so those are tried first.
fn system() -> Result<actix::SystemRunner, Failure> {
    let spares: io::Result<Vec<_>> = (0..4).map(|_| io::pipe()).collect();
    let runtime = spares
        .map(drop)
        .and_then(|()| tokio::runtime::Builder::new_current_thread().enable_all().build());
    let runtime = runtime.map_err(|error| format!("cannot start: {error}"))?;
    Ok(actix::System::with_tokio_rt(|| runtime))
}

/// Prints a result. A reader that has gone, as `head` does, has had all that it wants.
fn print(line: impl AsRef<[u8]>) -> Outcome {
    match io::stdout().write_all(&[line.as_ref(), b"\n"].concat()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(format!("standard output: {error}").into())
        }
        _ => Ok(()),
    }
}

fn report(error: &impl std::fmt::Display) {
    writeln!(io::stderr(), "gass: {error}").ok();
}
