//! Starting a request: its actor, and a connection for it.

use std::io;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use actix::{Actor, ArbiterHandle};
use bytes::BytesMut;
use futures::FutureExt;
use gass_core::transfer::{
    Attributes, Error, Head, Mode, Protocol, Registry, RequestMachine, Token, Transport,
};
use rustls::ClientConfig;
use tokio::net::UnixStream;
use url::{Host, Position, Url};

use super::pool::{Origin, Pool};
use crate::timer::Timer;
use crate::transfer::connection::{Connection, Stream, tcp_socket};
use crate::transfer::file_server::FileServer;
use crate::transfer::request::{Link, Owner, Record, Request, RequestActor};
use crate::transfer::security::ClientSecurity;
use crate::transfer::service::{Service, dispatch_to};
use crate::worker::Worker;

/// What all the clones of a client share.
#[derive(Debug)]
pub(super) struct Connector {
    pub(super) attributes: Attributes,
    pub(super) registry: Registry,
    pub(super) sync: bool,
    security: ClientSecurity,
    pool: Pool,
    worker: OnceLock<Worker>,
}

enum Endpoint {
    Tcp(String, u16, Option<Arc<ClientConfig>>),
    Local(Arc<dyn Protocol>),
}

/// Keeps the connector, and so its worker, for as long as a request runs.
struct Lease {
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
    ) -> Self {
        Self {
            attributes,
            registry,
            sync,
            security,
            pool: Pool::default(),
            worker: OnceLock::new(),
        }
    }

    /// The token for a request to the origin that the caller named.
    pub(super) async fn token(&self) -> Result<Option<Token>, Error> {
        self.security.token().await
    }

    /// An arbiter for callers who have none, started on first use.
    pub(super) fn own_arbiter(&self) -> Result<ArbiterHandle, Error> {
        let worker = match self.worker.get() {
            Some(worker) => worker,
            None => {
                let started =
                    Worker::start_apart().map_err(|error| Error::Connect(error.into()))?;
                self.worker.get_or_init(|| started)
            }
        };
        Ok(worker.arbiter().clone())
    }

    /// Starts a request on `arbiter`, and waits until its body may move.
    pub(super) async fn open(
        self: &Arc<Self>,
        arbiter: &ArbiterHandle,
        head: Head,
        mode: Mode,
    ) -> Result<Request, Error> {
        let protocol = self.registry.find(head.url().scheme())?;
        let mut endpoint = Endpoint::of(head.url(), protocol)?;
        if let (Transport::Tls, Endpoint::Tcp(.., tls)) = (protocol.transport(), &mut endpoint) {
            // Kept connections were made with the old certificate, and checked by the old lists.
            *tls = Some(self.security.tls(|| self.pool.clear()).await?);
        }
        let origin = head.url()[..Position::BeforePath].to_owned();
        let connecting = Arc::clone(self).connect(endpoint, origin.clone()).boxed();

        let (head, attributes) = (Arc::new(head), self.attributes.clone().with_mode(mode));
        let record = Record::new(Arc::clone(&head), &attributes, protocol.transport());
        let lease =
            Box::new(Lease { connector: Arc::clone(self), origin, record: Arc::clone(&record) });
        let machine =
            RequestMachine::client(head, protocol.client(&attributes), attributes, Instant::now());
        let link = Link::Connecting(connecting, Timer::default());
        let actor = RequestActor::new(machine, link, lease, Some(Arc::clone(&record)));
        let request = Request::new(record, RequestActor::start_in_arbiter(arbiter, |_| actor));
        request.verdict().await.map(|()| request)
    }

    async fn connect(
        self: Arc<Self>,
        endpoint: Endpoint,
        origin: Origin,
    ) -> Result<Connection, Error> {
        let failed = |error: io::Error| Error::Connect(error.into());
        match (self.pool.take(&origin), endpoint) {
            (Some(idle), _) => idle.attach().map_err(failed),
            (None, Endpoint::Local(protocol)) => self.connect_local(protocol).map_err(failed),
            (None, Endpoint::Tcp(host, port, tls)) => {
                let connection = self.connect_tcp(&host, port).await.map_err(failed)?;
                match tls {
                    Some(config) => connection.connect_tls(config, &host).await,
                    None => Ok(connection),
                }
            }
        }
    }

    async fn connect_tcp(&self, host: &str, port: u16) -> io::Result<Connection> {
        let mut failure = io::ErrorKind::HostUnreachable.into();
        for address in tokio::net::lookup_host((host, port)).await? {
            let connect = async { tcp_socket(address, &self.attributes)?.connect(address).await };
            match connect.await {
                Ok(stream) => return Ok(Connection::new(Stream::Tcp(stream))),
                Err(error) => failure = error,
            }
        }
        Err(failure)
    }

    fn connect_local(&self, protocol: Arc<dyn Protocol>) -> io::Result<Connection> {
        let (near, far) = UnixStream::pair()?;
        let files = FileServer::local(self.sync);
        let service = Service {
            base_url: Url::parse(&format!("{}:///", protocol.scheme()))
                .map_err(io::Error::other)?
                .into(),
            protocol,
            // The client is this very process, and can be as slow as it likes.
            attributes: self
                .attributes
                .clone()
                .with_mode(Mode::Binary)
                .with_stall_timeout(Duration::MAX),
            security: Arc::default(),
            dispatch: dispatch_to(move |request| files.handle(request), None),
        };
        Arc::new(service).serve(Connection::new(Stream::Local(far)), None, None);
        Ok(Connection::new(Stream::Local(near)))
    }
}

impl Endpoint {
    fn of(url: &Url, protocol: &Arc<dyn Protocol>) -> Result<Self, Error> {
        let bad = |reason| Error::bad_url(url.as_str(), reason);
        let host = match (protocol.transport(), url.host()) {
            (Transport::Local, None) => return Ok(Self::Local(Arc::clone(protocol))),
            (Transport::Local, Some(_)) => {
                return Err(bad("a local path needs three slashes before it"));
            }
            (_, None) => return Err(bad("it names no host")),
            (_, Some(Host::Ipv6(address))) => address.to_string(),
            (_, Some(host)) => host.to_string(),
        };
        Ok(Self::Tcp(
            host,
            url.port().or(protocol.default_port()).ok_or_else(|| bad("it names no port"))?,
            None,
        ))
    }
}

impl Owner for Lease {
    fn connected(&mut self, connection: &Connection) {
        let subject =
            connection.tls().and_then(|session| self.connector.security.server_subject(session));
        self.record.set_peer(connection.peer(), subject);
    }

    fn reuse(&mut self, connection: Connection, _unread: BytesMut) {
        // The other end of a local connection lives on this arbiter, and is no use to another.
        if connection.peer().is_some()
            && let Ok(connection) = connection.detach()
        {
            self.connector.pool.put(std::mem::take(&mut self.origin), connection);
        }
    }
}
