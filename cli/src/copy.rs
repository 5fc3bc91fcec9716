//! `gass get`, `gass put` and `gass append`

use std::ffi::OsString;
use std::io::{self, IsTerminal};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::PathBuf;
use std::pin::pin;
use std::time::{Duration, Instant};

use clap::Args;
use futures::stream::{self, BoxStream, StreamExt};
use gass_actix::Url;
use gass_actix::internal::{child_url, file_name};
use gass_actix::transfer::{
    Error, Operation, Progress, Report, Transfer, TransferError, Tree, Verification,
};

use crate::client::CopyOptions;
use crate::display::Display;
use crate::outcome::{Outcome, report};
use crate::signals::{Interruption, StopSignals};
use crate::streams;
use crate::values::{self, RedactingParser, UrlArgument, usage_error};

/// How long a live log keeps reading after a signal. The job got the same signal, and may still
/// write output as it exits.
const LAST_WORDS: Duration = Duration::from_secs(5);

#[derive(Debug, Args)]
pub(crate) struct Get {
    /// The file to download
    #[arg(value_parser = RedactingParser(values::url))]
    url: UrlArgument,
    /// Where to put it; - is standard output [default: its name, in the current directory]
    #[arg(value_name = "FILE|DIR|-")]
    destination: Option<PathBuf>,
    /// Copy a directory and all below it; DIR becomes the copy
    #[arg(long, short)]
    recursive: bool,
    #[command(flatten)]
    options: CopyOptions,
}

#[derive(Debug, Args)]
pub(crate) struct Put {
    /// Copy a directory and all below it; URL becomes the copy
    #[arg(long, short)]
    recursive: bool,
    #[command(flatten)]
    upload: Upload,
}

#[derive(Debug, Args)]
pub(crate) struct Upload {
    /// What to send; - is standard input, and `put -r` takes a directory
    #[arg(value_name = "FILE|-")]
    source: PathBuf,
    /// The file on the server; if it ends in /, the name of FILE is added
    #[arg(value_parser = RedactingParser(values::url))]
    url: UrlArgument,
    #[command(flatten)]
    options: CopyOptions,
}

/// The transfers of one command, and their options.
struct Copy {
    operation: Operation,
    url: UrlArgument,
    local: Option<PathBuf>,
    recursive: bool,
    options: CopyOptions,
}

type Results = BoxStream<'static, Result<Report, TransferError>>;

impl Get {
    pub(crate) fn run(self) -> Outcome {
        let Self { url, destination: local, recursive, options } = self;
        Copy { operation: Operation::Get, url, local, recursive, options }.run()
    }
}

impl Put {
    pub(crate) fn run(self) -> Outcome {
        self.upload.run(Operation::Put, self.recursive)
    }
}

impl Upload {
    pub(crate) fn run(self, operation: Operation, recursive: bool) -> Outcome {
        let Self { source, url, options } = self;
        Copy { operation, url, local: Some(source), recursive, options }.run()
    }
}

impl Copy {
    fn run(self) -> Outcome {
        self.check().unwrap_or_else(|message| usage_error(message));
        let (interruption, started) = (Interruption::default(), Instant::now());
        let (results, progress) = self.start(&interruption).map_err(|error| self.failed(error))?;
        // A progress bar would overwrite text that is being printed or typed on the terminal.
        let is_typed = self.is_stream() && self.operation.is_upload() && io::stdin().is_terminal();
        let is_shown = (self.options.json || self.is_stream() && !self.operation.is_upload())
            && io::stdout().is_terminal();
        let show_bar =
            !self.options.client.quiet && !is_typed && !is_shown && io::stderr().is_terminal();
        let is_piped_log = self.operation == Operation::Append && self.is_stream() && !is_typed;
        let mut display = Display::new(show_bar, self.options.json, self.recursive);

        let interrupted = crate::runtime::system()?.block_on(async {
            interruption.watch()?;
            let mut signals = StopSignals::catch()?;
            let mut running = pin!(display.follow(results, progress.clone()));
            tokio::select! {
                () = &mut running => return Ok(false),
                () = signals.next() => {}
            }
            tokio::select! {
                () = running, if is_piped_log => return Ok(false),
                () = tokio::time::sleep(if is_piped_log { LAST_WORDS } else { Duration::ZERO }) => {}
                () = signals.next() => {}
            }
            interruption.limit_cleanup();
            io::Result::Ok(true)
        })?;
        if interrupted {
            let failure = self.failed(Error::Aborted("interrupted".into()));
            display.record(Err(failure.with_tally(progress.tally(started.elapsed()))));
        }
        let outcome = display.finish();
        if interruption.was_received() {
            outcome.as_ref().err().inspect(report);
            interruption.pass_on();
        }
        outcome
    }

    fn check(&self) -> Result<(), &'static str> {
        self.options.client.security.check(&self.url.url)?;
        match (self.recursive, &self.options.client.checksum) {
            (true, _) if self.is_stream() => Err("-r copies a directory, so it cannot take -"),
            (true, Some(Verification::Against(_))) => {
                Err("with -r, give --checksum an algorithm and no value")
            }
            _ if self.options.json && self.is_stream() && !self.operation.is_upload() => {
                Err("--json and the file cannot both go to standard output; name a destination")
            }
            _ => Ok(()),
        }
    }

    fn start(&self, interruption: &Interruption) -> Result<(Results, Progress), Error> {
        let (client, url, checksum) =
            (self.options.client.build(), &self.target(), self.options.client.checksum.clone());
        if self.recursive {
            let named_by_url = || {
                directory_name(&self.url.url)
                    .map_or(".".into(), |name| OsString::from_vec(name).into())
            };
            let directory: PathBuf = self.local.clone().unwrap_or_else(named_by_url);
            let tree = if self.operation.is_upload() {
                Tree::put(directory, url)
            } else {
                Tree::get(url, directory)
            };
            let tree = checksum.iter().map(Verification::algorithm).fold(tree, Tree::verify);
            let progress = tree.progress();
            return Ok((client.run_tree(tree).boxed(), progress));
        }
        let local = self.local.clone().unwrap_or_else(|| ".".into());
        let transfer = match self.operation {
            Operation::Get => Transfer::get(url, streams::destination(local)?),
            Operation::Put => Transfer::put(streams::source(local, Some(interruption))?, url),
            // A verified append is atomic, like a put.
            Operation::Append => Transfer::append(
                streams::source(local, checksum.as_ref().and(Some(interruption)))?,
                url,
            ),
        };
        let transfer = checksum.into_iter().fold(transfer, Transfer::verify);
        let progress = transfer.progress();
        Ok((stream::once(async move { client.run(transfer).await }).boxed(), progress))
    }

    /// The URL's text. The library gets a named pipe as a stream, so its name is added here.
    fn target(&self) -> String {
        let UrlArgument { url, text } = &self.url;
        let is_named_pipe = |path: &&PathBuf| {
            streams::is_pipe(path)
                && !path.starts_with("/dev/fd")
                && !path.starts_with("/dev/stdin")
                && !path.starts_with("/proc")
        };
        match self.local.as_ref().filter(is_named_pipe).and_then(|pipe| pipe.file_name()) {
            Some(name) if self.operation.is_upload() && url.path().ends_with('/') => {
                child_url(url, name.as_bytes()).into()
            }
            _ => text.clone(),
        }
    }

    fn is_stream(&self) -> bool {
        self.local.as_ref().is_some_and(|local| local.as_os_str() == "-")
    }

    fn failed(&self, error: Error) -> TransferError {
        TransferError::new(self.operation, &self.url.url, error)
    }
}

/// The last name in a URL, with or without a slash after it.
fn directory_name(url: &Url) -> Option<Vec<u8>> {
    let mut url = url.clone();
    url.path_segments_mut().ok()?.pop_if_empty();
    file_name(&url)
}
