//! The options for certificates and tokens.

use std::net::ToSocketAddrs;
use std::path::PathBuf;

use clap::Args;
use gass_actix::Url;
use gass_actix::rustls::pki_types::ServerName;
use gass_actix::transfer::{
    Admit, BadSubject, ClientBuilder, Credentials, Expect, FileServer, ListenerBuilder, Subject,
};

#[derive(Debug, Args)]
#[command(next_help_heading = "Security")]
pub(crate) struct ServeSecurity {
    /// Serve HTTPS with this PEM certificate, followed by its issuers; a grid proxy will do
    #[arg(long, value_name = "FILE")]
    cert: Option<PathBuf>,
    /// The key of --cert [default: in the same file]
    #[arg(long, value_name = "FILE", requires = "cert")]
    key: Option<PathBuf>,
    /// Admit clients that these CAs vouch for: a PEM file or a hashed directory
    #[arg(long, value_name = "FILE|DIR")]
    ca: Option<PathBuf>,
    /// Of those, admit only this subject, as in /O=Grid/CN=worker; 'self' is the server's own
    #[arg(long, value_name = "SUBJECT", value_parser = allowed)]
    allow: Vec<Allowed>,
    /// Admit clients that send the token in this file
    #[arg(long, value_name = "FILE")]
    token_file: Option<PathBuf>,
    /// Take writes from anyone, even on an address other than loopback
    #[arg(long, conflicts_with_all = ["ca", "allow", "token_file"])]
    anonymous: bool,
}

#[derive(Debug, Args)]
#[command(next_help_heading = "Security")]
pub(crate) struct CopySecurity {
    /// Present this PEM certificate or grid proxy [default: $X509_USER_PROXY, $X509_USER_CERT]
    #[arg(long, value_name = "FILE")]
    cert: Option<PathBuf>,
    /// The key of --cert [default: in the same file]
    #[arg(long, value_name = "FILE", requires = "cert")]
    key: Option<PathBuf>,
    /// Trust these CAs: a PEM file or a hashed directory [default: $X509_CERT_DIR, the system's]
    #[arg(long, value_name = "FILE|DIR")]
    ca: Option<PathBuf>,
    /// Expect this of the server in place of the URL's host: /O=Grid/CN=name, host@NAME or self
    #[arg(long, value_name = "SUBJECT", value_parser = expected)]
    subject: Option<Expect>,
    /// Send the token in this file
    #[arg(long, value_name = "FILE")]
    token_file: Option<PathBuf>,
}

#[derive(Clone, Debug)]
enum Allowed {
    Own,
    Subject(Subject),
}

impl ServeSecurity {
    pub(crate) fn has_files(&self) -> bool {
        self.cert.is_some() || self.asks_for_certificates() || self.token_file.is_some()
    }

    /// Configures the listener, or returns a usage error that names the missing option.
    pub(crate) fn apply(
        &self,
        listener: ListenerBuilder,
        address: &(String, u16),
        takes_writes: bool,
    ) -> Result<ListenerBuilder, &'static str> {
        let credentials = self.credentials();
        if self.asks_for_certificates() && !credentials.has_identity() {
            return Err(
                "clients can present certificates only over HTTPS; give --cert, or set X509_USER_PROXY",
            );
        }
        if self.asks_for_certificates() && !credentials.has_trust() {
            return Err(
                "--allow needs CAs that vouch for the subjects; give --ca, or set X509_CERT_DIR",
            );
        }
        if self.token_file.is_some() && !is_loopback(address) && !credentials.has_identity() {
            tracing::warn!("without --cert, the token crosses the network in the clear");
        }
        let subjects = self.allow.iter().map(|allowed| match allowed {
            Allowed::Subject(subject) => Some(subject.clone()),
            Allowed::Own => None,
        });
        let listener =
            listener.credentials(credentials).protect_writes(takes_writes && !self.anonymous);
        match (subjects.collect::<Option<Vec<_>>>(), self.allow.len()) {
            (_, 0) => Ok(listener),
            (Some(subjects), _) => Ok(listener.admit(Admit::Subjects(subjects))),
            (None, 1) => Ok(listener.admit(Admit::OwnSubject)),
            (None, _) => {
                Err("--allow self stands alone; to admit others too, spell out each subject")
            }
        }
    }

    /// Keeps the server's own credential files from being read or replaced, if they are under its
    /// root.
    pub(crate) fn withhold(&self, files: FileServer) -> FileServer {
        self.credentials().paths().fold(files, FileServer::with_withheld)
    }

    /// Environment variables supply defaults, but alone never change the scheme or who is admitted.
    fn credentials(&self) -> Credentials {
        let defaults = if self.asks_for_certificates() {
            Credentials::from_environment()
        } else {
            Credentials::new()
        };
        with_files(defaults, [&self.cert, &self.key, &self.ca, &self.token_file])
    }

    fn asks_for_certificates(&self) -> bool {
        self.ca.is_some() || !self.allow.is_empty()
    }
}

impl CopySecurity {
    /// An expected subject must never be silently ignored.
    pub(crate) fn check(&self, url: &Url) -> Result<(), &'static str> {
        match self.subject.is_some() && url.scheme() != "https" {
            true => Err("--subject can be checked only over HTTPS; use https:// in the URL"),
            false => Ok(()),
        }
    }

    pub(crate) fn apply(&self, client: ClientBuilder) -> ClientBuilder {
        let files = [&self.cert, &self.key, &self.ca, &self.token_file];
        client
            .credentials(with_files(Credentials::from_environment(), files))
            .expect(self.subject.clone().unwrap_or_default())
    }
}

fn with_files(
    mut credentials: Credentials,
    [cert, key, ca, token]: [&Option<PathBuf>; 4],
) -> Credentials {
    if let Some(cert) = cert {
        credentials = credentials.identity_files(cert, key.as_ref().unwrap_or(cert));
    }
    if let Some(ca) = ca {
        credentials = credentials.trust_path(ca);
    }
    if let Some(token) = token {
        credentials = credentials.token_file(token);
    }
    credentials
}

/// A name that does not resolve is left for the listener to report.
fn is_loopback((host, port): &(String, u16)) -> bool {
    let addresses = (host.trim_matches(['[', ']']), *port).to_socket_addrs();
    addresses.into_iter().flatten().all(|address| address.ip().to_canonical().is_loopback())
}

fn allowed(text: &str) -> Result<Allowed, BadSubject> {
    if text.trim() == "self" { Ok(Allowed::Own) } else { text.parse().map(Allowed::Subject) }
}

fn expected(text: &str) -> Result<Expect, Box<dyn std::error::Error + Send + Sync>> {
    Ok(match (text.trim(), text.trim().strip_prefix("host@")) {
        ("self", _) => Expect::OwnSubject,
        (_, Some(host)) => Expect::Host(ServerName::try_from(host.to_owned())?),
        (subject, None) => Expect::Subject(subject.parse()?),
    })
}
