//! Orders one process's requests for one entry.
//!
//! ```text
//!                       ┌──────── busy: wait for a change, or the next poll ───────┐
//!                       ▼                                                          │
//!  request ───────► waiting ── first in the queue, or one that never waits ──► running
//!                    │   │                                                      │   │
//!          cancelled │   └─ past its limit ──────────► answered ◄── done, failed┘   │ locked
//!                    ▼                                    ▲                         ▼
//!                   gone ◄─ abandoned, if cancelled ─ unlocking ◄─ end, cancel ─ holding ──────┐
//!                                                                                   ▲          │
//!                                                                                   └ heartbeat┘
//! ```
//!
//! One step runs at a time. Unlocks go first, then requests that never wait, then the queue.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::cache::error::Error;
use crate::cache::format::{Holder, Key, Ticket};
use crate::cache::limits::HEARTBEAT;
use crate::cache::store::{
    Attempt, Ending, HeldLock, Outcome, Progress, Reply, Request, Step, Unlock, Work,
};

/// The first interval between polls of a busy entry. It then doubles.
const MIN_POLL_INTERVAL: Duration = Duration::from_millis(1);
/// Bounds the delay in noticing a holder's death, or an unlock where there is no change
/// notification.
const MAX_POLL_INTERVAL: Duration = Duration::from_millis(100);
/// The grace period for an entry without content, which another process may be creating or
/// removing.
const INCOMPLETE_GRACE: Duration = Duration::from_millis(400);
/// How long requests go on waiting once the cache is closing.
const CLOSE_TIMEOUT: Duration = Duration::from_secs(1);

/// The state machine of one entry. After each `handle_*`, call [`poll_action`](Self::poll_action)
/// until it returns `None`.
#[derive(Debug)]
pub struct Entry {
    key: Key,
    waiting: VecDeque<Waiter>,
    running: Option<Running>,
    /// The locks held. There is more than one only if a lock was broken and its caller does not
    /// know yet.
    holding: Vec<Holding>,
    blocked: Option<Blocked>,
    has_changed: bool,
    replies: VecDeque<(Ticket, Result<Reply, Error>)>,
}

/// What the driver is to do.
#[derive(Debug)]
pub enum Action {
    /// Run the step, and report to [`Entry::handle_outcome`].
    Run(Step),
    /// Reply to a request, or to the [`Ending`] of the lock that it took.
    Reply(Ticket, Result<Reply, Error>),
}

#[derive(Debug)]
struct Waiter {
    ticket: Ticket,
    url: Arc<str>,
    request: Request,
    since: Instant,
    limit: Option<Duration>,
}

#[derive(Debug)]
enum Running {
    Request { waiter: Waiter, is_cancelled: bool },
    Unlock(Ticket),
    Heartbeat,
}

#[derive(Debug)]
struct Holding {
    ticket: Ticket,
    url: Arc<str>,
    held: HeldLock,
    unlock: Option<Unlock>,
    next_heartbeat: Instant,
}

/// What blocked the head of the queue on its last attempt.
#[derive(Debug)]
struct Blocked {
    holder: Option<Holder>,
    since: Instant,
    interval: Duration,
    next_poll: Instant,
}

impl Entry {
    /// The machine for the entry called `key`.
    pub fn new(key: Key) -> Self {
        Self {
            key,
            waiting: VecDeque::new(),
            running: None,
            holding: Vec::new(),
            blocked: None,
            has_changed: false,
            replies: VecDeque::new(),
        }
    }

    /// Takes a request that will wait for the lock no longer than `limit`.
    pub fn handle_request(
        &mut self,
        now: Instant,
        ticket: Ticket,
        url: Arc<str>,
        request: Request,
        limit: Option<Duration>,
    ) {
        self.waiting.push_back(Waiter { ticket, url, request, since: now, limit });
    }

    /// Releases the lock that the request with this ticket took.
    pub fn handle_ending(&mut self, ticket: Ticket, ending: Ending) {
        self.handle_unlock(ticket, ending.into());
    }

    pub(crate) fn handle_unlock(&mut self, ticket: Ticket, unlock: Unlock) {
        if let Some(holding) = self.holding.iter_mut().find(|holding| holding.ticket == ticket) {
            holding.unlock.get_or_insert(unlock);
        }
    }

    /// Cancels a request. Any lock that it holds, or is about to get, is abandoned.
    pub fn handle_cancel(&mut self, ticket: Ticket) {
        self.waiting.retain(|waiter| waiter.ticket != ticket);
        if let Some(Running::Request { waiter, is_cancelled }) = &mut self.running {
            *is_cancelled |= waiter.ticket == ticket;
        }
        self.handle_ending(ticket, Ending::Abandon);
    }

    /// The entry's files may have changed on disk.
    pub fn handle_change(&mut self) {
        self.has_changed = true;
    }

    /// The cache is closing, so waiting requests get a short timeout.
    pub fn handle_close(&mut self, now: Instant) {
        let running = match &mut self.running {
            Some(Running::Request { waiter, .. }) => Some(waiter),
            _ => None,
        };
        for waiter in self.waiting.iter_mut().chain(running) {
            (waiter.since, waiter.limit) = (now, Some(CLOSE_TIMEOUT));
        }
    }

    /// The step that was running has finished.
    pub fn handle_outcome(&mut self, now: Instant, Outcome(outcome): Outcome) {
        let (ticket, reply) = match (self.running.take(), outcome) {
            (None | Some(Running::Heartbeat), _) => return,
            (Some(Running::Request { waiter, is_cancelled }), Ok(Progress::Busy(holder)))
                if waiter.request.waits() =>
            {
                self.block(now, holder);
                if !is_cancelled {
                    self.waiting.push_front(waiter);
                }
                return;
            }
            (Some(Running::Request { waiter, is_cancelled }), Ok(Progress::Locked(held, file))) => {
                let Waiter { ticket, url, .. } = waiter;
                let unlock = is_cancelled.then(|| Ending::Abandon.into());
                self.holding.push(Holding {
                    ticket,
                    url,
                    held,
                    unlock,
                    next_heartbeat: now + HEARTBEAT,
                });
                self.blocked = None;
                (ticket, Ok(Reply { file: Some(file), ..Reply::default() }))
            }
            (
                Some(
                    Running::Request { waiter: Waiter { ticket, .. }, .. }
                    | Running::Unlock(ticket),
                ),
                outcome,
            ) => {
                // It may have freed the lock.
                self.has_changed = true;
                (ticket, outcome.map(Progress::into_reply))
            }
        };
        self.replies.push_back((ticket, reply));
    }

    /// What to do next.
    pub fn poll_action(&mut self, now: Instant) -> Option<Action> {
        if let Some((ticket, reply)) = self.replies.pop_front().or_else(|| self.expire_waiter(now))
        {
            return Some(Action::Reply(ticket, reply));
        }
        if self.running.is_some() {
            return None;
        }
        if self.waiting.is_empty() {
            self.blocked = None;
        }
        let step = self.next_unlock().or_else(|| self.next_heartbeat(now));
        step.or_else(|| self.next_request(now)).map(Action::Run)
    }

    /// When to call [`poll_action`](Self::poll_action) if nothing else happens.
    pub fn poll_timeout(&self) -> Option<Instant> {
        let limits = self.blocked.iter().flat_map(|_| &self.waiting).filter_map(Waiter::deadline);
        let heartbeats = self.holding.iter().map(|holding| holding.next_heartbeat);
        let steps = heartbeats.chain(self.blocked.as_ref().map(|blocked| blocked.next_poll));
        limits.chain(steps.filter(|_| self.running.is_none())).min()
    }

    /// Whether a request is waiting for the lock. The driver then watches for changes.
    pub fn is_blocked(&self) -> bool {
        self.blocked.is_some()
    }

    /// Whether it has nothing left to do or to remember.
    pub fn is_idle(&self) -> bool {
        self.running.is_none()
            && self.waiting.is_empty()
            && self.holding.is_empty()
            && self.replies.is_empty()
    }

    fn block(&mut self, now: Instant, holder: Option<Holder>) {
        let (since, interval) = match self.blocked.take() {
            Some(last) if last.holder == holder => {
                (last.since, MAX_POLL_INTERVAL.min(last.interval * 2))
            }
            // Poll again at once: the entry may have changed before the driver's watch began.
            None => (now, Duration::ZERO),
            Some(_) => (now, MIN_POLL_INTERVAL),
        };
        let next_poll = now + interval;
        self.blocked =
            Some(Blocked { holder, since, interval: interval.max(MIN_POLL_INTERVAL), next_poll });
    }

    /// The limit applies only while the entry is blocked, so a limit of zero still locks a free
    /// entry.
    fn expire_waiter(&mut self, now: Instant) -> Option<(Ticket, Result<Reply, Error>)> {
        let holder = &self.blocked.as_ref().filter(|_| !self.has_changed)?.holder;
        let is_late = |waiter: &Waiter| waiter.deadline().is_some_and(|deadline| deadline <= now);
        let waiter = self.waiting.remove(self.waiting.iter().position(is_late)?)?;
        let (url, limit) = (waiter.url.to_string(), waiter.limit.unwrap_or_default());
        Some((waiter.ticket, Err(Error::Locked { url, holder: holder.clone(), limit })))
    }

    fn next_unlock(&mut self) -> Option<Step> {
        let index = self.holding.iter().position(|holding| holding.unlock.is_some())?;
        let Holding { ticket, url, held, unlock, .. } = self.holding.remove(index);
        self.running = Some(Running::Unlock(ticket));
        Some(self.step(ticket, url, false, Work::Unlock(held, unlock?)))
    }

    fn next_heartbeat(&mut self, now: Instant) -> Option<Step> {
        let holding = self.holding.iter_mut().find(|holding| holding.next_heartbeat <= now)?;
        holding.next_heartbeat = now + HEARTBEAT;
        let (ticket, url) = (holding.ticket, Arc::clone(&holding.url));
        self.running = Some(Running::Heartbeat);
        Some(self.step(ticket, url, false, Work::Heartbeat))
    }

    fn next_request(&mut self, now: Instant) -> Option<Step> {
        let should_poll = self.has_changed
            || self.blocked.as_ref().is_none_or(|blocked| blocked.next_poll <= now);
        let index = match self.waiting.front()? {
            _ if should_poll => 0,
            _ => self.waiting.iter().position(|waiter| !waiter.request.waits())?,
        };
        let waiter = self.waiting.remove(index)?;
        self.has_changed &= index > 0;
        let is_past_grace =
            |blocked: &Blocked| blocked.holder.is_none() && now >= blocked.since + INCOMPLETE_GRACE;
        let is_grace_over = self.blocked.as_ref().is_some_and(is_past_grace);
        let work = Work::Request(waiter.request.clone());
        let step = self.step(waiter.ticket, Arc::clone(&waiter.url), is_grace_over, work);
        self.running = Some(Running::Request { waiter, is_cancelled: false });
        Some(step)
    }

    fn step(&self, ticket: Ticket, url: Arc<str>, is_grace_over: bool, work: Work) -> Step {
        let held = self.holding.last().map(|holding| holding.ticket);
        Step { attempt: Attempt { key: self.key, url, ticket, held, is_grace_over }, work }
    }
}

impl Waiter {
    fn deadline(&self) -> Option<Instant> {
        self.since.checked_add(self.limit.filter(|_| self.request.waits())?)
    }
}

impl Progress {
    fn into_reply(self) -> Reply {
        match self {
            Self::Answered(reply) => reply,
            Self::Busy(holder) => Reply { holder, ..Reply::default() },
            Self::Locked(_, file) => Reply { file: Some(file), ..Reply::default() },
        }
    }
}
