//! The HTTP beneath the `object_store` crate. It adds what the crate's own lacks: bodies that are
//! streamed, gass's TLS and proxies, limits on answers, a time-out that counts only stalls, and
//! errors that keep the store's code.

use std::cell::Cell;
use std::collections::HashMap;
use std::path::PathBuf;
use std::pin::pin;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, SystemTime};

use async_trait::async_trait;
use base64::prelude::{BASE64_STANDARD, Engine};
use bytes::Bytes;
use futures::{TryStreamExt, stream};
use gass_core::internal::bucket::{Body, Fault, StoreFault, classify};
use gass_core::transfer::{Checksum, Error, Proxy};
use gass_protocols::transfer::tls::{Expect, TrustBuilder, client_config};
use http::header::{CONTENT_LENGTH, DATE};
use http::{HeaderValue, Method};
use http_body::Frame;
use http_body_util::StreamBody;
use object_store::ClientOptions;
use object_store::aws::{AwsAuthorizer, AwsCredentialProvider};
use object_store::client::{
    HttpClient, HttpConnector, HttpError, HttpErrorKind, HttpRequest, HttpResponse,
    HttpResponseBody, HttpService,
};
use tokio::runtime::{self, Handle};
use tokio::time::timeout;

use super::store::fault;
use crate::transfer::Metrics;
use crate::transfer::security::{Input, load_system_trust, load_trust};

/// Bytes in an answer that is not an object. A page of the longest keys has about 6 MB.
const MAX_ANSWER: u64 = 16 << 20;
/// Bytes that are read of an error's answer, or a copy's.
const MAX_RESULT: usize = 64 << 10;

/// Runtimes that keep connections. A runtime that has ended is not noticed otherwise.
const MAX_RUNTIMES: usize = 256;
/// Ceph closes an idle connection after 65 s, and Amazon after about 20.
const IDLE_TIMEOUT: Duration = Duration::from_secs(15);

tokio::task_local! {
    /// The crate takes a body only in memory. So it is given an empty one, which this replaces.
    static BODY: Cell<Option<Body>>;
}

#[derive(Clone, Debug)]
pub(super) struct Transport(Arc<Shared>);

#[derive(Debug, Default)]
pub(super) struct TransportSettings {
    pub(super) trust: Option<PathBuf>,
    pub(super) proxy: Option<Proxy>,
    pub(super) timeout: Duration,
    pub(super) metrics: Option<Metrics>,
    /// The keys and the region, for signing a request again.
    pub(super) signer: Option<(AwsCredentialProvider, String)>,
    /// Or else it is for a service that hands out keys.
    pub(super) is_for_store: bool,
}

/// The `Date` of an answer, among its extensions.
#[derive(Clone, Copy, Debug)]
pub(super) struct StoreDate(pub(super) SystemTime);

#[derive(Debug)]
struct Shared {
    settings: TransportSettings,
    tls: rustls::ClientConfig,
    /// A connection works only while the runtime that made it runs, so each has its own.
    clients: Mutex<HashMap<runtime::Id, reqwest::Client>>,
}

/// Sends `body` with the one put that `request` makes. The store must not expect it to be signed.
pub(super) async fn with_body<T>(body: Body, request: impl Future<Output = T>) -> T {
    BODY.scope(Cell::new(Some(body)), request).await
}

impl Transport {
    /// This blocks, if it needs authorities.
    pub(super) fn new(settings: TransportSettings, has_tls: bool) -> Result<Self, Error> {
        let trust = match &settings.trust {
            _ if !has_tls => TrustBuilder::default().build(),
            Some(path) => load_trust(&Input::Path(path.clone()), false)?,
            None => load_system_trust()?,
        };
        let tls = client_config(trust.into(), Expect::UrlHost, None)?;
        Ok(Self(Arc::new(Shared { settings, tls, clients: Mutex::default() })))
    }

    fn client(&self) -> reqwest::Result<reqwest::Client> {
        let mut clients = self.0.clients.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(client) = clients.get(&Handle::current().id()) {
            return Ok(client.clone());
        }
        let mut builder = reqwest::Client::builder()
            .tls_backend_preconfigured(self.0.tls.clone())
            .user_agent(concat!("gass/", env!("CARGO_PKG_VERSION")))
            .redirect(reqwest::redirect::Policy::none())
            .pool_idle_timeout(IDLE_TIMEOUT)
            .http1_only()
            // An application's own use of reqwest may have turned these on.
            .no_gzip()
            .no_brotli()
            .no_zstd()
            .no_deflate()
            .no_proxy();
        if let Some(proxy) = &self.0.settings.proxy {
            let mut through = reqwest::Proxy::all(format!("http://{proxy}"))?;
            let login = proxy.expose_credentials().map(String::from_utf8_lossy);
            if let Some((name, password)) = login.as_ref().and_then(|it| it.split_once(':')) {
                through = through.basic_auth(name, password);
            }
            builder = builder.proxy(through);
        }
        if clients.len() == MAX_RUNTIMES {
            clients.clear();
        }
        Ok(clients.entry(Handle::current().id()).insert_entry(builder.build()?).get().clone())
    }

    /// Amazon refuses a `Content-MD5` that the signature does not cover.
    async fn add_md5(&self, request: &mut HttpRequest, md5: &Checksum) -> Result<(), Fault> {
        let value =
            HeaderValue::try_from(BASE64_STANDARD.encode(md5.value())).expect("it is ASCII");
        request.headers_mut().insert("content-md5", value);
        let Some((credentials, region)) = &self.0.settings.signer else { return Ok(()) };
        let keys = credentials.get_credential().await.map_err(fault)?;
        AwsAuthorizer::new(&keys, "s3", region)
            .with_sign_payload(false)
            .try_authorize(request, None)
            .map_err(fault)
    }

    async fn send(&self, mut request: HttpRequest) -> Result<HttpResponse, Fault> {
        let TransportSettings { timeout: limit, metrics, is_for_store, .. } = &self.0.settings;
        let streamed =
            BODY.try_with(|body| is_for_store.then(|| body.take()).flatten()).ok().flatten();
        if let Some(md5) = streamed.as_ref().and_then(|body| body.md5.clone()) {
            self.add_md5(&mut request, &md5).await?;
        }
        let (head, body) = request.into_parts();
        let is_copy = head.headers.contains_key("x-amz-copy-source");
        let context = format!(
            "{} {}",
            head.method,
            head.uri.to_string().split('?').next().unwrap_or_default()
        );
        let failed = |error: reqwest::Error| explain(&context, &error.without_url());
        let is_object = *is_for_store && head.method == Method::GET && head.uri.query().is_none();

        let mut request = self.client().map_err(failed)?.request(head.method, head.uri.to_string());
        let (mut headers, sent) = (head.headers, Arc::new(AtomicU64::new(0)));
        match streamed {
            Some(Body { length, blocks, .. }) => {
                headers.insert(CONTENT_LENGTH, length.into());
                let sent = Arc::clone(&sent);
                let count =
                    move |block: &Bytes| _ = sent.fetch_add(block.len() as u64, Ordering::Relaxed);
                request = request.body(reqwest::Body::wrap_stream(blocks.inspect_ok(count)));
            }
            None => request = request.body(body.as_bytes().cloned().unwrap_or_default()),
        }
        let mut answering = pin!(request.headers(headers).send());
        let answer = loop {
            let before = sent.load(Ordering::Relaxed);
            match timeout(*limit, &mut answering).await {
                Ok(answer) => break answer.map_err(failed),
                Err(_) if sent.load(Ordering::Relaxed) > before => {}
                Err(_) => break Err(stalled(&context, *limit)),
            }
        };
        metrics.iter().for_each(|it| it.count_store_bytes(sent.load(Ordering::Relaxed), 0));
        let mut answer = answer?;
        if answer.status().is_success() && !is_copy {
            return Ok(self.pass_on(
                answer,
                context,
                if is_object { u64::MAX } else { MAX_ANSWER },
            ));
        }
        // A copy may fail after its status, and the crate would not notice.
        let body = self.read_start(&mut answer).await;
        if answer.status().is_success()
            && String::from_utf8_lossy(&body).contains("</CopyObjectResult>")
        {
            return Ok(HttpResponse::new(Bytes::new().into()));
        }
        let region = answer.headers().get("x-amz-bucket-region").and_then(|it| it.to_str().ok());
        Err(classify(&context, answer.status().as_u16(), &body, region))
    }

    fn pass_on(&self, mut answer: reqwest::Response, context: String, room: u64) -> HttpResponse {
        let (mut head, ()) = http::Response::new(()).into_parts();
        head.status = answer.status();
        // The crate fails on metadata that is not ASCII, and gass has no use for that.
        let headers = std::mem::take(answer.headers_mut());
        head.headers = headers
            .iter()
            .filter(|it| it.1.to_str().is_ok())
            .map(|it| (it.0.clone(), it.1.clone()))
            .collect();
        let date =
            headers.get(DATE).and_then(|it| httpdate::parse_http_date(it.to_str().ok()?).ok());
        date.into_iter().for_each(|date| _ = head.extensions.insert(StoreDate(date)));

        let next = |(this, mut answer, context, room): (Self, reqwest::Response, String, u64)| async move {
            let TransportSettings { timeout: limit, metrics, .. } = &this.0.settings;
            let block =
                timeout(*limit, answer.chunk()).await.map_err(|_| stalled(&context, *limit))?;
            let Some(block) = block.map_err(|it| explain(&context, &it.without_url()))? else {
                return Ok(None);
            };
            metrics.iter().for_each(|it| it.count_store_bytes(0, block.len() as u64));
            let too_long =
                || Fault::Store(StoreFault::Invalid, format!("{context}: the answer has no end"));
            let room = room.checked_sub(block.len() as u64).ok_or_else(too_long)?;
            Ok(Some((Frame::data(block), (this, answer, context, room))))
        };
        let frames = stream::try_unfold((self.clone(), answer, context, room), next).map_err(wrap);
        HttpResponse::from_parts(head, HttpResponseBody::new(StreamBody::new(frames)))
    }

    async fn read_start(&self, answer: &mut reqwest::Response) -> Vec<u8> {
        let mut body = Vec::new();
        while body.len() < MAX_RESULT
            && let Ok(Ok(Some(block))) = timeout(self.0.settings.timeout, answer.chunk()).await
        {
            body.extend(block);
        }
        body
    }
}

impl HttpConnector for Transport {
    fn connect(&self, _: &ClientOptions) -> object_store::Result<HttpClient> {
        Ok(HttpClient::new(self.clone()))
    }
}

#[async_trait]
impl HttpService for Transport {
    async fn call(&self, request: HttpRequest) -> Result<HttpResponse, HttpError> {
        let (result, settings) = (self.send(request).await, &self.0.settings);
        let has_failed = matches!(result, Err(Fault::Store(..)));
        settings.metrics.iter().for_each(|it| it.count_store_request(has_failed));
        result.map_err(|fault| match fault {
            _ if settings.is_for_store => wrap(fault),
            Fault::Store(_, cause) => wrap(no_keys(&cause)),
            fault => wrap(no_keys(&fault.to_string())),
        })
    }
}

fn no_keys(cause: &str) -> Fault {
    Fault::Store(StoreFault::Unavailable, format!("no keys came from the cloud: {cause}"))
}

fn wrap(fault: Fault) -> HttpError {
    HttpError::new(HttpErrorKind::Unknown, fault)
}

fn stalled(context: &str, limit: Duration) -> Fault {
    Fault::Store(StoreFault::Unavailable, format!("{context}: no progress for {limit:?}"))
}

/// The fault of a body that was being sent, or else the deepest cause.
fn explain(context: &str, error: &reqwest::Error) -> Fault {
    let causes = std::iter::successors(Some(error as &dyn std::error::Error), |it| it.source());
    if let Some(fault) = causes.clone().find_map(|it| it.downcast_ref::<Fault>()) {
        return fault.clone();
    }
    let cause = causes.last().map(ToString::to_string).unwrap_or_default();
    // A certificate that is refused will be refused again.
    let is_lasting = error.is_builder() || cause.contains("certificate");
    Fault::Store(
        if is_lasting { StoreFault::Invalid } else { StoreFault::Unavailable },
        format!("{context}: {cause}"),
    )
}
