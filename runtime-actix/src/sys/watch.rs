//! Hearing of changes to directories, by inotify.

use std::collections::HashMap;
use std::fmt;
use std::io;
use std::mem::MaybeUninit;
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use rustix::fs::inotify::{self, CreateFlags, WatchFlags};
use slab::Slab;
use tokio::net::unix::pipe;

type Tell = Box<dyn Fn() + Send>;

/// All of a process's watches share one of these, since a user may have only 128.
#[derive(Clone)]
pub(crate) struct Watcher(Arc<Shared>);

/// Ends when it is dropped.
#[derive(Debug)]
pub(crate) struct Watch {
    watcher: Watcher,
    directory: i32,
    slot: usize,
}

struct Shared {
    /// No pipe, but tokio can wait for it as for one.
    inotify: pipe::Receiver,
    listeners: Mutex<HashMap<i32, Slab<(String, Tell)>>>,
}

impl Watcher {
    /// Its task runs on the caller's runtime.
    pub(crate) fn start() -> Option<Self> {
        let inotify = inotify::init(CreateFlags::CLOEXEC | CreateFlags::NONBLOCK).ok()?;
        let inotify = pipe::Receiver::from_owned_fd_unchecked(inotify).ok()?;
        let watcher = Self(Arc::new(Shared { inotify, listeners: Mutex::default() }));
        let shared = Arc::clone(&watcher.0);
        tokio::spawn(async move {
            while shared.inotify.readable().await.is_ok() {
                shared.inotify.try_io(|| shared.dispatch()).ok();
            }
        });
        Some(watcher)
    }

    /// Calls `tell` when a name that starts with `prefix` comes or goes.
    pub(crate) fn watch(&self, directory: &Path, prefix: String, tell: Tell) -> Option<Watch> {
        let changes = WatchFlags::CREATE | WatchFlags::MOVED_TO | WatchFlags::DELETE;
        let directory = inotify::add_watch(&self.0.inotify, directory, changes).ok()?;
        let slot = self.0.listeners().entry(directory).or_default().insert((prefix, tell));
        Some(Watch { watcher: self.clone(), directory, slot })
    }
}

impl Shared {
    /// Reads until nothing is left. An event without a name says that the directory has gone.
    fn dispatch(&self) -> io::Result<()> {
        let mut buffer = [MaybeUninit::uninit(); 4096];
        let mut events = inotify::Reader::new(&self.inotify, &mut buffer);
        loop {
            let event = events.next()?;
            for (_, (prefix, tell)) in self.listeners().get(&event.wd()).into_iter().flatten() {
                if event
                    .file_name()
                    .is_none_or(|name| name.to_bytes().starts_with(prefix.as_bytes()))
                {
                    tell();
                }
            }
        }
    }

    fn listeners(&self) -> MutexGuard<'_, HashMap<i32, Slab<(String, Tell)>>> {
        self.listeners.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Drop for Watch {
    fn drop(&mut self) {
        let mut all = self.watcher.0.listeners();
        let Some(listeners) = all.get_mut(&self.directory) else { return };
        listeners.try_remove(self.slot);
        if listeners.is_empty() {
            all.remove(&self.directory);
            inotify::remove_watch(&self.watcher.0.inotify, self.directory).ok();
        }
    }
}

impl fmt::Debug for Watcher {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Watcher").field(&self.0.inotify).finish()
    }
}
