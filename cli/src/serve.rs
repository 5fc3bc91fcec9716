//! `gass serve`

use std::io::{self, Write};
use std::time::Duration;

use gass_actix::transfer::{Attributes, FileServer, Listener, ListenerBuilder, Server, Site};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::signal::unix::SignalKind;
use tokio::time::timeout;
use tracing::Level;
use tracing_appender::non_blocking::{NonBlockingBuilder, WorkerGuard};

use crate::Outcome;
use crate::arguments::{Serve, usage_error};
use crate::signals::{self, CLEAR_UP, StopSignals};

/// Log lines that wait for a slow standard error. Later ones are dropped, and no transfer is held up.
const LOG_BACKLOG: usize = 8192;

pub(crate) fn run(arguments: Serve) -> Outcome {
    let _log = start_log(arguments.quiet);
    let takes_writes = arguments.write || arguments.stdio || arguments.allow_shutdown;
    let listener = arguments.security.apply(Listener::builder(), &arguments.listen, takes_writes);
    let listener = listener.unwrap_or_else(|advice| usage_error(advice));
    // The soft limit is low only for the sake of programs that use `select`.
    let limit = getrlimit(Resource::Nofile);
    setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit }).ok();

    crate::system()?.block_on(async {
        let mut signals = StopSignals::catch()?;
        if arguments.security.has_files() {
            // It is how servers are told to reload them, which this one does by itself.
            signals::ignore(SignalKind::hangup())?;
        }
        let files =
            FileServer::new(&arguments.directory, site(&arguments)?)?.with_sync(!arguments.no_sync);
        let server = listen(listener, &arguments, files.clone())?;
        // With nobody to read the URL, there is still a directory to serve.
        writeln!(io::stdout(), "{}", server.base_url().as_str().trim_end_matches('/')).ok();

        tokio::select! {
            () = signals.next() => {}
            () = files.shutdown_requested() => {}
        }
        tracing::info!("shutting down; running transfers have {:?} to finish", arguments.grace);
        let shut_down =
            |grace: Duration| timeout(grace.saturating_add(CLEAR_UP), server.shut_down(grace));
        tokio::select! {
            _ = shut_down(arguments.grace) => {}
            () = signals.next() => drop(shut_down(Duration::ZERO).await),
        }
        Ok(())
    })
}

fn site(arguments: &Serve) -> Result<Site, gass_actix::transfer::Error> {
    let site = (arguments.security.withhold(Site::new(), &arguments.directory))
        .with_writes(arguments.write)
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
    let attributes = Attributes::new();
    let head_timeout = attributes.head_timeout().min(arguments.timeout);
    let attributes =
        attributes.with_stall_timeout(arguments.timeout).with_head_timeout(head_timeout);
    let (host, port) = &arguments.listen;
    let mut listener = listener.address(host).port(*port).attributes(attributes);
    if let Some(workers) = arguments.workers {
        listener = listener.workers(workers);
    }
    if let Some(host) = &arguments.public_host {
        listener = listener.public_host(host);
    }
    listener.serve(move |request| files.handle(request))
}

fn start_log(quiet: bool) -> WorkerGuard {
    let (writer, guard) =
        NonBlockingBuilder::default().buffered_lines_limit(LOG_BACKLOG).finish(io::stderr());
    let level = if quiet { Level::WARN } else { Level::INFO };
    tracing_subscriber::fmt().with_writer(writer).with_max_level(level).with_target(false).init();
    guard
}
