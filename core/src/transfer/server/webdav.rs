//! The file server's WebDAV: the checks of each method, and what may be replaced.

#![allow(async_fn_in_trait, reason = "each driver has its own bounds on Send")]

use super::authorize::{explain, requested_path};
use super::{Access, EntryFilter, ServerRequest, Site, SitePath, Storage};
use crate::transfer::types::{
    DavMethod, Denial, Depth, Description, Error, Extension, Header, Operation, Properties,
    PropertyName, Version,
};

/// A storage whose files can be described, removed, renamed and copied.
///
/// Those that change something check the request's conditions again, at that moment.
pub trait DavStorage: Storage {
    /// What the path leads to. It is denied with 404 if there is nothing.
    async fn metadata(&self, request: &Self::Request, path: &SitePath) -> Result<Metadata, Error>;

    /// Answers a `PROPFIND`. With a filter, it describes the entries that pass that too.
    async fn send_properties(
        &self,
        request: Self::Request,
        path: &SitePath,
        metadata: Metadata,
        properties: Properties,
        filter: Option<EntryFilter<'_>>,
    ) -> Result<(), Error>;

    /// Answers a `PROPPATCH`: none of the properties can be changed.
    async fn refuse_properties(
        &self,
        request: Self::Request,
        names: &[PropertyName],
    ) -> Result<(), Error>;

    /// Makes one directory. Returns whether it did: `false` if the name is taken.
    async fn create_directory(
        &self,
        request: &Self::Request,
        path: &SitePath,
    ) -> Result<bool, Error>;

    /// Removes a file, and if `is_recursive` a directory with all that is below it.
    async fn remove(
        &self,
        request: &Self::Request,
        path: &SitePath,
        is_recursive: bool,
    ) -> Result<(), Error>;

    /// Renames atomically. Returns whether it has replaced something.
    async fn rename(
        &self,
        request: &Self::Request,
        paths: [&SitePath; 2],
        overwrite: Overwrite,
    ) -> Result<bool, Error>;

    /// Makes a copy that appears whole. Returns whether it has replaced something.
    async fn copy(
        &self,
        request: &Self::Request,
        paths: [&SitePath; 2],
        overwrite: Overwrite,
        depth: Depth,
    ) -> Result<bool, Error>;
}

/// What a storage knows of a file or a directory.
#[derive(Clone, Debug)]
pub struct Metadata {
    /// `None` for a directory.
    pub length: Option<u64>,
    pub version: Version,
}

/// What a copy or a move may replace.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Overwrite {
    Nothing,
    /// A file, with another file, as a put does.
    File,
    Anything,
}

impl Overwrite {
    /// Checks that something may take the place of what exists.
    pub fn check(self, is_either_a_directory: bool) -> Result<(), Denial> {
        match self {
            Self::Nothing => Err(Denial::new(412, "The destination already exists")),
            Self::File if is_either_a_directory => Err(Denial::removal_forbidden()),
            Self::File | Self::Anything => Ok(()),
        }
    }
}

/// Carries out a request that [`Site::route`] has let through.
pub(super) async fn serve_dav<S: DavStorage>(
    site: &Site,
    storage: &S,
    request: S::Request,
    path: SitePath,
    destination: Option<SitePath>,
) -> Result<(), Error> {
    let method = request.head().dav_method().cloned().unwrap_or(DavMethod::Options);
    let is_options = method == DavMethod::Options;
    let result = match method {
        DavMethod::Options => Ok(false),
        DavMethod::Propfind { depth, properties } => match find(storage, &request, &path).await {
            Ok(Metadata { length: None, .. }) if depth == Depth::Infinity => {
                Err(Denial::infinite_depth().into())
            }
            Ok(metadata) => {
                let is_listing = depth == Depth::One && metadata.length.is_none();
                let filter = is_listing.then(|| EntryFilter::new(site, request.admission(), &path));
                match if is_listing { check(&request, Access::List, &path, true) } else { Ok(()) } {
                    Ok(()) => {
                        return storage
                            .send_properties(request, &path, metadata, properties, filter)
                            .await;
                    }
                    Err(denial) => Err(denial.into()),
                }
            }
            Err(error) => Err(error),
        },
        DavMethod::Proppatch(names) => match find(storage, &request, &path).await {
            Ok(_) => return storage.refuse_properties(request, &names).await,
            Err(error) => Err(error),
        },
        method => {
            change(site, storage, &request, method, [&path, &destination.unwrap_or_default()]).await
        }
    };
    let features = Extension::features();
    match result {
        Ok(has_replaced) => {
            let answer = Description::from(Some(0)).with_replaced(has_replaced);
            let allow = is_options.then(|| Header::own("Allow", &allowed_methods(site)));
            request
                .finish_with(
                    allow.into_iter().chain([features]).fold(answer, Description::with_header),
                )
                .await
        }
        Err(error) => Err(fail_as_gass(request, error)),
    }
}

/// The denial says that the server has the extensions, so its client need not try other ways.
pub(super) fn fail_as_gass(request: impl ServerRequest, error: Error) -> Error {
    let error = explain(&request, error);
    request.fail(match error.clone() {
        Error::Denied(denial) => denial.with_header(Extension::features()).into(),
        error => error,
    });
    error
}

fn allowed_methods(site: &Site) -> String {
    let writes = if site.is_writable() { ", PUT, POST, MKCOL, COPY, PROPPATCH" } else { "" };
    let removals = if site.allows_deletes() { ", DELETE, MOVE" } else { "" };
    format!("OPTIONS, GET, HEAD, PROPFIND{writes}{removals}")
}

/// Returns whether something was replaced.
async fn change<S: DavStorage>(
    site: &Site,
    storage: &S,
    request: &S::Request,
    method: DavMethod,
    paths @ [path, _]: [&SitePath; 2],
) -> Result<bool, Error> {
    if method == DavMethod::Mkcol {
        request.head().conditions().check(Operation::Put, None)?;
        return match storage.create_directory(request, path).await? {
            true => Ok(false),
            false => Err(Denial::new(405, "That name is taken").into()),
        };
    }
    // A link that leads nowhere can be deleted too.
    let head = request.head();
    let is_bare = !head.conditions().restricts_upload() && !head.url().path().ends_with('/');
    if !(is_bare && matches!(method, DavMethod::Delete(_))) {
        find(storage, request, path).await?;
    }
    let allowed = |overwrite| match (overwrite && !request.is_only_new(), site.allows_deletes()) {
        (false, _) => Overwrite::Nothing,
        (true, false) => Overwrite::File,
        (true, true) => Overwrite::Anything,
    };
    match method {
        DavMethod::Delete(depth) => {
            storage.remove(request, path, depth == Depth::Infinity).await.map(|()| false)
        }
        DavMethod::Move { overwrite, .. } => {
            storage.rename(request, paths, allowed(overwrite)).await
        }
        DavMethod::Copy { overwrite, depth, .. } => {
            storage.copy(request, paths, allowed(overwrite), depth).await
        }
        _ => unreachable!("the other methods change nothing"),
    }
}

/// Finds what the request is about, and checks its conditions.
async fn find<S: DavStorage>(
    storage: &S,
    request: &S::Request,
    path: &SitePath,
) -> Result<Metadata, Error> {
    let (metadata, head) = (storage.metadata(request, path).await?, request.head());
    check(request, Access::Stat, path, metadata.length.is_none())?;
    if metadata.length.is_some() && head.url().path().ends_with('/') {
        return Err(Denial::new(404, "That is not a directory").into());
    }
    head.conditions().check(Operation::Put, Some(&metadata.version))?;
    Ok(metadata)
}

/// Checks a right both where the request's path is spelled and where it leads.
fn check(
    request: &impl ServerRequest,
    access: Access,
    real: &SitePath,
    is_directory: bool,
) -> Result<(), Denial> {
    let spelled = requested_path(request.head());
    [&spelled, real]
        .into_iter()
        .try_for_each(|it| request.admission().check(access, (it, is_directory), &spelled))
}
