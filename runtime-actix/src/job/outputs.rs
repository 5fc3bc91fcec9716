//! A job's outputs: where they go, and whether the job has written them.

use std::fs;
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use gass_core::Redacted;
use gass_core::internal::identifying_query;
use gass_core::internal::transfer::decode_name;
use gass_core::transfer::parse_url;
use url::{Position, Url};

use super::fault::Fault;
use super::inputs::copy_beside;
use crate::transfer::{Client, Source};

/// Changes whenever a file is written or replaced.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Fingerprint([i64; 4]);

/// A normalized URL: the origin, any query, and each decoded path segment.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Target(Vec<Vec<u8>>);

/// What is sent to a URL.
#[derive(Debug, PartialEq, Eq)]
enum Sent<'a> {
    Output(&'a Path),
    Log,
}

impl Fingerprint {
    /// This blocks.
    pub(super) fn of(path: &Path) -> Option<Self> {
        let file = fs::metadata(path).ok()?;
        Some(Self([file.ino() as i64, file.size() as i64, file.ctime(), file.ctime_nsec()]))
    }
}

impl Target {
    fn of(url: &Url) -> Self {
        let name = |segment: &str| decode_name(segment).unwrap_or_else(|| segment.into());
        let names = url.path().split('/').filter(|segment| !segment.is_empty()).map(name);
        let place = format!("{}{:?}", &url[..Position::BeforePath], identifying_query(url));
        Self([place.into_bytes()].into_iter().chain(names).collect())
    }
}

/// Rejects a URL that is invalid or unsupported, or that two files would be sent to.
pub(super) fn check_destinations<'a>(
    outputs: &[(PathBuf, String)],
    logs: impl Iterator<Item = &'a String>,
    client: &Client,
) -> Result<(), Fault> {
    let outputs = outputs.iter().map(|(name, url)| (Sent::Output(name), url));
    let mut targets = Vec::new();
    for (sent, url) in outputs.chain(logs.map(|url| (Sent::Log, url))) {
        let url = parse_url(url).and_then(|url| client.check_url(&url).map(|()| url));
        let url = match (url.map_err(Fault::BadDestination)?, &sent) {
            (url, Sent::Output(name)) => Source::from(name).target(url),
            (url, Sent::Log) => url,
        };
        targets.push((Target::of(&url), sent, url));
    }
    targets.sort_by(|one, other| one.0.cmp(&other.0));
    for pair in targets.windows(2) {
        let ((first, one, url), (second, other, _)) = (&pair[0], &pair[1]);
        let is_same_twice = first == second && one == other;
        // The server's own streams take any number of writers.
        let is_stream = ["/dev/stdout", "/dev/stderr"].contains(&url.path());
        if second.0.starts_with(&first.0) && !is_same_twice && !is_stream {
            return Err(Fault::SharedDestination { url: Redacted(url).to_string() });
        }
    }
    Ok(())
}

/// Replaces an output with a copy if it is a symbolic link to something about to be removed. This
/// blocks.
pub(super) fn detach(output: &Path, to_be_removed: &[PathBuf]) -> io::Result<()> {
    let Some(real) = output.is_symlink().then(|| output.canonicalize().ok()).flatten() else {
        return Ok(());
    };
    if to_be_removed.iter().any(|path| path.canonicalize().is_ok_and(|path| real.starts_with(path)))
    {
        copy_beside(&real, output)?.persist(output)?;
    }
    Ok(())
}
