//! The client, for code that is not `async`.
//!
//! Its actors run on a thread of its own, so any thread may call it: a plain one, or one that is
//! running tokio or actix, which it then holds up for as long as the call takes.
//!
//! ```
//! use std::io::Write;
//!
//! use gass_actix::Url;
//! use gass_actix::transfer::blocking::Client;
//!
//! # let directory = tempfile::tempdir()?;
//! let url = Url::from_file_path(directory.path().join("job.log")).unwrap();
//! let client = Client::new();
//! let mut log = client.append(&url, None)?;
//! writeln!(log, "step {} done", 1)?;
//! log.finish()?;
//! assert_eq!(client.get(&url)?.receive_to_end(1024)?, "step 1 done\n");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::Path;

use bytes::Bytes;
use futures::{SinkExt, StreamExt};
use gass_core::transfer::{Block, Change, Conditions, Entry, Error, TransferError};

use super::client::{self, Report, Transfer, Tree, TreeSync};
use super::request::{self, Request, wraps};
use crate::offload::wait;

/// The blocking form of [`Client`](client::Client), whose methods say what each call does.
#[derive(Clone, Debug)]
pub struct Client(client::Client);

/// The blocking form of [`Sender`](request::Sender). Each `write` sends a block, so buffer small
/// ones. The body is complete only after [`finish`](Self::finish).
#[derive(Debug)]
#[must_use = "dropping a sender fails its request"]
pub struct Sender(request::Sender);

/// The blocking form of [`Receiver`](request::Receiver). `read` returns zero only if the body is
/// whole.
#[derive(Debug)]
#[must_use = "dropping a receiver fails its request"]
pub struct Receiver(request::Receiver);

wraps!(Sender, 0: Request);
wraps!(Receiver, 0: Request);

impl Client {
    /// See [`Client::subscribe`](client::Client::subscribe).
    pub fn subscribe(&self) -> crate::Events {
        self.0.subscribe()
    }

    /// A client with the default attributes and the shipped schemes.
    pub fn new() -> Self {
        client::Client::new().into()
    }

    /// See [`Client::get_file`](client::Client::get_file).
    pub fn get_file(
        &self,
        url: impl AsRef<str>,
        path: impl AsRef<Path>,
    ) -> Result<Report, TransferError> {
        wait(self.0.get_file(url, path))
    }

    /// See [`Client::put_file`](client::Client::put_file).
    pub fn put_file(
        &self,
        path: impl AsRef<Path>,
        url: impl AsRef<str>,
    ) -> Result<Report, TransferError> {
        wait(self.0.put_file(path, url))
    }

    /// See [`Client::append_file`](client::Client::append_file).
    pub fn append_file(
        &self,
        path: impl AsRef<Path>,
        url: impl AsRef<str>,
    ) -> Result<Report, TransferError> {
        wait(self.0.append_file(path, url))
    }

    /// See [`Client::run`](client::Client::run).
    pub fn run(&self, transfer: Transfer) -> Result<Report, TransferError> {
        wait(self.0.run(transfer))
    }

    /// See [`Client::run_tree`](client::Client::run_tree).
    pub fn run_tree(
        &self,
        tree: Tree,
    ) -> impl Iterator<Item = Result<Report, TransferError>> + use<> {
        let mut results = self.0.run_tree(tree);
        std::iter::from_fn(move || wait(results.next()))
    }

    /// See [`Client::sync_tree`](client::Client::sync_tree).
    pub fn sync_tree(
        &self,
        sync: TreeSync,
    ) -> impl Iterator<Item = Result<Change, TransferError>> + use<> {
        let mut changes = self.0.sync_tree(sync);
        std::iter::from_fn(move || wait(changes.next()))
    }

    /// See [`Client::list`](client::Client::list).
    pub fn list<U: AsRef<str>>(
        &self,
        url: U,
    ) -> impl Iterator<Item = Result<Entry, TransferError>> + use<U> {
        let mut entries = self.0.list(url);
        std::iter::from_fn(move || wait(entries.next()))
    }

    /// See [`Client::list_tree`](client::Client::list_tree).
    pub fn list_tree<U: AsRef<str>>(
        &self,
        url: U,
    ) -> impl Iterator<Item = Result<Entry, TransferError>> + use<U> {
        let mut entries = self.0.list_tree(url);
        std::iter::from_fn(move || wait(entries.next()))
    }

    /// See [`Client::stat`](client::Client::stat).
    pub fn stat(&self, url: impl AsRef<str>) -> Result<Entry, TransferError> {
        wait(self.0.stat(url))
    }

    /// See [`Client::make_directory`](client::Client::make_directory).
    pub fn make_directory(&self, url: impl AsRef<str>) -> Result<(), TransferError> {
        wait(self.0.make_directory(url))
    }

    /// See [`Client::remove`](client::Client::remove).
    pub fn remove(&self, url: impl AsRef<str>) -> Result<(), TransferError> {
        wait(self.0.remove(url))
    }

    /// See [`Client::remove_tree`](client::Client::remove_tree).
    pub fn remove_tree(&self, url: impl AsRef<str>) -> Result<(), TransferError> {
        wait(self.0.remove_tree(url))
    }

    /// See [`Client::rename`](client::Client::rename).
    pub fn rename(&self, from: impl AsRef<str>, to: impl AsRef<str>) -> Result<(), TransferError> {
        wait(self.0.rename(from, to))
    }

    /// See [`Client::get`](client::Client::get).
    pub fn get(&self, url: impl AsRef<str>) -> Result<Receiver, Error> {
        wait(self.0.get(url)).map(Receiver)
    }

    /// See [`Client::get_if`](client::Client::get_if).
    pub fn get_if(&self, url: impl AsRef<str>, conditions: Conditions) -> Result<Receiver, Error> {
        wait(self.0.get_if(url, conditions)).map(Receiver)
    }

    /// See [`Client::put`](client::Client::put).
    pub fn put(&self, url: impl AsRef<str>, length: Option<u64>) -> Result<Sender, Error> {
        wait(self.0.put(url, length)).map(Sender)
    }

    /// See [`Client::append`](client::Client::append).
    pub fn append(&self, url: impl AsRef<str>, length: Option<u64>) -> Result<Sender, Error> {
        wait(self.0.append(url, length)).map(Sender)
    }
}

impl Sender {
    /// See [`Sender::send_block`](request::Sender::send_block).
    pub fn send_block(&self, data: impl Into<Bytes>, last: bool) -> Result<(), Error> {
        wait(self.0.send_block(data, last))
    }

    /// See [`Sender::finish`](request::Sender::finish).
    pub fn finish(self) -> Result<(), Error> {
        wait(self.0.finish())
    }

    /// See [`Sender::finish_with`](request::Sender::finish_with).
    pub fn finish_with(self, data: impl Into<Bytes>) -> Result<(), Error> {
        wait(self.0.finish_with(data))
    }

    /// See [`Sender::send_file`](request::Sender::send_file).
    pub fn send_file(self, file: File) -> Result<(), Error> {
        wait(self.0.send_file(file))
    }
}

impl Receiver {
    /// See [`Receiver::receive_block`](request::Receiver::receive_block).
    pub fn receive_block(&self, max: usize, wait_for: usize) -> Result<Block, Error> {
        wait(self.0.receive_block(max, wait_for))
    }

    /// See [`Receiver::receive_to_end`](request::Receiver::receive_to_end).
    pub fn receive_to_end(&mut self, limit: usize) -> Result<Bytes, Error> {
        wait(self.0.receive_to_end(limit))
    }

    /// See [`Receiver::receive_file`](request::Receiver::receive_file).
    pub fn receive_file(&mut self, file: &File) -> Result<u64, Error> {
        wait(self.0.receive_file(file))
    }
}

impl Default for Client {
    fn default() -> Self {
        Self::new()
    }
}

impl From<client::Client> for Client {
    fn from(client: client::Client) -> Self {
        Self(client.for_blocking_callers())
    }
}

impl Write for Sender {
    fn write(&mut self, data: &[u8]) -> io::Result<usize> {
        let block = &data[..data.len().min(self.record().block_size)];
        wait(self.0.feed(Bytes::copy_from_slice(block))).map_err(io::Error::other)?;
        Ok(block.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        wait(self.0.flush()).map_err(io::Error::other)
    }
}

impl Read for Receiver {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if buffer.is_empty() {
            return Ok(0);
        }
        match self.receive_block(buffer.len(), 1) {
            Ok(block) => (&block.data[..]).read(buffer),
            Err(Error::Done) => Ok(0),
            Err(error) => Err(io::Error::other(error)),
        }
    }
}
