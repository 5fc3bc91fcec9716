//! A request on a simulated connection, in the form that the file server takes.

use std::cell::Cell;
use std::fmt;
use std::time::SystemTime;

use bytes::Bytes;
use gass_core::internal::transfer::{
    Admission, Extension, HeadExt, ServerRequest, SourceGuard, authorize_upload_with,
};
use gass_core::transfer::{Block, Checksum, Denial, Description, Error, Head, Referral};

use super::exchange::Exchange;
use super::inode::Inode;
use super::scenario::Quirk;
use super::server::Server;
use super::world::World;

pub(super) struct Request<'a> {
    pub(super) exchange: &'a mut Exchange,
    pub(super) head: Head,
    pub(super) server: &'a Server,
    pub(super) world: &'a World,
    pub(super) has_crashed: &'a Cell<bool>,
}

impl Request<'_> {
    /// Authorizes a get, and sends it the file. See [`Exchange::send_file`].
    pub(super) async fn send(
        self,
        description: Description,
        file: &Inode,
        guard: SourceGuard,
        meanwhile: impl FnMut(),
    ) -> Result<(), Error> {
        self.exchange.machine.authorize_get(description, self.world.now())?;
        if self.head.is_length_only() {
            return Ok(());
        }
        self.exchange.send_file(file, guard, meanwhile).await
    }

    pub(super) async fn send_text(self, text: String) -> Result<(), Error> {
        let file = Inode::new(text.into());
        let guard = file.guard(file.length()).expect("nothing else has the file");
        self.send(Some(file.length()).into(), &file, guard, || {}).await
    }

    /// Whether an HTTP cache may answer it without asking the server.
    pub(super) fn may_be_cached(&self) -> bool {
        let head = String::from_utf8_lossy(&self.exchange.first_bytes).to_ascii_lowercase();
        head.starts_with("get ") && head.contains(" http/1.") && !head.contains("no-cache")
    }

    pub(super) fn note(&self, what: fmt::Arguments<'_>) {
        self.exchange.note(what);
    }
}

impl ServerRequest for Request<'_> {
    fn head(&self) -> &Head {
        &self.head
    }

    fn admission(&self) -> &Admission {
        const { &Admission::ALL }
    }

    fn require_new(&mut self) {
        unreachable!("a simulated client has every right");
    }

    fn is_only_new(&self) -> bool {
        false
    }

    fn date(&self) -> SystemTime {
        self.world.date()
    }

    fn deny(self, denial: Denial) {
        self.exchange.machine.deny(denial, self.world.now()).ok();
    }

    fn refer(self, referral: Referral) {
        self.exchange.machine.refer(referral, self.world.now()).ok();
    }

    fn fail(self, error: Error) {
        match self.has_crashed.get() {
            true => self.exchange.machine.handle_abort(Error::Closed, self.world.now()),
            false => _ = self.exchange.machine.fail(error, self.world.now()),
        }
    }

    fn authorize_upload_with(
        &mut self,
        limit: Option<u64>,
        answer: Description,
    ) -> Result<(), Error> {
        authorize_upload_with(&mut self.exchange.machine, limit, answer, self.world.now())
    }

    async fn next_block(&mut self) -> Result<Block, Error> {
        let mut data = Vec::new();
        let last = self.exchange.receive(&mut data).await?;
        // The limit is on each file of a batch.
        let is_batch = matches!(self.head.extension(), Some(Extension::PutBatch));
        let limit = self.server.behaviour.max_upload.filter(|_| !is_batch).unwrap_or(u64::MAX);
        self.world
            .require(self.exchange.delivered <= limit, "a server has taken more than its limit");
        Ok(Block { data: data.into(), last })
    }

    fn trailer(&self) -> Option<&Checksum> {
        self.exchange.machine.told()?.checksum()
    }

    async fn acknowledge(self, stored: Description) -> Result<(), Error> {
        self.server.delay(self.exchange).await;
        match self.server.has(Quirk::FailsAfterStoring) {
            true => Err(Denial::new(502, "The gateway lost the answer").into()),
            false => self.exchange.machine.acknowledge(stored, self.world.now()),
        }
    }

    fn start_answer(&mut self, answer: Description) -> Result<(), Error> {
        self.exchange.machine.authorize_get(answer, self.world.now())
    }

    async fn send_block(&mut self, data: Bytes, last: bool) -> Result<(), Error> {
        // The direct path takes only a whole body.
        self.exchange.allows_direct = false;
        self.exchange.send(data, last).await
    }
}
