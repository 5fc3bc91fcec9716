//! Whether a cached file can be used, must be revalidated, or must be downloaded again.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use crate::Redacted;
use crate::cache::error::Error;
use crate::cache::format::{Origin, Tag};
use crate::cache::store::File;
use crate::redacted::without_credentials;
use crate::transfer::{Algorithm, Checksum, Conditions, Entry, Mode, Verification, Version};

/// How long after a download its weak `Last-Modified` date is still used as a validator.
const WEAK_DATE_LIFETIME: Duration = Duration::from_secs(60);

/// Whether a fetch checks with the server that a cached file is current.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
#[doc(alias("cache_policy", "revalidation"))]
pub enum Freshness {
    /// Revalidates by ETag or date. If the server gave neither, the file is downloaded again.
    #[default]
    Revalidate,
    /// Uses a cached file without revalidation, and downloads a missing one.
    Cached,
    /// Uses a cached file without revalidation, and fails on a missing one.
    Offline,
    /// Revalidates, but uses the cached file, with a warning, if the server cannot be reached or
    /// answers 5xx. Any other denial fails.
    #[doc(alias = "stale_ok")]
    StaleIfError,
}

/// What to fetch, and how.
#[derive(Clone, Debug)]
pub struct FetchOptions {
    /// The URL.
    pub url: Redacted<String>,
    /// What its entry is called: as a rule, the URL without its credentials.
    pub entry: Redacted<String>,
    /// What a listing has just said of the file.
    pub listed: Option<Entry>,
    /// The tag to add an instance of.
    pub tag: Tag,
    /// Whether a cached file is revalidated, and whether the network may be used.
    pub freshness: Freshness,
    /// The checksum to verify, if any.
    pub verification: Option<Verification>,
    /// Whether line ends are converted.
    pub mode: Mode,
    /// Whether to add the cache's own tag as well.
    pub keep: bool,
}

/// What a fetch does with the entry that it has locked.
#[derive(Debug)]
pub(super) enum Plan {
    /// Use the cached file. The origin is set if a checksum has just confirmed it.
    Use(Option<Origin>),
    /// Request the URL with these conditions, and keep the cached file if it is not modified.
    Revalidate(Conditions),
    /// There is no cached file that can be used.
    Download,
}

impl FetchOptions {
    /// The checksums of the cached file that [`plan`](Self::plan) needs.
    pub(super) fn algorithms_needed(&self, file: &File) -> Vec<Algorithm> {
        let own = match &file.origin {
            Some(origin) => file.is_doubtful.then(|| origin.checksum.algorithm()),
            None => Some(Origin::DEFAULT_ALGORITHM),
        };
        let mut needed: Vec<_> =
            self.known().map(Checksum::algorithm).into_iter().chain(own).collect();
        needed.dedup();
        if file.is_new { Vec::new() } else { needed }
    }

    /// Decides whether to use the file. One that the server has confirmed since the fetch `started`
    /// is fresh. One that gass did not download gets an origin, so that later writes are detected.
    pub(super) fn plan(
        &self,
        file: &mut File,
        computed: &[Checksum],
        started: SystemTime,
        now: SystemTime,
    ) -> Result<Plan, Error> {
        if let (None, Some(checksum)) = (&file.origin, computed.last()) {
            // By convention, users of the C library set the timestamp to the remote file's time.
            let modified = file.timestamp.time().filter(|_| file.is_dated && !file.is_unrecorded);
            let version = Version::new(None, modified);
            let (checksum, mode) = (checksum.clone(), Mode::Binary);
            file.origin = Some(Origin {
                version,
                checksum,
                is_verified: false,
                mode,
                fetched: now,
                checked: UNIX_EPOCH,
            });
        }
        let (url, is_offline) = (self.url.0.clone(), self.freshness == Freshness::Offline);
        if file.is_new {
            return if is_offline { Err(Error::NotCached { url }) } else { Ok(Plan::Download) };
        }
        if let Some(reason) = self.unusable_reason(file, computed) {
            return if is_offline { Err(Error::Unfit { url, reason }) } else { Ok(Plan::Download) };
        }
        let origin = file.origin.as_ref();
        // Another caller's signature says nothing of this one's.
        let is_signed = without_credentials(&self.url.0) != self.url.0;
        let is_fresh = origin.is_some_and(|origin| {
            (started..=now).contains(&origin.checked) && !is_signed
                || self.listed.as_ref().is_some_and(|it| is_listed_as(origin, file.length, it))
        });
        if is_fresh || self.needs_no_server() {
            let is_confirmed = |origin: &&Origin| computed.contains(&origin.checksum);
            return Ok(Plan::Use(origin.filter(is_confirmed).cloned()));
        }
        let trusted = origin.filter(|it| !has_expired_weak_date(it, now) && !has_unplaced_tag(it));
        Ok(Plan::Revalidate(
            trusted.map_or_else(Conditions::new, |it| Conditions::changed_from(&it.version)),
        ))
    }

    /// Whether it takes a usable file without asking.
    pub(super) fn needs_no_server(&self) -> bool {
        self.known().is_some() || matches!(self.freshness, Freshness::Cached | Freshness::Offline)
    }

    fn unusable_reason(&self, file: &File, computed: &[Checksum]) -> Option<&'static str> {
        let origin = file.origin.as_ref();
        if let Some(known) = self.known() {
            return (!computed.contains(known)).then_some("does not have that checksum");
        }
        let is_verified = |wanted: &Verification| {
            origin.is_some_and(|it| it.is_verified && it.checksum.algorithm() == wanted.algorithm())
        };
        if file.is_unrecorded {
            Some("has lost its record, as in an archive without extended attributes")
        } else if file.is_doubtful
            && origin.is_some_and(|origin| !computed.contains(&origin.checksum))
        {
            Some("has been written to")
        } else if origin.map_or(Mode::Binary, |origin| origin.mode) != self.mode {
            Some("was fetched in the other of text and binary mode")
        } else if !self.verification.as_ref().is_none_or(is_verified) {
            Some("was not verified by that algorithm")
        } else {
            None
        }
    }

    fn known(&self) -> Option<&Checksum> {
        self.verification.as_ref()?.known()
    }
}

/// `Last-Modified` has a resolution of one second, so a file fetched just after a write may have
/// been written again with the same date. One more download settles that. It is delayed so that a
/// burst of jobs shares the first download.
fn has_expired_weak_date(origin: &Origin, now: SystemTime) -> bool {
    origin.version.tag().is_none()
        && has_weak_date(origin)
        && now.duration_since(origin.fetched).is_ok_and(|age| age > WEAK_DATE_LIFETIME)
}

fn has_weak_date(origin: &Origin) -> bool {
    let age = |modified| origin.fetched.duration_since(modified).unwrap_or_default();
    origin.version.modified().is_some_and(|modified| age(modified) < Duration::from_secs(2))
}

/// Whether a listing shows the version that was downloaded: by its ETag, or else by size and date.
fn is_listed_as(origin: &Origin, length: u64, entry: &Entry) -> bool {
    if entry.tag.is_some() {
        return entry.tag.as_ref() == origin.version.tag();
    }
    let modified = Version::new(None, entry.modified).modified();
    entry.size == Some(length)
        && modified.is_some_and(|it| Some(it) == origin.version.modified())
        && !has_weak_date(origin)
}

/// An older record does not say which URL gave its ETag, and that may have been a redirect's target.
fn has_unplaced_tag(Origin { version, .. }: &Origin) -> bool {
    version.source().is_none() && version.tag().is_some_and(|tag| !tag.is_universal())
}
