//! `gass get`, `gass put` and `gass append`

use std::io::{self, IsTerminal};
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;
use std::pin::pin;
use std::time::{Duration, Instant};

use clap::Args;
use futures::FutureExt;
use futures::stream::{self, BoxStream, StreamExt};
use gass_actix::internal::{OWN_CONNECTIONS, child_url};
use gass_actix::job::Job;
use gass_actix::transfer::{
    Client, Error, Operation, Progress, Report, Transfer, TransferError, Tree, Verification,
};

use crate::client::CopyOptions;
use crate::display::Display;
use crate::outcome::{Outcome, report};
use crate::pairs::{self, Pair};
use crate::signals::{Interruption, StopSignals};
use crate::streams;
use crate::values::{self, RedactingParser, UrlArgument, usage_error};

/// How long a live log keeps reading after a signal. The job got the same signal, and may still
/// write output as it exits.
const LAST_WORDS: Duration = Duration::from_secs(5);

#[derive(Debug, Args)]
#[command(
    override_usage = "gass get [OPTIONS] <URL> [FILE|DIR|-]\n       gass get [OPTIONS] <URL>... <DIR>"
)]
pub(crate) struct Get {
    /// The file to download; with several, the last argument is a directory
    #[arg(value_parser = RedactingParser(values::url))]
    url: UrlArgument,
    /// Where to put it; - is standard output [default: its name, in the current directory]
    #[arg(value_name = "FILE|DIR|-")]
    rest: Vec<PathBuf>,
    /// Copy a directory and all below it; DIR becomes the copy, or holds those of several
    #[arg(long, short)]
    recursive: bool,
    #[command(flatten)]
    options: CopyOptions,
}

#[derive(Debug, Args)]
#[command(
    override_usage = "gass put [OPTIONS] <FILE|-> <URL>\n       gass put [OPTIONS] <FILE>... <URL>/"
)]
pub(crate) struct Put {
    /// What to send; - is standard input, and -r takes a directory
    #[arg(value_name = "FILE|-")]
    source: PathBuf,
    /// The file on the server; if it ends in /, as it must for several, the name of FILE is added
    // With a list before a last argument, clap allows no option between them.
    #[arg(value_name = "URL", required = true)]
    rest: Vec<PathBuf>,
    /// Copy a directory and all below it; URL becomes the copy, or holds those of several
    #[arg(long, short)]
    recursive: bool,
    #[command(flatten)]
    options: CopyOptions,
}

#[derive(Debug, Args)]
pub(crate) struct Append {
    /// What to send; - is standard input
    #[arg(value_name = "FILE|-")]
    source: PathBuf,
    /// The file on the server; if it ends in /, the name of FILE is added
    #[arg(value_parser = RedactingParser(values::url))]
    url: UrlArgument,
    /// Keep trying for this long [default, unless --retries is given: 10m, once a server has answered]
    #[arg(long, value_name = "DURATION", value_parser = values::duration)]
    patience: Option<Duration>,
    #[command(flatten)]
    options: CopyOptions,
}

/// The transfers of one command, and their options.
struct Copy {
    operation: Operation,
    /// There is at least one.
    pairs: Vec<Pair>,
    /// That of an append, if it was given.
    patience: Option<Duration>,
    options: CopyOptions,
}

type Results = BoxStream<'static, Result<Report, TransferError>>;

impl Get {
    pub(crate) fn run(self) -> Outcome {
        let Self { url, rest, recursive, options } = self;
        let pairs = pairs::of_get(url, rest, recursive).unwrap_or_else(|it| usage_error(&it));
        Copy { operation: Operation::Get, pairs, patience: None, options }.run()
    }
}

impl Put {
    pub(crate) fn run(self) -> Outcome {
        let Self { source, rest, recursive, options } = self;
        let pairs = pairs::of_put(source, rest, recursive).unwrap_or_else(|it| usage_error(&it));
        Copy { operation: Operation::Put, pairs, patience: None, options }.run()
    }
}

impl Append {
    pub(crate) fn run(self) -> Outcome {
        let Self { source, url, patience, options } = self;
        let pairs = vec![Pair { url, local: source, is_tree: false }];
        Copy { operation: Operation::Append, pairs, patience, options }.run()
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
        let mut display = Display::new(show_bar, self.options.json, self.has_many_files());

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
        let security = &self.options.client.connection.security;
        self.pairs.iter().try_for_each(|pair| security.check(&pair.url.url))?;
        match (self.has_many_files(), &self.options.client.checksum) {
            (true, _) if self.is_stream() => Err("-r copies a directory, so it cannot take -"),
            (true, Some(Verification::Against(_))) => {
                Err("with -r or several files, give --checksum an algorithm and no value")
            }
            _ if self.options.json && self.is_stream() && !self.operation.is_upload() => {
                Err("--json and the file cannot both go to standard output; name a destination")
            }
            _ => Ok(()),
        }
    }

    fn start(&self, interruption: &Interruption) -> Result<(Results, Progress), Error> {
        let client = self.options.client.build();
        let started = self.pairs.iter().map(|pair| self.start_one(&client, pair, interruption));
        let (mut results, mut progress): (Vec<_>, Vec<_>) = started.collect::<Result<_, _>>()?;
        if self.pairs.len() == 1 {
            return Ok((results.remove(0), progress.remove(0)));
        }
        let mut results = stream::iter(results).flatten_unordered(self.shares().0).boxed();
        if self.operation == Operation::Put
            && let Some(Pair { url, .. }) = self.pairs.iter().find(|pair| !pair.is_tree)
        {
            // Some servers need it. If it cannot be made, each put says so.
            let (url, copies) = (url.text.clone(), results);
            results = async move { client.make_directory(url).map(|_| copies).await }
                .flatten_stream()
                .boxed();
        }
        Ok((results, progress.into_iter().collect()))
    }

    /// How many sources go at once, and the connections for each. A tree shares them out by itself.
    fn shares(&self) -> (usize, usize) {
        let connections = self.options.client.speed.parallel.map_or(OWN_CONNECTIONS, usize::from);
        let has_tree = self.pairs.iter().any(|pair| pair.is_tree);
        let at_once = if has_tree { 1 } else { connections.min(self.pairs.len()) };
        (at_once, connections / at_once)
    }

    fn start_one(
        &self,
        client: &Client,
        pair: &Pair,
        interruption: &Interruption,
    ) -> Result<(Results, Progress), Error> {
        let (url, local) = (self.target(pair), pair.local.clone());
        let checksum = self.options.client.checksum.clone();
        if pair.is_tree {
            let tree = match self.operation {
                Operation::Get => Tree::get(url, local),
                _ => Tree::put(local, url),
            };
            let tree = checksum.iter().map(Verification::algorithm).fold(tree, Tree::verify);
            let progress = tree.progress();
            return Ok((client.run_tree(tree).boxed(), progress));
        }
        let transfer = match self.operation {
            Operation::Get => Transfer::get(url, streams::destination(local)?),
            Operation::Put => Transfer::put(streams::source(local, Some(interruption))?, url),
            // A verified append is atomic, like a put.
            Operation::Append => Transfer::append(
                streams::source(local, checksum.as_ref().and(Some(interruption)))?,
                url,
            ),
        };
        let (transfer, client) =
            (checksum.into_iter().fold(transfer, Transfer::verify), client.clone());
        let transfer = transfer.max_connections(self.shares().1);
        let transfer = match (self.patience, self.options.client.connection.retries) {
            (Some(time), _) => transfer.patience(time),
            (None, None) if self.operation == Operation::Append => {
                transfer.patience_once_started(Job::PATIENCE)
            }
            (None, _) => transfer,
        };
        let progress = transfer.progress();
        Ok((stream::once(async move { client.run(transfer).await }).boxed(), progress))
    }

    /// The URL's text. The library gets a named pipe as a stream, so its name is added here.
    fn target(&self, Pair { url: UrlArgument { url, text }, local, .. }: &Pair) -> String {
        let is_named_pipe = streams::is_pipe(local)
            && !["/dev/fd", "/dev/stdin", "/proc"].iter().any(|it| local.starts_with(it));
        match local.file_name().filter(|_| is_named_pipe) {
            Some(name) if self.operation.is_upload() && url.path().ends_with('/') => {
                child_url(url, name.as_bytes()).into()
            }
            _ => text.clone(),
        }
    }

    fn has_many_files(&self) -> bool {
        self.pairs.len() > 1 || self.pairs[0].is_tree
    }

    fn is_stream(&self) -> bool {
        self.pairs[0].local.as_os_str() == "-"
    }

    fn failed(&self, error: Error) -> TransferError {
        let url = if let [only] = &self.pairs[..] { only.url.url.as_str() } else { "" };
        TransferError::new(self.operation, url, error)
    }
}
