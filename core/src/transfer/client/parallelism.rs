//! How many connections a file is given.

use std::time::{Duration, Instant};

/// The most connections by default, to gass's own server and to others.
pub const OWN_CONNECTIONS: usize = 16;
pub(super) const FOREIGN_CONNECTIONS: usize = 4;

/// From this round trip on, one connection is held to its window, so more are opened at once.
const FAR: Duration = Duration::from_millis(10);

/// Bytes a second at which the machines, and not one connection, are taken for the limit.
const FAST: u64 = 200_000_000;

const MIN_PERIOD: Duration = Duration::from_millis(250);

/// A trial multiplies the connections by this, and has helped if the rate rises by half.
const TRIAL_FACTOR: usize = 4;

/// The periods between a trial that has not helped and the next.
const PERIODS_AFTER_TRIAL: u32 = 120;

/// The settings by which a large file goes in parts.
#[derive(Clone, Copy, Debug)]
pub struct Parallelism {
    /// The user's limit on connections.
    pub limit: Option<usize>,
    /// The most for this file: its share if it is one of several, or what its server was found to take.
    pub share: usize,
    /// The smallest part that is worth a request. A file needs four such to go in parts.
    pub min_part: u64,
    /// The bytes a second that the client is held to.
    pub rate_limit: Option<u64>,
}

/// Decides how many connections to have open.
///
/// On a long link it starts with many. On a short one it starts with one, and if that is slow, tries
/// more and keeps them only if the rate rises.
#[derive(Debug)]
pub(super) struct ConnectionCount {
    wanted: usize,
    most: usize,
    is_far: bool,
    fast: u64,
    period: Duration,
    /// The start of the present period, and the bytes that had moved by then.
    mark: (Instant, u64),
    /// Periods to let pass before the rate counts. New connections start slowly, or fill buffers.
    skipped_periods: u32,
    /// The count and the rate before the trial that is under way.
    before_trial: Option<(usize, u64)>,
}

impl Parallelism {
    pub(super) fn new(limit: Option<usize>) -> Self {
        Self { limit, share: usize::MAX, min_part: 2 * 1024 * 1024, rate_limit: None }
    }

    pub(super) fn is_large(&self, length: u64) -> bool {
        length >= 4 * self.min_part
    }

    pub fn most(&self, is_own_server: bool) -> usize {
        let default = if is_own_server { OWN_CONNECTIONS } else { FOREIGN_CONNECTIONS };
        self.limit.unwrap_or(default).min(self.share).max(1)
    }
}

impl ConnectionCount {
    pub(super) fn new(
        settings: &Parallelism,
        most: usize,
        round_trip: Duration,
        now: Instant,
    ) -> Self {
        let is_far = round_trip >= FAR && settings.rate_limit.is_none();
        Self {
            wanted: if is_far { most } else { 1 },
            most,
            is_far,
            fast: settings.rate_limit.map_or(FAST, |limit| FAST.min(limit / 3 * 2)),
            period: MIN_PERIOD.max(5 * round_trip),
            mark: (now, 0),
            skipped_periods: 0,
            before_trial: None,
        }
    }

    pub(super) fn wanted(&self) -> usize {
        self.wanted
    }

    pub(super) fn most(&self) -> usize {
        self.most
    }

    pub(super) fn is_far(&self) -> bool {
        self.is_far
    }

    pub(super) fn period(&self) -> Duration {
        self.period
    }

    pub(super) fn period_end(&self) -> Instant {
        self.mark.0 + self.period
    }

    /// Takes the bytes that have moved so far, and those that are left.
    pub(super) fn handle_period_end(&mut self, moved: u64, left: u64, now: Instant) {
        let (since, before) = std::mem::replace(&mut self.mark, (now, moved));
        let rate = rate(moved - before, now - since);
        if self.skipped_periods > 0 {
            self.skipped_periods -= 1;
            return;
        }
        match self.before_trial.take() {
            Some((count, before)) if rate <= before + before / 2 => {
                (self.wanted, self.skipped_periods) = (count.min(self.most), PERIODS_AFTER_TRIAL);
            }
            // What is done within a second is not worth a trial.
            _ if self.wanted < self.most && rate < self.fast && rate < left => {
                self.before_trial = Some((self.wanted, rate));
                (self.wanted, self.skipped_periods) =
                    (self.most.min(self.wanted * TRIAL_FACTOR), 1);
            }
            _ => {}
        }
    }

    /// Does with fewer, until a trial shows that more help.
    pub(super) fn reduce_to(&mut self, count: usize) {
        self.wanted = self.wanted.min(count.max(1));
    }

    /// The server takes no more than so many.
    pub(super) fn limit_to(&mut self, count: usize) {
        self.most = self.most.min(count.max(1));
        self.wanted = self.wanted.min(self.most);
    }
}

/// Bytes a second.
pub(super) fn rate(bytes: u64, time: Duration) -> u64 {
    (bytes as f64 / time.as_secs_f64().max(1e-6)) as u64
}
