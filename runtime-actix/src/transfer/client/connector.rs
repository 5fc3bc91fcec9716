//! Starting a request: its actor, and a connection for it.

use std::collections::VecDeque;
use std::net::IpAddr;
use std::sync::{Arc, Mutex, MutexGuard, Once, OnceLock, PoisonError};
use std::time::{Duration, Instant};
use std::{fmt, io};

use actix::{Actor, ArbiterHandle};
use bytes::BytesMut;
use futures::FutureExt;
use gass_core::internal::transfer::{ExtraHeaders, HeadExt, Plan, Pool, RawQuery, proxy_error};
use gass_core::transfer::limits::MAX_CONNECTIONS;
use gass_core::transfer::{
    Attributes, Denial, Error, Head, Mode, Operation, Protocol, Proxy, Registry, RequestMachine,
    Token, Transport, Wait,
};
use rustls::ClientConfig;
use tokio::net::UnixStream;
use tokio::runtime::{self, Handle};
use url::{Host, Position, Url};

use crate::events::Publisher;
use crate::timer::Timer;
use crate::transfer::connection::{Connection, Detached, Stream, dial};
use crate::transfer::file_server::FileServer;
use crate::transfer::request::{
    Link, Owner, RateLimit, Record, Reporter, Request, RequestActor, Throttle,
};
use crate::transfer::security::ClientSecurity;
use crate::transfer::service::{Service, dispatch_to};
use crate::worker::Worker;

/// What all the clones of a client share.
#[derive(Debug)]
pub(super) struct Connector {
    pub(super) attributes: Attributes,
    pub(super) registry: Registry,
    pub(super) sync: bool,
    pub(super) publisher: Publisher,
    pub(super) extra_headers: Arc<ExtraHeaders>,
    pub(super) rate_limit: Option<RateLimit>,
    #[cfg(feature = "s3")]
    pub(super) buckets: Option<super::buckets::Buckets>,
    /// How long the latest connects took, each with its origin.
    round_trips: Mutex<VecDeque<(String, Duration)>>,
    security: ClientSecurity,
    pool: Mutex<Pool<Origin, IdleConnection>>,
    worker: OnceLock<Worker>,
    clear_token_warning: Once,
}

/// A URL's scheme, host and port, and for TLS the generation of the credentials that checked it.
type Origin = (String, u64);

/// An idle keep-alive connection, which any arbiter can take from the pool.
struct IdleConnection {
    connection: Connection,
    /// The runtime that it is registered with.
    runtime: runtime::Id,
}

enum Endpoint {
    Tcp {
        host: Host,
        port: u16,
        tls: Option<Arc<ClientConfig>>,
        proxy: Option<Proxy>,
    },
    Local(Arc<dyn Protocol>),
    #[cfg(feature = "s3")]
    Bucket(Arc<dyn Protocol>, Url),
}

/// Keeps the connector, and so its worker, for as long as a request runs.
struct ClientOwner {
    connector: Arc<Connector>,
    origin: Origin,
    record: Arc<Record>,
}

impl Connector {
    pub(super) fn new(
        attributes: Attributes,
        registry: Registry,
        sync: bool,
        security: ClientSecurity,
        extra_headers: ExtraHeaders,
        rate_limit: Option<RateLimit>,
    ) -> Self {
        Self {
            attributes,
            registry,
            sync,
            security,
            extra_headers: extra_headers.into(),
            publisher: Publisher::default(),
            rate_limit,
            #[cfg(feature = "s3")]
            buckets: None,
            round_trips: Mutex::default(),
            pool: Mutex::default(),
            worker: OnceLock::new(),
            clear_token_warning: Once::new(),
        }
    }

    #[cfg(feature = "s3")]
    pub(super) fn with_s3(mut self, settings: crate::transfer::S3Settings) -> Self {
        // An application's own module for the scheme stays.
        self.registry.register(gass_protocols::transfer::S3).ok();
        self.buckets = Some(super::buckets::Buckets::new(settings.attributes(&self.attributes)));
        self
    }

    /// Runs an upload, with what its URL's scheme needs afterwards.
    pub(super) async fn upload<T, E>(
        &self,
        #[allow(unused_variables, reason = "only S3 needs anything")] target: (Operation, &Url),
        transfer: impl Future<Output = Result<T, E>>,
    ) -> Result<T, E> {
        #[cfg(feature = "s3")]
        if let Some(buckets) = self.buckets.as_ref().filter(|_| target.1.scheme() == "s3") {
            return Box::pin(buckets.upload(target, transfer)).await;
        }
        transfer.await
    }

    pub(super) fn plan(&self, operation: Operation, url: Url, raw_query: RawQuery) -> Plan {
        let seed = fastrand::u64(..);
        let mut plan = Plan::new(operation, url, &self.attributes, self.registry.clone(), seed);
        (plan.raw_query, plan.extra_headers) = (raw_query, Arc::clone(&self.extra_headers));
        plan.parallelism.rate_limit = self.rate_limit.as_ref().map(RateLimit::bytes_per_second);
        plan
    }

    /// The least time that a recent connect to the server of `url` has taken, or zero.
    pub(super) fn round_trip(&self, url: &Url) -> Duration {
        let latest = self.round_trips.lock().unwrap_or_else(PoisonError::into_inner);
        let there = latest.iter().filter(|(origin, _)| *origin == url[..Position::BeforePath]);
        there.map(|(_, time)| *time).min().unwrap_or_default()
    }

    /// The token for a request to the origin that the caller named.
    pub(super) async fn token(&self) -> Result<Option<Token>, Error> {
        self.security.token().await
    }

    /// Has the credentials read again before their next use.
    pub(super) fn reload_credentials(&self) {
        self.security.expire();
    }

    /// Checks that a request can be made to `url` at all.
    pub(super) fn check_url(&self, url: &Url) -> Result<(), Error> {
        Endpoint::of(url, self.registry.find(url.scheme())?).map(drop)
    }

    /// An arbiter for callers who have none, started on first use.
    pub(super) fn own_arbiter(&self) -> Result<ArbiterHandle, Error> {
        let worker = match self.worker.get() {
            Some(worker) => worker,
            None => {
                let started =
                    Worker::start_in_new_system().map_err(|error| Error::Connect(error.into()))?;
                self.worker.get_or_init(|| started)
            }
        };
        Ok(worker.arbiter().clone())
    }

    /// Starts a request on `arbiter`, and waits until its body may move.
    pub(super) async fn open(
        self: &Arc<Self>,
        arbiter: &ArbiterHandle,
        mut head: Head,
        mode: Mode,
    ) -> Result<Request, Error> {
        let (url, attributes) = (head.url(), self.attributes.clone().with_mode(mode));
        let protocol = self.registry.find(url.scheme())?;
        if head.dav_method().is_some() && !protocol.has_webdav() {
            let message = format!("The scheme '{}' cannot manage files", url.scheme());
            return Err(Denial::new(501, message).into());
        }
        let (mut endpoint, mut origin) =
            (Endpoint::of(url, protocol)?, (url[..Position::BeforePath].to_owned(), 0));
        if let Endpoint::Tcp { tls, proxy, .. } = &mut endpoint {
            *proxy = attributes
                .proxies()
                .map(|proxies| proxies.for_url(url))
                .transpose()?
                .flatten()
                .cloned();
            if protocol.transport() == Transport::Tls {
                let (config, generation) = self.security.tls().await?;
                (*tls, origin.1) = (Some(config), generation);
            } else {
                head = head.with_proxy(proxy.clone());
            }
        }
        let kept_for = (!head.is_destructive()).then(|| origin.clone());
        let head = Arc::new(head);
        let connecting = Arc::clone(self).connect(endpoint, kept_for).boxed();
        let may_bypass = protocol.transport() != Transport::Tls && self.rate_limit.is_none();
        let record = Record::new(Arc::clone(&head), &attributes, may_bypass);
        let owner =
            ClientOwner { connector: Arc::clone(self), origin, record: Arc::clone(&record) };
        let codec = protocol.client(&attributes);
        let machine = RequestMachine::client(Arc::clone(&head), codec, attributes, Instant::now());
        let link = Link::Connecting(connecting, Timer::default());
        let actor = RequestActor::new(machine, link, Box::new(owner), Some(Arc::clone(&record)))
            .with_throttle(self.rate_limit.clone().map(Throttle::new));
        let request = Request::new(record, RequestActor::start_in_arbiter(arbiter, |_| actor));
        request.verdict().await.map(|()| request).map_err(|error| attribute_to_proxy(&head, error))
    }

    fn take_idle(&self, origin: &Origin) -> Option<Connection> {
        let is_readable = |idle: &IdleConnection| idle.connection.is_readable();
        let idle = self.pool().take(origin, is_readable, Instant::now())?;
        match idle.runtime == Handle::current().id() {
            true => Some(idle.connection),
            false => idle.connection.detach().and_then(Detached::attach).ok(),
        }
    }

    fn pool(&self) -> MutexGuard<'_, Pool<Origin, IdleConnection>> {
        self.pool.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Takes a connection that was kept for the origin, if one is given, or else makes a new one.
    async fn connect(
        self: Arc<Self>,
        endpoint: Endpoint,
        kept_for: Option<Origin>,
    ) -> Result<Connection, Error> {
        let failed = |error: io::Error| Error::Connect(error.into());
        if let Some(mut kept) = kept_for.and_then(|origin| self.take_idle(&origin)) {
            kept.is_kept = true;
            return Ok(kept);
        }
        let (host, port, tls, proxy) = match endpoint {
            Endpoint::Tcp { host, port, tls, proxy } => (host, port, tls, proxy),
            Endpoint::Local(protocol) => {
                return self
                    .connect_local(protocol, "", FileServer::local(self.sync))
                    .map_err(failed);
            }
            #[cfg(feature = "s3")]
            Endpoint::Bucket(protocol, url) => {
                let buckets = self
                    .buckets
                    .as_ref()
                    .ok_or(Error::Settings("the client has no settings for S3"))?;
                return self
                    .connect_local(protocol, url.authority(), buckets.server(&url).await?)
                    .map_err(failed);
            }
        };
        let connection = match &proxy {
            None => dial(&host, port, &self.attributes).await.map_err(failed)?,
            Some(proxy) => {
                let reach = async {
                    let connection =
                        dial(proxy.host(), proxy.port(), &self.attributes).await.map_err(failed)?;
                    if tls.is_some() {
                        connection.tunnel(proxy, &host, port).await
                    } else {
                        Ok(connection)
                    }
                };
                // Just before the request's own time-out, whose error would not name the proxy.
                let after = self.attributes.stall_timeout();
                let reached = tokio::time::timeout(after - after / 16, reach).await;
                let timed_out = |_| Err(Error::TimedOut { wait: Wait::Connection, after });
                reached.unwrap_or_else(timed_out).map_err(|error| proxy_error(proxy, error))?
            }
        };
        match tls {
            Some(config) => {
                connection.connect_tls(config, host.to_string().trim_matches(['[', ']'])).await
            }
            None => Ok(connection),
        }
    }

    fn connect_local(
        &self,
        protocol: Arc<dyn Protocol>,
        host: &str,
        files: FileServer,
    ) -> io::Result<Connection> {
        let (near, far) = UnixStream::pair()?;
        let dav_files = files.clone();
        let service = Service {
            base_url: Url::parse(&format!("{}://{host}/", protocol.scheme()))
                .map_err(io::Error::other)?
                .into(),
            protocol,
            // The client is this process, so the server needs no timeout for it.
            attributes: self
                .attributes
                .clone()
                .with_mode(Mode::Binary)
                .with_webdav(true)
                .with_stall_timeout(Duration::MAX),
            security: Arc::default(),
            publisher: Publisher::default(),
            metrics: None,
            dispatch: dispatch_to(move |request| files.handle(request), None),
            dispatch_dav: Some(dispatch_to(move |request| dav_files.handle_dav(request), None)),
        };
        Arc::new(service).serve(Connection::new(Stream::Local(far)), None, None);
        Ok(Connection::new(Stream::Local(near)))
    }
}

impl fmt::Debug for IdleConnection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("IdleConnection").field(&self.connection.peer()).finish()
    }
}

impl Endpoint {
    fn of(url: &Url, protocol: &Arc<dyn Protocol>) -> Result<Self, Error> {
        let bad = |reason| Error::bad_url(url.as_str(), reason);
        let host = match (protocol.transport(), url.host()) {
            #[cfg(feature = "s3")]
            (Transport::Local, _) if url.scheme() == "s3" => {
                crate::transfer::s3::parse(url)?;
                return Ok(Self::Bucket(Arc::clone(protocol), url.clone()));
            }
            (Transport::Local, None) => return Ok(Self::Local(Arc::clone(protocol))),
            (Transport::Local, Some(_)) => {
                return Err(bad("a local path needs three slashes before it"));
            }
            (_, None) => return Err(bad("it names no host")),
            (_, Some(host)) => host.to_owned(),
        };
        let port = url.port().or(protocol.default_port()).ok_or_else(|| bad("it names no port"))?;
        Ok(Self::Tcp { host, port, tls: None, proxy: None })
    }
}

impl Owner for ClientOwner {
    fn reporter(&self, head: &Head) -> Option<Box<Reporter>> {
        Reporter::start(&self.connector.publisher, head, None)
    }

    fn connected(&mut self, connection: &Connection) {
        let subject =
            connection.tls().and_then(|session| self.connector.security.server_subject(session));
        self.record.set_peer(connection.peer(), subject);
        if let Some(time) = connection.connect_time.filter(|_| !connection.is_kept) {
            let mut latest =
                self.connector.round_trips.lock().unwrap_or_else(PoisonError::into_inner);
            latest.truncate(MAX_CONNECTIONS);
            latest.push_front((self.origin.0.clone(), time));
        }
        let head = self.record.head();
        if connection.tls().is_none() && head.has_credentials() && is_remote(connection, head) {
            let server = &self.origin.0;
            let secret = if head.login().is_some() { "password" } else { "token" };
            self.connector.clear_token_warning.call_once(|| {
                tracing::warn!(
                    "the {secret} goes to {server} in the clear; use https:// to protect it"
                )
            });
        }
    }

    fn ended(&mut self, machine: &RequestMachine) {
        if let Some(Err(Error::Stale)) = machine.outcome() {
            self.connector.pool().handle_stale(&self.origin);
        }
    }

    fn reuse(&mut self, connection: Connection, _unread: BytesMut) {
        // The other end of a local connection lives on this arbiter, and is no use to another.
        if connection.peer().is_some() {
            let (origin, tls_age) = (std::mem::take(&mut self.origin), connection.tls_age());
            let idle = IdleConnection { connection, runtime: Handle::current().id() };
            self.connector.pool().put(origin, idle, tls_age, Instant::now());
        }
    }
}

fn is_remote(connection: &Connection, head: &Head) -> bool {
    let is_remote = |address: IpAddr| !address.to_canonical().is_loopback();
    // With a proxy, only the proxy resolves the host name.
    let is_sent_on = || match head.url().host() {
        Some(Host::Ipv4(address)) => is_remote(address.into()),
        Some(Host::Ipv6(address)) => is_remote(address.into()),
        host => host != Some(Host::Domain("localhost")),
    };
    connection.peer().is_some_and(|peer| is_remote(peer.ip()))
        || head.proxy().is_some() && is_sent_on()
}

/// Attributes connection errors to the proxy: a working one responds in HTTP even if the server is
/// down.
fn attribute_to_proxy(head: &Head, error: Error) -> Error {
    match (head.proxy(), error) {
        (Some(proxy), Error::Unanswered) => proxy_error(proxy, Error::Cut(Wait::Verdict)),
        (Some(proxy), Error::Protocol(violation)) if violation.code() != 416 => {
            proxy_error(proxy, violation.into())
        }
        (_, error) => error,
    }
}
