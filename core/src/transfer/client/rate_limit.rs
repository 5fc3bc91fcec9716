use std::time::{Duration, Instant};

/// Holds any number of connections together to a rate. Each waits after it has moved bytes, until all
/// that were moved before have been paid for.
#[derive(Debug)]
pub struct Pacer {
    bytes_per_second: u64,
    paid_until: Option<Instant>,
}

impl Pacer {
    /// Time that was not used may be made up for up to this, since timers wake late.
    const SLACK: Duration = Duration::from_millis(20);

    pub fn new(bytes_per_second: u64) -> Self {
        Self { bytes_per_second: bytes_per_second.max(1), paid_until: None }
    }

    pub fn bytes_per_second(&self) -> u64 {
        self.bytes_per_second
    }

    /// The most to move at once, so that no wait is long.
    pub fn portion(&self) -> usize {
        (self.bytes_per_second / 50).clamp(1, 1 << 20) as usize
    }

    /// Counts bytes that have moved, and returns when their connection may go on.
    pub fn count(&mut self, bytes: usize, now: Instant) -> Instant {
        let earliest = now.checked_sub(Self::SLACK).unwrap_or(now);
        let from = self.paid_until.map_or(now, |until| until.max(earliest));
        let cost = Duration::from_secs_f64(bytes as f64 / self.bytes_per_second as f64);
        *self.paid_until.insert(from + cost)
    }
}
