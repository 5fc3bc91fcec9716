//! The live entries of an open cache, and the thread that their actors run on.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, OnceLock, Weak, mpsc};
use std::time::{Duration, Instant, UNIX_EPOCH};

use actix::{Actor, Addr, ArbiterHandle};
use dashmap::{DashMap, Entry};
use futures::channel::oneshot;
use gass_core::cache::limits::HEARTBEAT;
use gass_core::cache::{Disk, Ending, Error, Key, Reply, Request, Store, Ticket};

use super::actor::EntryActor;
use super::desk::{Command, Desk};
use super::directory::Directory;
use crate::offload::{DropOffArbiter, offload};
use crate::sys::{Watch, Watcher};
use crate::worker::Worker;

/// What handles and guards share. When the last goes, releases are seen through and the thread ends.
#[derive(Clone, Debug)]
pub(super) struct Session {
    running: Arc<DropOffArbiter<Running>>,
    callers_block: bool,
}

/// What the actors share.
#[derive(Debug)]
pub(super) struct Registry {
    pub(super) store: Store<Directory>,
    actors: DashMap<Key, Slot>,
    watcher: OnceLock<Option<Watcher>>,
}

/// A request that is on its way, or the lock that it took. Dropping it cancels either.
#[derive(Debug)]
pub(super) struct Errand {
    pub(super) session: Session,
    pub(super) key: Key,
    pub(super) url: Arc<str>,
    pub(super) ticket: Ticket,
    is_open: bool,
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

/// Who has an entry's machine. A caller that blocks anyway runs the steps itself, which spares four
/// changes of thread. The actor takes over as soon as there is anything to wait for.
#[derive(Debug)]
enum Slot {
    /// With how many commands it has been sent.
    Actor(Addr<EntryActor>, u64),
    /// With the commands that have come meanwhile.
    Caller(Vec<Command>),
    /// It holds a lock, until its caller is back or a heartbeat may be due.
    Nobody(Box<Desk>),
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
        let registry =
            Arc::new(Registry { store, actors: DashMap::new(), watcher: OnceLock::new() });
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

    pub(super) fn errand(&self, key: Key, url: Arc<str>) -> Errand {
        Errand { session: self.clone(), key, url, ticket: self.ticket(), is_open: false }
    }

    /// Waits for the end, if this is the last handle or guard.
    pub(super) async fn close(self) {
        if let Some(running) = Arc::into_inner(self.running) {
            offload(move || drop(running.into_inner())).await;
        }
    }

    fn send(&self, key: Key, command: Command) {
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
    fn carry_out(&self, key: Key, command: Command) {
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
        *slot = Slot::Actor(EntryActor::start_in_arbiter(&self.arbiter, |_| actor), 0);
    }
}

impl Slot {
    /// Takes the machine, if nobody has it.
    fn hand_over(&mut self) -> Option<Box<Desk>> {
        matches!(self, Self::Nobody(_)).then_some(())?;
        if let Self::Nobody(desk) = std::mem::replace(self, Self::Caller(Vec::new())) {
            Some(desk)
        } else {
            None
        }
    }

    fn post(&mut self, command: Command) {
        match self {
            Self::Actor(actor, sent) => {
                *sent += 1;
                actor.do_send(command);
            }
            Self::Caller(others) => others.push(command),
            Self::Nobody(desk) => desk.take(command),
        }
    }
}

impl Errand {
    /// Makes the request at once. If it takes the lock, the errand stays open.
    pub(super) fn ask(
        &mut self,
        request: Request,
        limit: Option<Duration>,
    ) -> impl Future<Output = Result<Reply, Error>> {
        let locks = request.locks();
        let (command, answer) = self.command(request, limit);
        self.session.carry_out(self.key, command);
        self.is_open = true;
        async move {
            let reply = answer.await.unwrap_or(Err(Error::Closed));
            self.is_open = locks && reply.as_ref().is_ok_and(|reply| reply.file.is_some());
            reply
        }
    }

    /// Makes a request that takes no lock, and goes ahead whatever becomes of its caller.
    pub(super) fn post(
        &self,
        request: Request,
        limit: Option<Duration>,
    ) -> oneshot::Receiver<Result<Reply, Error>> {
        let (command, answer) = self.command(request, limit);
        self.session.send(self.key, command);
        answer
    }

    /// Gives the lock back.
    pub(super) async fn end(mut self, ending: Ending) -> Result<Reply, Error> {
        let (reply, answer) = oneshot::channel();
        self.is_open = false;
        self.session.carry_out(self.key, Command::End { ticket: self.ticket, ending, reply });
        answer.await.unwrap_or(Err(Error::Closed))
    }

    fn command(
        &self,
        request: Request,
        limit: Option<Duration>,
    ) -> (Command, oneshot::Receiver<Result<Reply, Error>>) {
        let ((reply, answer), url) = (oneshot::channel(), Arc::clone(&self.url));
        (Command::Ask { ticket: self.ticket, url, request, limit, reply }, answer)
    }
}

impl Drop for Errand {
    fn drop(&mut self) {
        if self.is_open {
            self.session.send(self.key, Command::Cancel(self.ticket));
        }
    }
}

impl Registry {
    /// Takes an idle actor off the register, unless a command is on its way to it.
    pub(super) fn retire(&self, key: Key, received: u64) -> bool {
        self.actors
            .remove_if(&key, |_, slot| matches!(slot, Slot::Actor(_, sent) if *sent == received))
            .is_some()
    }

    /// Calls `tell` when the entry's names change, where the system can. This blocks.
    pub(super) fn watch(&self, key: Key, tell: impl Fn() + Send + 'static) -> Option<Watch> {
        let (directory, prefix) = self.store.layout().to_watch(key);
        let watcher = self.watcher.get_or_init(Watcher::start).as_ref()?;
        watcher.watch(&self.store.disk().root().join(directory), prefix, Box::new(tell))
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
