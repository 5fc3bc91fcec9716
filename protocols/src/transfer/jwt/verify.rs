use std::time::{Duration, SystemTime};

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use gass_core::printable;
use gass_core::transfer::{BadScope, Claims, Rights, Token};
use httpdate::fmt_http_date as date;
use jsonwebtoken::Algorithm;
use serde_json::{Map, Value};

use super::{ANY_AUDIENCE, KeySet, ensure_provider};

/// The last time that can be shown as a date.
const END_OF_9999: f64 = 253_402_300_799.0;

/// A token that has been taken apart. Nothing in it can be believed yet.
pub struct Unverified<'a> {
    /// Its header.
    pub header: Map<String, Value>,
    /// Its claims.
    pub claims: Map<String, Value>,
    signed: &'a str,
    signature: &'a str,
}

/// When a token may be used.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Validity {
    not_before: SystemTime,
    expires: SystemTime,
}

/// Why a token is not acceptable. It never quotes the token itself.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each message says it all")]
pub enum TokenError {
    #[error("it is not a JWT")]
    Malformed,
    #[error("its algorithm is {0}, and not RS256 or ES256")]
    Algorithm(String),
    #[error("it has a critical header that is not supported")]
    CriticalHeader,
    #[error("its issuer, {0}, is not trusted")]
    UnknownIssuer(String),
    #[error("it is signed by a key that its issuer does not list")]
    UnknownKey,
    #[error("its signature is wrong")]
    BadSignature,
    #[error("its {0} claim is missing or malformed")]
    Claim(&'static str),
    #[error("it follows version {0} of the WLCG profile, and not version 1")]
    Version(String),
    #[error("its audience, {0}, is not this server")]
    Audience(String),
    #[error("it expired on {}", date(*.0))]
    Expired(SystemTime),
    #[error("it is not valid until {}", date(*.0))]
    NotYetValid(SystemTime),
    #[error(transparent)]
    Scope(#[from] BadScope),
}

impl<'a> Unverified<'a> {
    /// Checks only its form.
    pub fn parse(token: &'a Token) -> Result<Self, TokenError> {
        let object = |part| serde_json::from_slice(&BASE64_URL_SAFE_NO_PAD.decode(part).ok()?).ok();
        let parse = || {
            let (signed, signature) = token.expose().rsplit_once('.')?;
            let (header, claims) = signed.split_once('.')?;
            Some(Self { header: object(header)?, claims: object(claims)?, signed, signature })
        };
        parse().ok_or(TokenError::Malformed)
    }

    /// Finds the issuer that it names among those that are trusted.
    pub fn find_issuer<'b, T>(
        &self,
        issuers: impl IntoIterator<Item = (&'b str, T)>,
    ) -> Result<T, TokenError> {
        let named = self.text("iss")?;
        let found = issuers.into_iter().find(|(name, _)| *name == named);
        found
            .map(|(_, issuer)| issuer)
            .ok_or_else(|| TokenError::UnknownIssuer(shown(&named.into())))
    }

    /// Checks all but the time, with the keys of its issuer. A key that the token itself carries or
    /// points to is ignored.
    pub fn verify(
        &self,
        keys: &KeySet,
        audiences: &[String],
    ) -> Result<(Claims, Validity), TokenError> {
        let algorithm = match self.header.get("alg").unwrap_or(&Value::Null) {
            name if name == "RS256" => Algorithm::RS256,
            name if name == "ES256" => Algorithm::ES256,
            name => return Err(TokenError::Algorithm(shown(name))),
        };
        if self.header.contains_key("crit") {
            return Err(TokenError::CriticalHeader);
        }
        let id = self.header.get("kid").and_then(Value::as_str);
        let key = keys.find(id, algorithm).ok_or(TokenError::UnknownKey)?;
        ensure_provider();
        match jsonwebtoken::crypto::verify(self.signature, self.signed.as_bytes(), key, algorithm) {
            Ok(true) => self.read_claims(audiences),
            _ => Err(TokenError::BadSignature),
        }
    }

    /// What it says of its times.
    pub fn validity(&self) -> Result<Validity, TokenError> {
        let time = |name| {
            let seconds = |value: &Value| value.as_f64().ok_or(TokenError::Claim(name));
            let time = |it: f64| {
                SystemTime::UNIX_EPOCH + Duration::from_secs_f64(it.clamp(0.0, END_OF_9999))
            };
            self.claims.get(name).map(|value| seconds(value).map(time)).transpose()
        };
        Ok(Validity {
            not_before: time("nbf")?.unwrap_or(SystemTime::UNIX_EPOCH),
            expires: time("exp")?.ok_or(TokenError::Claim("exp"))?,
        })
    }

    fn read_claims(&self, audiences: &[String]) -> Result<(Claims, Validity), TokenError> {
        // SciTokens have no such claim, and are otherwise the same.
        if let Some(version) = self.claims.get("wlcg.ver")
            && !version.as_str().is_some_and(|it| it.starts_with("1."))
        {
            return Err(TokenError::Version(shown(version)));
        }
        let audience = self.claims.get("aud").ok_or(TokenError::Claim("aud"))?;
        let named = audience.as_array().map_or(std::slice::from_ref(audience), Vec::as_slice);
        if !named.iter().any(|it| it == ANY_AUDIENCE || audiences.iter().any(|own| it == own)) {
            return Err(TokenError::Audience(shown(audience)));
        }
        let scope = if self.claims.contains_key("scope") { self.text("scope")? } else { "" };
        let claims = Claims::new(
            self.text("iss")?.into(),
            self.text("sub")?.into(),
            Rights::from_claim(scope)?,
        );
        Ok((claims, self.validity()?))
    }

    fn text(&self, name: &'static str) -> Result<&str, TokenError> {
        self.claims.get(name).and_then(Value::as_str).ok_or(TokenError::Claim(name))
    }
}

impl std::fmt::Debug for Unverified<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Unverified").field("claims", &self.claims).finish_non_exhaustive()
    }
}

impl Validity {
    /// The profile allows for no difference of clocks: an issuer dates a token back instead.
    pub fn check(&self, now: SystemTime) -> Result<(), TokenError> {
        match now {
            _ if now >= self.expires => Err(TokenError::Expired(self.expires)),
            _ if now < self.not_before => Err(TokenError::NotYetValid(self.not_before)),
            _ => Ok(()),
        }
    }

    /// From then on it is refused.
    pub fn expires(&self) -> SystemTime {
        self.expires
    }
}

fn shown(value: &Value) -> String {
    let text = value.as_str().map_or_else(|| value.to_string(), String::from);
    printable(&text).chars().take(200).collect()
}
