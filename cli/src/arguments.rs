//! The command line.

use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, Parser, Subcommand};
use gass_actix::Url;
use gass_actix::transfer::{Error, Referral, Site, parse_url};

use crate::cache::CacheArguments;
use crate::client::ClientOptions;
use crate::packet::PacketArguments;
use crate::run::RunArguments;
use crate::security::ServeSecurity;

/// Move files to and from jobs.
#[derive(Debug, Parser)]
#[command(name = "gass", bin_name = "gass", version, max_term_width = 100)]
#[command(
    after_help = "Example:\n  gass serve --write &\n  gass put results.dat http://127.0.0.1:8080/run-1/"
)]
pub(crate) struct Arguments {
    #[command(subcommand)]
    pub(crate) command: Command,
}

#[derive(Debug, Subcommand)]
pub(crate) enum Command {
    /// Share a directory
    #[command(
        after_help = "Example:\n  gass serve /data --listen 127.0.0.1:0 --write --max-upload 10GiB"
    )]
    Serve(Serve),
    /// Download a file; if that fails, the destination stays as it was and the next get resumes
    #[command(after_help = "Example:\n  gass get http://127.0.0.1:8080/input.dat")]
    Get(Get),
    /// Create or replace a file on a server
    #[command(after_help = "Example:\n  gass put results.dat http://127.0.0.1:8080/run-1/")]
    Put(Put),
    /// Add to a file on a server: a file all at once, or standard input line by line
    #[command(after_help = "Example:\n  ./job | gass append - http://127.0.0.1:8080/run-1/job.log")]
    Append(Upload),
    /// Use and look after the cache that the jobs on a machine share
    #[command(
        after_help = "Example:\n  gass cache add http://127.0.0.1:8080/input.dat --tag run-1"
    )]
    Cache(CacheArguments),
    /// Run a command with its inputs from the cache, and send its output home
    #[command(
        after_help = "Example:\n  gass run --in words=http://127.0.0.1:8080/words \\\n    --out sorted=http://127.0.0.1:8080/run-1/ -- sort words -o sorted"
    )]
    Run(RunArguments),
    /// Decode, build, edit, capture and send packets
    #[command(after_help = "Example:\n  gass packet decode transfer.pcap --filter 'tcp port 8080'")]
    Packet(PacketArguments),
}

#[derive(Debug, Args)]
pub(crate) struct Serve {
    /// The directory to share
    #[arg(value_name = "DIR", default_value = ".")]
    pub(crate) directory: PathBuf,
    /// Where to listen; port 0 picks a free one
    #[arg(long, value_name = "HOST:PORT", default_value = "127.0.0.1:8080", value_parser = host_and_port)]
    pub(crate) listen: (String, u16),
    /// The host to name in the base URL, if not that of --listen
    #[arg(long, value_name = "HOST")]
    pub(crate) public_host: Option<String>,
    /// Allow put and append
    #[arg(long)]
    pub(crate) write: bool,
    /// Threads that serve connections [default: one per core]
    #[arg(long, value_name = "N")]
    pub(crate) workers: Option<NonZeroUsize>,
    /// Log only warnings, not every request
    #[arg(long, short)]
    pub(crate) quiet: bool,
    /// Acknowledge uploads without syncing them to disk
    #[arg(long)]
    pub(crate) no_sync: bool,
    /// Refuse larger uploads, as in 500MB or 2GiB
    #[arg(long, value_name = "SIZE", value_parser = size)]
    pub(crate) max_upload: Option<u64>,
    /// Refer requests below the path PREFIX to the same place below each URL
    #[arg(long, value_name = "PREFIX=URL[,URL...]", value_parser = referral)]
    pub(crate) refer: Vec<(String, Referral)>,
    /// Write uploads to /dev/stdout and /dev/stderr to the server's own streams
    #[arg(long)]
    pub(crate) stdio: bool,
    /// Stop on an upload to /dev/globus_gass_client_shutdown
    #[arg(long)]
    pub(crate) allow_shutdown: bool,
    /// Drop a client that makes no progress for this long
    #[arg(long, value_name = "SECONDS", default_value = "60", value_parser = timeout)]
    pub(crate) timeout: Duration,
    /// How long running transfers may go on after SIGINT or SIGTERM
    #[arg(long, value_name = "SECONDS", default_value = "30", value_parser = seconds)]
    pub(crate) grace: Duration,
    #[command(flatten)]
    pub(crate) security: ServeSecurity,
}

#[derive(Debug, Args)]
pub(crate) struct Get {
    /// The file to download
    #[arg(value_parser = Discreet(parse_url))]
    pub(crate) url: Url,
    /// Where to put it; - is standard output [default: its name, in the current directory]
    #[arg(value_name = "FILE|DIR|-")]
    pub(crate) destination: Option<PathBuf>,
    /// Copy a directory and all below it; DIR becomes the copy
    #[arg(long, short)]
    pub(crate) recursive: bool,
    #[command(flatten)]
    pub(crate) options: CopyOptions,
}

#[derive(Debug, Args)]
pub(crate) struct Put {
    /// Copy a directory and all below it; URL becomes the copy
    #[arg(long, short)]
    pub(crate) recursive: bool,
    #[command(flatten)]
    pub(crate) upload: Upload,
}

#[derive(Debug, Args)]
pub(crate) struct Upload {
    /// What to send; - is standard input
    #[arg(value_name = "FILE|-")]
    pub(crate) source: PathBuf,
    /// The file on the server; if it ends in /, the name of FILE is added
    #[arg(value_parser = Discreet(parse_url))]
    pub(crate) url: Url,
    #[command(flatten)]
    pub(crate) options: CopyOptions,
}

#[derive(Debug, Args)]
pub(crate) struct CopyOptions {
    /// Print a line of JSON for each file
    #[arg(long)]
    pub(crate) json: bool,
    #[command(flatten)]
    pub(crate) client: ClientOptions,
}

/// Unlike a plain function, this keeps clap from repeating the value, which may hold a password.
#[derive(Clone)]
pub(crate) struct Discreet<T>(pub(crate) fn(&str) -> Result<T, Error>);

impl<T: Clone + Send + Sync + 'static> clap::builder::TypedValueParser for Discreet<T> {
    type Value = T;

    fn parse_ref(
        &self,
        command: &clap::Command,
        _: Option<&clap::Arg>,
        value: &std::ffi::OsStr,
    ) -> Result<T, clap::Error> {
        let invalid = |message: String| {
            command.clone().error(clap::error::ErrorKind::ValueValidation, message)
        };
        let text = value
            .to_str()
            .ok_or_else(|| invalid("the URL is not UTF-8; write other bytes as %XX".into()))?;
        self.0(text).map_err(|error| invalid(error.to_string()))
    }
}

/// Ends the program as clap does, for a mistake that it cannot see.
pub(crate) fn usage_error(advice: &str) -> ! {
    clap::Error::raw(clap::error::ErrorKind::ArgumentConflict, format!("{advice}\n")).exit()
}

fn host_and_port(text: &str) -> Result<(String, u16), String> {
    let (host, port) = (text.trim().rsplit_once(':'))
        .filter(|(host, _)| !host.is_empty())
        .ok_or("give a host and a port, as in 127.0.0.1:8080 or [::1]:8080")?;
    Ok((host.to_owned(), port.parse().map_err(|_| "the port is a number from 0 to 65535")?))
}

/// `K`, `M` and `G` alone are powers of 1024, as they are for `dd` and nginx.
pub(crate) fn size(text: &str) -> Result<u64, String> {
    let text = text.trim();
    let config = parse_size::Config::new();
    let config =
        if text.ends_with(['b', 'B']) { config.with_decimal() } else { config.with_binary() };
    config
        .parse_size(text)
        .map_err(|_| "give a number of bytes, or one with a unit: 500MB, 2GiB".into())
}

pub(crate) fn seconds(text: &str) -> Result<Duration, String> {
    let duration =
        text.trim().parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    duration.ok_or_else(|| "give a number of seconds, as in 30 or 0.5".into())
}

pub(crate) fn timeout(text: &str) -> Result<Duration, String> {
    Some(seconds(text)?)
        .filter(|limit| !limit.is_zero())
        .ok_or_else(|| "give more than 0 seconds".into())
}

fn referral(text: &str) -> Result<(String, Referral), Box<dyn std::error::Error + Send + Sync>> {
    let (prefix, urls) =
        text.split_once('=').ok_or("give a prefix and URLs, as in /data=http://mirror/data")?;
    let referral = Referral::new(
        urls.split(',').map(str::trim).map(parse_url).collect::<Result<Vec<_>, _>>()?,
    )?;
    // Tried here, so that a bad prefix is a usage error like any other.
    drop(Site::new().with_referral(prefix.trim(), referral.clone())?);
    Ok((prefix.trim().to_owned(), referral))
}
