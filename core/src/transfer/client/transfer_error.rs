use std::fmt;
use std::time::Duration;

use url::Url;

use crate::Redacted;
use crate::transfer::types::{Error, Operation};

/// Why a whole transfer failed, with the URL of each failure in its last round.
#[derive(Clone)]
pub struct TransferError(Box<Details>);

/// Statistics of a transfer, whether or not it succeeded.
#[doc(alias("statistics", "stats"))]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Tally {
    /// Body bytes transferred, including any resumed from an earlier run.
    pub bytes: u64,
    /// The time from start to end, pauses included.
    pub elapsed: Duration,
    /// The number of attempts. Following a referral does not count.
    pub attempts: u32,
}

#[derive(Clone, Debug)]
struct Details {
    /// What was being done, such as `get` or `list`.
    verb: &'static str,
    url: String,
    earlier: Vec<(Url, Error)>,
    /// `None` if it is the URL that the transfer was given.
    last_url: Option<Url>,
    last: Error,
    tally: Tally,
}

impl TransferError {
    /// A failure that belongs to no URL of a referral, such as a local file that cannot be opened.
    pub fn new(operation: Operation, url: impl fmt::Display, error: Error) -> Self {
        let (url, earlier, tally) = (url.to_string(), Vec::new(), Tally::default());
        let verb = operation.name();
        Self(Box::new(Details { verb, url, earlier, last_url: None, last: error, tally }))
    }

    /// Attaches the transfer's statistics.
    #[must_use]
    pub fn with_tally(mut self, tally: Tally) -> Self {
        self.0.tally = tally;
        self
    }

    /// The URL that the transfer was given. It is empty if that was no URL. Show it [`Redacted`].
    pub fn url(&self) -> &str {
        &self.0.url
    }

    /// The failure after which the transfer gave up.
    pub fn error(&self) -> &Error {
        &self.0.last
    }

    /// The failures before that one, each with its URL.
    pub fn earlier(&self) -> impl Iterator<Item = (&Url, &Error)> {
        self.0.earlier.iter().map(|(url, error)| (url, error))
    }

    /// The transfer's statistics.
    pub fn tally(&self) -> Tally {
        self.0.tally
    }

    /// The earlier failures and the last.
    pub(crate) fn errors(&self) -> impl Iterator<Item = &Error> {
        self.0.earlier.iter().map(|(_, error)| error).chain([&self.0.last])
    }

    pub(super) fn after(
        operation: Operation,
        origin: &Url,
        mut failures: Vec<(Url, Error)>,
    ) -> Self {
        let (url, error) = failures.pop().expect("an itinerary gives up only after a failure");
        let mut this = Self::new(operation, origin, error);
        (this.0.earlier, this.0.last_url) = (failures, (url != *origin).then_some(url));
        this
    }
}

/// Names what has failed, where that is not a get, a put or an append.
pub fn with_verb(mut failure: TransferError, verb: &'static str) -> TransferError {
    failure.0.verb = verb;
    failure
}

impl fmt::Display for TransferError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Details { verb, url, earlier, last_url, last, tally } = &*self.0;
        let url = Redacted(url);
        f.write_str(verb)?;
        if !url.0.is_empty() {
            write!(f, " {url}")?;
        }
        if tally.attempts > 1 {
            write!(f, " ({} attempts)", tally.attempts)?;
        }
        f.write_str(":")?;
        for (url, error) in earlier {
            write!(f, "\n  at {}: {error}", Redacted(url))?;
        }
        match last_url.as_ref().map(Redacted) {
            Some(url) => write!(f, "\n  at {url}: {last}"),
            None if earlier.is_empty() => write!(f, " {last}"),
            None => write!(f, "\n  at {url}: {last}"),
        }
    }
}

impl fmt::Debug for TransferError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("TransferError").field(&Redacted(&self.0)).finish()
    }
}

impl std::error::Error for TransferError {}
