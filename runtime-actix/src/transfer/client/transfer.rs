use std::path::{Path, PathBuf};
use std::sync::Arc;

use gass_core::transfer::{Error, Operation, TransferError, parse_url};
use url::Url;

use super::connector::Connector;
use super::download::Destination;
use super::progress::Progress;
use super::trip::Trip;
use super::upload::Source;

/// A whole get, put or append, for [`Client::run`](super::Client::run).
///
/// It follows referrals, keeping the operation and trying each URL in turn. An append goes on to
/// another URL only if it was surely not applied.
#[derive(Debug)]
#[must_use = "a transfer does nothing until a client runs it"]
pub struct Transfer {
    operation: Operation,
    url: Result<Url, Error>,
    local: Local,
    progress: Progress,
}

/// What a [`Transfer`] did.
#[derive(Clone, Debug)]
pub struct Report {
    url: Url,
    path: Option<PathBuf>,
    bytes: u64,
}

#[derive(Debug)]
enum Local {
    Destination(Destination),
    Source(Source),
}

impl Transfer {
    /// Gets the file at `url`.
    pub fn get(url: impl AsRef<str>, destination: impl Into<Destination>) -> Self {
        let local = Local::Destination(destination.into());
        Self {
            operation: Operation::Get,
            url: parse_url(url.as_ref()),
            local,
            progress: Progress::default(),
        }
    }

    /// Creates or replaces the file at `url`. If that ends in `/`, the file's own name is added.
    pub fn put(source: impl Into<Source>, url: impl AsRef<str>) -> Self {
        Self::upload(Operation::Put, source.into(), url.as_ref())
    }

    /// Adds to the file at `url`. If that ends in `/`, the file's own name is added.
    pub fn append(source: impl Into<Source>, url: impl AsRef<str>) -> Self {
        Self::upload(Operation::Append, source.into(), url.as_ref())
    }

    /// A view of how far the transfer has got, which stays valid while it runs.
    pub fn progress(&self) -> Progress {
        self.progress.clone()
    }

    fn upload(operation: Operation, source: Source, url: &str) -> Self {
        let url = parse_url(url).map(|url| source.target(url));
        Self { operation, url, local: Local::Source(source), progress: Progress::default() }
    }

    /// Makes errors about this transfer, for once it has been given away.
    pub(super) fn blame(&self) -> impl Fn(Error) -> TransferError + Send + use<> {
        let (operation, url) =
            (self.operation, self.url.as_ref().map(Url::to_string).unwrap_or_default());
        move |error| TransferError::new(operation, &url, error)
    }

    /// Has to run on an arbiter.
    pub(super) async fn run(self, connector: Arc<Connector>) -> Result<Report, TransferError> {
        let url = self.url.map_err(|error| TransferError::new(self.operation, "", error))?;
        let trip = Trip { connector, operation: self.operation, url, progress: self.progress };
        let (url, path) = match self.local {
            Local::Destination(destination) => destination.fill(&trip).await?,
            Local::Source(source) => (source.send(&trip).await?, None),
        };
        Ok(Report { url, path, bytes: trip.progress.transferred() })
    }
}

impl Report {
    /// The URL that had or took the file, after any referrals.
    pub fn url(&self) -> &Url {
        &self.url
    }

    /// Where a get put the file, if it was given a path.
    pub fn path(&self) -> Option<&Path> {
        self.path.as_deref()
    }

    /// Bytes of the body that crossed the wire.
    pub fn bytes(&self) -> u64 {
        self.bytes
    }
}
