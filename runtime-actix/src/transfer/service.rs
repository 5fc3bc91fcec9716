//! The server's side of a connection: one request actor after another.

use std::net::SocketAddr;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::{Duration, Instant, SystemTime};

use actix::{Actor, Addr};
use bytes::BytesMut;
use futures::channel::mpsc::UnboundedReceiver;
use futures::{FutureExt, StreamExt};
use gass_core::Redacted;
use gass_core::internal::transfer::{Admission, HeadExt, Reception};
use gass_core::transfer::{
    Attributes, Denial, Error, Head, Protocol, RequestMachine, Status, Transport,
};
use url::Url;

use super::Metrics;
use super::connection::Connection;
use super::request::{
    DavRequest, Incoming, Link, Notice, Owner, Record, Reporter, Request, RequestActor,
};
use super::security::{ClientAuth, NotAdmitted, ServerSecurity};
use crate::events::Publisher;
use crate::timer::Timer;

/// What all the connections of a listener have in common.
pub(super) struct Service {
    pub(super) protocol: Arc<dyn Protocol>,
    pub(super) base_url: Arc<Url>,
    pub(super) attributes: Attributes,
    pub(super) security: Arc<ServerSecurity>,
    pub(super) dispatch: Dispatch,
    pub(super) dispatch_dav: Option<Dispatch<DavRequest>>,
    pub(super) publisher: Publisher,
    pub(super) metrics: Option<Metrics>,
}

/// Gives a request to the application. It runs on the request's arbiter, and does not block.
pub(super) type Dispatch<R = Incoming> = Box<dyn Fn(R) + Send + Sync>;

/// A connection's registration with its listener. Dropping it says that the connection is closed.
pub(super) struct Registration {
    pub(super) notices: UnboundedReceiver<Notice>,
    pub(super) reception: Reception,
    pub(super) _gone: OnDrop,
}

/// Calls a function when it is dropped.
pub(super) struct OnDrop(Option<Box<dyn FnOnce() + Send + Sync>>);

/// Owns the requests of one connection, one after another.
struct ServerOwner {
    service: Arc<Service>,
    peer: Option<SocketAddr>,
    caller: ClientAuth,
    registration: Option<Registration>,
    requested: Option<Instant>,
    record: Option<Arc<Record>>,
}

impl Service {
    /// Serves a connection on the current arbiter.
    pub(super) fn serve(
        self: Arc<Self>,
        connection: Connection,
        peer: Option<SocketAddr>,
        registration: Option<Registration>,
    ) {
        let link = match self.security.tls() {
            Some(config) => {
                Link::Connecting(connection.accept_tls(config).boxed(), Timer::default())
            }
            None => Link::Open(connection),
        };
        let owner = ServerOwner {
            service: self,
            peer,
            caller: ClientAuth::default(),
            registration,
            requested: None,
            record: None,
        };
        owner.start(link, BytesMut::new());
    }

    /// Gives a request that has been admitted to the application.
    fn dispatch(&self, request: Request, admission: Admission) {
        request.record().set_admission(admission);
        match (request.head().dav_method(), &self.dispatch_dav) {
            (None, _) => (self.dispatch)(Incoming::new(request)),
            (Some(_), Some(dispatch)) => dispatch(DavRequest::new(request)),
            // Another protocol's codec may read such a request though it was not asked to.
            (Some(_), None) => {
                Incoming::new(request).deny(Denial::new(501, "WebDAV is not supported"))
            }
        }
    }
}

/// Runs a handler in a task of its own for each request, so that a panic costs only that request.
/// `kept` lives until the last of them has ended.
pub(super) fn dispatch_to<R: 'static, F, Handling>(
    handler: F,
    kept: Option<Arc<OnDrop>>,
) -> Dispatch<R>
where
    F: Fn(R) -> Handling + Send + Sync + 'static,
    Handling: Future<Output = Result<(), Error>> + 'static,
{
    let shared = Arc::new((handler, kept));
    Box::new(move |request| {
        let shared = Arc::clone(&shared);
        actix::spawn(async move {
            let (handler, _kept) = &*shared;
            if let Err(error) = handler(request).await {
                tracing::debug!(%error, "a handler gave up");
            }
        });
    })
}

impl ServerOwner {
    fn is_one_too_many(&self) -> bool {
        self.registration.as_ref().is_some_and(|it| it.reception == Reception::Refuse)
    }

    fn start(self, link: Link, unread: BytesMut) {
        let Service { protocol, base_url, attributes, .. } = &*self.service;
        let Some(codec) = protocol.server(base_url, attributes) else { return };
        let now = Instant::now();
        let mut machine = RequestMachine::server(codec, attributes.clone(), now);
        if let Link::Open(_) = link {
            machine.handle_connected(now);
        }
        if !unread.is_empty() {
            machine.set_date(SystemTime::now());
            machine.handle_input(unread, now);
        }
        RequestActor::new(machine, link, Box::new(self), None).start();
    }
}

impl Owner for ServerOwner {
    fn reuse(&mut self, connection: Connection, unread: BytesMut) {
        if self.is_one_too_many() {
            return;
        }
        let (service, registration) = (Arc::clone(&self.service), self.registration.take());
        let next = Self {
            service,
            peer: self.peer,
            caller: self.caller.clone(),
            registration,
            requested: None,
            record: None,
        };
        next.start(Link::Open(connection), unread);
    }

    fn reporter(&self, head: &Head) -> Option<Box<Reporter>> {
        Reporter::start(&self.service.publisher, head, self.peer)
    }

    fn connected(&mut self, connection: &Connection) {
        self.caller = ClientAuth::over_tls(connection.tls());
    }

    fn requested(
        &mut self,
        head: Arc<Head>,
        actor: Addr<RequestActor>,
    ) -> Result<Arc<Record>, Denial> {
        let is_timed = tracing::enabled!(tracing::Level::INFO) || self.service.metrics.is_some();
        self.requested = is_timed.then(Instant::now);
        if self.is_one_too_many() {
            let denial = Denial::new(429, "Your address has too many connections to this server");
            return Err(denial.with_retry_after(Duration::from_secs(1)));
        }
        let Service { protocol, attributes, security, .. } = &*self.service;
        let admitted = match security.admit(&mut self.caller, &head, true) {
            Ok(admission) => Ok(admission),
            Err(NotAdmitted::Denied(denial)) => return Err(denial),
            Err(NotAdmitted::Later(keys)) => Err(keys),
        };
        let record = Record::new(head, attributes, protocol.transport() != Transport::Tls);
        record.set_peer(self.peer, self.caller.subject().cloned());
        self.record = is_timed.then(|| Arc::clone(&record));
        let request = Request::new(Arc::clone(&record), actor);
        match admitted {
            Ok(admission) => self.service.dispatch(request, admission),
            Err(keys) => {
                let (service, mut caller) = (Arc::clone(&self.service), self.caller.clone());
                actix::spawn(async move {
                    keys.await;
                    match service.security.admit(&mut caller, request.head(), false) {
                        Ok(admission) => service.dispatch(request, admission),
                        Err(NotAdmitted::Denied(denial)) => Incoming::new(request).deny(denial),
                        Err(NotAdmitted::Later(_)) => unreachable!("it was not to wait again"),
                    }
                });
            }
        }
        Ok(record)
    }

    /// Logs the path but not the query, which may hold a secret.
    fn ended(&mut self, machine: &RequestMachine) {
        let Some(peer) = self.peer else { return };
        if let Some(metrics) = &self.service.metrics {
            metrics.count_request(machine, self.requested.map(|since| since.elapsed()));
        }
        let head = machine.head();
        let claims = self.record.as_ref().and_then(|record| record.admission().claims.as_deref());
        tracing::info!(
            %peer,
            subject = claims.map(|it| &*it.subject).or(self.caller.subject().map(|it| it.as_str())),
            issuer = claims.map(|it| &*it.issuer),
            operation = head.map(|head| display(operation_name(head))),
            path = head.map(|head| display(Redacted(head.url().path()))),
            destination = head
                .and_then(|head| head.dav_method()?.destination())
                .map(|url| display(Redacted(url.path()))),
            bytes = machine.transferred(),
            micros = self.requested.map(|since| since.elapsed().as_micros() as u64),
            "{}",
            match machine.outcome() {
                Some(Err(error)) if machine.status() == Status::Failed => format!("failed: {error}"),
                Some(Err(Error::Denied(denial))) if denial.code() == 304 => "unchanged".to_owned(),
                Some(Err(Error::Denied(denial))) if denial.header("Gass-Upload").is_some() => "asked for parts".to_owned(),
                Some(Err(verdict)) => verdict.to_string(),
                _ => "done".to_owned(),
            }
        );
    }

    fn poll_notice(&mut self, cx: &mut Context<'_>) -> Poll<Notice> {
        match self
            .registration
            .as_mut()
            .map(|registration| registration.notices.poll_next_unpin(cx))
        {
            Some(Poll::Ready(Some(notice))) => Poll::Ready(notice),
            _ => Poll::Pending,
        }
    }
}

impl OnDrop {
    pub(super) fn new(call: impl FnOnce() + Send + Sync + 'static) -> Self {
        Self(Some(Box::new(call)))
    }
}

impl Drop for OnDrop {
    fn drop(&mut self) {
        if let Some(call) = self.0.take() {
            call();
        }
    }
}

fn operation_name(head: &Head) -> String {
    match (head.extension(), head.dav_method()) {
        (Some(extension), _) => extension.to_string().split(' ').nth(1).unwrap_or_default().into(),
        (_, Some(method)) => method.name().to_lowercase(),
        _ => head.operation().to_string(),
    }
}
