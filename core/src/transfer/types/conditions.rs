//! Conditional and partial requests, as in sections 13 and 14 of RFC 9110.

use std::ops::Range;
use std::time::SystemTime;

use url::Url;

use super::version::{UrlDigest, whole_seconds};
use super::{Denial, EntityTag, Operation, Version};

/// The preconditions of a request, and the byte range of a get.
#[doc(alias = "preconditions")]
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[must_use]
pub struct Conditions {
    if_match: Option<EntityTags>,
    if_none_match: Option<EntityTags>,
    if_modified_since: Option<SystemTime>,
    if_unmodified_since: Option<SystemTime>,
    range: Option<ByteRange>,
    if_range: Option<Version>,
    /// The URL that gave `if_none_match` and `if_modified_since`, if that is known.
    source: Option<UrlDigest>,
}

/// The versions that a condition is about.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum EntityTags {
    /// Any version at all: that the file exists.
    Any,
    /// These.
    Listed(Vec<EntityTag>),
}

/// A part of a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ByteRange {
    /// From this offset to the end.
    From(u64),
    /// From the first offset to the second, inclusive.
    Between(u64, u64),
    /// So many bytes at the end.
    Last(u64),
}

impl Conditions {
    pub(crate) const NONE: Self = Self {
        if_match: None,
        if_none_match: None,
        if_modified_since: None,
        if_unmodified_since: None,
        range: None,
        if_range: None,
        source: None,
    };

    /// None: the whole file, whatever its version.
    pub fn new() -> Self {
        Self::default()
    }

    /// For a get: only if the file is no longer this version. Otherwise it is denied with 304.
    ///
    /// A transfer that is referred asks this only of the URL that [gave](Version::given_by) the
    /// version, or if that is not known, of its own URL. Any other file counts as changed.
    pub fn changed_from(version: &Version) -> Self {
        let if_none_match = version.tag().map(|tag| EntityTags::Listed(vec![tag.clone()]));
        let (if_modified_since, source) = (version.modified(), version.source().cloned());
        let source = source.filter(|_| *version != Version::default());
        Self { if_none_match, if_modified_since, source, ..Self::new() }
    }

    /// Only if the file is one of these versions.
    pub fn with_if_match(self, tags: EntityTags) -> Self {
        Self { if_match: Some(tags), ..self }
    }

    /// Only if the file is none of these versions. For a put, [`EntityTags::Any`] means "only if new".
    pub fn with_if_none_match(self, tags: EntityTags) -> Self {
        Self { if_none_match: Some(tags), ..self }
    }

    /// For a get: only if the file has changed since then.
    pub fn with_if_modified_since(self, time: SystemTime) -> Self {
        Self { if_modified_since: Some(whole_seconds(time)), ..self }
    }

    /// Only if the file has not changed since then.
    pub fn with_if_unmodified_since(self, time: SystemTime) -> Self {
        Self { if_unmodified_since: Some(whole_seconds(time)), ..self }
    }

    /// Asks for a part of the file; if `of` is given, only of that version, and otherwise the whole.
    /// A server may send the whole anyway: see [`Description::part`](super::Description::part).
    pub fn with_range(self, range: ByteRange, of: Option<Version>) -> Self {
        // A version with neither an ETag nor a date can never match.
        match of == Some(Version::default()) {
            true => Self { range: None, if_range: None, ..self },
            false => Self { range: Some(range), if_range: of, ..self },
        }
    }

    /// See [`with_if_match`](Self::with_if_match).
    pub fn if_match(&self) -> Option<&EntityTags> {
        self.if_match.as_ref()
    }

    /// See [`with_if_none_match`](Self::with_if_none_match).
    pub fn if_none_match(&self) -> Option<&EntityTags> {
        self.if_none_match.as_ref()
    }

    /// See [`with_if_modified_since`](Self::with_if_modified_since).
    pub fn if_modified_since(&self) -> Option<SystemTime> {
        self.if_modified_since
    }

    /// See [`with_if_unmodified_since`](Self::with_if_unmodified_since).
    pub fn if_unmodified_since(&self) -> Option<SystemTime> {
        self.if_unmodified_since
    }

    /// See [`with_range`](Self::with_range).
    pub fn range(&self) -> Option<(ByteRange, Option<&Version>)> {
        Some((self.range?, self.if_range.as_ref()))
    }

    /// Whether an upload has anything to check.
    pub fn restricts_upload(&self) -> bool {
        self.if_match.is_some()
            || self.if_none_match.is_some()
            || self.if_unmodified_since.is_some()
    }

    /// Decides whether a request goes ahead on a file that is this version, or does not exist.
    pub fn check(&self, operation: Operation, current: Option<&Version>) -> Result<(), Denial> {
        let modified = current.and_then(Version::modified);
        let is_as_expected = match (&self.if_match, self.if_unmodified_since.zip(modified)) {
            (Some(tags), _) => tags.include(current, EntityTag::matches_strongly),
            (None, times) => times.is_none_or(|(since, modified)| modified <= since),
        };
        let is_known = match (&self.if_none_match, self.if_modified_since.zip(modified)) {
            (Some(tags), _) => tags.include(current, EntityTag::matches_weakly),
            (None, times) => {
                !operation.is_upload() && times.is_some_and(|(since, modified)| modified <= since)
            }
        };
        match current {
            _ if !is_as_expected => Err(Denial::new(412, "The file is not the expected version")),
            Some(_) if is_known && operation.is_upload() => {
                Err(Denial::new(412, "The file already exists"))
            }
            Some(version) if is_known => Err(Denial::unchanged(version.clone())),
            _ => Ok(()),
        }
    }

    /// Decides which part of a file to send. `None` is the whole.
    pub fn select(
        &self,
        version: &Version,
        length: u64,
        now: SystemTime,
    ) -> Result<Option<Range<u64>>, Denial> {
        let is_same =
            self.if_range.as_ref().is_none_or(|wanted| match (wanted.tag(), wanted.modified()) {
                (Some(tag), _) => version.tag().is_some_and(|own| tag.matches_strongly(own)),
                // A date in the current second is a weak validator: the file may change again
                // within it.
                (None, time) => time.is_some_and(|time| {
                    Some(time) == version.modified() && time < whole_seconds(now)
                }),
            });
        let range = match self.range.filter(|_| is_same) {
            None => return Ok(None),
            Some(ByteRange::Last(1..)) if length == 0 => return Ok(None),
            Some(ByteRange::From(first)) => first..length,
            Some(ByteRange::Between(first, last)) => first..length.min(last.saturating_add(1)),
            Some(ByteRange::Last(count)) => length.saturating_sub(count)..length,
        };
        if range.is_empty() { Err(Denial::out_of_range(length)) } else { Ok(Some(range)) }
    }

    /// Whether a get may be answered with 304.
    pub(crate) fn has_validators(&self) -> bool {
        self.if_none_match.is_some() || self.if_modified_since.is_some()
    }

    /// The conditions that a get of `asked` may send to the redirect target `url`. RFC 9110, 15.4.
    pub(crate) fn for_get_at(&self, url: &Url, asked: &Url) -> Self {
        if self.source.as_ref().map_or(url == asked, |source| source.is_of(url)) {
            return self.clone();
        }
        let means_the_same_anywhere = |tags: &EntityTags| match tags {
            EntityTags::Any => true,
            EntityTags::Listed(tags) => tags.iter().all(EntityTag::is_universal),
        };
        let tags = self.if_none_match.clone().filter(|_| self.source.is_none());
        Self { if_none_match: tags.filter(means_the_same_anywhere), ..self.without_validators() }
    }

    pub(crate) fn without_validators(&self) -> Self {
        Self { if_none_match: None, if_modified_since: None, source: None, ..self.clone() }
    }

    /// Whether a 304 names a different version than the cached one. A server that compares dates
    /// sends 304 for a file that was replaced by an older one.
    pub(crate) fn is_contradicted_by(&self, told: &Version) -> bool {
        let dates = self.if_modified_since.zip(told.modified());
        self.source.is_some()
            && match (&self.if_none_match, told.tag()) {
                (Some(tags), Some(_)) => !tags.include(Some(told), EntityTag::matches_weakly),
                _ => dates.is_some_and(|(known, told)| known != told),
            }
    }
}

impl EntityTags {
    fn include(&self, version: Option<&Version>, same: fn(&EntityTag, &EntityTag) -> bool) -> bool {
        match self {
            Self::Any => version.is_some(),
            Self::Listed(tags) => version
                .and_then(Version::tag)
                .is_some_and(|own| tags.iter().any(|tag| same(tag, own))),
        }
    }
}
