//! The live entries of an open cache, and who has each one's machine.

use std::sync::OnceLock;

use actix::Recipient;
use dashmap::DashMap;
use gass_core::cache::{Disk, Key, Store};
use gass_core::internal::cache::watch_target;

use super::desk::{Command, Desk};
use super::directory::Directory;
use crate::sys::{Watch, Watcher};

/// What the actors share.
#[derive(Debug)]
pub(super) struct Registry {
    pub(super) store: Store<Directory>,
    pub(super) actors: DashMap<Key, Slot>,
    watcher: OnceLock<Option<Watcher>>,
}

/// Who has an entry's machine. A caller that blocks anyway runs the steps itself, which spares four
/// changes of thread. The actor takes over as soon as there is anything to wait for.
#[derive(Debug)]
pub(super) enum Slot {
    /// With how many commands it has been sent.
    Actor(Recipient<Command>, u64),
    /// With the commands that have come meanwhile.
    Caller(Vec<Command>),
    /// It holds a lock, until its caller is back or a heartbeat may be due.
    Nobody(Box<Desk>),
}

impl Slot {
    /// Takes the machine, if nobody has it.
    pub(super) fn hand_over(&mut self) -> Option<Box<Desk>> {
        matches!(self, Self::Nobody(_)).then_some(())?;
        if let Self::Nobody(desk) = std::mem::replace(self, Self::Caller(Vec::new())) {
            Some(desk)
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
            Self::Nobody(desk) => desk.take(command),
        }
    }
}

impl Registry {
    pub(super) fn new(store: Store<Directory>) -> Self {
        Self { store, actors: DashMap::new(), watcher: OnceLock::new() }
    }

    /// Takes an idle actor off the register, unless a command is on its way to it.
    pub(super) fn retire(&self, key: Key, received: u64) -> bool {
        self.actors
            .remove_if(&key, |_, slot| matches!(slot, Slot::Actor(_, sent) if *sent == received))
            .is_some()
    }

    /// Calls `tell` when the entry's names change, where the system can. This blocks.
    pub(super) fn watch(&self, key: Key, tell: impl Fn() + Send + 'static) -> Option<Watch> {
        let (directory, prefix) = watch_target(self.store.layout(), key);
        let watcher = self.watcher.get_or_init(Watcher::start).as_ref()?;
        watcher.watch(&self.store.disk().root().join(directory), prefix, Box::new(tell))
    }
}
