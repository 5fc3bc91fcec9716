//! Following referrals.

use std::collections::HashSet;
use std::fmt;

use url::Position::BeforePath;
use url::Url;

use super::limits::{MAX_HOPS, MAX_URLS_TRIED};
use super::{Error, Operation, Referral, Registry, Transport};

/// Decides which URL a transfer tries next: each URL of a referral in turn, depth first.
#[derive(Debug)]
pub struct Itinerary {
    operation: Operation,
    registry: Registry,
    origin: Url,
    current: Stop,
    /// The next to try is at the end.
    ahead: Vec<Stop>,
    tried: HashSet<Url>,
    failures: Vec<(Url, Error)>,
}

/// How far an attempt got before it ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Attempt {
    /// No payload moved.
    Unstarted,
    /// Payload may have moved, but the local end can go back to its start.
    Repeatable,
    /// Payload has moved from or to a stream that cannot go back.
    Spent,
}

/// Why a whole transfer failed, with the URL of each failure.
#[derive(Clone, Debug)]
pub struct TransferError {
    operation: Operation,
    url: String,
    earlier: Vec<(Url, Error)>,
    last: Box<(Option<Url>, Error)>,
}

#[derive(Debug)]
struct Stop {
    url: Url,
    hops: usize,
    /// Whether this and every URL on the way to it have the scheme, host and port of the first.
    at_home: bool,
}

impl Itinerary {
    /// Starts at `url`.
    pub fn new(operation: Operation, url: Url, registry: Registry) -> Self {
        Self {
            operation,
            registry,
            current: Stop { url: url.clone(), hops: 0, at_home: true },
            ahead: Vec::new(),
            tried: HashSet::from([url.clone()]),
            failures: Vec::new(),
            origin: url,
        }
    }

    /// The URL to try now.
    pub fn url(&self) -> &Url {
        &self.current.url
    }

    /// Whether the client's token may be sent to [`url`](Self::url). It may not once a referral has
    /// led to another origin, even if the next leads back: a stranger chose that path.
    pub fn may_send_token(&self) -> bool {
        self.current.at_home
    }

    /// Takes the end of an attempt that did not succeed, and moves on to the next URL or gives up.
    pub fn handle_error(&mut self, error: Error, attempt: Attempt) -> Result<(), TransferError> {
        if !self.may_go_on(&error, attempt) {
            self.ahead.clear();
        }
        match error {
            Error::Referred(referral) if attempt == Attempt::Spent => {
                let reason = format!("it came after part of the stream was sent; try {referral}");
                self.fail(self.url().clone(), Error::BadReferral(reason.into()));
            }
            Error::Referred(referral) => self.follow(&referral),
            error => self.fail(self.url().clone(), error),
        }
        self.advance()
    }

    fn may_go_on(&self, error: &Error, attempt: Attempt) -> bool {
        match (error, attempt) {
            (Error::File { .. } | Error::Utf16Text, _) | (_, Attempt::Spent) => false,
            (_, Attempt::Unstarted) | (Error::Referred(_), _) => true,
            // An append is sent again only if it was surely not applied, and a gateway's 5xx does
            // not say what the server behind it did.
            (Error::Denied(denial), _) if denial.code() < 500 => true,
            _ => self.operation != Operation::Append,
        }
    }

    fn follow(&mut self, referral: &Referral) {
        let hops = self.current.hops + 1;
        if hops > MAX_HOPS {
            let reason = format!("more than {MAX_HOPS} referrals in a row");
            return self.fail(self.url().clone(), Error::BadReferral(reason.into()));
        }
        for url in referral.urls().iter().rev() {
            match self.objection(url) {
                Some(reason) => self.fail(url.clone(), Error::BadReferral(reason.into())),
                None => {
                    let at_home =
                        self.current.at_home && url[..BeforePath] == self.origin[..BeforePath];
                    self.ahead.push(Stop { url: url.clone(), hops, at_home });
                }
            }
        }
    }

    fn objection(&self, target: &Url) -> Option<&'static str> {
        let transport = |url: &Url| Some(self.registry.find(url.scheme()).ok()?.transport());
        match (transport(self.url()), transport(target)) {
            (Some(Transport::Tls), Some(Transport::Tcp)) => {
                Some("it leads from an encrypted connection to a plain one")
            }
            (Some(Transport::Tcp | Transport::Tls), Some(Transport::Local)) => {
                Some("a server may not refer to this machine's files")
            }
            _ if self.tried.contains(target) => Some("it leads back to a URL already tried"),
            _ => None,
        }
    }

    fn advance(&mut self) -> Result<(), TransferError> {
        while let Some(stop) = self.ahead.pop() {
            if self.tried.len() == MAX_URLS_TRIED {
                let reason = format!("{MAX_URLS_TRIED} URLs have been tried already");
                self.fail(stop.url, Error::BadReferral(reason.into()));
                break;
            }
            if self.tried.insert(stop.url.clone()) {
                self.current = stop;
                return Ok(());
            }
        }
        let mut earlier = std::mem::take(&mut self.failures);
        let (url, error) = earlier.pop().unwrap_or_else(|| (self.origin.clone(), Error::Closed));
        let last = Box::new(((url != self.origin).then_some(url), error));
        Err(TransferError {
            operation: self.operation,
            url: self.origin.to_string(),
            earlier,
            last,
        })
    }

    fn fail(&mut self, url: Url, error: Error) {
        if self.failures.len() == MAX_URLS_TRIED {
            self.failures.remove(0);
        }
        self.failures.push((url, error));
    }
}

impl TransferError {
    /// A failure before any referral, such as a local file that cannot be opened.
    pub fn new(operation: Operation, url: impl fmt::Display, error: Error) -> Self {
        Self { operation, url: url.to_string(), earlier: Vec::new(), last: Box::new((None, error)) }
    }

    /// The failure after which the transfer gave up.
    pub fn error(&self) -> &Error {
        &self.last.1
    }

    /// The failures before that one, each with its URL.
    pub fn earlier(&self) -> impl Iterator<Item = (&Url, &Error)> {
        self.earlier.iter().map(|(url, error)| (url, error))
    }
}

impl fmt::Display for TransferError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (last_url, last) = &*self.last;
        if let (None, Error::BadUrl { .. }) = (last_url, last) {
            // It names the URL itself, and leaves out any password.
            return write!(f, "{}: {last}", self.operation);
        }
        write!(f, "{} {}:", self.operation, self.url)?;
        for (url, error) in self.earlier() {
            write!(f, "\n  at {url}: {error}")?;
        }
        match last_url {
            Some(url) => write!(f, "\n  at {url}: {last}"),
            None if self.earlier.is_empty() => write!(f, " {last}"),
            None => write!(f, "\n  at {}: {last}", self.url),
        }
    }
}

impl std::error::Error for TransferError {}
