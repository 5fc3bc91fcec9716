use std::collections::VecDeque;
use std::fs::File;
use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use futures::{FutureExt, Sink, SinkExt};
use gass_core::transfer::{Checksum, Error};

use super::actor::Command;
use super::burst::FileSender;
use super::handle::{Queued, Request, wraps};
use crate::files::{Content, LocalFile, SourceFile};
use crate::offload::offload;

/// Blocks that the sink takes ahead of the wire: enough to keep it busy while the next is made.
const WINDOW: usize = 4;

/// The sending end of a body: a client's put or append, or a server's answer to a get.
///
/// As a [`Sink`] it takes a few blocks ahead of the wire and no more. Closing it ends the body.
#[derive(Debug)]
#[must_use = "dropping a sender fails its request"]
pub struct Sender {
    request: Request,
    in_flight: VecDeque<Queued<()>>,
    closing: bool,
}

wraps!(Sender, request: Request);

impl Sender {
    /// Queues a block at once, behind any others. It completes when it has been written.
    ///
    /// `last` ends the body. A client's last block completes only when the server has acknowledged
    /// the whole file. Sending more or less than the declared length fails the request.
    pub fn send_block(&self, data: impl Into<Bytes>, last: bool) -> Queued<()> {
        self.queue_block(data.into(), last)
    }

    /// Ends the body, and waits as a last block does.
    pub async fn finish(self) -> Result<(), Error> {
        self.finish_with(Bytes::new()).await
    }

    /// Sends `data` as the last block, and waits for it.
    pub async fn finish_with(self, data: impl Into<Bytes>) -> Result<(), Error> {
        if self.record.head.is_length_only() {
            return Ok(());
        }
        self.send_block(data, true).await
    }

    /// Sends a regular file from its start as the whole body, without copying it where possible.
    ///
    /// If a length was declared, that much is sent, even of a file that has since grown. If the file
    /// is rewritten meanwhile, the request fails before the peer has its last byte.
    pub async fn send_file(mut self, file: File) -> Result<(), Error> {
        if self.record.head.is_length_only() {
            return Ok(());
        }
        let (file, length) = (LocalFile::new(file, "the file to send"), self.length());
        let opened = offload(move || open(&file, length).map_err(|error| file.error(error))).await;
        let source = self.or_fail(opened)?;
        self.send_local(source).await
    }

    /// Gives the checksum of the body, before its last block. HTTP has room for it only after a
    /// body of unknown length.
    pub fn send_checksum(&self, checksum: Checksum) {
        self.tell(Command::SendChecksum(checksum));
    }

    pub(crate) fn new(request: Request) -> Self {
        Self { request, in_flight: VecDeque::new(), closing: false }
    }

    pub(crate) async fn send_content(&mut self, content: Content) -> Result<(), Error> {
        match content {
            Content::Bytes(_) if self.record.head.is_length_only() => Ok(()),
            Content::Bytes(bytes) => self.send_block(bytes, true).await,
            Content::File(source) => self.send_local(*source).await,
        }
    }

    async fn send_local(&mut self, mut source: SourceFile) -> Result<(), Error> {
        if self.record.head.is_length_only() {
            return Ok(());
        }
        if self.record.direct {
            let (length, from) = (source.remaining(), FileSender::new(source));
            return self.ask(|reply| Command::SendDirect { from, length, reply }).await;
        }
        let block_size = self.record.block_size as u64;
        while source.remaining() > 0 {
            let block;
            (block, source) = offload(move || (source.read_block(block_size), source)).await;
            let block = block.map_err(|error| source.file().error(error));
            self.feed(self.or_fail(block)?).await?;
        }
        self.close().await
    }

    fn poll_in_flight(&mut self, cx: &mut Context<'_>, at_most: usize) -> Poll<Result<(), Error>> {
        while self.in_flight.len() > at_most {
            let result = ready!(self.in_flight[0].poll_unpin(cx));
            self.in_flight.pop_front();
            result?;
        }
        Poll::Ready(Ok(()))
    }

    fn enqueue(&mut self, data: Bytes, last: bool) {
        let queued = self.send_block(data, last);
        self.in_flight.push_back(queued);
    }
}

impl Sink<Bytes> for Sender {
    type Error = Error;

    fn poll_ready(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Result<(), Error>> {
        self.poll_in_flight(cx, WINDOW - 1)
    }

    fn start_send(mut self: Pin<&mut Self>, data: Bytes) -> Result<(), Error> {
        self.enqueue(data, false);
        Ok(())
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Result<(), Error>> {
        self.poll_in_flight(cx, 0)
    }

    fn poll_close(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Result<(), Error>> {
        if !std::mem::replace(&mut self.closing, true) {
            self.enqueue(Bytes::new(), true);
        }
        ready!(self.poll_in_flight(cx, 0))?;
        // Closing again after a failure must not look like success.
        Poll::Ready(self.check_unfailed())
    }
}

fn open(file: &Arc<LocalFile>, length: Option<u64>) -> io::Result<SourceFile> {
    match length {
        Some(length) => {
            SourceFile::new(Arc::clone(file), &rustix::fs::fstat(file.get())?, 0..length)
        }
        None => SourceFile::measure(file, 0)?
            .ok_or_else(|| io::Error::other("it is a stream, so send it in blocks")),
    }
}
