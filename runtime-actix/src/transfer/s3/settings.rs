//! Where the store is, and whose keys sign the requests.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;
use std::{env, fmt, io};

use async_trait::async_trait;
use gass_core::internal::bucket::{AwsFile, AwsSettings, Fault};
use gass_core::transfer::{Attributes, CredentialError, Error, Proxies};
use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey, AwsCredential, AwsCredentialProvider};
use object_store::{CredentialProvider, RetryConfig, StaticCredentialProvider};
use url::Url;

use super::store::S3Store;
use super::transport::{Transport, TransportSettings};
use crate::transfer::Metrics;
use crate::transfer::security::{Input, Reloading};

/// Bytes in `~/.aws/config` or `~/.aws/credentials`.
const MAX_FILE: usize = 4 * 1024 * 1024;

/// Where there is no metadata service, nothing answers.
const METADATA_TIMEOUT: Duration = Duration::from_secs(5);

/// How to reach an S3-compatible store, for `s3://` URLs and [`FileServer::bucket`](crate::transfer::FileServer::bucket).
///
/// ```
/// use gass_actix::transfer::{Client, S3Settings};
///
/// let usual = Client::builder().s3(S3Settings::from_environment()).build();
///
/// let settings = S3Settings::new().endpoint("http://127.0.0.1:7480").keys("ID", "SECRET");
/// let own = Client::builder().s3(settings).build();
/// ```
#[derive(Clone)]
#[must_use]
pub struct S3Settings {
    /// By the names of Amazon's variables.
    variables: BTreeMap<String, String>,
    /// `credentials` and `config`.
    files: [Option<PathBuf>; 2],
    is_signed: bool,
    may_ask_instance: bool,
    trust: Option<PathBuf>,
    proxies: Proxies,
    timeout: Duration,
    metrics: Option<Metrics>,
}

/// Keys that are read again when their files change, as a session's do.
#[derive(Debug)]
struct FileKeys(Arc<Reloading<AwsSettings>>);

impl S3Settings {
    /// Amazon's own store in `us-east-1`, and no keys.
    pub fn new() -> Self {
        Self {
            variables: BTreeMap::new(),
            files: [None, None],
            is_signed: true,
            may_ask_instance: false,
            trust: None,
            proxies: Proxies::default(),
            timeout: Duration::ZERO,
            metrics: None,
        }
        .attributes(&Attributes::new())
    }

    /// What Amazon's tools use: the `AWS_*` variables, and then a profile in `~/.aws`. The files are
    /// read when they are first needed, and their keys again when they change.
    pub fn from_environment() -> Self {
        let text = |(name, value): (std::ffi::OsString, std::ffi::OsString)| {
            Some((name.into_string().ok()?, value.to_string_lossy().into_owned()))
        };
        let variables =
            env::vars_os().filter_map(text).filter(|(name, _)| name.starts_with("AWS_"));
        let file = |(variable, name)| {
            let named = env::var_os(variable).filter(|path| !path.is_empty()).map(PathBuf::from);
            named.or_else(|| Some(env::home_dir()?.join(".aws").join(name)))
        };
        Self {
            variables: variables.collect(),
            files: [("AWS_SHARED_CREDENTIALS_FILE", "credentials"), ("AWS_CONFIG_FILE", "config")]
                .map(file),
            proxies: Proxies::from_variables(|name| env::var(name).ok()),
            ..Self::new()
        }
    }

    /// Sets the store's URL, which may be plain `http://`.
    pub fn endpoint(self, url: impl Into<String>) -> Self {
        self.with("AWS_ENDPOINT_URL_S3", url)
    }

    /// Sets the region that requests are signed for.
    pub fn region(self, region: impl Into<String>) -> Self {
        self.with("AWS_REGION", region)
    }

    /// Sets the access key and its secret.
    pub fn keys(self, id: impl Into<String>, secret: impl Into<String>) -> Self {
        self.with("AWS_ACCESS_KEY_ID", id)
            .with("AWS_SECRET_ACCESS_KEY", secret)
            .with("AWS_SESSION_TOKEN", "")
    }

    /// Sets whether requests are signed. A public bucket can be read without, and needs no keys.
    #[doc(alias("anonymous", "no_sign"))]
    pub fn sign(self, is_signed: bool) -> Self {
        Self { is_signed, ..self }
    }

    /// Sets whether, with no keys, the cloud is asked for some: by a web identity or a container's
    /// address if the variables name one, and else at the machine's metadata address. By default it is not.
    pub fn instance_credentials(self, may_ask_instance: bool) -> Self {
        Self { may_ask_instance, ..self }
    }

    /// Sets the authorities that vouch for the store, in place of `AWS_CA_BUNDLE` or the system's.
    pub fn trust_path(self, path: impl Into<PathBuf>) -> Self {
        Self { trust: Some(path.into()), ..self }
    }

    /// Takes the proxies, if any are set, and the time-out. The store gets three quarters of that, so
    /// that its fault can be reported. A [`Client`](crate::transfer::Client) gives its own attributes.
    pub fn attributes(self, attributes: &Attributes) -> Self {
        let proxies = attributes.proxies().cloned().unwrap_or(self.proxies);
        Self { proxies, timeout: attributes.stall_timeout() / 4 * 3, ..self }
    }

    /// Counts the requests to the store there.
    pub fn metrics(self, metrics: &Metrics) -> Self {
        Self { metrics: Some(metrics.clone()), ..self }
    }

    /// This blocks, but makes no request.
    pub(super) fn connect(&self, bucket: &str) -> Result<S3Store, Error> {
        let this = self.clone();
        let reloading = Reloading::new(self.files.clone(), move |is_reload| {
            // A file that is being rewritten may have no keys for a moment.
            this.resolve().and_then(|it| match &it.keys {
                Err(cause) if is_reload => Err(no_keys(cause.clone())),
                _ => Ok(it),
            })
        });
        let AwsSettings { keys, region, endpoint, ca_bundle } =
            AwsSettings::clone(&*reloading.refresh()?);
        let amazon = || Url::parse(&format!("https://s3.{region}.amazonaws.com"));
        let endpoint =
            endpoint.map_or_else(amazon, Ok).map_err(|it| Error::bad_url(&region, it))?;
        // The crate asks the metadata address unless it is given a provider.
        let credentials: AwsCredentialProvider = match keys {
            _ if !self.is_signed => {
                let (key_id, secret_key) = Default::default();
                Arc::new(StaticCredentialProvider::new(AwsCredential {
                    key_id,
                    secret_key,
                    token: None,
                }))
            }
            Ok(_) => Arc::new(FileKeys(reloading)),
            Err(CredentialError::NoAwsKeys) if self.may_ask_instance => {
                self.instance_provider(&region)?
            }
            Err(cause) => return Err(no_keys(cause)),
        };
        let transport = TransportSettings {
            trust: self.trust.clone().or(ca_bundle.map(PathBuf::from)),
            proxy: self.proxies.for_url(&endpoint)?.cloned(),
            timeout: self.timeout,
            metrics: self.metrics.clone(),
            signer: self.is_signed.then(|| (Arc::clone(&credentials), region.clone())),
            is_for_store: true,
        };
        let transport = Transport::new(transport, endpoint.scheme() == "https")?;
        let store = builder(&region, transport)
            .with_bucket_name(bucket)
            .with_endpoint(endpoint.as_str())
            .with_credentials(credentials)
            .with_skip_signature(!self.is_signed)
            .with_unsigned_payload(true)
            .with_disable_bulk_delete(true);
        store.build().map(S3Store).map_err(unusable)
    }

    fn resolve(&self) -> Result<AwsSettings, Error> {
        let read = |path: &Option<PathBuf>| {
            let Some(input) = path.clone().map(Input::Path) else { return Ok(AwsFile::default()) };
            match input.read_up_to(MAX_FILE) {
                Err(Error::File { cause, .. }) if cause.kind() == io::ErrorKind::NotFound => {
                    Ok(AwsFile::default())
                }
                content => {
                    AwsFile::from_saved(&content?).map_err(|cause| input.credential_error(cause))
                }
            }
        };
        AwsSettings::resolve(&self.variables, &read(&self.files[0])?, &read(&self.files[1])?)
            .map_err(|cause| Error::credential("the settings for S3", cause))
    }

    fn instance_provider(&self, region: &str) -> Result<AwsCredentialProvider, Error> {
        use AmazonS3ConfigKey as Key;
        // The service for a web identity is on the internet. The others are on the machine's own link.
        let is_web_identity = self.variables.contains_key("AWS_WEB_IDENTITY_TOKEN_FILE");
        let sts = Url::parse(&format!("https://sts.{region}.amazonaws.com"))
            .ok()
            .filter(|_| is_web_identity);
        let proxy = sts.map(|url| self.proxies.for_url(&url)).transpose()?.flatten().cloned();
        let container = self.variables.get("AWS_CONTAINER_CREDENTIALS_FULL_URI");
        let has_tls = is_web_identity || container.is_some_and(|it| it.starts_with("https:"));
        let settings =
            TransportSettings { timeout: METADATA_TIMEOUT, proxy, ..TransportSettings::default() };
        let mut builder = builder(region, Transport::new(settings, has_tls)?);
        for (name, key) in [
            ("AWS_WEB_IDENTITY_TOKEN_FILE", Key::WebIdentityTokenFile),
            ("AWS_ROLE_ARN", Key::RoleArn),
            ("AWS_ROLE_SESSION_NAME", Key::RoleSessionName),
            ("AWS_ENDPOINT_URL_STS", Key::StsEndpoint),
            ("AWS_CONTAINER_CREDENTIALS_RELATIVE_URI", Key::ContainerCredentialsRelativeUri),
            ("AWS_CONTAINER_CREDENTIALS_FULL_URI", Key::ContainerCredentialsFullUri),
            ("AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE", Key::ContainerAuthorizationTokenFile),
            ("AWS_EC2_METADATA_SERVICE_ENDPOINT", Key::MetadataEndpoint),
        ] {
            if let Some(value) =
                self.variables.get(name).map(|it| it.trim()).filter(|it| !it.is_empty())
            {
                // The crate panics on a URL that it cannot use.
                if name.contains("ENDPOINT") || name.ends_with("FULL_URI") {
                    value
                        .parse::<http::Uri>()
                        .ok()
                        .and(Url::parse(value).ok())
                        .filter(Url::has_host)
                        .ok_or_else(|| {
                            no_keys(CredentialError::BadAwsSetting(format!("{name} is not a URL")))
                        })?;
                }
                builder = builder.with_config(key, value.trim_end_matches('/'));
            }
        }
        Ok(Arc::clone(builder.with_bucket_name("-").build().map_err(unusable)?.credentials()))
    }

    fn with(mut self, name: &str, value: impl Into<String>) -> Self {
        self.variables.insert(name.into(), value.into());
        self
    }
}

impl Default for S3Settings {
    fn default() -> Self {
        Self::new()
    }
}

/// Leaves out the values, which may be keys.
impl fmt::Debug for S3Settings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("S3Settings")
            .field("variables", &self.variables.keys())
            .field("files", &self.files)
            .finish_non_exhaustive()
    }
}

#[async_trait]
impl CredentialProvider for FileKeys {
    type Credential = AwsCredential;

    async fn get_credential(&self) -> object_store::Result<Arc<AwsCredential>> {
        let keys = self.0.fresh().await.and_then(|it| it.keys.clone().map_err(no_keys));
        let failed = |error| object_store::Error::Generic {
            store: "S3",
            source: Fault::Request(error).into(),
        };
        let keys = keys.map_err(failed)?;
        Ok(Arc::new(AwsCredential { key_id: keys.id, secret_key: keys.secret, token: keys.token }))
    }
}

/// The core decides what is retried, so the crate retries nothing.
fn builder(region: &str, transport: Transport) -> AmazonS3Builder {
    let retry = RetryConfig { max_retries: 0, ..RetryConfig::default() };
    AmazonS3Builder::new().with_region(region).with_retry(retry).with_http_connector(transport)
}

fn no_keys(cause: CredentialError) -> Error {
    Error::credential("the keys for S3", cause)
}

fn unusable(error: object_store::Error) -> Error {
    Error::credential("the settings for S3", CredentialError::BadAwsSetting(error.to_string()))
}
