//! The issuers that a listener trusts, and the tokens that it has verified.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::SystemTime;

use dashmap::DashMap;
use futures::FutureExt;
use gass_core::internal::transfer::invalid_token;
use gass_core::transfer::{BadScope, Claims, CredentialError, Denial, Error, Rights, Token};
use gass_protocols::transfer::jwt::{KeySet, TokenError, Unverified, Validity};

use super::credentials::Input;
use super::discovery::Discovery;
use super::reloading::Reloading;
use super::server::NotAdmitted;

/// Bytes in a JWKS or a discovery document.
pub(super) const MAX_DOCUMENT: usize = 1024 * 1024;

/// The bytes of tokens that are remembered. Then all are forgotten, and verified again when they come.
const REMEMBERED: usize = 8 * 1024 * 1024;

/// Someone whose signed tokens a listener accepts.
///
/// ```no_run
/// use gass_actix::transfer::{Access, Denial, Issuer, Listener};
///
/// let issuer = Issuer::new("https://lab.example").keys_file("keys.json").root("/lab")?;
/// let server = Listener::builder().issuer(issuer).serve(async |request| {
///     let who = request.claims().map(|claims| claims.subject.clone());
///     let may_read = request.rights().allows(Access::Read, request.url().path());
///     Ok(request.deny(Denial::new(if may_read { 404 } else { 403 }, format!("Not for {who:?}"))))
/// })?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
#[doc(alias("OpenID", "OIDC", "JWKS", "SciTokens"))]
pub struct Issuer {
    name: String,
    keys: Option<Input>,
    root: String,
    trust: Option<PathBuf>,
}

/// What a listener is told of tokens.
#[derive(Clone, Debug, Default)]
pub(crate) struct TokenSettings {
    pub(crate) issuers: Vec<Issuer>,
    pub(crate) audiences: Vec<String>,
}

#[derive(Debug, Default)]
pub(super) struct Verifier {
    issuers: Vec<(Issuer, Keys)>,
    audiences: Vec<String>,
    verified: Remembered,
}

#[derive(Debug)]
enum Keys {
    File(Arc<Reloading<KeySet>>),
    Discovered(Discovery),
}

#[derive(Default)]
struct Remembered {
    /// A fast hash is safe here, since only an issuer can choose what is added.
    tokens: DashMap<Box<str>, Verified, foldhash::fast::RandomState>,
    bytes: AtomicUsize,
}

struct Verified {
    claims: Arc<Claims>,
    validity: Validity,
    issuer: usize,
    /// It counts only for as long as these are the issuer's keys.
    keys: Arc<KeySet>,
}

impl Issuer {
    /// `name` is the `iss` of its tokens. Unless it is given keys, they are found by OpenID discovery
    /// below that URL, over HTTPS.
    pub fn new(name: impl Into<String>) -> Self {
        Self { name: name.into(), keys: None, root: "/".into(), trust: None }
    }

    /// Sets the file with its JWKS, which is read again within a second of changing.
    pub fn keys_file(self, path: impl Into<PathBuf>) -> Self {
        Self { keys: Some(Input::Path(path.into())), ..self }
    }

    /// Sets its JWKS.
    pub fn keys(self, jwks: impl AsRef<[u8]>) -> Self {
        Self { keys: Some(Input::Memory("the issuer's keys", jwks.as_ref().into())), ..self }
    }

    /// Confines it to a directory of the site, from which the paths of its scopes are then taken.
    pub fn root(self, directory: impl Into<String>) -> Result<Self, BadScope> {
        let root = directory.into();
        Rights::none().within(&root).map(|_| Self { root, ..self })
    }

    /// Sets the authorities that vouch for it in discovery, in place of the system's.
    pub fn trust_path(self, path: impl Into<PathBuf>) -> Self {
        Self { trust: Some(path.into()), ..self }
    }

    fn open(&self) -> Result<Keys, Error> {
        let Some(input) = self.keys.clone() else {
            return Discovery::start(&self.name, self.trust.clone()).map(Keys::Discovered);
        };
        let keys = Reloading::new([input.path()], move |is_reload| {
            let none = "it has no RSA key of 2048 bits or more, and no P-256 key, for signatures";
            // An empty list of keys later shuts the issuer out.
            match KeySet::from_saved(&input.read_up_to(MAX_DOCUMENT)?) {
                Ok(keys) if keys.is_empty() && !is_reload => {
                    Err(CredentialError::BadKeySet(none.into()))
                }
                keys => keys,
            }
            .map_err(|cause| input.credential_error(cause))
        });
        keys.refresh().map(|_| Keys::File(keys))
    }
}

impl Verifier {
    /// Reads the files, which blocks, and starts the discoveries.
    pub(super) fn start(
        TokenSettings { issuers, audiences }: TokenSettings,
    ) -> Result<Self, Error> {
        if issuers.is_empty() && !audiences.is_empty() {
            return Err(Error::Settings("an audience has no use without an issuer"));
        }
        if (1..issuers.len())
            .any(|it| issuers[..it].iter().any(|other| other.name == issuers[it].name))
        {
            return Err(Error::Settings("an issuer is given twice"));
        }
        let issuers = issuers.into_iter().map(|issuer| issuer.open().map(|keys| (issuer, keys)));
        Ok(Self { issuers: issuers.collect::<Result<_, _>>()?, audiences, ..Self::default() })
    }

    pub(super) fn has_issuers(&self) -> bool {
        !self.issuers.is_empty()
    }

    /// Reads the files again if they have changed. This blocks.
    pub(super) fn refresh(&self) {
        for (_, keys) in &self.issuers {
            if let Keys::File(file) = keys {
                file.refresh().ok();
            }
        }
    }

    /// With `may_wait`, an unknown key is a reason to ask its issuer again.
    pub(super) fn verify(&self, token: &Token, may_wait: bool) -> Result<Arc<Claims>, NotAdmitted> {
        let refuse = |error: TokenError| NotAdmitted::from(invalid_token(&error));
        let is_current = |it: &Verified| {
            self.issuers[it.issuer].1.current().is_some_and(|now| Arc::ptr_eq(&now, &it.keys))
        };
        if let Some(known) = self.verified.tokens.get(token.expose()).filter(|it| is_current(it)) {
            return known
                .validity
                .check(SystemTime::now())
                .map(|()| Arc::clone(&known.claims))
                .map_err(refuse);
        }
        let unverified = Unverified::parse(token).map_err(refuse)?;
        let names = self.issuers.iter().map(|(issuer, _)| &*issuer.name);
        let number = unverified.find_issuer(names.zip(0..)).map_err(refuse)?;
        let (issuer, source) = &self.issuers[number];
        let keys = source.current();
        let verified = keys.as_ref().map(|keys| unverified.verify(keys, &self.audiences));
        if let (None | Some(Err(TokenError::UnknownKey)), Keys::Discovered(discovery)) =
            (&verified, source)
            && let Some(fetch) = may_wait.then(|| discovery.fetch_again()).flatten()
        {
            return Err(NotAdmitted::Later(fetch.boxed()));
        }
        let unavailable = || Denial::new(503, "The keys of the token's issuer cannot be fetched");
        let (verified, keys) = verified.zip(keys).ok_or_else(unavailable)?;
        let (mut claims, validity) = verified.map_err(refuse)?;
        validity.check(SystemTime::now()).map_err(refuse)?;
        claims.rights = claims.rights.within(&issuer.root).map_err(|it| refuse(it.into()))?;
        let claims = Arc::new(claims);
        self.verified
            .add(token, Verified { claims: Arc::clone(&claims), validity, issuer: number, keys });
        Ok(claims)
    }
}

impl Keys {
    fn current(&self) -> Option<Arc<KeySet>> {
        match self {
            Self::File(file) => file.current(),
            Self::Discovered(discovery) => discovery.current(),
        }
    }
}

impl Remembered {
    fn add(&self, token: &Token, verified: Verified) {
        if self.bytes.fetch_add(token.expose().len(), Ordering::Relaxed) > REMEMBERED {
            self.bytes.store(0, Ordering::Relaxed);
            self.tokens.clear();
        }
        self.tokens.insert(token.expose().into(), verified);
    }
}

/// Leaves out the tokens.
impl std::fmt::Debug for Remembered {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Remembered").field(&self.tokens.len()).finish()
    }
}
