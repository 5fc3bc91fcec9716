use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use gass_core::transfer::{Error, Tally};
use slab::Slab;

use crate::transfer::request::Record;

/// How far a [`Transfer`](super::Transfer) or a [`Tree`](super::Tree) has got. Read it from any
/// thread, as often as you like.
#[derive(Clone, Debug, Default)]
pub struct Progress(Arc<Mutex<Watched>>);

#[derive(Debug, Default)]
struct Watched {
    /// Bytes transferred before the current request, or the current files of a tree.
    completed: u64,
    current: Option<Arc<Record>>,
    /// What has come of a file that goes in parts. It counts in place of any request.
    in_parts: Option<u64>,
    /// That of such a file, or of all that a sync has to copy.
    length: Option<u64>,
    files: Slab<Progress>,
    listings: Slab<Progress>,
    /// Bytes that are known to have arrived.
    kept: u64,
    attempts: u32,
    setback: Option<Error>,
}

impl Progress {
    /// Bytes transferred, including any that a get resumed from.
    pub fn transferred(&self) -> u64 {
        let watched = self.lock();
        let in_files: u64 = watched.files.iter().map(|(_, file)| file.transferred()).sum();
        let current = watched.current.as_ref().map(|record| start(record) + record.transferred());
        watched.completed + in_files + watched.in_parts.or(current).unwrap_or(0)
    }

    /// The length of the whole file, or of all that a sync has to copy, if and when it is known.
    pub fn length(&self) -> Option<u64> {
        let watched = self.lock();
        let current = || watched.current.as_ref().and_then(|it| Some(start(it) + it.length()?));
        watched.length.or_else(current)
    }

    /// What went wrong, while the transfer waits to try again.
    #[doc(alias = "last_error")]
    pub fn setback(&self) -> Option<Error> {
        let watched = self.lock();
        watched.setback.clone().or_else(|| {
            watched.files.iter().chain(&watched.listings).find_map(|(_, part)| part.setback())
        })
    }

    /// How many requests have been made. It is zero until the transfer starts.
    pub fn attempts(&self) -> u32 {
        self.lock().attempts
    }

    /// The bytes and the attempts so far, for a transfer that has run for `elapsed`.
    pub fn tally(&self, elapsed: Duration) -> Tally {
        let mut tally = Tally::default();
        (tally.bytes, tally.elapsed, tally.attempts) =
            (self.transferred(), elapsed, self.attempts());
        tally
    }

    pub(crate) fn kept(&self) -> u64 {
        self.lock().kept
    }

    pub(super) fn note_kept(&self, kept: u64) {
        self.lock().kept = kept;
    }

    pub(super) fn note_attempts(&self, attempts: u32, setback: Option<Error>) {
        let mut watched = self.lock();
        (watched.attempts, watched.setback) = (watched.attempts.max(attempts), setback);
    }

    pub(super) fn watch(&self, record: &Arc<Record>) {
        let mut watched = self.lock();
        watched.setback = None;
        // The other requests of a put in parts carry none of the file.
        if record.head().dav_method().is_none() {
            (watched.current, watched.in_parts, watched.length) =
                (Some(Arc::clone(record)), None, None);
        }
    }

    pub(super) fn note_parts(&self, transferred: u64, length: u64) {
        let mut watched = self.lock();
        (watched.in_parts, watched.length) = (Some(transferred), Some(length));
    }

    pub(super) fn note_length(&self, length: Option<u64>) {
        self.lock().length = length;
    }

    /// Counts the files of a batch.
    pub(super) fn add(&self, bytes: u64) {
        self.lock().completed += bytes;
    }

    /// Shows a listing's failed attempts, but not its bytes, while it runs.
    pub(super) async fn including_listing<T>(
        &self,
        listing: Self,
        running: impl Future<Output = T>,
    ) -> T {
        let key = self.lock().listings.insert(listing);
        let result = running.await;
        self.lock().listings.remove(key);
        result
    }

    /// Keeps the count of the current request when the next one starts.
    pub(super) fn end_request(&self) {
        let mut watched = self.lock();
        watched.completed += watched.current.take().map_or(0, |record| record.transferred());
    }

    /// Counts a file of a tree while it is being copied, and afterwards.
    pub(crate) async fn including<T>(&self, file: Self, copying: impl Future<Output = T>) -> T {
        let key = self.lock().files.insert(file);
        let result = copying.await;
        let mut watched = self.lock();
        watched.completed += watched.files.remove(key).transferred();
        result
    }

    fn lock(&self) -> MutexGuard<'_, Watched> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// The sum of several, as a tree's is of its files.
impl FromIterator<Self> for Progress {
    fn from_iter<I: IntoIterator<Item = Self>>(parts: I) -> Self {
        let files = parts.into_iter().enumerate().collect();
        Self(Arc::new(Watched { files, ..Watched::default() }.into()))
    }
}

/// Where in the file the request's body starts.
fn start(record: &Record) -> u64 {
    record.peer_description().and_then(|told| told.part()).map_or(0, |part| part.start)
}
