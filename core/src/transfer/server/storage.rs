//! What the file server needs of a request and of the place where files are kept.

#![allow(async_fn_in_trait, reason = "each driver has its own bounds on Send")]

use std::ops::Range;
use std::time::SystemTime;

use bytes::Bytes;

use super::{Admission, EntryFilter, SitePath};
use crate::transfer::payload::Block;
use crate::transfer::security::Subject;
use crate::transfer::types::{
    Algorithm, Checksum, Conditions, Denial, Description, EntityTags, Error, Head, Referral,
    Version,
};

/// A request that has arrived, as its server sees it.
pub trait ServerRequest: Sized {
    fn head(&self) -> &Head;

    /// The subject of the client's certificate.
    fn subject(&self) -> Option<&Subject> {
        self.head().subject()
    }

    fn admission(&self) -> &Admission;

    /// Notes that the client may not replace anything.
    fn require_new(&mut self);

    fn is_only_new(&self) -> bool;

    /// What has to hold at the moment when an upload takes effect.
    fn upload_conditions(&self) -> Conditions {
        let asked = self.head().conditions().clone();
        if self.is_only_new() { asked.with_if_none_match(EntityTags::Any) } else { asked }
    }

    /// The server's clock.
    fn date(&self) -> SystemTime;

    fn deny(self, denial: Denial);

    fn refer(self, referral: Referral);

    /// Denies the request, or breaks it off if it is too late for that.
    fn fail(self, error: Error);

    /// Agrees to take an upload of up to `limit` bytes.
    fn authorize_upload(&mut self, limit: Option<u64>) -> Result<(), Error> {
        self.authorize_upload_with(limit, Description::default())
    }

    /// The same, with headers for the client.
    fn authorize_upload_with(
        &mut self,
        limit: Option<u64>,
        answer: Description,
    ) -> Result<(), Error>;

    async fn next_block(&mut self) -> Result<Block, Error>;

    /// The checksum that came after the last block.
    fn trailer(&self) -> Option<&Checksum>;

    async fn acknowledge(self, stored: Description) -> Result<(), Error>;

    /// Answers a WebDAV request that has been carried out.
    async fn finish_with(mut self, answer: Description) -> Result<(), Error> {
        self.start_answer(answer)?;
        self.send_block(Bytes::new(), true).await
    }

    /// Authorizes a request whose answer is made in memory.
    fn start_answer(&mut self, answer: Description) -> Result<(), Error>;

    async fn send_block(&mut self, data: Bytes, last: bool) -> Result<(), Error>;
}

/// Where a file server keeps its files.
///
/// A storage moves payload to and from the request itself, so that it can do that without copying.
/// Other methods get the request so that they can stop waiting once its client has gone. An error
/// that the client should hear of is an [`Error::Denied`].
pub trait Storage {
    type Request: ServerRequest;
    /// One version of a file, open for reading.
    type File;
    /// An upload that nobody can see yet. Dropping it discards it.
    type Staged;
    /// A file or stream that takes lines as they arrive.
    type Log;

    /// Where a path leads, through any links. What does not exist is taken as it is spelled.
    ///
    /// For a client that lacks any right, the other methods have to fail where they meet a link.
    async fn resolve(&self, path: &SitePath) -> Result<SitePath, Error> {
        Ok(path.clone())
    }

    /// The version of the file that an upload would change, or `None` if there is no file.
    async fn stat(
        &self,
        request: &Self::Request,
        path: &SitePath,
    ) -> Result<Option<Version>, Error>;

    /// `None` if it is a directory.
    async fn open(
        &self,
        request: &Self::Request,
        path: &SitePath,
    ) -> Result<Option<Opened<Self::File>>, Error>;

    /// Of the bytes from an offset, which is within the file, to its end.
    async fn file_checksum(
        &self,
        request: &Self::Request,
        file: &Opened<Self::File>,
        from: u64,
        algorithm: Algorithm,
    ) -> Result<Checksum, Error>;

    /// Authorizes a get and sends the range, or else the whole file. It fails the request before
    /// the last byte if the file has been rewritten.
    async fn send(
        &self,
        request: Self::Request,
        file: Self::File,
        range: Option<Range<u64>>,
        description: Description,
    ) -> Result<(), Error>;

    /// Authorizes a get and sends a listing of the entries that pass the filter.
    async fn list(
        &self,
        request: Self::Request,
        path: &SitePath,
        filter: EntryFilter<'_>,
    ) -> Result<(), Error>;

    async fn stage(&self, request: &Self::Request, path: &SitePath) -> Result<Self::Staged, Error>;

    /// Takes the whole body.
    async fn receive(
        &self,
        request: &mut Self::Request,
        staged: &mut Self::Staged,
    ) -> Result<(), Error>;

    async fn staged_checksum(
        &self,
        request: &Self::Request,
        staged: &Self::Staged,
        algorithm: Algorithm,
    ) -> Result<Checksum, Error>;

    /// Puts or appends the upload, whole or not at all, if the request's upload conditions hold at that
    /// moment. Returns the version that a put has made.
    async fn commit(&self, request: &Self::Request, staged: Self::Staged)
    -> Result<Version, Error>;

    async fn open_log(
        &self,
        request: &Self::Request,
        target: LogTarget<'_>,
    ) -> Result<Self::Log, Error>;

    /// Adds lines, so that no other writer's come between them.
    async fn append_lines(
        &self,
        request: &Self::Request,
        log: &mut Self::Log,
        lines: Bytes,
    ) -> Result<(), Error>;

    /// Makes the lines durable.
    async fn close_log(&self, request: &Self::Request, log: Self::Log) -> Result<(), Error>;

    /// Makes a directory and those above it, unless they exist.
    async fn make_directory(&self, request: &Self::Request, path: &SitePath) -> Result<(), Error>;
}

/// A file that is open for a get.
#[derive(Debug)]
pub struct Opened<F> {
    pub file: F,
    pub length: u64,
    pub version: Version,
    pub media_type: &'static str,
}

/// Where the lines of an upload go.
#[derive(Clone, Copy, Debug)]
pub enum LogTarget<'a> {
    File(&'a SitePath),
    /// The server's own standard output.
    Stdout,
    Stderr,
}
