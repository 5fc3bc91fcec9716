//! Gets: of a file, a part of one, or a directory's listing.

use std::io;
use std::sync::Arc;
use std::time::SystemTime;

use futures::SinkExt;
use gass_core::transfer::{Denial, Description, Error, Operation, Part, SitePath};
use gass_protocols::transfer::listing::Writer;

use super::FileServer;
use super::turns::in_turn;
use crate::files::Entries;
use crate::offload::offload;
use crate::transfer::request::GetRequest;

pub(super) async fn send(
    FileServer { shared, withheld, .. }: &FileServer,
    get: GetRequest,
    site_path: &SitePath,
) -> Result<(), Error> {
    let path = shared.root.path(site_path.as_bytes());
    let media_type = mime_guess::from_path(&path).first_raw().unwrap_or("application/octet-stream");
    let mut found = shared.root.read_instantly(&path, withheld);
    if found.is_none() {
        let (root, withheld) = (Arc::clone(&shared.root), Arc::clone(withheld));
        let read = move || match root.read(&path, &withheld.look()?) {
            Err(error) if error.kind() == io::ErrorKind::IsADirectory => Ok(None),
            read => read.map(Some),
        };
        found = Box::pin(in_turn(&get, read)).await?;
    }
    let Some((mut content, version)) = found else {
        let directory = site_path.as_directory(get.url());
        get.refer(directory);
        return Ok(());
    };

    let (head, total) = (get.head(), content.length());
    let selected =
        head.conditions().check(Operation::Get, Some(&version)).and_then(|()| {
            match head.conditions().range() {
                Some(_) if !head.is_length_only() => {
                    head.conditions().select(&version, total, SystemTime::now())
                }
                _ => Ok(None),
            }
        });
    let range = get.or_fail(selected.map_err(Error::Denied))?;
    let checksum = match head.wanted_checksum() {
        Some(algorithm) => {
            Some(Box::pin(shared.checksums.of(&content, &version, algorithm, &get)).await?)
        }
        None => None,
    };
    let part = range.as_ref().map(|range| Part { start: range.start, total });
    if let Some(range) = range {
        content = content.part(range);
    }
    let file = Description::from(Some(content.length())).with_part(part).with_version(version);
    get.authorize(file.with_media_type(media_type).with_checksum(checksum))
        .send_content(content)
        .await
}

pub(super) async fn list(
    FileServer { shared, withheld, .. }: &FileServer,
    get: GetRequest,
    site_path: &SitePath,
) -> Result<(), Error> {
    let (root, path) = (Arc::clone(&shared.root), shared.root.path(site_path.as_bytes()));
    let withheld = Arc::clone(withheld);
    let open = move || match Entries::open(&root, &path, withheld.look()?) {
        Err(error) if error.kind() == io::ErrorKind::NotADirectory => {
            Err(io::Error::other(Denial::new(404, "That is not a directory")))
        }
        opened => opened,
    };
    let mut entries = in_turn(&get, open).await?;
    let mut writer = Writer::new(site_path.as_bytes(), get.head().wants_json());
    let mut body = get.authorize(Description::default().with_media_type(writer.media_type()));
    while !body.head().is_length_only() {
        let batch;
        (batch, entries) = offload(move || (entries.next_batch(), entries)).await;
        let mut batch = body.or_fail(batch.map_err(|error| Error::file("the directory", error)))?;
        if batch.is_empty() {
            break;
        }
        batch.retain(|entry| !shared.site.hides(site_path, &entry.name));
        writer = offload(move || {
            batch.iter().for_each(|entry| writer.push(entry));
            writer
        })
        .await;
        body.send(writer.take().into()).await?;
    }
    body.finish_with(writer.finish()).await
}
