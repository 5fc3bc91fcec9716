//! A directory as the storage behind trees, batches and uploads in parts.

use std::io;
use std::ops::Range;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use futures::future::{Either, select};
use gass_core::internal::transfer::{
    BatchedFile, BulkStorage, Held, Precision, Preserved, ServerRequest, UnfinishedUpload,
};
use gass_core::transfer::limits::MAX_BATCHED_FILE;
use gass_core::transfer::{Denial, Entry, Error, Operation, SitePath, Version};

use super::directory::{Directory, StagedUpload, preserved};
use super::request::FileRequest;
use super::retry::{refusal, retry_while_busy, while_client_waits};
use crate::files::{Entries, UploadFile, WholeFile, sync_directories, write_all};
use crate::offload::{DropOffArbiter, offload};

/// How often a part that is coming in is recorded, and so the most that a crash loses of it.
const MARK_INTERVAL: Duration = Duration::from_millis(100);

impl BulkStorage for Directory {
    type Entries = Entries;

    async fn open_entries(
        &self,
        request: &FileRequest,
        path: &SitePath,
        _: Precision,
    ) -> Result<Entries, Error> {
        let (root, withheld) = (Arc::clone(&self.shared.root), Arc::clone(&self.withheld));
        let path = root.path(path.as_bytes());
        let open = move || match Entries::open(&root, &path, withheld.snapshot()?) {
            Err(error) if error.kind() == io::ErrorKind::NotADirectory => {
                Err(io::Error::other(Denial::new(404, "That is not a directory")))
            }
            opened => opened,
        };
        retry_while_busy(request, open).await
    }

    async fn next_entries(
        &self,
        mut entries: Entries,
    ) -> Result<(Vec<(Entry, Version)>, Entries), Error> {
        if entries.is_at_end() {
            return Ok((Vec::new(), entries));
        }
        let read = move || Ok((entries.next_batch()?, entries));
        offload(read).await.map_err(|error| Error::file("the directory", error))
    }

    async fn read_small(&self, paths: Vec<SitePath>, limit: usize) -> Vec<Option<BatchedFile>> {
        let (root, withheld) = (Arc::clone(&self.shared.root), Arc::clone(&self.withheld));
        offload(move || {
            let (withheld, mut room) = (withheld.snapshot().ok(), limit as u64);
            let read = |path: &SitePath| {
                let path = root.path(path.as_bytes());
                let file =
                    root.read_small(&path, withheld.as_ref()?, room.min(MAX_BATCHED_FILE))?;
                room -= file.content.len() as u64;
                Some(file)
            };
            paths.iter().map(read).collect()
        })
        .await
    }

    async fn put_small(
        &self,
        request: &FileRequest,
        files: Vec<(SitePath, BatchedFile)>,
    ) -> Vec<bool> {
        let (this, is_only_new) = (self.clone(), request.is_only_new());
        let store = async {
            let _turn = self.shared.batch_writers.acquire().await;
            offload(move || this.store(files, is_only_new)).await
        };
        while_client_waits(request, store).await
    }

    async fn find_upload(
        &self,
        request: &FileRequest,
        upload: &UnfinishedUpload,
    ) -> Result<Held, Error> {
        let (locate, shared, upload) =
            (self.locate(request, &upload.path), Arc::clone(&self.shared), upload.clone());
        retry_while_busy(request, move || shared.uploads.find(&shared.root, &locate()?, &upload))
            .await
    }

    async fn receive_part(
        &self,
        request: &mut FileRequest,
        upload: &UnfinishedUpload,
        range: Range<u64>,
    ) -> Result<Held, Error> {
        let (locate, shared, upload) =
            (self.locate(request, &upload.path), Arc::clone(&self.shared), upload.clone());
        let open = move || shared.uploads.open_or_create(&shared.root, &locate()?, &upload);
        let file = Arc::new(DropOffArbiter::new(retry_while_busy(request, open).await?));
        if !range.start.is_multiple_of(file.block()) {
            return Err(Denial::new(
                400,
                format!("A part starts at a multiple of {}", file.block()),
            )
            .into());
        }
        let (position, sync) = (AtomicU64::new(range.start), self.sync);
        let mark = || {
            let (file, written) =
                (Arc::clone(&file), range.start..position.load(Ordering::Relaxed));
            offload(move || file.mark(written, sync).and_then(|()| file.held()))
        };
        let note = |at| position.store(at, Ordering::Relaxed);
        let received = {
            let mut receiving =
                pin!(request.body.receive_into_file_with(file.file(), range.start, false, note));
            let mut marking = pin!(async {
                let mut marked = range.start;
                loop {
                    tokio::time::sleep(MARK_INTERVAL).await;
                    let written = position.load(Ordering::Relaxed);
                    if std::mem::replace(&mut marked, written) / file.block()
                        < written / file.block()
                        && let Err(error) = mark().await
                    {
                        return file.file().error(error);
                    }
                }
            });
            match select(&mut receiving, &mut marking).await {
                Either::Left((received, _)) => received,
                Either::Right((error, _)) => Err(error),
            }
        };
        let marked = while_client_waits(request, mark()).await;
        let result = received.and_then(|_| marked.map_err(|error| file.file().error(error)));
        let Err(Error::File { cause, .. }) = &result else { return result };
        let denial = refusal(cause, Operation::Put);
        // Its bytes may be wrong, or be what has filled the disk.
        if denial.code() != 410 {
            offload(move || file.remove()).await.ok();
        }
        Err(denial.into())
    }

    async fn stage_upload(
        &self,
        request: &FileRequest,
        upload: &UnfinishedUpload,
    ) -> Result<Option<StagedUpload>, Error> {
        let (locate, root, upload) =
            (self.locate(request, &upload.path), Arc::clone(&self.shared.root), upload.clone());
        let (length, preserved) = (upload.length, preserved(request));
        let stage = move || {
            let place = locate()?;
            let Some(file) = UploadFile::open(&root, &place, &upload)? else { return Ok(None) };
            Ok(file.into_staged(place)?.map(|it| DropOffArbiter::new(it.preserving(preserved))))
        };
        Ok(retry_while_busy(request, stage).await?.map(|file| StagedUpload { file, length }))
    }

    async fn remove_upload(
        &self,
        request: &FileRequest,
        upload: &UnfinishedUpload,
    ) -> Result<(), Error> {
        let (locate, root, upload) =
            (self.locate(request, &upload.path), Arc::clone(&self.shared.root), upload.clone());
        let remove =
            move || UploadFile::open(&root, &locate()?, &upload)?.map_or(Ok(()), |it| it.remove());
        retry_while_busy(request, remove).await
    }
}

impl Directory {
    /// Stores a batch. This blocks.
    fn store(&self, batch: Vec<(SitePath, BatchedFile)>, is_only_new: bool) -> Vec<bool> {
        let (root, sync) = (&*self.shared.root, self.sync && !self.shared.root.is_in_memory());
        let (mut files, mut made, mut results) = (Vec::new(), Vec::new(), Vec::new());
        for (path, BatchedFile { entry, content }) in batch {
            let path = root.path(path.as_bytes());
            if entry.is_directory() {
                results.push(Some(self.make_directories(&path, false).is_ok()));
                made.push(path);
            } else {
                results.push(None);
                files.push(WholeFile { path, content, preserved: Preserved::of(&entry) });
            }
        }
        let stage =
            |file: &WholeFile| file.stage_upload(self.locate_now(&file.path, true)?, is_only_new);
        let mut written = write_all(root, &files, stage, sync).into_iter();
        let are_durable = !sync || sync_directories(root, made.iter().map(AsRef::as_ref)).is_ok();
        let result = |made: Option<bool>| {
            made.map_or_else(|| written.next() == Some(true), |it| it && are_durable)
        };
        results.into_iter().map(result).collect()
    }
}
