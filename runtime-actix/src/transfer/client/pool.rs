use std::collections::VecDeque;
use std::fmt;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use tokio::runtime::{Handle, Id};

use crate::transfer::connection::{Connection, Detached};

/// Idle connections kept, for all servers together.
const MAX_IDLE: usize = 64;

/// Half of what a listener allows by default, so that it is rarely closing one just as it is used.
const MAX_IDLE_TIME: Duration = Duration::from_secs(15);

/// After this, a server has to show again that its certificate is in date.
const MAX_TLS_AGE: Duration = Duration::from_secs(600);

/// Connections that wait for another request. Any arbiter can take one.
#[derive(Default)]
pub(super) struct Pool {
    /// Oldest first.
    idle: Mutex<VecDeque<Idle>>,
}

/// A URL's scheme, host and port, and for TLS which edition of the credentials it was checked by.
pub(super) type Origin = (String, u64);

struct Idle {
    origin: Origin,
    connection: Connection,
    /// The runtime that it is registered with.
    home: Id,
    since: Instant,
}

impl Pool {
    pub(super) fn put(&self, origin: Origin, connection: Connection) {
        let mut idle = self.fresh();
        if idle.len() == MAX_IDLE {
            idle.pop_front();
        }
        idle.push_back(Idle {
            origin,
            connection,
            home: Handle::current().id(),
            since: Instant::now(),
        });
    }

    pub(super) fn take(&self, origin: &Origin) -> Option<Connection> {
        loop {
            let Idle { connection, home, .. } = {
                let mut idle = self.fresh();
                let newest = idle.iter().rposition(|idle| idle.origin == *origin)?;
                idle.remove(newest)?
            };
            // All that an idle connection can have to say is goodbye.
            if !connection.has_spoken() && connection.tls_age() < Some(MAX_TLS_AGE) {
                let is_at_home = home == Handle::current().id();
                return if is_at_home {
                    Some(connection)
                } else {
                    connection.detach().and_then(Detached::attach).ok()
                };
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

impl fmt::Debug for Pool {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.fresh().iter().map(|idle| &idle.origin)).finish()
    }
}
