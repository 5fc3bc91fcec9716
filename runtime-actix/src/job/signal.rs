//! Forwarding signals to a job's command, and interrupting its transfers.

use std::io;
use std::pin::pin;
use std::process::ExitStatus;

use futures::future::{Either, select};
use futures::{Stream, StreamExt};
use rustix::process::{Pid, kill_process};
use tokio::process::Child;

use super::fault::Fault;

/// A signal for a [`Job`](super::Job).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Signal {
    number: i32,
    is_forwarded: bool,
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
}

/// Waits for the command, and passes signals on to it.
pub(super) async fn supervise(
    mut child: Child,
    signals: &mut (impl Stream<Item = Signal> + Unpin),
) -> io::Result<ExitStatus> {
    let pid = child.id().and_then(|id| Pid::from_raw(id.try_into().ok()?));
    loop {
        match select(pin!(child.wait()), signals.next()).await {
            Either::Left((status, _)) => return status,
            Either::Right((Some(Signal { number, is_forwarded: true }), _)) => {
                let signal = rustix::process::Signal::from_named_raw(number);
                pid.zip(signal).map(|(pid, signal)| kill_process(pid, signal));
            }
            Either::Right(_) => {}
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
