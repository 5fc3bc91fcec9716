//! Which HTTP proxy a request goes through.

use std::fmt;
use std::net::IpAddr;
use std::str::FromStr;

use ipnet::IpNet;
use percent_encoding::percent_decode_str;
use url::{Host, Url};

use super::Error;

/// curl's port for a proxy whose URL names none.
const DEFAULT_PORT: u16 = 1080;

/// The proxies for `http` and `https`, and the hosts that bypass them.
///
/// ```
/// use gass_core::transfer::{Proxies, parse_url};
///
/// let proxies = Proxies::all("gateway:3128".parse()?).except(".internal, 10.0.0.0/8");
/// assert!(proxies.for_url(&parse_url("https://example.org/")?)?.is_some());
/// assert!(proxies.for_url(&parse_url("http://store.internal/")?)?.is_none());
/// # Ok::<(), gass_core::transfer::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Proxies {
    /// A bad variable is an error only for a request that would use it.
    http: Option<Result<Proxy, Error>>,
    https: Option<Result<Proxy, Error>>,
    exceptions: Vec<String>,
}

/// An HTTP proxy: `[http://][USER:PASSWORD@]HOST[:PORT]`. It is shown without its credentials.
#[derive(Clone, PartialEq, Eq)]
pub struct Proxy {
    host: Host,
    port: u16,
    credentials: Option<Vec<u8>>,
}

impl Proxies {
    /// One proxy for everything.
    pub fn all(proxy: Proxy) -> Self {
        Self { http: Some(Ok(proxy.clone())), https: Some(Ok(proxy)), exceptions: Vec::new() }
    }

    /// Reads `http_proxy`, `https_proxy`, `all_proxy` and `no_proxy` as curl does: lower case first,
    /// and never `HTTP_PROXY`, which a CGI request can set. Give it `|name| env::var(name).ok()`.
    pub fn from_variables(variable: impl Fn(&str) -> Option<String>) -> Self {
        let first = |names: &[&str]| {
            names.iter().find_map(|name| variable(name).filter(|value| !value.trim().is_empty()))
        };
        let proxies = Self {
            http: first(&["http_proxy", "all_proxy", "ALL_PROXY"]).map(|text| text.parse()),
            https: first(&["https_proxy", "HTTPS_PROXY", "all_proxy", "ALL_PROXY"])
                .map(|text| text.parse()),
            exceptions: Vec::new(),
        };
        proxies.except(&first(&["no_proxy", "NO_PROXY"]).unwrap_or_default())
    }

    /// Puts one proxy, or none, in place of the others, and keeps the exceptions.
    pub fn with_only(self, proxy: Option<Proxy>) -> Self {
        Self { http: proxy.clone().map(Ok), https: proxy.map(Ok), ..self }
    }

    /// Adds hosts that are reached directly: a list of domains, addresses and networks, or `*`.
    pub fn except(mut self, list: &str) -> Self {
        let names =
            list.split([',', ' ', '\t', '\r', '\n']).map(|name| name.trim_matches(['.', '[', ']']));
        self.exceptions.extend(names.filter(|name| !name.is_empty()).map(str::to_ascii_lowercase));
        self
    }

    /// The proxy for a URL, if it has one.
    pub fn for_url(&self, url: &Url) -> Result<Option<&Proxy>, Error> {
        let proxy = match url.scheme() {
            "http" => &self.http,
            "https" => &self.https,
            _ => &None,
        };
        let is_excepted = || self.exceptions.iter().any(|exception| covers(exception, url.host()));
        proxy
            .as_ref()
            .filter(|_| !is_excepted())
            .map(|proxy| proxy.as_ref().map_err(Clone::clone))
            .transpose()
    }
}

impl Proxy {
    /// Its host.
    pub fn host(&self) -> &Host {
        &self.host
    }

    /// Its port.
    pub fn port(&self) -> u16 {
        self.port
    }

    /// `USER:PASSWORD`, decoded, if there is a user.
    pub fn expose_credentials(&self) -> Option<&[u8]> {
        self.credentials.as_deref()
    }
}

/// Attributes a failure to a proxy.
pub fn proxy_error(proxy: &Proxy, cause: Error) -> Error {
    Error::Proxy { proxy: proxy.to_string(), cause: Box::new(cause) }
}

impl FromStr for Proxy {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let (scheme, rest) = text.trim().split_once("://").unwrap_or(("http", text.trim()));
        // Omit everything before the last `@`, which may be a password, even in a malformed URL.
        let shown = format!("{scheme}://{}", rest.rsplit('@').next().unwrap_or_default());
        let bad = |reason: &dyn fmt::Display| {
            Error::bad_url(&shown, format_args!("as a proxy, {reason}"))
        };
        if !scheme.eq_ignore_ascii_case("http") {
            return Err(bad(&"only http:// is supported"));
        }
        // Parse under another scheme, because `Url` drops an explicit port 80 from `http`.
        let url = Url::parse(&format!("proxy://{rest}")).map_err(|error| bad(&error))?;
        if url[url::Position::BeforePath..].contains('@') {
            return Err(bad(&"write /, ? and # in its password as %2F, %3F and %23"));
        }
        let host = Host::parse(url.host_str().unwrap_or_default()).map_err(|error| bad(&error))?;
        let credentials = format!("{}:{}", url.username(), url.password().unwrap_or_default());
        let credentials = (credentials != ":").then(|| percent_decode_str(&credentials).collect());
        Ok(Self { host, port: url.port().unwrap_or(DEFAULT_PORT), credentials })
    }
}

impl fmt::Display for Proxy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.host, self.port)
    }
}

impl fmt::Debug for Proxy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Proxy({self})")
    }
}

fn covers(exception: &str, host: Option<Host<&str>>) -> bool {
    let address: IpAddr = match host {
        _ if exception == "*" => return true,
        Some(Host::Ipv4(address)) => address.into(),
        Some(Host::Ipv6(address)) => address.into(),
        Some(Host::Domain(name)) => {
            let before = name.trim_end_matches('.').strip_suffix(exception);
            return before.is_some_and(|before| before.is_empty() || before.ends_with('.'));
        }
        None => return false,
    };
    exception.parse() == Ok(address)
        || exception.parse::<IpNet>().is_ok_and(|network| network.contains(&address))
}
