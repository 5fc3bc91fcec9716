//! `gass run`

mod argument_file;
mod names;
mod resend;
mod summary;

use std::error::Error;
use std::ffi::OsString;
use std::io::{self, ErrorKind, IsTerminal};
use std::os::unix::process::ExitStatusExt;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode};
use std::time::Duration;

use clap::{ArgMatches, Args};
use gass_actix::cache::{Fetch, Tag};
use gass_actix::internal::find_overlap;
use gass_actix::job::{Ended, Fault, Input, Job};
use gass_actix::printable;
use gass_actix::transfer::{Checksum, Verification, parse_url};

pub(crate) use self::argument_file::expand_argument_files;
use self::names::{Named, expectation, named_url, relative};
use self::summary::Summary;
use crate::cache::{FreshnessOptions, builder, exact_url, with_lock_notice};
use crate::client::ClientOptions;
use crate::display::Display;
use crate::hint::hint;
use crate::outcome::report;
use crate::signals;
use crate::values::{RedactingParser, duration, seconds, usage_error};

#[derive(Debug, Args)]
#[command(override_usage = "gass run [OPTIONS] [@FILE]... -- <COMMAND>...")]
pub(crate) struct RunArguments {
    /// The cache [default: $GLOBUS_GASS_CACHE_DEFAULT, or ~/.globus/.gass_cache]
    #[arg(long, value_name = "DIR")]
    cache: Option<OsString>,
    /// Fetch URL through the cache, and have it here as NAME while the command runs; DIR/=URL/ is a tree
    #[arg(long = "in", value_name = "NAME=URL", value_parser = RedactingParser(named_url))]
    inputs: Vec<Named>,
    /// The same, but run without it if it does not exist
    #[arg(long, value_name = "NAME=URL", value_parser = RedactingParser(named_url))]
    in_optional: Vec<Named>,
    /// Verify the input NAME
    #[arg(long, value_name = "NAME=ALGORITHM:HEX", value_parser = expectation)]
    expect: Vec<(PathBuf, Checksum)>,
    /// Put the file NAME to URL if the command succeeds; DIR/=URL/ is a tree, and '*.png=URL/' a pattern
    #[arg(long = "out", value_name = "NAME=URL", value_parser = RedactingParser(named_url))]
    outputs: Vec<Named>,
    /// The same, if it is there, after a failure or a signal too
    #[arg(long, value_name = "NAME=URL", value_parser = RedactingParser(named_url))]
    out_always: Vec<Named>,
    /// Append the command's standard output to URL while it runs
    #[arg(long, value_name = "URL", value_parser = RedactingParser(exact_url))]
    stdout: Option<String>,
    /// Append its standard error to URL
    #[arg(long, value_name = "URL", value_parser = RedactingParser(exact_url))]
    stderr: Option<String>,
    /// Run in a new directory in $TMPDIR, which goes afterwards unless an output could not be stored
    #[arg(long)]
    scratch: bool,
    /// Link to the inputs in the cache, and do not copy them; the command must only read them
    #[arg(long)]
    link: bool,
    /// Keep trying to send outputs and logs for this long [default, unless --retries is given: 10m]
    #[arg(long, value_name = "DURATION", value_parser = duration)]
    patience: Option<Duration>,
    /// Write each transfer, and the job's status and times, to FILE; - is standard output
    #[arg(long, value_name = "FILE")]
    json: Option<PathBuf>,
    /// Give up on an input that stays locked for this long [default: while its holder lives]
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    wait: Option<Duration>,
    #[command(flatten)]
    freshness: FreshnessOptions,
    #[command(flatten)]
    client: ClientOptions,
    /// The command and its arguments. Before it, @FILE stands for the arguments in that file
    #[arg(required = true, trailing_var_arg = true)]
    command: Vec<OsString>,
}

pub(crate) fn run(
    arguments: RunArguments,
    matches: &ArgMatches,
) -> Result<ExitCode, Box<dyn Error>> {
    arguments.check().unwrap_or_else(|message| usage_error(message));
    let job = arguments.job();
    job.check(&arguments.client.build()).unwrap_or_else(|fault| usage_error(&fault.to_string()));
    let summary = arguments.json.as_deref().map(Summary::start).transpose()?;
    let ended = crate::runtime::system()?.block_on(arguments.execute(job))?;

    ended.faults().iter().for_each(report);
    ended.faults().iter().find_map(|it| hint(it)).inspect(|it| report(&format_args!("hint: {it}")));
    if let Some(directory) = ended.scratch() {
        report(&format_args!(
            "the job's directory is kept: {}",
            printable(&directory.to_string_lossy())
        ));
    }
    resend::print_commands(ended.unsent(), matches);
    let code = exit_code(&ended);
    let written =
        summary.map_or(Ok(()), |summary| summary.finish(&arguments.command, &ended, code));
    Ok(code.max(u8::from(written.inspect_err(report).is_err())).into())
}

impl RunArguments {
    async fn execute(&self, job: Job) -> Result<Ended, Box<dyn Error>> {
        let signals = signals::for_job()?;
        let cache = builder(self.cache.clone(), self.wait, Some(&self.client)).open().await?;
        let awaited = || {
            let missing = self.all_inputs().filter(|it| !self.client.quiet && !it.name.exists());
            missing.map(|input| input.url.as_str()).collect()
        };
        let has_bar =
            !self.client.quiet && self.all_inputs().count() > 0 && io::stderr().is_terminal();
        let (mut display, progress) = (Display::new(has_bar, false, true), job.progress());
        let running = job.before_start(display.eraser()).run(&cache, signals);
        let ended = display.during(with_lock_notice(&cache, awaited, running), progress).await;
        cache.close().await;
        Ok(ended)
    }

    fn check(&self) -> Result<(), &'static str> {
        let files =
            self.all_inputs().chain(&self.outputs).chain(&self.out_always).map(|it| &it.url);
        for url in files.chain(&self.stdout).chain(&self.stderr).flat_map(|url| parse_url(url)) {
            self.client.connection.security.check(&url)?;
        }
        let files = || self.all_inputs().filter(|input| !input.is_tree);
        let has_one_file = files().count() == 1 && self.all_inputs().count() == 1;
        match self.client.checksum {
            Some(Verification::Against(_)) if !has_one_file => Err(
                "a checksum with a value needs exactly one --in; give just the algorithm, or --expect",
            ),
            _ if find_overlap(files().map(|input| &*input.name)).is_some() => {
                Err("two inputs have the same name, or one is named below another")
            }
            _ => Ok(()),
        }
    }

    fn job(&self) -> Job {
        let mut command = Command::new(self.program());
        command.args(&self.command[1..]);
        let mut job = Job::new(command).link_inputs(self.link).scratch(self.scratch);
        for (inputs, is_optional) in [(&self.inputs, false), (&self.in_optional, true)] {
            job =
                inputs.iter().map(|it| self.input(it).optional(is_optional)).fold(job, Job::stage);
        }
        for (outputs, is_always) in [(&self.outputs, false), (&self.out_always, true)] {
            job = outputs.iter().map(|it| it.to_output().always(is_always)).fold(job, Job::store);
        }
        job = self
            .expect
            .iter()
            .fold(job, |job, (name, checksum)| job.expect(name, checksum.clone()));
        if let Some(Verification::With(algorithm)) = self.client.checksum {
            job = job.verify_outputs(algorithm);
        }
        if self.patience.is_some() || self.client.connection.retries.is_some() {
            job = job.patience(self.patience);
        }
        job = self.stdout.iter().fold(job, Job::stdout);
        self.stderr.iter().fold(job, Job::stderr)
    }

    fn input(&self, Named { name, url, is_tree }: &Named) -> Input {
        let fetch = Fetch::new(url, Tag::default()).freshness(self.freshness.get());
        let fetch = self.client.checksum.iter().cloned().fold(fetch, Fetch::verify);
        if *is_tree { Input::tree(name, fetch) } else { Input::file(name, fetch) }
    }

    /// With `--scratch`, `./simulate` is still the one here, unless it is an input.
    fn program(&self) -> PathBuf {
        let program = Path::new(&self.command[0]);
        let is_input = |name: PathBuf| {
            self.all_inputs().any(|it| {
                name.starts_with(&it.name) && (it.name.file_name().is_some() || !name.exists())
            })
        };
        let is_here = self.scratch
            && program.components().count() > 1
            && !relative(program).is_some_and(is_input);
        is_here.then(|| std::path::absolute(program).ok()).flatten().unwrap_or(program.into())
    }

    fn all_inputs(&self) -> impl Iterator<Item = &Named> {
        self.inputs.iter().chain(&self.in_optional)
    }
}

/// The exit code, as a shell reports it. The command's own failure takes precedence over a
/// transfer's.
fn exit_code(ended: &Ended) -> u8 {
    let of_signal = |signal: i32| 128 + signal as u8;
    if let Some(status) = ended.status().filter(|status| !status.success()) {
        return status
            .code()
            .map(|code| code as u8)
            .or(status.signal().map(of_signal))
            .unwrap_or(1);
    }
    match ended.faults().first() {
        None => 0,
        Some(Fault::Start { cause, .. }) if cause.kind() == ErrorKind::NotFound => 127,
        Some(Fault::Start { .. }) => 126,
        Some(Fault::Interrupted(signal)) => of_signal(*signal),
        Some(_) => 1,
    }
}
