//! Which idle connections a client keeps, and which it reuses.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

/// Idle connections kept, for all servers together.
const MAX_IDLE: usize = 64;

/// Half of what a listener allows by default, so that it is rarely closing one just as it is used.
const MAX_IDLE_TIME: Duration = Duration::from_secs(15);

/// After this, a server has to show again that its certificate is in date.
const MAX_TLS_AGE: Duration = Duration::from_secs(600);

/// Connections of type `C` that wait for another request, by their origin `O`.
#[derive(Debug)]
pub struct Pool<O, C> {
    /// Oldest first.
    idle: VecDeque<Idle<O, C>>,
}

#[derive(Debug)]
struct Idle<O, C> {
    origin: O,
    connection: C,
    since: Instant,
    tls_age: Option<Duration>,
}

impl<O: PartialEq, C> Pool<O, C> {
    /// Keeps a connection. `tls_age` is the time since its handshake, if it had one.
    pub fn put(&mut self, origin: O, connection: C, tls_age: Option<Duration>, now: Instant) {
        self.expire(now);
        if self.idle.len() == MAX_IDLE {
            self.idle.pop_front();
        }
        self.idle.push_back(Idle { origin, connection, since: now, tls_age });
    }

    /// The newest connection to `origin` that is fit for use. A readable idle connection has been
    /// closed by the server, and is dropped.
    pub fn take(
        &mut self,
        origin: &O,
        is_readable: impl Fn(&C) -> bool,
        now: Instant,
    ) -> Option<C> {
        self.expire(now);
        loop {
            let newest = self.idle.iter().rposition(|idle| idle.origin == *origin)?;
            let Idle { connection, since, tls_age, .. } = self.idle.remove(newest)?;
            let is_current = tls_age.is_none_or(|age| age + (now - since) < MAX_TLS_AGE);
            if is_current && !is_readable(&connection) {
                return Some(connection);
            }
        }
    }

    /// A reused connection turned out to be closed. Most likely the server has closed them all.
    pub fn handle_stale(&mut self, origin: &O) {
        self.idle.retain(|idle| idle.origin != *origin);
    }

    fn expire(&mut self, now: Instant) {
        while self.idle.front().is_some_and(|oldest| now - oldest.since > MAX_IDLE_TIME) {
            self.idle.pop_front();
        }
    }
}

impl<O, C> Default for Pool<O, C> {
    fn default() -> Self {
        Self { idle: VecDeque::new() }
    }
}
