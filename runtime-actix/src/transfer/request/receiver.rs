use std::fs::File;
use std::os::unix::fs::FileExt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use bytes::{Bytes, BytesMut};
use futures::future::OptionFuture;
use futures::{FutureExt, Stream, TryStreamExt};
use gass_core::transfer::{Block, Error, Received, Wait};

use super::actor::Command;
use super::burst::FilePosition;
use super::handle::{Queued, Request, wraps};
use crate::files::{LocalFile, check_close};

/// A file that is to be synced is flushed each time it grows by this much. Disk and network I/O
/// then overlap, and the peer does not time out during one long final sync.
const FLUSH_EVERY: u64 = 128 * 1024 * 1024;

/// The receiving end of a body.
///
/// As a [`Stream`] it reads from the peer only when polled, and ends only if the body is whole.
#[derive(Debug)]
#[must_use = "dropping a receiver fails its request"]
pub struct Receiver {
    request: Request,
    next: Option<Queued<Received>>,
    finished: bool,
}

wraps!(Receiver, request: Request);

impl Receiver {
    /// Queues a receive at once, behind any others. It brings at most `max` bytes, and at least
    /// `wait_for` unless the body ends first.
    ///
    /// Dropping the future would lose its block, and so fails the request. To wait with a time-out,
    /// use the stream, which loses nothing.
    pub fn receive_block(
        &self,
        max: usize,
        wait_for: usize,
    ) -> impl Future<Output = Result<Block, Error>> + Send + use<> {
        self.queue(max, wait_for).map(|received| received.map(into_block))
    }

    /// Receives the rest of the body, and fails the request if that is more than `limit` bytes.
    pub async fn receive_to_end(&mut self, limit: usize) -> Result<Bytes, Error> {
        // A stream ends after an error, which must not be mistaken for the end of the body.
        self.check_unfailed()?;
        let mut body = BytesMut::new();
        while let Some(data) = self.try_next().await? {
            if data.len() > limit - body.len() {
                return self.or_fail(Err(Error::TooLarge { limit: limit as u64 }));
            }
            body.extend_from_slice(&data);
        }
        Ok(body.freeze())
    }

    /// Makes the rest of the body the content of a regular file, without copying it where
    /// possible. Returns the number of bytes.
    pub async fn receive_file(&mut self, file: &File) -> Result<u64, Error> {
        const NAME: &str = "the file to receive into";
        let file = self.or_fail(file.try_clone().map_err(|error| Error::file(NAME, error)))?;
        let file = LocalFile::new(file, NAME);
        let length = self.receive_into_file(&file, 0, false).await?;
        let closed =
            file.blocking(move |file| file.set_len(length).and_then(|()| check_close(file)));
        self.or_fail(closed.await).map(|()| length)
    }

    pub(crate) fn new(request: Request) -> Self {
        Self { request, next: None, finished: false }
    }

    /// Takes whatever comes next.
    pub(super) fn into_request(self) -> Request {
        self.request
    }

    pub(crate) async fn next_block(&self) -> Result<Block, Error> {
        self.receive_block(self.record.block_size, 1).await
    }

    /// Writes from `offset` on, and returns where it got to. The file never has a gap, so whenever
    /// this fails or its process dies, the length says how much has come.
    pub(crate) async fn receive_into_file(
        &mut self,
        file: &Arc<LocalFile>,
        offset: u64,
        flush: bool,
    ) -> Result<u64, Error> {
        self.receive_into_file_with(file, offset, flush, |_| {}).await
    }

    /// The same, and calls `written` with each offset up to which the file has been written.
    pub(crate) async fn receive_into_file_with(
        &mut self,
        file: &Arc<LocalFile>,
        mut offset: u64,
        flush: bool,
        mut written: impl FnMut(u64),
    ) -> Result<u64, Error> {
        self.check_unfailed()?;
        let (mut flushed, mut last) = (offset, self.finished);
        // One write and one flush may be under way while the next piece is received.
        let (mut writing, mut flushing) = (None, None);
        while !last {
            let into = FilePosition { file: Arc::clone(file), offset };
            let receiving = match self.next.take() {
                Some(begun) => begun,
                None if self.record.direct => {
                    self.settle(writing.take()).await?;
                    self.ask(|reply| Command::ReceiveDirect { into, reply })
                }
                None => self.queue(self.record.block_size, 1),
            };
            self.settle(writing.take()).await?;
            written(offset);
            let received = receiving.await?;
            last = received.is_last();
            match received {
                Received::Moved { length, .. } => offset += length,
                Received::Block(Block { data, .. }) => {
                    let at = offset;
                    offset += data.len() as u64;
                    writing = (at < offset)
                        .then(|| file.blocking(move |file| file.write_all_at(&data, at)));
                }
            }
            if flush && offset - flushed >= FLUSH_EVERY {
                self.settle(flushing.take()).await?;
                (flushing, flushed) = (Some(file.blocking(File::sync_data)), offset);
            }
        }
        self.finished = true;
        self.settle(writing).await?;
        written(offset);
        self.settle(flushing).await?;
        Ok(offset)
    }

    async fn settle(
        &self,
        work: Option<impl Future<Output = Result<(), Error>>>,
    ) -> Result<(), Error> {
        self.or_fail(OptionFuture::from(work).await.unwrap_or(Ok(())))
    }

    /// Reads exactly so many bytes, which are not the last.
    pub(crate) async fn receive_exactly(&self, length: usize) -> Result<Bytes, Error> {
        match self.receive_block(length, length).await? {
            Block { data, last: false } => Ok(data),
            _ => Err(Error::Cut(Wait::Body)),
        }
    }

    fn queue(&self, max: usize, wait_for: usize) -> Queued<Received> {
        self.ask(|reply| Command::Receive { max, wait_for, reply })
    }
}

impl Stream for Receiver {
    type Item = Result<Bytes, Error>;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        if self.finished {
            return Poll::Ready(None);
        }
        let next = self.next.take().unwrap_or_else(|| self.queue(self.record.block_size, 1));
        let block = ready!(self.next.insert(next).poll_unpin(cx)).map(into_block);
        self.next = None;
        self.finished = block.as_ref().map_or(true, |block| block.last);
        Poll::Ready(block.map(|block| Some(block.data).filter(|data| !data.is_empty())).transpose())
    }
}

fn into_block(received: Received) -> Block {
    match received {
        Received::Block(block) => block,
        Received::Moved { .. } => unreachable!("payload is moved only for a direct receive"),
    }
}
