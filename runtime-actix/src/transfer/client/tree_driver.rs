//! Carries out the actions of a [`TreeMachine`] side by side.

use std::collections::VecDeque;
use std::sync::Arc;

use futures::future::BoxFuture;
use futures::stream::FuturesUnordered;
use futures::{FutureExt, Stream, StreamExt, stream};
use gass_core::internal::transfer::{
    Directories, Directory, Listings, SyncRules, TreeAction, TreeMachine,
};
use gass_core::transfer::{Change, Entry, Error, TransferError};

use super::connector::Connector;
use super::transfer::Report;
use super::tree::Tree;
use super::tree_work::{Batch, TreeWork};

/// What the caller is told of.
pub(super) enum Done {
    File(Entry, Box<Report>),
    Other(Change),
}

struct TreeDriver {
    machine: TreeMachine,
    work: Arc<TreeWork>,
    running: FuturesUnordered<BoxFuture<'static, Finished>>,
    untold: VecDeque<Result<Done, TransferError>>,
}

enum Finished {
    Listing(Box<(Directory, Listings)>),
    Directory(Result<Directories, TransferError>),
    /// With its connections. A directory has no report.
    Copy(Entry, usize, Result<Option<Box<Report>>, TransferError>),
    Batch(Batch),
    Inspection(Result<[Entry; 2], TransferError>),
    Lookup(Entry, Result<bool, TransferError>),
    Removal(Entry, Result<(), TransferError>),
}

/// Has to run on an arbiter.
pub(super) fn run(
    tree: Tree,
    rules: Option<SyncRules>,
    connector: Arc<Connector>,
) -> impl Stream<Item = Result<Done, TransferError>> + Send {
    let mut plan = match &tree.url {
        Ok(url) => connector.plan(tree.operation, url.clone(), tree.raw_query.clone()),
        Err(error) => return stream::iter([Err(tree.to_failure()(error.clone()))]).left_stream(),
    };
    plan.patience.clone_from(&tree.patience);
    plan.verification = tree.algorithm.map(Into::into);
    let work = Arc::new(TreeWork::new(tree, plan.clone(), rules.is_some(), connector));
    let (machine, (running, untold)) = (TreeMachine::new(plan, rules), Default::default());
    let driver = TreeDriver { machine, work, running, untold };
    stream::unfold(driver, async |mut driver| Some((driver.next().await?, driver))).right_stream()
}

impl TreeDriver {
    async fn next(&mut self) -> Option<Result<Done, TransferError>> {
        loop {
            if let Some(result) = self.untold.pop_front() {
                return Some(result);
            }
            match self.machine.poll_action() {
                Some(TreeAction::Note(change)) => return Some(Ok(Done::Other(change))),
                Some(TreeAction::Report(failure)) => return Some(Err(failure)),
                Some(TreeAction::Finish) => return None,
                Some(action) => self.running.push(perform(Arc::clone(&self.work), action).boxed()),
                None => {
                    self.work.show_length(self.machine.expected_bytes());
                    let finished =
                        self.running.next().await.expect("the machine waits for some work");
                    self.handle(finished);
                }
            }
        }
    }

    fn handle(&mut self, finished: Finished) {
        match finished {
            Finished::Listing(listed) => self.machine.handle_listing(listed.0, listed.1),
            Finished::Directory(made) => self.machine.handle_directory(made),
            Finished::Copy(entry, connections, result) => {
                self.machine.handle_copy(&entry, connections, error_of(&result));
                self.untold.push_back(result.map(|report| copied(entry, report)));
            }
            Finished::Batch(Batch { done, left, failure }) => {
                let bytes = done.iter().filter_map(|(entry, _)| entry.size).sum();
                self.machine.handle_batch(bytes, left, failure.as_ref().map(TransferError::error));
                self.untold
                    .extend(done.into_iter().map(|(entry, report)| Ok(copied(entry, report))));
            }
            Finished::Inspection(inspected) => self.machine.handle_inspection(inspected),
            Finished::Lookup(entry, exists) => self.machine.handle_lookup(entry, exists),
            Finished::Removal(entry, result) => {
                self.machine.handle_removal(error_of(&result));
                self.untold.push_back(result.map(|()| Done::Other(Change::Removed(entry))));
            }
        }
    }
}

async fn perform(work: Arc<TreeWork>, action: TreeAction) -> Finished {
    match action {
        TreeAction::List(directory, known) => {
            let listings = work.list(&directory, known).boxed().await;
            Finished::Listing((directory, listings).into())
        }
        TreeAction::PrepareDirectory(directory) => {
            Finished::Directory(work.prepare(directory).boxed().await)
        }
        TreeAction::Copy { entry, connections } => {
            let result = work.copy(&entry, connections).boxed().await;
            Finished::Copy(entry, connections, result)
        }
        TreeAction::CopyBatch(entries) => Finished::Batch(work.copy_batch(entries).boxed().await),
        TreeAction::Inspect(pair) => Finished::Inspection(work.inspect(pair).boxed().await),
        TreeAction::LookUp(entry) => {
            let exists = work.look_up(&entry).boxed().await;
            Finished::Lookup(entry, exists)
        }
        TreeAction::Remove(entry) => {
            let result = work.remove(&entry).boxed().await;
            Finished::Removal(entry, result)
        }
        TreeAction::Note(_) | TreeAction::Report(_) | TreeAction::Finish => {
            unreachable!("these take no work")
        }
    }
}

fn copied(entry: Entry, report: Option<Box<Report>>) -> Done {
    match report {
        Some(report) => Done::File(entry, report),
        None => Done::Other(Change::Copied(entry)),
    }
}

fn error_of<T>(result: &Result<T, TransferError>) -> Option<&Error> {
    result.as_ref().err().map(TransferError::error)
}
