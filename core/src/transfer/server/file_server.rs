//! The file server: the order of checks, payload and commit for each route.

use std::ops::Range;

use super::authorize::{check_spelling, explain, follow_links};
use super::extensions::{ask_for_parts, serve_extension};
use super::webdav::{fail_as_gass, serve_dav};
use super::{
    Access, BulkStorage, DavStorage, EntryFilter, LogTarget, Route, ServerRequest, Site, SitePath,
    Storage,
};
use crate::transfer::payload::LineBuffer;
use crate::transfer::types::{
    Checksum, Description, Error, Extension, HeadExt, LogQuestion, LogTail, Operation, Part,
};

/// What a request leaves for the server's owner to do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Served {
    Nothing,
    /// The client has asked for a shutdown, and has been told that it will happen.
    Shutdown,
}

/// A get that has passed its checks.
struct PreparedGet<F> {
    file: F,
    range: Option<Range<u64>>,
    description: Description,
}

/// Answers one request. It does no I/O but through the storage and the request.
pub async fn serve<S: DavStorage + BulkStorage>(
    site: &Site,
    storage: &S,
    mut request: S::Request,
) -> Result<Served, Error> {
    // Whatever is rarer than a plain get is boxed, so that gets do not carry its state.
    let mut route = site.route(request.head());
    if !request.admission().rights.is_all() {
        let authorized = match check_spelling(request.admission(), request.head(), &route) {
            Err(denial) => Err(denial.into()),
            Ok(()) if matches!(route, Route::Read(_)) => Ok(route),
            Ok(()) => Box::pin(follow_links(storage, &mut request, route)).await,
        };
        route = match authorized {
            Ok(route) => route,
            Err(error) if request.head().dav_method().is_some() => {
                return Err(fail_as_gass(request, error));
            }
            Err(error) => return Err(fail(request, error)),
        };
    }
    match route {
        Route::Read(path) => match prepare_get(storage, &request, &path).await {
            Ok(Some(PreparedGet { file, range, description })) => {
                storage.send(request, file, range, description).await?;
            }
            Ok(None) => {
                let directory = path.as_directory(request.head().url());
                request.refer(directory.into());
            }
            Err(error) => return Err(fail(request, error)),
        },
        Route::List(path) => {
            let filter = EntryFilter::new(site, request.admission(), &path);
            Box::pin(storage.list(request, &path, filter)).await?;
        }
        Route::Dav { path, destination } => match request.head().extension().cloned() {
            Some(extension) => {
                Box::pin(serve_extension(site, storage, request, path, extension)).await?
            }
            None => Box::pin(serve_dav(site, storage, request, path, destination)).await?,
        },
        Route::Deny(denial) if request.head().extension() == Some(&Extension::CheckPut) => {
            request.deny(denial.with_header(Extension::features()));
        }
        Route::Deny(denial) => request.deny(denial),
        Route::Refer(referral) => request.refer(referral),
        upload => return Box::pin(serve_upload(site, storage, request, upload)).await,
    }
    Ok(Served::Nothing)
}

/// Applies a get's conditions and range. `None` if the path is a directory.
async fn prepare_get<S: Storage>(
    storage: &S,
    request: &S::Request,
    path: &SitePath,
) -> Result<Option<PreparedGet<S::File>>, Error> {
    let (head, admission, mut found) =
        (request.head(), request.admission(), storage.open(request, path).await);
    let access = if head.is_length_only() { Access::Stat } else { Access::Read };
    // Most paths have no link, so one is looked for only when opening has failed.
    if !admission.rights.is_all() && found.is_err() {
        let real = Box::pin(storage.resolve(path)).await?;
        if real != *path {
            admission.check(Access::Stat, (&real, true), path)?;
            found = Box::pin(storage.open(request, &real)).await;
            if !matches!(found, Ok(None)) {
                admission.check(access, (&real, false), path)?;
            }
        }
    }
    if matches!(found, Ok(None)) {
        return Ok(None);
    }
    admission.check(access, (path, false), path)?;
    let Some(opened) = found? else { return Ok(None) };
    let total = opened.length;
    head.conditions().check(Operation::Get, Some(&opened.version))?;
    let range = match head.conditions().range() {
        Some(_) if !head.is_length_only() => {
            head.conditions().select(&opened.version, total, request.date())?
        }
        _ => None,
    };
    let checksum = match head.wanted_checksum() {
        Some(algorithm) => {
            Some(Box::pin(storage.file_checksum(request, &opened, 0, algorithm)).await?)
        }
        None => None,
    };
    let length = range.as_ref().map_or(total, |range| range.end - range.start);
    let description = Description::from(Some(length))
        .with_part(range.as_ref().map(|range| Part { start: range.start, total }))
        .with_version(opened.version)
        .with_media_type(opened.media_type)
        .with_checksum(checksum);
    Ok(Some(PreparedGet { file: opened.file, range, description }))
}

/// Acknowledges an upload only once it has taken effect.
async fn serve_upload<S: BulkStorage>(
    site: &Site,
    storage: &S,
    mut request: S::Request,
    route: Route,
) -> Result<Served, Error> {
    match apply_upload(site, storage, &mut request, &route).await {
        Ok(stored) => request.acknowledge(stored).await?,
        Err(error) => return Err(fail(request, error)),
    }
    Ok(if route == Route::Shutdown { Served::Shutdown } else { Served::Nothing })
}

async fn apply_upload<S: BulkStorage>(
    site: &Site,
    storage: &S,
    request: &mut S::Request,
    route: &Route,
) -> Result<Description, Error> {
    let limit = site.max_upload();
    match route {
        Route::Replace(path) | Route::Append(path) => {
            return stage_and_commit(site, storage, request, path).await;
        }
        Route::Log(path) => log(storage, request, LogTarget::File(path), limit).await?,
        Route::Stdout => log(storage, request, LogTarget::Stdout, limit).await?,
        Route::Stderr => log(storage, request, LogTarget::Stderr, limit).await?,
        Route::MakeDirectory(path) => {
            discard_body(request, limit).await?;
            storage.make_directory(request, path).await?;
        }
        Route::Shutdown => discard_body(request, limit).await?,
        Route::Read(_) | Route::List(_) | Route::Dav { .. } | Route::Deny(_) | Route::Refer(_) => {
            unreachable!("these routes take no body")
        }
    }
    Ok(Description::default())
}

/// Stages the whole body, verifies it, and commits it.
async fn stage_and_commit<S: BulkStorage>(
    site: &Site,
    storage: &S,
    request: &mut S::Request,
    path: &SitePath,
) -> Result<Description, Error> {
    // The commit checks them again. This spares the client from sending a body in vain.
    let (head, conditions) = (request.head(), request.upload_conditions());
    if conditions.restricts_upload() {
        conditions.check(head.operation(), storage.stat(request, path).await?.as_ref())?;
    }
    if head.operation() == Operation::Put
        && let Some(denial) = ask_for_parts(site, storage, request, path).await
    {
        return Err(denial.into());
    }
    let mut staged = storage.stage(request, path).await?;
    request.authorize_upload(site.max_upload())?;
    storage.receive(request, &mut staged).await?;
    let checksum = verify(storage, request, &staged).await?;
    let version = storage.commit(request, staged).await?;
    Ok(Description::default().with_version(version).with_checksum(checksum))
}

/// Checks the staged bytes against each checksum that the client gave, before or after them, and
/// returns the one to report.
pub(super) async fn verify<S: Storage>(
    storage: &S,
    request: &S::Request,
    staged: &S::Staged,
) -> Result<Option<Checksum>, Error> {
    let claims: Vec<_> = request.head().checksums().iter().chain(request.trailer()).collect();
    // The weakest first, so that the one to report is the last.
    let mut algorithms: Vec<_> = claims.iter().rev().map(|claim| claim.algorithm()).collect();
    algorithms.extend(request.head().wanted_checksum());
    algorithms.dedup();
    let mut found = None;
    for algorithm in algorithms {
        let checksum = found.insert(storage.staged_checksum(request, staged, algorithm).await?);
        let mut same = claims.iter().filter(|claim| claim.algorithm() == algorithm);
        same.try_for_each(|claim| checksum.verify(claim))?;
    }
    Ok(found)
}

/// Appends whole lines as they arrive, and at the end whatever is left.
async fn log<S: Storage>(
    storage: &S,
    request: &mut S::Request,
    target: LogTarget<'_>,
    limit: Option<u64>,
) -> Result<(), Error> {
    let (mut log, mut buffer) = (storage.open_log(request, target).await?, LineBuffer::default());
    let tail = match (target, LogQuestion::of(request.head())) {
        (LogTarget::File(path), Some(question)) => log_tail(storage, request, path, question).await,
        _ => None,
    };
    let answer =
        tail.iter().map(LogTail::to_header).fold(Default::default(), Description::with_header);
    request.authorize_upload_with(limit, answer)?;
    loop {
        let block = request.next_block().await?;
        let lines = buffer.push(&block);
        // Even an empty log makes its file.
        if block.last || !lines.is_empty() {
            storage.append_lines(request, &mut log, lines).await?;
        }
        if block.last {
            return storage.close_log(request, log).await;
        }
    }
}

/// What a live log's file holds, as far as its client may know.
async fn log_tail<S: Storage>(
    storage: &S,
    request: &S::Request,
    path: &SitePath,
    question: LogQuestion,
) -> Option<LogTail> {
    let opened = match storage.open(request, path).await {
        Err(Error::Denied(it)) if it.code() == 404 => {
            return Some(LogTail { length: 0, checksum: None });
        }
        opened => opened.ok()??,
    };
    // The checksums of parts would give the content away, byte by byte.
    let may_read = request.admission().rights.permits(Access::Read, path, false);
    let checksum = match question.from {
        Some(from) if from < opened.length && (may_read || from == 0) => {
            storage.file_checksum(request, &opened, from, LogTail::ALGORITHM).await.ok()
        }
        _ => None,
    };
    Some(LogTail { length: opened.length, checksum })
}

pub(super) async fn discard_body(
    request: &mut impl ServerRequest,
    limit: Option<u64>,
) -> Result<(), Error> {
    request.authorize_upload(limit)?;
    while !request.next_block().await?.last {}
    Ok(())
}

fn fail(request: impl ServerRequest, error: Error) -> Error {
    let error = explain(&request, error);
    request.fail(error.clone());
    error
}
