//! The clock, and the tasks that run by it.
//!
//! Nothing is woken. Each round polls every task, and when none has moved, the clock jumps to the
//! earliest time that one has asked for.

use std::cell::{Cell, RefCell};
use std::fmt;
use std::future::poll_fn;
use std::pin::Pin;
use std::task::{Context, Poll, Waker};
use std::time::{Duration, Instant, SystemTime};

use super::report::Coverage;

/// No sound run takes this long, or this many rounds.
const HORIZON: Duration = Duration::from_secs(3 * 3600);
const MAX_ROUNDS: usize = 2_000_000;

/// Whose task it is. A crash ends all the tasks of a party.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Party {
    Client(usize),
    Server(usize),
    Scenario,
}

type Task = (Party, Option<Pin<Box<dyn Future<Output = ()>>>>);

pub(super) struct World {
    start: Instant,
    elapsed: Cell<Duration>,
    wake: Cell<Option<Instant>>,
    has_moved: Cell<bool>,
    random: RefCell<fastrand::Rng>,
    spawned: RefCell<Vec<Task>>,
    killed: RefCell<Vec<Party>>,
    pub(super) rounds: Cell<usize>,
    pub(super) trace: Option<RefCell<Vec<String>>>,
    pub(super) breach: RefCell<Option<String>>,
    pub(super) coverage: RefCell<Coverage>,
}

impl World {
    pub(super) fn new(seed: u64, is_traced: bool) -> Self {
        Self {
            // There is no other way to get an instant. Nothing depends on which it is.
            start: Instant::now(),
            elapsed: Cell::default(),
            wake: Cell::default(),
            has_moved: Cell::default(),
            random: fastrand::Rng::with_seed(seed).into(),
            spawned: RefCell::default(),
            killed: RefCell::default(),
            rounds: Cell::default(),
            trace: is_traced.then(RefCell::default),
            breach: RefCell::default(),
            coverage: RefCell::default(),
        }
    }

    /// Runs until all tasks have ended, or an invariant is broken.
    pub(super) fn run(&self) {
        let mut tasks = Vec::new();
        while self.rounds.replace(self.rounds.get() + 1) < MAX_ROUNDS {
            tasks.append(&mut self.spawned.borrow_mut());
            if tasks.is_empty() || self.breach.borrow().is_some() {
                return;
            }
            self.wake.set(None);
            self.poll_all(&mut tasks);
            match self.wake.get().map(|wake| wake - self.start) {
                _ if self.has_moved.take() => {}
                Some(wake) if wake < HORIZON => self.elapsed.set(wake),
                Some(_) => self.breach("it never ends: someone waits or tries for ever"),
                None => self.breach("it stalls: someone waits, and nobody has a deadline"),
            }
        }
        self.breach("it spins");
    }

    pub(super) fn spawn(&self, party: Party, task: impl Future<Output = ()> + 'static) {
        self.spawned.borrow_mut().push((party, Some(Box::pin(task))));
        self.moved();
    }

    pub(super) fn kill(&self, party: Party) {
        self.note(party, format_args!("crashes"));
        let unstarted: Vec<_> =
            self.spawned.borrow_mut().extract_if(.., |task| task.0 == party).collect();
        drop(unstarted);
        self.killed.borrow_mut().push(party);
        self.moved();
    }

    /// Drops the tasks that never ran. They hold on to the world.
    pub(super) fn clear(&self) {
        drop(self.spawned.take());
    }

    pub(super) fn now(&self) -> Instant {
        self.start + self.elapsed()
    }

    pub(super) fn elapsed(&self) -> Duration {
        self.elapsed.get()
    }

    pub(super) fn date(&self) -> SystemTime {
        SystemTime::UNIX_EPOCH + Duration::from_secs(1_800_000_000) + self.elapsed()
    }

    /// Whether that time has come. If not, the clock will stop there.
    pub(super) fn is_past(&self, time: Instant) -> bool {
        if time > self.now() {
            self.wake.set(Some(self.wake.get().map_or(time, |wake| wake.min(time))));
        }
        time <= self.now()
    }

    /// Says that something has changed which another task may be waiting for.
    pub(super) fn moved(&self) {
        self.has_moved.set(true);
    }

    pub(super) async fn until<T>(&self, mut ready: impl FnMut() -> Option<T>) -> T {
        let found = poll_fn(|_| ready().map_or(Poll::Pending, Poll::Ready)).await;
        self.moved();
        found
    }

    pub(super) async fn sleep(&self, pause: Duration) {
        let end = self.now() + pause;
        self.until(|| self.is_past(end).then_some(())).await;
    }

    pub(super) fn below(&self, bound: usize) -> usize {
        self.random.borrow_mut().usize(..bound.max(1))
    }

    /// From 1 to `most`: often all of it, and often very little.
    pub(super) fn portion(&self, most: usize) -> usize {
        match self.below(4) {
            0 => 1 + self.below(most.min(3)),
            1 => 1 + self.below(most),
            _ => most,
        }
    }

    pub(super) fn up_to(&self, most: Duration) -> Duration {
        Duration::from_micros(self.below(most.as_micros() as usize + 1) as u64)
    }

    pub(super) fn note(&self, who: impl fmt::Display, what: fmt::Arguments<'_>) {
        if let Some(trace) = self.trace.as_ref().filter(|_| self.breach.borrow().is_none()) {
            trace.borrow_mut().push(format!("{:10.6}  {who} {what}", self.elapsed().as_secs_f64()));
        }
    }

    pub(super) fn count(&self, what: &'static str) {
        self.coverage.borrow_mut().note(what);
    }

    pub(super) fn require(&self, holds: bool, otherwise: impl fmt::Display) {
        if !holds {
            self.breach(otherwise);
        }
    }

    pub(super) fn breach(&self, what: impl fmt::Display) {
        self.breach.borrow_mut().get_or_insert_with(|| what.to_string());
    }

    fn poll_all(&self, tasks: &mut Vec<Task>) {
        let (first, mut context) = (self.below(tasks.len()), Context::from_waker(Waker::noop()));
        for turn in (first..tasks.len()).chain(0..first) {
            if tasks[turn].1.take_if(|task| task.as_mut().poll(&mut context).is_ready()).is_some() {
                self.moved();
            }
            for party in self.killed.take() {
                tasks.iter_mut().filter(|task| task.0 == party).for_each(|task| task.1 = None);
            }
        }
        tasks.retain(|task| task.1.is_some());
    }
}

impl fmt::Display for Party {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Client(index) => write!(f, "client {index}"),
            Self::Server(index) => write!(f, "server {index}"),
            Self::Scenario => f.write_str("the scenario"),
        }
    }
}
