//! The clients as users of one cache, on a disk in memory.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::path::PathBuf;
use std::rc::Rc;
use std::time::Duration;

use gass_core::cache::{
    Action, Completion, Disk, Ending, Entry, Error, File, Key, Kind, Reply, Request, Store, Ticket,
    Timestamp,
};
use gass_core::internal::cache::download_path;
use gass_core::internal::cache::memory::{Fault, Files, Memory, Shared};

use super::client::{Client, Partial};
use super::scenario::{FILES, Fetch, TAGS};
use super::stage::Stage;
use super::world::Party;

/// The disk, and what has been promised about it.
pub(super) struct Cache {
    stage: Rc<Stage>,
    disk: Shared,
    /// For each file, the process that has been given its lock.
    holders: [Cell<Option<u32>>; FILES.len()],
    /// The path and the content of each instance of a tag. It outlives its process.
    leases: RefCell<BTreeMap<Ticket, (PathBuf, Vec<u8>)>>,
    serial: Cell<u64>,
}

/// One life of a process that uses it.
pub(super) struct User {
    cache: Rc<Cache>,
    party: Party,
    store: Store<Memory>,
    /// Each with whether a task is driving it.
    entries: [(RefCell<Entry>, Cell<bool>); FILES.len()],
    replies: RefCell<BTreeMap<Ticket, Result<Reply, Error>>>,
    /// Called when it dies between two calls on the disk.
    on_death: Box<dyn Fn()>,
}

impl Cache {
    pub(super) fn new(stage: &Rc<Stage>) -> Rc<Self> {
        let disk = Files::of(if stage.scenario.settings.is_cache_flat {
            Kind::Flat
        } else {
            Kind::Normal
        });
        disk.borrow_mut().is_cluster = stage.scenario.settings.is_cluster;
        let (holders, leases, serial) = Default::default();
        Rc::new(Self { stage: Rc::clone(stage), disk, holders, leases, serial })
    }

    fn check_leases(&self) {
        let disk = self.disk.borrow();
        let is_kept =
            self.leases.borrow().values().all(|(path, content)| disk.bytes(path) == Some(content));
        self.stage.world.require(is_kept, "a tagged file in the cache has gone or changed");
    }
}

impl User {
    pub(super) fn start(
        cache: &Rc<Cache>,
        party: Party,
        on_death: Box<dyn Fn()>,
    ) -> Result<Rc<Self>, Error> {
        let (disk, owner) = Memory::new(&cache.disk);
        let entries = FILES.map(|url| (Entry::new(Key::of(url)).into(), false.into()));
        Ok(Rc::new(Self {
            cache: Rc::clone(cache),
            party,
            store: Store::open(disk, owner)?,
            entries,
            replies: RefCell::default(),
            on_death,
        }))
    }

    pub(super) fn die(&self) {
        self.cache.disk.borrow_mut().dead.insert(self.pid());
        self.cache
            .holders
            .iter()
            .filter(|holder| holder.get() == Some(self.pid()))
            .for_each(|holder| holder.set(None));
    }

    pub(super) async fn evict(self: &Rc<Self>, file: usize) -> Result<(), Error> {
        self.reply(self.ask(file, Request::Evict)).await.map(drop)
    }

    /// Takes the lock, downloads if need be, keeps its tag for a while, and releases it.
    pub(super) async fn fetch(
        self: &Rc<Self>,
        client: &Client,
        file: usize,
        fetch: Fetch,
    ) -> Result<(), Error> {
        let (Cache { stage, disk, holders, leases, .. }, tag) = (&*self.cache, TAGS[fetch.tag]);
        if let Some(calls) = fetch.dies_after {
            self.store.disk().fault.replace(Some((calls, Fault::Crash)));
        }
        let ticket = self.ask(file, Request::Fetch { tag: tag.into(), create: true });
        let Some(locked) = self.lock(file, ticket, fetch.gives_up_after).await? else {
            return Ok(());
        };
        stage.world.note(
            self.party,
            format_args!(
                "has the lock on {}, which is {}",
                FILES[file],
                if locked.is_new { "new" } else { "cached" }
            ),
        );
        stage.world.require(
            holders[file].replace(Some(self.pid())).is_none(),
            "a cache entry has two holders",
        );
        stage.world.count(if locked.is_new { "cache miss" } else { "cache hit" });
        stage.world.sleep(fetch.holds.0).await;

        let mut ending = Ending::Done(Box::default());
        if locked.is_new || fetch.refreshes {
            let content = client.get(file, &Partial::default(), false).await;
            ending =
                content.map_or(Ok(Ending::Abandon), |content| self.replacement(file, &content))?;
        }
        let is_done = matches!(ending, Ending::Done(_));
        holders[file].set(None);
        self.entry(file).handle_ending(ticket, ending);
        let Some(File { path, .. }) = self.reply(ticket).await?.file.filter(|_| is_done) else {
            return Ok(());
        };
        let content = disk.borrow().bytes(&path).cloned();
        let is_whole = content
            .as_ref()
            .is_some_and(|content| stage.ledger.borrow().has_been(file, 0, content));
        stage.world.require(is_whole, "the cache has handed out something other than a whole file");
        leases.borrow_mut().insert(ticket, (path, content.unwrap_or_default()));
        stage.world.sleep(fetch.holds.1).await;

        leases.borrow_mut().remove(&ticket);
        self.reply(self.ask(file, Request::Release(Key::of(tag), ticket))).await.map(drop)
    }

    pub(super) fn is_dead(&self) -> bool {
        self.cache.disk.borrow().dead.contains(&self.pid())
    }

    /// `None` if it gives up first.
    async fn lock(
        self: &Rc<Self>,
        file: usize,
        ticket: Ticket,
        patience: Option<Duration>,
    ) -> Result<Option<File>, Error> {
        let (world, end) = (
            &self.cache.stage.world,
            patience.map(|patience| self.cache.stage.world.now() + patience),
        );
        let reply = world.until(|| match end.is_some_and(|end| world.is_past(end)) {
            true => Some(None),
            false => self.replies.borrow_mut().remove(&ticket).map(Some),
        });
        let Some(reply) = reply.await else {
            world.count("cancelled fetch");
            self.entry(file).handle_cancel(ticket);
            return Ok(None);
        };
        Ok(reply?.file)
    }

    fn replacement(&self, file: usize, content: &[u8]) -> Result<Ending, Error> {
        let path = download_path(&self.store, Key::of(FILES[file]));
        self.store.disk().remove(&path).ok();
        self.store.disk().create(&path, content, 0o666)?;
        let keep = self.cache.stage.world.below(2) == 0;
        Ok(Ending::Done(
            Completion { timestamp: Some(Timestamp(5)), replacement: Some(path), keep }.into(),
        ))
    }

    fn ask(self: &Rc<Self>, file: usize, request: Request) -> Ticket {
        let Cache { stage, serial, .. } = &*self.cache;
        let ticket = Ticket::new(self.store.owner(), serial.replace(serial.get() + 1));
        stage
            .world
            .note(self.party, format_args!("asks the cache about {}: {request:?}", FILES[file]));
        self.entry(file).handle_request(
            stage.world.now(),
            ticket,
            FILES[file].into(),
            request,
            None,
        );
        ticket
    }

    async fn reply(&self, ticket: Ticket) -> Result<Reply, Error> {
        self.cache.stage.world.until(|| self.replies.borrow_mut().remove(&ticket)).await
    }

    /// The machine, with a task to drive it.
    fn entry<'a>(self: &'a Rc<Self>, file: usize) -> std::cell::RefMut<'a, Entry> {
        let (world, (machine, is_driven)) = (&self.cache.stage.world, &self.entries[file]);
        if !is_driven.replace(true) {
            world.spawn(self.party, Rc::clone(self).drive(file));
        }
        world.moved();
        machine.borrow_mut()
    }

    async fn drive(self: Rc<Self>, file: usize) {
        let (world, (machine, is_driven)) = (&self.cache.stage.world, &self.entries[file]);
        let next = || {
            let mut machine = machine.borrow_mut();
            let action = machine.poll_action(world.now());
            let is_overdue =
                action.is_none() && machine.poll_timeout().is_some_and(|at| world.is_past(at));
            world.require(!is_overdue, "a cache entry does nothing at its deadline");
            (action.is_some() || machine.is_idle()).then_some(action)
        };
        while let Some(action) = world.until(next).await {
            match action {
                Action::Reply(ticket, reply) => _ = self.replies.borrow_mut().insert(ticket, reply),
                Action::Run(step) => {
                    world.sleep(world.up_to(Duration::from_millis(2))).await;
                    self.cache.disk.borrow_mut().catch_up(world.elapsed());
                    let outcome = step.run(&self.store);
                    self.cache.check_leases();
                    if self.is_dead() {
                        world.count("death within a step");
                        return (self.on_death)();
                    }
                    machine.borrow_mut().handle_outcome(world.now(), outcome);
                    if machine.borrow().is_blocked() {
                        world.count("wait for a lock");
                    }
                }
            }
        }
        is_driven.set(false);
    }

    fn pid(&self) -> u32 {
        self.store.owner().pid
    }
}
