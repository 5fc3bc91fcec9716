//! The live entries of an open cache, and the thread that their actors run on.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, OnceLock, mpsc};
use std::time::{Duration, UNIX_EPOCH};

use actix::{Actor, Addr};
use dashmap::DashMap;
use futures::channel::oneshot;
use gass_core::cache::limits::HEARTBEAT;
use gass_core::cache::{Disk, Ending, Error, Key, Reply, Request, Store, Ticket};

use super::actor::{Command, EntryActor};
use super::directory::Directory;
use crate::offload::{DropOffArbiter, offload};
use crate::sys::{Watch, Watcher};
use crate::worker::Worker;

/// What handles and guards share. When the last goes, releases are seen through and the thread ends.
#[derive(Clone, Debug)]
pub(super) struct Session(Arc<DropOffArbiter<Running>>);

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
    registry: Arc<Registry>,
    /// It is apart from the caller's, so heartbeats and releases do not depend on that one.
    worker: Option<Worker>,
    /// Each actor has a sender, and never sends.
    actors: Option<(mpsc::Sender<()>, Mutex<mpsc::Receiver<()>>)>,
    last_serial: AtomicU64,
}

#[derive(Debug)]
struct Slot {
    actor: Addr<EntryActor>,
    sent: u64,
}

impl Session {
    pub(super) fn start(store: Store<Directory>) -> Result<Self, Error> {
        let worker =
            Worker::start_apart().map_err(|error| Error::file(store.disk().root(), error))?;
        let registry =
            Arc::new(Registry { store, actors: DashMap::new(), watcher: OnceLock::new() });
        let beating = Arc::clone(&registry);
        worker.arbiter().spawn(async move {
            loop {
                tokio::time::sleep(HEARTBEAT).await;
                let registry = Arc::clone(&beating);
                offload(move || registry.store.disk().presence.beat()).await.ok();
            }
        });
        let (running, stopped) = mpsc::channel();
        Ok(Self(Arc::new(DropOffArbiter::new(Running {
            registry,
            worker: Some(worker),
            actors: Some((running, Mutex::new(stopped))),
            last_serial: AtomicU64::new(0),
        }))))
    }

    pub(super) fn store(&self) -> &Store<Directory> {
        &self.0.registry.store
    }

    /// Does work that blocks, and touches no entry's lock.
    pub(super) async fn offload<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Store<Directory>) -> T + Send + 'static,
    ) -> T {
        let registry = Arc::clone(&self.0.registry);
        offload(move || work(&registry.store)).await
    }

    pub(super) fn ticket(&self) -> Ticket {
        let now = UNIX_EPOCH.elapsed().unwrap_or_default().as_micros() as u64;
        self.0.last_serial.fetch_max(now, Ordering::Relaxed);
        Ticket::new(self.store().owner(), self.0.last_serial.fetch_add(1, Ordering::Relaxed))
    }

    pub(super) fn errand(&self, key: Key, url: Arc<str>) -> Errand {
        Errand { session: self.clone(), key, url, ticket: self.ticket(), is_open: false }
    }

    /// Waits for the end, if this is the last handle or guard.
    pub(super) async fn close(self) {
        if let Some(running) = Arc::into_inner(self.0) {
            offload(move || drop(running.into_inner())).await;
        }
    }

    fn send(&self, key: Key, command: Command) {
        let Running { registry, worker: Some(worker), actors: Some((running, _)), .. } = &**self.0
        else {
            return;
        };
        let mut slot = registry.actors.entry(key).or_insert_with(|| {
            let actor = EntryActor::new(key, Arc::clone(registry), running.clone());
            Slot { actor: EntryActor::start_in_arbiter(worker.arbiter(), |_| actor), sent: 0 }
        });
        slot.sent += 1;
        slot.actor.do_send(command);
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
        let answer = self.post(request, limit);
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
        let ((reply, answer), url) = (oneshot::channel(), Arc::clone(&self.url));
        self.session
            .send(self.key, Command::Ask { ticket: self.ticket, url, request, limit, reply });
        answer
    }

    /// Gives the lock back.
    pub(super) async fn end(mut self, ending: Ending) -> Result<Reply, Error> {
        let (reply, answer) = oneshot::channel();
        self.is_open = false;
        self.session.send(self.key, Command::End { ticket: self.ticket, ending, reply });
        answer.await.unwrap_or(Err(Error::Closed))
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
        self.actors.remove_if(&key, |_, slot| slot.sent == received).is_some()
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
        for mut slot in self.registry.actors.iter_mut() {
            slot.sent += 1;
            slot.actor.do_send(Command::Close);
        }
        if let Some((running, stopped)) = self.actors.take() {
            drop(running);
            stopped.into_inner().map(|stopped| stopped.recv()).ok();
        }
        self.worker.take().into_iter().for_each(Worker::join);
    }
}
