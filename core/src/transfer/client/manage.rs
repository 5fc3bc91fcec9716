//! Listing, describing, making, moving and removing. Servers differ in what they offer for these, so
//! each may take several requests. They do no I/O but through a [`Remote`].

#![allow(async_fn_in_trait, reason = "each driver has its own bounds on Send")]

use bytes::Bytes;
use percent_encoding::percent_decode_str;
use url::{Position, Url};

use super::query::{Kind, may_be_root};
use super::{
    Completed, Listing, ListingFormat, Plan, Query, QueryOutcome, TransferError, TransferMachine,
};
use crate::transfer::limits::MAX_DEPTH;
use crate::transfer::types::{
    DavMethod, Depth, Entry, EntryKind, Error, Extension, FEATURES, Operation, Precision,
    Properties, PropertyName, Verification, as_directory, child_url, last_name, parent_url,
};

/// What is asked of each entry. Some servers take long to work out all properties.
const PROPERTIES: [&str; 3] = ["resourcetype", "getcontentlength", "getlastmodified"];

/// The servers, as a client reaches them.
pub trait Remote {
    /// Runs the machine to its end.
    async fn query(&self, machine: &mut TransferMachine<Query>)
    -> Result<Completed, TransferError>;

    async fn put_bytes(&self, plan: Plan, body: Bytes) -> Result<Completed, TransferError>;
}

/// Whether a server needs a directory to be made before a file is put there.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Directories {
    /// The server is gass, and takes batches too.
    MadeByBatches,
    MadeByPuts,
    MadeFirst,
}

/// What is known of a listing before it is asked for.
#[derive(Debug, Default)]
pub struct Known {
    /// The format in which the server has listed another directory.
    pub format: Option<ListingFormat>,
    /// Whether what is below the directory is wanted too.
    pub wants_tree: bool,
    pub precision: Precision,
    /// The entries, if they have come with the listing of a tree.
    pub entries: Option<Vec<Result<Entry, Error>>>,
}

/// Lists a directory. An HTML index is the last resort, since it may leave files out.
pub async fn list(
    remote: &impl Remote,
    plan: &Plan,
    known: Known,
) -> Result<Listing, TransferError> {
    if let Some(entries) = known.entries {
        return Ok(Listing::new(ListingFormat::Tree, entries));
    }
    let (plan, tree, known) = (
        &plan.at(as_directory(&plan.url)),
        known.wants_tree.then_some(known.precision),
        known.format,
    );
    let index = match known {
        Some(ListingFormat::Multistatus) => None,
        _ => Some(read_index(remote, plan, tree).await),
    };
    match &index {
        Some(Ok(it)) if it.format != ListingFormat::Html || known == Some(it.format) => {}
        Some(Err(failure)) if header(failure, FEATURES).is_some() => {}
        Some(Err(failure)) if !is_unsupported(failure) && code(failure) != Some(404) => {}
        _ => match (
            read_listing(remote, plan, Some(propfind(Depth::One)), Kind::Multistatus).await,
            &index,
        ) {
            (Ok(listing), _) if listing.own.as_ref().is_some_and(|own| !own.is_directory()) => {
                return Err(unsuitable(plan, "that is not a directory"));
            }
            (Err(failure), Some(Ok(_))) if is_refusal(&failure) => {}
            (Err(failure), Some(Err(_))) if is_refusal(&failure) && code(&failure) != Some(401) => {
            }
            (Err(_), Some(Err(first))) if matches!(first.error(), Error::Listing(_)) => {}
            (listing, _) => return listing,
        },
    }
    index.expect("without an index, the multistatus is the result")
}

/// The file that the URL names, unless it may be a directory.
pub async fn find_file(remote: &impl Remote, plan: &Plan) -> Result<Option<Entry>, TransferError> {
    if plan.url.path().ends_with('/') {
        return Ok(None);
    }
    match stat(remote, plan).await {
        Ok(entry) => Ok(Some(entry).filter(|entry| !entry.is_directory())),
        // Some servers know a directory only with its slash.
        Err(failure) if is_refusal(&failure) && code(&failure) != Some(401) => Ok(None),
        Err(failure) => Err(failure),
    }
}

/// Describes a file or a directory, by `PROPFIND` or else by `HEAD`.
pub async fn stat(remote: &impl Remote, plan: &Plan) -> Result<Entry, TransferError> {
    let name = last_name(&plan.url).unwrap_or_default();
    match read_listing(remote, plan, Some(propfind(Depth::Zero)), Kind::Multistatus).await {
        Ok(Listing { own: Some(own), .. }) => return Ok(Entry { name, ..own }),
        Err(failure) if !is_unsupported(&failure) => return Err(failure),
        _ => {}
    }
    match send(remote, plan, None, Kind::Describe(None)).await {
        Ok(Completed { url, description, .. }) if !url.path().ends_with('/') => {
            let (size, modified) = (description.length(), description.version().modified());
            Ok(Entry { size, modified, ..Entry::new(name, EntryKind::File) })
        }
        Err(failure) if !matches!(failure.error(), Error::IsDirectory) => Err(failure),
        _ => Ok(Entry::new(name, EntryKind::Directory)),
    }
}

/// Whether the server has anything at the URL. Only a 404 or a 410 shows that it has not.
pub async fn exists(remote: &impl Remote, plan: &Plan) -> Result<bool, TransferError> {
    match send(remote, plan, None, Kind::Describe(None)).await {
        Err(failure) if matches!(code(&failure), Some(404 | 410)) => Ok(false),
        Err(failure) if !matches!(failure.error(), Error::IsDirectory) => Err(failure),
        _ => Ok(true),
    }
}

/// Fails if a put to the URL is sure to fail. It writes nothing.
///
/// Only gass's file server can say. Another that answers at all, even by hanging up, passes.
pub async fn check_put(remote: &impl Remote, plan: &Plan) -> Result<(), TransferError> {
    let is_conclusive = |failure: &TransferError| match failure.error() {
        Error::Denied(denial) => {
            let is_own = denial.header("Server").is_some_and(|it| it.starts_with("gass/"));
            denial.header(FEATURES).is_some() || is_own && denial.code() == 401
        }
        Error::Unanswered | Error::Cut(_) | Error::Connection(_) => false,
        Error::Protocol(_) | Error::NotFollowed(_) => false,
        _ => true,
    };
    let check = async |plan: &Plan| {
        let method = Some(DavMethod::Extension(Extension::CheckPut));
        send(remote, plan, method, Kind::Change).await.err().filter(is_conclusive)
    };
    match check(&plan.without_retries()).await {
        Some(failure) if failure.error().may_pass_after().is_some() => check(plan).await,
        failure => failure,
    }
    .map_or(Ok(()), Err)
}

/// Makes a directory and those above it, unless they exist.
pub async fn make_directory(remote: &impl Remote, plan: &Plan) -> Result<(), TransferError> {
    let directory = plan.at(as_directory(&plan.url));
    let Err(failure) = make_collections(remote, &directory).await else { return Ok(()) };
    if !is_refusal(&failure) {
        return Err(failure);
    }
    // With a slash, a file of that name would not be found.
    let mut bare = plan.url.clone();
    bare.set_path(plan.url.path().trim_end_matches('/'));
    match stat(remote, &plan.at(bare)).await {
        Ok(entry) if entry.is_directory() => Ok(()),
        Ok(_) => Err(unsuitable(plan, "there is a file of that name")),
        // A gass server without WebDAV takes this for a directory.
        Err(_) if code(&failure) == Some(501) => remote
            .put_bytes(Plan { operation: Operation::Put, ..directory }, Bytes::new())
            .await
            .map(drop),
        Err(_) => Err(failure),
    }
}

/// Makes a directory that files are about to be put in. That cannot fail: the directory may exist
/// or not be needed, and otherwise the puts say what is wrong.
pub async fn prepare_directory(remote: &impl Remote, plan: &Plan) -> Directories {
    // The original server hangs up on any other method than its own, every time.
    let mut made = make_collections(remote, &plan.without_retries()).await;
    let is_worth_retrying =
        |it: &Error| it.may_pass_after().is_some() && !matches!(it, Error::Unanswered);
    let may_retry = plan.retries > 0 || plan.patience.is_some();
    if may_retry && made.as_ref().is_err_and(|failure| is_worth_retrying(failure.error())) {
        made = make_collections(remote, plan).await;
    }
    match made {
        Ok(made) if made.description.header(FEATURES).is_some() => Directories::MadeByBatches,
        Err(failure) if header(&failure, FEATURES).is_some() => Directories::MadeByBatches,
        Err(failure)
            if code(&failure) == Some(501)
                || matches!(failure.error(), Error::Unanswered | Error::Protocol(_)) =>
        {
            Directories::MadeByPuts
        }
        _ => Directories::MadeFirst,
    }
}

/// Adds to a file's entry what its listing has left out: its size, its time, or the plan's checksum.
pub async fn complete(
    remote: &impl Remote,
    plan: &Plan,
    mut file: Entry,
) -> Result<Entry, TransferError> {
    let wanted = plan.verification.as_ref().map(Verification::algorithm);
    if file.size.is_none() || file.modified.is_none() || wanted.is_some() && file.checksum.is_none()
    {
        let told = send(remote, plan, None, Kind::Describe(wanted)).await?.description;
        file.size = told.length();
        file.modified = file.modified.or(told.version().modified());
        file.checksum = told.checksum().cloned().map(Box::new);
    }
    Ok(file)
}

/// Removes a file, or if `is_recursive` a directory with all that is below it.
pub async fn remove(
    remote: &impl Remote,
    plan: &Plan,
    is_recursive: bool,
) -> Result<(), TransferError> {
    let entry = match find_removable(remote, plan).await {
        // It may be a link that leads nowhere. gass removes no directory at this depth.
        Err(failure) if code(&failure) == Some(404) && header(&failure, FEATURES).is_some() => {
            return delete(remote, plan, false).await;
        }
        found => found?,
    };
    if entry.is_directory() && !is_recursive {
        return Err(unsuitable(plan, "that is a directory; remove it with all that it holds (-r)"));
    }
    delete(remote, plan, entry.is_directory()).await
}

/// Removes what is known to be a directory, or known not to be one.
pub async fn delete(
    remote: &impl Remote,
    plan: &Plan,
    is_directory: bool,
) -> Result<(), TransferError> {
    let (url, depth) = match is_directory {
        true => (as_directory(&plan.url), Depth::Infinity),
        false => (plan.url.clone(), Depth::Zero),
    };
    let method = Some(DavMethod::Delete(depth));
    send(remote, &plan.at(url), method, Kind::Remove { is_directory }).await.map(drop)
}

/// Renames what `from` names, or moves it into `to` if that is a directory. It replaces only a file
/// by a file: WebDAV would remove a whole directory that is in the way.
pub async fn rename(remote: &impl Remote, from: &Plan, to: &Plan) -> Result<(), TransferError> {
    if from.url[..Position::BeforePath] != to.url[..Position::BeforePath] {
        return Err(from.failure(Error::Settings("a file can be moved only within its server")));
    }
    let source = find_removable(remote, from).await?;
    let (mut destination, mut existing) = (to.url.clone(), find(remote, to).await?);
    if existing.as_ref().is_some_and(Entry::is_directory) {
        destination = child_url(&destination, &source.name);
        existing = find(remote, &to.at(destination.clone())).await?;
    }
    let is_directory = source.is_directory();
    match &existing {
        // nginx would copy a directory into itself until the path is too long, and then remove it.
        _ if names(&destination).starts_with(&names(&from.url)) => {
            return Err(unsuitable(from, "the source and the destination overlap"));
        }
        Some(old) if old.is_directory() => {
            return Err(unsuitable(from, "the destination has a directory of that name"));
        }
        Some(_) if is_directory => {
            return Err(unsuitable(from, "a directory cannot replace a file"));
        }
        _ if !is_directory && destination.path().ends_with('/') => {
            return Err(unsuitable(from, "the destination ends in /, but is not a directory"));
        }
        _ => {}
    }
    let spelled = |url| if is_directory { as_directory(url) } else { url.clone() };
    let method =
        DavMethod::Move { destination: spelled(&destination), overwrite: existing.is_some() };
    let from = from.at(spelled(&from.url));
    send(remote, &from, Some(method), Kind::Remove { is_directory }).await.map(drop)
}

async fn find_removable(remote: &impl Remote, plan: &Plan) -> Result<Entry, TransferError> {
    if may_be_root(&plan.url) {
        return Err(unsuitable(plan, "that is the top directory, or may lead to it"));
    }
    match stat(remote, plan).await? {
        entry if !entry.is_directory() && plan.url.path().ends_with('/') => {
            Err(unsuitable(plan, "that is not a directory"))
        }
        entry => Ok(entry),
    }
}

async fn find(remote: &impl Remote, plan: &Plan) -> Result<Option<Entry>, TransferError> {
    match stat(remote, plan).await {
        Err(failure) if code(&failure) == Some(404) => Ok(None),
        found => found.map(Some),
    }
}

/// A `MKCOL` makes one directory, and gets a 409 if the one above is missing. RFC 4918, 9.3.1.
async fn make_collections(remote: &impl Remote, plan: &Plan) -> Result<Completed, TransferError> {
    let make = async |plan: &Plan| send(remote, plan, Some(DavMethod::Mkcol), Kind::Change).await;
    let (mut missing, mut result) = (Vec::new(), make(plan).await);
    while result.as_ref().is_err_and(|failure| code(failure) == Some(409))
        && let Some(parent) = parent_url(&missing.last().unwrap_or(plan).url)
        && missing.len() < MAX_DEPTH
    {
        missing.push(plan.at(parent));
        result = make(&missing[missing.len() - 1]).await;
    }
    // Another client may make the same ones meanwhile, so only the last answer counts.
    if missing.pop().is_some() {
        for below in missing.iter().rev().chain([plan]) {
            result = make(below).await;
        }
    }
    result
}

/// The listing of a tree is a get with a header, which other servers ignore.
async fn read_index(
    remote: &impl Remote,
    plan: &Plan,
    tree: Option<Precision>,
) -> Result<Listing, TransferError> {
    if let Some(precision) = tree {
        let method = DavMethod::Extension(Extension::ListTree(precision));
        let kind = Kind::Index(plan.verification.as_ref().map(Verification::algorithm));
        match read_listing(remote, plan, Some(method), kind).await {
            // An application's own WebDAV handler has refused it.
            Err(failure)
                if is_refusal(&failure)
                    && code(&failure) != Some(401)
                    && header(&failure, FEATURES).is_none()
                    && header(&failure, "Server").is_some_and(|it| it.starts_with("gass/")) => {}
            listing => return listing,
        }
    }
    read_listing(remote, plan, None, Kind::Index(None)).await
}

async fn read_listing(
    remote: &impl Remote,
    plan: &Plan,
    dav_method: Option<DavMethod>,
    kind: Kind,
) -> Result<Listing, TransferError> {
    let mut machine =
        TransferMachine::new(Plan { dav_method, ..plan.plain_get() }, Query::new(kind));
    remote.query(&mut machine).await?;
    match machine.into_body().into_outcome() {
        QueryOutcome::Listing(listing) => Ok(listing),
        _ => Err(plan.failure(Error::Done)),
    }
}

async fn send(
    remote: &impl Remote,
    plan: &Plan,
    dav_method: Option<DavMethod>,
    kind: Kind,
) -> Result<Completed, TransferError> {
    let plan = Plan { dav_method, ..plan.plain_get() };
    remote.query(&mut TransferMachine::new(plan, Query::new(kind))).await
}

fn names(url: &Url) -> Vec<Vec<u8>> {
    let path: Vec<u8> = percent_decode_str(url.path()).collect();
    path.split(|&byte| byte == b'/').filter(|name| !name.is_empty()).map(Vec::from).collect()
}

fn propfind(depth: Depth) -> DavMethod {
    let name = |name: &str| PropertyName { namespace: "DAV:".into(), name: name.into() };
    DavMethod::Propfind { depth, properties: Properties::Listed(PROPERTIES.map(name).into()) }
}

/// Whether the server may not offer this way of asking, and another may work.
fn is_unsupported(failure: &TransferError) -> bool {
    matches!(code(failure), Some(400 | 403 | 405 | 406 | 501))
        || matches!(failure.error(), Error::Listing(_))
}

/// Whether the server has answered, and would answer the same again.
fn is_refusal(failure: &TransferError) -> bool {
    matches!(failure.error(), Error::Denied(_)) && failure.error().may_pass_after().is_none()
}

fn code(failure: &TransferError) -> Option<u16> {
    if let Error::Denied(denial) = failure.error() { Some(denial.code()) } else { None }
}

fn header<'a>(failure: &'a TransferError, name: &str) -> Option<&'a str> {
    if let Error::Denied(denial) = failure.error() { denial.header(name) } else { None }
}

fn unsuitable(plan: &Plan, reason: &'static str) -> TransferError {
    plan.failure(Error::Unsuitable(reason))
}
