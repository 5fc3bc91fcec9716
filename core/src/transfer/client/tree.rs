//! Copying or syncing a tree: what to list, make, copy and remove, in which order, and when to give up.

use std::collections::VecDeque;
use std::vec;

use url::Url;

use super::copy_queue::{Copy, CopyQueue};
use super::manage::Known;
use super::sync::{Comparison, Differences, Extraneous, Removals};
use super::{
    Change, Directories, Directory, Listing, ListingFormat, Plan, Sides, SyncRules, TransferError,
    Walk,
};
use crate::transfer::limits::MAX_FAULTS_IN_A_ROW;
use crate::transfer::types::{Entry, EntryKind, Error, Mode, Operation, Precision};

/// The memory that listings take before any file is copied: about a million entries.
const LOOK_AHEAD: usize = 128 * 1024 * 1024;

/// Turns a directory into transfers. It lists everything first, because the copy may lie inside the
/// original, through a server, and would then be copied again.
///
/// Each entry in an action is named by its path from the top of the tree.
#[derive(Debug)]
pub struct TreeMachine {
    plan: Plan,
    rules: Option<SyncRules>,
    walk: Walk,
    listed: VecDeque<Listed>,
    /// Roughly what `listed` takes.
    waiting_memory: usize,
    queue: CopyQueue,
    directories: Directories,
    takes_batches: bool,
    /// The directory that is being made. There is one at a time.
    making: Option<Directory>,
    /// Directories that could not be made, while listings from below them may still come.
    skipped: Vec<Directory>,
    extraneous: Extraneous,
    /// `Some` once all else is done.
    removals: Option<Removals>,
    /// Whether it is comparing again, after it has removed what was in the way.
    is_second_pass: bool,
    notices: VecDeque<TreeAction>,
    has_failed: bool,
    faults_in_a_row: usize,
    has_given_up: bool,
}

/// What the driver is to do. It runs these side by side.
#[derive(Debug)]
pub enum TreeAction {
    /// List a directory on its sides, for [`TreeMachine::handle_listing`].
    List(Directory, Known),
    /// Make a directory that files will go in, for [`TreeMachine::handle_directory`].
    PrepareDirectory(Directory),
    /// Get or put a file, or make an empty directory, for [`TreeMachine::handle_copy`].
    Copy { entry: Entry, connections: usize },
    /// Get or put these by one request, for [`TreeMachine::handle_batch`].
    CopyBatch(Vec<Entry>),
    /// Complete the entries of a file and its copy, for [`TreeMachine::handle_inspection`].
    Inspect([Entry; 2]),
    /// Ask the source for an entry that its index lacks, for [`TreeMachine::handle_lookup`].
    LookUp(Entry),
    /// Remove this from the destination, for [`TreeMachine::handle_removal`].
    Remove(Entry),
    /// Tell the caller of a change that takes no work.
    Note(Change),
    /// Tell the caller of a failure that it has not seen.
    Report(TransferError),
    /// Stop, and drop any copies that are under way.
    Finish,
}

/// The listings of a directory, on each side that was asked for.
#[derive(Debug, Default)]
pub struct Listings {
    pub remote: Option<Result<Listing, TransferError>>,
    pub local: Option<Result<Listing, TransferError>>,
}

/// A directory whose files are yet to be copied.
#[derive(Debug)]
struct Listed {
    directory: Directory,
    to_copy: vec::IntoIter<Result<Entry, Error>>,
    to_inspect: vec::IntoIter<[Entry; 2]>,
    /// Whether the copy of the directory itself is still to be made.
    is_unmade: bool,
    /// Whether it is empty, so that no file stands for it.
    is_empty: bool,
    memory: usize,
}

impl TreeMachine {
    /// Without rules, it copies every file.
    pub fn new(plan: Plan, rules: Option<SyncRules>) -> Self {
        let sides = if rules.is_some() { Sides::BOTH } else { source_side(plan.operation) };
        Self {
            walk: Walk::new(&plan.url, sides, plan.parallelism.most(true)),
            queue: CopyQueue::new(plan.parallelism),
            takes_batches: plan.mode == Mode::Binary,
            plan,
            rules,
            listed: VecDeque::new(),
            waiting_memory: 0,
            directories: Directories::MadeFirst,
            making: None,
            skipped: Vec::new(),
            extraneous: Extraneous::default(),
            removals: None,
            is_second_pass: false,
            notices: VecDeque::new(),
            has_failed: false,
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
            return Some(TreeAction::Report(self.plan.failure(Error::Aborted(reason))));
        }
        let action = self.notices.pop_front().or_else(|| self.next_action())?;
        if let TreeAction::Report(failure) = &action {
            self.count(Some(failure.error()));
        }
        Some(action)
    }

    /// The bytes that have been found to need copying, unless the tree is still being listed.
    pub fn expected_bytes(&self) -> Option<u64> {
        (!self.walk.is_listing()).then(|| self.queue.expected_bytes())
    }

    pub fn handle_listing(
        &mut self,
        directory: Directory,
        Listings { mut remote, local }: Listings,
    ) {
        if let Some(Ok(listing)) = &mut remote {
            self.walk.handle_remote(&directory, listing);
        }
        let is_get = self.plan.operation == Operation::Get;
        let (source, destination) = if is_get { (remote, local) } else { (local, remote) };
        let destination = destination.filter(|it| !it.as_ref().is_err_and(is_missing)).transpose();
        let below = match source.transpose().and_then(|source| Ok((source, destination?))) {
            _ if self.skipped.iter().any(|skipped| skipped.contains(&directory.path)) => Vec::new(),
            Ok((source, destination)) => self.add(&directory, source, destination),
            Err(failure) => {
                self.notices.push_back(TreeAction::Report(failure));
                Vec::new()
            }
        };
        if let Err(error) = self.walk.descend(&directory, below) {
            self.notices.push_back(self.report(&directory.url, error));
        }
    }

    /// If a directory cannot be made, all that is in and below it is left out.
    pub fn handle_directory(&mut self, result: Result<Directories, TransferError>) {
        let Some(directory) = self.making.take() else { return };
        self.queue.release(1, 0);
        match result {
            Ok(directories) => return self.directories = directories,
            Err(failure) => self.notices.push_back(TreeAction::Report(failure)),
        }
        self.walk.skip(&directory);
        self.listed.retain(|listed| !directory.contains(&listed.directory.path));
        self.waiting_memory = self.listed.iter().map(|listed| listed.memory).sum();
        self.skipped.push(directory);
    }

    pub fn handle_copy(&mut self, entry: &Entry, connections: usize, failure: Option<&Error>) {
        self.queue.release(connections, entry.size.unwrap_or(0));
        self.count(failure);
    }

    /// Takes the bytes of a batch that got through, and the entries that did not. `failure` is that
    /// of its request.
    pub fn handle_batch(&mut self, bytes: u64, left: Vec<Entry>, failure: Option<&Error>) {
        self.queue.release(1, bytes);
        match failure {
            None => self.faults_in_a_row = 0,
            Some(error) => self.takes_batches &= error.may_pass_after().is_some(),
        }
        left.into_iter().for_each(|entry| self.queue.push(entry, false));
    }

    /// A file that still cannot be compared is copied.
    pub fn handle_inspection(&mut self, inspected: Result<[Entry; 2], TransferError>) {
        self.queue.release(1, 0);
        match (inspected, &self.rules) {
            (Ok([original, copy]), Some(rules))
                if rules.differs(&original, &copy) == Some(false) =>
            {
                self.note_unchanged(1);
            }
            (Ok([original, _]), _) => {
                self.queue.expect(&original);
                self.push(original);
            }
            (Err(failure), _) => self.notices.push_back(TreeAction::Report(failure)),
        }
    }

    /// Takes whether the source has the entry after all.
    pub fn handle_lookup(&mut self, entry: Entry, exists: Result<bool, TransferError>) {
        self.queue.release(1, 0);
        match (exists, &mut self.removals) {
            (Ok(false), Some(removals)) => removals.to_remove.push_back(entry),
            (Ok(_), _) => {}
            (Err(failure), _) => self.notices.push_back(TreeAction::Report(failure)),
        }
    }

    pub fn handle_removal(&mut self, failure: Option<&Error>) {
        self.queue.release(1, 0);
        self.count(failure);
    }

    fn next_action(&mut self) -> Option<TreeAction> {
        if self.waiting_memory < LOOK_AHEAD {
            if let Some((directory, known)) = self.walk.poll_directory() {
                // Only a sync compares what is listed.
                let precision =
                    if self.rules.is_some() { Precision::Exact } else { Precision::Estimates };
                return Some(TreeAction::List(directory, Known { precision, ..known }));
            }
            if self.walk.is_listing() {
                return None;
            }
            self.skipped.clear();
        }
        while !self.queue.has_ready() && self.making.is_none() && self.queue.has_free_connection() {
            if self.listed.is_empty() {
                self.queue.flush();
                break;
            }
            let memory = self.waiting_memory;
            if let Some(action) = self.take_from_first_listed().or_else(|| self.notices.pop_front())
            {
                return Some(action);
            }
            if memory >= LOOK_AHEAD && self.waiting_memory < LOOK_AHEAD {
                return self.next_action();
            }
        }
        match self.queue.pop(self.is_own_server()) {
            Some(Copy::Single(entry, connections)) => Some(TreeAction::Copy { entry, connections }),
            Some(Copy::Batch(entries)) => Some(TreeAction::CopyBatch(entries)),
            None if self.removals.is_some() || self.queue.is_idle() => self.next_removal(),
            None => None,
        }
    }

    /// Returns the subdirectories to go on with.
    fn add(
        &mut self,
        directory: &Directory,
        source: Option<Listing>,
        destination: Option<Listing>,
    ) -> Vec<(Vec<u8>, Sides)> {
        let (is_new, source_format) = (destination.is_none(), source.as_ref().map(|it| it.format));
        let [source, destination] =
            [source, destination].map(|it| it.map_or(Vec::new(), |it| it.entries));
        let source_side = source_side(self.plan.operation);
        let Differences { mut to_copy, to_inspect, unchanged, below } = match &self.rules {
            Some(rules) => {
                let comparison =
                    Comparison { directory, source, source_format, destination, source_side };
                rules.compare(comparison, &mut self.extraneous)
            }
            None => {
                let (mut to_copy, is_directory) =
                    (source, |it: &Entry| it.kind == EntryKind::Directory);
                let below = to_copy.extract_if(.., |entry| entry.as_ref().is_ok_and(is_directory));
                let below = below.flatten().map(|entry| (entry.name, source_side)).collect();
                Differences { to_copy, below, ..Differences::default() }
            }
        };
        self.note_unchanged(unchanged);
        let has_files = !to_copy.is_empty() || !to_inspect.is_empty();
        // The driver opens the top of a local destination when it prepares it.
        let is_local_top = self.plan.operation == Operation::Get && directory.path.is_empty();
        let is_unmade = source_format.is_some() && (is_new || is_local_top);
        if has_files || is_unmade {
            to_copy.shrink_to_fit();
            to_copy.iter().flatten().for_each(|entry| self.queue.expect(entry));
            let entries = to_copy.iter().flatten().chain(to_inspect.iter().flatten());
            let in_entries: usize = entries.map(|it| size_of_val(it) + it.name.len()).sum();
            let memory = size_of::<Listed>() + in_entries + 2 * directory.url.as_str().len();
            self.waiting_memory += memory;
            self.listed.push_back(Listed {
                directory: directory.clone(),
                to_copy: to_copy.into_iter(),
                to_inspect: to_inspect.into_iter(),
                is_unmade,
                is_empty: is_new && !has_files && below.is_empty(),
                memory,
            });
        }
        below
    }

    /// Takes one step with it. `None` if that was only to queue a file, or to drop the directory.
    fn take_from_first_listed(&mut self) -> Option<TreeAction> {
        let (is_get, is_dry_run) = (self.plan.operation == Operation::Get, self.is_dry_run());
        let is_made_first =
            is_get || self.directories == Directories::MadeFirst && !self.is_own_server();
        let Listed { directory, to_copy, to_inspect, is_unmade, is_empty, .. } =
            self.listed.front_mut()?;
        let in_tree = |entry: Entry| Entry { name: directory.path_of(&entry.name), ..entry };
        if std::mem::take(is_unmade) && is_made_first && !is_dry_run && (is_get || !*is_empty) {
            self.queue.reserve(1);
            return Some(TreeAction::PrepareDirectory(
                self.making.insert(directory.clone()).clone(),
            ));
        }
        if std::mem::take(is_empty) {
            let made = Entry::new(directory.path.clone(), EntryKind::Directory);
            return match is_get {
                true => self.rules.is_some().then_some(TreeAction::Note(Change::Copied(made))),
                false => {
                    self.push(made);
                    None
                }
            };
        }
        if let Some(pair) = to_inspect.next() {
            self.queue.reserve(1);
            return Some(TreeAction::Inspect(pair.map(in_tree)));
        }
        let (url, error) = match to_copy.next() {
            None => {
                self.waiting_memory -= self.listed.pop_front()?.memory;
                return None;
            }
            Some(Ok(file @ Entry { kind: EntryKind::File, .. })) => {
                let file = in_tree(file);
                self.push(file);
                return None;
            }
            Some(Ok(Entry { name, kind: EntryKind::DirectoryLink, .. })) => {
                (directory.url_of(&name), Error::NotCopied("a link to a directory is not followed"))
            }
            Some(Ok(Entry { name, .. })) => (
                directory.url_of(&name),
                Error::NotCopied("it is neither a regular file nor a directory"),
            ),
            Some(Err(error)) => (directory.url.clone(), error),
        };
        Some(self.report(&url, error))
    }

    fn push(&mut self, entry: Entry) {
        if self.is_dry_run() {
            return self.notices.push_back(TreeAction::Note(Change::Copied(entry)));
        }
        let may_batch = self.takes_batches && self.is_own_server() && !entry.name.is_empty();
        self.queue.push(entry, may_batch);
    }

    /// Removals come last, and only if nothing has failed.
    fn next_removal(&mut self) -> Option<TreeAction> {
        let is_dry_run = self.is_dry_run();
        let removals = self.removals.get_or_insert_with(|| self.extraneous.take_removals());
        if !self.queue.has_free_connection() {
            return None;
        }
        if !removals.has_begun {
            if let Some(entry) = removals.to_look_up.pop_if(|_| !self.has_failed) {
                return self.queue.reserve(1).then_some(TreeAction::LookUp(entry));
            }
            if !self.queue.is_idle() {
                return None;
            }
            removals.has_begun = true;
            if self.has_failed && removals.to_remove.len() + removals.to_look_up.len() > 0 {
                removals.to_remove.clear();
                let error = Error::NotCopied("nothing was removed, because of the other failures");
                return Some(TreeAction::Report(self.plan.failure(error)));
            }
        }
        match removals.to_remove.pop_front() {
            Some(entry) if is_dry_run => Some(TreeAction::Note(Change::Removed(entry))),
            Some(entry) => self.queue.reserve(1).then_some(TreeAction::Remove(entry)),
            None if !self.queue.is_idle() => None,
            None if !self.extraneous.is_any_in_the_way() || self.has_failed || is_dry_run => {
                Some(TreeAction::Finish)
            }
            None => {
                let rules = self.rules.take().map(|rules| SyncRules { deletes: false, ..rules });
                *self = Self { is_second_pass: true, ..Self::new(self.plan.clone(), rules) };
                self.next_action()
            }
        }
    }

    fn note_unchanged(&mut self, files: u64) {
        if files > 0 && !self.is_second_pass {
            self.notices.push_back(TreeAction::Note(Change::Unchanged(files)));
        }
    }

    fn is_own_server(&self) -> bool {
        self.directories == Directories::MadeByBatches
            || self.walk.format() == Some(ListingFormat::Tree)
    }

    fn is_dry_run(&self) -> bool {
        self.rules.as_ref().is_some_and(|rules| rules.is_dry_run)
    }

    fn count(&mut self, failure: Option<&Error>) {
        let is_temporary = failure.is_some_and(|error| error.may_pass_after().is_some());
        self.faults_in_a_row = if is_temporary { self.faults_in_a_row + 1 } else { 0 };
        self.has_failed |= failure.is_some();
    }

    fn report(&self, url: &Url, error: Error) -> TreeAction {
        TreeAction::Report(TransferError::new(self.plan.operation, url, error))
    }
}

fn source_side(operation: Operation) -> Sides {
    if operation == Operation::Get { Sides::REMOTE } else { Sides::LOCAL }
}

fn is_missing(failure: &TransferError) -> bool {
    match failure.error() {
        Error::Denied(denial) => denial.code() == 404,
        Error::File { cause, .. } => cause.kind() == std::io::ErrorKind::NotFound,
        _ => false,
    }
}
