//! An open cache: the thread that its actors run on, and getting commands to them.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, Weak, mpsc};
use std::time::{Instant, UNIX_EPOCH};

use actix::{Actor, ArbiterHandle};
use dashmap::Entry;
use gass_core::cache::limits::HEARTBEAT;
use gass_core::cache::{Disk, Error, Key, Store, Ticket};

use super::actor::EntryActor;
use super::desk::{Command, Desk};
use super::directory::Directory;
use super::registry::{Registry, Slot};
use crate::offload::{DropOffArbiter, offload};
use crate::worker::Worker;

/// What handles and guards share. When the last goes, releases are seen through and the thread ends.
#[derive(Clone, Debug)]
pub(super) struct Session {
    running: Arc<DropOffArbiter<Running>>,
    callers_block: bool,
}

#[derive(Debug)]
struct Running {
    starter: Starter,
    /// It is apart from the caller's, so heartbeats and releases do not depend on that one.
    worker: Option<Worker>,
    alive: Option<Arc<mpsc::Sender<()>>>,
    stopped: Mutex<mpsc::Receiver<()>>,
    last_serial: AtomicU64,
}

/// What it takes to start actors.
#[derive(Clone, Debug)]
struct Starter {
    registry: Arc<Registry>,
    arbiter: ArbiterHandle,
    /// Each actor has a sender, and never sends.
    running: Weak<mpsc::Sender<()>>,
}

impl Session {
    pub(super) fn start(store: Store<Directory>) -> Result<Self, Error> {
        let worker =
            Worker::start_apart().map_err(|error| Error::file(store.disk().root(), error))?;
        let registry = Arc::new(Registry::new(store));
        let (running, stopped) = mpsc::channel();
        let running = Arc::new(running);
        let starter = Starter {
            registry,
            arbiter: worker.arbiter().clone(),
            running: Arc::downgrade(&running),
        };
        let beating = starter.clone();
        worker.arbiter().spawn(async move {
            loop {
                tokio::time::sleep(HEARTBEAT).await;
                for mut slot in beating.registry.actors.iter_mut() {
                    let (key, slot) = slot.pair_mut();
                    beating.wake(*key, slot);
                }
                let registry = Arc::clone(&beating.registry);
                offload(move || registry.store.disk().presence.beat()).await.ok();
            }
        });
        let (alive, stopped) = (Some(running), Mutex::new(stopped));
        let running = Running {
            starter,
            worker: Some(worker),
            alive,
            stopped,
            last_serial: AtomicU64::new(0),
        };
        Ok(Self { running: Arc::new(DropOffArbiter::new(running)), callers_block: false })
    }

    pub(super) fn for_blocking_callers(self) -> Self {
        Self { callers_block: true, ..self }
    }

    pub(super) fn store(&self) -> &Store<Directory> {
        &self.running.starter.registry.store
    }

    /// Does work that blocks, and touches no entry's lock.
    pub(super) async fn offload<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Store<Directory>) -> T + Send + 'static,
    ) -> T {
        let registry = Arc::clone(&self.running.starter.registry);
        offload(move || work(&registry.store)).await
    }

    pub(super) fn ticket(&self) -> Ticket {
        let now = UNIX_EPOCH.elapsed().unwrap_or_default().as_micros() as u64;
        self.running.last_serial.fetch_max(now, Ordering::Relaxed);
        Ticket::new(self.store().owner(), self.running.last_serial.fetch_add(1, Ordering::Relaxed))
    }

    /// Waits for the end, if this is the last handle or guard.
    pub(super) async fn close(self) {
        if let Some(running) = Arc::into_inner(self.running) {
            offload(move || drop(running.into_inner())).await;
        }
    }

    pub(super) fn send(&self, key: Key, command: Command) {
        let starter = &self.running.starter;
        let mut slot = starter
            .registry
            .actors
            .entry(key)
            .or_insert_with(|| Slot::Nobody(Desk::new(key).into()));
        starter.wake(key, &mut slot);
        slot.post(command);
    }

    /// As [`send`](Self::send), for a command whose caller waits for the answer.
    pub(super) fn carry_out(&self, key: Key, command: Command) {
        let (starter, Registry { actors, store, .. }) =
            (&self.running.starter, &*self.running.starter.registry);
        let free =
            || actors.entry(key).or_insert_with(|| Slot::Nobody(Desk::new(key).into())).hand_over();
        let Some(mut desk) = self.callers_block.then(free).flatten() else {
            return self.send(key, command);
        };
        desk.take(command);
        while !desk.machine.is_blocked()
            && let Some(step) = desk.next_step(Instant::now())
        {
            let outcome = step.run(store);
            desk.machine.handle_outcome(Instant::now(), outcome);
        }
        let Entry::Occupied(mut slot) = actors.entry(key) else { return };
        let is_wanted = desk.machine.is_blocked()
            || matches!(slot.get(), Slot::Caller(others) if !others.is_empty());
        if desk.machine.is_idle() && !is_wanted {
            slot.remove();
        } else if let Slot::Caller(others) = slot.insert(Slot::Nobody(desk))
            && is_wanted
        {
            starter.wake(key, slot.get_mut());
            others.into_iter().for_each(|command| slot.get_mut().post(command));
        }
    }
}

impl Starter {
    /// Gives the machine to an actor, if nobody has it.
    fn wake(&self, key: Key, slot: &mut Slot) {
        let Some((running, desk)) =
            self.running.upgrade().and_then(|running| Some((running, slot.hand_over()?)))
        else {
            return;
        };
        let actor =
            EntryActor::new(key, *desk, Arc::clone(&self.registry), mpsc::Sender::clone(&running));
        *slot = Slot::Actor(EntryActor::start_in_arbiter(&self.arbiter, |_| actor).recipient(), 0);
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        for mut slot in self.starter.registry.actors.iter_mut() {
            slot.post(Command::Close);
        }
        self.alive = None;
        self.stopped.get_mut().map(|stopped| stopped.recv()).ok();
        self.worker.take().into_iter().for_each(Worker::join);
    }
}
