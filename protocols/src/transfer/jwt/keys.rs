use gass_core::internal::decode_saved_text;
use gass_core::transfer::CredentialError;
use jsonwebtoken::{Algorithm, DecodingKey};
use serde::Deserialize;
use serde_json::Value;
use url::Url;

/// Keys in one set.
const MAX_KEYS: usize = 256;

/// The Base64 digits of a number of 2048 bits, and of 256.
const LEAST_MODULUS: usize = 342;
const COORDINATE: usize = 43;

/// The keys of a JWKS that can verify RS256 or ES256. RFC 7517.
#[derive(Debug)]
pub struct KeySet(Vec<Key>);

#[derive(Debug)]
struct Key {
    id: Option<String>,
    algorithm: Algorithm,
    key: DecodingKey,
}

impl KeySet {
    /// Reads a JWKS or a single key, however it was saved. Keys of other kinds are passed over.
    pub fn from_saved(content: &[u8]) -> Result<Self, CredentialError> {
        let (text, bad) = (decode_saved_text(content), CredentialError::BadKeySet);
        if text.contains("-----BEGIN ") {
            return Err(
                bad("it is PEM; give the JWKS that `gass token keygen` has printed".into()),
            );
        }
        let json: Value = serde_json::from_str(&text).map_err(|it| {
            bad(format!("it is not JSON, at line {} and column {}", it.line(), it.column()))
        })?;
        let keys = match json.get("keys").and_then(Value::as_array) {
            Some(keys) if keys.len() > MAX_KEYS => {
                return Err(bad(format!("it has more than {MAX_KEYS} keys")));
            }
            Some(keys) => &keys[..],
            None if json.get("kty").is_some() => std::slice::from_ref(&json),
            None => return Err(bad(r#"it is not a JWKS, which is {"keys": [...]}"#.into())),
        };
        Ok(Self(keys.iter().filter_map(Key::parse).collect()))
    }

    /// Whether it has no key that can be used.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// A token or a key without an id will do only where there is no choice.
    pub(super) fn find(&self, id: Option<&str>, algorithm: Algorithm) -> Option<&DecodingKey> {
        let suitable: Vec<_> = self.0.iter().filter(|key| key.algorithm == algorithm).collect();
        let named = suitable.iter().find(|key| id.is_some() && key.id.as_deref() == id);
        let only = suitable
            .first()
            .filter(|key| suitable.len() == 1 && (id.is_none() || key.id.is_none()));
        named.or(only).map(|key| &key.key)
    }
}

impl Key {
    fn parse(json: &Value) -> Option<Self> {
        let text = |name| json.get(name)?.as_str();
        // Some issuers pad their numbers, which RFC 7515 leaves out.
        let number = |name| Some(text(name)?.trim_end_matches('='));
        let (name, algorithm, key) = match (text("kty")?, text("crv")) {
            ("RSA", _) => {
                let modulus = number("n").filter(|it| it.len() >= LEAST_MODULUS)?;
                ("RS256", Algorithm::RS256, DecodingKey::from_rsa_components(modulus, number("e")?))
            }
            ("EC", Some("P-256")) => {
                let coordinate = |name| number(name).filter(|it| it.len() == COORDINATE);
                (
                    "ES256",
                    Algorithm::ES256,
                    DecodingKey::from_ec_components(coordinate("x")?, coordinate("y")?),
                )
            }
            _ => return None,
        };
        let is_for_that =
            text("use").is_none_or(|it| it == "sig") && text("alg").is_none_or(|it| it == name);
        is_for_that.then_some(Self { id: text("kid").map(String::from), algorithm, key: key.ok()? })
    }
}

/// Where an issuer's discovery document may be: as OpenID has it, and as the profile prefers it for an
/// issuer with a path. There are none unless the issuer is an HTTPS URL.
pub fn discovery_urls(issuer: &str) -> Vec<Url> {
    const NAME: &str = "/.well-known/openid-configuration";
    let Some(url) = https(issuer).filter(|it| it.query().is_none()) else { return Vec::new() };
    let path = url.path().trim_end_matches('/');
    let with_path = |path: String| {
        let mut url = url.clone();
        url.set_path(&path);
        url
    };
    let mut urls = vec![with_path(format!("{path}{NAME}")), with_path(format!("{NAME}{path}"))];
    urls.dedup();
    urls
}

/// Reads from an issuer's discovery document where its keys are.
pub fn keys_url(issuer: &str, document: &[u8]) -> Result<Url, CredentialError> {
    #[derive(Deserialize)]
    struct Document {
        issuer: String,
        jwks_uri: String,
    }
    let bad = |cause: &str| CredentialError::BadKeySet(cause.into());
    match serde_json::from_str(&decode_saved_text(document)) {
        Ok(Document { issuer: named, .. }) if named != issuer => {
            Err(bad("the document is that of another issuer"))
        }
        Ok(Document { jwks_uri, .. }) => {
            https(&jwks_uri).ok_or_else(|| bad("its jwks_uri is not an HTTPS URL"))
        }
        Err(_) => Err(bad("it is not JSON with an issuer and a jwks_uri")),
    }
}

fn https(text: &str) -> Option<Url> {
    Url::parse(text).ok().filter(|url| url.scheme() == "https")
}
