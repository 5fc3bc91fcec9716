//! The body of a request that asks about files or manages them, and stores nothing.

use bytes::Bytes;
use url::Url;

use super::{Attempt, Body, Next};
use crate::transfer::limits::MAX_BATCH;
use crate::transfer::types::{
    Algorithm, Checksum, Description, Entry, Error, Head, Mode, decode_name, last_name,
};

/// Asks for a listing, a description or a checksum, or sends a WebDAV request.
#[derive(Debug)]
pub struct Query {
    kind: Kind,
    answer: Description,
    body: QueryOutcome,
}

/// What to do with the body of the answer. A listing is read with the URL that has answered.
#[derive(Debug)]
pub enum QueryStep {
    Discard,
    /// Read a listing in JSON or HTML, or that of a tree.
    ReadIndex(Url),
    ReadMultistatus(Url),
    /// Read it into memory, and fail if it is longer than this.
    ReadAll(usize),
}

#[derive(Debug)]
pub enum QueryOutcome {
    Discarded,
    Listing(Listing),
    Bytes(Bytes),
}

/// What a server says of a directory.
#[derive(Clone, Debug)]
pub struct Listing {
    pub format: ListingFormat,
    /// What a multistatus says of the URL itself. The name of the root is empty.
    pub own: Option<Entry>,
    /// The entries, in the server's order. One that cannot be used is an error, which does not
    /// affect the others.
    pub entries: Entries,
    /// The complete listings of some or all directories below it, by their paths from it.
    pub below: Vec<(Vec<u8>, Entries)>,
}

type Entries = Vec<Result<Entry, Error>>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ListingFormat {
    /// The JSON of gass or nginx.
    Json,
    /// A generated index page, which gives neither sizes nor times.
    Html,
    /// The answer to a `PROPFIND`.
    Multistatus,
    /// gass's listing of a tree. Its server takes batches too.
    Tree,
    /// A directory on this machine.
    Local,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    /// The listing of a tree may have checksums.
    Index(Option<Algorithm>),
    Batch(Option<Algorithm>),
    Multistatus,
    /// A `HEAD`, which may ask for a checksum.
    Describe(Option<Algorithm>),
    /// Any other request whose status says all.
    Change,
    /// A `DELETE` or a `MOVE`.
    Remove {
        is_directory: bool,
    },
}

impl Listing {
    pub fn new(format: ListingFormat, entries: Vec<Result<Entry, Error>>) -> Self {
        Self { format, own: None, entries, below: Vec::new() }
    }
}

impl Query {
    pub(super) fn new(kind: Kind) -> Self {
        Self { kind, answer: Description::default(), body: QueryOutcome::Discarded }
    }

    pub(super) fn into_outcome(self) -> QueryOutcome {
        self.body
    }
}

impl Body for Query {
    type Step = QueryStep;
    type Outcome = QueryOutcome;

    fn request_head(&mut self, head: Head) -> (Head, Mode) {
        let head = match self.kind {
            Kind::Index(wanted) => head.with_wants_json(true).with_wanted_checksum(wanted),
            Kind::Batch(wanted) => head.with_wanted_checksum(wanted),
            Kind::Describe(wanted) => head.with_length_only(true).with_wanted_checksum(wanted),
            Kind::Multistatus | Kind::Change | Kind::Remove { .. } => head,
        };
        (head, Mode::Binary)
    }

    fn handle_answer(&mut self, url: &Url, answer: Description) -> Result<Next<QueryStep>, Error> {
        self.answer = answer;
        Ok(Next::Step(match self.kind {
            Kind::Batch(_) => QueryStep::ReadAll(MAX_BATCH),
            Kind::Index(_) => QueryStep::ReadIndex(url.clone()),
            Kind::Multistatus => QueryStep::ReadMultistatus(url.clone()),
            _ => QueryStep::Discard,
        }))
    }

    fn handle_refusal(&mut self, url: &Url, error: Error) -> Result<Next<QueryStep>, Error> {
        let Error::Referred(referral) = &error else { return Err(error) };
        let any = |is_so: fn(&Url) -> bool| referral.urls().iter().any(is_so);
        let adds_slash = |other: &Url| {
            other.path().ends_with('/')
                && !url.path().ends_with('/')
                && last_name(other) == last_name(url)
        };
        let reason = match self.kind {
            // A server that adds a slash has a directory there, even if it will not list it.
            Kind::Describe(None) if referral.urls().iter().all(adds_slash) => {
                return Err(Error::IsDirectory);
            }
            Kind::Remove { .. } if any(may_be_root) => "it leads to the top directory",
            Kind::Remove { is_directory: false } if any(|url| url.path().ends_with('/')) => {
                "it leads from a file to a directory"
            }
            // It may be a page that says "not found", or asks for a login.
            Kind::Remove { .. } | Kind::Change
                if referral.urls().iter().any(|other| last_name(other) != last_name(url)) =>
            {
                "it leads to another name"
            }
            _ => return Err(error),
        };
        Err(Error::NotFollowed(reason.into()))
    }

    fn handle_outcome(&mut self, body: QueryOutcome) -> Result<Next<QueryStep>, Error> {
        self.body = body;
        Ok(Next::Done)
    }

    fn handle_error(&mut self, error: Error) -> (Error, Attempt) {
        (error, Attempt::Repeatable)
    }

    fn take_result(&mut self) -> Result<(Description, Option<Checksum>), Error> {
        Ok((std::mem::take(&mut self.answer), None))
    }
}

/// Whether the path has no names, or one that a server could decode into a way back up.
pub(super) fn may_be_root(url: &Url) -> bool {
    let mut segments = url.path().split('/').filter(|segment| !segment.is_empty()).peekable();
    segments.peek().is_none() || segments.any(|segment| decode_name(segment).is_none())
}
