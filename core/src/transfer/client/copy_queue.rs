//! The files of a tree that are ready to be copied: which go together, and on how many connections.

use std::collections::VecDeque;

use super::parallelism::{FOREIGN_CONNECTIONS, Parallelism};
use crate::transfer::limits::{MAX_BATCH, MAX_BATCH_FILES, MAX_BATCHED_FILE};
use crate::transfer::types::{BatchedFile, Entry};

/// Fewer files than this are not worth another connection.
const MIN_BATCH_FILES: usize = 16;

/// Bytes in the paths of a batch, which a get sends as a body of up to 64 KiB.
const MAX_BATCH_PATHS: usize = 20 * 1024;

/// Each entry is named by its path from the top of the tree.
#[derive(Debug)]
pub(super) struct CopyQueue {
    settings: Parallelism,
    connections: usize,
    busy: usize,
    single: VecDeque<Entry>,
    /// The batch that is being filled.
    batch: Vec<Entry>,
    batch_bytes: usize,
    batch_paths: usize,
    full: VecDeque<Vec<Entry>>,
    /// Of all that has been found to need copying.
    files: usize,
    bytes: u64,
    bytes_done: u64,
}

pub(super) enum Copy {
    /// With its connections.
    Single(Entry, usize),
    Batch(Vec<Entry>),
}

impl CopyQueue {
    pub(super) fn new(settings: Parallelism) -> Self {
        Self {
            settings,
            connections: settings.most(true),
            busy: 0,
            single: VecDeque::new(),
            batch: Vec::new(),
            batch_bytes: 0,
            batch_paths: 0,
            full: VecDeque::new(),
            files: 0,
            bytes: 0,
            bytes_done: 0,
        }
    }

    /// Counts a file that will be pushed.
    pub(super) fn expect(&mut self, file: &Entry) {
        self.files += 1;
        self.bytes = self.bytes.saturating_add(file.size.unwrap_or(0));
    }

    pub(super) fn expected_bytes(&self) -> u64 {
        self.bytes
    }

    pub(super) fn push(&mut self, file: Entry, may_batch: bool) {
        let size = if file.is_directory() { Some(0) } else { file.size };
        let is_small = |size: &u64| *size <= MAX_BATCHED_FILE && file.name.len() <= MAX_BATCH_PATHS;
        let Some(size) = size.filter(|size| may_batch && is_small(size)) else {
            return self.single.push_back(file);
        };
        let bytes = size as usize + BatchedFile::overhead(&file.name);
        if self.batch_bytes + bytes > MAX_BATCH
            || self.batch_paths + file.name.len() > MAX_BATCH_PATHS
        {
            self.flush();
        }
        (self.batch_bytes, self.batch_paths) =
            (self.batch_bytes + bytes, self.batch_paths + file.name.len());
        self.batch.push(file);
        // Even shares, so that all connections get through their slow start together.
        let even = self.files.div_ceil(self.connections);
        if self.batch.len() >= even.clamp(MIN_BATCH_FILES, MAX_BATCH_FILES) {
            self.flush();
        }
    }

    /// Lets the batch go as it is.
    pub(super) fn flush(&mut self) {
        (self.batch_bytes, self.batch_paths) = (0, 0);
        match self.batch.len() {
            0 | 1 => self.single.extend(self.batch.pop()),
            _ => self.full.push_back(std::mem::take(&mut self.batch)),
        }
    }

    pub(super) fn has_ready(&self) -> bool {
        !self.single.is_empty() || !self.full.is_empty()
    }

    pub(super) fn is_idle(&self) -> bool {
        self.busy == 0 && !self.has_ready() && self.batch.is_empty()
    }

    /// The next copy, if there are connections for it. A large file's share of them is its share of
    /// the bytes that are left.
    pub(super) fn pop(&mut self, is_own_server: bool) -> Option<Copy> {
        let Some(file) = self.single.front() else {
            return (!self.full.is_empty() && self.reserve(1))
                .then(|| self.full.pop_front().map(Copy::Batch))?;
        };
        let left = self.bytes.saturating_sub(self.bytes_done).max(1) as f64;
        let size = file.size.filter(|&size| self.settings.is_large(size)).unwrap_or(0);
        let most = if is_own_server || self.settings.limit.is_some() {
            self.connections
        } else {
            FOREIGN_CONNECTIONS
        };
        let share =
            ((self.connections as f64 * size as f64 / left).round() as usize).clamp(1, most);
        self.reserve(share).then(|| Some(Copy::Single(self.single.pop_front()?, share)))?
    }

    pub(super) fn has_free_connection(&self) -> bool {
        self.busy < self.connections
    }

    pub(super) fn reserve(&mut self, connections: usize) -> bool {
        let fits = self.busy + connections <= self.connections;
        self.busy += if fits { connections } else { 0 };
        fits
    }

    /// Gives connections back, after so many bytes have been dealt with.
    pub(super) fn release(&mut self, connections: usize, bytes: u64) {
        self.busy -= connections;
        self.bytes_done = self.bytes_done.saturating_add(bytes);
    }
}
