//! Files in a bucket of an object store, which any number of servers and clients share.
//! `docs/object-stores.md` specifies what is kept there. It uses `server`, `types` and `limits`.
//!
//! | File | Has |
//! |---|---|
//! | `store`, `source`, `fault` | The [`ObjectStore`] and [`Host`] traits, through which all I/O goes |
//! | `key`, `metadata`, `journal`, `note` | The stored formats |
//! | `retry`, `probe` | When a request is repeated, and whether the store honours conditions |
//! | `read`, `put`, `parts`, `append`, `batch`, `list`, `manage` | The operations on files |
//! | `maintenance` | Merging idle logs, and clearing away what a dead process has left |
//! | `memory` | A store for tests |

mod append;
mod batch;
mod fault;
mod journal;
mod key;
mod list;
mod maintenance;
mod manage;
#[cfg(feature = "simulation")]
pub mod memory;
mod metadata;
mod note;
mod parts;
mod probe;
mod put;
mod read;
mod retry;
mod source;
mod store;

use std::sync::Arc;

pub use self::fault::{Fault, StoreFault, classify};
pub use self::key::Key;
pub use self::list::Entries;
pub use self::manage::Relocation;
pub use self::put::{Put, Staged};
pub use self::read::File;
pub use self::source::{Blocks, Source};
pub use self::store::{
    Body, Cursor, Host, Object, ObjectStore, Page, Precondition, Spool, UserMetadata,
};
use crate::transfer::limits::MAX_SINGLE_PUT;

/// Requests that one operation has in flight, where they are small.
const SIDE_BY_SIDE: usize = 16;

/// One process's access to the files below a prefix. Clones are the same.
#[derive(Clone, Debug)]
pub struct Bucket(Arc<Shared>);

/// Where a process keeps the notes of its unfinished work.
#[derive(Clone, Debug)]
pub enum Scope {
    /// Below the prefix that it serves, where the other servers look.
    Server(Key),
    /// Beside each file, since a client may have no rights elsewhere.
    Client,
}

/// The sizes at which one way of storing gives way to another. A simulation makes them small.
#[derive(Clone, Copy, Debug)]
pub struct Sizes {
    /// The least part of a multipart upload.
    pub part: u64,
    /// The most that one request can store or copy.
    pub single_put: u64,
    /// The most that an append adds to a journal itself.
    pub inline: u64,
    /// From this length on, a segment is not copied into a longer one.
    pub full_segment: u64,
}

#[derive(Debug)]
pub struct Shared {
    store: Arc<dyn ObjectStore>,
    host: Arc<dyn Host>,
    /// The bucket's name.
    name: String,
    scope: Scope,
    sizes: Sizes,
    /// Tells this process from all others.
    process: Id,
    probed: futures::lock::Mutex<Option<probe::Support>>,
    queues: append::Queues,
    notes: maintenance::HeldNotes,
}

/// A random name for a write, a segment, a log or a process.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Id(u64);

impl Bucket {
    pub fn new(
        name: &str,
        scope: Scope,
        store: Arc<dyn ObjectStore>,
        host: Arc<dyn Host>,
        sizes: Sizes,
    ) -> Self {
        let (probed, queues, notes) = Default::default();
        let (name, process) = (name.to_owned(), Id(host.random()));
        Self(Arc::new(Shared { store, host, name, scope, sizes, process, probed, queues, notes }))
    }

    /// The directory outside which nothing is reached.
    pub fn root(&self) -> Key {
        match &self.scope {
            Scope::Server(root) => root.clone(),
            Scope::Client => Key::default(),
        }
    }

    fn new_id(&self) -> Id {
        Id(self.host.random())
    }
}

impl std::ops::Deref for Bucket {
    type Target = Shared;

    fn deref(&self) -> &Shared {
        &self.0
    }
}

impl Default for Sizes {
    fn default() -> Self {
        Self { part: 8 << 20, single_put: MAX_SINGLE_PUT, inline: 16 << 10, full_segment: 4 << 20 }
    }
}

impl Id {
    fn parse(text: &str) -> Option<Self> {
        u64::from_str_radix(text, 16).ok().map(Self)
    }
}

impl std::fmt::Display for Id {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{:016x}", self.0)
    }
}

fn lock<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}
