//! The metadata record of a cached file. Only a complete file has one.

use std::fmt::Write;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use super::stat::{Fingerprint, Stat, has_explicit_mtime, nanos};
use crate::transfer::{Algorithm, Checksum, EntityTag, Mode, UrlDigest, Verification, Version};

const FIRST_LINE: &str = "gass record 1";

/// A record has to fit the 4 KiB that ext4 has for a file's attributes.
const MAX_VALUE: usize = 1024;

/// A time of the caller's choosing that is stored with an entry, in seconds since 1970.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Timestamp(pub u64);

/// The metadata of a download.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Origin {
    /// The server's validators.
    pub version: Version,
    /// The checksum of the file as it was stored.
    pub checksum: Checksum,
    /// Whether that was verified against the server's, or a known one.
    pub is_verified: bool,
    /// Whether line ends were converted.
    pub mode: Mode,
    /// When it was downloaded.
    pub fetched: SystemTime,
    /// When the server last confirmed that it is current.
    pub checked: SystemTime,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Record {
    pub(crate) timestamp: Timestamp,
    /// The file's fingerprint when this record was written.
    pub(crate) seen: Fingerprint,
    pub(crate) origin: Option<Origin>,
    /// Whether it has been touched or written since `origin`'s checksum was taken.
    pub(crate) is_doubtful: bool,
    /// The URL, for content that has been replaced and so may outlive its entry.
    pub(crate) url: Option<String>,
}

impl Origin {
    /// The checksum for a download that is not verified. It is the fastest one.
    pub const DEFAULT_ALGORITHM: Algorithm = Algorithm::Crc32c;
}

impl Timestamp {
    /// The timestamp of a new entry.
    pub const UNKNOWN: Self = Self(0);

    /// As a time, unless it is unknown or beyond the year 2554.
    pub fn time(self) -> Option<SystemTime> {
        self.0.checked_mul(1_000_000_000).filter(|&nanos| nanos > 0).map(from_nanos)
    }

    /// The C library stores the timestamp as the file's mtime, in whole seconds. Any other change
    /// of the mtime is a touch or a write, and leaves the timestamp as recorded.
    pub(crate) fn of(stat: &Stat, record: Option<&Record>) -> Self {
        match record {
            Some(record)
                if record.seen.modified == nanos(stat.modified) || !has_explicit_mtime(stat) =>
            {
                record.timestamp
            }
            _ => stat.modified.into(),
        }
    }
}

impl From<SystemTime> for Timestamp {
    fn from(time: SystemTime) -> Self {
        Self(time.duration_since(UNIX_EPOCH).unwrap_or_default().as_secs())
    }
}

impl Record {
    /// Unknown lines are ignored, so that later versions can add some.
    pub(crate) fn parse(bytes: &[u8]) -> Option<Self> {
        let lines = str::from_utf8(bytes).ok()?.strip_prefix(FIRST_LINE)?.strip_prefix('\n')?;
        let value = |key| lines.lines().find_map(|line| line.strip_prefix(key)?.strip_prefix('='));
        let time = |key| value(key)?.parse().ok().map(from_nanos);
        let origin = || {
            let Verification::Against(checksum) = value("checksum")?.parse().ok()? else {
                return None;
            };
            Some(Origin {
                version: Version::new(value("etag").and_then(EntityTag::parse), time("modified"))
                    .with_source(value("source").map(|digest| UrlDigest(digest.into()))),
                checksum,
                is_verified: value("verified").is_some(),
                mode: if value("text").is_some() { Mode::Text } else { Mode::Binary },
                fetched: time("fetched")?,
                checked: time("checked")?,
            })
        };
        Some(Self {
            timestamp: Timestamp(value("timestamp")?.parse().ok()?),
            seen: Fingerprint::parse(value("seen")?)?,
            origin: origin(),
            is_doubtful: value("doubtful").is_some(),
            url: value("url").map(String::from),
        })
    }

    pub(crate) fn to_text(&self) -> String {
        let mut text = format!("{FIRST_LINE}\n");
        let mut line = |key: &str, value: Option<String>| {
            value.map(|value| writeln!(text, "{key}={value}"));
        };
        let flag = |is_set: bool| is_set.then(|| "yes".to_owned());
        let time = |time: SystemTime| nanos(time).to_string();
        line("timestamp", Some(self.timestamp.0.to_string()));
        line("seen", Some(self.seen.to_string()));
        line("doubtful", flag(self.is_doubtful));
        line(
            "url",
            self.url.clone().filter(|url| url.len() <= MAX_VALUE && !url.contains(['\r', '\n'])),
        );
        if let Some(origin) = &self.origin {
            let tag = origin.version.tag().map(|tag| tag.as_str().to_owned());
            let (algorithm, digits) = (origin.checksum.algorithm(), origin.checksum.to_hex());
            line("etag", tag.filter(|tag| tag.len() <= MAX_VALUE));
            line("modified", origin.version.modified().map(time));
            line("source", origin.version.source().map(|digest| digest.0.to_string()));
            line("checksum", Some(format!("{algorithm}:{digits}")));
            line("verified", flag(origin.is_verified));
            line("text", flag(origin.mode == Mode::Text));
            line("fetched", Some(time(origin.fetched)));
            line("checked", Some(time(origin.checked)));
        }
        text
    }

    pub(crate) fn describes(&self, stat: &Stat) -> bool {
        self.seen == Fingerprint::of(stat)
    }
}

fn from_nanos(nanos: u64) -> SystemTime {
    UNIX_EPOCH + Duration::from_nanos(nanos)
}
