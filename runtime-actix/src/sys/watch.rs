//! Watching directories for changes, with inotify.

use std::collections::HashMap;
use std::fmt;
use std::io;
use std::mem::MaybeUninit;
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use rustix::fs::inotify::{self, CreateFlags, WatchFlags};
use slab::Slab;
use tokio::net::unix::pipe;

type Callback = Box<dyn Fn() + Send>;

/// An inotify instance. All watches share one, since the default limit is 128 for each user.
#[derive(Clone)]
pub(crate) struct Watcher(Arc<Shared>);

/// A watch, which is removed on drop.
#[derive(Debug)]
pub(crate) struct Watch {
    watcher: Watcher,
    directory: i32,
    slot: usize,
}

struct Shared {
    /// This is not a pipe, but tokio can poll it like one.
    inotify: pipe::Receiver,
    listeners: Mutex<HashMap<i32, Slab<(String, Callback)>>>,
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

    /// Calls `notify` when a file whose name starts with `prefix` is created, moved in or deleted.
    pub(crate) fn watch(
        &self,
        directory: &Path,
        prefix: String,
        notify: Callback,
    ) -> Option<Watch> {
        let changes = WatchFlags::CREATE | WatchFlags::MOVED_TO | WatchFlags::DELETE;
        let directory = inotify::add_watch(&self.0.inotify, directory, changes).ok()?;
        let slot = self.0.listeners().entry(directory).or_default().insert((prefix, notify));
        Some(Watch { watcher: self.clone(), directory, slot })
    }
}

impl Shared {
    /// Reads all pending events. An event without a name means that the directory was removed.
    fn dispatch(&self) -> io::Result<()> {
        let mut buffer = [MaybeUninit::uninit(); 4096];
        let mut events = inotify::Reader::new(&self.inotify, &mut buffer);
        loop {
            let event = events.next()?;
            for (_, (prefix, notify)) in self.listeners().get(&event.wd()).into_iter().flatten() {
                if event
                    .file_name()
                    .is_none_or(|name| name.to_bytes().starts_with(prefix.as_bytes()))
                {
                    notify();
                }
            }
        }
    }

    fn listeners(&self) -> MutexGuard<'_, HashMap<i32, Slab<(String, Callback)>>> {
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
