//! The parts of the cache that its drivers use.

use std::path::Path;
use std::time::SystemTime;

pub use crate::cache::fetch::{Comparison, Download, FetchAction, FetchMachine, FetchOptions};
pub use crate::cache::format::Origin;
pub use crate::cache::maintenance::{Eviction, Scan};
pub use crate::cache::store::{Failure, Growth, Notes, Unlock};
use crate::cache::{Directories, Disk, Entry, Error, File, Key, Layout, Owner, Store, Tag, Ticket};

/// An in-memory [`Disk`] with fault injection.
#[cfg(feature = "simulation")]
pub mod memory {
    pub use crate::cache::disk::memory::{Fault, Files, Memory, Shared};
}

/// As [`Entry::handle_ending`], but can also record where the content came from.
pub fn handle_unlock(entry: &mut Entry, ticket: Ticket, unlock: Unlock) {
    entry.handle_unlock(ticket, unlock);
}

/// Where the file came from, if gass downloaded it.
pub fn origin(file: &File) -> Option<&Origin> {
    file.origin.as_ref()
}

/// Where the holder of an entry's lock downloads to, relative to the cache's root.
pub fn download_path(store: &Store<impl Disk>, key: Key) -> String {
    store.download_path(key)
}

/// Whether the temporary file called `name` is a partial download whose entry is not locked.
pub fn is_idle_download(store: &Store<impl Disk>, name: &str) -> Result<bool, Error> {
    store.is_idle_download(name)
}

/// Whether a gass process, whose last heartbeat was at `last_heartbeat`, has died.
pub fn has_died(store: &Store<impl Disk>, owner: &Owner, last_heartbeat: SystemTime) -> bool {
    store.has_died(owner, last_heartbeat)
}

/// The directories of the cache at `root`, with those of a URL and a tag.
pub fn directories(layout: Layout, root: &Path, url: &str, tag: &Tag) -> Directories {
    layout.directories(root, url, tag)
}

/// The directory to watch for changes of an entry's lock, and the prefix of the entry's names in it.
pub fn watch_target(layout: Layout, key: Key) -> (String, String) {
    layout.watch_target(key)
}

/// A tag that garbage collection removes once `owner` is dead.
pub fn job_tag(owner: &Owner, ticket: Ticket) -> Tag {
    Tag::of_job(owner, ticket)
}

/// The process that owns a job's tag. `None` for any other tag.
pub fn job_owner(tag: &Tag) -> Option<Owner> {
    tag.job_owner()
}

/// Refuses a URL or a tag that is over the length limit.
pub fn check_lengths(url: &str, tag: &Tag) -> Result<(), Error> {
    Error::check_length("URL", url).and(Error::check_length("tag", tag.as_str()))
}

/// The error for a URL that is not in the cache.
pub fn not_cached(url: &str) -> Error {
    Error::not_cached(url)
}

/// Whether there is an entry of this key, or the tag holds what is left of one.
pub fn has_entry(store: &Store<impl Disk>, key: Key, tag: &Tag) -> bool {
    store.has_entry(key, tag.key())
}

/// The time that its origin gave the file, as exactly as that is known.
pub fn origin_time(file: &File) -> Option<SystemTime> {
    file.origin.as_ref().and_then(|origin| origin.version.exact_time())
}

/// Whether a server could not be reached, or has failed with a 5xx, and none has denied.
pub fn is_outage(error: &Error) -> bool {
    error.is_outage()
}

/// Whether a disk or a quota has no blocks or no inodes left.
pub fn is_out_of_space(error: &Error) -> bool {
    error.is_out_of_space()
}

/// Whether this process may not write where it had to.
pub fn is_read_only(error: &Error) -> bool {
    error.is_read_only()
}

/// Whether each server that was asked says that the file does not exist.
pub fn is_not_found(error: &Error) -> bool {
    error.is_not_found()
}
