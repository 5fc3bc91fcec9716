//! `gass ls`, `gass stat`, `gass mkdir`, `gass mv` and `gass rm`

use std::io::{self, BufWriter, Write};
use std::time::SystemTime;

use clap::Args;
use gass_actix::internal::encode_path;
use gass_actix::printable;
use gass_actix::transfer::{Attributes, Entry, EntryKind, TransferError, blocking};
use serde::Serialize;
use url::Position;

use crate::client::ConnectionOptions;
use crate::outcome::{Outcome, print, printed, report};
use crate::values::{self, RedactingParser, UrlArgument, usage_error};

#[derive(Debug, Args)]
pub(crate) struct List {
    /// The directory, or a file
    #[arg(value_parser = RedactingParser(values::url))]
    url: UrlArgument,
    /// List all that is below it
    #[arg(long, short, short_alias = 'R')]
    recursive: bool,
    /// Print each entry's type, size and time too
    #[arg(long, short, conflicts_with = "json")]
    long: bool,
    /// Print a line of JSON for each entry
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    connection: ConnectionOptions,
}

#[derive(Debug, Args)]
pub(crate) struct Stat {
    /// The file or directory
    #[arg(value_parser = RedactingParser(values::url))]
    url: UrlArgument,
    /// Print a line of JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    connection: ConnectionOptions,
}

#[derive(Debug, Args)]
pub(crate) struct MakeDirectory {
    /// The directories to make
    #[arg(value_name = "URL", required = true, value_parser = RedactingParser(values::url))]
    urls: Vec<UrlArgument>,
    /// Missing parents are always made.
    #[arg(long, short, hide = true)]
    parents: bool,
    #[command(flatten)]
    connection: ConnectionOptions,
}

#[derive(Debug, Args)]
pub(crate) struct Move {
    /// The file or directory to move
    #[arg(value_name = "URL", value_parser = RedactingParser(values::url))]
    from: UrlArgument,
    /// Its new URL on the same server, or a directory to move it into
    #[arg(value_name = "NEW_URL", value_parser = RedactingParser(values::url))]
    to: UrlArgument,
    #[command(flatten)]
    connection: ConnectionOptions,
}

#[derive(Debug, Args)]
pub(crate) struct Remove {
    /// The files to remove
    #[arg(value_name = "URL", required = true, value_parser = RedactingParser(values::url))]
    urls: Vec<UrlArgument>,
    /// Remove directories too, with all that they hold
    #[arg(long, short, short_alias = 'R')]
    recursive: bool,
    #[command(flatten)]
    connection: ConnectionOptions,
}

/// One line of `--json`.
#[derive(Serialize)]
struct Record {
    name: String,
    #[serde(rename = "type")]
    kind: &'static str,
    size: Option<u64>,
    mtime: Option<String>,
    /// The name as a part of a URL. Unlike `name`, it is exact even if that is not UTF-8.
    href: String,
}

impl List {
    pub(crate) fn run(self) -> Outcome {
        let (client, url) = (client(&self.connection, [&self.url]), &self.url.text);
        let entries: Box<dyn Iterator<Item = _>> = match self.recursive {
            true => Box::new(client.list_tree(url)),
            false => Box::new(client.list(url)),
        };
        let (mut output, mut failures) = (BufWriter::new(io::stdout().lock()), Failures::default());
        let written =
            entries.filter_map(|entry| failures.note(entry)).try_for_each(|entry| {
                match (self.json, self.long) {
                    (true, _) => writeln!(output, "{}", json(&entry)),
                    (_, true) => writeln!(output, "{}", long_line(&entry)),
                    _ => writeln!(output, "{}", shown_name(&entry)),
                }
            });
        printed(written.and_then(|()| output.flush()))?;
        failures.finish()
    }
}

impl Stat {
    pub(crate) fn run(self) -> Outcome {
        let entry = client(&self.connection, [&self.url]).stat(&self.url.text)?;
        print(if self.json { json(&entry) } else { long_line(&entry) })
    }
}

impl MakeDirectory {
    pub(crate) fn run(self) -> Outcome {
        let client = client(&self.connection, &self.urls);
        for_each(&self.urls, |url| client.make_directory(url))
    }
}

impl Move {
    pub(crate) fn run(self) -> Outcome {
        let Self { from, to, connection } = &self;
        if from.url[..Position::BeforePath] != to.url[..Position::BeforePath] {
            usage_error("mv works within one server; between two, get the file, put it and rm it");
        }
        Ok(client(connection, [from]).rename(&from.text, &to.text)?)
    }
}

impl Remove {
    pub(crate) fn run(self) -> Outcome {
        let client = client(&self.connection, &self.urls);
        for_each(&self.urls, |url| match self.recursive {
            true => client.remove_tree(url),
            false => client.remove(url),
        })
    }
}

/// Reports each failure but the last, which becomes the command's own.
#[derive(Default)]
struct Failures(Option<TransferError>);

impl Failures {
    fn note<T>(&mut self, result: Result<T, TransferError>) -> Option<T> {
        result.map_err(|failure| self.0.replace(failure).inspect(report)).ok()
    }

    fn finish(self) -> Outcome {
        self.0.map_or(Ok(()), |failure| Err(failure.into()))
    }
}

fn for_each(urls: &[UrlArgument], work: impl Fn(&str) -> Result<(), TransferError>) -> Outcome {
    let mut failures = Failures::default();
    urls.iter().for_each(|url| _ = failures.note(work(&url.text)));
    failures.finish()
}

fn client<'a>(
    options: &ConnectionOptions,
    urls: impl IntoIterator<Item = &'a UrlArgument>,
) -> blocking::Client {
    for url in urls {
        options.security.check(&url.url).unwrap_or_else(|message| usage_error(message));
    }
    options.builder(Attributes::new()).build().into()
}

fn json(entry: &Entry) -> String {
    let record = Record {
        name: String::from_utf8_lossy(&entry.name).into(),
        kind: kind(entry),
        size: entry.size,
        mtime: entry.modified.map(time),
        href: encode_path(&entry.name),
    };
    serde_json::to_string(&record).expect("a record is plain data")
}

fn long_line(entry: &Entry) -> String {
    let unknown = || "-".to_owned();
    let size = entry.size.map_or_else(unknown, |size| size.to_string());
    let modified = entry.modified.map_or_else(unknown, time);
    format!("{:9} {size:>13} {modified:20} {}", kind(entry), shown_name(entry))
}

/// A name cannot break its line, or reach the terminal as a command.
pub(crate) fn shown_name(entry: &Entry) -> String {
    let mut shown = String::new();
    for piece in entry.name.utf8_chunks() {
        shown += &printable(piece.valid());
        shown += &piece.invalid().escape_ascii().to_string();
    }
    shown + if entry.is_directory() { "/" } else { "" }
}

pub(crate) fn kind(entry: &Entry) -> &'static str {
    match entry.kind {
        EntryKind::File => "file",
        EntryKind::Directory => "directory",
        EntryKind::DirectoryLink => "directory-link",
        _ => "other",
    }
}

/// RFC 3339, in UTC.
fn time(time: SystemTime) -> String {
    humantime::format_rfc3339_seconds(time).to_string()
}
