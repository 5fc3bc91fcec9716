use std::net::{SocketAddr, TcpListener, ToSocketAddrs};
use std::num::NonZeroUsize;
use std::sync::Arc;
use std::{fmt, io, thread};

use actix::{Actor, Addr, AsyncContext, Recipient};
use futures::FutureExt;
use futures::future::LocalBoxFuture;
use gass_core::internal::transfer::ClientLimit;
use gass_core::transfer::{
    Admit, Attributes, BadScope, Error, Registry, Rights, Subject, Transport,
};
use rustix::process::{Resource, getrlimit};
use rustls::ServerConfig;
use socket2::SockRef;
use url::Url;

use super::actor::{Command, ListenerActor};
use super::handle::{Listener, Server};
use crate::events::Publisher;
use crate::transfer::Metrics;
use crate::transfer::connection::tcp_socket;
use crate::transfer::request::{DavRequest, Incoming};
use crate::transfer::security::{AccessSettings, Credentials, ServerSecurity};
use crate::transfer::service::{Dispatch, OnDrop, Service, dispatch_to};
use crate::worker::Worker;

/// Sets up a listener. It works on any thread, inside an actix system or not.
///
/// The listener's arbiters join the system that is running, if one is, and stop when it is closed
/// and its last request and handler have ended.
#[derive(Clone, Debug)]
#[must_use]
pub struct ListenerBuilder {
    scheme: Option<String>,
    address: String,
    port: u16,
    public_host: Option<String>,
    backlog: u32,
    workers: Option<NonZeroUsize>,
    max_connections: Option<NonZeroUsize>,
    max_client_connections: Option<NonZeroUsize>,
    attributes: Attributes,
    registry: Registry,
    credentials: Credentials,
    access: AccessSettings,
    protects_writes: bool,
    rustls_config: Option<Arc<ServerConfig>>,
    dav_handler: Option<DavHandler>,
    metrics: Option<Metrics>,
}

#[derive(Clone)]
struct DavHandler(Arc<dyn Fn(DavRequest) -> Handled + Send + Sync>);

type Handled = LocalBoxFuture<'static, Result<(), Error>>;

impl Listener {
    /// Starts from `http` on a free port of `127.0.0.1`.
    pub fn builder() -> ListenerBuilder {
        ListenerBuilder {
            scheme: None,
            address: "127.0.0.1".into(),
            port: 0,
            public_host: None,
            backlog: 4096,
            workers: None,
            max_connections: None,
            max_client_connections: None,
            attributes: Attributes::new(),
            registry: gass_protocols::transfer::registry(),
            credentials: Credentials::new(),
            access: AccessSettings::default(),
            protects_writes: false,
            rustls_config: None,
            dav_handler: None,
            metrics: None,
        }
    }
}

impl ListenerBuilder {
    /// Sets the URL scheme, and so the protocol. The default is `https` for a listener that has a
    /// certificate, and otherwise `http`.
    pub fn scheme(self, scheme: impl Into<String>) -> Self {
        Self { scheme: Some(scheme.into()), ..self }
    }

    /// Sets the IP address or host name to listen on. Looking up a name blocks.
    pub fn address(self, address: impl ToString) -> Self {
        Self { address: address.to_string(), ..self }
    }

    /// Sets the port. Zero picks a free one.
    pub fn port(self, port: u16) -> Self {
        Self { port, ..self }
    }

    /// Sets the host of the base URL, where clients know the server by another name than its
    /// [`address`](Self::address).
    pub fn public_host(self, host: impl Into<String>) -> Self {
        Self { public_host: Some(host.into()), ..self }
    }

    /// Sets how many connections may wait to be taken. The default is 4096.
    pub fn backlog(self, backlog: u32) -> Self {
        Self { backlog, ..self }
    }

    /// Sets how many arbiters share the connections. The default is one per core.
    pub fn workers(self, workers: NonZeroUsize) -> Self {
        Self { workers: Some(workers), ..self }
    }

    /// Sets how many connections are served at once; more wait in the backlog. The default is three
    /// quarters of the descriptors that the process may still open, which leaves some for files.
    pub fn max_connections(self, max_connections: NonZeroUsize) -> Self {
        Self { max_connections: Some(max_connections), ..self }
    }

    /// Sets how many connections are served from one address. A few more get a 429, and the rest are
    /// closed. By default there is no such limit.
    pub fn max_client_connections(self, limit: NonZeroUsize) -> Self {
        Self { max_client_connections: Some(limit), ..self }
    }

    /// Sets the attributes of every request.
    pub fn attributes(self, attributes: Attributes) -> Self {
        Self { attributes, ..self }
    }

    /// Sets the protocol modules to choose from.
    pub fn registry(self, registry: Registry) -> Self {
        Self { registry, ..self }
    }

    /// Sets the listener's certificate, the authorities that vouch for its clients, and the token
    /// that admits a client. Files are read again within a second of changing.
    pub fn credentials(self, credentials: Credentials) -> Self {
        Self { credentials, ..self }
    }

    /// Sets which clients are admitted by their certificates. If the listener has authorities, the
    /// default is [`Admit::Vouched`].
    pub fn admit(mut self, admit: Admit) -> Self {
        self.access.admit = Some(admit);
        self
    }

    /// Admits the holder of a certificate with these [rights](crate::transfer::Request::rights), and any
    /// that it was given before. Other subjects then need [`admit`](Self::admit), which gives every right.
    pub fn grant(mut self, subject: Subject, rights: Rights) -> Self {
        let held = self.access.grants.by_subject.entry(subject).or_insert_with(Rights::none);
        *held = held.and(&rights);
        self
    }

    /// Lets anyone read at and below a path, which is spelled as in a URL. That is then all that a client
    /// without credentials may do.
    pub fn public(mut self, path: &str) -> Result<Self, BadScope> {
        let held = self.access.grants.public.get_or_insert_with(Rights::none);
        *held = held.and(&Rights::to_read(path)?);
        Ok(self)
    }

    /// Admits a client whose token this issuer has signed, with the [rights](crate::transfer::Request::rights)
    /// that the token names.
    #[cfg(feature = "jwt")]
    pub fn issuer(mut self, issuer: crate::transfer::Issuer) -> Self {
        self.access.tokens.issuers.push(issuer);
        self
    }

    /// Accepts tokens for this audience, beside those that are for any.
    #[cfg(feature = "jwt")]
    pub fn audience(mut self, audience: impl Into<String>) -> Self {
        self.access.tokens.audiences.push(audience.into());
        self
    }

    /// Says that the application takes writes, and leaves it to the listener to decide who may. It
    /// then refuses to start on an address other than loopback unless it asks clients for a token or
    /// a certificate.
    ///
    /// ```
    /// use gass_actix::transfer::{Error, Listener};
    ///
    /// let open = Listener::builder().address("0.0.0.0").protect_writes(true).bind();
    /// assert!(matches!(open, Err(Error::OpenWrites)));
    /// ```
    pub fn protect_writes(self, protects_writes: bool) -> Self {
        Self { protects_writes, ..self }
    }

    /// Counts its requests there.
    pub fn metrics(self, metrics: &Metrics) -> Self {
        Self { metrics: Some(metrics.clone()), ..self }
    }

    /// The [`port`](Self::port) that was set. [`Server::local_address`] has the one that is in use.
    pub fn get_port(&self) -> u16 {
        self.port
    }

    /// The [`backlog`](Self::backlog).
    pub fn get_backlog(&self) -> u32 {
        self.backlog
    }

    /// What was given to [`admit`](Self::admit), if anything.
    pub fn get_admit(&self) -> Option<&Admit> {
        self.access.admit.as_ref()
    }

    /// Takes TLS connections with the caller's own configuration, in place of a certificate and
    /// authorities. A client's subject is that of the first certificate that its verifier accepted.
    pub fn rustls_config(self, config: impl Into<Arc<ServerConfig>>) -> Self {
        Self { rustls_config: Some(config.into()), ..self }
    }

    /// Takes WebDAV requests too, and calls `handler` for each, as [`serve`](Self::serve) does for the
    /// others. Without this they are refused with 501. Clients are admitted in the same way, but any
    /// checks in the other handler have to be repeated in this one.
    ///
    /// ```
    /// use gass_actix::transfer::{FileServer, Listener, Site, blocking};
    ///
    /// # let directory = tempfile::tempdir()?;
    /// let files = FileServer::new(&directory, Site::new().with_writes(true))?;
    /// let same_files = files.clone();
    /// let server = Listener::builder()
    ///     .webdav(move |request| same_files.handle_dav(request))
    ///     .serve(move |request| files.handle(request))?;
    ///
    /// blocking::Client::new().make_directory(server.base_url().join("run-1")?)?;
    /// assert!(directory.path().join("run-1").is_dir());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn webdav<F, Handling>(self, handler: F) -> Self
    where
        F: Fn(DavRequest) -> Handling + Send + Sync + 'static,
        Handling: Future<Output = Result<(), Error>> + 'static,
    {
        let handler = DavHandler(Arc::new(move |request| handler(request).boxed_local()));
        Self { dav_handler: Some(handler), ..self }
    }

    /// Binds the port, for an application that asks for each request with [`Listener::accept`].
    pub fn bind(self) -> Result<Listener, Error> {
        let forward = |listener: Addr<ListenerActor>, _| -> Dispatch {
            Box::new(move |request| listener.do_send(Command::Arrived(request)))
        };
        self.start(forward).map(Listener::new)
    }

    /// Binds the port, and calls `handler` for each request, on that request's arbiter.
    ///
    /// The handler must not block. If it panics, or returns without having dealt with the request,
    /// the client gets a 500, whatever error it returns: to say more, [`deny`](Incoming::deny).
    ///
    /// ```
    /// use gass_actix::transfer::{Denial, Incoming, Listener, blocking};
    ///
    /// let server = Listener::builder().serve(|request| async move {
    ///     match request {
    ///         Incoming::Get(get) => get.authorize(Some(5)).finish_with("hello").await?,
    ///         upload => upload.deny(Denial::new(405, "Only gets, please")),
    ///     }
    ///     Ok(())
    /// })?;
    /// assert_eq!(blocking::Client::new().get(server.base_url())?.receive_to_end(100)?, "hello");
    /// # Ok::<(), gass_actix::transfer::Error>(())
    /// ```
    pub fn serve<F, Handling>(self, handler: F) -> Result<Server, Error>
    where
        F: Fn(Incoming) -> Handling + Send + Sync + 'static,
        Handling: Future<Output = Result<(), Error>> + 'static,
    {
        let server = self.start(|_, busy| dispatch_to(handler, Some(busy)))?;
        server.tell(Command::Start);
        Ok(server)
    }

    /// Binds the port, and sends each request to an actor. No more can be waiting in its mailbox
    /// than there are connections.
    pub fn serve_actor(self, actor: impl Into<Recipient<Incoming>>) -> Result<Server, Error> {
        let actor = actor.into();
        let server = self.start(|_, _| Box::new(move |request| actor.do_send(request)))?;
        server.tell(Command::Start);
        Ok(server)
    }

    /// The listener does not finish before `dispatch` has dropped its second argument.
    fn start(
        self,
        dispatch: impl FnOnce(Addr<ListenerActor>, Arc<OnDrop>) -> Dispatch + Send + 'static,
    ) -> Result<Server, Error> {
        let has_certificate = self.credentials.has_identity() || self.rustls_config.is_some();
        let scheme =
            self.scheme.as_deref().unwrap_or(if has_certificate { "https" } else { "http" });
        let protocol = Arc::clone(self.registry.find(scheme)?);
        let failed = |cause| {
            let address = gass_core::printable(&authority(&self.address, self.port)).into_owned();
            Error::Listen { address, cause: Arc::new(cause) }
        };
        let no_listener = || Error::NoListener(scheme.to_owned());
        if protocol.transport() == Transport::Local {
            return Err(no_listener());
        }
        let (access, config) = (self.access.clone(), self.rustls_config.clone());
        let security = ServerSecurity::start(self.credentials.clone(), access, config, &*protocol)?;
        let address = self.resolve().map_err(failed)?;
        if self.protects_writes {
            security.check_writes(address.ip())?;
        }
        let (socket, local_address) = self.bind_socket(address).map_err(failed)?;
        let host = self.public_host.as_ref().unwrap_or(&self.address);
        let base_url =
            format!("{}://{}/", protocol.scheme(), authority(host, local_address.port()));
        let base_url =
            Arc::new(Url::parse(&base_url).map_err(|error| Error::bad_url(&base_url, error))?);
        protocol.server(&base_url, &self.attributes).ok_or_else(no_listener)?;

        let count =
            self.workers.or_else(|| thread::available_parallelism().ok()).map_or(1, usize::from);
        let workers: Vec<Worker> =
            (0..count).map(|_| Worker::start()).collect::<Result<_, _>>().map_err(failed)?;
        let max_connections =
            self.max_connections.map_or_else(|| affordable_connections(count), usize::from);
        let (first, url) = (workers[0].arbiter().clone(), Arc::clone(&base_url));
        let publisher = Publisher::default();
        let for_server = publisher.clone();
        let actor = ListenerActor::start_in_arbiter(&first, move |ctx| {
            let listener = ctx.address();
            let busy = Arc::new(OnDrop::new(move || listener.do_send(Command::HandlersEnded)));
            let dispatch_dav = self.dav_handler.map(|DavHandler(handler)| {
                dispatch_to(move |request| handler(request), Some(Arc::clone(&busy)))
            });
            let dispatch = dispatch(ctx.address(), busy);
            let service = Service {
                protocol,
                base_url,
                attributes: self.attributes.with_webdav(dispatch_dav.is_some()),
                security,
                dispatch,
                dispatch_dav,
                publisher,
                metrics: self.metrics,
            };
            let per_client = self.max_client_connections.map(|it| ClientLimit::new(it.get()));
            ListenerActor::new(socket, service, workers, max_connections, per_client)
        });
        Ok(Server::new(actor, url, local_address, for_server))
    }

    fn resolve(&self) -> io::Result<SocketAddr> {
        let host = self.address.trim_start_matches('[').trim_end_matches(']');
        let mut addresses: Vec<_> = (host, self.port).to_socket_addrs()?.collect();
        // Prefer an IPv4 address, which every client can reach.
        addresses.sort_by_key(SocketAddr::is_ipv6);
        Ok(*addresses.first().ok_or(io::ErrorKind::AddrNotAvailable)?)
    }

    fn bind_socket(&self, address: SocketAddr) -> io::Result<(TcpListener, SocketAddr)> {
        let socket = tcp_socket(address, &self.attributes)?;
        // Otherwise a restart has to wait for the old connections' TIME_WAIT.
        socket.set_reuseaddr(true)?;
        socket.bind(address)?;
        // Tokio's own `listen` needs a runtime, which the caller may not have.
        let listener = SockRef::from(&socket).try_clone()?;
        listener.listen(self.backlog.try_into().unwrap_or(i32::MAX))?;
        Ok((listener.into(), socket.local_addr()?))
    }
}

impl fmt::Debug for DavHandler {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("DavHandler")
    }
}

fn authority(host: &str, port: u16) -> String {
    match host.contains(':') && !host.starts_with('[') {
        true => format!("[{host}]:{port}"),
        false => format!("{host}:{port}"),
    }
}

fn affordable_connections(workers: usize) -> usize {
    // Descriptors reserved for the standard streams, a main runtime and the like, and for each
    // arbiter.
    let taken = 16 + 4 * workers;
    let limit = getrlimit(Resource::Nofile).current.and_then(|limit| usize::try_from(limit).ok());
    (limit.unwrap_or(usize::MAX).saturating_sub(taken) / 4 * 3).max(4)
}
