//! What a copy keeps of its original, besides the bytes.

use std::fmt;
use std::time::{Duration, SystemTime};

use super::{Entry, Head, Header};

const MODIFIED: &str = "Gass-Modified";
const EXECUTABLE: &str = "Gass-Executable";

/// The time and the executable bit to give a file. The default gives neither.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Preserved {
    pub modified: Option<SystemTime>,
    pub is_executable: Option<bool>,
}

/// A time as seconds since 1970, with nine decimals. An earlier one has a minus sign.
pub(crate) struct Timestamp(pub(crate) SystemTime);

impl Preserved {
    pub fn of(entry: &Entry) -> Self {
        Self { modified: entry.modified, is_executable: entry.is_executable }
    }

    /// What a put asks for. A value that cannot be read is ignored.
    pub fn asked_by(head: &Head) -> Self {
        Self {
            modified: head.header(MODIFIED).and_then(Timestamp::parse),
            is_executable: head.header(EXECUTABLE).and_then(|value| value.parse().ok()),
        }
    }

    pub(crate) fn add_to(self, mut head: Head) -> Head {
        if let Some(time) = self.modified {
            head = head.with_header(Header::own(MODIFIED, &Timestamp(time).to_string()));
            // ownCloud, Nextcloud and rclone take this one.
            if let Ok(since) = time.duration_since(SystemTime::UNIX_EPOCH) {
                head = head.with_header(Header::own("X-OC-Mtime", &since.as_secs().to_string()));
            }
        }
        let executable = self.is_executable.map(|it| Header::own(EXECUTABLE, &it.to_string()));
        executable.into_iter().fold(head, Head::with_header)
    }
}

impl Timestamp {
    pub(crate) fn parse(text: &str) -> Option<SystemTime> {
        let (seconds, fraction) = text.trim_start_matches('-').split_once('.')?;
        let nanoseconds = fraction.parse().ok().filter(|_| fraction.len() == 9)?;
        let distance = Duration::new(seconds.parse::<u32>().ok()?.into(), nanoseconds);
        match text.starts_with('-') {
            true => SystemTime::UNIX_EPOCH.checked_sub(distance),
            false => SystemTime::UNIX_EPOCH.checked_add(distance),
        }
    }
}

impl fmt::Display for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (sign, distance) = match self.0.duration_since(SystemTime::UNIX_EPOCH) {
            Ok(after) => ("", after),
            Err(before) => ("-", before.duration()),
        };
        let seconds = distance.as_secs().min(u32::MAX.into());
        write!(f, "{sign}{seconds}.{:09}", distance.subsec_nanos())
    }
}
