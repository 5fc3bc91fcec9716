//! A log between its job and its server. The job writes to a temporary file, so it waits for no server.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, Read};
use std::os::unix::fs::FileExt;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};

/// The bytes that wait in memory once the file can take no more. The job then waits, as for a pipe.
const MAX_OVERFLOW: usize = 1024 * 1024;

#[derive(Debug)]
pub(super) struct Spool {
    state: Mutex<State>,
    changed: Condvar,
}

/// It reads to the end once every writer has been dropped.
#[derive(Debug)]
pub(super) struct SpoolReader {
    spool: Arc<Spool>,
    position: u64,
}

#[derive(Debug)]
pub(super) struct SpoolWriter(Arc<Spool>);

#[derive(Debug)]
struct State {
    file: Option<File>,
    length: u64,
    /// Whether the file has all that was written.
    is_whole: bool,
    overflow: VecDeque<u8>,
    writers: usize,
    has_reader: bool,
}

impl Spool {
    pub(super) fn new() -> (Arc<Self>, SpoolReader) {
        let (file, overflow) = (tempfile::tempfile().ok(), VecDeque::new());
        let state =
            State { file, length: 0, is_whole: true, overflow, writers: 0, has_reader: true };
        let spool = Arc::new(Self { state: state.into(), changed: Condvar::new() });
        (Arc::clone(&spool), SpoolReader { spool, position: 0 })
    }

    pub(super) fn writer(self: &Arc<Self>) -> SpoolWriter {
        self.change(|state| state.writers += 1);
        SpoolWriter(Arc::clone(self))
    }

    /// The file, unless it lacks something. Its position is at the start.
    pub(super) fn whole(&self) -> Option<File> {
        let state = self.lock_when(|_| true);
        state.file.as_ref().filter(|_| state.is_whole)?.try_clone().ok()
    }

    fn change(&self, change: impl FnOnce(&mut State)) {
        change(&mut self.lock_when(|_| true));
        self.changed.notify_all();
    }

    fn lock_when(&self, is_ready: impl Fn(&State) -> bool) -> MutexGuard<'_, State> {
        let state = self.state.lock().unwrap_or_else(PoisonError::into_inner);
        self.changed.wait_while(state, |it| !is_ready(it)).unwrap_or_else(PoisonError::into_inner)
    }
}

impl SpoolWriter {
    pub(super) fn write(&self, bytes: &[u8]) {
        let mut state = self.0.lock_when(|it| it.overflow.len() < MAX_OVERFLOW || !it.has_reader);
        let write = |file: &File| file.write_all_at(bytes, state.length).is_ok();
        state.is_whole = state.is_whole && state.file.as_ref().is_some_and(write);
        if state.is_whole {
            state.length += bytes.len() as u64;
        } else if state.has_reader {
            state.overflow.extend(bytes);
        }
        self.0.changed.notify_all();
    }
}

impl Read for SpoolReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let position = self.position;
        let mut state = (self.spool)
            .lock_when(|it| position < it.length || !it.overflow.is_empty() || it.writers == 0);
        let Some(file) = state.file.as_ref().filter(|_| position < state.length) else {
            self.spool.changed.notify_all();
            return state.overflow.read(buffer);
        };
        let length = (state.length - position).min(buffer.len() as u64) as usize;
        file.read_exact_at(&mut buffer[..length], position)?;
        self.position += length as u64;
        Ok(length)
    }
}

impl Drop for SpoolWriter {
    fn drop(&mut self) {
        self.0.change(|state| state.writers -= 1);
    }
}

impl Drop for SpoolReader {
    fn drop(&mut self) {
        self.spool.change(|state| state.has_reader = false);
    }
}
