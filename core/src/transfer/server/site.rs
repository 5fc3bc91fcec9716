//! Routing for a file server: maps a request to a file operation, a referral or a denial.

use url::{Position, Url};

use crate::transfer::types::{
    DavMethod, Denial, Error, Extension, Head, HeadExt, Operation, Referral, UploadId,
};
use crate::transfer::types::{decode_name, descendant_url};

/// Names that start with this are gass's unfinished files. They are never served, listed or written.
pub const RESERVED_PREFIX: &str = ".gass-";

const BAD_NAME: &str = "A file name cannot hold a slash or a NUL byte";
const READ_ONLY: &str = "This server is read-only";

/// Decides what a file server does with each request, from its head alone.
#[derive(Clone, Debug, Default)]
#[must_use]
#[doc(alias = "router")]
pub struct Site {
    writable: bool,
    deletes: bool,
    stdio: bool,
    remote_shutdown: bool,
    max_upload: Option<u64>,
    referrals: Vec<(SitePath, Referral)>,
    withheld: Vec<SitePath>,
    is_local: bool,
}

/// What to do with a request.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Route {
    /// Send the file. If it is a directory, refer to [`SitePath::as_directory`].
    Read(SitePath),
    /// Send a listing of the directory.
    List(SitePath),
    /// Make the directory, if it does not exist.
    MakeDirectory(SitePath),
    /// Replace the file atomically once the body is complete.
    Replace(SitePath),
    /// Add the body to the file once it is whole.
    Append(SitePath),
    /// Add the body to the file line by line, as it arrives.
    Log(SitePath),
    /// Write the body to the server's standard output, line by line.
    Stdout,
    /// Write the body to the server's standard error, line by line.
    Stderr,
    /// Acknowledge the body, and shut the server down.
    Shutdown,
    /// Carry out the head's [`dav_method`](Head::dav_method).
    #[non_exhaustive]
    Dav {
        /// What it is about.
        path: SitePath,
        /// Where a copy or a move goes.
        destination: Option<SitePath>,
    },
    /// Redirect the client.
    Refer(Referral),
    /// Refuse.
    Deny(Denial),
}

/// A path below a site's root: names joined by `/`, none of them empty, `.` or `..`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct SitePath(Vec<u8>);

impl Site {
    /// A site that serves gets and nothing else.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets whether files may be put and appended to.
    pub fn with_writes(self, writable: bool) -> Self {
        Self { writable, ..self }
    }

    /// Sets whether a writable site also lets WebDAV requests remove and move files, and replace
    /// directories.
    pub fn with_deletes(self, deletes: bool) -> Self {
        Self { deletes, ..self }
    }

    /// Sets whether uploads to `/dev/stdout` and `/dev/stderr` reach the server's own streams.
    pub fn with_stdio(self, stdio: bool) -> Self {
        Self { stdio, ..self }
    }

    /// Sets whether an upload to `/dev/globus_gass_client_shutdown` stops the server.
    pub fn with_remote_shutdown(self, remote_shutdown: bool) -> Self {
        Self { remote_shutdown, ..self }
    }

    /// Sets the most bytes that one put, append or copy may carry.
    pub fn with_max_upload(self, max_upload: Option<u64>) -> Self {
        Self { max_upload, ..self }
    }

    /// Refers every request at or below the path `prefix` to the same place below each URL.
    ///
    /// A prefix matches whole names, and the longest one that matches wins.
    pub fn with_referral(mut self, prefix: &str, referral: Referral) -> Result<Self, Error> {
        let prefix = SitePath::decode(prefix)
            .ok_or_else(|| Error::bad_url(prefix, "a prefix is a path without . or .. in it"))?;
        self.referrals.push((prefix, referral));
        Ok(self)
    }

    /// Refuses every request at or below a path, given as names joined by `/` from the root.
    /// [`route`](Self::route) compares only path text, so a file server also checks symlink
    /// targets.
    #[doc(alias("exclude", "denylist"))]
    pub fn with_withheld(mut self, path: &[u8]) -> Self {
        self.withheld.push(site_path(path.split(|&byte| byte == b'/')));
        self
    }

    /// See [`with_withheld`](Self::with_withheld).
    pub fn withheld(&self) -> impl Iterator<Item = &[u8]> {
        self.withheld.iter().map(SitePath::as_bytes)
    }

    /// See [`with_writes`](Self::with_writes).
    pub fn is_writable(&self) -> bool {
        self.writable
    }

    /// See [`with_deletes`](Self::with_deletes).
    pub fn allows_deletes(&self) -> bool {
        self.writable && self.deletes
    }

    /// See [`with_max_upload`](Self::with_max_upload).
    pub fn max_upload(&self) -> Option<u64> {
        self.max_upload
    }

    /// Whether the entry called `name` is left out of a directory's listing, as it is never served.
    pub fn hides(&self, directory: &SitePath, name: &[u8]) -> bool {
        let is_it = |withheld: &SitePath| withheld.names().eq(directory.names().chain([name]));
        self.reserves(name) || self.withheld.iter().any(is_it)
    }

    /// Decides a request.
    pub fn route(&self, head: &Head) -> Route {
        let (operation, url, length) = (head.operation(), head.url(), head.length());
        let is_directory = url.path().ends_with('/');
        let Some(path) = SitePath::decode(url.path()) else {
            return deny(400, BAD_NAME);
        };
        if let Some(route) = self.refer(&path, url) {
            return route;
        }
        if let Err(denial) = self.check_shared(&path) {
            return Route::Deny(denial);
        }
        if head.extension() == Some(&Extension::CheckPut) {
            let put = Head::new(Operation::Put, url.clone()).with_length(Some(0));
            if let denied @ Route::Deny(_) = self.route(&put) {
                return denied;
            }
        }
        if let Some(method) = head.dav_method() {
            return self.route_dav(method, url, path).unwrap_or_else(Route::Deny);
        }
        if !operation.is_upload() {
            return if is_directory { Route::List(path) } else { Route::Read(path) };
        }
        match path.as_bytes() {
            b"dev/stdout" if self.stdio => Route::Stdout,
            b"dev/stderr" if self.stdio => Route::Stderr,
            b"dev/stdout" | b"dev/stderr" => deny(403, "This server's own streams are not shared"),
            b"dev/globus_gass_client_shutdown" if self.remote_shutdown => Route::Shutdown,
            b"dev/globus_gass_client_shutdown" => {
                deny(403, "Clients may not shut this server down")
            }
            _ if !self.writable => deny(405, READ_ONLY),
            // Ignoring the query would store `what?.txt` over the file `what`.
            _ if url.query().is_some() => deny(400, "An upload takes no query; write ? as %3F"),
            _ if is_directory && operation == Operation::Put && length == Some(0) => {
                Route::MakeDirectory(path)
            }
            _ if is_directory => deny(409, "That is a directory, not a file"),
            _ if operation == Operation::Put => Route::Replace(path),
            _ if length.is_some() => Route::Append(path),
            // A verified or conditional append cannot be applied until its body is complete.
            _ if head.is_verified() || head.conditions().restricts_upload() => Route::Append(path),
            _ => Route::Log(path),
        }
    }

    fn route_dav(&self, method: &DavMethod, url: &Url, path: SitePath) -> Result<Route, Denial> {
        if let DavMethod::Extension(extension) = method {
            self.check_extension(extension, url, &path)?;
        }
        let removes = matches!(method, DavMethod::Delete(_) | DavMethod::Move { .. });
        match () {
            () if method.is_safe() => return Ok(Route::Dav { path, destination: None }),
            () if !self.writable => return Err(Denial::new(405, READ_ONLY)),
            () if removes && !self.deletes => return Err(Denial::removal_forbidden()),
            () if removes && path.0.is_empty() => {
                return Err(Denial::new(403, "The top directory cannot be removed or moved"));
            }
            () => {}
        }
        // Ignoring the query would remove the file `what` in place of `what?.txt`.
        if [url].into_iter().chain(method.destination()).any(|url| url.query().is_some()) {
            return Err(Denial::new(400, "A change takes no query; write ? as %3F"));
        }
        let destination = method.destination().map(|to| self.destination(url, &path, to));
        Ok(Route::Dav { destination: destination.transpose()?, path })
    }

    /// Whether a get or a put of the path would do no more than that, here.
    pub(super) fn is_plain_path(&self, path: &SitePath) -> bool {
        const SPECIAL: [&[u8]; 3] =
            [b"dev/stdout", b"dev/stderr", b"dev/globus_gass_client_shutdown"];
        self.check_shared(path).is_ok()
            && !self.referrals.iter().any(|(prefix, _)| path.starts_with(prefix))
            && !SPECIAL.contains(&path.as_bytes())
    }

    fn check_extension(
        &self,
        extension: &Extension,
        url: &Url,
        path: &SitePath,
    ) -> Result<(), Denial> {
        let (Extension::PutPart(upload, _) | Extension::FinishUpload(upload)) = extension else {
            return Ok(());
        };
        self.check_parts(upload, url, path)
    }

    pub(super) fn check_parts(
        &self,
        upload: &UploadId,
        url: &Url,
        path: &SitePath,
    ) -> Result<(), Denial> {
        match self.max_upload {
            _ if !self.writable => Err(Denial::new(405, READ_ONLY)),
            _ if self.is_local || url.path().ends_with('/') || !self.is_plain_path(path) => {
                Err(Denial::new(409, "That cannot be put in parts"))
            }
            Some(limit) if upload.length > limit => Err(Denial::too_large(limit)),
            _ => Ok(()),
        }
    }

    fn destination(&self, url: &Url, source: &SitePath, to: &Url) -> Result<SitePath, Denial> {
        let elsewhere = || Denial::new(502, "The destination is on another server");
        if to[..Position::BeforePath] != url[..Position::BeforePath] {
            return Err(elsewhere());
        }
        let path = SitePath::decode(to.path()).ok_or_else(|| Denial::new(400, BAD_NAME))?;
        self.check_shared(&path)?;
        if self.referrals.iter().any(|(prefix, _)| path.starts_with(prefix)) {
            return Err(elsewhere());
        }
        match path.starts_with(source) || source.starts_with(&path) {
            true => Err(Denial::new(403, "The source and the destination overlap")),
            false => Ok(path),
        }
    }

    fn check_shared(&self, path: &SitePath) -> Result<(), Denial> {
        if path.names().any(|name| self.reserves(name)) {
            let message = format!("Names that start with {RESERVED_PREFIX} are reserved");
            return Err(Denial::new(403, message));
        }
        match self.withheld.iter().any(|withheld| path.starts_with(withheld)) {
            true => Err(Denial::withheld()),
            false => Ok(()),
        }
    }

    fn reserves(&self, name: &[u8]) -> bool {
        !self.is_local && name.starts_with(RESERVED_PREFIX.as_bytes())
    }

    fn refer(&self, path: &SitePath, url: &Url) -> Option<Route> {
        let (prefix, referral) = (self.referrals.iter())
            .filter(|(prefix, _)| path.starts_with(prefix))
            .max_by_key(|(prefix, _)| prefix.0.len())?;
        let below = |base: &Url| {
            let rest = path.names().skip(prefix.names().count());
            let final_slash = url.path().ends_with('/').then_some(&b""[..]);
            let mut target = descendant_url(base, rest.chain(final_slash));
            target.set_query(url.query().or(base.query()));
            target
        };
        Some(match Referral::new(referral.urls().iter().map(below)) {
            Ok(referral) => Route::Refer(referral),
            Err(_) => deny(414, "The URL is too long to be referred"),
        })
    }
}

impl SitePath {
    /// The path, with no slash at either end. It is empty for the root itself.
    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    /// The URL of this path as a directory, on the server of `url`.
    pub fn as_directory(&self, url: &Url) -> Url {
        let mut root = url.clone();
        root.set_path("/");
        descendant_url(&root, self.names().chain([&b""[..]]))
    }

    /// `below` has to be such a path itself.
    pub(super) fn join(&self, below: &[u8]) -> Self {
        Self(Self::joined(&self.0, below))
    }

    pub(super) fn joined(above: &[u8], below: &[u8]) -> Vec<u8> {
        let slash: &[u8] = if above.is_empty() || below.is_empty() { b"" } else { b"/" };
        [above, slash, below].concat()
    }

    /// Its directory and its name, unless it is the root.
    pub(super) fn split_last(&self) -> Option<(Self, &[u8])> {
        let start = memchr::memrchr(b'/', &self.0).map_or(0, |slash| slash + 1);
        (!self.0.is_empty())
            .then(|| (Self(self.0[..start.saturating_sub(1)].into()), &self.0[start..]))
    }

    pub(super) fn decode(url_path: &str) -> Option<Self> {
        let mut path = Vec::with_capacity(url_path.len());
        for segment in url_path.split('/').filter(|segment| !segment.is_empty()) {
            if !path.is_empty() {
                path.push(b'/');
            }
            path.extend(decode_name(segment)?);
        }
        Some(Self(path))
    }

    fn names(&self) -> impl Iterator<Item = &[u8]> {
        self.0.split(|&byte| byte == b'/').filter(|name| !name.is_empty())
    }

    pub(super) fn starts_with(&self, prefix: &Self) -> bool {
        prefix.0.is_empty() || matches!(self.0.strip_prefix(&prefix.0[..]), Some([] | [b'/', ..]))
    }
}

/// The path with these names. Empty ones are left out.
pub fn site_path<'a>(names: impl IntoIterator<Item = &'a [u8]>) -> SitePath {
    SitePath(names.into_iter().filter(|name| !name.is_empty()).collect::<Vec<_>>().join(&b'/'))
}

/// The site behind `file` URLs. Its client is the local user, for whom no name is reserved.
pub fn local_site() -> Site {
    Site { writable: true, deletes: true, is_local: true, ..Site::default() }
}

/// Whether the site withholds anything at or below the path.
pub fn withholds_below(site: &Site, path: &SitePath) -> bool {
    site.withheld.iter().any(|withheld| withheld.starts_with(path))
}

/// Whether gass gives this name to a file that it has not finished.
pub fn is_unfinished(name: &[u8]) -> bool {
    let kinds = [&b"tmp-"[..], b"part-", b"note-", b"input-", b"upload-"];
    let rest = name.strip_prefix(RESERVED_PREFIX.as_bytes());
    rest.is_some_and(|rest| kinds.iter().any(|kind| rest.starts_with(kind)))
}

fn deny(code: u16, message: &str) -> Route {
    Route::Deny(Denial::new(code, message))
}
