//! Redirects (referrals), failover and retries.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use url::Url;

use super::{ExtraHeaders, TransferError};
use crate::transfer::limits::{MAX_HOPS, MAX_RETRY_AFTER, MAX_URLS_TRIED};
use crate::transfer::request::{Registry, Transport};
use crate::transfer::security::Token;
use crate::transfer::types::{
    Conditions, DavMethod, Denial, Error, Head, HeadExt, Operation, RawQuery, Referral, Wait,
};

/// The maximum first backoff. Each backoff doubles, less a random jitter of up to half, so that
/// jobs which failed together do not retry together.
const FIRST_PAUSE: Duration = Duration::from_millis(250);
const MAX_PAUSE: Duration = Duration::from_secs(30);
/// A transfer with patience has a job waiting for it, so it notices sooner that the server is back.
const MAX_PATIENT_PAUSE: Duration = Duration::from_secs(10);

/// The limit on immediate repeats at one URL, which do not count as retries.
const MAX_REPEATS: u8 = 2;

/// Decides which URL a transfer tries next, and when.
///
/// In one round it tries each URL of a referral in turn, depth first. If they all fail, and any of
/// them temporarily, it pauses and starts another round.
#[derive(Debug)]
#[doc(alias = "retry policy", alias = "redirect", alias = "failover")]
pub struct Itinerary {
    operation: Operation,
    dav_method: Option<DavMethod>,
    registry: Registry,
    extra_headers: Arc<ExtraHeaders>,
    origin: Url,
    raw_query: RawQuery,
    conditions: Conditions,
    current: Target,
    round: Round,
    retries: u32,
    /// The time that is left for retrying, if that counts in place of `retries`.
    patience: Option<Duration>,
    /// Rounds that have failed since the transfer last made progress.
    failed_rounds: u32,
    furthest: u64,
    /// The bytes kept after the last attempt that transferred any, and its URL.
    last_kept: (u64, Url),
    /// Whether the last attempt made progress at its URL.
    has_advanced: bool,
    is_once_only: bool,
    /// Whether the body is chunked, unless the server requires a length.
    is_chunked: bool,
    has_new_credentials: bool,
    attempts: u32,
    jitter: fastrand::Rng,
}

/// How far an attempt got before it ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Attempt {
    /// No payload moved.
    Unstarted,
    /// Payload may have been transferred, but the local end can rewind or resume.
    Repeatable,
    /// Payload was transferred from or to a stream that can neither rewind nor resume.
    Spent,
}

#[derive(Debug, Default)]
struct Round {
    /// The next to try is at the end.
    pending: Vec<Target>,
    tried: HashSet<Url>,
    failures: Vec<(Url, Error)>,
    /// The URLs whose failure may be temporary.
    retryable: Vec<Target>,
    retry_after: Duration,
}

#[derive(Clone, Debug)]
struct Target {
    url: Url,
    hops: usize,
    /// Whether this URL and every redirect before it have the origin of the first URL, or a
    /// trusted host.
    is_trusted: bool,
    /// Immediate repeats at this URL, which did not count as retries.
    repeats: u8,
    raw_query: RawQuery,
    needs_length: bool,
    skips_expectation: bool,
}

impl Itinerary {
    /// Starts at `url`, and makes one round.
    pub fn new(operation: Operation, url: Url, registry: Registry) -> Self {
        Self {
            operation,
            dav_method: None,
            registry,
            extra_headers: Arc::default(),
            current: Target::first(&url, &RawQuery::default()),
            raw_query: RawQuery::default(),
            conditions: Conditions::new(),
            is_chunked: false,
            has_new_credentials: false,
            round: Round { tried: HashSet::from([url.clone()]), ..Round::default() },
            last_kept: (0, url.clone()),
            has_advanced: false,
            is_once_only: operation == Operation::Append,
            origin: url,
            retries: 0,
            patience: None,
            failed_rounds: 0,
            furthest: 0,
            attempts: 1,
            jitter: fastrand::Rng::with_seed(0),
        }
    }

    /// Sets how many consecutive rounds without progress are retried. `seed` seeds the backoff
    /// jitter.
    #[must_use]
    pub fn with_retries(self, retries: u32, seed: u64) -> Self {
        Self { retries, jitter: fastrand::Rng::with_seed(seed), ..self }
    }

    /// Never resends a body that may have been applied, as for an append. A repeated conditional
    /// put would fail its own precondition.
    #[doc(alias = "non-idempotent")]
    #[must_use]
    pub fn once_only(self) -> Self {
        Self { is_once_only: true, ..self }
    }

    /// Sets the caller's conditions, for [`head`](Self::head). An upload that has any is sent once
    /// only, and a get that is answered with 304 ends there.
    #[must_use]
    pub fn with_conditions(self, conditions: Conditions) -> Self {
        let is_restricted = self.operation.is_upload() && conditions.restricts_upload();
        Self { is_once_only: self.is_once_only || is_restricted, conditions, ..self }
    }

    /// Marks the body as chunked, with a length available if a server refuses chunked encoding.
    #[must_use]
    pub(super) fn with_chunked_body(self, is_chunked: bool) -> Self {
        Self { is_chunked, ..self }
    }

    #[must_use]
    pub(super) fn with_dav_method(self, dav_method: Option<DavMethod>) -> Self {
        let is_destructive = dav_method.as_ref().is_some_and(DavMethod::is_destructive);
        Self { is_once_only: self.is_once_only || is_destructive, dav_method, ..self }
    }

    #[must_use]
    pub(super) fn with_extra_headers(self, extra_headers: Arc<ExtraHeaders>) -> Self {
        Self { extra_headers, ..self }
    }

    #[must_use]
    pub(super) fn with_raw_query(self, raw_query: RawQuery) -> Self {
        Self { current: Target::first(&self.origin, &raw_query), raw_query, ..self }
    }

    /// The request to make now, with the conditions that apply at its URL.
    pub fn head(&self) -> Head {
        let Target { url, raw_query, needs_length, skips_expectation, .. } = &self.current;
        let head = Head::new(self.operation, url.clone());
        (self.dav_method.iter().cloned().fold(head, Head::with_dav_method))
            .with_raw_query(raw_query.clone())
            .with_refusals(*needs_length, *skips_expectation)
            .with_conditions(self.conditions_here())
    }

    /// The URL to try now.
    pub fn url(&self) -> &Url {
        &self.current.url
    }

    /// The number of attempts, including the current one. Following a referral does not count.
    pub fn attempts(&self) -> u32 {
        self.attempts
    }

    /// Whether the client's token may be sent to [`url`](Self::url). It may not once a referral has
    /// led to another origin, even if the next leads back: another server chose that path.
    pub fn may_send_token(&self) -> bool {
        self.current.is_trusted
    }

    /// As [`head`](Self::head), with the user's headers and credentials where they may go.
    pub(super) fn head_with(&self, token: Option<Token>) -> Head {
        match self.may_send_token() {
            true => self.extra_headers.add_to(self.head(), token, &self.origin),
            false => self.head(),
        }
    }

    /// Reports how many bytes the next attempt can resume from. A new maximum resets the retry
    /// count.
    pub fn handle_progress(&mut self, kept: u64) {
        let (before, url) = &self.last_kept;
        self.has_advanced = kept > *before || kept > 0 && kept != *before && url != self.url();
        if kept != *before {
            self.last_kept = (kept, self.url().clone());
        }
        if kept > self.furthest {
            (self.furthest, self.failed_rounds, self.current.repeats) = (kept, 0, 0);
        }
    }

    pub(super) fn set_patience(&mut self, left: Option<Duration>) {
        self.patience = left;
    }

    /// Reports that the client's token has changed since the attempt, so a 401 is retried.
    pub fn handle_new_credentials(&mut self) {
        self.has_new_credentials = true;
    }

    /// Handles a failed attempt. Returns the delay before the next attempt, or the final error.
    pub fn handle_error(
        &mut self,
        error: Error,
        attempt: Attempt,
    ) -> Result<Duration, TransferError> {
        let has_new_credentials = std::mem::take(&mut self.has_new_credentials);
        let error = match error {
            Error::Denied(denial)
                if attempt != Attempt::Spent && self.adapt(&denial, has_new_credentials) =>
            {
                self.attempts = self.attempts.saturating_add(1);
                return Ok(Duration::ZERO);
            }
            Error::Denied(denial) => match denial.unchanged_version() {
                Some(version)
                    if self.operation == Operation::Get
                        && self.conditions_here().has_validators() =>
                {
                    let unchanged = Denial::unchanged(version.clone().given_by(self.url()));
                    return Err(TransferError::new(self.operation, &self.origin, unchanged.into()));
                }
                Some(_) => Denial::new(304, "Not Modified, though that was not asked").into(),
                None => denial.into(),
            },
            error => error,
        };
        let is_safe = self.may_retry(&error, attempt);
        let is_referral = matches!(error, Error::Referred(_));
        // Another URL may be unable to resume from the bytes that this one sent.
        let is_worth_staying = std::mem::take(&mut self.has_advanced) && self.has_retries_left();
        let mut stay_after = None;
        match error {
            Error::Stale | Error::Changed if is_safe && self.current.repeats < MAX_REPEATS => {
                self.current.repeats += 1;
                return Ok(Duration::ZERO);
            }
            Error::Referred(referral) if is_safe => self.follow(&referral),
            Error::Referred(referral) => {
                let reason = format!("it came after part of the stream was sent; try {referral}");
                self.round.fail(self.url().clone(), Error::NotFollowed(reason.into()));
            }
            error => {
                if let Some(wait) = error.may_pass_after().filter(|&wait| wait <= MAX_RETRY_AFTER) {
                    self.round.retryable.push(Target { repeats: 0, ..self.current.clone() });
                    self.round.retry_after = self.round.retry_after.max(wait);
                    stay_after = Some(wait).filter(|_| is_safe && is_worth_staying);
                }
                self.round.fail(self.url().clone(), error);
            }
        }
        if let Some(wait) = stay_after {
            self.round.retryable.dedup_by(|one, other| one.url == other.url);
            self.round.failures.pop();
            self.failed_rounds += 1;
            self.attempts = self.attempts.saturating_add(1);
            return Ok(wait + self.jittered(FIRST_PAUSE));
        }
        let pause = match self.round.next_target().filter(|_| is_safe) {
            Some(target) => {
                self.current = target;
                Duration::ZERO
            }
            None if is_safe && !self.round.retryable.is_empty() && self.has_retries_left() => {
                self.next_round()
            }
            None => {
                return Err(TransferError::after(
                    self.operation,
                    &self.origin,
                    std::mem::take(&mut self.round.failures),
                ));
            }
        };
        self.attempts = self.attempts.saturating_add(u32::from(!is_referral));
        Ok(pause)
    }

    fn has_retries_left(&self) -> bool {
        self.patience.map_or(self.failed_rounds < self.retries, |left| !left.is_zero())
    }

    fn conditions_here(&self) -> Conditions {
        match self.operation {
            Operation::Get => self.conditions.for_get_at(self.url(), &self.origin),
            Operation::Put | Operation::Append => self.conditions.clone(),
        }
    }

    /// Changes the request if that may avoid the denial. Returns whether it did.
    fn adapt(&mut self, denial: &Denial, has_new_credentials: bool) -> bool {
        let is_false_304 = |told| self.conditions_here().is_contradicted_by(told);
        if denial.unchanged_version().is_some_and(is_false_304) {
            self.conditions = self.conditions.without_validators();
            return true;
        }
        let (target, is_first) =
            (&mut self.current, |flag: &mut bool| !std::mem::replace(flag, true));
        match (denial.code(), self.operation) {
            (401, _)
                if has_new_credentials && target.is_trusted && target.repeats < MAX_REPEATS =>
            {
                target.repeats += 1;
                true
            }
            // RFC 9110, 10.1.1.
            (417, Operation::Put | Operation::Append) => is_first(&mut target.skips_expectation),
            // Amazon's S3 says that chunks are not implemented.
            (411, _) | (501, Operation::Put) => {
                self.is_chunked && is_first(&mut target.needs_length)
            }
            _ => false,
        }
    }

    fn may_retry(&self, error: &Error, attempt: Attempt) -> bool {
        // The head of a WebDAV request is all of it, so only one that was never sent is unstarted.
        let attempt = attempt.given_head(self.dav_method.is_some() && !is_unsent(error));
        match (error, attempt) {
            (Error::File { .. } | Error::Utf16Text | Error::Mismatch { .. }, _)
            | (_, Attempt::Spent) => false,
            (_, Attempt::Unstarted) | (Error::Referred(_), _) => true,
            // The server has already stored the upload.
            (Error::Unverified { uploaded: true, .. }, _) => false,
            // An append is sent again only if it was surely not applied, and a gateway's 5xx does
            // not say what the server behind it did.
            (Error::Denied(denial), _) if denial.code() < 500 => true,
            _ => !self.is_once_only,
        }
    }

    fn follow(&mut self, referral: &Referral) {
        let hops = self.current.hops + 1;
        if hops > MAX_HOPS {
            let reason = format!("more than {MAX_HOPS} referrals in a row");
            return self.round.fail(self.url().clone(), Error::NotFollowed(reason.into()));
        }
        if hops == 1 {
            // Referrals from this URL in earlier rounds are stale.
            self.round.pending.clear();
        }
        for url in referral.urls().iter().rev() {
            match self.reason_not_to_follow(url) {
                Some(reason) => self.round.fail(url.clone(), Error::NotFollowed(reason.into())),
                None => {
                    let is_trusted =
                        self.current.is_trusted && self.extra_headers.trusts(url, &self.origin);
                    self.round.pending.push(Target {
                        hops,
                        is_trusted,
                        ..Target::first(url, referral.raw_query())
                    });
                }
            }
        }
    }

    fn reason_not_to_follow(&self, target: &Url) -> Option<&'static str> {
        let transport = |url: &Url| Some(self.registry.find(url.scheme()).ok()?.transport());
        match (transport(self.url()), transport(target)) {
            (Some(Transport::Tls), Some(Transport::Tcp)) => {
                Some("it leads from an encrypted connection to a plain one")
            }
            (Some(Transport::Tcp | Transport::Tls), Some(Transport::Local)) => {
                Some(match target.has_host() {
                    true => {
                        "a server may not refer to a bucket, which this client's keys would open"
                    }
                    false => "a server may not refer to this machine's files",
                })
            }
            _ if self.round.tried.contains(target) => Some("it leads back to a URL already tried"),
            _ => None,
        }
    }

    /// Restarts at the first URL, whose referral may have changed. Its earlier targets remain as
    /// fallbacks, in case it is now down.
    fn next_round(&mut self) -> Duration {
        let last = std::mem::take(&mut self.round);
        self.round.pending = last.retryable.into_iter().rev().collect();
        self.round.tried.insert(self.origin.clone());
        self.current = Target::first(&self.origin, &self.raw_query);
        let ceiling =
            FIRST_PAUSE.saturating_mul(2u32.saturating_pow(self.failed_rounds)).min(MAX_PAUSE);
        self.failed_rounds += 1;
        let pause = match self.patience {
            Some(left) => self.jittered(ceiling.min(MAX_PATIENT_PAUSE)).min(left),
            None => self.jittered(ceiling),
        };
        last.retry_after + pause
    }

    fn jittered(&mut self, ceiling: Duration) -> Duration {
        ceiling.mul_f64(1.0 - self.jitter.f64() / 2.0)
    }
}

impl Attempt {
    /// Whether a retry is safe, given how much of the body may have been transferred.
    #[must_use]
    pub fn given_start(self, has_started: bool) -> Self {
        if self == Self::Repeatable && !has_started { Self::Unstarted } else { self }
    }

    fn given_head(self, may_have_acted: bool) -> Self {
        if self == Self::Unstarted && may_have_acted { Self::Repeatable } else { self }
    }
}

impl Round {
    fn next_target(&mut self) -> Option<Target> {
        let target = std::iter::from_fn(|| self.pending.pop())
            .find(|target| !self.tried.contains(&target.url))?;
        if self.tried.len() == MAX_URLS_TRIED {
            let reason = format!("{MAX_URLS_TRIED} URLs have been tried already");
            self.fail(target.url, Error::NotFollowed(reason.into()));
            return None;
        }
        self.tried.insert(target.url.clone());
        Some(target)
    }

    fn fail(&mut self, url: Url, error: Error) {
        if self.failures.len() == MAX_URLS_TRIED {
            self.failures.remove(0);
        }
        self.failures.push((url, error));
    }
}

impl Target {
    fn first(url: &Url, raw_query: &RawQuery) -> Self {
        Self {
            url: url.clone(),
            hops: 0,
            is_trusted: true,
            repeats: 0,
            raw_query: raw_query.clone(),
            needs_length: false,
            skips_expectation: false,
        }
    }
}

/// Whether the error came before any of the request was sent.
fn is_unsent(error: &Error) -> bool {
    match error {
        Error::Connect(_) | Error::TimedOut { wait: Wait::Connection, .. } => true,
        Error::Proxy { cause, .. } => is_unsent(cause),
        _ => false,
    }
}
