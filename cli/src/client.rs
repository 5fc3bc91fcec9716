//! The options of every command that transfers files.

use std::env;
use std::time::Duration;

use clap::{Args, value_parser};
use gass_actix::transfer::limits::MAX_CONNECTIONS;
use gass_actix::transfer::{
    Attributes, Client, ClientBuilder, Error, Mode, Proxies, Proxy, RateLimit, S3Settings,
    Verification,
};

use crate::s3::S3Options;
use crate::security::CopySecurity;
use crate::values::{RedactingParser, size, timeout};

#[derive(Debug, Args)]
pub(crate) struct CopyOptions {
    /// Print a line of JSON for each file
    #[arg(long)]
    pub(crate) json: bool,
    #[command(flatten)]
    pub(crate) client: ClientOptions,
}

#[derive(Debug, Args)]
pub(crate) struct ClientOptions {
    /// Turn CRLF and CR line ends into LF
    #[arg(long)]
    text: bool,
    /// Show no progress
    #[arg(long, short)]
    pub(crate) quiet: bool,
    /// Do not sync a local file to disk before it takes its place
    #[arg(long)]
    pub(crate) no_sync: bool,
    /// Verify with the server, or against a known value: sha-256, md5, crc32c or adler32
    #[arg(long, value_name = "ALGORITHM[:HEX]", conflicts_with = "text")]
    pub(crate) checksum: Option<Verification>,
    #[command(flatten)]
    pub(crate) speed: SpeedOptions,
    #[command(flatten)]
    pub(crate) connection: ConnectionOptions,
}

#[derive(Debug, Args)]
pub(crate) struct SpeedOptions {
    /// Use at most so many connections at once [default: 16; 4 for one file on other servers]
    #[arg(long, value_name = "N", value_parser = value_parser!(u8).range(1..=MAX_CONNECTIONS as i64))]
    pub(crate) parallel: Option<u8>,
    /// Move at most so many bytes a second in all, as in 500K or 10MB
    #[arg(long, value_name = "SIZE", value_parser = rate_limit)]
    limit_rate: Option<RateLimit>,
}

/// The options of every command that makes requests.
#[derive(Debug, Args)]
pub(crate) struct ConnectionOptions {
    /// Give up on a server that makes no progress for this long
    #[arg(long, value_name = "SECONDS", default_value = "60", value_parser = timeout)]
    timeout: Duration,
    /// Try again so many times in a row without progress, after a fault that may pass [default: 4]
    #[arg(long, value_name = "N")]
    pub(crate) retries: Option<u32>,
    /// Go through this proxy; '' is none [default: $http_proxy, $https_proxy]
    #[arg(long, value_name = "URL", value_parser = RedactingParser(proxy))]
    proxy: Option<OnlyProxy>,
    #[command(flatten)]
    pub(crate) security: CopySecurity,
    #[command(flatten)]
    s3: S3Options,
}

/// The `--proxy` value, which overrides the proxy environment variables.
#[derive(Clone, Debug)]
struct OnlyProxy(Option<Proxy>);

impl ClientOptions {
    pub(crate) fn build(&self) -> Client {
        let mode = if self.text { Mode::Text } else { Mode::Binary };
        self.speed
            .builder(&self.connection, Attributes::new().with_mode(mode))
            .sync(!self.no_sync)
            .build()
    }
}

impl SpeedOptions {
    pub(crate) fn builder(
        &self,
        connection: &ConnectionOptions,
        attributes: Attributes,
    ) -> ClientBuilder {
        let attributes =
            self.parallel.map(usize::from).into_iter().fold(attributes, Attributes::with_parallel);
        self.limit_rate
            .iter()
            .cloned()
            .fold(connection.builder(attributes), ClientBuilder::rate_limit)
    }
}

impl ConnectionOptions {
    pub(crate) fn builder(&self, attributes: Attributes) -> ClientBuilder {
        crate::warnings::show();
        let mut proxies = Proxies::from_variables(|name| env::var(name).ok());
        if let Some(OnlyProxy(only)) = &self.proxy {
            proxies = proxies.with_only(only.clone());
        }
        let attributes = attributes.with_stall_timeout(self.timeout).with_proxies(proxies);
        let attributes = self.retries.into_iter().fold(attributes, Attributes::with_retries);
        let s3 = self.security.ca().into_iter().fold(self.s3.settings(), S3Settings::trust_path);
        self.security.apply(Client::builder()).attributes(attributes).s3(s3)
    }
}

fn proxy(text: &str) -> Result<OnlyProxy, Error> {
    Some(text).filter(|text| !text.is_empty()).map(str::parse).transpose().map(OnlyProxy)
}

fn rate_limit(text: &str) -> Result<RateLimit, String> {
    match size(text.trim().trim_end_matches("/s"))? {
        0 => Err("give more than 0 bytes a second".into()),
        bytes => Ok(RateLimit::new(bytes)),
    }
}
