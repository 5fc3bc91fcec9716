use std::collections::VecDeque;
use std::fs::File;
use std::io;
use std::ops::Range;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use futures::{FutureExt, Sink, SinkExt};
use gass_core::transfer::{Checksum, Error};

use super::actor::Command;
use super::burst::FilePosition;
use super::handle::{Queued, Request, wraps};
use crate::files::{Content, LocalFile, read_exactly, true_length};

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
        self.ask(|reply| Command::Send { data: data.into(), last, reply })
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
    /// If a length was declared, that much is sent, even of a file that has since grown.
    pub async fn send_file(self, file: File) -> Result<(), Error> {
        let file = LocalFile::new(file, "the file to send");
        let length = match self.length() {
            Some(length) => length,
            None => self.or_fail(file.blocking(measure).await)?,
        };
        self.send_local(file, 0..length).await
    }

    /// Gives the checksum of the body, before its last block. HTTP has room for it only after a
    /// body of unknown length.
    pub fn send_checksum(&self, checksum: Checksum) {
        self.tell(Command::SendChecksum(checksum));
    }

    pub(crate) fn new(request: Request) -> Self {
        Self { request, in_flight: VecDeque::new(), closing: false }
    }

    pub(crate) async fn send_content(self, content: Content) -> Result<(), Error> {
        match content {
            Content::Bytes(bytes) => self.finish_with(bytes).await,
            Content::File(file, range) => self.send_local(file, range).await,
        }
    }

    async fn send_local(mut self, file: Arc<LocalFile>, range: Range<u64>) -> Result<(), Error> {
        if self.record.head.is_length_only() {
            return Ok(());
        }
        if self.record.direct {
            let (from, length) =
                (FilePosition { file, offset: range.start }, range.end - range.start);
            return self.ask(|reply| Command::SendDirect { from, length, reply }).await;
        }
        let block_size = self.record.block_size;
        for offset in range.clone().step_by(block_size) {
            let size = (range.end - offset).min(block_size as u64) as usize;
            let block = file.blocking(move |file| read_exactly(file, offset, size)).await;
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

fn measure(file: &File) -> io::Result<u64> {
    true_length(file)?.ok_or_else(|| io::Error::other("it is a stream, so send it in blocks"))
}
