use std::time::{Duration, Instant};

/// The profile recommends keeping keys for between an hour and four days.
const REFRESH: Duration = Duration::from_secs(3600);
const LONGEST_OUTAGE: Duration = Duration::from_secs(4 * 24 * 3600);
const RETRY: Duration = Duration::from_secs(60);

/// Anyone can send a token with an unknown key, so those cause a fetch only so often.
const LEAST_INTERVAL: Duration = Duration::from_secs(10);

/// Decides when an issuer's keys are fetched, and for how long they are believed.
#[derive(Debug, Default)]
pub struct KeyRefresh {
    succeeded: Option<Instant>,
    /// `None` while a fetch is under way, as one is at first.
    next: Option<Instant>,
    /// When an unknown key last caused one.
    demanded: Option<Instant>,
}

impl KeyRefresh {
    /// Returns when the next is due.
    pub fn handle_fetched(&mut self, has_succeeded: bool, now: Instant) -> Instant {
        self.succeeded = has_succeeded.then_some(now).or(self.succeeded);
        *self.next.insert(now + if has_succeeded { REFRESH } else { RETRY })
    }

    pub fn handle_due(&mut self) {
        self.next = None;
    }

    /// Returns whether a fetch is under way, or is to start now, for the request to wait for.
    pub fn handle_unknown_key(&mut self, now: Instant) -> bool {
        if self.next.is_some() && self.demanded.is_none_or(|last| now - last >= LEAST_INTERVAL) {
            (self.next, self.demanded) = (None, Some(now));
        }
        self.is_fetching()
    }

    pub fn is_fetching(&self) -> bool {
        self.next.is_none()
    }

    pub fn has_keys(&self, now: Instant) -> bool {
        self.succeeded.is_some_and(|last| now - last < LONGEST_OUTAGE)
    }
}
