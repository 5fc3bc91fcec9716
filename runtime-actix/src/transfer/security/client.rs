use std::sync::{Arc, Mutex, PoisonError};
use std::time::SystemTime;

use futures::future::OptionFuture;
use gass_core::transfer::{Error, Subject, Token};
use gass_protocols::transfer::tls::{
    Expect, Identity, Session, Trust, client_config, leaf_subject,
};
use rustls::ClientConfig;

use super::credentials::{Credentials, load_identity, load_system_trust, load_token, load_trust};
use super::reloading::Reloading;

/// A client's loaded credentials. They are read lazily, so an expired proxy certificate in the
/// environment does not break plain HTTP.
#[derive(Debug)]
pub(crate) struct ClientSecurity {
    credentials: Credentials,
    expect: Expect,
    own_config: Option<Arc<ClientConfig>>,
    identity: Option<Arc<Reloading<Identity>>>,
    trust: Arc<Reloading<Trust>>,
    token: Option<Arc<Reloading<Token>>>,
    built: Mutex<Option<Built>>,
}

/// A configuration, and what it was made from.
#[derive(Debug)]
struct Built {
    identity: Option<Arc<Identity>>,
    trust: Arc<Trust>,
    config: Arc<ClientConfig>,
    edition: u64,
}

impl ClientSecurity {
    pub(crate) fn new(
        credentials: Credentials,
        expect: Expect,
        own_config: Option<Arc<ClientConfig>>,
    ) -> Self {
        let Credentials { identity, trust, token, password } = credentials.clone();
        Self {
            credentials,
            expect,
            own_config,
            identity: identity.map(|it| {
                Reloading::new([it.0.path(), it.1.path()], move |_| {
                    load_identity(&it, password.as_ref())
                })
            }),
            trust: match trust {
                Some(input) => {
                    Reloading::new([input.path()], move |again| load_trust(&input, again))
                }
                None => Reloading::new([], |_| load_system_trust()),
            },
            token: token.map(|input| Reloading::new([input.path()], move |_| load_token(&input))),
            built: Mutex::default(),
        }
    }

    pub(crate) async fn token(&self) -> Result<Option<Token>, Error> {
        let token =
            OptionFuture::from(self.token.as_ref().map(Reloading::fresh)).await.transpose()?;
        Ok(token.as_deref().cloned())
    }

    /// Has the token and the certificate looked at again before they are next used.
    pub(crate) fn expire(&self) {
        self.token.iter().for_each(|token| token.expire());
        self.identity.iter().for_each(|identity| identity.expire());
    }

    /// The configuration for a new connection, and a number that changes whenever it does.
    pub(crate) async fn tls(&self) -> Result<(Arc<ClientConfig>, u64), Error> {
        if let Some(config) = &self.own_config {
            let is_alone = self.identity.is_none()
                && !self.credentials.has_trust()
                && matches!(self.expect, Expect::UrlHost);
            let clash = "a rustls configuration cannot be combined with a certificate, authorities or an expected server";
            return if is_alone {
                Ok((Arc::clone(config), 0))
            } else {
                Err(Error::Settings(clash))
            };
        }
        let identity =
            OptionFuture::from(self.identity.as_ref().map(Reloading::fresh)).await.transpose()?;
        let trust = self.trust.fresh().await?;
        // Most servers would just close the connection on an invalid certificate. A token may still
        // authenticate the client.
        if let (Some(identity), Some((chain, _)), None) =
            (&identity, &self.credentials.identity, &self.token)
        {
            identity
                .check_validity(SystemTime::now())
                .map_err(|cause| chain.credential_error(cause))?;
        }

        let mut built = self.built.lock().unwrap_or_else(PoisonError::into_inner);
        let address = |identity: &Option<Arc<Identity>>| identity.as_ref().map(Arc::as_ptr);
        let is_current = |old: &&Built| {
            Arc::ptr_eq(&old.trust, &trust) && address(&old.identity) == address(&identity)
        };
        if let Some(old) = built.as_ref().filter(is_current) {
            return Ok((Arc::clone(&old.config), old.edition));
        }
        let config =
            Arc::new(client_config(Arc::clone(&trust), self.expect.clone(), identity.as_deref())?);
        let edition = built.as_ref().map_or(0, |old| old.edition + 1);
        *built = Some(Built { identity, trust, config: Arc::clone(&config), edition });
        Ok((config, edition))
    }

    pub(crate) fn server_subject(&self, session: &Session) -> Option<Subject> {
        match self.own_config {
            Some(_) => leaf_subject(session.peer_chain()).ok(),
            None => session.server_subject(),
        }
    }
}
