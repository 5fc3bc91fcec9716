//! Copying a tree: which directories to list, which files to copy, how many at once, and when to
//! give up. Paths here are names joined by `/`, from the top of the tree.

use std::collections::VecDeque;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::vec;

use url::Url;

use super::TransferError;
use crate::transfer::limits::{MAX_DEPTH, MAX_FAULTS_IN_A_ROW};
use crate::transfer::types::{Error, Operation, child_url};

/// Copies under way at once: enough to hide each one's round trips and syncs.
const MAX_COPIES: usize = 16;

/// Entries that are listed and not yet copied.
const MAX_WAITING: usize = 4_000_000;

/// The memory that listings take before any file is copied: about a million entries.
const LOOK_AHEAD: usize = 128 * 1024 * 1024;

/// So many nested directories with the same subdirectories are taken for a cycle of links. Linux
/// follows 40 links.
const MAX_ALIKE: usize = 24;

/// Turns a directory into transfers. It lists everything first, because the copy may lie inside the
/// original, through a server, and would then be copied again.
#[derive(Debug)]
pub struct TreeMachine {
    operation: Operation,
    url: Url,
    /// The top directory, until it is listed.
    top: Option<Directory>,
    /// The ancestors of the next directory to be listed.
    ancestors: Vec<Ancestor>,
    listed: VecDeque<Listed>,
    waiting_entries: usize,
    /// Roughly what `listed` takes.
    waiting_memory: usize,
    /// The listing or the making of a directory that is under way. There is one at a time.
    pending: Option<Directory>,
    copies: usize,
    failure: Option<TransferError>,
    faults_in_a_row: usize,
    has_given_up: bool,
}

/// What the driver is to do. It runs these side by side.
#[derive(Debug)]
pub enum TreeAction {
    /// List a directory of the source, for [`TreeMachine::handle_listing`].
    List { url: Url, path: Vec<u8> },
    /// Make a local directory, for [`TreeMachine::handle_directory`].
    MakeDirectory { path: Vec<u8> },
    /// Put an empty directory, for [`TreeMachine::handle_copy`].
    PutDirectory { url: Url },
    /// Get or put a file, for [`TreeMachine::handle_copy`].
    CopyFile { url: Url, path: Vec<u8>, size: Option<u64> },
    /// Tell the caller of a failure that is not a copy's.
    Report(TransferError),
    /// Stop, and drop any copies that are under way.
    Finish,
}

/// One entry of a listing.
#[derive(Debug)]
pub struct TreeEntry {
    pub name: Vec<u8>,
    pub kind: EntryKind,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum EntryKind {
    File { size: Option<u64> },
    Directory,
    DirectoryLink,
    Other,
}

#[derive(Clone, Debug)]
struct Directory {
    url: Url,
    path: Vec<u8>,
    depth: usize,
}

#[derive(Debug)]
struct Ancestor {
    directory: Directory,
    unlisted: vec::IntoIter<Vec<u8>>,
    /// A digest of its subdirectories' names, if there are several.
    digest: Option<u64>,
}

/// A directory whose files are yet to be copied.
#[derive(Debug)]
struct Listed {
    directory: Directory,
    entries: vec::IntoIter<Result<TreeEntry, Error>>,
    /// Whether the copy of the directory itself has to be made first.
    is_unmade: bool,
    memory: usize,
}

impl TreeMachine {
    pub fn new(operation: Operation, url: Url) -> Self {
        Self {
            operation,
            top: Some(Directory { url: child_url(&url, b""), path: Vec::new(), depth: 0 }),
            url,
            ancestors: Vec::new(),
            listed: VecDeque::new(),
            waiting_entries: 0,
            waiting_memory: 0,
            pending: None,
            copies: 0,
            failure: None,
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
        if self.faults_in_a_row == MAX_FAULTS_IN_A_ROW {
            self.has_given_up = true;
            let reason = format!(
                "{MAX_FAULTS_IN_A_ROW} files in a row could not get through, so the rest were not tried"
            );
            return Some(self.report(&self.url, Error::Aborted(reason)));
        }
        let action = self.failure.take().map(TreeAction::Report).or_else(|| self.next_action())?;
        match &action {
            TreeAction::Report(failure) => self.count(Some(failure.error())),
            TreeAction::PutDirectory { .. } | TreeAction::CopyFile { .. } => self.copies += 1,
            _ => {}
        }
        Some(action)
    }

    pub fn handle_listing(
        &mut self,
        listing: Result<Vec<Result<TreeEntry, Error>>, TransferError>,
    ) {
        let Some(directory) = self.pending.take() else { return };
        let (operation, url) = (self.operation, directory.url.clone());
        let failed = |error| TransferError::new(operation, url, error);
        self.failure = listing.and_then(|it| self.add(directory, it).map_err(failed)).err();
    }

    /// If a directory cannot be made, all that is in and below it is left out.
    pub fn handle_directory(&mut self, result: Result<(), Error>) {
        let (Some(directory), Err(error)) = (self.pending.take(), result) else { return };
        self.ancestors.retain(|ancestor| !directory.contains(&ancestor.directory));
        // What is below it was listed straight after it.
        while self.listed.front().is_some_and(|listed| directory.contains(&listed.directory)) {
            self.drop_first_listed();
        }
        self.failure = Some(TransferError::new(self.operation, directory.url, error));
    }

    pub fn handle_copy(&mut self, failure: Option<&Error>) {
        self.copies -= 1;
        self.count(failure);
    }

    fn next_action(&mut self) -> Option<TreeAction> {
        if self.pending.is_some() || self.copies == MAX_COPIES {
            return None;
        }
        loop {
            if self.waiting_memory < LOOK_AHEAD
                && let Some(directory) = self.next_to_list()
            {
                return Some(self.list(directory));
            }
            if self.listed.is_empty() {
                return (self.copies == 0).then_some(TreeAction::Finish);
            }
            match self.next_in_first_listed() {
                None => self.drop_first_listed(),
                action => return action,
            }
        }
    }

    fn next_to_list(&mut self) -> Option<Directory> {
        if let Some(top) = self.top.take() {
            return Some(top);
        }
        while self.ancestors.pop_if(|ancestor| ancestor.unlisted.len() == 0).is_some() {}
        let Ancestor { directory, unlisted, .. } = self.ancestors.last_mut()?;
        let (url, path) = directory.child(&unlisted.next()?);
        Some(Directory { url: child_url(&url, b""), path, depth: directory.depth + 1 })
    }

    fn list(&mut self, directory: Directory) -> TreeAction {
        if directory.depth > MAX_DEPTH {
            let error = self.abandon(format!("it is more than {MAX_DEPTH} directories deep"));
            return self.report(&directory.url, error);
        }
        let Directory { url, path, .. } = self.pending.insert(directory).clone();
        TreeAction::List { url, path }
    }

    fn add(
        &mut self,
        directory: Directory,
        mut entries: Vec<Result<TreeEntry, Error>>,
    ) -> Result<(), Error> {
        let unlisted: usize = self.ancestors.iter().map(|ancestor| ancestor.unlisted.len()).sum();
        if self.waiting_entries + unlisted + entries.len() > MAX_WAITING {
            return Err(self.abandon(format!("more than {MAX_WAITING} entries are waiting")));
        }
        // A put makes a directory by itself if there is anything to put in it.
        let is_unmade = self.operation == Operation::Get || entries.is_empty();
        let is_directory = |entry: &mut Result<TreeEntry, _>| {
            entry.as_ref().is_ok_and(|entry| entry.kind == EntryKind::Directory)
        };
        let names: Vec<_> =
            entries.extract_if(.., is_directory).flatten().map(|entry| entry.name).collect();
        let digest =
            (names.len() > 1).then(|| BuildHasherDefault::<DefaultHasher>::new().hash_one(&names));
        let alike = self.ancestors.iter().filter(|ancestor| ancestor.digest == digest);
        if digest.is_some() && alike.count() == MAX_ALIKE {
            return Err(self.abandon("its directories seem to lead in a circle".into()));
        }
        let unlisted = names.into_iter();
        self.ancestors.push(Ancestor { directory: directory.clone(), unlisted, digest });

        entries.shrink_to_fit();
        let in_names: usize = entries.iter().flatten().map(|entry| entry.name.len()).sum();
        let in_paths = 2 * directory.url.as_str().len();
        let memory = size_of::<Listed>() + size_of_val(&entries[..]) + in_names + in_paths;
        self.waiting_entries += entries.len();
        self.waiting_memory += memory;
        self.listed.push_back(Listed {
            directory,
            entries: entries.into_iter(),
            is_unmade,
            memory,
        });
        Ok(())
    }

    fn next_in_first_listed(&mut self) -> Option<TreeAction> {
        let Listed { directory, entries, is_unmade, .. } = self.listed.front_mut()?;
        if std::mem::take(is_unmade) {
            if self.operation == Operation::Put {
                return Some(TreeAction::PutDirectory { url: directory.url.clone() });
            }
            let path = self.pending.insert(directory.clone()).path.clone();
            return Some(TreeAction::MakeDirectory { path });
        }
        let entry = entries.next()?;
        self.waiting_entries -= 1;
        let (url, error) = match entry.map(|entry| (directory.child(&entry.name), entry.kind)) {
            Ok(((url, path), EntryKind::File { size })) => {
                return Some(TreeAction::CopyFile { url, path, size });
            }
            Ok(((url, _), EntryKind::DirectoryLink)) => {
                (url, Error::NotCopied("a link to a directory is not followed"))
            }
            Ok(((url, _), _)) => {
                (url, Error::NotCopied("it is neither a regular file nor a directory"))
            }
            Err(error) => (directory.url.clone(), error),
        };
        Some(self.report(&url, error))
    }

    fn drop_first_listed(&mut self) {
        if let Some(listed) = self.listed.pop_front() {
            self.waiting_entries -= listed.entries.len();
            self.waiting_memory -= listed.memory;
        }
    }

    fn count(&mut self, failure: Option<&Error>) {
        let is_temporary = failure.is_some_and(|error| error.may_pass_after().is_some());
        self.faults_in_a_row = if is_temporary { self.faults_in_a_row + 1 } else { 0 };
    }

    /// Lists no more of a tree that may have no end.
    fn abandon(&mut self, reason: String) -> Error {
        self.ancestors.clear();
        Error::TreeAbandoned(reason)
    }

    fn report(&self, url: &Url, error: Error) -> TreeAction {
        TreeAction::Report(TransferError::new(self.operation, url, error))
    }
}

impl Directory {
    fn child(&self, name: &[u8]) -> (Url, Vec<u8>) {
        let slash: &[u8] = if self.path.is_empty() { b"" } else { b"/" };
        (child_url(&self.url, name), [&self.path, slash, name].concat())
    }

    /// Whether `other` is this directory, or is below it.
    fn contains(&self, other: &Self) -> bool {
        let rest = other.path.strip_prefix(&self.path[..]);
        self.path.is_empty() || matches!(rest, Some([] | [b'/', ..]))
    }
}
