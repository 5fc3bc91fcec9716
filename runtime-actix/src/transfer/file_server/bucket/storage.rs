//! Gets, puts and appends in a bucket.

use std::ops::Range;
use std::pin::pin;
use std::sync::{Mutex, PoisonError};

use bytes::Bytes;
use futures::future::{Either, select};
use futures::{SinkExt, TryStreamExt};
use gass_core::internal::bucket::{Blocks, Fault, File, Key, Put, Source, Staged};
use gass_core::internal::transfer::{EntryFilter, LogTarget, Opened, Storage};
use gass_core::transfer::{Algorithm, Checksum, Conditions, Description, Error, SitePath, Version};

use super::BucketStorage;
use crate::transfer::file_server::listings::{media_type, send_index};
use crate::transfer::file_server::request::FileRequest;
use crate::transfer::file_server::streams::Log;

pub(in crate::transfer) struct OpenFile {
    file: File,
    /// The whole file, if that has been asked for already. The lock only makes this `Sync`.
    blocks: Mutex<Option<Blocks>>,
}

pub(in crate::transfer) struct Upload {
    pub(super) put: Put,
    /// Once the body has come.
    pub(super) staged: Option<Staged>,
}

impl Storage for BucketStorage {
    type Request = FileRequest;
    type File = OpenFile;
    type Staged = Upload;
    type Log = Log<Key>;

    async fn stat(&self, request: &FileRequest, path: &SitePath) -> Result<Option<Version>, Error> {
        let file = self.run(request, self.bucket.open(&self.key(path)?)).await?;
        Ok(file.map(|file| self.bucket.version(&file)))
    }

    async fn open(
        &self,
        request: &FileRequest,
        path: &SitePath,
    ) -> Result<Option<Opened<OpenFile>>, Error> {
        let (key, head, bucket) = (&self.key(path)?, request.head(), &self.bucket);
        let is_plain = !head.operation().is_upload()
            && !head.is_length_only()
            && head.wanted_checksum().is_none()
            && *head.conditions() == Conditions::new();
        let open = async {
            let found = match is_plain {
                true => bucket.open_whole(key).await?.map(|(file, blocks)| (file, Some(blocks))),
                false => bucket.open(key).await?.map(|file| (file, None)),
            };
            match found.is_some() || bucket.is_directory(key).await? {
                true => Ok(found),
                false => Err(Fault::NotFound),
            }
        };
        Ok(self.run(request, open).await?.map(|(file, blocks)| Opened {
            length: file.length(),
            version: bucket.version(&file),
            media_type: media_type(key.as_str()),
            file: OpenFile { file, blocks: blocks.into() },
        }))
    }

    async fn file_checksum(
        &self,
        request: &FileRequest,
        opened: &Opened<OpenFile>,
        from: u64,
        algorithm: Algorithm,
    ) -> Result<Checksum, Error> {
        let content = self.bucket.read(&opened.file.file, from..opened.length);
        let checksum = self.checksum(request, content, algorithm);
        match from {
            0 => self.bucket.checksums.of(&opened.version, algorithm, checksum).await,
            _ => checksum.await,
        }
    }

    async fn send(
        &self,
        request: FileRequest,
        OpenFile { file, blocks }: OpenFile,
        range: Option<Range<u64>>,
        description: Description,
    ) -> Result<(), Error> {
        if request.head().is_length_only() {
            return request.authorize_get(description).finish().await;
        }
        let blocks = blocks.into_inner().unwrap_or_else(PoisonError::into_inner);
        let range = range.unwrap_or(0..file.length());
        let mut left = range.end - range.start;
        let mut blocks = blocks.unwrap_or_else(|| self.bucket.read(&file, range).open());
        // Until the first block has come, a fault can still be an answer.
        let mut block = request.or_fail(self.run(&request, blocks.try_next()).await)?;
        let mut body = request.authorize_get(description);
        while let Some(data) = block.take_if(|data| (data.len() as u64) < left) {
            left -= data.len() as u64;
            body.feed(data).await?;
            block = body.or_fail(blocks.try_next().await.map_err(|fault| self.explain(fault)))?;
        }
        body.finish_with(block.unwrap_or_default()).await
    }

    async fn list(
        &self,
        request: FileRequest,
        path: &SitePath,
        filter: EntryFilter<'_>,
    ) -> Result<(), Error> {
        send_index(self, request, path, filter).await
    }

    async fn stage(&self, request: &FileRequest, path: &SitePath) -> Result<Upload, Error> {
        let put = self.put(request, path)?;
        self.run(request, self.bucket.check(&put)).await?;
        Ok(Upload { put, staged: None })
    }

    async fn receive(&self, request: &mut FileRequest, upload: &mut Upload) -> Result<(), Error> {
        let (put, bucket) = (&upload.put, &self.bucket);
        upload.staged = Some(self.run_with_body(request, |body| bucket.receive(put, body)).await?);
        Ok(())
    }

    async fn staged_checksum(
        &self,
        request: &FileRequest,
        upload: &Upload,
        algorithm: Algorithm,
    ) -> Result<Checksum, Error> {
        let content = self.bucket.content(upload.staged.as_ref().ok_or(Error::Done)?);
        self.checksum(request, content.map_err(|fault| self.explain(fault))?, algorithm).await
    }

    async fn commit(&self, request: &FileRequest, upload: Upload) -> Result<Version, Error> {
        let Upload { put, staged } = upload;
        let version =
            self.run(request, self.bucket.commit(&put, staged.ok_or(Error::Done)?)).await?;
        if put.is_append {
            self.after_append(request, &put.key).await;
        }
        Ok(version)
    }

    async fn open_log(
        &self,
        request: &FileRequest,
        target: LogTarget<'_>,
    ) -> Result<Log<Key>, Error> {
        Ok(match target.into() {
            Log::File(path) => Log::File(self.stage(request, path).await?.put.key),
            Log::Stream(stream) => Log::Stream(stream),
        })
    }

    async fn append_lines(
        &self,
        request: &FileRequest,
        log: &mut Log<Key>,
        lines: Bytes,
    ) -> Result<(), Error> {
        match log {
            Log::File(key) => self.run(request, self.bucket.append(key, lines.into())).await,
            Log::Stream(stream) => stream.write(request, lines).await,
        }
    }

    async fn close_log(&self, request: &FileRequest, log: Log<Key>) -> Result<(), Error> {
        if let Log::File(key) = log {
            self.after_append(request, &key).await;
        }
        Ok(())
    }

    async fn make_directory(&self, request: &FileRequest, path: &SitePath) -> Result<(), Error> {
        self.run(request, self.bucket.make_directory(&self.key(path)?)).await
    }
}

impl BucketStorage {
    /// It stops once the client has gone.
    async fn checksum(
        &self,
        request: &FileRequest,
        content: Source,
        algorithm: Algorithm,
    ) -> Result<Checksum, Error> {
        let checksum = pin!(self.run(request, content.checksum(algorithm)));
        match select(checksum, pin!(request.ended())).await {
            Either::Left((checksum, _)) => checksum,
            Either::Right((ended, _)) => Err(ended.err().unwrap_or(Error::Done)),
        }
    }
}
