use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use signal_hook::consts::{SIGINT, SIGTERM, SIGXFSZ};
use tokio::signal::unix::{Signal, SignalKind, signal};

/// How long an interrupted transfer has to clear up. A write to a full pipe may never return.
pub(crate) const CLEAR_UP: Duration = Duration::from_secs(2);

/// SIGINT and SIGTERM, which no longer end the process once this exists.
pub(crate) struct StopSignals {
    interrupt: Signal,
    terminate: Signal,
}

/// Which of the two has come, noted by the signal handler itself and so known to any thread at once.
#[derive(Clone, Default)]
pub(crate) struct Interruption(Arc<AtomicUsize>);

impl StopSignals {
    pub(crate) fn catch() -> io::Result<Self> {
        // Past `ulimit -f` a write should fail like any other, not kill the process.
        ignore(SignalKind::from_raw(SIGXFSZ))?;
        Ok(Self {
            interrupt: signal(SignalKind::interrupt())?,
            terminate: signal(SignalKind::terminate())?,
        })
    }

    pub(crate) async fn next(&mut self) {
        tokio::select! {
            _ = self.interrupt.recv() => {}
            _ = self.terminate.recv() => {}
        }
    }
}

impl Interruption {
    pub(crate) fn watch(&self) -> io::Result<()> {
        for signal in [SIGINT, SIGTERM] {
            signal_hook::flag::register_usize(signal, Arc::clone(&self.0), signal as usize)?;
        }
        Ok(())
    }

    pub(crate) fn has_come(&self) -> bool {
        self.0.load(Ordering::SeqCst) != 0
    }

    /// Dies of the signal. A shell stops its loop or script only for a child that does.
    pub(crate) fn pass_on(&self) -> ! {
        signal_hook::low_level::emulate_default_handler(self.0.load(Ordering::SeqCst) as i32).ok();
        std::process::exit(1)
    }
}

/// Tokio's handler stays when its stream is dropped.
pub(crate) fn ignore(kind: SignalKind) -> io::Result<()> {
    signal(kind).map(drop)
}
