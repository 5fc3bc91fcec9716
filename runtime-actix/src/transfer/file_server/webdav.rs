//! A directory as the storage behind WebDAV.

use std::io;
use std::path::Path;
use std::sync::Arc;

use futures::SinkExt;
use gass_core::internal::transfer::{DavStorage, Metadata, Overwrite, encode_name};
use gass_core::transfer::{Depth, Description, Error, Properties, PropertyName, SitePath, Version};
use gass_protocols::transfer::listing::{Entry, Kind};
use gass_protocols::transfer::webdav::{Multistatus, Resource};

use super::directory::{Directory, media_type};
use super::request::FileRequest;
use super::retry::{retry_while_busy, while_client_waits};
use crate::files::{Copier, Entries, Manager};
use crate::offload::offload;

/// The bytes of a listing that are sent together.
const BLOCK: usize = 64 * 1024;

impl DavStorage for Directory {
    async fn metadata(&self, request: &FileRequest, path: &SitePath) -> Result<Metadata, Error> {
        self.manage(request, [path], |files, [path]| files.metadata(path)).await
    }

    async fn send_properties(
        &self,
        request: FileRequest,
        path: &SitePath,
        Metadata { length, version }: Metadata,
        properties: Properties,
        is_listed: Option<impl Fn(&[u8]) -> bool>,
    ) -> Result<(), Error> {
        let mut unread = None;
        if is_listed.is_some() {
            let open = |files: &Manager, [path]: [&Path; 1]| {
                Entries::open(&files.root, path, files.withheld.snapshot()?)
            };
            unread = Some(request.or_fail(self.manage(&request, [path], open).await)?);
        }
        let directory = path.as_directory(request.url());
        let (href, kind) = match length {
            Some(_) => (directory.path().trim_end_matches('/'), Kind::File),
            None => (directory.path(), Kind::Directory),
        };
        let name = path.as_bytes().rsplit(|&byte| byte == b'/').next().unwrap_or_default();
        let own = Entry::new(name.into(), kind, length.unwrap_or(0), version.modified());
        let mut writer = Multistatus::new(properties);
        describe(&mut writer, href, &own, &version);

        let mut body = request.authorize_get(Description::default());
        while let (Some(mut entries), Some(is_listed)) = (unread.take(), &is_listed) {
            let (batch, entries) = offload(move || (entries.next_batch(), entries)).await;
            let batch = body.or_fail(batch.map_err(|it| Error::file("the directory", it)))?;
            unread = (!batch.is_empty()).then_some(entries);
            // WebDAV has no way to describe what is neither a file nor a directory.
            for (entry, version) in &batch {
                let entry = &Entry::from(entry);
                if entry.kind != Kind::Other && is_listed(&entry.name) {
                    let slash = if entry.kind == Kind::File { "" } else { "/" };
                    let href = format!("{href}{}{slash}", encode_name(&entry.name));
                    describe(&mut writer, &href, entry, version);
                }
                if writer.buffered() >= BLOCK {
                    body.feed(writer.take().into()).await?;
                }
            }
        }
        body.finish_with(writer.finish()).await
    }

    async fn refuse_properties(
        &self,
        request: FileRequest,
        names: &[PropertyName],
    ) -> Result<(), Error> {
        let mut writer = Multistatus::new(Properties::All);
        writer.refuse(request.url().path(), names);
        let xml = writer.finish();
        request.authorize_get(Some(xml.len() as u64).into()).finish_with(xml).await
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
        let limit = self.shared.site.max_upload();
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

fn describe(writer: &mut Multistatus, href: &str, entry: &Entry, version: &Version) {
    let resource = Resource::new(entry);
    match entry.kind {
        Kind::File => {
            let kind = media_type(Path::new(href));
            writer.push(href, &resource.with_tag(version.tag().cloned()).with_media_type(kind));
        }
        _ => writer.push(href, &resource),
    }
}
