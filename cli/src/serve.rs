//! `gass serve`

use std::io::{self, Write};
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, ValueEnum};
use gass_actix::transfer::{
    Attributes, FileServer, Listener, ListenerBuilder, Metrics, Referral, Server, Site,
};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::signal::unix::SignalKind;
use tracing::Level;
use tracing_appender::non_blocking::{NonBlockingBuilder, WorkerGuard};

use crate::monitor::Monitor;
use crate::outcome::Outcome;
use crate::s3::S3Options;
use crate::security::{ServeSecurity, is_loopback};
use crate::signals::{self, CLEANUP_TIMEOUT, StopSignals};
use crate::values::{host_and_port, referral, seconds, size, timeout, usage_error};

/// Log lines buffered for a slow standard error. Later ones are dropped, so logging never blocks a
/// transfer.
const LOG_BACKLOG: usize = 8192;

/// How long a server that is stopping may take to merge its appends in a bucket.
const FLUSH_TIMEOUT: Duration = Duration::from_secs(30);

#[derive(Debug, Args)]
pub(crate) struct Serve {
    /// The directory to share, or a prefix in an object store
    #[arg(value_name = "DIR|s3://BUCKET/PREFIX", default_value = ".")]
    directory: PathBuf,
    /// Where to listen; port 0 picks a free one
    #[arg(long, value_name = "HOST:PORT", default_value = "127.0.0.1:8080", value_parser = host_and_port)]
    listen: (String, u16),
    /// The host to name in the base URL, if not that of --listen
    #[arg(long, value_name = "HOST")]
    public_host: Option<String>,
    /// Allow put and append, and making directories and copies
    #[arg(long)]
    write: bool,
    /// Also allow removing and moving files and directories
    #[arg(long, requires = "write")]
    allow_delete: bool,
    /// Threads that serve connections [default: one per core]
    #[arg(long, value_name = "N")]
    workers: Option<NonZeroUsize>,
    /// Serve at most so many connections from one address [default: on a network, half of the descriptors]
    #[arg(long, value_name = "N")]
    max_client_connections: Option<NonZeroUsize>,
    /// Log only warnings, not every request
    #[arg(long, short)]
    quiet: bool,
    /// Write the log as text, or as a JSON object on each line
    #[arg(long, value_name = "FORMAT", default_value = "text")]
    log_format: LogFormat,
    /// Serve Prometheus counters at /metrics and a health check at /health, to anyone who can connect here
    #[arg(long, value_name = "HOST:PORT", value_parser = host_and_port)]
    metrics: Option<(String, u16)>,
    /// Acknowledge uploads without syncing them to disk
    #[arg(long)]
    no_sync: bool,
    /// Refuse larger uploads, as in 500MB or 2GiB
    #[arg(long, value_name = "SIZE", value_parser = size)]
    max_upload: Option<u64>,
    /// Refer requests below the path PREFIX to the same place below each URL
    #[arg(long, value_name = "PREFIX=URL[,URL...]", value_parser = referral)]
    refer: Vec<(String, Referral)>,
    /// Write uploads to /dev/stdout and /dev/stderr to the server's own streams
    #[arg(long)]
    stdio: bool,
    /// Stop on an upload to /dev/globus_gass_client_shutdown
    #[arg(long)]
    allow_shutdown: bool,
    /// Drop a client that makes no progress for this long
    #[arg(long, value_name = "SECONDS", default_value = "60", value_parser = timeout)]
    timeout: Duration,
    /// How long running transfers may go on after SIGINT or SIGTERM
    #[arg(long, value_name = "SECONDS", default_value = "30", value_parser = seconds)]
    grace: Duration,
    #[command(flatten)]
    security: ServeSecurity,
    #[command(flatten)]
    s3: S3Options,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
enum LogFormat {
    Text,
    Json,
}

pub(crate) fn run(arguments: Serve) -> Outcome {
    let _log = start_log(arguments.quiet, arguments.log_format);
    let takes_writes = arguments.write || arguments.stdio || arguments.allow_shutdown;
    let listener = arguments.security.apply(Listener::builder(), &arguments.listen, takes_writes);
    let listener = listener.unwrap_or_else(|message| usage_error(message));
    // The soft limit is low only for the sake of programs that use `select`.
    let limit = getrlimit(Resource::Nofile);
    setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit }).ok();

    crate::runtime::system()?.block_on(async {
        let mut signals = StopSignals::catch()?;
        if arguments.security.has_files() {
            // SIGHUP conventionally reloads credentials. This server reloads them automatically.
            signals::ignore(SignalKind::hangup())?;
        }
        let metrics = Metrics::new();
        let files = tokio::select! {
            files = open(&arguments, &metrics) => files?,
            () = signals.next() => return Ok(()),
        };
        let files = arguments.security.withhold(files).with_sync(!arguments.no_sync);
        let monitor =
            arguments.metrics.as_ref().map(|it| Monitor::start(it, metrics.clone(), files.clone()));
        let monitor = monitor.transpose()?;
        let listener = if monitor.is_some() { listener.metrics(&metrics) } else { listener };
        let server = match listen(listener, &arguments, files.clone()) {
            Err(error @ gass_actix::transfer::Error::OpenWrites) => usage_error(&format!(
                "{error}; give --token-file or --issuer, or --cert and --ca, or listen on 127.0.0.1, \
                 or give --anonymous if that is what you want"
            )),
            server => server?,
        };
        // Keep serving even if standard output is closed.
        writeln!(io::stdout(), "{}", server.base_url().as_str().trim_end_matches('/')).ok();

        tokio::select! {
            () = signals.next() => {}
            () = files.shutdown_requested() => {}
        }
        monitor.iter().for_each(Monitor::announce_stop);
        tracing::info!("shutting down; running transfers have {:?} to finish", arguments.grace);
        let shut_down = |grace: Duration| {
            tokio::time::timeout(grace.saturating_add(CLEANUP_TIMEOUT), server.shut_down(grace))
        };
        tokio::select! {
            _ = shut_down(arguments.grace) => {}
            () = signals.next() => drop(shut_down(Duration::ZERO).await),
        }
        // Each failure has been logged, and another server, or this one's next run, takes the work over.
        tokio::select! {
            _ = tokio::time::timeout(FLUSH_TIMEOUT, files.flush()) => {}
            () = signals.next() => {}
        }
        Ok(())
    })
}

async fn open(
    arguments: &Serve,
    metrics: &Metrics,
) -> Result<FileServer, Box<dyn std::error::Error>> {
    let is_bucket = |text: &&str| text.get(..5).is_some_and(|it| it.eq_ignore_ascii_case("s3://"));
    let Some(url) = arguments.directory.to_str().filter(is_bucket) else {
        return Ok(FileServer::new(&arguments.directory, site(arguments)?)?);
    };
    let settings = arguments.s3.settings().attributes(&attributes(arguments)).metrics(metrics);
    let files = FileServer::bucket(url, &settings, site(arguments)?)?;
    match files.check().await {
        Err(gass_actix::transfer::Error::Denied(denial)) => {
            Err(format!("cannot serve {}: {}", gass_actix::printable(url), denial.message()).into())
        }
        checked => Ok(checked.map(|()| files)?),
    }
}

fn attributes(arguments: &Serve) -> Attributes {
    let attributes = Attributes::new();
    let head_timeout = attributes.head_timeout().min(arguments.timeout);
    attributes.with_stall_timeout(arguments.timeout).with_head_timeout(head_timeout)
}

fn site(arguments: &Serve) -> Result<Site, gass_actix::transfer::Error> {
    let site = Site::new()
        .with_writes(arguments.write)
        .with_deletes(arguments.allow_delete)
        .with_stdio(arguments.stdio)
        .with_remote_shutdown(arguments.allow_shutdown)
        .with_max_upload(arguments.max_upload);
    arguments
        .refer
        .iter()
        .try_fold(site, |site, (prefix, to)| site.with_referral(prefix, to.clone()))
}

fn listen(
    listener: ListenerBuilder,
    arguments: &Serve,
    files: FileServer,
) -> Result<Server, gass_actix::transfer::Error> {
    let (host, port) = &arguments.listen;
    let mut listener = listener.address(host).port(*port).attributes(attributes(arguments));
    if let Some(workers) = arguments.workers {
        listener = listener.workers(workers);
    }
    // On loopback, one address is a proxy or the whole machine.
    let descriptors =
        getrlimit(Resource::Nofile).current.filter(|_| !is_loopback(&arguments.listen));
    let half = descriptors.and_then(|it| NonZeroUsize::new(usize::try_from(it / 2).ok()?));
    if let Some(limit) = arguments.max_client_connections.or(half) {
        listener = listener.max_client_connections(limit);
    }
    if let Some(host) = &arguments.public_host {
        listener = listener.public_host(host);
    }
    let dav_files = files.clone();
    listener
        .webdav(move |request| dav_files.handle_dav(request))
        .serve(move |request| files.handle(request))
}

fn start_log(quiet: bool, format: LogFormat) -> WorkerGuard {
    let (writer, guard) =
        NonBlockingBuilder::default().buffered_lines_limit(LOG_BACKLOG).finish(io::stderr());
    let level = if quiet { Level::WARN } else { Level::INFO };
    let log =
        tracing_subscriber::fmt().with_writer(writer).with_max_level(level).with_target(false);
    match format {
        LogFormat::Text => log.init(),
        LogFormat::Json => log.json().flatten_event(true).init(),
    }
    guard
}
