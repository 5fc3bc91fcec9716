//! `gass run`

use std::error::Error;
use std::ffi::OsString;
use std::io::ErrorKind;
use std::os::unix::process::ExitStatusExt;
use std::path::{Component, Path, PathBuf};
use std::process::{Command, ExitCode};
use std::time::Duration;

use clap::Args;
use gass_actix::cache::{Fetch, Tag};
use gass_actix::job::{Ended, Fault, Job};
use gass_actix::transfer::{self, Verification, parse_url};

use crate::cache::{FreshnessOptions, builder, exact_url, with_lock_notice};
use crate::client::ClientOptions;
use crate::outcome::report;
use crate::signals;
use crate::values::{RedactingParser, seconds, usage_error};

#[derive(Debug, Args)]
pub(crate) struct RunArguments {
    /// The cache [default: $GLOBUS_GASS_CACHE_DEFAULT, or ~/.globus/.gass_cache]
    #[arg(long, value_name = "DIR")]
    cache: Option<OsString>,
    /// Fetch URL through the cache, and have it here as NAME while the command runs
    #[arg(long = "in", value_name = "NAME=URL", value_parser = RedactingParser(named_url))]
    inputs: Vec<(PathBuf, String)>,
    /// Put the file NAME to URL if the command succeeds
    #[arg(long = "out", value_name = "NAME=URL", value_parser = RedactingParser(named_url))]
    outputs: Vec<(PathBuf, String)>,
    /// Append the command's standard output to URL while it runs
    #[arg(long, value_name = "URL", value_parser = RedactingParser(exact_url))]
    stdout: Option<String>,
    /// Append its standard error to URL
    #[arg(long, value_name = "URL", value_parser = RedactingParser(exact_url))]
    stderr: Option<String>,
    /// Link to the inputs in the cache, and do not copy them; the command must only read them
    #[arg(long)]
    link: bool,
    /// Give up on an input that stays locked for this long [default: while its holder lives]
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    wait: Option<Duration>,
    #[command(flatten)]
    freshness: FreshnessOptions,
    #[command(flatten)]
    client: ClientOptions,
    /// The command and its arguments
    #[arg(required = true, trailing_var_arg = true)]
    command: Vec<OsString>,
}

pub(crate) fn run(arguments: RunArguments) -> Result<ExitCode, Box<dyn Error>> {
    arguments.check().unwrap_or_else(|message| usage_error(message));
    let job = arguments.job();
    job.check(&arguments.client.build()).unwrap_or_else(|fault| usage_error(&fault.to_string()));
    let ended = crate::runtime::system()?.block_on(async {
        let signals = signals::for_job()?;
        let cache = builder(arguments.cache.clone(), arguments.wait, Some(&arguments.client))
            .open()
            .await?;
        let awaited = || {
            let missing = arguments
                .inputs
                .iter()
                .filter(|(name, _)| !arguments.client.quiet && !name.exists());
            missing.map(|(_, url)| url.as_str()).collect()
        };
        let ended = with_lock_notice(&cache, awaited, job.run(&cache, signals)).await;
        cache.close().await;
        Ok::<_, Box<dyn Error>>(ended)
    })?;
    ended.faults().iter().for_each(report);
    Ok(exit_code(&ended).into())
}

impl RunArguments {
    fn check(&self) -> Result<(), &'static str> {
        let files = self.inputs.iter().chain(&self.outputs).map(|(_, url)| url);
        for url in files.chain(&self.stdout).chain(&self.stderr).flat_map(|url| parse_url(url)) {
            self.client.connection.security.check(&url)?;
        }
        let is_repeated = |(index, (name, _)): (usize, &(PathBuf, String))| {
            self.inputs[..index]
                .iter()
                .any(|(earlier, _)| earlier.starts_with(name) || name.starts_with(earlier))
        };
        match self.client.checksum {
            Some(Verification::Against(_)) if self.inputs.len() != 1 => {
                Err("a checksum with a value needs exactly one --in; give just the algorithm")
            }
            _ if self.inputs.iter().enumerate().any(is_repeated) => {
                Err("two inputs have the same name, or one is named below another")
            }
            _ => Ok(()),
        }
    }

    fn job(&self) -> Job {
        let mut command = Command::new(&self.command[0]);
        command.args(&self.command[1..]);
        let mut job = Job::new(command).link_inputs(self.link);
        for (name, url) in &self.inputs {
            let fetch = Fetch::new(url, Tag::default()).freshness(self.freshness.get());
            job = job
                .input_with(name, self.client.checksum.iter().cloned().fold(fetch, Fetch::verify));
        }
        for (name, url) in &self.outputs {
            job = job.output(name, url);
        }
        if let Some(Verification::With(algorithm)) = self.client.checksum {
            job = job.verify_outputs(algorithm);
        }
        job = self.stdout.iter().fold(job, Job::stdout);
        self.stderr.iter().fold(job, Job::stderr)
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

fn named_url(text: &str) -> Result<(PathBuf, String), transfer::Error> {
    let (name, url) = (text.split_once('=').filter(|(name, _)| !name.contains("://"))).ok_or(
        transfer::Error::Settings("give a name and a URL, as in mesh.dat=http://store/mesh.dat"),
    )?;
    let name: PathBuf =
        Path::new(name).components().filter(|part| *part != Component::CurDir).collect();
    if name.as_os_str().is_empty()
        || !name.components().all(|part| matches!(part, Component::Normal(_)))
    {
        return Err(transfer::Error::Settings(
            "NAME is a path below the working directory, without ..",
        ));
    }
    Ok((name, exact_url(url)?))
}
