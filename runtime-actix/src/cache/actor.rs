//! The actor of one entry. It runs its machine's steps on the blocking pool.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, mpsc};
use std::time::Instant;

use actix::{
    Actor, ActorContext, ActorFutureExt, AsyncContext, Context, Handler, Message, SpawnHandle,
    WrapFuture,
};
use gass_core::cache::{Key, Step};

use super::dispatcher::{Command, Dispatcher};
use super::registry::Registry;
use crate::offload::offload;
use crate::sys::Watch;

#[derive(Debug)]
pub(super) struct EntryActor {
    key: Key,
    dispatcher: Dispatcher,
    registry: Arc<Registry>,
    received: u64,
    timer: Option<SpawnHandle>,
    watch: Option<Watch>,
    /// Whether a [`Changed`] is pending, so that a busy directory does not fill the mailbox.
    is_notified: Arc<AtomicBool>,
    /// A cache that is closing waits for all of these to be dropped.
    _running: mpsc::Sender<()>,
}

struct Changed;

impl EntryActor {
    pub(super) fn new(
        key: Key,
        dispatcher: Dispatcher,
        registry: Arc<Registry>,
        running: mpsc::Sender<()>,
    ) -> Self {
        Self {
            key,
            dispatcher,
            registry,
            received: 0,
            timer: None,
            watch: None,
            is_notified: Arc::default(),
            _running: running,
        }
    }

    fn drive(&mut self, context: &mut Context<Self>) {
        let now = Instant::now();
        while let Some(step) = self.dispatcher.next_step(now) {
            self.run(step, context);
        }
        self.timer.take().map(|timer| context.cancel_future(timer));
        self.timer = self.dispatcher.machine.poll_timeout().map(|deadline| {
            context.run_later(deadline.saturating_duration_since(now), |this, context| {
                this.timer = None;
                this.drive(context);
            })
        });
        if self.dispatcher.machine.is_idle() && self.registry.unregister(self.key, self.received) {
            context.stop();
        }
    }

    fn run(&mut self, step: Step, context: &mut Context<Self>) {
        let (key, registry) = (self.key, Arc::clone(&self.registry));
        let (actor, is_notified) = (context.address().downgrade(), Arc::clone(&self.is_notified));
        let notify = self.dispatcher.machine.is_blocked().then_some(move || {
            if !is_notified.swap(true, Ordering::AcqRel) {
                actor.upgrade().inspect(|actor| actor.do_send(Changed));
            }
        });
        // Start the watch before the step, so that no change is missed. It is renewed each time,
        // since the directory may have been recreated.
        let work = offload(move || {
            (notify.and_then(|notify| registry.watch(key, notify)), step.run(&registry.store))
        });
        context.spawn(work.into_actor(self).map(|(watch, outcome), this, context| {
            this.watch = watch;
            this.dispatcher.machine.handle_outcome(Instant::now(), outcome);
            this.drive(context);
        }));
    }
}

impl Actor for EntryActor {
    type Context = Context<Self>;

    /// A blocking caller may already have started the machine.
    fn started(&mut self, context: &mut Context<Self>) {
        self.drive(context);
    }
}

impl Handler<Command> for EntryActor {
    type Result = ();

    fn handle(&mut self, command: Command, context: &mut Context<Self>) {
        self.received += 1;
        self.dispatcher.handle(command);
        self.drive(context);
    }
}

impl Message for Changed {
    type Result = ();
}

impl Handler<Changed> for EntryActor {
    type Result = ();

    fn handle(&mut self, _: Changed, context: &mut Context<Self>) {
        self.is_notified.store(false, Ordering::Release);
        self.dispatcher.machine.handle_change();
        self.drive(context);
    }
}
