use std::net::SocketAddr;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};

use gass_core::internal::transfer::Admission;
use gass_core::transfer::{
    Attributes, Description, Error, Event, Head, Mode, RequestMachine, Status, Subject,
};
use tokio::sync::SetOnce;

/// The shared state of a request. Its actor writes it, and handles on any thread read it, even
/// after the actor has stopped.
#[derive(Debug)]
pub(crate) struct Record {
    pub(super) head: Arc<Head>,
    peer: OnceLock<(Option<SocketAddr>, Option<Subject>)>,
    admission: OnceLock<Admission>,
    pub(crate) block_size: usize,
    /// Whether payload can go between a file and the socket without passing through the machine.
    pub(super) direct: bool,
    /// Set on authorization, to the length of the body.
    pub(super) authorized: SetOnce<Option<u64>>,
    pub(super) outcome: SetOnce<Result<(), Error>>,
    transferred: AtomicU64,
    /// The peer's metadata for the body, at its start and at its end.
    peer_description: [OnceLock<Box<Description>>; 2],
}

impl Record {
    /// Payload cannot bypass the machine if it is encrypted or paced.
    pub(crate) fn new(head: Arc<Head>, attributes: &Attributes, may_bypass: bool) -> Arc<Self> {
        Arc::new(Self {
            head,
            peer: OnceLock::new(),
            admission: OnceLock::new(),
            block_size: attributes.block_size(),
            direct: attributes.mode() == Mode::Binary && may_bypass,
            authorized: SetOnce::new(),
            outcome: SetOnce::new(),
            transferred: AtomicU64::new(0),
            peer_description: Default::default(),
        })
    }

    pub(crate) fn head(&self) -> &Head {
        &self.head
    }

    pub(crate) fn set_peer(&self, address: Option<SocketAddr>, subject: Option<Subject>) {
        self.peer.set((address, subject)).ok();
    }

    /// A server does this before the application sees the request.
    pub(crate) fn set_admission(&self, admission: Admission) {
        self.admission.set(admission).ok();
    }

    pub(crate) fn admission(&self) -> &Admission {
        self.admission.get().unwrap_or(const { &Admission::ALL })
    }

    pub(super) fn peer(&self) -> Option<SocketAddr> {
        self.peer.get()?.0
    }

    pub(super) fn subject(&self) -> Option<&Subject> {
        self.peer.get()?.1.as_ref()
    }

    pub(crate) fn length(&self) -> Option<u64> {
        self.authorized.get().copied().unwrap_or(self.head.length())
    }

    pub(crate) fn transferred(&self) -> u64 {
        self.transferred.load(Ordering::Relaxed)
    }

    pub(crate) fn peer_description(&self) -> Option<&Description> {
        self.peer_description
            .iter()
            .rev()
            .find_map(|peer_description| peer_description.get())
            .map(|peer_description| &**peer_description)
    }

    /// Records the event's data before the application is notified of it.
    pub(super) fn prepare_for(&self, event: &Event, machine: &RequestMachine) {
        let is_over = machine.outcome().is_some()
            || matches!(event, Event::Received(Ok(last)) if last.is_last());
        if let Some(peer_description) = machine.told() {
            self.peer_description[usize::from(is_over)]
                .get_or_init(|| peer_description.clone().into());
        }
        if let Event::Authorized = event {
            self.authorized.set(machine.length()).ok();
        }
        self.update(machine);
    }

    pub(super) fn update(&self, machine: &RequestMachine) {
        self.transferred.store(machine.transferred(), Ordering::Relaxed);
        if let Some(outcome) = machine.outcome().filter(|_| !self.outcome.initialized()) {
            self.outcome.set(outcome.clone()).ok();
        }
    }

    pub(super) fn status(&self) -> Status {
        match self.outcome.get() {
            Some(outcome) => outcome.into(),
            None if self.authorized.initialized() => Status::Pending,
            None => Status::Starting,
        }
    }

    /// The answer to a call that came after the actor had stopped.
    pub(super) fn late_error(&self) -> Error {
        match self.outcome.get() {
            Some(outcome) => outcome.clone().err().unwrap_or(Error::Done),
            None => Error::Closed,
        }
    }
}
