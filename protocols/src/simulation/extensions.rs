//! Trees, batches and uploads in parts, on the storage in memory.

use std::ops::Range;

use gass_core::internal::transfer::{
    BatchedFile, BulkStorage, EntryFilter, Held, Precision, ServerRequest, UnfinishedUpload,
};
use gass_core::transfer::{Denial, Entry, EntryKind, Error, Head, Operation, SitePath, Version};

use super::scenario::{FILES, Quirk};
use super::server_request::Request;
use super::storage::{Memory, corrupted, failed};

const BLOCK: u64 = 16;

impl<'a> BulkStorage for Memory<'a> {
    type Entries = Vec<Entry>;

    async fn open_entries(
        &self,
        _: &Request<'a>,
        _: &SitePath,
        _: Precision,
    ) -> Result<Vec<Entry>, Error> {
        Ok((0..FILES.len()).map(|file| self.entry(file)).collect())
    }

    async fn next_entries(
        &self,
        mut entries: Vec<Entry>,
    ) -> Result<(Vec<(Entry, Version)>, Vec<Entry>), Error> {
        Ok((entries.pop().into_iter().map(|it| (it, Version::default())).collect(), entries))
    }

    async fn read_small(&self, paths: Vec<SitePath>, _: usize) -> Vec<Option<BatchedFile>> {
        let read = |path: &SitePath| {
            // Now and then a file cannot be read, and has to go by itself.
            let file = file_at(path).filter(|_| self.context.world.below(8) > 0)?;
            let content = self.context.oracle.borrow().current(file).1.content();
            Some(BatchedFile { entry: self.entry(file), content })
        };
        paths.iter().map(read).collect()
    }

    async fn put_small(
        &self,
        request: &Request<'a>,
        files: Vec<(SitePath, BatchedFile)>,
    ) -> Vec<bool> {
        let put = |(path, file): (SitePath, BatchedFile)| {
            let url = request.head().url().join(FILES[file_at(&path)?]).ok()?;
            let head = Head::new(Operation::Put, url);
            self.close().and_then(|()| self.store(&head, file.content.into())).ok()
        };
        files.into_iter().map(|file| put(file).is_some()).collect()
    }

    async fn find_upload(&self, _: &Request<'a>, upload: &UnfinishedUpload) -> Result<Held, Error> {
        let held = self.held(upload);
        if held.ranges.size() > 0 {
            self.context.world.count("resumed upload");
        }
        Ok(held)
    }

    async fn receive_part(
        &self,
        request: &mut Request<'a>,
        upload: &UnfinishedUpload,
        Range { start, end }: Range<u64>,
    ) -> Result<Held, Error> {
        if start % BLOCK != 0 {
            return Err(Denial::new(400, "A part starts at a block").into());
        }
        let mut position = start;
        loop {
            let block = request.next_block().await?;
            let (mut uploads, at) = (self.context.uploads.borrow_mut(), position as usize);
            let (bytes, ranges) = uploads.entry(upload.name.clone()).or_default();
            bytes.resize(upload.length as usize, 0);
            bytes[at..at + block.data.len()].copy_from_slice(&block.data);
            position += block.data.len() as u64;
            ranges.insert(
                start..if position == upload.length { position } else { position / BLOCK * BLOCK },
            );
            if block.last {
                break;
            }
        }
        self.context.world.require(position == end, "a part has ended before its length");
        self.close().inspect_err(|_| self.forget(upload)).map_err(failed)?;
        // A server that keeps no part for long stands for one with another directory.
        if self.server.has(Quirk::HidesVersions) {
            self.forget(upload);
        }
        Ok(self.held(upload))
    }

    async fn stage_upload(
        &self,
        request: &Request<'a>,
        upload: &UnfinishedUpload,
    ) -> Result<Option<Vec<u8>>, Error> {
        if !self.held(upload).ranges.covers(0..upload.length) {
            return Ok(None);
        }
        self.context.world.count("upload in parts");
        let bytes = self.context.uploads.borrow_mut().remove(&upload.name).map(|(bytes, _)| bytes);
        Ok(bytes.map(|bytes| if self.corrupts(request.head()) { corrupted(bytes) } else { bytes }))
    }

    async fn remove_upload(&self, _: &Request<'a>, upload: &UnfinishedUpload) -> Result<(), Error> {
        self.forget(upload);
        Ok(())
    }
}

impl Memory<'_> {
    pub(super) async fn listed(&self, filter: EntryFilter<'_>) -> Vec<Entry> {
        let mut entries =
            (0..FILES.len()).map(|file| (self.entry(file), Version::default())).collect();
        filter.apply(self, &mut entries).await;
        entries.into_iter().map(|(entry, _)| entry).collect()
    }

    fn entry(&self, file: usize) -> Entry {
        let mut entry = Entry::new(FILES[file][1..].into(), EntryKind::File);
        entry.size = Some(self.length_of(file));
        entry
    }

    fn held(&self, upload: &UnfinishedUpload) -> Held {
        let ranges = self.context.uploads.borrow().get(&upload.name).map(|(_, it)| it.clone());
        Held { block: BLOCK, ranges: ranges.unwrap_or_default() }
    }

    fn forget(&self, upload: &UnfinishedUpload) {
        self.context.uploads.borrow_mut().remove(&upload.name);
    }
}

fn file_at(path: &SitePath) -> Option<usize> {
    FILES.iter().position(|file| file.as_bytes()[1..] == *path.as_bytes())
}
