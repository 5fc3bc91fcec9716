//! Whether a cached file will do, has to be revalidated, or has to be downloaded.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use super::error::Error;
use super::record::Origin;
use super::step::File;
use crate::transfer::{Algorithm, Checksum, Conditions, Mode, Verification, Version};

/// How long a date is believed that a second change could have shared.
const BENEFIT_OF_DOUBT: Duration = Duration::from_secs(60);

/// How sure a fetch has to be that a cached file is what the server has now.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Freshness {
    /// Asks the server, by ETag or date. If it gave neither, that means a download.
    #[default]
    Revalidate,
    /// Takes what is cached, and downloads only what is not.
    Cached,
    /// Takes what is cached, and fails if nothing is.
    Offline,
}

/// What the caller of a fetch wants.
#[derive(Clone, Debug)]
#[doc(hidden)]
pub struct Wanted {
    /// The URL.
    pub url: String,
    /// How fresh.
    pub freshness: Freshness,
    /// What to verify.
    pub verification: Option<Verification>,
    /// Whether line ends are converted.
    pub mode: Mode,
    /// When the caller asked. What the server has confirmed since then is fresh.
    pub asked: SystemTime,
}

/// What a fetch does with the entry that it has locked.
#[derive(Debug)]
#[doc(hidden)]
pub enum Plan {
    /// Hands out the file. An origin is given if the checksum has shown that it still holds.
    Use(Option<Origin>),
    /// Gets the URL on these conditions, and keeps the file if it is unchanged.
    Get(Conditions),
}

impl Wanted {
    /// The checksums of the cached file that [`plan`](Self::plan) needs.
    pub fn to_compute(&self, file: &File) -> Vec<Algorithm> {
        let own = match &file.origin {
            Some(origin) => file.is_doubtful.then(|| origin.checksum.algorithm()),
            None => Some(Origin::DEFAULT_ALGORITHM),
        };
        let mut needed: Vec<_> =
            self.known().map(Checksum::algorithm).into_iter().chain(own).collect();
        needed.dedup();
        if file.is_new { Vec::new() } else { needed }
    }

    /// Decides. A file that gass did not download gets an origin, so that a later write to it shows.
    pub fn plan(
        &self,
        file: &mut File,
        computed: &[Checksum],
        now: SystemTime,
    ) -> Result<Plan, Error> {
        if let (None, Some(checksum)) = (&file.origin, computed.last()) {
            // By custom, the timestamp of an entry that the C library made is the remote file's time.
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
        let (url, is_offline) = (self.url.clone(), self.freshness == Freshness::Offline);
        if file.is_new {
            return if is_offline {
                Err(Error::NotCached { url })
            } else {
                Ok(Plan::Get(Conditions::new()))
            };
        }
        if let Some(reason) = self.objection(file, computed) {
            return if is_offline {
                Err(Error::Unfit { url, reason })
            } else {
                Ok(Plan::Get(Conditions::new()))
            };
        }
        let origin = file.origin.as_ref();
        let is_fresh = origin.is_some_and(|origin| (self.asked..=now).contains(&origin.checked));
        if is_fresh || self.known().is_some() || self.freshness != Freshness::Revalidate {
            let is_confirmed = |origin: &&Origin| computed.contains(&origin.checksum);
            return Ok(Plan::Use(origin.filter(is_confirmed).cloned()));
        }
        let trusted = origin.filter(|origin| !is_ambiguous(origin, now));
        Ok(Plan::Get(
            trusted.map_or_else(Conditions::new, |it| Conditions::changed_from(&it.version)),
        ))
    }

    fn objection(&self, file: &File, computed: &[Checksum]) -> Option<&'static str> {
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

/// A date counts whole seconds, so a file that was fetched as soon as it was written may have been
/// written again. One more download settles that, once the rush of jobs for it is over.
fn is_ambiguous(origin: &Origin, now: SystemTime) -> bool {
    let age_at = |time: SystemTime, since| time.duration_since(since).unwrap_or_default();
    let was_fresh = |modified| age_at(origin.fetched, modified) < Duration::from_secs(2);
    origin.version.tag().is_none()
        && origin.version.modified().is_some_and(was_fresh)
        && age_at(now, origin.fetched) > BENEFIT_OF_DOUBT
}
