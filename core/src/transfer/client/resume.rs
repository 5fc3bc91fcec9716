//! Resuming an interrupted get, without ever joining two versions of a file.

use std::time::{Duration, SystemTime};

use url::{Position, Url};

use super::Attempt;
use crate::saved_text::decode_saved_text;
use crate::transfer::types::{
    Algorithm, ByteRange, Conditions, Description, EntityTag, Error, Hasher, Part, RangeSet,
    Version, Violation, Wait,
};

/// The first line of the saved resume metadata (the note). In the first format, the partial file is a
/// prefix of the file. The second lists its ranges, and a release that knows only the first ignores it.
const PREFIX_FORMAT: &str = "gass-resume 1";
const RANGES_FORMAT: &str = "gass-resume 2";

/// Ranges in a note. To list fewer than there are only makes a later run fetch more.
const MAX_NOTED_RANGES: usize = 256;

/// Decides which range each attempt at a get requests, and validates the response.
///
/// Servers mishandle ranges, so a partial response is used only if it names the same version and
/// starts at the requested offset.
#[derive(Clone, Debug, Default)]
pub struct Resume {
    remote: Option<RemoteVersion>,
    have: u64,
    /// All that has come, once the file may have holes. `have` is then where the first starts.
    ranges: Option<RangeSet>,
    is_stream: bool,
    /// The start of the range that the current attempt requested.
    asked: Option<u64>,
    /// The current response, if it is a range that may end before the file does.
    part: Option<ShortPart>,
    /// The length of the last such range, in case the server caps the size of ranges.
    part_length: Option<u64>,
    /// The previous response, if it was such a range, and was received and compared in full.
    previous_part: Option<ShortPart>,
}

/// What to do with a response body.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Resumption {
    /// The body is the whole file. Discard the bytes received earlier.
    Afresh,
    /// The body starts with bytes that were already received, and continues from there.
    After {
        /// The number of repeated bytes. Compare the last [`Resume::OVERLAP`] with the local copy.
        overlap: u64,
    },
}

/// A version of a file that can be requested again.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct RemoteVersion {
    /// The URL that served it, as [`stored_url`] formats it.
    url: String,
    length: Option<u64>,
    version: Version,
    /// Whether another version could have the same validators. Many servers derive the ETag from
    /// the length and the modification second, which a quick or deliberate change preserves.
    doubtful: bool,
}

#[derive(Clone, Copy, Debug)]
struct ShortPart {
    end: u64,
    has_new_bytes: bool,
}

impl Resume {
    /// The most bytes that are fetched again for comparison, when the validators are not
    /// conclusive.
    pub const OVERLAP: u64 = 4096;

    /// For a destination that cannot rewind. The default is for one that can.
    pub fn for_stream() -> Self {
        Self { is_stream: true, ..Self::default() }
    }

    /// Resumes an earlier run, given its [`note`](Self::note) and the length of its partial file.
    /// An unreadable note restarts the download.
    pub fn from_note(note: &[u8], have: u64) -> Self {
        let this = Self::from_any_note(note, have);
        // The caller takes the file for a prefix.
        if this.ranges.is_some() { Self { have, ..Self::default() } } else { this }
    }

    fn from_any_note(note: &[u8], have: u64) -> Self {
        let Some((remote, ranges)) = RemoteVersion::parse(&decode_saved_text(note)) else {
            return Self { have, ..Self::default() };
        };
        let fits = remote.length.is_none_or(|length| have <= length)
            && ranges.as_ref().is_none_or(|ranges| ranges.end() <= have && ranges.prefix() > 0);
        match ranges {
            _ if !fits => Self { have, ..Self::default() },
            Some(ranges) => Self {
                remote: Some(remote),
                have: ranges.prefix(),
                ranges: Some(ranges),
                ..Self::default()
            },
            None => Self { remote: Some(remote), have, ..Self::default() },
        }
    }

    /// The metadata to save beside the partial file, if a later run could resume it.
    #[doc(alias = "resume metadata")]
    pub fn note(&self) -> Option<String> {
        Some(self.remote.as_ref()?.note(self.ranges.as_ref()))
    }

    /// The bytes received, from the start of the file.
    #[doc(alias = "bytes_received")]
    pub fn have(&self) -> u64 {
        self.have
    }

    /// The bytes that another attempt could resume from.
    pub fn kept(&self) -> u64 {
        match (&self.remote, &self.ranges) {
            (None, _) => 0,
            (_, ranges) => ranges.as_ref().map_or(self.have, RangeSet::size),
        }
    }

    /// The state after a failed attempt.
    pub fn attempt(&self) -> Attempt {
        if self.is_stream && self.kept() < self.have { Attempt::Spent } else { Attempt::Repeatable }
    }

    /// Adds the range for an attempt at `url` to the caller's own conditions.
    pub fn conditions(&mut self, url: &Url, own: Conditions) -> Conditions {
        let remote = self.remote.as_ref().filter(|remote| remote.is_comparable_at(url));
        // A server that cuts ranges at block boundaries would send the same overlap again and again.
        let compared = self.previous_part.filter(|it| !it.has_new_bytes).map_or(0, |it| it.end);
        let start = remote.map(|remote| {
            let overlap = match remote.doubtful {
                true => (Self::OVERLAP.min(self.have.div_ceil(8)))
                    .min(self.part_length.map_or(u64::MAX, |longest| longest.div_ceil(2))),
                false => 0,
            };
            // A range cannot be empty, so for a complete file request the last byte.
            self.have
                .saturating_sub(overlap)
                .max(compared)
                .min(remote.length.unwrap_or(u64::MAX).saturating_sub(1))
        });
        (self.asked, self.part) = (start.filter(|&start| start > 0), None);
        match remote.zip(self.asked) {
            Some((remote, start)) => {
                own.with_range(ByteRange::From(start), Some(remote.version.clone()))
            }
            None => own,
        }
    }

    /// Handles the response head. After [`Error::Changed`], the next attempt makes a different
    /// request.
    pub fn handle_answer(&mut self, url: &Url, answer: &Description) -> Result<Resumption, Error> {
        let is_same =
            self.remote.as_ref().is_some_and(|remote| remote.is_described_by(url, answer));
        match (answer.part(), self.asked) {
            (Some(_), None) => {
                Err(Violation::new(400, "The server sent a part of the file (206) unasked").into())
            }
            (Some(part), Some(asked)) if is_same && part.start == asked => {
                self.handle_part(part, answer.length().unwrap_or(0))
            }
            (Some(_), Some(_)) => Err(self.give_up()),
            (None, _) if self.is_stream && self.have > 0 => match is_same {
                true => Ok(Resumption::After { overlap: self.have }),
                false => Err(self.give_up()),
            },
            (None, asked) => {
                let known = self.remote.as_ref().filter(|remote| remote.has_tag_of(url, answer));
                let known = known.and_then(|remote| remote.length);
                // A server may send the requested range with status 200.
                if asked.is_some()
                    && known.zip(answer.length()).is_some_and(|(known, told)| known != told)
                {
                    return Err(self.give_up());
                }
                let with_length = |remote: RemoteVersion| RemoteVersion {
                    length: remote.length.or(known),
                    ..remote
                };
                (self.part_length, self.previous_part, self.ranges) = (None, None, None);
                (self.remote, self.have) = (RemoteVersion::of(url, answer).map(with_length), 0);
                Ok(Resumption::Afresh)
            }
        }
    }

    /// Takes an attempt's error, and returns the one to act on.
    pub fn handle_error(&mut self, error: Error) -> Error {
        // Time passes before the next attempt, so it compares the whole overlap again.
        self.previous_part = None;
        match error {
            Error::Denied(denial) if self.asked.is_some() && matches!(denial.code(), 412 | 416) => {
                self.give_up()
            }
            Error::Protocol(violation) if self.asked.is_some() && violation.code() == 416 => {
                self.give_up()
            }
            error => error,
        }
    }

    /// Reports the total bytes received.
    pub fn handle_progress(&mut self, have: u64) {
        self.have = have;
    }

    /// The version that is being fetched, and its length, if both are known.
    pub(super) fn sized_version(&self) -> Option<(&RemoteVersion, u64)> {
        self.remote.as_ref().and_then(|remote| Some((remote, remote.length?)))
    }

    pub(super) fn ranges(&self) -> Option<&RangeSet> {
        self.ranges.as_ref()
    }

    /// Takes all that has come, after a step in parts.
    pub(super) fn handle_ranges(&mut self, ranges: RangeSet, has_holes: bool) {
        (self.have, self.part) = (ranges.prefix(), None);
        self.ranges = has_holes.then_some(ranges);
    }

    /// Takes the end of a body. Returns whether it was a complete range, and the rest of the file
    /// must still be requested.
    pub(super) fn handle_part_end(&mut self) -> bool {
        self.previous_part = self.part.take_if(|part| part.end <= self.have);
        self.previous_part.is_some()
    }

    /// How many bytes of an overlap the response lacks, because it is a range that ends before them.
    pub(super) fn overlap_shortfall(&self) -> u64 {
        self.part.map_or(0, |part| self.have.saturating_sub(part.end))
    }

    /// Checks that a finished body completed the file. A close-delimited body may be truncated.
    pub fn handle_end(&mut self) -> Result<(), Error> {
        match self.remote.as_ref().and_then(|remote| remote.length) {
            _ if self.part.is_some() => Err(Error::Cut(Wait::Body)),
            Some(length) if self.have < length => Err(Error::Cut(Wait::Body)),
            Some(length) if self.have > length => Err(self.give_up()),
            _ => Ok(()),
        }
    }

    /// Forgets the version, because the received bytes do not match the server's file.
    pub fn give_up(&mut self) -> Error {
        *self = Self { have: self.have, is_stream: self.is_stream, ..Self::default() };
        Error::Changed
    }

    /// Whether this 416 shows that a file of unknown length is complete.
    pub(super) fn is_end_shown_by(&self, error: &Error) -> bool {
        let is_at_end = matches!(error, Error::Denied(it) if it.file_length() == Some(self.have));
        // Unless it directly follows a range, the 416 could be about another version.
        is_at_end && self.asked == Some(self.have) && self.previous_part.is_some()
    }

    /// Takes a part of the right version that starts where it should. RFC 9110, 15.3.7.
    fn handle_part(&mut self, part: Part, length: u64) -> Result<Resumption, Error> {
        let Some(remote) = &mut self.remote else { return Err(self.give_up()) };
        remote.length = remote.length.or(part.known_total());
        let (end, overlap) = (part.start.saturating_add(length), self.have - part.start);
        if remote.length.is_some_and(|total| total < end.max(self.have)) {
            return Err(self.give_up());
        }
        // Only the total shows that a part is the last. A server may cut one short anywhere.
        if remote.length != Some(end) {
            self.part_length = Some(length);
            self.part = Some(ShortPart { end, has_new_bytes: end > self.have });
        }
        Ok(Resumption::After { overlap })
    }
}

/// As [`Resume::from_note`], for a driver of [`Download`](super::Download), which can fill holes.
pub fn resume_with_holes(note: &[u8], length: u64) -> Resume {
    Resume::from_any_note(note, length)
}

impl RemoteVersion {
    /// With `ranges`, it is for a partial file that may have holes.
    pub(super) fn note(&self, ranges: Option<&RangeSet>) -> String {
        let Self { url, length, version, doubtful } = self;
        let seconds = |time: SystemTime| {
            time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_secs()
        };
        let format = if ranges.is_some() { RANGES_FORMAT } else { PREFIX_FORMAT };
        let ranges = ranges.map(|ranges| {
            // The next run then fetches the last byte, and so compares those before it.
            let end = length.filter(|_| *doubtful).map_or(u64::MAX, |it| it.saturating_sub(1));
            let noted = ranges.iter().take(MAX_NOTED_RANGES).map(|it| it.start..it.end.min(end));
            let text = noted.collect::<RangeSet>().to_string();
            format!("ranges {text}\ncheck {:08x}\n", crc32c::crc32c(text.as_bytes()))
        });
        let lines = [
            Some(format!("{format}\nsource {url}\n")),
            length.map(|length| format!("length {length}\n")),
            version.tag().map(|tag| format!("tag {tag}\n")),
            version.modified().map(|time| format!("modified {}\n", seconds(time))),
            ranges,
            Some(format!("doubtful {doubtful}\nend\n")),
        ];
        lines.into_iter().flatten().collect()
    }

    pub(super) fn version(&self) -> Version {
        self.version.clone()
    }

    /// Whether gass's own server has given it.
    pub(super) fn is_own(&self) -> bool {
        !self.doubtful
    }

    /// The bytes to fetch twice, where two ranges meet.
    pub(super) fn overlap(&self) -> u64 {
        if self.doubtful { Resume::OVERLAP } else { 0 }
    }

    fn of(url: &Url, answer: &Description) -> Option<Self> {
        let (tag, modified) = (answer.version().tag(), answer.version().modified());
        let is_settled = modified.zip(answer.date()).map(|(modified, date)| modified < date);
        let (version, doubtful) = match tag {
            Some(tag) if tag.is_strong() => {
                (Version::new(Some(tag.clone()), None), !tag.is_universal())
            }
            // RFC 9110, 13.1.5: `If-Range` may use a date only if it is strong and there is no
            // ETag.
            None if is_settled == Some(true) => (Version::new(None, modified), true),
            _ => return None,
        };
        Some(Self { url: stored_url(url), length: answer.length(), version, doubtful })
    }

    fn is_comparable_at(&self, url: &Url) -> bool {
        self.url == stored_url(url) || self.version.tag().is_some_and(EntityTag::is_universal)
    }

    fn has_tag_of(&self, url: &Url, answer: &Description) -> bool {
        self.is_comparable_at(url)
            && self.version.tag().is_some_and(|tag| answer.version().tag() == Some(tag))
    }

    pub(super) fn is_described_by(&self, url: &Url, answer: &Description) -> bool {
        let (told, part) = (answer.version(), answer.part());
        let is_same_version = match self.version.tag() {
            Some(tag) => told.tag() == Some(tag),
            // A 206 need not repeat the date from `If-Range`.
            None => {
                told.modified() == self.version.modified()
                    || part.is_some() && told.modified().is_none()
            }
        };
        let is_same_length = |length| match part {
            Some(part) => part.known_total().is_none_or(|total| total == length),
            None => answer.length() == Some(length),
        };
        self.is_comparable_at(url) && is_same_version && self.length.is_none_or(is_same_length)
    }

    fn parse(note: &str) -> Option<(Self, Option<RangeSet>)> {
        let lines: Vec<&str> = note.trim().lines().map(str::trim).collect();
        let [format @ (PREFIX_FORMAT | RANGES_FORMAT), fields @ .., "end"] = &lines[..] else {
            return None;
        };
        let field =
            |name: &str| fields.iter().find_map(|line| line.strip_prefix(name)?.strip_prefix(' '));
        let number = |name| field(name).map(str::parse::<u64>).transpose().ok();
        let modified = number("modified")?
            .and_then(|seconds| SystemTime::UNIX_EPOCH.checked_add(Duration::from_secs(seconds)));
        let version = Version::new(
            field("tag").and_then(EntityTag::parse).filter(EntityTag::is_strong),
            modified,
        );
        let (url, doubtful) = (field("source")?.to_owned(), field("doubtful")?.parse().ok()?);
        let this = Self { url, length: number("length")?, version, doubtful };
        let ranges = match *format {
            PREFIX_FORMAT => None,
            _ => {
                // The note is rewritten in place, and a power failure may mix two.
                let (text, check) = (field("ranges")?, field("check")?);
                let is_whole = check == format!("{:08x}", crc32c::crc32c(text.as_bytes()));
                Some(text.parse().ok().filter(|_| is_whole && this.length.is_some())?)
            }
        };
        (this.version != Version::default()).then_some((this, ranges))
    }
}

/// The query may identify the file, so it is compared. It may hold a secret, so only its hash is
/// stored.
fn stored_url(url: &Url) -> String {
    let digest = url.query().map(|query| {
        let mut hasher = Hasher::new(Algorithm::Sha256);
        hasher.update(query.as_bytes());
        format!("?{}", hasher.finish())
    });
    url[..Position::AfterPath].to_owned() + &digest.unwrap_or_default()
}
