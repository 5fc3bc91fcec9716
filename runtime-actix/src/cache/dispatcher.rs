//! Passes commands to an entry's machine, and its replies to the waiting callers.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures::channel::oneshot;
use gass_core::cache::{Action, Entry, Error, Key, Reply, Request, Step, Ticket};
use gass_core::internal::cache::{Unlock, handle_unlock};

pub(super) type Replier = oneshot::Sender<Result<Reply, Error>>;

#[derive(Debug)]
pub(super) struct Dispatcher {
    pub(super) machine: Entry,
    repliers: HashMap<Ticket, Replier>,
}

#[derive(Debug)]
pub(super) enum Command {
    Request {
        ticket: Ticket,
        url: Arc<str>,
        request: Request,
        limit: Option<Duration>,
        reply: Replier,
    },
    Unlock {
        ticket: Ticket,
        unlock: Unlock,
        reply: Replier,
    },
    Cancel(Ticket),
    Close,
}

impl Dispatcher {
    pub(super) fn new(key: Key) -> Self {
        Self { machine: Entry::new(key), repliers: HashMap::new() }
    }

    pub(super) fn handle(&mut self, command: Command) {
        match command {
            Command::Request { ticket, url, request, limit, reply } => {
                self.repliers.insert(ticket, reply);
                self.machine.handle_request(Instant::now(), ticket, url, request, limit);
            }
            Command::Unlock { ticket, unlock, reply } => {
                self.repliers.insert(ticket, reply);
                handle_unlock(&mut self.machine, ticket, unlock);
            }
            Command::Cancel(ticket) => {
                self.repliers.remove(&ticket);
                self.machine.handle_cancel(ticket);
            }
            Command::Close => self.machine.handle_close(Instant::now()),
        }
    }

    /// Sends the pending replies, and returns the next step to run.
    pub(super) fn next_step(&mut self, now: Instant) -> Option<Step> {
        loop {
            match self.machine.poll_action(now)? {
                Action::Run(step) => return Some(step),
                Action::Reply(ticket, reply) => {
                    if let Some(replier) = self.repliers.remove(&ticket) {
                        replier.send(reply).ok();
                    }
                }
            }
        }
    }
}

impl actix::Message for Command {
    type Result = ();
}
