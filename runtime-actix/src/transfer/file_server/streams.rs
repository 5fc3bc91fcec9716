//! The server's own standard output and error, as places for a log's lines.

use std::io::{self, Write};
use std::sync::Mutex;

use bytes::Bytes;
use gass_core::internal::transfer::LogTarget;
use gass_core::transfer::{Error, SitePath};

use super::retry::retry_while_busy;
use crate::transfer::request::Request;

/// A writer that finds a stream busy waits outside the blocking pool.
static TURNS: [Mutex<()>; 2] = [const { Mutex::new(()) }; 2];

/// Where a log's lines go, for a storage that keeps an `F` for a file.
#[derive(Clone)]
pub(in crate::transfer) enum Log<F> {
    File(F),
    Stream(Stream),
}

#[derive(Clone, Copy)]
pub(in crate::transfer) enum Stream {
    Stdout,
    Stderr,
}

impl<'a> From<LogTarget<'a>> for Log<&'a SitePath> {
    fn from(target: LogTarget<'a>) -> Self {
        match target {
            LogTarget::File(path) => Self::File(path),
            LogTarget::Stdout => Self::Stream(Stream::Stdout),
            LogTarget::Stderr => Self::Stream(Stream::Stderr),
        }
    }
}

impl Stream {
    pub(super) async fn write(self, request: &Request, lines: Bytes) -> Result<(), Error> {
        let write = move || {
            let _turn = TURNS[self as usize].try_lock().map_err(|_| io::ErrorKind::ResourceBusy)?;
            match self {
                Self::Stdout => io::stdout().write_all(&lines).and_then(|()| io::stdout().flush()),
                Self::Stderr => io::stderr().write_all(&lines),
            }
        };
        retry_while_busy(request, write).await
    }
}
