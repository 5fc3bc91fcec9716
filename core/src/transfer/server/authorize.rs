//! Holds each route to the client's rights: first for the path as it is spelled, so that nothing is
//! learnt of other places, and then for where its links lead.
//!
//! The route goes on with that second path. For such a client a storage follows no link itself, so
//! none that appears in the meantime can lead elsewhere.

use super::{Access, Admission, Route, ServerRequest, Site, SitePath, Storage};
use crate::transfer::types::{
    DavMethod, Denial, Entry, EntryKind, Error, Extension, Head, Version,
};

/// Which entries of a directory a client is shown.
#[derive(Clone, Debug)]
pub struct EntryFilter<'a> {
    site: &'a Site,
    admission: Admission,
    directory: &'a SitePath,
}

/// Checks what the spelling alone decides. It does no I/O.
pub(super) fn check_spelling(
    admission: &Admission,
    head: &Head,
    route: &Route,
) -> Result<(), Denial> {
    let spelled;
    let path = match route {
        Route::Read(path) | Route::List(path) | Route::MakeDirectory(path) => path,
        Route::Replace(path) | Route::Append(path) | Route::Log(path) | Route::Dav { path, .. } => {
            path
        }
        _ => {
            spelled = requested_path(head);
            &spelled
        }
    };
    let Some((access, is_directory)) = needed(head, route) else { return Ok(()) };
    // Until it has been looked at, what is read may be a directory on the way to the client's own.
    if matches!(route, Route::Read(_)) && admission.rights.permits(Access::Stat, path, true) {
        return Ok(());
    }
    admission.check(access, (path, is_directory), path)
}

/// Returns the route with the paths that it really leads to. A get finds those by itself.
pub(super) async fn follow_links<S: Storage>(
    storage: &S,
    request: &mut S::Request,
    mut route: Route,
) -> Result<Route, Error> {
    let (admission, head) = (request.admission(), request.head());
    let Some((access, is_directory)) = needed(head, &route) else { return Ok(route) };
    let (path, destination) = match &mut route {
        Route::Dav { path, destination } => (path, destination.as_mut()),
        Route::List(path) | Route::MakeDirectory(path) => (path, None),
        Route::Replace(path) | Route::Append(path) | Route::Log(path) => (path, None),
        _ => return Ok(route),
    };
    // A link is removed, renamed or replaced by these itself.
    let is_about_entry = matches!(
        head.dav_method(),
        Some(DavMethod::Delete(_) | DavMethod::Move { .. } | DavMethod::Mkcol)
    );
    let spelled = path.clone();
    *path = resolve(storage, &spelled, is_about_entry).await?;
    admission.check(access, (path, is_directory), &spelled)?;
    let mut written = [spelled, path.clone()];

    if let Some(destination) = destination {
        let spelled = destination.clone();
        admission.check(Access::Create, (&spelled, is_directory), &spelled)?;
        *destination = resolve(storage, &spelled, true).await?;
        admission.check(Access::Create, (destination, is_directory), &spelled)?;
        // A move could otherwise bring a file to where the client can read it.
        if admission.rights.reads_any_of(destination) {
            admission.check(Access::Read, (path, is_directory), &written[0])?;
        }
        written = [spelled, destination.clone()];
    } else if access != Access::Create {
        return Ok(route);
    }
    // What is there may be a file, whatever takes its place.
    if !written.iter().all(|it| admission.rights.permits(Access::Modify, it, false)) {
        request.require_new();
    }
    Ok(route)
}

/// Says that a right was lacking, where a condition that [`follow_links`] has added has failed.
pub(super) fn explain(request: &impl ServerRequest, error: Error) -> Error {
    let head = request.head();
    let has_asked_for_it = head.conditions().restricts_upload()
        || matches!(
            head.dav_method(),
            Some(
                DavMethod::Copy { overwrite: false, .. } | DavMethod::Move { overwrite: false, .. }
            )
        );
    match error {
        Error::Denied(it) if it.code() == 412 && request.is_only_new() && !has_asked_for_it => {
            let url = head.dav_method().and_then(DavMethod::destination).unwrap_or(head.url());
            let scope = Access::Modify.scope_for(&SitePath::decode(url.path()).unwrap_or_default());
            request.admission().refuse("That exists, and to replace it needs", &scope).into()
        }
        error => error,
    }
}

/// The path in the request's URL.
pub fn requested_path(head: &Head) -> SitePath {
    SitePath::decode(head.url().path()).unwrap_or_default()
}

impl<'a> EntryFilter<'a> {
    pub(super) fn new(site: &'a Site, admission: &Admission, directory: &'a SitePath) -> Self {
        Self { site, admission: admission.clone(), directory }
    }

    /// Takes out what the site hides, and what the client may not see, there or where a link leads.
    pub async fn apply<S: Storage>(&self, storage: &S, entries: &mut Vec<(Entry, Version)>) {
        entries.retain(|(entry, _)| !self.site.hides(self.directory, &entry.name));
        let (rights, mut shown) = (&self.admission.rights, Vec::new());
        if rights.is_all() {
            return;
        }
        for (entry, version) in entries.drain(..) {
            let (path, is_directory) = (self.directory.join(&entry.name), entry.is_directory());
            let may_see = |path: &SitePath| rights.permits(Access::See, path, is_directory);
            let is_link = entry.is_link || entry.kind == EntryKind::DirectoryLink;
            if may_see(&path)
                && (!is_link || storage.resolve(&path).await.is_ok_and(|it| may_see(&it)))
            {
                shown.push((entry, version));
            }
        }
        *entries = shown;
    }
}

/// What a route needs at its path, and whether that is for a directory. What it needs of the files that
/// it finds there is checked when it finds them.
fn needed(head: &Head, route: &Route) -> Option<(Access, bool)> {
    let has_slash = head.url().path().ends_with('/');
    Some(match (route, head.dav_method()) {
        (Route::Deny(_), _) | (_, Some(DavMethod::Options)) => return None,
        (Route::Refer(_), _) => (Access::Stat, true),
        (Route::Read(_), _) if head.is_length_only() => (Access::Stat, false),
        (Route::Read(_), _) => (Access::Read, false),
        (Route::List(_), _) if head.is_length_only() => (Access::Stat, true),
        (Route::List(_), _) => (Access::List, true),
        (Route::MakeDirectory(_), _) => (Access::MakeDirectory, true),
        (Route::Replace(_), _) => (Access::Create, false),
        (Route::Append(_) | Route::Log(_) | Route::Stdout | Route::Stderr | Route::Shutdown, _) => {
            (Access::Modify, false)
        }
        (Route::Dav { .. }, method) => match method? {
            DavMethod::Options | DavMethod::Propfind { .. } | DavMethod::Proppatch(_) => {
                (Access::Stat, true)
            }
            DavMethod::Mkcol => (Access::MakeDirectory, true),
            DavMethod::Delete(_) | DavMethod::Move { .. } => (Access::Modify, has_slash),
            DavMethod::Copy { .. } => (Access::Read, has_slash),
            DavMethod::Extension(Extension::ListTree(_) | Extension::GetBatch(_)) => {
                (Access::List, true)
            }
            DavMethod::Extension(Extension::PutBatch) => (Access::MakeDirectory, true),
            DavMethod::Extension(Extension::CheckPut) if has_slash => (Access::MakeDirectory, true),
            DavMethod::Extension(
                Extension::CheckPut
                | Extension::PutPart(..)
                | Extension::FinishUpload(_)
                | Extension::AbortUpload(_),
            ) => (Access::Create, false),
        },
    })
}

/// With `is_about_entry`, a link at the end of the path is not followed.
async fn resolve<S: Storage>(
    storage: &S,
    path: &SitePath,
    is_about_entry: bool,
) -> Result<SitePath, Error> {
    match path.split_last().filter(|_| is_about_entry) {
        Some((parent, name)) => Ok(storage.resolve(&parent).await?.join(name)),
        None => storage.resolve(path).await,
    }
}
