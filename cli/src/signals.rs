use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;
use std::{fs, io, thread};

use futures::channel::mpsc;
use gass_actix::job;
use signal_hook::consts::{SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2, SIGXFSZ};
use signal_hook::iterator::SignalsInfo;
use signal_hook::iterator::exfiltrator::WithRawSiginfo;
use tokio::signal::unix::{Signal, SignalKind, signal};

/// How long an interrupted transfer has to clean up. A write to a full pipe may never return.
pub(crate) const CLEANUP_TIMEOUT: Duration = Duration::from_secs(2);

/// Handlers for SIGINT and SIGTERM, which no longer terminate the process once this exists.
pub(crate) struct StopSignals {
    interrupt: Signal,
    terminate: Signal,
    hangup: Option<Signal>,
}

/// The stop signal that was received. The signal handler sets it, so every thread sees it at once.
#[derive(Clone, Default)]
pub(crate) struct Interruption(Arc<AtomicUsize>);

impl StopSignals {
    pub(crate) fn catch() -> io::Result<Self> {
        // Past `ulimit -f` a write should fail like any other, not kill the process.
        ignore(SignalKind::from_raw(SIGXFSZ))?;
        Ok(Self {
            interrupt: signal(SignalKind::interrupt())?,
            terminate: signal(SignalKind::terminate())?,
            hangup: None,
        })
    }

    /// Makes SIGHUP one of them, unless the process runs under `nohup`.
    #[cfg(target_os = "linux")]
    pub(crate) fn with_hangup(self) -> io::Result<Self> {
        let hangup = (!is_under_nohup()).then(|| signal(SignalKind::hangup())).transpose()?;
        Ok(Self { hangup, ..self })
    }

    pub(crate) async fn next(&mut self) {
        let hangup = async { self.hangup.as_mut()?.recv().await };
        tokio::select! {
            Some(()) = hangup => {}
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

    pub(crate) fn was_received(&self) -> bool {
        self.0.load(Ordering::SeqCst) != 0
    }

    /// If a signal was received, terminates the process after a time limit, even if cleanup is
    /// stuck.
    pub(crate) fn limit_cleanup(&self) {
        if self.was_received() {
            let this = self.clone();
            thread::spawn(move || {
                thread::sleep(CLEANUP_TIMEOUT);
                this.pass_on();
            });
        }
    }

    /// Re-raises the signal. A shell stops its loop or script only if the child was killed by the
    /// signal.
    pub(crate) fn pass_on(&self) -> ! {
        signal_hook::low_level::emulate_default_handler(self.0.load(Ordering::SeqCst) as i32).ok();
        std::process::exit(1)
    }
}

/// The signals that `gass run` passes on to its command. They no longer end the process.
pub(crate) fn for_job() -> io::Result<mpsc::Receiver<job::Signal>> {
    /// Linux's `SI_KERNEL`. For these two signals it means that the terminal sent them.
    const TYPED: i32 = 0x80;
    ignore(SignalKind::from_raw(SIGXFSZ))?;
    let hangup = (!is_under_nohup()).then_some(SIGHUP);
    let wanted = [SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2].into_iter().chain(hangup);
    let (mut caught, (mut sender, signals)) =
        (SignalsInfo::<WithRawSiginfo>::new(wanted)?, mpsc::channel(16));
    thread::spawn(move || {
        for info in &mut caught {
            let is_typed = info.si_code == TYPED && [SIGINT, SIGQUIT].contains(&info.si_signo);
            let signal = if is_typed {
                job::Signal::sent_to_group(info.si_signo)
            } else {
                job::Signal::new(info.si_signo)
            };
            sender.try_send(signal).ok();
        }
    });
    Ok(signals)
}

/// Detects an ignored SIGHUP. Catching it would reset it to the default in the child, and kill
/// that.
fn is_under_nohup() -> bool {
    let status = fs::read_to_string("/proc/self/status").unwrap_or_default();
    let ignored = status
        .lines()
        .find_map(|line| u64::from_str_radix(line.strip_prefix("SigIgn:")?.trim(), 16).ok());
    ignored.is_some_and(|ignored| ignored & 1 << (SIGHUP - 1) != 0)
}

/// Tokio's signal handler stays installed after its stream is dropped.
pub(crate) fn ignore(kind: SignalKind) -> io::Result<()> {
    signal(kind).map(drop)
}
