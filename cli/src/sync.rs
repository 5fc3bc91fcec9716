//! `gass sync`

use std::io::{self, IsTerminal};
use std::path::PathBuf;

use clap::Args;
use gass_actix::Redacted;
use gass_actix::internal::encode_path;
use gass_actix::transfer::{
    Algorithm, Attributes, Change, Entry, Exclusion, TransferError, TreeSync,
};
use indicatif::HumanBytes;
use serde::Serialize;
use serde_json::json;

use crate::client::{ConnectionOptions, SpeedOptions};
use crate::display::Display;
use crate::hint::hint;
use crate::manage::{kind, shown_name};
use crate::outcome::{Outcome, print, report};
use crate::signals::{Interruption, StopSignals};
use crate::values::{self, usage_error};

#[derive(Debug, Args)]
pub(crate) struct SyncArguments {
    /// The directory to copy: a local path, or a URL
    source: PathBuf,
    /// The directory that becomes its copy: a URL, or a local path
    destination: PathBuf,
    /// Remove what the source lacks, last, and only if nothing has failed
    #[arg(long)]
    delete: bool,
    /// Print what would change, and change nothing
    #[arg(long, short = 'n')]
    dry_run: bool,
    /// Leave alone what matches, as in '*.tmp', 'build/' or '/logs/**.gz'
    #[arg(long, value_name = "GLOB")]
    exclude: Vec<Exclusion>,
    /// Compare content and not times, and verify each copy: sha-256, md5, crc32c or adler32
    #[arg(long, value_name = "ALGORITHM", num_args = 0..=1, default_missing_value = "sha-256")]
    checksum: Option<Algorithm>,
    /// Print a line of JSON for each change, and one with the counts
    #[arg(long)]
    json: bool,
    /// Print a line for each change
    #[arg(long, short, conflicts_with = "quiet")]
    verbose: bool,
    /// Show no progress, and no counts
    #[arg(long, short)]
    quiet: bool,
    /// Do not sync a local file to disk before it takes its place
    #[arg(long)]
    no_sync: bool,
    #[command(flatten)]
    speed: SpeedOptions,
    #[command(flatten)]
    connection: ConnectionOptions,
}

#[derive(Default, Serialize)]
struct Counts {
    copied: u64,
    bytes: u64,
    unchanged: u64,
    removed: u64,
    failed: u64,
    dry_run: bool,
}

impl SyncArguments {
    pub(crate) fn run(self) -> Outcome {
        let sync = self.tree_sync().unwrap_or_else(|message| usage_error(&message));
        let client =
            self.speed.builder(&self.connection, Attributes::new()).sync(!self.no_sync).build();
        let mut display = Display::new(!self.quiet && io::stderr().is_terminal(), false, true);
        let (interruption, mut counts) =
            (Interruption::default(), Counts { dry_run: self.dry_run, ..Counts::default() });
        let is_interrupted = crate::runtime::system()?.block_on(async {
            interruption.watch()?;
            let (mut signals, progress) = (StopSignals::catch()?, sync.progress());
            let show = |display: &mut Display, result| self.show(result, display, &mut counts);
            tokio::select! {
                () = display.follow_with(client.sync_tree(sync), progress, show) => return Ok(false),
                () = signals.next() => interruption.limit_cleanup(),
            }
            io::Result::Ok(true)
        })?;
        counts.failed = display.report_failures();
        let advice = display.into_last_failure().and_then(|failure| hint(&failure));
        advice.inspect(|advice| report(&format_args!("hint: {advice}")));
        if self.json {
            print(json!({ "action": "summary", "counts": counts }).to_string())?;
        }
        if is_interrupted {
            report(&format_args!("interrupted after {}", counts.line()));
            interruption.pass_on();
        }
        match counts.failed {
            0 if self.json || self.quiet => Ok(()),
            0 => print(counts.line()),
            _ => Err(counts.line().into()),
        }
    }

    fn tree_sync(&self) -> Result<TreeSync, String> {
        let is_url = |side: &PathBuf| side.to_string_lossy().contains("://");
        let url = |side: &PathBuf| {
            let url = values::parse_redacted(values::url, side.as_os_str())?;
            self.connection.security.check(&url.url)?;
            Ok::<_, String>(url.text)
        };
        let Self { source, destination, .. } = self;
        let sync = match (is_url(source), is_url(destination)) {
            (true, false) => TreeSync::get(url(source)?, destination),
            (false, true) => TreeSync::put(source, url(destination)?),
            (true, true) => return Err("one side has to be a local directory".into()),
            (false, false) => {
                return Err("one side has to be a URL; for a local copy, use file:///".into());
            }
        };
        let sync = self.exclude.iter().cloned().fold(sync, TreeSync::exclude);
        Ok(self
            .checksum
            .into_iter()
            .fold(sync, TreeSync::verify)
            .delete(self.delete)
            .dry_run(self.dry_run))
    }

    fn show(
        &self,
        result: Result<Change, TransferError>,
        display: &mut Display,
        counts: &mut Counts,
    ) {
        match result {
            Ok(Change::Copied(entry)) => {
                counts.copied += 1;
                counts.bytes += entry.size.unwrap_or(0);
                display.count(Ok(()));
                self.show_entry("copy", &entry, display);
            }
            Ok(Change::Removed(entry)) => {
                counts.removed += 1;
                self.show_entry("remove", &entry, display);
            }
            Ok(Change::Unchanged(files)) => counts.unchanged += files,
            Ok(_) => {}
            Err(failure) => {
                if self.json {
                    let (url, error) =
                        (Redacted(failure.url()).to_string(), failure.error().to_string());
                    display.print(
                        &json!({ "action": "fail", "url": url, "error": error }).to_string(),
                    );
                }
                display.count(Err(failure));
            }
        }
    }

    fn show_entry(&self, action: &str, entry: &Entry, display: &Display) {
        if self.json {
            let (name, href) = (String::from_utf8_lossy(&entry.name), encode_path(&entry.name));
            let record = json!({ "action": action, "name": name, "type": kind(entry), "size": entry.size, "href": href });
            display.print(&record.to_string());
        } else if self.verbose || self.dry_run {
            display.print(&format!("{action} {}", shown_name(entry)));
        }
    }
}

impl Counts {
    fn line(&self) -> String {
        let Self { copied, bytes, unchanged, removed, failed, dry_run } = *self;
        let (bytes, note) = (HumanBytes(bytes), if dry_run { " (dry run)" } else { "" });
        format!(
            "{copied} copied ({bytes}), {unchanged} unchanged, {removed} removed, {failed} failed{note}"
        )
    }
}
