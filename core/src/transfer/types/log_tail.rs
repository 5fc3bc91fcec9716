//! The header by which a live log learns what its file holds. `docs/extensions.md` specifies it.

use super::{Algorithm, Checksum, Description, Head, Header};

const HEADER: &str = "Gass-Log";

/// What a live log asks before it sends its body.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct LogQuestion {
    /// The offset from which it wants a checksum.
    pub(crate) from: Option<u64>,
}

/// The answer, which comes with `100 Continue`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct LogTail {
    pub(crate) length: u64,
    pub(crate) checksum: Option<Checksum>,
}

impl LogQuestion {
    pub(crate) fn of(head: &Head) -> Option<Self> {
        match head.header(HEADER)?.strip_prefix('1')? {
            "" => Some(Self { from: None }),
            rest => Some(Self { from: Some(rest.strip_prefix(' ')?.parse().ok()?) }),
        }
    }

    pub(crate) fn to_header(self) -> Header {
        Header::own(HEADER, &self.from.map_or("1".into(), |from| format!("1 {from}")))
    }
}

impl LogTail {
    pub(crate) const ALGORITHM: Algorithm = Algorithm::Crc32c;

    pub(crate) fn of(answer: &Description) -> Option<Self> {
        let mut words = answer.header(HEADER)?.split(' ');
        let length = words.next()?.parse().ok()?;
        Some(Self { length, checksum: words.next().and_then(|word| word.parse().ok()) })
    }

    pub(crate) fn to_header(&self) -> Header {
        let checksum = self.checksum.as_ref().map(|it| format!(" {it}")).unwrap_or_default();
        Header::own(HEADER, &format!("{}{checksum}", self.length))
    }
}
