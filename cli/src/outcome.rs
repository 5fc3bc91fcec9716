//! The result type of a command, and the printing of results and errors.

use std::io::{self, Write};

use gass_actix::Redacted;

pub(crate) type Failure = Box<dyn std::error::Error>;

pub(crate) type Outcome = Result<(), Failure>;

/// Prints a result. A broken pipe, as after `| head`, is not an error.
pub(crate) fn print(line: impl AsRef<[u8]>) -> Outcome {
    printed(io::stdout().write_all(&[line.as_ref(), b"\n"].concat()))
}

/// The outcome of a write to standard output.
pub(crate) fn printed(written: io::Result<()>) -> Outcome {
    match written {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(format!("standard output: {error}").into())
        }
        _ => Ok(()),
    }
}

pub(crate) fn report(error: &impl std::fmt::Display) {
    writeln!(io::stderr(), "gass: {}", Redacted(error)).ok();
}
