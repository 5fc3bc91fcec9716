//! The commands that send what a job could not.

use std::borrow::Cow;
use std::io::{self, Write};

use clap::parser::ValueSource;
use clap::{ArgMatches, Args};
use gass_actix::job::{Unsent, UnsentKind};
use gass_actix::{Redacted, printable};

use crate::client::ConnectionOptions;
use crate::outcome::report;

/// Each has the options by which the job reached its servers, but none of its secrets.
pub(super) fn print_commands(unsent: &[Unsent], matches: &ArgMatches) {
    if unsent.is_empty() {
        return;
    }
    report(&"to send what is kept, run:");
    let options = options(matches);
    for Unsent { path, url, kind, .. } in unsent {
        let (path, url) = (path.to_string_lossy(), url.to_string());
        let (path, url) = (quoted(&path), quoted(&url));
        let command = match kind {
            UnsentKind::Tree => format!("gass put -r{options} {path} {url}"),
            UnsentKind::Log(0) => format!("gass append{options} {path} {url}"),
            UnsentKind::Log(sent) => {
                format!("tail -c +{} {path} | gass append{options} - {url}", sent + 1)
            }
            _ => format!("gass put{options} {path} {url}"),
        };
        writeln!(io::stderr(), "  {}", printable(&command)).ok();
    }
}

fn options(matches: &ArgMatches) -> String {
    let mut text = String::from(if matches.get_flag("text") { " --text" } else { "" });
    for option in ConnectionOptions::augment_args(clap::Command::new("")).get_arguments() {
        let (id, long) = (option.get_id().as_str(), option.get_long().unwrap_or_default());
        if id == "retries" || matches.value_source(id) != Some(ValueSource::CommandLine) {
            continue;
        }
        for value in matches.get_raw(id).into_iter().flatten().map(|it| it.to_string_lossy()) {
            let before_secret = value.split(':').next().unwrap_or_default();
            text += &match id {
                _ if !option.get_action().takes_values() => format!(" --{long}"),
                "user" => format!(" --{long} {}", quoted(before_secret)),
                "header" => format!(" --{long} {}", quoted(&format!("{before_secret}: ***"))),
                _ => format!(" --{long} {}", quoted(&Redacted(&value).to_string())),
            };
        }
    }
    text
}

/// As one word for a shell.
fn quoted(text: &str) -> Cow<'_, str> {
    let is_plain = |it: char| it.is_ascii_alphanumeric() || "%+,-./:=@_".contains(it);
    match !text.is_empty() && text.chars().all(is_plain) {
        true => text.into(),
        false => format!("'{}'", text.replace('\'', r"'\''")).into(),
    }
}
