//! A process that uses a cache in memory.

use std::time::Duration;

use gass_core::cache::{Action, Entry, Error, Key, Reply, Request, Store, Ticket};
use gass_core::internal::cache::memory::{Memory, Shared};

pub const URL: &str = "http://host/file";

pub struct User {
    pub store: Store<Memory>,
    pub machine: Entry,
    disk: Shared,
}

impl User {
    pub fn start(disk: &Shared) -> Result<Self, Error> {
        let (memory, owner) = Memory::new(disk);
        Ok(Self {
            store: Store::open(memory, owner)?,
            machine: Entry::new(Key::of(URL)),
            disk: disk.clone(),
        })
    }

    /// It waits for a second at most.
    pub fn ask(&mut self, request: Request) -> Ticket {
        let mut disk = self.disk.borrow_mut();
        disk.elapsed += Duration::from_micros(1);
        let ticket = Ticket::new(self.store.owner(), disk.elapsed.as_nanos() as u64);
        self.machine.handle_request(
            disk.instant(),
            ticket,
            URL.into(),
            request,
            Some(Duration::from_secs(1)),
        );
        ticket
    }

    /// Works, and lets time pass, until there is a reply. There has to be one.
    pub fn reply(&mut self) -> (Ticket, Result<Reply, Error>) {
        for _ in 0..1000 {
            let now = self.disk.borrow().instant();
            match self.machine.poll_action(now) {
                Some(Action::Reply(ticket, reply)) => return (ticket, reply),
                Some(Action::Run(step)) => self.machine.handle_outcome(now, step.run(&self.store)),
                None => {
                    let next = self.machine.poll_timeout().expect("a waiter was forgotten");
                    self.disk.borrow_mut().elapsed += next.saturating_duration_since(now);
                }
            }
        }
        panic!("a request outlasts its limit");
    }

    pub fn call(&mut self, request: Request) -> (Ticket, Result<Reply, Error>) {
        self.ask(request);
        self.reply()
    }
}
