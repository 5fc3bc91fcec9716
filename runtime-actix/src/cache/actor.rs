//! The actor of one entry. It runs its machine's steps on the blocking pool.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, mpsc};
use std::time::Instant;

use actix::{
    Actor, ActorContext, ActorFutureExt, AsyncContext, Context, Handler, Message, SpawnHandle,
    WrapFuture,
};
use gass_core::cache::{Key, Step};

use super::desk::{Command, Desk};
use super::registry::Registry;
use crate::offload::offload;
use crate::sys::Watch;

#[derive(Debug)]
pub(super) struct EntryActor {
    key: Key,
    desk: Desk,
    registry: Arc<Registry>,
    received: u64,
    timer: Option<SpawnHandle>,
    watch: Option<Watch>,
    /// Whether a [`Changed`] is on its way, so that a busy directory does not fill the mailbox.
    is_told: Arc<AtomicBool>,
    /// A cache that is closing waits for all of these to be dropped.
    _running: mpsc::Sender<()>,
}

struct Changed;

impl EntryActor {
    pub(super) fn new(
        key: Key,
        desk: Desk,
        registry: Arc<Registry>,
        running: mpsc::Sender<()>,
    ) -> Self {
        Self {
            key,
            desk,
            registry,
            received: 0,
            timer: None,
            watch: None,
            is_told: Arc::default(),
            _running: running,
        }
    }

    fn drive(&mut self, context: &mut Context<Self>) {
        let now = Instant::now();
        while let Some(step) = self.desk.next_step(now) {
            self.run(step, context);
        }
        self.timer.take().map(|timer| context.cancel_future(timer));
        self.timer = self.desk.machine.poll_timeout().map(|deadline| {
            context.run_later(deadline.saturating_duration_since(now), |this, context| {
                this.timer = None;
                this.drive(context);
            })
        });
        if self.desk.machine.is_idle() && self.registry.retire(self.key, self.received) {
            context.stop();
        }
    }

    fn run(&mut self, step: Step, context: &mut Context<Self>) {
        let (key, registry) = (self.key, Arc::clone(&self.registry));
        let (actor, is_told) = (context.address().downgrade(), Arc::clone(&self.is_told));
        let tell = self.desk.machine.is_blocked().then_some(move || {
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
            this.desk.machine.handle_outcome(Instant::now(), outcome);
            this.drive(context);
        }));
    }
}

impl Actor for EntryActor {
    type Context = Context<Self>;

    /// Its machine may have been at work already.
    fn started(&mut self, context: &mut Context<Self>) {
        self.drive(context);
    }
}

impl Handler<Command> for EntryActor {
    type Result = ();

    fn handle(&mut self, command: Command, context: &mut Context<Self>) {
        self.received += 1;
        self.desk.take(command);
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
        self.desk.machine.handle_change();
        self.drive(context);
    }
}
