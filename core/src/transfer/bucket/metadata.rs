//! What gass keeps in an object's metadata.

use std::collections::VecDeque;
use std::fmt;

use super::{Fault, Id, UserMetadata};
use crate::transfer::types::{Preserved, Timestamp};

/// rclone and s3fs keep a file's time under this name too.
const MODIFIED: &str = "mtime";
const EXECUTABLE: &str = "gass-executable";
const WRITE: &str = "gass-write";
const LOG: &str = "gass-log";
const LOG_VERSION: &str = "1";

/// So many take 1.7 of the 2 KB that S3 allows for metadata.
const MAX_RECEIPTS: usize = 64;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Metadata {
    pub(super) preserved: Preserved,
    /// The put that made the object.
    pub(super) write: Option<Id>,
    /// Only an object with this mark can have a journal, so others are read by one request.
    pub(super) log: Option<LogMark>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct LogMark {
    /// The same for as long as the file only grows.
    pub(super) series: Id,
    pub(super) receipts: Receipts,
}

/// The latest appends, each with its offset. They tell a writer that got no answer what has happened.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Receipts(VecDeque<(u64, Id)>);

impl Metadata {
    /// Other programs may write anything here, but a mark that is not understood could hide appends.
    pub(super) fn decode(stored: &UserMetadata) -> Result<Self, Fault> {
        let field = |name| stored.get(name).map(String::as_str);
        let time = |text: &str| {
            let (seconds, fraction) = text.split_once('.').unwrap_or((text, ""));
            Timestamp::parse(&format!("{seconds}.{fraction:0<9.9}"))
        };
        let mark = |text: &str| {
            let [LOG_VERSION, series, receipts] = text.splitn(3, ' ').collect::<Vec<_>>()[..]
            else {
                return None;
            };
            Some(LogMark { series: Id::parse(series)?, receipts: Receipts::parse(receipts)? })
        };
        let unknown = || Fault::invalid("the object's gass-log mark is of an unknown version");
        Ok(Self {
            preserved: Preserved {
                modified: field(MODIFIED).and_then(time),
                is_executable: field(EXECUTABLE).and_then(|it| it.parse().ok()),
            },
            write: field(WRITE).and_then(Id::parse),
            log: field(LOG).map(|text| mark(text).ok_or_else(unknown)).transpose()?,
        })
    }

    pub(super) fn encode(&self) -> UserMetadata {
        let mark = |it: &LogMark| format!("{LOG_VERSION} {} {}", it.series, it.receipts);
        let fields = [
            (MODIFIED, self.preserved.modified.map(|time| Timestamp(time).to_string())),
            (EXECUTABLE, self.preserved.is_executable.map(|it| it.to_string())),
            (WRITE, self.write.map(|id| id.to_string())),
            (LOG, self.log.as_ref().map(mark)),
        ];
        fields.into_iter().filter_map(|(name, value)| Some((name.to_owned(), value?))).collect()
    }
}

impl Receipts {
    pub(super) fn parse(text: &str) -> Option<Self> {
        let receipt = |text: &str| {
            let (offset, write) = text.split_once(':')?;
            Some((u64::from_str_radix(offset, 16).ok()?, Id::parse(write)?))
        };
        let all: VecDeque<_> = text.split(',').map(receipt).collect::<Option<_>>()?;
        (all.len() <= MAX_RECEIPTS).then_some(Self(all))
    }

    pub(super) fn add(&mut self, offset: u64, write: Id) {
        if self.0.len() == MAX_RECEIPTS {
            self.0.pop_front();
        }
        self.0.push_back((offset, write));
    }

    /// Whether the write, which was for this offset, has taken effect. `None` if that is forgotten.
    pub(super) fn has(&self, offset: u64, write: Id) -> Option<bool> {
        let is_there = self.0.iter().any(|(_, id)| *id == write);
        let is_forgotten = self.0.len() == MAX_RECEIPTS && self.0[0].0 > offset;
        (is_there || !is_forgotten).then_some(is_there)
    }
}

impl fmt::Display for Receipts {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut separator = "";
        self.0.iter().try_for_each(|(offset, write)| {
            write!(f, "{}{offset:x}:{write}", std::mem::replace(&mut separator, ","))
        })
    }
}
