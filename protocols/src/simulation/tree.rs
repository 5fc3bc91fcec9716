//! A client's listings and its get of the whole directory, and what has to hold of them.

use std::cell::RefCell;

use gass_core::internal::transfer::{
    Completed, Directories, Listing, ListingFormat, Plan, Query, QueryStep, Remote,
    TransferMachine, TreeAction, TreeMachine, manage,
};
use gass_core::transfer::{Conditions, Error, Mode, Operation, TransferError};

use super::driver::{Client, LocalEnd};
use super::exchange::Exchange;
use super::scenario::{FILES, Get};
use crate::internal::ListingParser;

struct AnswerReader;

impl Client {
    /// Carries out the tree's actions in any order.
    pub(super) async fn get_tree(&self) {
        let world = &self.context.world;
        let plan = self.plan(Operation::Get, self.context.url(0, "/"), Mode::Binary);
        let mut machine = TreeMachine::new(Operation::Get, plan.url.clone());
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
                TreeAction::List(directory, _) => {
                    let format = (world.below(2) == 0).then_some(ListingFormat::Multistatus);
                    let listing = manage::list(self, &plan.at(directory.url.clone()), format).await;
                    has_failed |= listing.is_err();
                    if listing.as_ref().is_ok_and(|it| it.format == ListingFormat::Multistatus) {
                        world.count("multistatus");
                    }
                    machine.handle_listing(directory, listing);
                }
                TreeAction::PrepareDirectory(_) => {
                    machine.handle_directory(Ok(Directories::MadeFirst));
                }
                TreeAction::CopyFile { url, .. } => {
                    let file =
                        FILES.iter().position(|&path| path == url.path()).expect("it was listed");
                    let result = self
                        .get(file, Get::default(), Conditions::new(), &RefCell::default())
                        .await;
                    machine.handle_copy(result.as_ref().err().map(TransferError::error));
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

    async fn put_empty(&self, plan: Plan) -> Result<Completed, TransferError> {
        Err(plan.failure(Error::Settings("no scenario makes a directory")))
    }
}

impl LocalEnd<Query> for AnswerReader {
    async fn perform(
        &mut self,
        step: QueryStep,
        exchange: Option<&mut Exchange>,
    ) -> Result<Option<Listing>, Error> {
        let (exchange, mut bytes) = (exchange.ok_or(Error::Done)?, Vec::new());
        while !exchange.receive(&mut bytes).await? {}
        let mut parser = match step {
            QueryStep::Discard => return Ok(None),
            QueryStep::ReadIndex(url) => ListingParser::index(&url),
            QueryStep::ReadMultistatus(url) => ListingParser::multistatus(&url),
        };
        parser.push(&bytes)?;
        parser.finish().map(Some)
    }
}
