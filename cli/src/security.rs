//! The options for certificates, tokens, passwords and headers.

use std::ffi::OsStr;
use std::fmt::Display;
use std::net::ToSocketAddrs;
use std::path::PathBuf;
use std::sync::OnceLock;

use clap::Args;
use clap::builder::TypedValueParser;
use clap::error::ErrorKind;
use gass_actix::rustls::pki_types::ServerName;
use gass_actix::transfer::{
    Admit, BadSubject, ClientBuilder, Credentials, Expect, FileServer, Header, HostPattern,
    ListenerBuilder, Login, Netrc, Subject,
};
use gass_actix::{Url, printable};

use crate::outcome::report;
use crate::password::{Terminal, key_password};
use crate::rights::RightsOptions;
use crate::values::usage_error;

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
    #[command(flatten)]
    rights: RightsOptions,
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
    /// Use the token, proxy and CAs that grid tools have left in their usual places [or: GASS_GRID=1]
    #[arg(long)]
    grid: bool,
    /// Log in with HTTP Basic; without a password, ask for it on the terminal
    #[arg(long, value_name = "NAME[:PASSWORD]", value_parser = SecretParser(user))]
    #[arg(conflicts_with = "token_file")]
    user: Option<User>,
    /// Log in as $NETRC or ~/.netrc says for the host, unless other credentials are given
    #[arg(long)]
    netrc: bool,
    /// Send this header too, or in place of gass's own
    #[arg(long, value_name = "NAME: VALUE", value_parser = SecretParser(str::parse::<Header>))]
    header: Vec<Header>,
    /// Let the token, password and headers follow a referral to HOST, HOST:PORT or *.DOMAIN
    #[arg(long, value_name = "HOST")]
    trust_host: Vec<HostPattern>,
    /// `gass run` builds two clients, and the file may be a pipe.
    #[arg(skip)]
    loaded_netrc: OnceLock<Netrc>,
}

/// The value of `--user`.
#[derive(Clone, Debug)]
struct User {
    name: String,
    /// Empty until the password has been asked for.
    login: OnceLock<Login>,
}

/// A value parser whose errors name the option, and never quote the value.
#[derive(Clone)]
struct SecretParser<T, E>(fn(&str) -> Result<T, E>);

#[derive(Clone, Debug)]
enum Allowed {
    Own,
    Subject(Subject),
}

impl ServeSecurity {
    pub(crate) fn has_files(&self) -> bool {
        self.cert.is_some() || self.asks_for_certificates() || self.takes_tokens()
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
                "--allow and --grant need CAs that vouch for the subjects; give --ca, or set X509_CERT_DIR",
            );
        }
        if self.takes_tokens() && !is_loopback(address) && !credentials.has_identity() {
            tracing::warn!("without --cert, the token crosses the network in the clear");
        }
        let subjects = self.allow.iter().map(|allowed| match allowed {
            Allowed::Subject(subject) => Some(subject.clone()),
            Allowed::Own => None,
        });
        let listener = self
            .rights
            .apply(listener)
            .credentials(credentials)
            .protect_writes(takes_writes && !self.anonymous);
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
        self.credentials()
            .paths()
            .chain(self.rights.files().cloned())
            .fold(files, FileServer::with_withheld)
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
        self.ca.is_some() || !self.allow.is_empty() || self.rights.has_grants()
    }

    fn takes_tokens(&self) -> bool {
        self.token_file.is_some() || self.rights.has_issuers()
    }
}

impl CopySecurity {
    pub(crate) fn ca(&self) -> Option<&PathBuf> {
        self.ca.as_ref()
    }

    /// An expected subject must never be silently ignored.
    pub(crate) fn check(&self, url: &Url) -> Result<(), &'static str> {
        match self.subject.is_some() && url.scheme() != "https" {
            true => Err("--subject can be checked only over HTTPS; use https:// in the URL"),
            false => Ok(()),
        }
    }

    /// This may ask for a password, or exit, so call it before signals are caught.
    pub(crate) fn apply(&self, client: ClientBuilder) -> ClientBuilder {
        let files = [&self.cert, &self.key, &self.ca, &self.token_file];
        let found = if self.grid || is_grid_set() {
            Credentials::from_grid()
        } else {
            Credentials::from_environment()
        };
        let client = client
            .credentials(with_files(found, files))
            .expect(self.subject.clone().unwrap_or_default());
        let client = self.header.iter().cloned().fold(client, ClientBuilder::header);
        let client = self.trust_host.iter().cloned().fold(client, ClientBuilder::trust_host);
        let has_authorization = self.header.iter().any(|it| it.is_named("Authorization"));
        match &self.user {
            Some(_) if has_authorization => {
                usage_error("--user sets the Authorization header, so give only one of them")
            }
            Some(user) => client.login(user.login.get_or_init(|| ask_password(&user.name)).clone()),
            None if self.netrc && !has_authorization && self.token_file.is_none() => {
                let load = || Netrc::from_environment().unwrap_or_else(|error| fail(&error));
                client.netrc(self.loaded_netrc.get_or_init(load).clone())
            }
            None => client,
        }
    }
}

impl<T, E> TypedValueParser for SecretParser<T, E>
where
    T: Clone + Send + Sync + 'static,
    E: Clone + Display + 'static,
{
    type Value = T;

    fn parse_ref(
        &self,
        command: &clap::Command,
        option: Option<&clap::Arg>,
        value: &OsStr,
    ) -> Result<T, clap::Error> {
        let option = option.and_then(clap::Arg::get_long).unwrap_or_default();
        let invalid = |cause: &dyn Display| {
            command.clone().error(ErrorKind::ValueValidation, format!("--{option}: {cause}"))
        };
        let text = value.to_str().ok_or_else(|| invalid(&"the value is not UTF-8"))?;
        self.0(text).map_err(|error| invalid(&error))
    }
}

fn user(text: &str) -> Result<User, String> {
    if text.is_empty() {
        return Err("give a name, as in ada or ada:PASSWORD".into());
    }
    let (name, password) = text.split_once(':').map_or((text, None), |it| (it.0, Some(it.1)));
    let login = Login::new(name, password.unwrap_or_default()).map_err(|it| it.to_string())?;
    Ok(User { name: name.into(), login: password.map_or_else(OnceLock::new, |_| login.into()) })
}

fn ask_password(name: &str) -> Login {
    let Ok(mut terminal) = Terminal::open() else {
        usage_error(
            "--user has no password, and there is no terminal to ask on; \
             use --netrc, or give --user NAME:PASSWORD",
        )
    };
    let password = terminal
        .ask(&format!("Password for {}: ", printable(name)))
        .unwrap_or_else(|error| fail(&format_args!("cannot read the password: {error}")));
    Login::new(name, &password).unwrap_or_else(|error| fail(&error))
}

fn fail(error: &impl Display) -> ! {
    report(error);
    std::process::exit(1)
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
    credentials.key_password(key_password)
}

fn is_grid_set() -> bool {
    let value = std::env::var("GASS_GRID").unwrap_or_default().trim().to_ascii_lowercase();
    match &*value {
        "1" | "true" | "yes" | "on" => true,
        "" | "0" | "false" | "no" | "off" => false,
        _ => usage_error("GASS_GRID is 1 or 0"),
    }
}

/// A name that does not resolve is left for the listener to report.
pub(crate) fn is_loopback((host, port): &(String, u16)) -> bool {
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
