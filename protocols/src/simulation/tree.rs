//! A client's listings and its get of the whole directory, and what has to hold of them.

use std::cell::RefCell;

use bytes::Bytes;
use gass_core::internal::transfer::{
    Completed, Directories, ListingFormat, Listings, Plan, Query, QueryOutcome, QueryStep, Remote,
    TransferMachine, TreeAction, TreeMachine, batch, manage,
};
use gass_core::transfer::{Conditions, Entry, Error, Mode, Operation, TransferError};

use super::driver::{Client, LocalEnd, Open};
use super::scenario::{FILES, Get};
use crate::internal::ListingParser;

struct AnswerReader;

impl Client {
    /// Carries out the tree's actions in any order.
    pub(super) async fn get_tree(&self) {
        let world = &self.context.world;
        let plan = self.plan(Operation::Get, self.context.url(0, "/"), Mode::Binary);
        let mut machine = TreeMachine::new(plan.clone(), None);
        let since = self.context.oracle.borrow().now();
        let (mut due, mut copied, mut has_failed) = (Vec::new(), Vec::new(), false);
        loop {
            let action = match machine.poll_action() {
                Some(TreeAction::Finish) => break,
                Some(action) => {
                    due.push(action);
                    continue;
                }
                None if due.is_empty() => return self.require(false, "has a tree that is stuck"),
                None => due.swap_remove(world.below(due.len())),
            };
            match action {
                TreeAction::List(directory, mut known) => {
                    known.format = (world.below(3) == 0).then_some(ListingFormat::Multistatus);
                    let listing = manage::list(self, &plan.at(directory.url.clone()), known).await;
                    has_failed |= listing.is_err();
                    if listing.as_ref().is_ok_and(|it| it.format == ListingFormat::Multistatus) {
                        world.count("multistatus");
                    }
                    machine
                        .handle_listing(directory, Listings { remote: Some(listing), local: None });
                }
                TreeAction::PrepareDirectory(_) => {
                    machine.handle_directory(Ok(Directories::MadeFirst));
                }
                TreeAction::CopyBatch(entries) => {
                    let fetched = batch::get(self, &plan, &entries).await;
                    let (mut files, mut left) = (fetched.iter().flatten(), Vec::new());
                    for entry in entries {
                        let Some(Some((file, _))) = files.next() else {
                            left.push(entry);
                            continue;
                        };
                        let oracle = self.context.oracle.borrow();
                        let is_right =
                            oracle.has_been(file_of(&entry), since, &file.content, Mode::Binary);
                        self.require(is_right, "has bytes from a batch that the file never had");
                        world.count("got in a batch");
                        copied.push(file_of(&entry));
                    }
                    machine.handle_batch(0, left, fetched.as_ref().err().map(TransferError::error));
                }
                TreeAction::Copy { entry, connections } => {
                    let file = file_of(&entry);
                    let result = self
                        .get(file, Get::default(), Conditions::new(), &RefCell::default())
                        .await;
                    machine.handle_copy(
                        &entry,
                        connections,
                        result.as_ref().err().map(TransferError::error),
                    );
                    has_failed |= result.is_err();
                    copied.push(file);
                }
                _ => has_failed = true,
            }
        }
        copied.sort_unstable();
        self.require(has_failed || copied == [0, 1], "is done with a tree, and lacks a file");
        world.count("tree");
    }
}

impl Remote for Client {
    async fn query(
        &self,
        machine: &mut TransferMachine<Query>,
    ) -> Result<Completed, TransferError> {
        self.run(machine, &mut AnswerReader).await
    }

    async fn put_bytes(&self, plan: Plan, body: Bytes) -> Result<Completed, TransferError> {
        Box::pin(self.send_bytes(plan, body)).await
    }
}

impl LocalEnd<Query> for AnswerReader {
    async fn perform(
        &mut self,
        step: QueryStep,
        open: &mut Option<Open>,
    ) -> Result<QueryOutcome, Error> {
        let (exchange, mut bytes) = (&mut open.as_mut().ok_or(Error::Done)?.exchange, Vec::new());
        while !exchange.receive(&mut bytes).await? {}
        let mut parser = match step {
            QueryStep::Discard => return Ok(QueryOutcome::Discarded),
            QueryStep::ReadAll(_) => return Ok(QueryOutcome::Bytes(bytes.into())),
            QueryStep::ReadIndex(url) => ListingParser::index(&url),
            QueryStep::ReadMultistatus(url) => ListingParser::multistatus(&url),
        };
        parser.push(&bytes)?;
        parser.finish().map(QueryOutcome::Listing)
    }
}

fn file_of(entry: &Entry) -> usize {
    FILES.iter().position(|path| path.as_bytes()[1..] == entry.name).expect("it was listed")
}
