use std::path::Path;
use std::pin::pin;
use std::sync::Arc;

use actix::ArbiterHandle;
use futures::channel::{mpsc, oneshot};
use futures::future::{self, Either, select};
use futures::stream::BoxStream;
use futures::{FutureExt, Stream, StreamExt, stream};
use gass_core::internal::transfer::{ExtraHeaders, HeadExt, RawQuery};
use gass_core::transfer::{
    Attributes, Change, Conditions, Error, Head, Header, HostPattern, Login, Operation, Registry,
    TransferError, parse_url,
};
use gass_protocols::transfer::tls::Expect;
use rustls::ClientConfig;
use url::Url;

use super::connector::Connector;
use super::transfer::{Report, Transfer};
use super::tree::{Tree, TreeSync};
use crate::events::Events;
use crate::transfer::request::{RateLimit, Receiver, Request, Sender};
use crate::transfer::security::{ClientSecurity, Credentials, Netrc};
use crate::worker::running_arbiter;

/// Gets, puts and appends. Clones share their idle connections.
///
/// A request's actor runs on the caller's arbiter. For callers without one, under plain tokio or
/// any other executor, the client starts a thread. Dropping a call's future cancels it.
#[derive(Clone, Debug)]
pub struct Client {
    connector: Arc<Connector>,
    /// Whether callers block their thread, and so cannot run actors on it.
    callers_block: bool,
}

/// Sets up a [`Client`].
#[derive(Clone, Debug)]
#[must_use]
pub struct ClientBuilder {
    attributes: Attributes,
    registry: Registry,
    sync: bool,
    credentials: Credentials,
    expect: Expect,
    rustls_config: Option<Arc<ClientConfig>>,
    extra_headers: ExtraHeaders,
    rate_limit: Option<RateLimit>,
    #[cfg(feature = "s3")]
    s3: Option<crate::transfer::S3Settings>,
}

impl Client {
    /// A client with the default attributes and the shipped schemes.
    pub fn new() -> Self {
        Self::builder().build()
    }

    /// Starts from the settings of [`new`](Self::new).
    pub fn builder() -> ClientBuilder {
        ClientBuilder {
            attributes: Attributes::new(),
            registry: gass_protocols::transfer::registry(),
            sync: true,
            credentials: Credentials::new(),
            expect: Expect::default(),
            rustls_config: None,
            extra_headers: ExtraHeaders::default(),
            rate_limit: None,
            #[cfg(feature = "s3")]
            s3: None,
        }
    }

    /// The events of the requests that it and its clones make from now on.
    pub fn subscribe(&self) -> Events {
        self.connector.publisher.subscribe()
    }

    /// Runs [`Transfer::get`]. If it fails, a regular file at `path` is as it was.
    pub async fn get_file(
        &self,
        url: impl AsRef<str>,
        path: impl AsRef<Path>,
    ) -> Result<Report, TransferError> {
        self.run(Transfer::get(url, path)).await
    }

    /// Runs [`Transfer::put`].
    pub async fn put_file(
        &self,
        path: impl AsRef<Path>,
        url: impl AsRef<str>,
    ) -> Result<Report, TransferError> {
        self.run(Transfer::put(path, url)).await
    }

    /// Runs [`Transfer::append`].
    pub async fn append_file(
        &self,
        path: impl AsRef<Path>,
        url: impl AsRef<str>,
    ) -> Result<Report, TransferError> {
        self.run(Transfer::append(path, url)).await
    }

    /// Carries out a whole transfer.
    pub async fn run(&self, transfer: Transfer) -> Result<Report, TransferError> {
        let to_failure = transfer.to_failure();
        self.spawn(transfer.run(Arc::clone(&self.connector)), to_failure).await
    }

    /// Copies a tree, and yields the result for each file, and for each directory that fails, as it
    /// comes. The copy goes on only while the stream is read.
    pub fn run_tree(
        &self,
        tree: Tree,
    ) -> impl Stream<Item = Result<Report, TransferError>> + Send + Unpin + use<> {
        let to_failure = tree.to_failure();
        self.spawn_stream(tree.run(Arc::clone(&self.connector)), to_failure)
    }

    /// Makes a tree's copy the same as the tree, and yields each change and each failure as it comes.
    /// The sync goes on only while the stream is read.
    pub fn sync_tree(
        &self,
        sync: TreeSync,
    ) -> impl Stream<Item = Result<Change, TransferError>> + Send + Unpin + use<> {
        let to_failure = sync.to_failure();
        self.spawn_stream(sync.run(Arc::clone(&self.connector)), to_failure)
    }

    /// Makes one get, and waits for the verdict. A referral is an [`Error::Referred`].
    pub async fn get(&self, url: impl AsRef<str>) -> Result<Receiver, Error> {
        self.get_if(url, Conditions::new()).await
    }

    /// Makes one conditional or partial get. If the file is unchanged, it is denied with 304.
    pub async fn get_if(
        &self,
        url: impl AsRef<str>,
        conditions: Conditions,
    ) -> Result<Receiver, Error> {
        let head = head(Operation::Get, url.as_ref())?.with_conditions(conditions);
        self.open(head).await.map(Receiver::new)
    }

    /// Makes one put of the given length, and waits for the verdict. `None` is unknown; zero is a
    /// length. A referral is an [`Error::Referred`].
    ///
    /// An HTTP server need not answer before it has the body. If none has after a second, this
    /// returns all the same, and a send reports the verdict.
    pub async fn put(&self, url: impl AsRef<str>, length: Option<u64>) -> Result<Sender, Error> {
        self.upload(Operation::Put, url.as_ref(), length).await
    }

    /// Makes one append, in the manner of [`put`](Self::put).
    pub async fn append(&self, url: impl AsRef<str>, length: Option<u64>) -> Result<Sender, Error> {
        self.upload(Operation::Append, url.as_ref(), length).await
    }

    pub(crate) fn attributes(&self) -> &Attributes {
        &self.connector.attributes
    }

    pub(crate) fn check_url(&self, url: &Url) -> Result<(), Error> {
        self.connector.check_url(url)
    }

    pub(crate) fn for_blocking_callers(self) -> Self {
        Self { callers_block: true, ..self }
    }

    pub(super) fn connector(&self) -> &Arc<Connector> {
        &self.connector
    }

    /// Runs `work` on an arbiter, until it is done or this is dropped.
    pub(super) async fn spawn<T: Send + 'static>(
        &self,
        work: impl Future<Output = Result<T, TransferError>> + Send + 'static,
        to_failure: impl Fn(Error) -> TransferError,
    ) -> Result<T, TransferError> {
        let (mut reply, result) = oneshot::channel();
        self.arbiter().await.map_err(&to_failure)?.spawn(async move {
            let work = pin!(work);
            if let Either::Left((result, _)) = select(work, reply.cancellation()).await {
                reply.send(result).ok();
            }
        });
        result.await.unwrap_or_else(|_| Err(to_failure(Error::Closed)))
    }

    /// The same for a stream, which goes on only while it is read.
    pub(super) fn spawn_stream<T: Send + 'static>(
        &self,
        work: impl Stream<Item = Result<T, TransferError>> + Send + 'static,
        to_failure: impl Fn(Error) -> TransferError + Send + Sync + 'static,
    ) -> BoxStream<'static, Result<T, TransferError>> {
        let (this, (results, stream)) = (self.clone(), mpsc::channel(64));
        let forward = work.map(Ok).forward(results).map(|_| Ok(()));
        // Work that is cancelled by runtime shutdown must not look complete.
        let ended = async move { this.spawn(forward, to_failure).await.err().map(Err) };
        stream::select(stream, ended.into_stream().filter_map(future::ready)).boxed()
    }

    async fn upload(
        &self,
        operation: Operation,
        url: &str,
        length: Option<u64>,
    ) -> Result<Sender, Error> {
        self.open(head(operation, url)?.with_length(length)).await.map(Sender::new)
    }

    async fn open(&self, head: Head) -> Result<Request, Error> {
        let (token, named) = (self.connector.token().await?, head.url().clone());
        let head = self.connector.extra_headers.add_to(head, token, &named);
        let (arbiter, mode) = (self.arbiter().await?, self.connector.attributes.mode());
        loop {
            match self.connector.open(&arbiter, head.clone(), mode).await {
                // No payload has moved, and the pool has dropped its connections to that server.
                Err(Error::Stale) => {}
                opened => return opened,
            }
        }
    }

    async fn arbiter(&self) -> Result<ArbiterHandle, Error> {
        let callers = if self.callers_block { None } else { running_arbiter().await };
        callers.map_or_else(|| self.connector.own_arbiter(), Ok)
    }
}

impl Default for Client {
    fn default() -> Self {
        Self::new()
    }
}

impl ClientBuilder {
    /// Sets the attributes of every request.
    pub fn attributes(self, attributes: Attributes) -> Self {
        Self { attributes, ..self }
    }

    /// Sets the protocol modules to choose from.
    pub fn registry(self, registry: Registry) -> Self {
        Self { registry, ..self }
    }

    /// Sets whether a local file is synced to disk before it is renamed into place. By default it
    /// is.
    pub fn sync(self, sync: bool) -> Self {
        Self { sync, ..self }
    }

    /// Sets the client's certificate, its token, and the authorities that it trusts in place of the
    /// system's. Files are read when they are first needed, and again when they change.
    ///
    /// The token goes with each URL that the application names, but not on to a referral to another
    /// scheme, host or port, unless that is [trusted](Self::trust_host).
    pub fn credentials(self, credentials: Credentials) -> Self {
        Self { credentials, ..self }
    }

    /// Adds a header to every request, in place of any that gass would send by that name. It goes
    /// where the token would.
    pub fn header(mut self, header: Header) -> Self {
        self.extra_headers.headers.push(header);
        self
    }

    /// Sends a name and a password by HTTP's Basic scheme, in place of the token and where that would go.
    pub fn login(mut self, login: Login) -> Self {
        self.extra_headers.login = Some(login);
        self
    }

    /// Logs in as the file says for each host, unless there are other credentials.
    pub fn netrc(mut self, netrc: Netrc) -> Self {
        self.extra_headers.netrc = Some(netrc.0);
        self
    }

    /// Lets the token, the login and the headers follow a referral to these hosts.
    pub fn trust_host(mut self, hosts: HostPattern) -> Self {
        self.extra_headers.trusted_hosts.push(hosts);
        self
    }

    /// Holds all of the client's requests together to a rate, with those of any client that has a
    /// clone of the limit.
    pub fn rate_limit(self, limit: RateLimit) -> Self {
        Self { rate_limit: Some(limit), ..self }
    }

    /// Lets the client use `s3://BUCKET/PATH` wherever it takes a URL. No referral is followed there.
    #[cfg(feature = "s3")]
    pub fn s3(self, settings: crate::transfer::S3Settings) -> Self {
        Self { s3: Some(settings), ..self }
    }

    /// Sets who an HTTPS server has to be. By default it is the host of the URL.
    pub fn expect(self, expect: Expect) -> Self {
        Self { expect, ..self }
    }

    /// What it will [`expect`](Self::expect).
    pub fn get_expect(&self) -> &Expect {
        &self.expect
    }

    /// Makes TLS connections with the caller's own configuration, which then does all the verifying
    /// and presents any certificate. It cannot be combined with other settings for those.
    pub fn rustls_config(self, config: impl Into<Arc<ClientConfig>>) -> Self {
        Self { rustls_config: Some(config.into()), ..self }
    }

    /// Makes the client. For the blocking form, convert it with `into`.
    pub fn build(self) -> Client {
        let security = ClientSecurity::new(self.credentials, self.expect, self.rustls_config);
        let connector = Connector::new(
            self.attributes,
            self.registry,
            self.sync,
            security,
            self.extra_headers,
            self.rate_limit,
        );
        #[cfg(feature = "s3")]
        let connector = self.s3.into_iter().fold(connector, Connector::with_s3);
        Client { connector: Arc::new(connector), callers_block: false }
    }
}

fn head(operation: Operation, text: &str) -> Result<Head, Error> {
    let url = parse_url(text)?;
    let raw_query = RawQuery::of(text, &url);
    Ok(Head::new(operation, url).with_raw_query(raw_query))
}
