//! What a signal does to a job.

use std::time::{Duration, Instant};

/// Signals within this time of each other are one. A scheduler may signal both a process and its
/// group, or the command before the process that runs it.
const ECHO: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SignalKind {
    /// USR1 or USR2, by which a scheduler says that time is running out.
    Warning,
    Stop,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Response {
    Ignore,
    /// Pass it on to the command.
    Forward,
    /// Cancel the logs and the outputs, but for those that are always stored.
    CancelMost,
    CancelAll,
}

/// It starts with the command. Any signal before that stops the job.
#[derive(Debug, Default)]
pub struct SignalMachine {
    /// When the command ended, and whether it had failed.
    exit: Option<(Instant, bool)>,
    first_stop: Option<Instant>,
}

impl SignalMachine {
    pub fn handle_exit(&mut self, has_succeeded: bool, now: Instant) {
        self.exit = Some((now, !has_succeeded));
    }

    pub fn handle_signal(&mut self, kind: SignalKind, now: Instant) -> Response {
        let earlier = self.first_stop;
        if kind == SignalKind::Stop {
            self.first_stop.get_or_insert(now);
        }
        match (self.exit, kind, earlier) {
            (None, ..) => Response::Forward,
            (_, SignalKind::Warning, _) => Response::Ignore,
            (_, _, Some(first)) if now < first + ECHO => Response::Ignore,
            (_, _, Some(_)) => Response::CancelAll,
            (Some((ended, true)), _, None) if now < ended + ECHO => Response::Ignore,
            (_, _, None) => Response::CancelMost,
        }
    }
}
