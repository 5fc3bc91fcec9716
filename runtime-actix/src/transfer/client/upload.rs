//! Carries out the steps of a put or an append on its source.

use std::io::{self, Read};
use std::pin::pin;

use bytes::Bytes;
use futures::SinkExt;
use futures::future::{Either, select};
use gass_core::internal::transfer::{Remote, StreamSplitter, Upload, UploadOutcome, UploadStep};
use gass_core::transfer::{Block, Error};
use tokio::sync::mpsc;
use tokio::time::timeout;

use super::driver::{Driver, LocalEnd};
use super::spool::Spool;
use crate::files::{Content, SourceFile};
use crate::offload::offload;
use crate::transfer::request::{Request, Sender};

pub(super) struct Uploader<'a> {
    driver: &'a Driver,
    name: String,
    /// Empty for a stream, until that has been spooled.
    file: Content,
    stream: Option<InputThread>,
    spool: Option<Spool>,
    /// The file with its samples, once it goes in parts.
    sampled: Option<Box<SourceFile>>,
}

/// A thread that reads a stream ahead. It is not on the blocking pool, where a blocked read would
/// prevent the runtime from shutting down.
struct InputThread {
    /// The thread's closure, until the first block is requested. Nothing is read before then.
    unstarted: Option<Box<dyn FnOnce() + Send>>,
    blocks: mpsc::Receiver<io::Result<Block>>,
}

impl<'a> Uploader<'a> {
    pub(super) fn file(driver: &'a Driver, name: String, file: Content) -> Self {
        Self { driver, name, file, stream: None, spool: None, sampled: None }
    }

    pub(super) fn stream(
        driver: &'a Driver,
        name: String,
        stream: Box<dyn Read + Send>,
        splitter: StreamSplitter,
    ) -> Self {
        let (block_size, (sender, blocks)) =
            (driver.connector.attributes.block_size(), mpsc::channel(2));
        let work = Box::new(move || read_blocks(stream, block_size, splitter, &sender));
        let stream = Some(InputThread { unstarted: Some(work), blocks });
        Self { stream, ..Self::file(driver, name, Content::Bytes(Bytes::new())) }
    }

    async fn next_block(&mut self) -> Result<Block, Error> {
        let block = self.stream.as_mut().ok_or(Error::Done)?.next().await;
        block.map_err(|error| Error::file(&self.name, error))
    }

    fn use_spool(&mut self, spool: Content) -> UploadOutcome {
        self.file = spool;
        UploadOutcome::Spooled(Some(self.file.length()))
    }
}

impl LocalEnd<Upload> for Uploader<'_> {
    type Request = Sender;

    fn attach(request: Request) -> Sender {
        Sender::new(request)
    }

    fn close(body: Sender, cause: Option<Error>) {
        cause.into_iter().for_each(|cause| body.fail_with(cause));
    }

    async fn perform(
        &mut self,
        step: UploadStep,
        body: &mut Option<Sender>,
    ) -> Result<UploadOutcome, Error> {
        let acknowledged = |body: &Sender| {
            UploadOutcome::Acknowledged(body.description().cloned().unwrap_or_default())
        };
        Ok(match (step, body) {
            (UploadStep::Checksum(algorithm), _) => {
                UploadOutcome::Checksum(self.file.checksum(algorithm, || Ok(())).await?)
            }
            (UploadStep::SendFile, Some(body)) => {
                body.send_content(self.file.clone()).await?;
                acknowledged(body)
            }
            (UploadStep::ReadBlock { .. }, None) => UploadOutcome::Block(self.next_block().await?),
            (UploadStep::ReadBlock { within }, Some(body)) => {
                match select(pin!(body.ended()), pin!(timeout(within, self.next_block()))).await {
                    Either::Left((outcome, _)) => outcome.and(Err(Error::Done))?,
                    Either::Right((Ok(block), _)) => UploadOutcome::Block(block?),
                    Either::Right((Err(_), _)) => UploadOutcome::Silence,
                }
            }
            (UploadStep::WarnOfRepeat, _) => {
                let reason = "the log has another writer, or its server cannot say what it has";
                tracing::warn!("some lines of {} may be stored twice: {reason}", self.name);
                UploadOutcome::BlockSent
            }
            (UploadStep::SendBlock(data), Some(body)) => {
                body.feed(data).await.map(|()| UploadOutcome::BlockSent)?
            }
            (UploadStep::SendEnd(checksum), Some(body)) => {
                checksum.into_iter().for_each(|checksum| body.send_checksum(checksum));
                body.close().await?;
                self.driver.progress.end_request();
                acknowledged(body)
            }
            (UploadStep::SpoolBlock(block, mode), _) => {
                let (spool, name) = (self.spool.take(), self.name.clone());
                let write = move || {
                    let mut spool = spool.map_or_else(|| Spool::new(&name, mode), Ok)?;
                    spool.write(block.data).map(|()| spool)
                };
                let spool = offload(write).await?;
                if !block.last {
                    self.spool = Some(spool);
                    return Ok(UploadOutcome::Spooled(None));
                }
                self.use_spool(offload(|| spool.finish()).await?)
            }
            (UploadStep::SpoolText, _) => {
                let (name, file) = (self.name.clone(), self.file.clone());
                self.use_spool(offload(move || Spool::of_text(&name, file)).await?)
            }
            (UploadStep::Query(mut query), _) => {
                let driver = Driver::unwatched(&self.driver.connector);
                let answer = Box::pin(driver.query(&mut query)).await.ok();
                UploadOutcome::StoredChecksum(
                    answer.and_then(|it| it.description.checksum().cloned()),
                )
            }
            (UploadStep::CheckSource, _) => {
                let source = self.sampled.clone().ok_or(Error::Done)?;
                offload(move || source.check().map_err(|it| source.file().error(it))).await?;
                UploadOutcome::SourceChecked
            }
            (UploadStep::SendParts(plan), _) => {
                if let (None, Content::File(mut source)) = (&self.sampled, self.file.clone()) {
                    let sample = move || match source.sample_all() {
                        Ok(()) => Ok(source),
                        Err(error) => Err(source.file().error(error)),
                    };
                    self.sampled = Some(offload(sample).await?);
                }
                UploadOutcome::Parts(
                    Box::pin(self.driver.send_parts(*plan, self.file.clone())).await,
                )
            }
            (UploadStep::SendNothing, Some(body)) => {
                body.close().await?;
                acknowledged(body)
            }
            (_, None) => return Err(Error::Done),
        })
    }
}

impl InputThread {
    async fn next(&mut self) -> io::Result<Block> {
        if let Some(work) = self.unstarted.take() {
            std::thread::Builder::new().name("gass-input".into()).spawn(work)?;
        }
        self.blocks.recv().await.unwrap_or_else(|| Err(io::Error::other("the reader panicked")))
    }
}

fn read_blocks(
    mut stream: Box<dyn Read + Send>,
    block_size: usize,
    mut splitter: StreamSplitter,
    blocks: &mpsc::Sender<io::Result<Block>>,
) {
    let mut buffer = vec![0; block_size];
    loop {
        let block = match stream.read(&mut buffer) {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
            read => {
                read.and_then(|length| splitter.push(&buffer[..length]).map_err(io::Error::other))
            }
        };
        let Some(block) = block.transpose() else { continue };
        let has_more = block.as_ref().is_ok_and(|block| !block.last);
        if blocks.blocking_send(block).is_err() || !has_more {
            return;
        }
    }
}
