use std::sync::{Arc, Weak};
use std::thread;
use std::time::{Duration, Instant, SystemTime};

use futures::future::BoxFuture;
use gass_core::internal::transfer::{Admission, Grants};
use gass_core::transfer::{
    Admit, Claims, Denial, Error, Gate, Head, Peer, Protocol, Subject, Token, Transport,
};
use gass_protocols::transfer::tls::{Purpose, Session, Trust, leaf_subject, server_config};
use rustls::ServerConfig;
use rustls::pki_types::CertificateDer;

use super::credentials::{AskPassword, Credentials, Input, load_identity, load_token, load_trust};
#[cfg(feature = "jwt")]
use super::issuers::{TokenSettings, Verifier};
use super::reloading::{CHECK_EVERY, Reloading};

/// How often the chain of a keep-alive connection is verified again, since it may have expired.
const VERDICT_LASTS: Duration = Duration::from_secs(10);

/// A listener's loaded credentials. The default admits everyone.
#[derive(Debug, Default)]
pub(crate) struct ServerSecurity {
    tls: Option<Arc<Reloading<Presented>>>,
    trust: Option<Arc<Reloading<Trust>>>,
    token: Option<Arc<Reloading<Token>>>,
    admit: Option<Admit>,
    grants: Grants,
    #[cfg(feature = "jwt")]
    verifier: Verifier,
}

/// Whom a listener admits, and with which rights.
#[derive(Clone, Debug, Default)]
pub(crate) struct AccessSettings {
    pub(crate) admit: Option<Admit>,
    pub(crate) grants: Grants,
    #[cfg(feature = "jwt")]
    pub(crate) tokens: TokenSettings,
}

pub(crate) enum NotAdmitted {
    Denied(Denial),
    /// An issuer's keys are being fetched. Ask again after this.
    #[cfg_attr(not(feature = "jwt"), expect(dead_code))]
    Later(BoxFuture<'static, ()>),
}

struct Presented {
    config: Arc<ServerConfig>,
    subject: Option<Subject>,
}

/// What is known of the client on one connection.
#[derive(Clone, Debug)]
pub(crate) struct ClientAuth {
    peer: Peer,
    chain: Option<Arc<[CertificateDer<'static>]>>,
    /// The trust store with which `peer` was derived from `chain`, and when.
    verified: Option<(Weak<Trust>, Instant)>,
}

impl ServerSecurity {
    /// Reads the files, which blocks, and starts a thread that watches them.
    pub(crate) fn start(
        credentials: Credentials,
        access: AccessSettings,
        own_config: Option<Arc<ServerConfig>>,
        protocol: &dyn Protocol,
    ) -> Result<Arc<Self>, Error> {
        #[cfg(feature = "jwt")]
        let verifier = Verifier::start(access.tokens)?;
        let grants = Grants {
            #[cfg(feature = "jwt")]
            has_issuers: verifier.has_issuers(),
            ..access.grants
        };
        // A certificate that is vouched for would otherwise have every right, whatever the token.
        let has_grants = !grants.by_subject.is_empty();
        let limits_holders = has_grants || grants.has_issuers && credentials.trust.is_some();
        let admit = access.admit.or(limits_holders.then_some(Admit::Subjects(Vec::new())));
        if !grants.is_empty() && admit == Some(Admit::Callback)
            || has_grants && admit == Some(Admit::Vouched)
        {
            return Err(Error::Settings(
                "rights by path have no effect where every such client is admitted",
            ));
        }
        check_settings(&credentials, admit.as_ref(), own_config.is_some(), protocol)
            .map_err(Error::Settings)?;
        let Credentials { identity, trust, token, password } = credentials;
        let asks = trust.is_some();
        let tls = match own_config {
            Some(config) => Some(Reloading::new([], move |_| {
                Ok(Presented { config: Arc::clone(&config), subject: None })
            })),
            None => identity.map(|it| {
                Reloading::new([it.0.path(), it.1.path()], move |_| {
                    present(&it, password.as_ref(), asks)
                })
            }),
        };
        let security = Arc::new(Self {
            tls,
            trust: trust.map(|input| {
                Reloading::new([input.path()], move |again| load_trust(&input, again))
            }),
            token: token.map(|input| Reloading::new([input.path()], move |_| load_token(&input))),
            admit: admit.or(asks.then_some(Admit::Vouched)),
            grants,
            #[cfg(feature = "jwt")]
            verifier,
        });
        security.refresh()?;
        if security.tls.is_some() || security.token.is_some() || security.grants.has_issuers {
            let watched = Arc::downgrade(&security);
            let thread =
                thread::Builder::new().name("gass-reload".into()).spawn(move || watch(&watched));
            thread.map_err(|error| Error::file("the thread that reloads credentials", error))?;
        }
        Ok(security)
    }

    pub(crate) fn tls(&self) -> Option<Arc<ServerConfig>> {
        self.tls.as_ref()?.current().map(|presented| Arc::clone(&presented.config))
    }

    /// See [`Gate::check_writes`].
    pub(crate) fn check_writes(&self, address: std::net::IpAddr) -> Result<(), Error> {
        if !self.grants.is_empty() {
            return Ok(());
        }
        let token = self.token.as_ref().and_then(|token| token.current());
        Gate::new(self.admit.as_ref(), None, token.as_deref()).check_writes(address)
    }

    /// Admits or denies a request, by the current credentials. Without `may_wait`, it decides at once.
    pub(crate) fn admit(
        &self,
        caller: &mut ClientAuth,
        head: &Head,
        may_wait: bool,
    ) -> Result<Admission, NotAdmitted> {
        let presented = self.tls.as_ref().and_then(|tls| tls.current());
        match (&presented, head.subject()) {
            (Some(presented), _) => self.identify(caller, &presented.config),
            (None, subject) => caller.peer = subject.cloned().map_or(Peer::Anonymous, Peer::Known),
        }
        let own_subject = presented.as_ref().and_then(|presented| presented.subject.as_ref());
        let token = self.token.as_ref().and_then(|token| token.current());
        let gate = Gate::new(self.admit.as_ref(), own_subject, token.as_deref());
        self.grants.admit(gate, (&caller.peer, head.token()), |token| self.verify(token, may_wait))
    }

    #[cfg(feature = "jwt")]
    fn verify(&self, token: &Token, may_wait: bool) -> Result<Arc<Claims>, NotAdmitted> {
        self.verifier.verify(token, may_wait)
    }

    #[cfg(not(feature = "jwt"))]
    fn verify(&self, _: &Token, _: bool) -> Result<Arc<Claims>, NotAdmitted> {
        unreachable!("there are no issuers")
    }

    fn identify(&self, caller: &mut ClientAuth, config: &ServerConfig) {
        let Some(chain) = &caller.chain else { return };
        let subject =
            match (self.trust.as_ref().and_then(|trust| trust.current()), &caller.verified) {
                // Without authorities, only the caller's own verifier can have asked for the chain.
                (None, _) => leaf_subject(chain),
                (Some(trust), Some((by, at)))
                    if by.as_ptr() == Arc::as_ptr(&trust) && at.elapsed() < VERDICT_LASTS =>
                {
                    return;
                }
                (Some(trust), _) => {
                    caller.verified = Some((Arc::downgrade(&trust), Instant::now()));
                    let verified = trust.verify(
                        chain,
                        Purpose::Client,
                        SystemTime::now(),
                        config.crypto_provider(),
                    );
                    verified.map(|verified| verified.subject().clone())
                }
            };
        caller.peer = subject.map_or_else(|error| Peer::Refused(error.into()), Peer::Known);
    }

    fn refresh(&self) -> Result<(), Error> {
        #[cfg(feature = "jwt")]
        self.verifier.refresh();
        self.tls.as_ref().map(|tls| tls.refresh()).transpose()?;
        self.trust.as_ref().map(|trust| trust.refresh()).transpose()?;
        self.token.as_ref().map(|token| token.refresh()).transpose().map(drop)
    }
}

impl From<Denial> for NotAdmitted {
    fn from(denial: Denial) -> Self {
        Self::Denied(denial)
    }
}

impl ClientAuth {
    /// A client of a TLS listener, which has a session if it spoke TLS at all.
    pub(crate) fn over_tls(session: Option<&Session>) -> Self {
        let Some(chain) = session.map(Session::peer_chain) else {
            return Self { peer: Peer::Unencrypted, ..Self::default() };
        };
        Self { chain: (!chain.is_empty()).then(|| chain.into()), ..Self::default() }
    }

    pub(crate) fn subject(&self) -> Option<&Subject> {
        match &self.peer {
            Peer::Known(subject) => Some(subject),
            _ => None,
        }
    }
}

impl Default for ClientAuth {
    fn default() -> Self {
        Self { peer: Peer::Anonymous, chain: None, verified: None }
    }
}

/// A security setting that would have no effect is an error, since the caller relies on it.
fn check_settings(
    credentials: &Credentials,
    admit: Option<&Admit>,
    has_config: bool,
    protocol: &dyn Protocol,
) -> Result<(), &'static str> {
    let (has_identity, has_trust) = (credentials.has_identity(), credentials.has_trust());
    let is_tls = protocol.transport() == Transport::Tls;
    Err(match admit {
        _ if is_tls && !has_identity && !has_config => "a TLS listener needs a certificate",
        _ if !is_tls && (has_identity || has_trust || has_config) => {
            "authorities and certificates need a TLS scheme, and a certificate for the listener"
        }
        _ if has_config && (has_identity || has_trust) => {
            "a rustls configuration cannot be combined with a certificate or authorities"
        }
        Some(Admit::Callback) if credentials.token.is_some() => {
            "when the application decides, it checks the token itself"
        }
        Some(Admit::OwnSubject) if !has_identity => {
            "to admit its own subject, a listener needs a certificate"
        }
        Some(admit)
            if *admit != Admit::Callback
                && !has_trust
                && (has_identity || protocol.scheme() == "http") =>
        {
            "to admit clients by subject, a listener needs authorities that vouch for them"
        }
        _ => return Ok(()),
    })
}

fn present(
    files: &(Input, Input),
    password: Option<&AskPassword>,
    ask_for_certificate: bool,
) -> Result<Presented, Error> {
    let identity = load_identity(files, password)?;
    if let Err(cause) = identity.check_validity(SystemTime::now()) {
        tracing::warn!("clients will refuse this certificate: {}", files.0.credential_error(cause));
    }
    let config = Arc::new(server_config(&identity, ask_for_certificate)?);
    Ok(Presented { config, subject: Some(identity.subject().clone()) })
}

fn watch(security: &Weak<ServerSecurity>) {
    loop {
        thread::sleep(CHECK_EVERY);
        let Some(security) = security.upgrade() else { return };
        // Each has been loaded once, so a failure only leaves the old value, and is logged.
        security.refresh().ok();
    }
}
