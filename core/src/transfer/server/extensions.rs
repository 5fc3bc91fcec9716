//! The file server's answers to gass's own requests: the listing of a tree, batches of small files,
//! and uploads in parts.

#![allow(async_fn_in_trait, reason = "each driver has its own bounds on Send")]

use std::ops::Range;

use bytes::BytesMut;
use futures::future::join_all;

use super::file_server::{discard_body, verify};
use super::webdav::fail_as_gass;
use super::{Access, EntryFilter, ServerRequest, Site, SitePath, Storage, requested_path};
use crate::transfer::limits::{MAX_BATCH, MAX_BATCHED_FILE, MAX_DEPTH, MAX_TREE_ENTRIES};
use crate::transfer::types::{
    Algorithm, BatchedFile, Checksum, Denial, Description, Entry, EntryKind, Error, Extension,
    Header, Held, Operation, Precision, Record, STORED, UploadId, Version,
};

/// The bytes of a listing that are sent together.
const BLOCK: usize = 64 * 1024;

/// The files whose checksums are worked out together. They fit in memory as a batch does.
const GROUP: usize = MAX_BATCH / MAX_BATCHED_FILE as usize;

/// A storage that can deal with many files at once, and with a file in parts.
pub trait BulkStorage: Storage {
    /// A directory that is being listed.
    type Entries;

    /// The directories of a tree that are opened side by side.
    const OPENED_AT_ONCE: usize = 1;

    async fn open_entries(
        &self,
        request: &Self::Request,
        path: &SitePath,
        precision: Precision,
    ) -> Result<Self::Entries, Error>;

    /// Some more of its entries, or none at the end. It hands the directory back for the next call.
    async fn next_entries(
        &self,
        entries: Self::Entries,
    ) -> Result<(Vec<(Entry, Version)>, Self::Entries), Error>;

    /// Reads each file that is small enough for a batch, while they come to no more than `limit`
    /// bytes. The entries have no names.
    async fn read_small(&self, paths: Vec<SitePath>, limit: usize) -> Vec<Option<BatchedFile>>;

    /// Puts each file whole, if the request's upload conditions hold, or makes each directory. Returns which are stored.
    async fn put_small(
        &self,
        request: &Self::Request,
        files: Vec<(SitePath, BatchedFile)>,
    ) -> Vec<bool>;

    /// What has come of an upload. It is an error if no part of it could be taken.
    async fn find_upload(
        &self,
        request: &Self::Request,
        upload: &UnfinishedUpload,
    ) -> Result<Held, Error>;

    /// Takes the body as this range of the upload, which it starts if need be. What comes is kept
    /// even if the request fails.
    async fn receive_part(
        &self,
        request: &mut Self::Request,
        upload: &UnfinishedUpload,
        range: Range<u64>,
    ) -> Result<Held, Error>;

    /// Turns an upload into a staged file, which no part can change any more. `None` if it lacks bytes.
    async fn stage_upload(
        &self,
        request: &Self::Request,
        upload: &UnfinishedUpload,
    ) -> Result<Option<Self::Staged>, Error>;

    async fn remove_upload(
        &self,
        request: &Self::Request,
        upload: &UnfinishedUpload,
    ) -> Result<(), Error>;
}

/// An upload in parts, as a storage knows it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct UnfinishedUpload {
    pub path: SitePath,
    /// 64 hexadecimal digits. They depend on who the client is, so nobody else can reach the upload.
    pub name: String,
    /// The same for each upload by that client to that path.
    pub series: Checksum,
    pub length: u64,
}

impl UnfinishedUpload {
    fn new(
        request: &impl ServerRequest,
        path: &SitePath,
        UploadId { key, length }: &UploadId,
    ) -> Self {
        let (token, login) =
            (request.head().token().map(|token| token.expose()), request.head().login());
        let owner = match (&request.admission().claims, request.subject()) {
            // A token that has been renewed goes on with the upload.
            (Some(claims), _) => ["issued", &claims.issuer, &claims.subject],
            (None, Some(subject)) => ["subject", subject.as_str(), ""],
            (None, None) => {
                ["other", token.unwrap_or(""), login.as_ref().map_or("", |login| login.name())]
            }
        };
        let digest = |fields: String| {
            Checksum::of(Algorithm::Sha256, &[fields.as_bytes(), path.as_bytes()].concat())
        };
        let name = digest(format!("{}\n{key}\n{length}\n", owner.join("\n"))).to_hex();
        Self { path: path.clone(), name, series: digest(owner.join("\n") + "\n"), length: *length }
    }
}

/// Carries out a request that [`Site::route`] has let through.
pub(super) async fn serve_extension<S: BulkStorage>(
    site: &Site,
    storage: &S,
    mut request: S::Request,
    path: SitePath,
    extension: Extension,
) -> Result<(), Error> {
    let upload = |id| UnfinishedUpload::new(&request, &path, id);
    let answer = match &extension {
        Extension::ListTree(precision) => {
            send_tree(site, storage, &mut request, &path, *precision).await.map(|()| None)
        }
        Extension::GetBatch(paths) => {
            send_batch(site, storage, &mut request, &path, paths).await.map(|()| None)
        }
        Extension::PutBatch => store_batch(site, storage, &mut request, &path).await.map(Some),
        Extension::PutPart(id, offset) => {
            let upload = upload(id);
            store_part(storage, &mut request, &upload, *offset).await.map(Some)
        }
        Extension::FinishUpload(id) => {
            let upload = upload(id);
            finish_upload(storage, &mut request, &upload).await.map(Some)
        }
        Extension::CheckPut => {
            check_put(site, storage, &request, &path).await.map(|()| Some(Some(0).into()))
        }
        Extension::AbortUpload(id) => {
            storage.remove_upload(&request, &upload(id)).await.map(|()| Some(Some(0).into()))
        }
    };
    match answer {
        Ok(None) => Ok(()),
        Ok(Some(stored)) if extension.is_upload() => request.acknowledge(stored).await,
        Ok(Some(answer)) => request.finish_with(answer).await,
        Err(error) => Err(fail_as_gass(request, error)),
    }
}

/// A directory that cannot be listed here, or comes too late, is left out. The client then asks for it
/// by itself, and so learns why.
async fn send_tree<S: BulkStorage>(
    site: &Site,
    storage: &S,
    request: &mut S::Request,
    top: &SitePath,
    precision: Precision,
) -> Result<(), Error> {
    let mut opened = vec![(Vec::new(), 0, storage.open_entries(request, top, precision).await?)];
    request.start_answer(Description::default().with_media_type(Record::TREE))?;
    let (mut text, mut ahead, mut count) = (format!("{}\n", Record::TREE), Vec::new(), 0);
    while count < MAX_TREE_ENTRIES && opened.len() + ahead.len() > 0 {
        let Some((relative, depth, mut entries)) = opened.pop() else {
            let next: Vec<(Vec<u8>, _)> =
                ahead.split_off(ahead.len().saturating_sub(S::OPENED_AT_ONCE));
            let paths: Vec<_> = next.iter().map(|(relative, _)| top.join(relative)).collect();
            let found =
                join_all(paths.iter().map(|it| storage.open_entries(request, it, precision))).await;
            let with_entries = |((relative, depth), found): (_, Result<_, _>)| {
                Some((relative, depth, found.ok()?))
            };
            opened.extend(next.into_iter().zip(found).filter_map(with_entries));
            continue;
        };
        let directory = top.join(&relative);
        if !relative.is_empty() {
            Record::Directory(relative.clone()).write(&mut text);
        }
        loop {
            let mut found;
            (found, entries) = storage.next_entries(entries).await?;
            if found.is_empty() {
                break;
            }
            EntryFilter::new(site, request.admission(), &directory)
                .apply(storage, &mut found)
                .await;
            count += found.len();
            let (algorithm, mut found) = (request.head().wanted_checksum(), found.into_iter());
            while found.len() > 0 {
                let with_tag = |(entry, version): (Entry, Version)| {
                    let is_wanted = precision == Precision::Tags && entry.kind == EntryKind::File;
                    Entry { tag: version.tag().filter(|_| is_wanted).cloned(), ..entry }
                };
                let mut group: Vec<_> = found.by_ref().take(GROUP).map(with_tag).collect();
                if let Some(algorithm) = algorithm {
                    add_checksums(site, storage, &directory, &mut group, algorithm).await;
                }
                for entry in group {
                    if entry.kind == EntryKind::Directory
                        && depth < MAX_DEPTH
                        && site.is_plain_path(&directory.join(&entry.name))
                        && request.admission().rights.permits(
                            Access::List,
                            &directory.join(&entry.name),
                            true,
                        )
                    {
                        ahead.push((SitePath::joined(&relative, &entry.name), depth + 1));
                    }
                    Record::Entry(entry).write(&mut text);
                    if text.len() >= BLOCK {
                        request.send_block(std::mem::take(&mut text).into(), false).await?;
                    }
                }
            }
        }
    }
    Record::End.write(&mut text);
    request.send_block(text.into(), true).await
}

/// Only small files get one, so that a listing never keeps its client waiting for long.
async fn add_checksums<S: BulkStorage>(
    site: &Site,
    storage: &S,
    directory: &SitePath,
    entries: &mut [Entry],
    algorithm: Algorithm,
) {
    let is_small = |entry: &&mut Entry| {
        entry.size.is_some_and(|size| size <= MAX_BATCHED_FILE)
            && site.is_plain_path(&directory.join(&entry.name))
    };
    let small: Vec<_> = entries.iter_mut().filter(is_small).collect();
    let paths = small.iter().map(|entry| directory.join(&entry.name)).collect();
    for (entry, file) in small.into_iter().zip(storage.read_small(paths, MAX_BATCH).await) {
        entry.checksum = file.map(|file| Checksum::of(algorithm, &file.content).into());
    }
}

async fn send_batch<S: BulkStorage>(
    site: &Site,
    storage: &S,
    request: &mut S::Request,
    top: &SitePath,
    paths: &[Vec<u8>],
) -> Result<(), Error> {
    let (rights, spelled) = (&request.admission().rights, requested_path(request.head()));
    let is_allowed = |path: &[u8]| {
        let may_read = |top: &&SitePath| rights.permits(Access::Read, &top.join(path), false);
        site.is_plain_path(&top.join(path)) && [top, &spelled].iter().all(may_read)
    };
    let paths: Vec<_> = paths.iter().filter(|path| is_allowed(path)).collect();
    let read =
        storage.read_small(paths.iter().map(|path| top.join(path)).collect(), MAX_BATCH).await;
    let (algorithm, mut room) = (request.head().wanted_checksum(), MAX_BATCH);
    let complete = |(file, path): (Option<BatchedFile>, &Vec<u8>)| {
        let mut file = file?;
        file.entry.name.clone_from(path);
        file.entry.checksum =
            algorithm.map(|algorithm| Checksum::of(algorithm, &file.content).into());
        file.take_room(&mut room).then_some(file)
    };
    let files: Vec<_> = read.into_iter().zip(paths).filter_map(complete).collect();
    let body = BatchedFile::encode_all(&files);
    request
        .start_answer(Description::from(Some(body.len() as u64)).with_media_type(Record::BATCH))?;
    request.send_block(body, true).await
}

async fn store_batch<S: BulkStorage>(
    site: &Site,
    storage: &S,
    request: &mut S::Request,
    top: &SitePath,
) -> Result<Description, Error> {
    if request.head().conditions().restricts_upload() {
        return Err(Denial::new(400, "A batch takes no conditions").into());
    }
    request.authorize_upload(Some(MAX_BATCH as u64))?;
    let mut body = BytesMut::new();
    loop {
        let block = request.next_block().await?;
        body.extend_from_slice(&block.data);
        if block.last {
            break;
        }
    }
    let files = BatchedFile::decode_all(body.freeze());
    let files = files.ok_or_else(|| Denial::new(400, "The body is not a batch of files"))?;
    let (rights, spelled) = (request.admission().rights.clone(), requested_path(request.head()));
    let permits = |entry: &Entry, access| {
        let paths = [top, &spelled].map(|top| top.join(&entry.name));
        paths.iter().all(|path| rights.permits(access, path, entry.is_directory()))
    };
    if files.iter().any(|it| !it.entry.is_directory() && !permits(&it.entry, Access::Modify)) {
        request.require_new();
    }
    let is_allowed = |BatchedFile { entry, content }: &BatchedFile| {
        matches!(entry.kind, EntryKind::File | EntryKind::Directory)
            && permits(
                entry,
                if entry.is_directory() { Access::MakeDirectory } else { Access::Create },
            )
            && site.is_plain_path(&top.join(&entry.name))
            && site.max_upload().is_none_or(|limit| content.len() as u64 <= limit)
            && entry
                .checksum
                .as_ref()
                .is_none_or(|it| **it == Checksum::of(it.algorithm(), content))
    };
    let allowed: Vec<_> = files.iter().map(is_allowed).collect();
    let files = files.into_iter().zip(&allowed).filter(|(_, is_allowed)| **is_allowed);
    let files = files.map(|(file, _)| (top.join(&file.entry.name), file)).collect();
    let mut stored = storage.put_small(request, files).await.into_iter();
    let mark = |is_allowed| if is_allowed && stored.next() == Some(true) { '1' } else { '0' };
    let marks: String = allowed.into_iter().map(mark).collect();
    Ok(Description::default().with_header(Header::own(STORED, &marks)))
}

/// The answer to a plain put that offers to come in parts, if the storage can take those.
pub(super) async fn ask_for_parts<S: BulkStorage>(
    site: &Site,
    storage: &S,
    request: &S::Request,
    path: &SitePath,
) -> Option<Denial> {
    let head = request.head();
    let id =
        UploadId::offered_by(head).filter(|id| site.check_parts(id, head.url(), path).is_ok())?;
    let held =
        storage.find_upload(request, &UnfinishedUpload::new(request, path, &id)).await.ok()?;
    Some(Denial::send_in_parts().with_header(held.to_header()))
}

/// Does what a put does before it takes its body. What is staged cannot be seen, and is dropped.
async fn check_put<S: BulkStorage>(
    site: &Site,
    storage: &S,
    request: &S::Request,
    path: &SitePath,
) -> Result<(), Error> {
    if request.head().url().path().ends_with('/') {
        return storage.stage(request, &path.join(b"gass-check-put")).await.map(drop);
    }
    if site.is_plain_path(path) {
        if request.is_only_new() {
            let current = storage.stat(request, path).await?;
            request.upload_conditions().check(Operation::Put, current.as_ref())?;
        }
        storage.stage(request, path).await?;
    }
    Ok(())
}

async fn store_part<S: BulkStorage>(
    storage: &S,
    request: &mut S::Request,
    upload: &UnfinishedUpload,
    offset: u64,
) -> Result<Description, Error> {
    let end = request.head().length().and_then(|length| offset.checked_add(length));
    let Some(end) = end.filter(|&end| end <= upload.length) else {
        return Err(
            Denial::new(400, "A part needs a length, and has to lie within its file").into()
        );
    };
    request.authorize_upload(Some(end - offset))?;
    let held = storage.receive_part(request, upload, offset..end).await?;
    Ok(Description::default().with_header(held.to_header()))
}

/// From here on it is a put, with its checksum and its conditions.
async fn finish_upload<S: BulkStorage>(
    storage: &S,
    request: &mut S::Request,
    upload: &UnfinishedUpload,
) -> Result<Description, Error> {
    discard_body(request, Some(0)).await?;
    let staged = storage.stage_upload(request, upload).await?;
    let staged =
        staged.ok_or_else(|| Denial::new(410, "The upload lacks parts, or has expired"))?;
    let checksum = verify(storage, request, &staged).await?;
    let version = storage.commit(request, staged).await?;
    Ok(Description::default().with_version(version).with_checksum(checksum))
}
