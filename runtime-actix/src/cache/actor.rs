//! The actor of one entry. It runs its machine's steps on the blocking pool.

use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use actix::{
    Actor, ActorContext, ActorFutureExt, AsyncContext, Context, Handler, Message, SpawnHandle,
    WrapFuture,
};
use futures::channel::oneshot;
use gass_core::cache::{Action, Ending, Entry, Error, Key, Reply, Request, Step, Ticket};

use super::registry::Registry;
use crate::offload::offload;
use crate::sys::Watch;

pub(super) type Replier = oneshot::Sender<Result<Reply, Error>>;

#[derive(Debug)]
pub(super) struct EntryActor {
    key: Key,
    machine: Entry,
    registry: Arc<Registry>,
    received: u64,
    repliers: HashMap<Ticket, Replier>,
    timer: Option<SpawnHandle>,
    watch: Option<Watch>,
    /// Whether a [`Changed`] is on its way, so that a busy directory does not fill the mailbox.
    is_told: Arc<AtomicBool>,
    /// A cache that is closing waits for all of these to be dropped.
    _running: mpsc::Sender<()>,
}

#[derive(Debug)]
pub(super) enum Command {
    Ask { ticket: Ticket, url: Arc<str>, request: Request, limit: Option<Duration>, reply: Replier },
    End { ticket: Ticket, ending: Ending, reply: Replier },
    Cancel(Ticket),
    Close,
}

struct Changed;

impl EntryActor {
    pub(super) fn new(key: Key, registry: Arc<Registry>, running: mpsc::Sender<()>) -> Self {
        Self {
            key,
            machine: Entry::new(key),
            registry,
            received: 0,
            repliers: HashMap::new(),
            timer: None,
            watch: None,
            is_told: Arc::default(),
            _running: running,
        }
    }

    fn drive(&mut self, context: &mut Context<Self>) {
        let now = Instant::now();
        while let Some(action) = self.machine.poll_action(now) {
            match action {
                Action::Run(step) => self.run(step, context),
                Action::Reply(ticket, reply) => {
                    if let Some(replier) = self.repliers.remove(&ticket) {
                        replier.send(reply).ok();
                    }
                }
            }
        }
        self.timer.take().map(|timer| context.cancel_future(timer));
        self.timer = self.machine.poll_timeout().map(|deadline| {
            context.run_later(deadline.saturating_duration_since(now), |this, context| {
                this.timer = None;
                this.drive(context);
            })
        });
        if self.machine.is_idle() && self.registry.retire(self.key, self.received) {
            context.stop();
        }
    }

    fn run(&mut self, step: Step, context: &mut Context<Self>) {
        let (key, registry) = (self.key, Arc::clone(&self.registry));
        let (actor, is_told) = (context.address().downgrade(), Arc::clone(&self.is_told));
        let tell = self.machine.is_blocked().then_some(move || {
            if !is_told.swap(true, Ordering::AcqRel) {
                actor.upgrade().inspect(|actor| actor.do_send(Changed));
            }
        });
        // The watch comes first, so that no change falls between it and the step's look. It is made
        // anew each time, since the directory may be.
        let work = offload(move || {
            (tell.and_then(|tell| registry.watch(key, tell)), step.run(&registry.store))
        });
        context.spawn(work.into_actor(self).map(|(watch, outcome), this, context| {
            this.watch = watch;
            this.machine.handle_outcome(Instant::now(), outcome);
            this.drive(context);
        }));
    }
}

impl Actor for EntryActor {
    type Context = Context<Self>;
}

impl Message for Command {
    type Result = ();
}

impl Handler<Command> for EntryActor {
    type Result = ();

    fn handle(&mut self, command: Command, context: &mut Context<Self>) {
        self.received += 1;
        match command {
            Command::Ask { ticket, url, request, limit, reply } => {
                self.repliers.insert(ticket, reply);
                self.machine.handle_request(Instant::now(), ticket, url, request, limit);
            }
            Command::End { ticket, ending, reply } => {
                self.repliers.insert(ticket, reply);
                self.machine.handle_ending(ticket, ending);
            }
            Command::Cancel(ticket) => {
                self.repliers.remove(&ticket);
                self.machine.handle_cancel(ticket);
            }
            Command::Close => self.machine.handle_close(Instant::now()),
        }
        self.drive(context);
    }
}

impl Message for Changed {
    type Result = ();
}

impl Handler<Changed> for EntryActor {
    type Result = ();

    fn handle(&mut self, _: Changed, context: &mut Context<Self>) {
        self.is_told.store(false, Ordering::Release);
        self.machine.handle_change();
        self.drive(context);
    }
}
