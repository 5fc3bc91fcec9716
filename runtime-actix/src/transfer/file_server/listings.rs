//! The answers that describe files, in the same form for any storage.

use std::path::Path;

use futures::SinkExt;
use gass_core::internal::transfer::{
    BulkStorage, EntryFilter, Metadata, Precision, encode_name, requested_path,
};
use gass_core::transfer::{Description, Error, Properties, PropertyName, SitePath, Version};
use gass_protocols::transfer::listing::{Entry, Kind, Writer};
use gass_protocols::transfer::webdav::{Multistatus, Resource};

use super::request::FileRequest;
use crate::offload::offload;

/// The bytes of a listing that are sent together.
const BLOCK: usize = 64 * 1024;

/// Answers a get of a directory, in HTML or JSON.
pub(super) async fn send_index(
    storage: &impl BulkStorage<Request = FileRequest>,
    request: FileRequest,
    path: &SitePath,
    filter: EntryFilter<'_>,
) -> Result<(), Error> {
    let mut entries =
        request.or_fail(storage.open_entries(&request, path, Precision::Exact).await)?;
    let mut writer =
        Writer::new(requested_path(request.head()).as_bytes(), request.head().wants_json());
    let mut body =
        request.authorize_get(Description::default().with_media_type(writer.media_type()));
    while !body.head().is_length_only() {
        let mut batch;
        (batch, entries) = body.or_fail(storage.next_entries(entries).await)?;
        if batch.is_empty() {
            break;
        }
        filter.apply(storage, &mut batch).await;
        writer = offload(move || {
            batch.iter().for_each(|(entry, _)| writer.push(&entry.into()));
            writer
        })
        .await;
        body.send(writer.take().into()).await?;
    }
    body.finish_with(writer.finish()).await
}

/// Answers a `PROPFIND`.
pub(super) async fn send_properties(
    storage: &impl BulkStorage<Request = FileRequest>,
    request: FileRequest,
    (path, Metadata { length, version }): (&SitePath, Metadata),
    properties: Properties,
    filter: Option<EntryFilter<'_>>,
) -> Result<(), Error> {
    let mut unread = None;
    if filter.is_some() {
        unread =
            Some(request.or_fail(storage.open_entries(&request, path, Precision::Exact).await)?);
    }
    // A client that has come through a link is answered in its own terms.
    let path = requested_path(request.head());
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
    while let (Some(entries), Some(filter)) = (unread.take(), &filter) {
        let (mut batch, entries) = body.or_fail(storage.next_entries(entries).await)?;
        unread = (!batch.is_empty()).then_some(entries);
        filter.apply(storage, &mut batch).await;
        // WebDAV has no way to describe what is neither a file nor a directory.
        for (entry, version) in &batch {
            let entry = &Entry::from(entry);
            if entry.kind != Kind::Other {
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

/// Answers a `PROPPATCH`.
pub(super) async fn refuse_properties(
    request: FileRequest,
    names: &[PropertyName],
) -> Result<(), Error> {
    let mut writer = Multistatus::new(Properties::All);
    writer.refuse(request.url().path(), names);
    let xml = writer.finish();
    request.authorize_get(Some(xml.len() as u64).into()).finish_with(xml).await
}

pub(in crate::transfer) fn media_type(path: impl AsRef<Path>) -> &'static str {
    mime_guess::from_path(path).first_raw().unwrap_or("application/octet-stream")
}

fn describe(writer: &mut Multistatus, href: &str, entry: &Entry, version: &Version) {
    let resource = Resource::new(entry);
    match entry.kind {
        Kind::File => {
            let resource = resource.with_tag(version.tag().cloned());
            writer.push(href, &resource.with_media_type(media_type(href)));
        }
        _ => writer.push(href, &resource),
    }
}
