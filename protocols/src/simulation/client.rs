//! Whole transfers: an itinerary of requests, with resume and kept connections.

use std::cell::RefCell;
use std::io;
use std::rc::Rc;
use std::sync::Arc;

use gass_core::transfer::{
    Attempt, Conditions, EntityTag, Error, Event, Head, Itinerary, Operation, RequestMachine,
    Resume, Resumption, TransferError,
};

use super::exchange::Exchange;
use super::network::Socket;
use super::scenario::{FILES, Upload};
use super::stage::Stage;
use super::world::Party;

/// Far more than any scenario has retries and mirrors for.
const MAX_ATTEMPTS: u32 = 200;

/// A partial download as it is on a client's disk: its bytes, and its note.
pub(super) type Partial = RefCell<(Vec<u8>, Option<String>)>;

/// One life of a client's process.
pub(super) struct Client {
    stage: Rc<Stage>,
    pub(super) party: Party,
    /// Idle connections, with their servers.
    pub(super) pool: RefCell<Vec<(usize, Socket)>>,
}

/// The local end of a transfer.
enum Cargo<'a> {
    Download { resume: Resume, partial: &'a Partial },
    Upload { errand: usize, upload: Upload, is_spent: bool },
}

impl Client {
    pub(super) fn new(stage: &Rc<Stage>, index: usize) -> Rc<Self> {
        Rc::new(Self {
            stage: Rc::clone(stage),
            party: Party::Client(index),
            pool: RefCell::default(),
        })
    }

    /// Goes on from what an earlier get has left, and takes it away if it is done.
    pub(super) async fn get(
        &self,
        file: usize,
        partial: &Partial,
        into_stream: bool,
    ) -> Option<Vec<u8>> {
        let resume = match &*partial.borrow() {
            _ if into_stream => Resume::for_stream(),
            (bytes, note) => Resume::from_note(
                note.as_deref().unwrap_or_default().as_bytes(),
                bytes.len() as u64,
            ),
        };
        let since = self.stage.ledger.borrow().current(file).0;
        let outcome =
            self.transfer(Operation::Get, file, Cargo::Download { resume, partial }).await;
        self.require_success(&outcome, !into_stream);
        let bytes = outcome.ok().map(|()| partial.take().0)?;
        self.require(
            self.stage.ledger.borrow().has_been(file, since, &bytes),
            "is done with a get, and has bytes that the file never had",
        );
        Some(bytes)
    }

    pub(super) async fn upload(
        &self,
        operation: Operation,
        errand: usize,
        file: usize,
        upload: Upload,
    ) {
        let outcome =
            self.transfer(operation, file, Cargo::Upload { errand, upload, is_spent: false }).await;
        self.require_success(
            &outcome,
            operation == Operation::Put && !upload.is_stream && upload.breaks_before.is_none(),
        );
        let applied = self.stage.ledger.borrow().applied(errand);
        self.require(
            outcome.is_err() || applied != Some(0),
            "is done with an upload that was not stored",
        );
    }

    async fn transfer(
        &self,
        operation: Operation,
        file: usize,
        mut cargo: Cargo<'_>,
    ) -> Result<(), TransferError> {
        let Stage { world, registry, scenario, .. } = &*self.stage;
        let itinerary = Itinerary::new(operation, self.stage.url(0, FILES[file]), registry.clone());
        let mut itinerary =
            itinerary.with_retries(scenario.settings.retries, scenario.settings.seed);
        loop {
            world.note(self.party, format_args!("tries to {operation} {}", itinerary.url()));
            self.require(itinerary.attempts() <= MAX_ATTEMPTS, "tries for ever");
            let applied = cargo.applied(&self.stage);
            let head = Arc::new(cargo.describe(Head::new(operation, itinerary.url().clone())));
            let (has_started, outcome) = self.attempt(head, &mut cargo).await;
            let Err(error) = outcome else {
                world.count("transfer done");
                return Ok(());
            };
            let is_refusal = matches!(&error, Error::Referred(_))
                || matches!(&error, Error::Denied(denial) if denial.code() < 500);
            let is_first = itinerary.attempts() == 1;
            self.require(
                !(is_refusal && is_first) || cargo.applied(&self.stage) == applied,
                "was refused an upload that has been stored",
            );
            world.count(if matches!(error, Error::Referred(_)) {
                "referral"
            } else {
                "failed attempt"
            });

            let (error, attempt, kept) = match &mut cargo {
                Cargo::Download { resume, .. } => {
                    (resume.handle_error(error), resume.attempt(), resume.kept())
                }
                Cargo::Upload { is_spent: true, .. } => (error, Attempt::Spent, 0),
                Cargo::Upload { .. } => (error, Attempt::Repeatable, 0),
            };
            itinerary.handle_progress(kept);
            let pause = itinerary.handle_error(error, attempt.given_start(has_started));
            let pause = pause
                .inspect_err(|error| world.note(self.party, format_args!("gives up: {error}")))?;
            if !pause.is_zero() {
                world.count("retry");
                world.sleep(pause).await;
            }
        }
    }

    /// Returns whether the request came so far that its body could move.
    async fn attempt(&self, head: Arc<Head>, cargo: &mut Cargo<'_>) -> (bool, Result<(), Error>) {
        let Stage { world, protocol, attributes, .. } = &*self.stage;
        let refused =
            || (false, Err(Error::Connect(Arc::new(io::ErrorKind::ConnectionRefused.into()))));
        let Some(server) = self.stage.server_of(head.url()) else { return refused() };
        loop {
            let mut machine = RequestMachine::client(
                Arc::clone(&head),
                protocol.client(attributes),
                attributes.clone(),
                world.now(),
            );
            let kept = self.take_idle(server).inspect(|_| {
                world.count("kept connection");
                machine.set_kept_connection();
            });
            let Some(socket) = kept.or_else(|| self.stage.connect(server)) else {
                return refused();
            };
            let mut exchange = Exchange::new(world, self.party, machine, socket);
            let (has_started, outcome) = match exchange.event().await {
                Some(Event::Authorized) => {
                    (true, cargo.carry(&mut exchange, &head, &self.stage).await)
                }
                Some(Event::Ended(Err(error))) => (false, Err(error)),
                _ => (false, Err(Error::Done)),
            };
            let connection = exchange.finish().await;
            self.pool.borrow_mut().extend(connection.map(|(socket, _)| (server, socket)));
            if has_started || !matches!(outcome, Err(Error::Stale)) {
                return (has_started, outcome);
            }
            world.count("stale connection");
        }
    }

    fn take_idle(&self, server: usize) -> Option<Socket> {
        let mut pool = self.pool.borrow_mut();
        pool.retain(|(_, socket)| !socket.is_readable());
        let newest = pool.iter().rposition(|idle| idle.0 == server)?;
        Some(pool.remove(newest).1)
    }

    /// A handler may refuse, or refer to nowhere, whatever the network does.
    fn require_success(&self, outcome: &Result<(), TransferError>, is_repeatable: bool) {
        if let Err(failure) = outcome
            && is_repeatable
            && self.stage.scenario.is_survivable()
            && !self.stage.has_refused.get()
        {
            self.require(false, &format!("had retries enough, and failed: {failure}"));
        }
    }

    fn require(&self, holds: bool, otherwise: &str) {
        self.stage.world.require(holds, format_args!("{} {otherwise}", self.party));
    }
}

impl Cargo<'_> {
    fn applied(&self, stage: &Stage) -> Option<usize> {
        if let Self::Upload { errand, .. } = self {
            stage.ledger.borrow().applied(*errand)
        } else {
            None
        }
    }

    fn describe(&mut self, head: Head) -> Head {
        match self {
            Self::Download { resume, .. } => {
                let conditions = resume.conditions(head.url(), Conditions::new());
                head.with_conditions(conditions)
            }
            Self::Upload { upload, .. } => head
                .with_length(Some(upload.size as u64).filter(|_| !upload.hides_length))
                .with_repeatable(!upload.is_stream),
        }
    }

    async fn carry(
        &mut self,
        exchange: &mut Exchange,
        head: &Head,
        stage: &Stage,
    ) -> Result<(), Error> {
        match self {
            Self::Download { resume, partial } => {
                download(exchange, head, resume, partial, stage).await
            }
            Self::Upload { errand, upload, is_spent } => {
                stage.world.require(!*is_spent, "a stream is sent a second time");
                let body = stage.ledger.borrow().body(*errand);
                *is_spent = upload.is_stream;
                let Some(left) = upload.breaks_before else {
                    stage.ledger.borrow_mut().offer(*errand);
                    return exchange.send(body, true).await;
                };
                exchange.send(body.slice(..body.len().saturating_sub(left)), false).await?;
                exchange.pause(stage.world.up_to(4 * stage.scenario.settings.latency)).await;
                Err(Error::file("the source", io::ErrorKind::InvalidData.into()))
            }
        }
    }
}

async fn download(
    exchange: &mut Exchange,
    head: &Head,
    resume: &mut Resume,
    partial: &Partial,
    stage: &Stage,
) -> Result<(), Error> {
    let told = exchange.machine.told().cloned().unwrap_or_default();
    let (mut block, mut is_over) = (Vec::new(), false);
    match resume.handle_answer(head.url(), &told)? {
        Resumption::Afresh => _ = partial.replace((Vec::new(), resume.note())),
        Resumption::After { overlap } => {
            stage.world.count("resume");
            // The comparison below would nearly always hide this, since the versions here differ throughout.
            let noted = |tag: &EntityTag| {
                partial.borrow().1.as_ref().is_some_and(|note| note.contains(tag.as_str()))
            };
            stage.world.require(
                told.version().tag().is_none_or(noted),
                "a get goes on with another version",
            );
            while (block.len() as u64) < overlap && !is_over {
                is_over = exchange.receive(&mut block).await?;
            }
            let repeated: Vec<_> = block.drain(..block.len().min(overlap as usize)).collect();
            if repeated.len() as u64 != overlap
                || !partial
                    .borrow()
                    .0
                    .ends_with(&repeated[overlap.saturating_sub(Resume::OVERLAP) as usize..])
            {
                return Err(resume.give_up());
            }
        }
    }
    loop {
        partial.borrow_mut().0.append(&mut block);
        resume.handle_progress(partial.borrow().0.len() as u64);
        if is_over {
            let ended = resume.handle_end();
            stage.world.require(
                !matches!(ended, Err(Error::Changed)),
                "a get has more bytes than its file",
            );
            return ended;
        }
        is_over = exchange.receive(&mut block).await?;
    }
}
