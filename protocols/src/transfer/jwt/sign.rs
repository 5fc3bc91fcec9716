use std::fmt;
use std::time::{Duration, SystemTime};

use aws_lc_rs::signature::{ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair};
use base64::prelude::{BASE64_STANDARD, Engine};
use gass_core::transfer::{CredentialError, Rights, Token};
use jsonwebtoken::jwk::{Jwk, JwkSet, PublicKeyUse, ThumbprintHash};
use jsonwebtoken::{Algorithm, EncodingKey, Header};
use rustls::pki_types::PrivateKeyDer;
use serde_json::json;

use super::{ANY_AUDIENCE, ensure_provider};
use crate::transfer::tls::read_key;

/// A token is dated back by so much, as the profile recommends, for servers whose clocks are behind.
const SKEW: u64 = 60;

/// The private key of an issuer of tokens.
///
/// ```
/// use std::time::SystemTime;
/// use gass_protocols::transfer::jwt::{NewToken, SigningKey};
///
/// let key = SigningKey::from_pem(SigningKey::generate_pem().as_bytes())?;
/// let token = NewToken::new("https://lab.example", "job-7", "storage.read:/inputs".parse()?);
/// assert!(key.sign(&token, SystemTime::now())?.expose().starts_with("eyJ"));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct SigningKey {
    key: EncodingKey,
    algorithm: Algorithm,
    public: Jwk,
}

/// What a token is to say.
#[derive(Clone, Debug)]
#[must_use]
pub struct NewToken {
    issuer: String,
    subject: String,
    rights: Rights,
    audience: String,
    lifetime: Duration,
}

impl SigningKey {
    /// A new ES256 key, as PKCS#8.
    pub fn generate_pem() -> String {
        let key =
            EcdsaKeyPair::generate(&ECDSA_P256_SHA256_FIXED_SIGNING).and_then(|it| it.to_pkcs8v1());
        let digits = BASE64_STANDARD.encode(key.expect("the system has randomness"));
        let lines: Vec<_> = digits.as_bytes().chunks(64).map(String::from_utf8_lossy).collect();
        format!("-----BEGIN PRIVATE KEY-----\n{}\n-----END PRIVATE KEY-----\n", lines.join("\n"))
    }

    /// Reads a P-256 or RSA key that is not encrypted, however the file was saved.
    pub fn from_pem(content: &[u8]) -> Result<Self, CredentialError> {
        ensure_provider();
        let der = read_key(content)?;
        let curve =
            EcdsaKeyPair::from_private_key_der(&ECDSA_P256_SHA256_FIXED_SIGNING, der.secret_der());
        let (key, algorithm) = match (curve.ok().and_then(|it| it.to_pkcs8v1().ok()), &der) {
            (Some(pkcs8), _) => (EncodingKey::from_ec_der(pkcs8.as_ref()), Algorithm::ES256),
            (_, PrivateKeyDer::Pkcs8(_)) => {
                let info =
                    pkcs8::PrivateKeyInfoRef::try_from(der.secret_der()).map_err(unusable)?;
                (EncodingKey::from_rsa_der(info.private_key.as_bytes()), Algorithm::RS256)
            }
            _ => (EncodingKey::from_rsa_der(der.secret_der()), Algorithm::RS256),
        };
        let mut public = Jwk::from_encoding_key(&key, algorithm).map_err(unusable)?;
        // Twelve digits of its thumbprint tell an issuer's keys apart, and keep a token short.
        let thumbprint = public.thumbprint(ThumbprintHash::SHA256).map_err(unusable)?;
        public.common.key_id = Some(thumbprint.chars().take(12).collect());
        public.common.public_key_use = Some(PublicKeyUse::Signature);
        Ok(Self { key, algorithm, public })
    }

    /// Its public half, as a JWKS.
    pub fn public_keys(&self) -> String {
        format!("{:#}", json!(JwkSet { keys: vec![self.public.clone()] }))
    }

    /// It fails if the token would be too long to be sent.
    pub fn sign(&self, token: &NewToken, now: SystemTime) -> Result<Token, CredentialError> {
        let NewToken { issuer, subject, rights, audience, lifetime } = token;
        let (now, mut id) =
            (now.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default(), [0; 16]);
        aws_lc_rs::rand::fill(&mut id).expect("the system has randomness");
        let claims = json!({
            "wlcg.ver": "1.0",
            "iss": issuer,
            "sub": subject,
            "aud": audience,
            "scope": rights.to_string(),
            "iat": now.as_secs(),
            "nbf": now.as_secs().saturating_sub(SKEW),
            "exp": now.as_secs().saturating_add(lifetime.as_secs()),
            "jti": format!("{:032x}", u128::from_be_bytes(id)),
        });
        let header =
            Header { kid: self.public.common.key_id.clone(), ..Header::new(self.algorithm) };
        Token::new(&jsonwebtoken::encode(&header, &claims, &self.key).map_err(unusable)?)
    }
}

impl NewToken {
    /// It is for any audience, and lasts 12 hours.
    pub fn new(issuer: impl Into<String>, subject: impl Into<String>, rights: Rights) -> Self {
        let (issuer, subject, audience) = (issuer.into(), subject.into(), ANY_AUDIENCE.into());
        Self { issuer, subject, rights, audience, lifetime: Duration::from_secs(12 * 3600) }
    }

    /// Makes it good only for servers that have this audience.
    pub fn audience(self, audience: impl Into<String>) -> Self {
        Self { audience: audience.into(), ..self }
    }

    /// Sets how long it lasts.
    pub fn lifetime(self, lifetime: Duration) -> Self {
        Self { lifetime, ..self }
    }
}

impl fmt::Debug for SigningKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("SigningKey").field(&self.public.common.key_id).finish()
    }
}

fn unusable<E>(_: E) -> CredentialError {
    CredentialError::UnsupportedSigningKey
}
