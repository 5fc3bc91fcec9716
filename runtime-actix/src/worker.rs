use std::sync::mpsc;
use std::{io, thread};

use actix::{Arbiter, ArbiterHandle, System};
use tokio::runtime::Handle;

/// An arbiter on a thread of its own, which stops when this is dropped.
#[derive(Debug)]
pub(crate) struct Worker {
    arbiter: ArbiterHandle,
    own_system: Option<System>,
}

impl Worker {
    /// Joins the caller's actix system if one is running, so that actors see their host's.
    pub(crate) fn start() -> io::Result<Self> {
        match running_arbiter() {
            Some(_) => Ok(Self { arbiter: Arbiter::try_new()?.handle(), own_system: None }),
            None => Self::start_apart(),
        }
    }

    /// Starts a system of its own, which outlives the caller's and does not need it to be running.
    pub(crate) fn start_apart() -> io::Result<Self> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let (started, system) = mpsc::channel();
        thread::Builder::new().name("gass".into()).spawn(move || {
            let runtime = std::cell::Cell::new(Some(runtime));
            let runner = System::with_tokio_rt(|| runtime.take().expect("asked for once"));
            started.send(System::current()).ok();
            runner.run()
        })?;
        let system = system.recv().map_err(io::Error::other)?;
        Ok(Self { arbiter: system.arbiter().clone(), own_system: Some(system) })
    }

    pub(crate) fn arbiter(&self) -> &ArbiterHandle {
        &self.arbiter
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        match &self.own_system {
            Some(system) => system.stop(),
            None => _ = self.arbiter.stop(),
        }
    }
}

/// The arbiter that is running the caller, if one is.
pub(crate) fn running_arbiter() -> Option<ArbiterHandle> {
    Arbiter::try_current().filter(|arbiter| arbiter.alive() && Handle::try_current().is_ok())
}
