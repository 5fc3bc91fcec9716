use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll, ready};
use std::time::Instant;

use gass_core::internal::transfer::Pacer;

use crate::timer::Timer;

/// A limit on the bytes that are sent and received each second, for
/// [`ClientBuilder::rate_limit`](crate::transfer::ClientBuilder::rate_limit). Clones share it.
#[doc(alias("bandwidth", "throttle"))]
#[derive(Clone, Debug)]
pub struct RateLimit(Arc<Mutex<Pacer>>);

/// One request's part in a rate limit.
pub(crate) struct Throttle {
    limit: RateLimit,
    /// When it may move bytes again.
    until: Option<Instant>,
    timer: Timer,
}

impl RateLimit {
    /// Zero counts as one.
    pub fn new(bytes_per_second: u64) -> Self {
        Self(Arc::new(Pacer::new(bytes_per_second).into()))
    }

    /// See [`new`](Self::new).
    pub fn bytes_per_second(&self) -> u64 {
        self.pacer().bytes_per_second()
    }

    fn pacer(&self) -> MutexGuard<'_, Pacer> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Throttle {
    /// It first waits for what earlier requests have moved.
    pub(crate) fn new(limit: RateLimit) -> Box<Self> {
        let until = Some(limit.pacer().count(0, Instant::now()));
        Box::new(Self { limit, until, timer: Timer::default() })
    }

    /// The most bytes that may move now.
    pub(super) fn poll_portion(&mut self, cx: &mut Context<'_>) -> Poll<usize> {
        if self.until.is_some_and(|until| until > Instant::now()) {
            ready!(self.timer.poll_until(cx, self.until));
        }
        self.until = None;
        Poll::Ready(self.limit.pacer().portion())
    }

    pub(super) fn count(&mut self, bytes: usize) {
        self.until = Some(self.limit.pacer().count(bytes, Instant::now()));
    }
}
