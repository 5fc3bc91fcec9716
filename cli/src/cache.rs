//! `gass cache`

use std::ffi::OsString;
use std::io::{self, IsTerminal};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::time::{Duration, Instant};

use clap::{Args, Subcommand};
use gass_actix::cache::{Cache, CacheBuilder, CachedFile, Fetch, Freshness, Retention, Tag};
use gass_actix::transfer::parse_url;
use gass_actix::{Redacted, printable};
use indicatif::HumanBytes;

use crate::client::ClientOptions;
use crate::client::CopyOptions;
use crate::display::Display;
use crate::hint::OTHER_TAG;
use crate::listing;
use crate::outcome::{Outcome, print, report};
use crate::signals::{Interruption, StopSignals};
use crate::values::{RedactingParser, duration, seconds, size, usage_error};

/// How long to wait for a lock before telling the user who holds it.
const LOCK_NOTICE_DELAY: Duration = Duration::from_secs(2);

#[derive(Debug, Args)]
pub(crate) struct CacheArguments {
    /// The cache [default: $GLOBUS_GASS_CACHE_DEFAULT, or ~/.globus/.gass_cache]
    #[arg(long, global = true)]
    dir: Option<OsString>,
    /// Give up on an entry that stays locked for this long [default: while its holder lives]
    #[arg(long, global = true, value_name = "SECONDS", value_parser = seconds)]
    wait: Option<Duration>,
    #[command(subcommand)]
    command: CacheCommand,
}

#[derive(Debug, Subcommand)]
enum CacheCommand {
    /// Fetch a URL if it is missing or has changed, tag it, and print its path
    #[command(
        after_help = "Example:\n  gass cache add http://127.0.0.1:8080/input.dat --tag run-1"
    )]
    Add(Box<Add>),
    /// Print the path that a tag has for a URL, or exit 1
    #[command(
        after_help = "Example:\n  gass cache query http://127.0.0.1:8080/input.dat --tag run-1"
    )]
    Query(Tagged),
    /// Drop one instance of a tag; with its last tag, an entry goes
    #[command(
        after_help = "Example:\n  gass cache delete http://127.0.0.1:8080/input.dat --tag run-1"
    )]
    Delete(Tagged),
    /// Drop every instance of a tag, from one entry or from all, without waiting
    #[command(after_help = "Example:\n  gass cache cleanup-tag --tag run-1")]
    CleanupTag {
        /// The entry [default: all that have the tag]
        url: Option<String>,
        /// The tag
        #[arg(long, short)]
        tag: String,
    },
    /// Show each entry's URL, size, age, tags and lock holder
    #[command(after_help = "Example:\n  gass cache list --json")]
    List {
        /// Print a line of JSON for each entry
        #[arg(long)]
        json: bool,
    },
    /// Show the cache's directories, type and size, and with a URL, that entry's directories
    #[command(after_help = "Example:\n  gass cache info")]
    Info(Names),
    /// Print what a URL and a tag are called on disk, one to a line
    #[command(
        after_help = "Example:\n  gass cache mangle http://127.0.0.1:8080/input.dat --tag run-1"
    )]
    Mangle(Names),
    /// Find what crashes have left, and downloads that have been altered; exit 1 if there is any
    #[command(after_help = "Example:\n  gass cache verify --repair")]
    Verify {
        /// Put it right
        #[arg(long)]
        repair: bool,
    },
    /// Drop the tags of dead jobs, and evict what nobody is using
    #[command(after_help = "Example:\n  gass cache gc --max-size 50GiB")]
    Gc {
        /// Evict the least recently used entries until the cache is no larger [default: its limit]
        #[arg(long, value_name = "SIZE", value_parser = size)]
        max_size: Option<u64>,
        /// Evict the entries that have not been used for this long
        #[arg(long, value_name = "DURATION", value_parser = duration)]
        older_than: Option<Duration>,
    },
    /// Set the size that jobs keep the cache under, or print it
    #[command(after_help = "Example:\n  gass cache limit 50GiB")]
    Limit {
        /// The most bytes of its disk, or `none`
        #[arg(value_name = "SIZE", value_parser = limit)]
        size: Option<Limit>,
    },
}

#[derive(Clone, Copy, Debug)]
struct Limit(Option<u64>);

#[derive(Debug, Args)]
struct Add {
    /// The file to fetch
    #[arg(value_parser = RedactingParser(exact_url))]
    url: String,
    /// Who is using it [default, without --keep: null]
    #[arg(long, short)]
    tag: Option<String>,
    /// Keep it for later jobs until it is evicted
    #[arg(long)]
    keep: bool,
    #[command(flatten)]
    freshness: FreshnessOptions,
    #[command(flatten)]
    options: CopyOptions,
}

#[derive(Debug, Args)]
struct Tagged {
    /// The entry, spelled as it was when it was added
    url: String,
    /// Who is using it
    #[arg(long, short, default_value = "null")]
    tag: String,
}

#[derive(Debug, Args)]
struct Names {
    /// An entry
    url: Option<String>,
    /// A tag
    #[arg(long, short)]
    tag: Option<String>,
}

#[derive(Debug, Args)]
pub(crate) struct FreshnessOptions {
    /// Use a cached file without asking the server whether it has changed
    #[arg(long)]
    no_revalidate: bool,
    /// Use only cached files, and fail on any other
    #[arg(long)]
    offline: bool,
    /// Use a cached file, with a warning, if its server cannot be reached or answers 5xx
    #[arg(long)]
    stale_ok: bool,
}

pub(crate) fn run(CacheArguments { dir, wait, command }: CacheArguments) -> Outcome {
    let client = match &command {
        CacheCommand::Add(add) => Some(add.checked_client()),
        CacheCommand::Mangle(Names { url: None, tag: None }) => {
            usage_error("give a URL, --tag TAG, or both")
        }
        _ => None,
    };
    crate::warnings::show();
    let may_create =
        matches!(command, CacheCommand::Add(_) | CacheCommand::Limit { size: Some(_) });
    // A mistyped directory would otherwise look like an empty cache.
    if let Some(dir) = dir
        .as_deref()
        .map(Path::new)
        .filter(|dir| !may_create && !dir.as_os_str().is_empty() && !dir.exists())
    {
        let missing = format!("there is no cache at {}", printable(&dir.to_string_lossy()));
        // A clean-up step may run before any job has made the cache.
        if matches!(command, CacheCommand::Gc { .. } | CacheCommand::CleanupTag { url: None, .. }) {
            crate::outcome::report(&missing);
            return Ok(());
        }
        return Err(missing.into());
    }
    let interruption = Interruption::default();
    let outcome = crate::runtime::system()?.block_on(async {
        interruption.watch()?;
        let mut signals = StopSignals::catch()?;
        let cache = builder(dir, wait, client).open().await?;
        let outcome = tokio::select! {
            outcome = command.run(&cache) => outcome,
            () = signals.next() => Ok(()),
        };
        interruption.limit_cleanup();
        cache.close().await;
        outcome
    });
    if interruption.was_received() {
        interruption.pass_on();
    }
    outcome
}

pub(crate) fn builder(
    directory: Option<OsString>,
    wait: Option<Duration>,
    client: Option<&ClientOptions>,
) -> CacheBuilder {
    let builder = Cache::builder().directory(directory.unwrap_or_default());
    let builder = wait.into_iter().fold(builder, CacheBuilder::wait_limit);
    client
        .into_iter()
        .fold(builder, |builder, client| builder.client(client.build()).sync(!client.no_sync))
}

/// Validates a URL and keeps its exact spelling, which is its cache key.
pub(crate) fn exact_url(text: &str) -> Result<String, gass_actix::transfer::Error> {
    parse_url(text).map(|_| text.to_owned())
}

impl CacheCommand {
    async fn run(&self, cache: &Cache) -> Outcome {
        match self {
            Self::Add(add) => add.run(cache).await,
            Self::Query(Tagged { url, tag }) => {
                match with_lock_notice(cache, || vec![url], cache.query(url, tag.as_str())).await? {
                    Some(file) => print_path(file.path()),
                    None => {
                        let (url, tag) = (printable(url), Tag::from(tag.as_str()));
                        Err(format!(
                            "{url} is not in the cache under the tag \"{tag}\"; {OTHER_TAG}"
                        )
                        .into())
                    }
                }
            }
            Self::Delete(Tagged { url, tag }) => {
                Ok(with_lock_notice(cache, || vec![url], cache.delete(url, tag.as_str(), None))
                    .await?)
            }
            Self::CleanupTag { url: Some(url), tag } => {
                Ok(cache.cleanup_tag(url, tag.as_str()).await.map(drop)?)
            }
            Self::CleanupTag { url: None, tag } => {
                Ok(cache.cleanup_tag_all(tag.as_str()).await.map(drop)?)
            }
            Self::List { json: true } => {
                cache.list().await?.iter().map(listing::json).try_for_each(print)
            }
            Self::List { json: false } => {
                listing::table(&cache.list().await?).into_iter().try_for_each(print)
            }
            Self::Info(names) => info(cache, names).await,
            Self::Mangle(Names { url, tag }) => {
                let url = url.as_deref().map(|url| cache.layout().mangle_url(url));
                let tag = tag.as_deref().map(|tag| cache.layout().mangle_tag(tag));
                url.into_iter().chain(tag).try_for_each(print)
            }
            Self::Verify { repair } => verify(cache, *repair).await,
            Self::Gc { max_size, older_than } => {
                collect_garbage(cache, *max_size, *older_than).await
            }
            Self::Limit { size: Some(Limit(size)) } => {
                cache.set_limit(*size).await?;
                Ok(cache.enforce_limit().await?)
            }
            Self::Limit { size: None } => print(show_limit(cache.limit().await?)),
        }
    }
}

impl Add {
    fn checked_client(&self) -> &ClientOptions {
        if let Ok(url) = parse_url(&self.url) {
            self.options
                .client
                .connection
                .security
                .check(&url)
                .unwrap_or_else(|message| usage_error(message));
        }
        &self.options.client
    }

    async fn run(&self, cache: &Cache) -> Outcome {
        let (client, started) = (&self.options.client, Instant::now());
        // What is only kept is held for as long as this process runs.
        let is_only_kept = self.keep && self.tag.is_none();
        let tag = if is_only_kept {
            cache.job_tag()
        } else {
            self.tag.as_deref().unwrap_or_default().into()
        };
        let fetch = Fetch::new(&self.url, tag).freshness(self.freshness.get()).keep(self.keep);
        let fetch = client.checksum.iter().cloned().fold(fetch, Fetch::verify);
        let (progress, fetching) = (fetch.progress(), cache.fetch_with(fetch));
        let lease = if client.quiet {
            fetching.await?
        } else {
            let mut display = Display::new(io::stderr().is_terminal(), false, false);
            display
                .during(with_lock_notice(cache, || vec![&self.url], fetching), progress.clone())
                .await?
        };
        let kept = if is_only_kept { cache.query(&self.url, Tag::kept()).await? } else { None };
        let path = kept.as_ref().map_or(lease.path(), CachedFile::path);
        cache.enforce_limit().await.unwrap_or_else(|error| report(&error));
        if self.options.json {
            let record = serde_json::json!({
                "url": Redacted(&self.url).to_string(),
                "path": path.to_string_lossy(),
                "bytes": progress.transferred(),
                "seconds": started.elapsed().as_micros() as f64 / 1e6,
                "attempts": progress.attempts(),
            });
            print(record.to_string())?;
        } else {
            print_path(path)?;
        }
        // Persist only after printing, so that a caller who did not get the path is not left with a
        // tag.
        match kept {
            Some(_) => lease.release().await?,
            None => drop(lease.persist()),
        }
        Ok(())
    }
}

impl FreshnessOptions {
    pub(crate) fn get(&self) -> Freshness {
        match self {
            Self { offline: true, .. } => Freshness::Offline,
            Self { no_revalidate: true, .. } => Freshness::Cached,
            Self { stale_ok: true, .. } => Freshness::StaleIfError,
            _ => Freshness::Revalidate,
        }
    }
}

/// Runs `work`, and prints the lock holders if it waits long for any of the `awaited` URLs.
pub(crate) async fn with_lock_notice<'a, T>(
    cache: &Cache,
    awaited: impl FnOnce() -> Vec<&'a str>,
    work: impl Future<Output = T>,
) -> T {
    let explain = async {
        tokio::time::sleep(LOCK_NOTICE_DELAY).await;
        for url in awaited() {
            if let Ok(status) = cache.query_now(url, Tag::default()).await
                && let Some(holder) =
                    status.holder().filter(|it| it.pid() != Some(std::process::id()))
            {
                report(&format_args!("waiting for {holder}, which has {} locked", printable(url)));
            }
        }
        std::future::pending().await
    };
    tokio::select! {
        done = work => done,
        never = explain => never,
    }
}

async fn info(cache: &Cache, Names { url, tag }: &Names) -> Outcome {
    let (entries, layout) = (cache.list().await?, cache.layout());
    let directories =
        cache.directories(url.as_deref().unwrap_or_default(), tag.as_deref().unwrap_or_default());
    let show = |path: &Path| printable(&path.to_string_lossy()).into_owned();
    let mut lines = vec![
        ("directory", show(cache.directory())),
        ("type", layout.kind().to_string()),
        ("levels", layout.levels().to_string()),
        ("entries", entries.len().to_string()),
        ("bytes", entries.iter().map(|entry| entry.size_on_disk()).sum::<u64>().to_string()),
        ("space", entries.iter().map(|entry| entry.space()).sum::<u64>().to_string()),
        ("limit", show_limit(cache.limit().await?)),
        ("global root", show(&directories.global_root)),
        ("local root", show(&directories.local_root)),
        ("temporary root", show(&directories.temporary_root)),
        ("log root", show(&directories.log_root)),
    ];
    if url.is_some() {
        lines.extend([("global", show(&directories.global)), ("local", show(&directories.local))]);
    }
    lines.into_iter().try_for_each(|(name, value)| print(format!("{name}: {value}")))
}

async fn verify(cache: &Cache, repair: bool) -> Outcome {
    let findings = if repair { cache.repair().await? } else { cache.verify().await? };
    let note = if repair { " (repaired)" } else { "" };
    for finding in &findings {
        print(format!("{}: {}{note}", printable(finding.place()), finding.flaw()))?;
    }
    if repair || findings.is_empty() {
        return Ok(());
    }
    Err("the cache has flaws; `gass cache verify --repair` puts them right".into())
}

async fn collect_garbage(
    cache: &Cache,
    max_size: Option<u64>,
    max_age: Option<Duration>,
) -> Outcome {
    let max_size = if max_size.is_some() { max_size } else { cache.limit().await? };
    let retention = max_size.into_iter().fold(Retention::new(), Retention::max_size);
    let retention = max_age.into_iter().fold(retention, Retention::max_age);
    let collected = cache.collect_garbage_with(retention).await?;
    let (freed, left) = (HumanBytes(collected.freed), HumanBytes(collected.remaining));
    let (jobs, evicted) = (collected.dead_jobs, collected.evicted);
    print(format!("dead jobs: {jobs}, evicted: {evicted}, freed: {freed}, left: {left}"))?;
    if max_size.is_some_and(|max_size| collected.remaining > max_size) {
        report(&"the rest is in use, or could not be removed; `gass cache list` shows by whom");
    }
    Ok(())
}

fn limit(text: &str) -> Result<Limit, String> {
    Some(text).filter(|text| text.trim() != "none").map(size).transpose().map(Limit)
}

fn show_limit(limit: Option<u64>) -> String {
    limit.map_or("none".into(), |bytes| bytes.to_string())
}

fn print_path(path: &Path) -> Outcome {
    print(path.as_os_str().as_bytes())
}
