//! An open cache: the thread that its actors run on, and the routing of commands to them.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, Weak, mpsc};
use std::time::{Instant, UNIX_EPOCH};

use actix::{Actor, ArbiterHandle};
use dashmap::Entry;
use gass_core::cache::limits::HEARTBEAT;
use gass_core::cache::{Disk, Error, Key, Store, Ticket};

use super::actor::EntryActor;
use super::directory::Directory;
use super::dispatcher::{Command, Dispatcher};
use super::registry::{Registry, Slot};
use crate::offload::{DropOffArbiter, offload};
use crate::worker::Worker;

/// The state that handles and guards share. When the last is dropped, pending releases finish and
/// the thread exits.
#[derive(Clone, Debug)]
pub(super) struct Session {
    running: Arc<DropOffArbiter<Running>>,
    callers_block: bool,
}

#[derive(Debug)]
struct Running {
    spawner: Spawner,
    /// A dedicated thread, so that heartbeats and releases do not depend on the caller's runtime.
    worker: Option<Worker>,
    alive: Option<Arc<mpsc::Sender<()>>>,
    stopped: Mutex<mpsc::Receiver<()>>,
    last_serial: AtomicU64,
}

/// Starts entry actors.
#[derive(Clone, Debug)]
struct Spawner {
    registry: Arc<Registry>,
    arbiter: ArbiterHandle,
    /// Each actor holds a sender and never sends, so the channel closes when the last actor stops.
    running: Weak<mpsc::Sender<()>>,
}

impl Session {
    pub(super) fn start(store: Store<Directory>) -> Result<Self, Error> {
        let worker = Worker::start_in_new_system()
            .map_err(|error| Error::file(store.disk().root(), error))?;
        let registry = Arc::new(Registry::new(store));
        let (running, stopped) = mpsc::channel();
        let running = Arc::new(running);
        let spawner = Spawner {
            registry,
            arbiter: worker.arbiter().clone(),
            running: Arc::downgrade(&running),
        };
        let for_heartbeat = spawner.clone();
        worker.arbiter().spawn(async move {
            loop {
                tokio::time::sleep(HEARTBEAT).await;
                for mut slot in for_heartbeat.registry.actors.iter_mut() {
                    let (key, slot) = slot.pair_mut();
                    for_heartbeat.spawn_actor(*key, slot);
                }
                let registry = Arc::clone(&for_heartbeat.registry);
                offload(move || registry.store.disk().liveness.heartbeat()).await.ok();
            }
        });
        let (alive, stopped) = (Some(running), Mutex::new(stopped));
        let running = Running {
            spawner,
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
        &self.running.spawner.registry.store
    }

    /// Runs blocking work that takes no entry's lock.
    pub(super) async fn offload<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Store<Directory>) -> T + Send + 'static,
    ) -> T {
        let registry = Arc::clone(&self.running.spawner.registry);
        offload(move || work(&registry.store)).await
    }

    pub(super) fn ticket(&self) -> Ticket {
        let now = UNIX_EPOCH.elapsed().unwrap_or_default().as_micros() as u64;
        self.running.last_serial.fetch_max(now, Ordering::Relaxed);
        Ticket::new(self.store().owner(), self.running.last_serial.fetch_add(1, Ordering::Relaxed))
    }

    /// Waits for shutdown, if this is the last handle or guard.
    pub(super) async fn close(self) {
        if let Some(running) = Arc::into_inner(self.running) {
            offload(move || drop(running.into_inner())).await;
        }
    }

    pub(super) fn send(&self, key: Key, command: Command) {
        let spawner = &self.running.spawner;
        let mut slot = spawner
            .registry
            .actors
            .entry(key)
            .or_insert_with(|| Slot::Parked(Dispatcher::new(key).into()));
        spawner.spawn_actor(key, &mut slot);
        slot.post(command);
    }

    /// As [`send`](Self::send), for a command whose caller awaits the reply. A blocking caller runs
    /// the steps on its own thread if it can.
    pub(super) fn send_or_run(&self, key: Key, command: Command) {
        let (spawner, Registry { actors, store, .. }) =
            (&self.running.spawner, &*self.running.spawner.registry);
        let free = || {
            actors
                .entry(key)
                .or_insert_with(|| Slot::Parked(Dispatcher::new(key).into()))
                .take_parked()
        };
        let Some(mut dispatcher) = self.callers_block.then(free).flatten() else {
            return self.send(key, command);
        };
        dispatcher.handle(command);
        while !dispatcher.machine.is_blocked()
            && let Some(step) = dispatcher.next_step(Instant::now())
        {
            let outcome = step.run(store);
            dispatcher.machine.handle_outcome(Instant::now(), outcome);
        }
        let Entry::Occupied(mut slot) = actors.entry(key) else { return };
        let is_wanted = dispatcher.machine.is_blocked()
            || matches!(slot.get(), Slot::Caller(others) if !others.is_empty());
        if dispatcher.machine.is_idle() && !is_wanted {
            slot.remove();
        } else if let Slot::Caller(others) = slot.insert(Slot::Parked(dispatcher))
            && is_wanted
        {
            spawner.spawn_actor(key, slot.get_mut());
            others.into_iter().for_each(|command| slot.get_mut().post(command));
        }
    }
}

impl Spawner {
    /// Starts an actor for the machine if it is parked.
    fn spawn_actor(&self, key: Key, slot: &mut Slot) {
        let Some((running, dispatcher)) =
            self.running.upgrade().and_then(|running| Some((running, slot.take_parked()?)))
        else {
            return;
        };
        let actor = EntryActor::new(
            key,
            *dispatcher,
            Arc::clone(&self.registry),
            mpsc::Sender::clone(&running),
        );
        *slot = Slot::Actor(EntryActor::start_in_arbiter(&self.arbiter, |_| actor).recipient(), 0);
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        for mut slot in self.spawner.registry.actors.iter_mut() {
            slot.post(Command::Close);
        }
        self.alive = None;
        self.stopped.get_mut().map(|stopped| stopped.recv()).ok();
        self.worker.take().into_iter().for_each(Worker::join);
    }
}
