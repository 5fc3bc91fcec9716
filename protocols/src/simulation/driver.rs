//! Carries out the actions of a [`TransferMachine`] on simulated connections.

use std::cell::RefCell;
use std::io;
use std::rc::Rc;
use std::sync::Arc;

use gass_core::internal::transfer::{Action, Body, Completed, Plan, Pool, TransferMachine};
use gass_core::transfer::{
    Denial, Error, Event, Head, Mode, Operation, RequestMachine, TransferError,
};
use url::Url;

use super::context::Context;
use super::exchange::Exchange;
use super::network::Socket;
use super::world::Party;

/// Far more than any scenario has retries and mirrors for.
const MAX_ATTEMPTS: u32 = 200;

/// One life of a client's process.
pub(super) struct Client {
    pub(super) context: Rc<Context>,
    pub(super) party: Party,
    /// By the number of the server.
    pub(super) pool: RefCell<Pool<usize, Socket>>,
}

/// A request whose payload may move.
pub(super) struct Open {
    server: usize,
    pub(super) exchange: Exchange,
}

/// The file or stream at a client, which carries out the steps of a body.
pub(super) trait LocalEnd<B: Body> {
    /// A step may take the request over.
    async fn perform(
        &mut self,
        step: B::Step,
        open: &mut Option<Open>,
    ) -> Result<B::Outcome, Error>;

    /// The first attempt has been denied or referred.
    fn handle_first_refusal(&self) {}
}

impl Client {
    pub(super) fn new(context: &Rc<Context>, index: usize) -> Rc<Self> {
        let (context, party) = (Rc::clone(context), Party::Client(index));
        Rc::new(Self { context, party, pool: RefCell::default() })
    }

    pub(super) fn plan(&self, operation: Operation, url: Url, mode: Mode) -> Plan {
        let Context { attributes, registry, scenario, .. } = &*self.context;
        let attributes = attributes.clone().with_mode(mode).with_retries(scenario.settings.retries);
        let mut plan =
            Plan::new(operation, url, &attributes, registry.clone(), scenario.settings.seed);
        // In half of the scenarios, a few hundred bytes are a large file.
        if scenario.settings.seed % 2 == 0 {
            plan.parallelism.min_part = 64.max(scenario.largest_size() as u64 / 8);
        }
        plan
    }

    pub(super) async fn run<B: Body>(
        &self,
        machine: &mut TransferMachine<B>,
        local: &mut impl LocalEnd<B>,
    ) -> Result<Completed, TransferError> {
        let (world, mut open) = (&self.context.world, None);
        loop {
            match machine.poll_action().expect("each action's result is given before the next") {
                Action::LoadToken { .. } => machine.handle_token(Ok(None)),
                Action::Open(id, head, mode) => {
                    self.require(machine.attempts() <= MAX_ATTEMPTS, "tries for ever");
                    let answer = self.open(*head, mode).await.map(|request| {
                        open.insert(request).exchange.machine.told().cloned().unwrap_or_default()
                    });
                    machine.set_time(world.now());
                    machine.handle_answer(id, answer);
                }
                Action::Step(id, step) => {
                    let outcome = local.perform(step, &mut open).await;
                    machine.set_time(world.now());
                    machine.handle_outcome(id, outcome);
                }
                Action::Close(_, cause) => {
                    if let Some(request) = open.take() {
                        self.close(request).await;
                    }
                    cause.inspect(|cause| self.count_failure(cause, machine.attempts(), local));
                }
                Action::Pause { duration, .. } => {
                    if !duration.is_zero() {
                        world.count("retry");
                        world.sleep(duration).await;
                    }
                    machine.handle_pause_end();
                }
                Action::Finish(result) => {
                    self.require(open.is_none(), "has finished with a request open");
                    match &result {
                        Ok(_) => world.count("transfer done"),
                        Err(error) => world.note(self.party, format_args!("gives up: {error}")),
                    }
                    return result;
                }
            }
        }
    }

    pub(super) fn require(&self, holds: bool, otherwise: &str) {
        self.context.world.require(holds, format_args!("{} {otherwise}", self.party));
    }

    pub(super) async fn open(&self, head: Head, mode: Mode) -> Result<Open, Error> {
        let Context { world, protocol, attributes, .. } = &*self.context;
        world.note(self.party, format_args!("tries to {} {}", head.operation(), head.url()));
        if head.dav_method().is_some() && !protocol.has_webdav() {
            return Err(Denial::new(501, "The scheme cannot manage files").into());
        }
        let refused = || Error::Connect(Arc::new(io::ErrorKind::ConnectionRefused.into()));
        let server = self.context.server_of(head.url()).ok_or_else(refused)?;
        let attributes = attributes.clone().with_mode(mode);
        let codec = protocol.client(&attributes);
        let mut machine = RequestMachine::client(head.into(), codec, attributes, world.now());
        let kept = self.pool.borrow_mut().take(&server, Socket::is_readable, world.now());
        if kept.is_some() {
            world.count("kept connection");
            machine.set_kept_connection();
        }
        let socket = kept.or_else(|| self.context.connect(server)).ok_or_else(refused)?;
        let mut exchange = Exchange::new(world, self.party, machine, socket);
        exchange.allows_direct = mode == Mode::Binary;
        let error = match exchange.event().await {
            Some(Event::Authorized) => return Ok(Open { server, exchange }),
            Some(Event::Ended(Err(error))) => error,
            _ => Error::Done,
        };
        self.close(Open { server, exchange }).await;
        Err(error)
    }

    pub(super) async fn close(&self, Open { server, exchange }: Open) {
        let world = &self.context.world;
        if let Some(Err(Error::Stale)) = exchange.machine.outcome() {
            world.count("stale connection");
            self.pool.borrow_mut().handle_stale(&server);
        }
        if let Some((socket, _)) = exchange.finish().await {
            self.pool.borrow_mut().put(server, socket, None, world.now());
        }
    }

    /// `attempts` counts the next one already, unless this was a referral.
    fn count_failure<B: Body>(&self, cause: &Error, attempts: u32, local: &impl LocalEnd<B>) {
        let is_referral = matches!(cause, Error::Referred(_));
        self.context.world.count(if is_referral { "referral" } else { "failed attempt" });
        if attempts == 1 && (is_referral || matches!(cause, Error::Denied(it) if it.code() < 500)) {
            local.handle_first_refusal();
        }
    }
}
