//! Copying a tree: which directories to make, which files to copy, how many at once, and when to
//! give up.

use std::collections::VecDeque;
use std::vec;

use url::Url;

use super::{Directories, Directory, Listing, ListingFormat, TransferError, Walk};
use crate::transfer::limits::MAX_FAULTS_IN_A_ROW;
use crate::transfer::types::{Entry, EntryKind, Error, Operation};

/// Copies under way at once: enough to hide each one's round trips and syncs.
pub const MAX_COPIES: usize = 16;

/// The memory that listings take before any file is copied: about a million entries.
const LOOK_AHEAD: usize = 128 * 1024 * 1024;

/// Turns a directory into transfers. It lists everything first, because the copy may lie inside the
/// original, through a server, and would then be copied again.
#[derive(Debug)]
pub struct TreeMachine {
    operation: Operation,
    url: Url,
    walk: Walk,
    format: Option<ListingFormat>,
    listed: VecDeque<Listed>,
    /// Roughly what `listed` takes.
    waiting_memory: usize,
    directories: Directories,
    /// The directory that is being made. There is one at a time.
    making: Option<Directory>,
    /// Directories that could not be made, while listings from below them may still come.
    skipped: Vec<Directory>,
    copies: usize,
    failures: VecDeque<TransferError>,
    faults_in_a_row: usize,
    has_given_up: bool,
}

/// What the driver is to do. It runs these side by side.
#[derive(Debug)]
pub enum TreeAction {
    /// List a directory of the source, for [`TreeMachine::handle_listing`].
    List(Directory, Option<ListingFormat>),
    /// Make a directory that files will go in, for [`TreeMachine::handle_directory`].
    PrepareDirectory(Directory),
    /// Make an empty directory on the server, for [`TreeMachine::handle_copy`].
    PutDirectory { url: Url },
    /// Get or put a file, for [`TreeMachine::handle_copy`].
    CopyFile { url: Url, path: Vec<u8>, size: Option<u64> },
    /// Tell the caller of a failure that is not a copy's.
    Report(TransferError),
    /// Stop, and drop any copies that are under way.
    Finish,
}

/// A directory whose files are yet to be copied.
#[derive(Debug)]
struct Listed {
    directory: Directory,
    entries: vec::IntoIter<Result<Entry, Error>>,
    /// Whether the copy of the directory itself is still to be made.
    is_unmade: bool,
    memory: usize,
}

impl TreeMachine {
    pub fn new(operation: Operation, url: Url) -> Self {
        Self {
            operation,
            walk: Walk::new(&url),
            url,
            format: None,
            listed: VecDeque::new(),
            waiting_memory: 0,
            directories: Directories::MadeFirst,
            making: None,
            skipped: Vec::new(),
            copies: 0,
            failures: VecDeque::new(),
            faults_in_a_row: 0,
            has_given_up: false,
        }
    }

    /// `None` while it waits for the result of an action.
    pub fn poll_action(&mut self) -> Option<TreeAction> {
        if self.has_given_up {
            return Some(TreeAction::Finish);
        }
        // With the server gone, every remaining file would spend its retries to say the same.
        if self.faults_in_a_row >= MAX_FAULTS_IN_A_ROW {
            self.has_given_up = true;
            let reason = format!(
                "{MAX_FAULTS_IN_A_ROW} files in a row could not get through, so the rest were not tried"
            );
            return Some(self.report(&self.url, Error::Aborted(reason)));
        }
        let action =
            self.failures.pop_front().map(TreeAction::Report).or_else(|| self.next_action())?;
        match &action {
            TreeAction::Report(failure) => self.count(Some(failure.error())),
            TreeAction::PutDirectory { .. } | TreeAction::CopyFile { .. } => self.copies += 1,
            _ => {}
        }
        Some(action)
    }

    pub fn handle_listing(
        &mut self,
        directory: Directory,
        listing: Result<Listing, TransferError>,
    ) {
        let is_skipped = self.skipped.iter().any(|skipped| skipped.contains(&directory));
        let entries = listing.as_ref().ok().filter(|_| !is_skipped).map(|it| &it.entries[..]);
        if let Err(error) = self.walk.handle_listing(&directory, entries.unwrap_or_default()) {
            self.failures.push_back(TransferError::new(self.operation, &directory.url, error));
        }
        match listing {
            _ if is_skipped => {}
            Ok(listing) => self.add(directory, listing),
            Err(failure) => self.failures.push_back(failure),
        }
    }

    /// If a directory cannot be made, all that is in and below it is left out.
    pub fn handle_directory(&mut self, result: Result<Directories, TransferError>) {
        let Some(directory) = self.making.take() else { return };
        match result {
            Ok(directories) => return self.directories = directories,
            Err(failure) => self.failures.push_back(failure),
        }
        self.walk.skip(&directory);
        self.listed.retain(|listed| !directory.contains(&listed.directory));
        self.waiting_memory = self.listed.iter().map(|listed| listed.memory).sum();
        self.skipped.push(directory);
    }

    pub fn handle_copy(&mut self, failure: Option<&Error>) {
        self.copies -= 1;
        self.count(failure);
    }

    fn next_action(&mut self) -> Option<TreeAction> {
        loop {
            if self.waiting_memory < LOOK_AHEAD {
                if let Some(directory) = self.walk.poll_directory() {
                    return Some(TreeAction::List(directory, self.format));
                }
                if self.walk.is_listing() {
                    return None;
                }
                self.skipped.clear();
            }
            if self.making.is_some() || self.copies == MAX_COPIES {
                return None;
            }
            if self.listed.is_empty() {
                return (self.copies == 0).then_some(TreeAction::Finish);
            }
            match self.next_in_first_listed() {
                None => self.waiting_memory -= self.listed.pop_front()?.memory,
                action => return action,
            }
        }
    }

    fn add(&mut self, directory: Directory, Listing { format, mut entries, .. }: Listing) {
        self.format = Some(format);
        entries.shrink_to_fit();
        let in_names: usize = entries.iter().flatten().map(|entry| entry.name.len()).sum();
        let in_paths = 2 * directory.url.as_str().len();
        let memory = size_of::<Listed>() + size_of_val(&entries[..]) + in_names + in_paths;
        self.waiting_memory += memory;
        let entries = entries.into_iter();
        self.listed.push_back(Listed { directory, entries, is_unmade: true, memory });
    }

    fn next_in_first_listed(&mut self) -> Option<TreeAction> {
        let Listed { directory, entries, is_unmade, .. } = self.listed.front_mut()?;
        if std::mem::take(is_unmade) {
            if self.operation == Operation::Put && entries.len() == 0 {
                return Some(TreeAction::PutDirectory { url: directory.url.clone() });
            }
            if self.directories == Directories::MadeFirst {
                return Some(TreeAction::PrepareDirectory(
                    self.making.insert(directory.clone()).clone(),
                ));
            }
        }
        let is_directory = |it: &Entry| it.kind == EntryKind::Directory;
        let (url, error) = match entries.find(|entry| !entry.as_ref().is_ok_and(is_directory))? {
            Ok(Entry { name, kind: EntryKind::File, size, .. }) => {
                let (url, path) = (directory.url_of(&name), directory.path_of(&name));
                return Some(TreeAction::CopyFile { url, path, size });
            }
            Ok(Entry { name, kind: EntryKind::DirectoryLink, .. }) => {
                (directory.url_of(&name), Error::NotCopied("a link to a directory is not followed"))
            }
            Ok(Entry { name, .. }) => (
                directory.url_of(&name),
                Error::NotCopied("it is neither a regular file nor a directory"),
            ),
            Err(error) => (directory.url.clone(), error),
        };
        Some(self.report(&url, error))
    }

    fn count(&mut self, failure: Option<&Error>) {
        let is_temporary = failure.is_some_and(|error| error.may_pass_after().is_some());
        self.faults_in_a_row = if is_temporary { self.faults_in_a_row + 1 } else { 0 };
    }

    fn report(&self, url: &Url, error: Error) -> TreeAction {
        TreeAction::Report(TransferError::new(self.operation, url, error))
    }
}
