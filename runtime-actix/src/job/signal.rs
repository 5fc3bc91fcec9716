//! Forwarding signals to a job's command, and interrupting its transfers.

use std::io;
use std::pin::pin;
use std::process::ExitStatus;
use std::time::Instant;

use futures::channel::oneshot;
use futures::future::{Either, Shared, select};
use futures::{FutureExt, Stream, StreamExt};
use gass_core::internal::job::{Response, SignalKind, SignalMachine};
use rustix::process::{self, Pid, kill_process};
use tokio::process::Child;

use super::fault::Fault;

/// A signal for a [`Job`](super::Job).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Signal {
    number: i32,
    is_forwarded: bool,
}

/// Ends when a transfer is to stop.
pub(super) type Cancelled = Shared<oneshot::Receiver<()>>;

pub(super) struct Cancellation {
    /// For the logs, and the outputs of a job that has succeeded.
    most: Cancelled,
    all: Cancelled,
}

/// Acts on the signals that come once the command has started.
pub(super) struct Supervisor<'a, S> {
    signals: &'a mut S,
    machine: SignalMachine,
    /// Dropping one cancels.
    most: Option<oneshot::Sender<()>>,
    all: Option<oneshot::Sender<()>>,
}

impl Signal {
    /// A signal to forward to the command.
    pub fn new(number: i32) -> Self {
        Self { number, is_forwarded: true }
    }

    /// A signal that the whole process group receives, such as Ctrl-C. It is not forwarded, because
    /// many programs skip their clean-up on a second one.
    pub fn sent_to_group(number: i32) -> Self {
        Self { number, is_forwarded: false }
    }

    fn kind(self) -> SignalKind {
        match process::Signal::from_named_raw(self.number) {
            Some(process::Signal::USR1 | process::Signal::USR2) => SignalKind::Warning,
            _ => SignalKind::Stop,
        }
    }
}

impl Cancellation {
    pub(super) fn of(&self, is_always: bool) -> Cancelled {
        if is_always { self.all.clone() } else { self.most.clone() }
    }
}

impl<'a, S: Stream<Item = Signal> + Unpin> Supervisor<'a, S> {
    pub(super) fn new(signals: &'a mut S) -> (Self, Cancellation) {
        let ((most, is_most), (all, is_all)) = (oneshot::channel(), oneshot::channel());
        let this =
            Self { signals, machine: SignalMachine::default(), most: Some(most), all: Some(all) };
        (this, Cancellation { most: is_most.shared(), all: is_all.shared() })
    }

    /// Waits for the command, and passes signals on to it.
    pub(super) async fn wait(&mut self, mut child: Child) -> io::Result<ExitStatus> {
        let pid = child.id().and_then(|id| Pid::from_raw(id.try_into().ok()?));
        let status = loop {
            let signal = match select(pin!(child.wait()), self.signals.next()).await {
                Either::Left((status, _)) => break status,
                Either::Right((signal, _)) => signal,
            };
            if let Some(signal) = signal
                && self.machine.handle_signal(signal.kind(), Instant::now()) == Response::Forward
                && let (Some(pid), true) = (pid, signal.is_forwarded)
            {
                process::Signal::from_named_raw(signal.number).map(|it| kill_process(pid, it));
            }
        };
        self.machine.handle_exit(status.as_ref().is_ok_and(ExitStatus::success), Instant::now());
        status
    }

    /// Waits for the transfers that follow the command. If a signal cancels any, that is a fault.
    pub(super) async fn finish<T>(
        &mut self,
        transfers: impl Future<Output = T>,
    ) -> (T, Option<Fault>) {
        let (mut transfers, mut fault) = (pin!(transfers), None);
        loop {
            let signal = match select(&mut transfers, self.signals.next()).await {
                Either::Left((done, _)) => return (done, fault),
                Either::Right((Some(signal), _)) => signal,
                Either::Right((None, transfers)) => return (transfers.await, fault),
            };
            match self.machine.handle_signal(signal.kind(), Instant::now()) {
                Response::Ignore | Response::Forward => continue,
                Response::CancelMost => self.most = None,
                Response::CancelAll => (self.most, self.all) = (None, None),
            }
            fault.get_or_insert(Fault::Interrupted(signal.number));
        }
    }
}

/// Cancels `work` if a signal arrives first.
pub(super) async fn interruptible<T>(
    work: impl Future<Output = T>,
    signals: &mut (impl Stream<Item = Signal> + Unpin),
) -> Result<T, Fault> {
    match select(pin!(work), signals.next()).await {
        Either::Left((done, _)) => Ok(done),
        Either::Right((Some(signal), _)) => Err(Fault::Interrupted(signal.number)),
        Either::Right((None, work)) => Ok(work.await),
    }
}
