//! The clients as users of one cache, on a disk in memory.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::time::{Duration, Instant};

use gass_core::Redacted;
use gass_core::cache::{
    Action, Disk, Entry, Error, File, Freshness, Key, Kind, Reply, Request, Store, Ticket,
};
use gass_core::internal::cache::memory::{Fault, Files, Memory, Shared};
use gass_core::internal::cache::{
    Comparison, Download, FetchAction, FetchMachine, FetchOptions, Notes, Unlock, handle_unlock,
};
use gass_core::transfer::{Algorithm, Conditions};

use super::context::Context;
use super::driver::Client;
use super::oracle::{Moment, checksum};
use super::scenario::{Fetch, Get, PATHS, TAGS};
use super::world::Party;

/// The disk, and what has been promised about it.
pub(super) struct Cache {
    context: Rc<Context>,
    disk: Shared,
    /// For each file, the process that has been given its lock.
    holders: [Cell<Option<u32>>; PATHS.len()],
    /// The path and the content of each instance of a tag. It outlives its process.
    leases: RefCell<BTreeMap<Ticket, (PathBuf, Vec<u8>)>>,
    /// For each URL, when its server last sent or confirmed the cached file.
    confirmed: [Cell<Option<Instant>>; PATHS.len()],
    serial: Cell<u64>,
}

/// One life of a process that uses it.
pub(super) struct User {
    cache: Rc<Cache>,
    party: Party,
    store: Store<Memory>,
    /// Each with whether a task is driving it.
    entries: [(RefCell<Entry>, Cell<bool>); PATHS.len()],
    replies: RefCell<BTreeMap<Ticket, Result<Reply, Error>>>,
    /// Called when it dies between two calls on the disk.
    on_death: Box<dyn Fn()>,
}

impl Cache {
    pub(super) fn new(context: &Rc<Context>) -> Rc<Self> {
        let disk = Files::of(if context.scenario.settings.is_cache_flat {
            Kind::Flat
        } else {
            Kind::Normal
        });
        disk.borrow_mut().is_cluster = context.scenario.settings.is_cluster;
        let (holders, leases, confirmed, serial) = Default::default();
        Rc::new(Self { context: Rc::clone(context), disk, holders, leases, confirmed, serial })
    }

    fn check_leases(&self) {
        let disk = self.disk.borrow();
        let is_kept =
            self.leases.borrow().values().all(|(path, content)| disk.bytes(path) == Some(content));
        self.context.world.require(is_kept, "a tagged file in the cache has gone or changed");
    }
}

impl User {
    pub(super) fn start(
        cache: &Rc<Cache>,
        party: Party,
        on_death: Box<dyn Fn()>,
    ) -> Result<Rc<Self>, Error> {
        let (disk, owner) = Memory::new(&cache.disk);
        let entries = PATHS.map(|path| {
            (Entry::new(Key::of(cache.context.url(0, path).as_str())).into(), false.into())
        });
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

    /// Fetches, keeps its tag for a while, and releases it.
    pub(super) async fn fetch(
        self: &Rc<Self>,
        client: &Client,
        file: usize,
        fetch: Fetch,
    ) -> Result<(), Error> {
        let Cache { context, leases, confirmed, .. } = &*self.cache;
        if let Some(calls) = fetch.dies_after {
            self.store.disk().fault.replace(Some((calls, Fault::Crash)));
        }
        let (started, mut since) = (context.world.now(), None);
        let Some((ticket, path)) = self.drive_fetch(client, file, fetch, &mut since).await? else {
            return Ok(());
        };
        let (content, mode) = (self.read(&path), fetch.payload.mode());
        let has_been = |since| context.oracle.borrow().has_been(file, since, &content, mode);
        let world = &context.world;
        world.require(
            has_been(Moment::default()),
            "the cache has handed out something other than a whole file",
        );
        // A fetch that waited for another's download shares it.
        let is_current = since.map_or(confirmed[file].get() >= Some(started), has_been);
        world.require(is_current || !fetch.revalidates, "the cache has handed out a stale file");

        leases.borrow_mut().insert(ticket, (path, content));
        world.sleep(fetch.holds.1).await;
        leases.borrow_mut().remove(&ticket);
        self.release(file, fetch, ticket).await
    }

    /// Carries out the actions of a [`FetchMachine`]. `None` if it gives up, or the download fails.
    /// `asked` is when it asked the server.
    async fn drive_fetch(
        self: &Rc<Self>,
        client: &Client,
        file: usize,
        fetch: Fetch,
        asked: &mut Option<Moment>,
    ) -> Result<Option<(Ticket, PathBuf)>, Error> {
        let Cache { context, holders, .. } = &*self.cache;
        let (world, mut tickets) = (&context.world, Vec::new());
        let url: Redacted<String> = Redacted(context.url(0, PATHS[file]).into());
        let (key, notes) = (Key::of(&url.0), Notes(&self.store));
        let lenient = [Freshness::Cached, Freshness::StaleIfError][world.below(2)];
        let options = FetchOptions {
            entry: url.clone(),
            url,
            listed: None,
            tag: TAGS[fetch.tag].into(),
            freshness: if fetch.revalidates { Freshness::Revalidate } else { lenient },
            verification: fetch.payload.verification(),
            mode: fetch.payload.mode(),
            keep: world.below(4) > 0,
        };
        let mut machine = FetchMachine::new(&self.store, options, world.date());
        loop {
            match machine.poll_action().expect("each action's result is given before the next") {
                FetchAction::Lock(request) => {
                    let ticket = self.ask(file, request);
                    let Some(locked) = self.lock(file, ticket, fetch.gives_up_after).await? else {
                        return Ok(None);
                    };
                    tickets.push(ticket);
                    world.note(self.party, format_args!("has the lock on {}", PATHS[file]));
                    let other = holders[file].replace(Some(self.pid()));
                    world.require(other.is_none(), "a cache entry has two holders");
                    world.sleep(fetch.holds.0).await;
                    machine.handle_lock(world.date(), Ok(Some(locked)));
                }
                FetchAction::Read(request) => {
                    let ticket = self.ask(file, request);
                    let found = self.reply(ticket).await.map(|reply| reply.file);
                    if let Ok(Some(_)) = found {
                        world.count("reader beside a lock");
                        tickets.push(ticket);
                    }
                    machine.handle_lock(world.date(), found);
                }
                FetchAction::ReadFailure => {
                    machine.handle_failure_note(world.date(), notes.failure(key))
                }
                FetchAction::SetFailure(note) => _ = notes.set_failure(key, note, self.ticket()),
                FetchAction::Stale(_) => world.count("stale copy"),
                FetchAction::Checksum { path, algorithms } => {
                    let sums = algorithms.into_iter().map(|it| checksum(it, &self.read(&path)));
                    machine.handle_checksums(world.date(), Ok(sums.collect()));
                }
                FetchAction::Download { path, conditions } => {
                    *asked = Some(context.oracle.borrow().now());
                    let result = self.download(client, file, fetch, &path, conditions).await;
                    machine.handle_download(world.date(), result);
                }
                FetchAction::Compare { download, cached, algorithm } => {
                    machine.handle_comparison(
                        world.date(),
                        self.compare(&download, &cached, algorithm),
                    );
                }
                FetchAction::Commit(unlock) => {
                    let reply = self.unlock(file, tickets[tickets.len() - 1], unlock).await;
                    machine.handle_commit(reply.map(|it| it.file.expect("a commit gives a file")));
                }
                FetchAction::Abort(unlock) => {
                    machine.handle_abort(
                        self.unlock(file, tickets[tickets.len() - 1], unlock).await.map(drop),
                    );
                }
                FetchAction::ReleaseFirst => self.release(file, fetch, tickets.remove(0)).await?,
                FetchAction::Hit => world.count("cache hit"),
                FetchAction::Miss => world.count("cache miss"),
                FetchAction::Finish(Err(Error::Transfer(_) | Error::SharedFailure { .. })) => {
                    return Ok(None);
                }
                FetchAction::Finish(result) => return Ok(tickets.pop().zip(Some(result?.path))),
            }
        }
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
            &self.cache.context.world,
            patience.map(|patience| self.cache.context.world.now() + patience),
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

    async fn download(
        &self,
        client: &Client,
        file: usize,
        fetch: Fetch,
        path: &Path,
        conditions: Conditions,
    ) -> Result<Download, Error> {
        let get = Get { payload: fetch.payload, ..Get::default() };
        let (completed, content) = client.get(file, get, conditions, &RefCell::default()).await?;
        let world = &self.cache.context.world;
        self.cache.confirmed[file].set(Some(world.now()));
        let Some(content) = content else {
            world.count("revalidation");
            return Ok(Download::NotModified);
        };
        self.store.disk().remove(&path.to_string_lossy()).ok();
        self.store.disk().create(&path.to_string_lossy(), &content, 0o666)?;
        Ok(Download::Stored {
            version: completed.description.version().clone(),
            verified: completed.checksum,
        })
    }

    fn compare(
        &self,
        download: &Path,
        cached: &Path,
        algorithm: Option<Algorithm>,
    ) -> Result<Comparison, Error> {
        let content = self.read(download);
        let differs = content != self.read(cached);
        if !differs {
            self.store.disk().remove(&download.to_string_lossy())?;
        }
        Ok(Comparison { differs, checksum: algorithm.map(|it| checksum(it, &content)) })
    }

    async fn unlock(
        self: &Rc<Self>,
        file: usize,
        ticket: Ticket,
        unlock: Unlock,
    ) -> Result<Reply, Error> {
        self.cache.holders[file].set(None);
        handle_unlock(&mut self.entry(file), ticket, unlock);
        self.reply(ticket).await
    }

    async fn release(
        self: &Rc<Self>,
        file: usize,
        fetch: Fetch,
        ticket: Ticket,
    ) -> Result<(), Error> {
        self.reply(self.ask(file, Request::Release(Key::of(TAGS[fetch.tag]), ticket)))
            .await
            .map(drop)
    }

    fn read(&self, path: &Path) -> Vec<u8> {
        let content = self.cache.disk.borrow().bytes(path).cloned();
        self.cache.context.world.require(content.is_some(), "a file in the cache is missing");
        content.unwrap_or_default()
    }

    fn ask(self: &Rc<Self>, file: usize, request: Request) -> Ticket {
        let (context, ticket) = (&self.cache.context, self.ticket());
        context
            .world
            .note(self.party, format_args!("asks the cache about {}: {request:?}", PATHS[file]));
        self.entry(file).handle_request(
            context.world.now(),
            ticket,
            context.url(0, PATHS[file]).as_str().into(),
            request,
            None,
        );
        ticket
    }

    fn ticket(&self) -> Ticket {
        let serial = &self.cache.serial;
        Ticket::new(self.store.owner(), serial.replace(serial.get() + 1))
    }

    async fn reply(&self, ticket: Ticket) -> Result<Reply, Error> {
        self.cache.context.world.until(|| self.replies.borrow_mut().remove(&ticket)).await
    }

    /// The machine, with a task to drive it.
    fn entry<'a>(self: &'a Rc<Self>, file: usize) -> std::cell::RefMut<'a, Entry> {
        let (world, (machine, is_driven)) = (&self.cache.context.world, &self.entries[file]);
        if !is_driven.replace(true) {
            world.spawn(self.party, Rc::clone(self).drive(file));
        }
        world.moved();
        machine.borrow_mut()
    }

    async fn drive(self: Rc<Self>, file: usize) {
        let (world, (machine, is_driven)) = (&self.cache.context.world, &self.entries[file]);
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
