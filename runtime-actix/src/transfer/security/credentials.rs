//! Where an end's certificate, authorities and token come from. Loading them blocks.

use std::fs::{self, File};
use std::io::{self, Read};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{env, fmt};

use gass_core::transfer::{CredentialError, Error, Token};
use gass_protocols::transfer::tls::{EncryptedKey, Identity, Trust, TrustBuilder, provider};
use rustix::io::Errno;

/// Several times the largest revocation lists in use.
const MAX_FILE: usize = 64 * 1024 * 1024;

/// What a client or a listener proves itself with, and whom it trusts. Each part is optional.
///
/// ```no_run
/// use gass_actix::transfer::{Admit, Client, Credentials, Listener};
///
/// let host = Credentials::new().identity_files("host.pem", "host.key").trust_path("ca.pem");
/// let listener = Listener::builder()
///     .credentials(host)
///     .admit(Admit::Subjects(vec!["/O=Grid/CN=worker".parse()?]))
///     .bind()?;
///
/// let client = Client::builder().credentials(Credentials::from_environment()).build();
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Credentials {
    pub(super) identity: Option<(Input, Input)>,
    pub(super) trust: Option<Input>,
    pub(super) token: Option<Input>,
    pub(super) password: Option<AskPassword>,
}

/// Gets the password of the key with this name.
#[derive(Clone)]
pub(super) struct AskPassword(Arc<Ask>);

type Ask = dyn Fn(&str) -> io::Result<String> + Send + Sync;

#[derive(Clone)]
pub(crate) enum Input {
    Path(PathBuf),
    /// A file that has to belong to this user whenever it is read.
    Own(PathBuf),
    /// Authorities that are trusted beside the system's.
    BesideSystem(PathBuf),
    Memory(&'static str, Arc<[u8]>),
}

impl Credentials {
    /// None at all.
    pub fn new() -> Self {
        Self::default()
    }

    /// What grid tools use: the identity in `X509_USER_PROXY`, or else in `X509_USER_CERT` and
    /// `X509_USER_KEY`, and the authorities in `X509_CERT_DIR`.
    pub fn from_environment() -> Self {
        let path = |name| {
            env::var_os(name).filter(|value| !value.is_empty()).map(|path| Input::Path(path.into()))
        };
        let identity = match (path("X509_USER_PROXY"), path("X509_USER_CERT")) {
            (Some(proxy), _) => Some((proxy.clone(), proxy)),
            (None, chain) => {
                chain.map(|chain| (chain.clone(), path("X509_USER_KEY").unwrap_or(chain)))
            }
        };
        Self { identity, trust: path("X509_CERT_DIR"), ..Self::default() }
    }

    /// Sets this end's certificate, followed by its issuers, and its key. Both are PEM, and may be
    /// one file, as a grid proxy is.
    pub fn identity_files(self, chain: impl Into<PathBuf>, key: impl Into<PathBuf>) -> Self {
        Self { identity: Some((Input::Path(chain.into()), Input::Path(key.into()))), ..self }
    }

    /// As [`identity_files`](Self::identity_files), from memory.
    pub fn identity_pem(self, chain: impl AsRef<[u8]>, key: impl AsRef<[u8]>) -> Self {
        let chain = Input::Memory("the certificate", chain.as_ref().into());
        Self { identity: Some((chain, Input::Memory("the key", key.as_ref().into()))), ..self }
    }

    /// Sets how to get the password of a key that is encrypted PKCS#8. `ask` is given the key's name,
    /// may block, and is called each time that the key is read.
    pub fn key_password(
        self,
        ask: impl Fn(&str) -> io::Result<String> + Send + Sync + 'static,
    ) -> Self {
        Self { password: Some(AskPassword(Arc::new(ask))), ..self }
    }

    /// Sets the authorities that vouch for the other end: a PEM file, or a directory of files under
    /// hashed names. Revocation lists in either are honoured, and a directory's signing policies.
    pub fn trust_path(self, path: impl Into<PathBuf>) -> Self {
        Self { trust: Some(Input::Path(path.into())), ..self }
    }

    /// As [`trust_path`](Self::trust_path), from a PEM file in memory.
    pub fn trust_pem(self, authorities: impl AsRef<[u8]>) -> Self {
        Self { trust: Some(Input::Memory("the authorities", authorities.as_ref().into())), ..self }
    }

    /// Sets the file that holds the bearer token.
    pub fn token_file(self, path: impl Into<PathBuf>) -> Self {
        Self { token: Some(Input::Path(path.into())), ..self }
    }

    /// Sets the bearer token.
    pub fn token(self, token: &Token) -> Self {
        Self { token: Some(Input::Memory("the token", token.expose().as_bytes().into())), ..self }
    }

    /// The files and directories that these come from.
    pub fn paths(&self) -> impl Iterator<Item = PathBuf> {
        let identity = self.identity.iter().flat_map(|(chain, key)| [chain, key]);
        identity.chain(&self.trust).chain(&self.token).filter_map(Input::path)
    }

    /// Whether a certificate has been set.
    pub fn has_identity(&self) -> bool {
        self.identity.is_some()
    }

    /// Whether authorities have been set.
    pub fn has_trust(&self) -> bool {
        self.trust.is_some()
    }
}

impl Input {
    pub(super) fn path(&self) -> Option<PathBuf> {
        match self {
            Self::Path(path) | Self::Own(path) | Self::BesideSystem(path) => Some(path.clone()),
            Self::Memory(..) => None,
        }
    }

    pub(crate) fn credential_error(&self, cause: impl Into<CredentialError>) -> Error {
        Error::credential(self, cause.into())
    }

    fn read(&self) -> Result<Arc<[u8]>, Error> {
        self.read_up_to(MAX_FILE)
    }

    pub(crate) fn read_up_to(&self, limit: usize) -> Result<Arc<[u8]>, Error> {
        let mut content = Vec::new();
        let path = match self {
            Self::Path(path) | Self::Own(path) | Self::BesideSystem(path) => path,
            Self::Memory(_, content) => return Ok(Arc::clone(content)),
        };
        let file = File::open(path).map_err(|error| Error::file(self, error))?;
        let is_own =
            || file.metadata().is_ok_and(|it| it.uid() == rustix::process::getuid().as_raw());
        if matches!(self, Self::Own(_)) && !is_own() {
            return Err(self.credential_error(CredentialError::NotOwn));
        }
        match file.take(limit as u64 + 1).read_to_end(&mut content) {
            Ok(length) if length <= limit => Ok(content.into()),
            Ok(_) => Err(self.credential_error(CredentialError::TooLarge { limit })),
            Err(error) => Err(Error::file(self, error)),
        }
    }
}

impl fmt::Display for Input {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Path(path) | Self::Own(path) | Self::BesideSystem(path) => path.display().fmt(f),
            Self::Memory(name, _) => name.fmt(f),
        }
    }
}

/// Leaves out the content, which may be a key or a token.
impl fmt::Debug for Input {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(&self.to_string(), f)
    }
}

impl fmt::Debug for AskPassword {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("AskPassword")
    }
}

pub(super) fn load_identity(
    (chain, key): &(Input, Input),
    password: Option<&AskPassword>,
) -> Result<Identity, Error> {
    let content = chain.read()?;
    let certificates =
        Identity::read_chain(&content).map_err(|cause| chain.credential_error(cause))?;
    // Read the file once, so that a pipe works, and a proxy being renewed never mixes old and new
    // parts.
    let mut content =
        if key.path().is_some() && key.path() == chain.path() { content } else { key.read()? };
    if let Some(AskPassword(ask)) = password
        && let Some(encrypted) =
            EncryptedKey::find(&content).map_err(|cause| key.credential_error(cause))?
    {
        let password = ask(&key.to_string()).map_err(|error| Error::file(key, error))?;
        content = encrypted.decrypt(&password).map_err(|cause| key.credential_error(cause))?.into();
    }
    Identity::new(certificates, &content, &*provider()?)
        .map_err(|cause| key.credential_error(cause))
}

pub(super) fn load_token(input: &Input) -> Result<Token, Error> {
    Token::from_saved(&input.read()?).map_err(|cause| input.credential_error(cause))
}

/// An empty directory is an error on the first load. On a reload it means that nobody is trusted.
pub(crate) fn load_trust(input: &Input, is_reload: bool) -> Result<Trust, Error> {
    let is_beside_system = matches!(input, Input::BesideSystem(_));
    let mut builder = if is_beside_system { system_authorities() } else { TrustBuilder::default() };
    let Some(directory) = input.path().filter(|path| path.is_dir()) else {
        builder.add_pem(&input.read()?).map_err(|cause| input.credential_error(cause))?;
        return Ok(builder.build());
    };
    for name in trust_entries(&directory).map_err(|error| Error::file(input, error))? {
        let entry = Input::Path(directory.join(&name));
        let content = entry.read();
        if let Some(error) = content.as_ref().err().filter(|error| is_transient(error)) {
            return Err(error.clone());
        }
        // One that cannot be read counts as empty, and so allows nothing.
        let added = builder.add_entry(&name, content.as_deref().unwrap_or_default());
        if let Err(error) = content.and(added.map_err(|cause| entry.credential_error(cause))) {
            tracing::warn!("{error}");
        }
    }
    if builder.is_empty() && !is_reload {
        Err(input.credential_error(CredentialError::NotHashed))
    } else {
        Ok(builder.build())
    }
}

/// Whether a read failed for a transient reason, such as a lack of descriptors.
pub(super) fn is_transient(error: &Error) -> bool {
    let Error::File { cause, .. } = error else { return false };
    matches!(
        Errno::from_io_error(cause),
        Some(Errno::MFILE | Errno::NFILE | Errno::NOMEM | Errno::IO | Errno::STALE)
    )
}

/// One that cannot be read is passed over.
fn system_authorities() -> TrustBuilder {
    let mut builder = TrustBuilder::default();
    for certificate in rustls_native_certs::load_native_certs().certs {
        builder.add_certificate(certificate).ok();
    }
    builder
}

pub(crate) fn load_system_trust() -> Result<Trust, Error> {
    let builder = system_authorities();
    match builder.is_empty() {
        true => Err(Error::credential("the system's list of CAs", CredentialError::NoCertificate)),
        false => Ok(builder.build()),
    }
}

/// The names of the files in a CA directory that count, sorted.
pub(super) fn trust_entries(directory: &Path) -> io::Result<Vec<String>> {
    let mut names = Vec::new();
    for entry in fs::read_dir(directory)? {
        names.extend(
            entry?.file_name().into_string().ok().filter(|name| TrustBuilder::wants_entry(name)),
        );
    }
    names.sort();
    Ok(names)
}

// The callback for a key's password would take these away. A panic in it leaves nothing here half changed.
impl std::panic::UnwindSafe for Credentials {}
impl std::panic::RefUnwindSafe for Credentials {}
