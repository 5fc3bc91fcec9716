//! Runs blocking work off the arbiters' event loops.

use std::ops::Deref;
use std::{future, panic};

use actix::Arbiter;
use tokio::runtime::Handle;

/// Starts `work` at once on the blocking pool. Without a runtime there is no event loop to block,
/// so the work runs inline.
pub(crate) fn offload<T, F>(work: F) -> impl Future<Output = T> + Send + use<T, F>
where
    T: Send + 'static,
    F: FnOnce() -> T + Send + 'static,
{
    let started = match Handle::try_current() {
        Ok(runtime) => Ok(runtime.spawn_blocking(work)),
        Err(_) => Err(work()),
    };
    async move {
        match started {
            Ok(task) => match task.await.map_err(|error| error.try_into_panic()) {
                Ok(result) => result,
                Err(Ok(payload)) => panic::resume_unwind(payload),
                // The runtime is shutting down, and is about to drop this future.
                Err(Err(_)) => future::pending().await,
            },
            Err(result) => result,
        }
    }
}

/// Blocks the thread on a future, without tokio's cooperative budget. That could run out, and only
/// a yield to the runtime, which cannot happen here, would restore it.
pub(crate) fn wait<T>(future: impl Future<Output = T>) -> T {
    pollster::block_on(tokio::task::unconstrained(future))
}

/// A value whose `drop` may block, as closing a large deleted file does.
#[derive(Debug)]
pub(crate) struct DropOffArbiter<T: Send + 'static>(Option<T>);

impl<T: Send> DropOffArbiter<T> {
    pub(crate) fn new(value: T) -> Self {
        Self(Some(value))
    }

    pub(crate) fn into_inner(mut self) -> T {
        self.0.take().expect("the value is taken only once")
    }
}

impl<T: Send> Deref for DropOffArbiter<T> {
    type Target = T;

    fn deref(&self) -> &T {
        self.0.as_ref().expect("the value is taken only on drop")
    }
}

impl<T: Send> Drop for DropOffArbiter<T> {
    fn drop(&mut self) {
        if self.0.is_some() && Arbiter::try_current().is_some() {
            let value = self.0.take();
            drop(offload(move || drop(value)));
        }
    }
}
