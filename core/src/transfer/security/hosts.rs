//! Hosts as users write them, compared as URLs spell them.

use std::fmt;
use std::net::Ipv6Addr;
use std::str::FromStr;

use url::{Host, Url};

/// One host, or all below a domain, on one port or on any.
///
/// It is written `HOST`, `HOST:PORT`, `[IPV6]:PORT`, `*.DOMAIN` or `*.DOMAIN:PORT`. Names are not
/// resolved, so `localhost` is not `127.0.0.1`.
///
/// ```
/// use gass_core::transfer::{HostPattern, parse_url};
///
/// let pools: HostPattern = "*.Pools.example.org".parse()?;
/// assert!(pools.matches(&parse_url("https://disk-7.pools.example.org:2880/f")?));
/// assert!(!pools.matches(&parse_url("https://pools.example.org/f")?));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct HostPattern {
    host: Host,
    is_wildcard: bool,
    port: Option<u16>,
}

/// Text that is not a [`HostPattern`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum BadHost {
    /// It has a scheme, a path or a user.
    #[error("give a host and not a URL, as in store.example.org or store.example.org:8443")]
    Url,
    /// The port is not a number, or too large.
    #[error("the port is a number from 0 to 65535")]
    Port,
    /// A `*` is not the first label of a domain.
    #[error("* can only start a domain, as in *.example.org")]
    Wildcard,
    /// It is neither a name nor an address.
    #[error("give one name or address, as in store.example.org, 192.0.2.7 or [2001:db8::7]")]
    Name,
}

impl HostPattern {
    /// Whether it covers the host and port of `url`.
    pub fn matches(&self, url: &Url) -> bool {
        let is_host = match (host_of(url), &self.host) {
            (Some(Host::Domain(name)), Host::Domain(domain)) if self.is_wildcard => {
                name.strip_suffix(domain).is_some_and(|it| it.len() > 1 && it.ends_with('.'))
            }
            (host, own) => host.as_ref() == Some(own),
        };
        is_host && self.port.is_none_or(|port| url.port_or_known_default() == Some(port))
    }
}

impl FromStr for HostPattern {
    type Err = BadHost;

    fn from_str(text: &str) -> Result<Self, BadHost> {
        let text = text.trim();
        if text.contains(['/', '@']) {
            return Err(BadHost::Url);
        }
        let (name, port) = match text.rsplit_once(':').filter(|_| parse_host(text).is_none()) {
            Some((name, port)) => (name, Some(port.parse().map_err(|_| BadHost::Port)?)),
            None => (text, None),
        };
        let domain = name.strip_prefix("*.");
        match (parse_host(domain.unwrap_or(name)), domain.is_some()) {
            (Some(host @ Host::Domain(_)), is_wildcard) | (Some(host), is_wildcard @ false) => {
                Ok(Self { host, is_wildcard, port })
            }
            _ if name.contains('*') => Err(BadHost::Wildcard),
            _ => Err(BadHost::Name),
        }
    }
}

impl fmt::Display for HostPattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", if self.is_wildcard { "*." } else { "" }, self.host)?;
        self.port.iter().try_for_each(|port| write!(f, ":{port}"))
    }
}

/// A name or an address. An IPv6 address needs no brackets.
pub(super) fn parse_host(text: &str) -> Option<Host> {
    // A URL's host may hold `*` and `,`, but here they would be a pattern or a list that is ignored.
    let is_plain = |name: &str| {
        !name.starts_with('.')
            && name.bytes().all(|it| it.is_ascii_alphanumeric() || b"-_.".contains(&it))
    };
    let host = text.parse::<Ipv6Addr>().map(Host::Ipv6).or_else(|_| Host::parse(text)).ok()?;
    Some(host).filter(|host| !matches!(host, Host::Domain(name) if !is_plain(name)))
}

/// `Url` leaves a host as it was written unless it knows the scheme.
pub(super) fn host_of(url: &Url) -> Option<Host> {
    Host::parse(url.host_str()?).ok()
}
