//! Uploads that appear whole or not at all.
//!
//! | The upload | Is kept | And takes effect by |
//! |---|---|---|
//! | fits in one part | in a spool | one put |
//! | is larger | as a multipart upload | completing that |
//! | is larger, and has a checksum or conditions, or is an append | as a temporary object | a copy |
//!
//! Parts cannot be read back, and Ceph ignores conditions on completing an upload.

use bytes::Bytes;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};

use super::maintenance::Lease;
use super::metadata::Metadata;
use super::note::{LOG_KEY_LENGTH, Multipart, Note, STAGED};
use super::{Bucket, Fault, File, Key, Object, Precondition, Source};
use crate::transfer::limits::MAX_KEY;
use crate::transfer::server::ServerRequest;
use crate::transfer::types::{Conditions, Operation, Preserved, Version};

/// The parts of one upload that are being received or stored at once.
pub(super) const PARTS_AT_ONCE: usize = 4;

/// S3's limit.
const MAX_PARTS: u64 = 10_000;

/// What an upload is to do.
#[derive(Clone, Debug)]
pub struct Put {
    pub key: Key,
    pub is_append: bool,
    pub conditions: Conditions,
    pub preserved: Preserved,
    /// Whether its checksum will be asked for.
    pub is_verified: bool,
    pub length: Option<u64>,
}

/// An upload that nobody can see yet. If it is dropped, [`Bucket::clear_abandoned`] removes it.
#[derive(Debug)]
pub struct Staged {
    pub(super) content: Content,
    pub(super) lease: Option<Lease>,
}

#[derive(Debug)]
pub(super) enum Content {
    Spooled(Source),
    /// With the ETags of its parts.
    Parts(Multipart, Vec<String>),
    Temporary(File),
}

/// Cuts a body into parts.
pub(super) struct Splitter<'a> {
    bucket: &'a Bucket,
    blocks: stream::Fuse<BoxStream<'a, Result<Bytes, Fault>>>,
    rest: Bytes,
}

impl Put {
    /// One with no conditions.
    pub fn new(key: Key) -> Self {
        let (conditions, preserved) = Default::default();
        Self { key, is_append: false, conditions, preserved, is_verified: false, length: None }
    }

    pub fn asked_by(key: Key, request: &impl ServerRequest) -> Self {
        let head = request.head();
        let is_append = head.operation() == Operation::Append;
        Self {
            key,
            is_append,
            conditions: request.upload_conditions(),
            preserved: if is_append { Preserved::default() } else { Preserved::asked_by(head) },
            is_verified: head.is_verified(),
            length: head.length(),
        }
    }

    /// Whether it has to take effect by a conditional write.
    pub(super) fn is_conditional(&self) -> bool {
        self.is_append || self.conditions.restricts_upload()
    }

    pub(super) fn needs_temporary(&self) -> bool {
        self.is_conditional() || self.is_verified
    }
}

impl Bucket {
    /// Refuses what cannot succeed, before its body is sent.
    pub async fn check(&self, put: &Put) -> Result<(), Fault> {
        if put.is_append && put.key.parent().as_str().len() + LOG_KEY_LENGTH > MAX_KEY {
            return Err(Fault::denied(
                414,
                "The directory's key leaves no room for the journal of an append",
            ));
        }
        if put.is_conditional() {
            self.check_single_put(put.length.unwrap_or(0))?;
            self.require_conditions(&put.key).await?;
        }
        self.check_place(&put.key).await
    }

    /// Takes a body, which has to end with an error unless it is whole.
    pub async fn receive<'a>(
        &'a self,
        put: &Put,
        body: BoxStream<'a, Result<Bytes, Fault>>,
    ) -> Result<Staged, Fault> {
        let mut splitter = Splitter::new(self, body);
        let first = splitter.next(self.part_size(put.length, 0)).await?;
        if splitter.is_at_end().await? {
            return Ok(Staged { content: Content::Spooled(first), lease: None });
        }
        self.store_parts(put, put.needs_temporary(), first, splitter).await
    }

    /// The bytes of an upload, unless they can no longer be read.
    pub fn content(&self, staged: &Staged) -> Result<Source, Fault> {
        match &staged.content {
            Content::Spooled(source) => Ok(source.clone()),
            Content::Temporary(file) => Ok(self.read(file, 0..file.length())),
            Content::Parts(..) => Err(Fault::denied(
                400,
                "A checksum after a large body has to be announced in Trailer",
            )),
        }
    }

    /// Returns the version that a put has made.
    pub async fn commit(&self, put: &Put, staged: Staged) -> Result<Version, Fault> {
        if let Content::Parts(upload, parts) = &staged.content {
            return self.publish(upload, parts, staged.lease).await;
        }
        let result = self.commit_readable(put, &staged).await;
        self.release(staged.lease, result).await
    }

    /// Stores a source of any length.
    pub(super) async fn write(&self, put: &Put, source: &Source) -> Result<Version, Fault> {
        let metadata = self.new_metadata(put);
        let file = match source.length() <= self.sizes.single_put {
            _ if put.is_conditional() => self.put_if(put, source, metadata).await?,
            true => {
                self.retry(|| Box::pin(self.put(put, source, &metadata, Precondition::None)))
                    .await?
            }
            false => return self.write_in_parts(put, source).await,
        };
        Ok(self.version(&file))
    }

    /// Copies within the store where that is safe, and else through this process.
    pub(super) async fn copy_file(&self, file: &File, put: &Put) -> Result<Version, Fault> {
        let is_plain = file.series().is_none() && file.metadata.preserved == put.preserved;
        if !is_plain || put.is_conditional() || file.length() > self.sizes.single_put {
            return self.write(put, &self.read(file, 0..file.length())).await;
        }
        self.retry(|| self.store.copy(file.key.as_str(), put.key.as_str())).await?;
        if file.metadata.write.is_none() {
            return Ok(Version::default());
        }
        let copy = self.open(&put.key).await?.filter(|it| it.metadata == file.metadata);
        Ok(copy.map(|it| self.version(&it)).unwrap_or_default())
    }

    /// Only a single put can have a condition.
    pub(super) fn check_single_put(&self, length: u64) -> Result<(), Fault> {
        let limit = self.sizes.single_put;
        let message = "In an object store, a file that is appended to or written with a condition";
        match length <= limit {
            true => Ok(()),
            false => Err(Fault::denied(413, format!("{message} holds at most {limit} bytes"))),
        }
    }

    /// Without a length, parts double in size after each thousand.
    pub(super) fn part_size(&self, length: Option<u64>, part: usize) -> u64 {
        match length {
            Some(length) => length.div_ceil(MAX_PARTS).max(1).next_multiple_of(self.sizes.part),
            None => self.sizes.part << (part / 1000).min(9),
        }
    }

    pub(super) async fn begin(&self, put: &Put, is_temporary: bool) -> Result<Multipart, Fault> {
        let object = match is_temporary {
            true => self.work_directory(&put.key).join(STAGED).join(self.new_id()),
            false => put.key.clone(),
        };
        let metadata = self.new_metadata(put);
        let create = || self.store.create_multipart(object.as_str(), metadata.encode());
        let id = self.retry(create).await?;
        Ok(Multipart { object, id, metadata, is_temporary })
    }

    pub(super) async fn put_part(
        &self,
        upload: &Multipart,
        part: usize,
        source: &Source,
        is_verified: bool,
    ) -> Result<String, Fault> {
        let put = async || {
            let body = source.to_body(is_verified).await?;
            self.store.put_part(upload.object.as_str(), &upload.id, part, body).await
        };
        self.retry(|| Box::pin(put())).await.map_err(explain_missing_upload)
    }

    /// A temporary object is completed at once, so that it can be read.
    pub(super) async fn stage_parts(
        &self,
        upload: Multipart,
        parts: Vec<String>,
        lease: Lease,
    ) -> Result<Staged, Fault> {
        if !upload.is_temporary {
            return Ok(Staged { content: Content::Parts(upload, parts), lease: Some(lease) });
        }
        let lost = || explain_missing_upload(Fault::NotFound);
        match self.complete(&upload, &parts).await.and_then(|file| file.ok_or_else(lost)) {
            Ok(file) => Ok(Staged { content: Content::Temporary(file), lease: Some(lease) }),
            Err(fault) => self.release(Some(lease), Err(fault)).await,
        }
    }

    async fn commit_readable(&self, put: &Put, staged: &Staged) -> Result<Version, Fault> {
        let (key, content) = (&put.key, self.content(staged)?);
        match &staged.content {
            Content::Temporary(file) if !put.is_append => return self.copy_file(file, put).await,
            _ if !put.is_append => return self.write(put, &content).await,
            Content::Spooled(_) if !put.conditions.restricts_upload() && !put.is_verified => {
                self.append(key, content).await?;
            }
            _ => self.append_if(key, &content, &put.conditions, put.is_verified).await?,
        }
        Ok(Version::default())
    }

    async fn write_in_parts(&self, put: &Put, source: &Source) -> Result<Version, Fault> {
        let put = Put { length: Some(source.length()), ..put.clone() };
        let mut splitter = Splitter::new(self, source.open());
        let first = splitter.next(self.part_size(put.length, 0)).await?;
        let Staged { content, lease } = self.store_parts(&put, false, first, splitter).await?;
        let Content::Parts(upload, parts) = content else { unreachable!("it is not temporary") };
        self.publish(&upload, &parts, lease).await
    }

    async fn store_parts(
        &self,
        put: &Put,
        is_temporary: bool,
        first: Source,
        splitter: Splitter<'_>,
    ) -> Result<Staged, Fault> {
        let upload = self.begin(put, is_temporary).await?;
        let name = self.work_directory(&put.key).join(format_args!("put-{}", self.new_id()));
        let lease = self.lease(name, Note::Upload(upload.clone()));
        lease.announce().await?;
        self.sweep_beside(&put.key).await;

        let later = splitter.into_parts(1, |part| self.part_size(put.length, part));
        let (mut length, is_verified) = (0, put.is_verified && !is_temporary);
        let store = |part: Result<(usize, Source), Fault>| {
            length += part.as_ref().map_or(0, |(_, source)| source.length());
            let fits = if put.is_conditional() { self.check_single_put(length) } else { Ok(()) };
            let upload = &upload;
            async move {
                let (part, source) = fits.and(part)?;
                self.put_part(upload, part, &source, is_verified).await
            }
        };
        let parts = stream::iter([Ok((0, first))]).chain(later).map(store).buffered(PARTS_AT_ONCE);
        let parts = parts.boxed().try_collect().await?;
        self.stage_parts(upload, parts, lease).await
    }

    /// Returns the file, unless that cannot be seen or has been replaced already.
    async fn complete(&self, upload: &Multipart, parts: &[String]) -> Result<Option<File>, Fault> {
        let Multipart { object: key, id, metadata, .. } = upload;
        let completed = self.retry(|| self.store.complete(key.as_str(), id, parts)).await;
        let found =
            self.open(key).await.map(|it| it.filter(|it| it.metadata.write == metadata.write));
        match (completed, found) {
            // An attempt whose answer was lost may have done it.
            (_, Ok(Some(file))) => Ok(Some(file)),
            (_, Err(fault)) if upload.is_temporary => Err(fault),
            (Ok(()), _) => Ok(None),
            (Err(fault), Ok(None)) => Err(explain_missing_upload(fault)),
            (Err(_), Err(fault)) => Err(fault),
        }
    }

    /// Completes an upload to the file's own key.
    async fn publish(
        &self,
        upload: &Multipart,
        parts: &[String],
        lease: Option<Lease>,
    ) -> Result<Version, Fault> {
        let file = self.release(lease, self.complete(upload, parts).await).await?;
        Ok(file.map(|it| self.version(&it)).unwrap_or_default())
    }

    async fn put_if(&self, put: &Put, source: &Source, metadata: Metadata) -> Result<File, Fault> {
        self.check_single_put(source.length())?;
        let mut attempts = self.attempts();
        loop {
            let file = attempts.open(&put.key).await?;
            if let Some(own) = file.as_ref().filter(|it| it.metadata.write == metadata.write) {
                return Ok(own.clone());
            }
            put.conditions
                .check(Operation::Put, file.as_ref().map(|it| self.version(it)).as_ref())?;
            let attempt = async {
                let tag = file.as_ref().map(|it| &*it.object.tag);
                let precondition = self.precondition(&put.key, tag).await?;
                // An append would not change the object, and so not fail the condition.
                if let Some(log) = file.as_ref().filter(|it| it.has_open_log()) {
                    self.seal(log).await?;
                }
                self.put(put, source, &metadata, precondition).await
            };
            match attempt.await {
                Ok(file) => return Ok(file),
                Err(fault) => attempts.handle(fault).await?,
            }
        }
    }

    async fn put(
        &self,
        put: &Put,
        source: &Source,
        metadata: &Metadata,
        precondition: Precondition,
    ) -> Result<File, Fault> {
        let body = source.to_body(put.is_verified).await?;
        let tag = self.store.put(put.key.as_str(), body, metadata.encode(), precondition).await?;
        let (key, length, uploaded) =
            (put.key.as_str().to_owned(), source.length(), self.host.now());
        let object = Object { key, length, tag, uploaded, metadata: metadata.encode() };
        Ok(File { key: put.key.clone(), object, metadata: metadata.clone(), journal: None })
    }

    fn new_metadata(&self, put: &Put) -> Metadata {
        Metadata { preserved: put.preserved, write: Some(self.new_id()), log: None }
    }
}

impl<'a> Splitter<'a> {
    pub(super) fn new(bucket: &'a Bucket, blocks: BoxStream<'a, Result<Bytes, Fault>>) -> Self {
        Self { bucket, blocks: blocks.fuse(), rest: Bytes::new() }
    }

    /// Yields each further part with its number.
    pub(super) fn into_parts(
        self,
        first: usize,
        size: impl Fn(usize) -> u64 + Copy + Send + 'a,
    ) -> BoxStream<'a, Result<(usize, Source), Fault>> {
        let next = move |(mut this, part): (Self, usize)| async move {
            if this.is_at_end().await? {
                return Ok(None);
            }
            let source = this.next(size(part)).await?;
            Ok(Some(((part, source), (this, part + 1))))
        };
        stream::try_unfold((self, first), next).boxed()
    }

    /// It is shorter than `size` only at the end.
    async fn next(&mut self, mut size: u64) -> Result<Source, Fault> {
        let mut spool = self.bucket.host.spool();
        while size > 0 && !self.is_at_end().await? {
            let block = self.rest.split_to(size.min(self.rest.len() as u64) as usize);
            size -= block.len() as u64;
            spool.push(block).await?;
        }
        Ok(spool.finish())
    }

    async fn is_at_end(&mut self) -> Result<bool, Fault> {
        while self.rest.is_empty() {
            let Some(block) = self.blocks.try_next().await? else { return Ok(true) };
            self.rest = block;
        }
        Ok(false)
    }
}

fn explain_missing_upload(fault: Fault) -> Fault {
    match fault {
        Fault::NotFound => Fault::denied(410, "The object store has dropped the upload's parts"),
        fault => fault,
    }
}
