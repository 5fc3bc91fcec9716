//! A driver for one entry's machine.

use std::collections::VecDeque;
use std::rc::Rc;
use std::time::{Duration, UNIX_EPOCH};

use gass_core::cache::{
    Action, Completion, Disk, Ending, Entry, Error, File, Key, Reply, Request, Step, Store, Ticket,
    Timestamp,
};
use gass_core::internal::cache::memory::{Memory, Shared};
use gass_core::internal::cache::{Origin, Scan, Unlock, download_path, handle_unlock};
use gass_core::transfer::{Algorithm, Hasher, Mode, Version};

use crate::URL;

pub(crate) struct Process {
    url: String,
    pub(crate) world: Shared,
    pub(crate) store: Rc<Store<Memory>>,
    pub(crate) machine: Entry,
    pub(crate) step: Option<Step>,
    pub(crate) replies: VecDeque<(Ticket, Result<Reply, Error>)>,
}

impl Process {
    pub(crate) fn start(world: &Shared) -> Self {
        Self::start_for(world, URL)
    }

    pub(crate) fn start_for(world: &Shared, url: &str) -> Self {
        let (disk, owner) = Memory::new(world);
        let store = Rc::new(Store::open(disk, owner).unwrap());
        Self {
            url: url.into(),
            world: world.clone(),
            store,
            machine: Entry::new(Key::of(url)),
            step: None,
            replies: VecDeque::new(),
        }
    }

    pub(crate) fn kill(&self) {
        self.world.borrow_mut().dead.insert(self.store.owner().pid);
    }

    pub(crate) fn is_dead(&self) -> bool {
        self.world.borrow().dead.contains(&self.store.owner().pid)
    }

    pub(crate) fn ask(&mut self, request: Request, limit: Option<Duration>) -> Ticket {
        let mut files = self.world.borrow_mut();
        files.elapsed += Duration::from_micros(1);
        let ticket = Ticket::new(self.store.owner(), files.elapsed.as_nanos() as u64);
        self.machine.handle_request(
            files.instant(),
            ticket,
            self.url.as_str().into(),
            request,
            limit,
        );
        ticket
    }

    /// Takes the machine's actions, and runs none.
    pub(crate) fn poll(&mut self) {
        let now = self.world.borrow().instant();
        while let Some(action) = self.machine.poll_action(now) {
            match action {
                Action::Run(step) => {
                    assert!(self.step.replace(step).is_none(), "two steps at once")
                }
                Action::Reply(ticket, reply) => self.replies.push_back((ticket, reply)),
            }
        }
    }

    /// Runs one step, if there is one.
    pub(crate) fn work(&mut self) -> bool {
        self.poll();
        let Some(step) = self.step.take() else { return false };
        let outcome = step.run(&self.store);
        self.machine.handle_outcome(self.world.borrow().instant(), outcome);
        self.poll();
        true
    }

    /// Runs, and lets time pass, until there is a reply.
    pub(crate) fn reply(&mut self) -> Result<Reply, Error> {
        for _ in 0..10_000 {
            while self.replies.is_empty() && self.work() {}
            if let Some((_, reply)) = self.replies.pop_front() {
                return reply;
            }
            let next = self.machine.poll_timeout().expect("a waiter was forgotten");
            let now = self.world.borrow().instant();
            self.world.borrow_mut().elapsed += next.saturating_duration_since(now);
        }
        panic!("no reply, with {:#?}", self.world.borrow().names());
    }

    /// Makes a request that waits for a second at most.
    pub(crate) fn call(&mut self, request: Request) -> (Ticket, Result<Reply, Error>) {
        (self.ask(request, Some(Duration::from_secs(1))), self.reply())
    }

    pub(crate) fn end(
        &mut self,
        ticket: Ticket,
        unlock: impl Into<Unlock>,
    ) -> Result<Reply, Error> {
        handle_unlock(&mut self.machine, ticket, unlock.into());
        self.reply()
    }

    pub(crate) fn add(&mut self, tag: &str) -> (Ticket, File) {
        let (ticket, reply) = self.call(Request::Add(tag.into()));
        (ticket, reply.unwrap().file.unwrap())
    }

    pub(crate) fn query(&mut self, tag: &str) -> Option<String> {
        let file = self.call(Request::Query(tag.into())).1.unwrap().file?;
        Some(self.world.borrow().content(file.path).unwrap())
    }

    /// The commit of a download of `content`.
    pub(crate) fn download(&self, content: &str, timestamp: u64) -> Unlock {
        let path = download_path(&self.store, Key::of(&self.url));
        self.store.disk().remove(&path).ok();
        self.store.disk().create(&path, content.as_bytes(), 0o666).unwrap();
        let origin = Origin {
            version: Version::default(),
            checksum: Hasher::new(Algorithm::Crc32c).finish(),
            is_verified: false,
            mode: Mode::Binary,
            fetched: UNIX_EPOCH,
            checked: UNIX_EPOCH,
        };
        let timestamp = Some(Timestamp(timestamp));
        let completion = Completion { timestamp, replacement: Some(path), keep: false };
        Unlock { ending: Ending::Done(completion.into()), origin: Some(origin.into()) }
    }

    /// How many instances each tag has that has any.
    pub(crate) fn instances(&self) -> Vec<(String, usize)> {
        let survey = Scan::of(&self.store).unwrap();
        let tags = survey
            .listings
            .iter()
            .flat_map(|listing| listing.tags())
            .filter(|it| it.instances() > 0);
        tags.map(|it| (it.tag().to_string(), it.instances())).collect()
    }
}

pub(crate) fn done(timestamp: u64) -> Ending {
    Ending::Done(
        Completion { timestamp: Some(Timestamp(timestamp)), ..Completion::default() }.into(),
    )
}
