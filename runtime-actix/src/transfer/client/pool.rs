use std::collections::VecDeque;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use crate::transfer::connection::{Detached, Direction};

/// Idle connections kept, for all servers together.
const MAX_IDLE: usize = 64;

/// Half of what a listener allows by default, so that it is rarely closing one just as it is used.
const MAX_IDLE_TIME: Duration = Duration::from_secs(15);

/// After this, a server has to show again that its certificate is in date.
const MAX_TLS_AGE: Duration = Duration::from_secs(600);

/// Connections that wait for another request. They belong to no arbiter.
#[derive(Debug, Default)]
pub(super) struct Pool {
    /// Oldest first.
    idle: Mutex<VecDeque<Idle>>,
}

/// A URL's scheme, host and port, and for TLS which edition of the credentials it was checked by.
pub(super) type Origin = (String, u64);

#[derive(Debug)]
struct Idle {
    origin: Origin,
    connection: Detached,
    since: Instant,
}

impl Pool {
    pub(super) fn put(&self, origin: Origin, connection: Detached) {
        let mut idle = self.fresh();
        if idle.len() == MAX_IDLE {
            idle.pop_front();
        }
        idle.push_back(Idle { origin, connection, since: Instant::now() });
    }

    pub(super) fn take(&self, origin: &Origin) -> Option<Detached> {
        loop {
            let Idle { connection, .. } = {
                let mut idle = self.fresh();
                let newest = idle.iter().rposition(|idle| idle.origin == *origin)?;
                idle.remove(newest)?
            };
            // All that an idle connection can have to say is goodbye.
            if !connection.becomes_ready(Direction::In, Duration::ZERO)
                && connection.tls_age() < Some(MAX_TLS_AGE)
            {
                return Some(connection);
            }
        }
    }

    pub(super) fn forget(&self, origin: &Origin) {
        self.fresh().retain(|idle| idle.origin != *origin);
    }

    fn fresh(&self) -> MutexGuard<'_, VecDeque<Idle>> {
        let mut idle = self.idle.lock().unwrap_or_else(PoisonError::into_inner);
        while idle.front().is_some_and(|oldest| oldest.since.elapsed() > MAX_IDLE_TIME) {
            idle.pop_front();
        }
        idle
    }
}
