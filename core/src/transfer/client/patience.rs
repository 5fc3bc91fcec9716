//! Retrying for a time, in place of a number of times.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

/// How long transfers keep trying while none of them makes progress.
///
/// Clones share one outage, so that a thousand files do not each wait for the whole time.
#[derive(Clone, Debug)]
pub struct Patience {
    limit: Duration,
    state: Arc<Mutex<State>>,
}

#[derive(Clone, Copy, Debug)]
enum State {
    /// No server has agreed to a request yet, so the URL may be a mistake.
    Unstarted,
    Working,
    FailingSince(Instant),
}

impl Patience {
    pub fn new(limit: Duration) -> Self {
        Self { limit, state: Arc::new(State::Working.into()) }
    }

    /// One that applies only once a server has agreed to a request.
    pub fn once_started(limit: Duration) -> Self {
        Self { limit, state: Arc::new(State::Unstarted.into()) }
    }

    pub(super) fn handle_start(&self) {
        let mut state = self.state();
        if let State::Unstarted = *state {
            *state = State::Working;
        }
    }

    pub(super) fn handle_progress(&self) {
        *self.state() = State::Working;
    }

    /// The time that is left, if it applies.
    pub(super) fn left(&self, now: Instant) -> Option<Duration> {
        match *self.state() {
            State::Unstarted => None,
            State::Working => Some(self.limit),
            State::FailingSince(since) => {
                Some(self.limit.saturating_sub(now.saturating_duration_since(since)))
            }
        }
    }

    /// Returns the limit if an outage begins with this pause.
    pub(super) fn handle_pause(&self, now: Instant) -> Option<Duration> {
        let mut state = self.state();
        let State::Working = *state else { return None };
        *state = State::FailingSince(now);
        Some(self.limit)
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
