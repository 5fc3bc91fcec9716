//! Uploading a stream, which can be read only once and may be silent for hours.

use std::collections::VecDeque;
use std::io::{self, Read};
use std::pin::pin;
use std::time::Duration;

use bytes::Bytes;
use futures::SinkExt;
use futures::future::{Either, select};
use gass_core::transfer::{
    Attempt, Block, Description, Error, Hasher, Head, LineBuffer, LineEnds, Mode, Operation,
    TransferError, Verification,
};
use tokio::sync::mpsc;
use tokio::time::timeout;

use super::sized_body::{SizedBody, Spool};
use super::trip::{Cargo, Delivery, Trip};
use crate::offload::offload;
use crate::transfer::request::{Request, Sender};

/// How much of a request is kept, in case its server refuses the form that it has. That answer comes
/// before the server has read any, so this only has to exceed what the connection buffers.
const MAX_REPLAY: usize = 4 * 1024 * 1024;

/// A live log goes as a series of requests. Each ends, on a whole line, when the input has been
/// silent for a while, so a silence outlasts any time-out on the way and even a server's restart.
pub(super) struct Feed {
    name: String,
    /// Until the first request is authorized. Nothing is read before then.
    unstarted: Option<Reader>,
    blocks: mpsc::Receiver<io::Result<Block>>,
    /// Blocks that have been read, and wait for the next request.
    waiting: VecDeque<Block>,
    /// All that the present request has sent, and its size, while that is little.
    replay: Option<(Vec<Block>, usize)>,
    /// The rest of the stream, once a server has needed its length.
    spooled: Option<SizedBody>,
    mode: Mode,
    pause: Duration,
    spent: bool,
    finished: bool,
    verification: Option<(Verification, Hasher)>,
    told: Description,
}

struct Reader {
    stream: Box<dyn Read + Send>,
    block_size: usize,
    line_ends: Option<LineEnds>,
    lines: Option<LineBuffer>,
    blocks: mpsc::Sender<io::Result<Block>>,
}

impl Feed {
    pub(super) fn new(name: String, stream: Box<dyn Read + Send>, trip: &Trip) -> Self {
        let attributes = &trip.connector.attributes;
        // What is verified, or conditional, has to go in one request.
        let is_log = trip.operation == Operation::Append
            && trip.verification.is_none()
            && !trip.conditions.restricts_upload();
        let (sender, blocks) = mpsc::channel(2);
        let reader = Reader {
            stream,
            block_size: attributes.block_size(),
            line_ends: (is_log && attributes.mode() == Mode::Text).then(LineEnds::default),
            lines: is_log.then(LineBuffer::default),
            blocks: sender,
        };
        let pause = if is_log { attributes.log_pause() } else { Duration::MAX };
        Self {
            name,
            unstarted: Some(reader),
            blocks,
            waiting: VecDeque::new(),
            replay: None,
            spooled: None,
            mode: attributes.mode(),
            pause,
            spent: false,
            finished: false,
            verification: trip
                .verification
                .clone()
                .map(|it| (it.clone(), Hasher::new(it.algorithm()))),
            told: Description::default(),
        }
    }

    pub(super) async fn send(mut self, trip: &Trip) -> Result<Delivery, TransferError> {
        let url = loop {
            let url = trip.run(&mut self).await?;
            if self.finished {
                break url;
            }
            let block = self.next().await.map_err(|error| trip.failed(error))?;
            if block.data.is_empty() {
                break url;
            }
            trip.progress.settle();
            self.waiting.push_back(block);
            self.spent = false;
        };
        if let Some(SizedBody { checksum, told, .. }) = self.spooled {
            return Ok(Delivery { url, path: None, checksum, told });
        }
        let checksum = self.verification.map(|(_, hasher)| hasher.finish());
        Ok(Delivery { url, path: None, checksum, told: self.told })
    }

    async fn next(&mut self) -> Result<Block, Error> {
        if let Some(reader) = self.unstarted.take() {
            // Not the blocking pool: a runtime cannot shut down while one of those threads waits.
            let thread = std::thread::Builder::new().name("gass-input".into());
            thread.spawn(|| reader.run()).map_err(|error| Error::file(&self.name, error))?;
        }
        let block = match self.waiting.pop_front() {
            Some(block) => Ok(block),
            None => self
                .blocks
                .recv()
                .await
                .unwrap_or_else(|| Err(io::Error::other("the reader panicked"))),
        };
        block.map_err(|error| Error::file(&self.name, error))
    }
}

impl Cargo for Feed {
    fn is_chunked(&self) -> bool {
        true
    }

    async fn fix_length(&mut self) -> Result<(), Error> {
        if self.spooled.is_some() {
            return Ok(());
        }
        let (name, mode) = (self.name.clone(), self.mode);
        let mut spool = offload(move || Spool::new(&name, mode)).await?;
        while !self.finished {
            let block = self.next().await?;
            self.finished = block.last;
            spool = offload(move || spool.write(block.data).map(|()| spool)).await?;
        }
        let (content, name) = (offload(|| spool.finish()).await?, self.name.clone());
        let verification = self.verification.as_ref().map(|(verification, _)| verification);
        self.spooled = Some(SizedBody::new(name, content, Mode::Binary, verification).await?);
        Ok(())
    }

    fn describe(&mut self, head: Head) -> Head {
        if let Some(spooled) = &mut self.spooled {
            return spooled.describe(head);
        }
        self.replay = Some((Vec::new(), 0));
        let verification = self.verification.as_ref().map(|(verification, _)| verification);
        // A trailer may not get through a proxy, so what is known goes in the head too.
        head.with_wanted_checksum(verification.map(Verification::algorithm))
            .with_checksum(verification.and_then(Verification::known).cloned())
    }

    fn mode(&self, mode: Mode) -> Mode {
        self.spooled.as_ref().map_or(mode, |spooled| spooled.mode(mode))
    }

    async fn carry(&mut self, request: Request) -> Result<(), Error> {
        if let Some(spooled) = &mut self.spooled {
            return spooled.carry(request).await;
        }
        let mut ended = pin!(request.ended());
        let mut body = Sender::new(request);
        while !self.finished {
            let pause = self.pause;
            let block = match select(ended.as_mut(), pin!(timeout(pause, self.next()))).await {
                Either::Left((outcome, _)) => return outcome,
                Either::Right((Err(_silence), _)) => break,
                Either::Right((Ok(block), _)) => body.or_fail(block)?,
            };
            self.spent |= !block.data.is_empty();
            self.finished = block.last;
            if let Some((_, hasher)) = &mut self.verification {
                hasher.update(&block.data);
            }
            if let Some((blocks, size)) = &mut self.replay {
                blocks.push(block.clone());
                *size += block.data.len() + size_of::<Block>();
            }
            self.replay.take_if(|(_, size)| *size > MAX_REPLAY);
            body.feed(block.data).await?;
        }
        if let Some((verification, hasher)) = &self.verification {
            body.or_fail(verification.check_source(&hasher.finish()))?;
            body.send_checksum(hasher.finish());
        }
        body.close().await?;
        self.told = body.description().cloned().unwrap_or_default();
        Ok(())
    }

    fn interpret(&mut self, error: Error) -> Error {
        if matches!(&error, Error::Denied(denial) if denial.is_about_form())
            && self.spooled.is_none()
            && let Some((blocks, _)) = self.replay.take()
        {
            blocks.into_iter().rev().for_each(|block| self.waiting.push_front(block));
            (self.spent, self.finished) = (false, false);
            if let Some((verification, hasher)) = &mut self.verification {
                *hasher = Hasher::new(verification.algorithm());
            }
        }
        error
    }

    fn attempt(&self) -> Attempt {
        match &self.spooled {
            Some(spooled) => spooled.attempt(),
            None if self.spent => Attempt::Spent,
            None => Attempt::Unstarted,
        }
    }
}

impl Reader {
    fn run(mut self) {
        let mut buffer = vec![0; self.block_size];
        loop {
            let block = match self.stream.read(&mut buffer) {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                read => read.and_then(|length| self.shape(&buffer[..length])),
            };
            let more = block.as_ref().is_ok_and(|block| !block.last);
            if more && block.as_ref().is_ok_and(|block| block.data.is_empty()) {
                continue;
            }
            if self.blocks.blocking_send(block).is_err() || !more {
                return;
            }
        }
    }

    fn shape(&mut self, read: &[u8]) -> io::Result<Block> {
        let mut block = Block { data: Bytes::copy_from_slice(read), last: read.is_empty() };
        if let Some(line_ends) = &mut self.line_ends {
            block.data = line_ends.convert(block.data).map_err(io::Error::other)?;
        }
        if let Some(lines) = &mut self.lines {
            block.data = lines.push(&block);
        }
        Ok(block)
    }
}
