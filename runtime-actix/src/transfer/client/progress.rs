use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::transfer::request::Record;

/// How far a [`Transfer`](super::Transfer) has got. Read it from any thread, as often as you like.
#[derive(Clone, Debug, Default)]
pub struct Progress(Arc<Mutex<Watched>>);

#[derive(Debug, Default)]
struct Watched {
    /// Bytes of earlier requests that count: those of a live log before its last pause.
    settled: u64,
    current: Option<Arc<Record>>,
}

impl Progress {
    /// Bytes of the body that have crossed the wire. It starts again when another URL is tried.
    pub fn transferred(&self) -> u64 {
        let watched = self.lock();
        watched.settled + watched.current.as_ref().map_or(0, |record| record.transferred())
    }

    /// The length of the body, if and when it is known.
    pub fn length(&self) -> Option<u64> {
        self.lock().current.as_ref()?.length()
    }

    pub(super) fn watch(&self, record: &Arc<Record>) {
        self.lock().current = Some(Arc::clone(record));
    }

    /// Keeps the count of the current request when the next one starts.
    pub(super) fn settle(&self) {
        let mut watched = self.lock();
        watched.settled += watched.current.take().map_or(0, |record| record.transferred());
    }

    fn lock(&self) -> MutexGuard<'_, Watched> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
