//! WebDAV, trees, batches and uploads in parts, in a bucket.

use std::ops::Range;

use futures::FutureExt;
use gass_core::internal::bucket::{Entries, Fault, Relocation};
use gass_core::internal::transfer::{
    BatchedFile, BulkStorage, DavStorage, EntryFilter, Held, Metadata, Overwrite, Precision,
    ServerRequest, UnfinishedUpload, withholds_below,
};
use gass_core::transfer::{
    Denial, Depth, Entry, Error, Properties, PropertyName, SitePath, Version,
};

use super::BucketStorage;
use super::storage::Upload;
use crate::transfer::file_server::listings::{refuse_properties, send_properties};
use crate::transfer::file_server::request::FileRequest;
use crate::transfer::file_server::retry::while_client_waits;

impl DavStorage for BucketStorage {
    async fn metadata(&self, request: &FileRequest, path: &SitePath) -> Result<Metadata, Error> {
        let found = self.run(request, self.bucket.metadata(&self.key(path)?)).await?;
        found.ok_or_else(|| self.explain(Fault::NotFound))
    }

    async fn send_properties(
        &self,
        request: FileRequest,
        path: &SitePath,
        metadata: Metadata,
        properties: Properties,
        filter: Option<EntryFilter<'_>>,
    ) -> Result<(), Error> {
        send_properties(self, request, (path, metadata), properties, filter).await
    }

    async fn refuse_properties(
        &self,
        request: FileRequest,
        names: &[PropertyName],
    ) -> Result<(), Error> {
        refuse_properties(request, names).await
    }

    async fn create_directory(
        &self,
        request: &FileRequest,
        path: &SitePath,
    ) -> Result<bool, Error> {
        self.run(request, self.bucket.create_directory(&self.key(path)?)).await
    }

    async fn remove(
        &self,
        request: &FileRequest,
        path: &SitePath,
        is_recursive: bool,
    ) -> Result<(), Error> {
        self.check_nothing_withheld(path)?;
        let (key, conditions) = (self.key(path)?, request.head().conditions());
        self.run(request, self.bucket.remove(&key, is_recursive, conditions)).await
    }

    async fn rename(
        &self,
        request: &FileRequest,
        paths: [&SitePath; 2],
        overwrite: Overwrite,
    ) -> Result<bool, Error> {
        self.relocate(request, paths, overwrite, None).await
    }

    async fn copy(
        &self,
        request: &FileRequest,
        paths: [&SitePath; 2],
        overwrite: Overwrite,
        depth: Depth,
    ) -> Result<bool, Error> {
        self.relocate(request, paths, overwrite, Some(depth)).await
    }
}

impl BulkStorage for BucketStorage {
    type Entries = Entries;

    const OPENED_AT_ONCE: usize = 8;

    async fn open_entries(
        &self,
        request: &FileRequest,
        path: &SitePath,
        precision: Precision,
    ) -> Result<Entries, Error> {
        self.run(request, self.bucket.open_entries(&self.key(path)?, precision)).await
    }

    async fn next_entries(
        &self,
        mut entries: Entries,
    ) -> Result<(Vec<(Entry, Version)>, Entries), Error> {
        let found = self.bucket.next_entries(&mut entries).boxed().await;
        Ok((found.map_err(|fault| self.explain(fault))?, entries))
    }

    async fn read_small(&self, paths: Vec<SitePath>, limit: usize) -> Vec<Option<BatchedFile>> {
        let keys = paths.iter().map(|path| self.key(path).ok()).collect();
        self.bucket.read_small(keys, limit as u64).boxed().await
    }

    async fn put_small(
        &self,
        request: &FileRequest,
        files: Vec<(SitePath, BatchedFile)>,
    ) -> Vec<bool> {
        let files = files.into_iter().map(|(path, file)| (self.key(&path).ok(), file)).collect();
        while_client_waits(
            request,
            self.bucket.put_small(files, &request.upload_conditions()).boxed(),
        )
        .await
    }

    async fn find_upload(
        &self,
        request: &FileRequest,
        upload: &UnfinishedUpload,
    ) -> Result<Held, Error> {
        self.run(request, self.bucket.find_upload(&self.put(request, &upload.path)?, upload)).await
    }

    async fn receive_part(
        &self,
        request: &mut FileRequest,
        upload: &UnfinishedUpload,
        range: Range<u64>,
    ) -> Result<Held, Error> {
        let (put, bucket) = (&self.put(request, &upload.path)?, &self.bucket);
        self.run_with_body(request, |body| bucket.receive_part(put, upload, range, body)).await
    }

    async fn stage_upload(
        &self,
        request: &FileRequest,
        upload: &UnfinishedUpload,
    ) -> Result<Option<Upload>, Error> {
        let put = self.put(request, &upload.path)?;
        let staged = self.run(request, self.bucket.stage_upload(&put, upload)).await?;
        Ok(staged.map(|staged| Upload { put, staged: Some(staged) }))
    }

    async fn remove_upload(
        &self,
        request: &FileRequest,
        upload: &UnfinishedUpload,
    ) -> Result<(), Error> {
        self.run(request, self.bucket.remove_upload(&self.put(request, &upload.path)?, upload))
            .await
    }
}

impl BucketStorage {
    /// A copy has a depth, and a move has none.
    async fn relocate(
        &self,
        request: &FileRequest,
        [from, to]: [&SitePath; 2],
        overwrite: Overwrite,
        depth: Option<Depth>,
    ) -> Result<bool, Error> {
        self.check_nothing_withheld(from).and(self.check_nothing_withheld(to))?;
        self.bucket.start_maintenance()?;
        let how = Relocation {
            is_move: depth.is_none(),
            overwrite,
            is_only_new: request.is_only_new(),
            is_recursive: depth.is_none_or(|depth| depth == Depth::Infinity),
            conditions: request.head().conditions().clone(),
            limit: self.site.max_upload(),
        };
        self.run(request, self.bucket.relocate(&self.key(from)?, &self.key(to)?, &how)).await
    }

    fn check_nothing_withheld(&self, path: &SitePath) -> Result<(), Error> {
        if withholds_below(&self.site, path) { Err(Denial::withheld().into()) } else { Ok(()) }
    }
}
