//! How `gass cache list` shows entries.

use std::time::Duration;

use gass_actix::cache::{Listing, Tagging, Timestamp};
use gass_actix::{Redacted, printable};
use indicatif::HumanBytes;
use serde_json::json;

/// The maximum column width, so that one long cell does not widen the whole table.
const MAX_WIDTH: usize = 72;

pub(crate) fn json(entry: &Listing) -> String {
    let tag = |it: &Tagging| json!({ "tag": it.tag().as_str(), "instances": it.instances() });
    let holder = entry.holder().map(|holder| {
        json!({ "host": holder.host(), "pid": holder.pid(), "tag": holder.tag().map(|tag| tag.as_str()) })
    });
    let record = json!({
        "url": entry.url().map(|url| Redacted(url).to_string()),
        "key": entry.key().to_string(),
        "size": entry.size(),
        "age": age(entry).as_secs(),
        "timestamp": entry.timestamp().0,
        "used": Timestamp::from(entry.used()).0,
        "tags": entry.tags().iter().map(tag).collect::<Vec<_>>(),
        "holder": holder,
    });
    record.to_string()
}

/// An empty cache has no lines.
pub(crate) fn table(entries: &[Listing]) -> Vec<String> {
    let heading =
        entries.first().map(|_| ["URL", "SIZE", "AGE", "TAGS", "LOCKED BY"].map(String::from));
    let rows: Vec<_> = heading.into_iter().chain(entries.iter().map(row)).collect();
    let width = |column: usize| {
        rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0).min(MAX_WIDTH)
    };
    let [a, b, c, d] = [0, 1, 2, 3].map(width);
    let line = |[url, size, age, tags, holder]: &[String; 5]| {
        format!("{url:a$}  {size:>b$}  {age:>c$}  {tags:d$}  {holder}").trim_end().to_owned()
    };
    rows.iter().map(line).collect()
}

fn row(entry: &Listing) -> [String; 5] {
    let tag = |it: &Tagging| match it.instances() {
        1 => it.tag().to_string(),
        instances => format!("{} ({instances})", it.tag()),
    };
    let age = match age(entry).as_secs() {
        seconds @ ..120 => format!("{seconds} s"),
        seconds @ ..7200 => format!("{} min", seconds / 60),
        seconds @ ..172_800 => format!("{} h", seconds / 3600),
        seconds => format!("{} d", seconds / 86_400),
    };
    [
        entry.url().map_or_else(
            || format!("(key {})", entry.key()),
            |url| Redacted(printable(url)).to_string(),
        ),
        HumanBytes(entry.size_on_disk()).to_string(),
        if entry.url().is_some() { age } else { "-".into() },
        entry.tags().iter().map(tag).collect::<Vec<_>>().join(", "),
        entry.holder().map(ToString::to_string).unwrap_or_default(),
    ]
}

fn age(entry: &Listing) -> Duration {
    entry.created().elapsed().unwrap_or_default()
}
