//! The active entries of an open cache, and which thread owns each one's machine.

use std::sync::OnceLock;

use actix::Recipient;
use dashmap::DashMap;
use gass_core::cache::{Disk, Key, Store};
use gass_core::internal::cache::watch_target;

use super::directory::Directory;
use super::dispatcher::{Command, Dispatcher};
use crate::sys::{Watch, Watcher};

/// What the actors share.
#[derive(Debug)]
pub(super) struct Registry {
    pub(super) store: Store<Directory>,
    pub(super) actors: DashMap<Key, Slot>,
    watcher: OnceLock<Option<Watcher>>,
}

/// The owner of an entry's machine. A blocking caller runs the steps itself, which saves four
/// thread switches. An actor takes over as soon as there is anything to wait for.
#[derive(Debug)]
pub(super) enum Slot {
    /// An actor runs it. The number counts the commands sent to the actor.
    Actor(Recipient<Command>, u64),
    /// A blocking caller runs it. Commands from others are queued here.
    Caller(Vec<Command>),
    /// No thread runs it. It holds a lock, and waits for its caller's next command or for a
    /// heartbeat.
    Parked(Box<Dispatcher>),
}

impl Slot {
    /// Takes the machine if it is parked.
    pub(super) fn take_parked(&mut self) -> Option<Box<Dispatcher>> {
        matches!(self, Self::Parked(_)).then_some(())?;
        if let Self::Parked(dispatcher) = std::mem::replace(self, Self::Caller(Vec::new())) {
            Some(dispatcher)
        } else {
            None
        }
    }

    pub(super) fn post(&mut self, command: Command) {
        match self {
            Self::Actor(actor, sent) => {
                *sent += 1;
                actor.do_send(command);
            }
            Self::Caller(others) => others.push(command),
            Self::Parked(dispatcher) => dispatcher.handle(command),
        }
    }
}

impl Registry {
    pub(super) fn new(store: Store<Directory>) -> Self {
        Self { store, actors: DashMap::new(), watcher: OnceLock::new() }
    }

    /// Removes an idle actor, unless a command is in flight to it.
    pub(super) fn unregister(&self, key: Key, received: u64) -> bool {
        self.actors
            .remove_if(&key, |_, slot| matches!(slot, Slot::Actor(_, sent) if *sent == received))
            .is_some()
    }

    /// Calls `notify` when the entry's files change, if the system supports that. This blocks.
    pub(super) fn watch(&self, key: Key, notify: impl Fn() + Send + 'static) -> Option<Watch> {
        let (directory, prefix) = watch_target(self.store.layout(), key);
        let watcher = self.watcher.get_or_init(Watcher::start).as_ref()?;
        watcher.watch(&self.store.disk().root().join(directory), prefix, Box::new(notify))
    }
}
