//! A directory as the storage behind WebDAV.

use std::io;
use std::path::Path;
use std::sync::Arc;

use gass_core::internal::transfer::{DavStorage, EntryFilter, Metadata, Overwrite};
use gass_core::transfer::{Depth, Error, Properties, PropertyName, SitePath};

use super::directory::Directory;
use super::listings::{refuse_properties, send_properties};
use super::request::FileRequest;
use super::retry::{retry_while_busy, while_client_waits};
use crate::files::{Copier, Manager};

impl DavStorage for Directory {
    async fn metadata(&self, request: &FileRequest, path: &SitePath) -> Result<Metadata, Error> {
        self.manage(request, [path], |files, [path]| files.metadata(path)).await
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
        self.manage(request, [path], |files, [path]| files.create_directory(path)).await
    }

    async fn remove(
        &self,
        request: &FileRequest,
        path: &SitePath,
        is_recursive: bool,
    ) -> Result<(), Error> {
        self.manage(request, [path], move |files, [path]| files.remove(path, is_recursive)).await
    }

    async fn rename(
        &self,
        request: &FileRequest,
        paths: [&SitePath; 2],
        overwrite: Overwrite,
    ) -> Result<bool, Error> {
        self.manage(request, paths, move |files, [from, to]| files.rename(from, to, overwrite))
            .await
    }

    async fn copy(
        &self,
        request: &FileRequest,
        paths: [&SitePath; 2],
        overwrite: Overwrite,
        depth: Depth,
    ) -> Result<bool, Error> {
        let limit = self.shared.max_upload;
        let copy = move |files: &Manager, [from, to]: [&Path; 2]| {
            Copier::new(files, limit).copy(from, to, overwrite, depth)
        };
        self.manage(request, paths, copy).await
    }
}

impl Directory {
    /// Runs `work` on the blocking pool, with the local forms of the paths. It may take long.
    async fn manage<T: Send + 'static, const N: usize>(
        &self,
        request: &FileRequest,
        paths: [&SitePath; N],
        work: impl Fn(&Manager, [&Path; N]) -> io::Result<T> + Send + 'static,
    ) -> Result<T, Error> {
        let paths = paths.map(|path| self.shared.root.path(path.as_bytes()));
        let manager = Manager {
            root: Arc::clone(&self.shared.root),
            withheld: Arc::clone(&self.withheld),
            conditions: request.head().conditions().clone(),
            sync: self.sync,
        };
        let work = move || work(&manager, paths.each_ref().map(AsRef::as_ref));
        while_client_waits(request, retry_while_busy(request, work)).await
    }
}
