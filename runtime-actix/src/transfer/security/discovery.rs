//! Fetches an issuer's keys by OpenID discovery, when the core's `KeyRefresh` says so. It starts only
//! from the URL that the listener was given.

use std::env;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use gass_core::internal::transfer::KeyRefresh;
use gass_core::transfer::{Attributes, Error, Proxies};
use gass_protocols::transfer::jwt::{KeySet, discovery_urls, keys_url};
use tokio::sync::watch;
use tokio::time::{timeout, timeout_at};
use url::Url;

use super::Credentials;
use super::credentials::{Input, load_trust};
use super::issuers::MAX_DOCUMENT;
use crate::transfer::Client;
use crate::worker::Worker;

/// For a whole fetch. Requests may be waiting for it.
const FETCH_TIMEOUT: Duration = Duration::from_secs(10);
const MAX_REDIRECTS: usize = 3;

#[derive(Debug)]
pub(super) struct Discovery {
    state: watch::Sender<State>,
    _worker: Worker,
}

#[derive(Debug, Default)]
struct State {
    refresh: KeyRefresh,
    keys: Option<Arc<KeySet>>,
}

impl Discovery {
    /// This blocks, to read the authorities.
    pub(super) fn start(issuer: &str, trust: Option<PathBuf>) -> Result<Self, Error> {
        if discovery_urls(issuer).is_empty() {
            return Err(Error::bad_url(
                issuer,
                "an issuer's keys are fetched only over HTTPS, so give them in a file",
            ));
        }
        trust.clone().map(|path| load_trust(&Input::Path(path), false)).transpose()?;
        let client = Client::builder()
            .credentials(trust.into_iter().fold(Credentials::new(), Credentials::trust_path))
            .attributes(
                Attributes::new().with_proxies(Proxies::from_variables(|it| env::var(it).ok())),
            );
        let worker = Worker::start_in_new_system()
            .map_err(|it| Error::file("the thread that fetches keys", it))?;
        let state = watch::Sender::default();
        worker.arbiter().spawn(keep_fresh(client.build(), issuer.to_owned(), state.clone()));
        Ok(Self { state, _worker: worker })
    }

    pub(super) fn current(&self) -> Option<Arc<KeySet>> {
        let state = self.state.borrow();
        state.keys.clone().filter(|_| state.refresh.has_keys(Instant::now()))
    }

    /// Returns the end of a fetch, unless it is too soon for another.
    pub(super) fn fetch_again(&self) -> Option<impl Future<Output = ()> + Send + use<>> {
        let mut state = self.state.subscribe();
        let is_fetching =
            self.state.send_if_modified(|it| it.refresh.handle_unknown_key(Instant::now()));
        is_fetching
            .then_some(async move { _ = state.wait_for(|it| !it.refresh.is_fetching()).await })
    }
}

async fn keep_fresh(client: Client, issuer: String, state: watch::Sender<State>) {
    loop {
        let timed_out = |_| Err(Error::Aborted(format!("no answer within {FETCH_TIMEOUT:?}")));
        let fetched =
            timeout(FETCH_TIMEOUT, fetch(&client, &issuer)).await.unwrap_or_else(timed_out);
        if let Err(error) = &fetched {
            tracing::warn!(
                "the keys of {issuer} were not fetched, so any old ones stay in use: {error}"
            );
        }
        let mut due = Instant::now();
        state.send_modify(|state| {
            due = state.refresh.handle_fetched(fetched.is_ok(), due);
            state.keys = fetched.ok().map(Arc::new).or(state.keys.take());
        });
        let mut changes = state.subscribe();
        if timeout_at(due.into(), changes.wait_for(|it| it.refresh.is_fetching())).await.is_err() {
            state.send_modify(|state| state.refresh.handle_due());
        }
    }
}

async fn fetch(client: &Client, issuer: &str) -> Result<KeySet, Error> {
    let mut found = Err(Error::Done);
    for url in discovery_urls(issuer) {
        let read =
            |document: Bytes| keys_url(issuer, &document).map_err(|it| Error::credential(&url, it));
        found = get(client, url.clone()).await.and_then(read);
        if !matches!(found, Err(Error::Denied(_))) {
            break;
        }
    }
    let url = found?;
    KeySet::from_saved(&get(client, url.clone()).await?).map_err(|it| Error::credential(&url, it))
}

async fn get(client: &Client, mut url: Url) -> Result<Bytes, Error> {
    for _ in 0..=MAX_REDIRECTS {
        match client.get(&url).await {
            Err(Error::Referred(to)) if to.urls()[0].scheme() == "https" => {
                url = to.urls()[0].clone()
            }
            answer => return answer?.receive_to_end(MAX_DOCUMENT).await,
        }
    }
    Err(Error::NotFollowed(format!("more than {MAX_REDIRECTS} referrals in a row").into()))
}
