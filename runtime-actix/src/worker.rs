use std::io;
use std::sync::mpsc;
use std::thread::{self, JoinHandle};

use actix::{Arbiter, ArbiterHandle, System};
use tokio::runtime::Handle;

/// An arbiter on a thread of its own, which stops when this is dropped.
#[derive(Debug)]
pub(crate) struct Worker {
    arbiter: ArbiterHandle,
    thread: Option<Thread>,
}

#[derive(Debug)]
enum Thread {
    OfHost(Arbiter),
    Apart(System, JoinHandle<io::Result<()>>),
}

impl Worker {
    /// Joins the caller's actix system if one is running, so that actors see their host's.
    pub(crate) fn start() -> io::Result<Self> {
        if own_arbiter().is_none() {
            return Self::start_in_new_system();
        }
        let arbiter = Arbiter::try_new()?;
        Ok(Self { arbiter: arbiter.handle(), thread: Some(Thread::OfHost(arbiter)) })
    }

    /// Starts a system of its own, which outlives the caller's and does not need it to be running.
    pub(crate) fn start_in_new_system() -> io::Result<Self> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let (started, system) = mpsc::channel();
        let thread = thread::Builder::new().name("gass".into()).spawn(move || {
            let runner = System::with_tokio_rt(|| runtime);
            started.send(System::current()).ok();
            runner.run()
        })?;
        let system = system.recv().map_err(io::Error::other)?;
        Ok(Self { arbiter: system.arbiter().clone(), thread: Some(Thread::Apart(system, thread)) })
    }

    pub(crate) fn arbiter(&self) -> &ArbiterHandle {
        &self.arbiter
    }

    /// Stops it, and blocks until its tasks are dropped and its blocking pool is idle.
    pub(crate) fn join(mut self) {
        self.stop();
        match self.thread.take() {
            Some(Thread::OfHost(arbiter)) => drop(arbiter.join()),
            Some(Thread::Apart(_, thread)) => drop(thread.join()),
            None => {}
        }
    }

    fn stop(&self) {
        match &self.thread {
            Some(Thread::Apart(system, _)) => system.stop(),
            _ => _ = self.arbiter.stop(),
        }
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        self.stop();
    }
}

/// The arbiter that is running the caller, if one is.
///
/// A thread can have an arbiter and yet be running some other runtime, and actix has no way to ask.
/// So this gives the arbiter a few turns to show that it is.
pub(crate) async fn running_arbiter() -> Option<ArbiterHandle> {
    let (arbiter, (ran, has_run)) = (own_arbiter()?, mpsc::sync_channel(1));
    arbiter.spawn_fn(move || _ = ran.send(()));
    for _ in 0..4 {
        tokio::task::yield_now().await;
        if has_run.try_recv().is_ok() {
            return Some(arbiter);
        }
    }
    None
}

fn own_arbiter() -> Option<ArbiterHandle> {
    Arbiter::try_current().filter(|arbiter| arbiter.alive() && Handle::try_current().is_ok())
}
