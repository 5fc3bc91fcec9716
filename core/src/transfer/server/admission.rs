//! Who a client is, and with which rights it is let in.

use std::collections::HashMap;
use std::sync::Arc;

use super::{Access, Gate, Peer, Rights, SitePath};
use crate::transfer::security::{Subject, Token};
use crate::transfer::types::{Denial, Header};

/// The rights that a listener gives to those whom its [`Gate`] does not admit to everything.
#[derive(Clone, Debug, Default)]
pub struct Grants {
    pub by_subject: HashMap<Subject, Rights>,
    pub public: Option<Rights>,
    /// Whether tokens are verified, and give rights of their own.
    pub has_issuers: bool,
}

/// What a verified token says.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[doc(alias("JWT", "SciToken", "WLCG token"))]
pub struct Claims {
    /// Who has signed it.
    pub issuer: String,
    /// Its holder. The name is unique only for that issuer.
    pub subject: String,
    /// Its scopes, with paths from the top of the site.
    pub rights: Rights,
}

/// A client that has been let in.
#[derive(Clone, Debug)]
pub struct Admission {
    pub rights: Rights,
    pub claims: Option<Arc<Claims>>,
    /// For one that has only what is public: what it would need for more.
    challenge: Option<Box<Denial>>,
}

impl Claims {
    /// For a verifier.
    pub fn new(issuer: String, subject: String, rights: Rights) -> Self {
        Self { issuer, subject, rights }
    }
}

impl Grants {
    /// Whether there are none, so that the gate alone decides.
    pub fn is_empty(&self) -> bool {
        self.by_subject.is_empty() && self.public.is_none() && !self.has_issuers
    }

    /// Whom the gate admits by a rule of its own has every right. Others have what their token, their
    /// subject and the public have together. `verify` is called only if its answer matters.
    pub fn admit<E: From<Denial>>(
        &self,
        gate: Gate<'_>,
        (peer, token): (&Peer, Option<&Token>),
        verify: impl FnOnce(&Token) -> Result<Arc<Claims>, E>,
    ) -> Result<Admission, E> {
        let refusal = match gate.check(peer, token) {
            Ok(()) if self.is_empty() || !gate.is_open() => return Ok(Admission::ALL),
            Err(denial) if self.is_empty() || denial.code() == 400 => return Err(denial.into()),
            checked => checked.err(),
        };
        let claims = token.filter(|_| self.has_issuers).map(verify).transpose()?;
        let granted =
            if let Peer::Known(subject) = peer { self.by_subject.get(subject) } else { None };
        let own = [claims.as_ref().map(|it| &it.rights), granted];
        let rights = own.into_iter().chain([self.public.as_ref()]).flatten().cloned();
        let rights = rights.reduce(|all, more| all.and(&more));
        if claims.is_some() || granted.is_some() {
            return Ok(Admission {
                rights: rights.unwrap_or_else(Rights::none),
                claims,
                challenge: None,
            });
        }
        let is_wrong = matches!(peer, Peer::Refused(_)) || token.is_some() && gate.has_token();
        let challenge = match refusal {
            Some(denial) if is_wrong || denial.code() == 403 || !self.has_issuers => denial,
            Some(denial) if denial.message().contains("token") => denial,
            Some(_) => Denial::new(401, "A client certificate or a token is needed"),
            None if self.has_issuers => Denial::new(401, "A token is needed"),
            None => Denial::new(403, "That is not public"),
        };
        let challenge = with_reason(challenge, "");
        match rights.filter(|_| !is_wrong) {
            Some(rights) => {
                Ok(Admission { rights, claims: None, challenge: Some(challenge.into()) })
            }
            None => Err(challenge.into()),
        }
    }
}

impl Admission {
    pub const ALL: Self = Self { rights: Rights::ALL, claims: None, challenge: None };

    /// `named` is the path to name in the denial: where a link leads is not the client's business.
    pub(super) fn check(
        &self,
        access: Access,
        (path, is_directory): (&SitePath, bool),
        named: &SitePath,
    ) -> Result<(), Denial> {
        match self.rights.permits(access, path, is_directory) {
            true => Ok(()),
            false if path == named => Err(self.refuse("That needs", &access.scope_for(path))),
            false => {
                Err(self
                    .refuse("A link there leads outside the rights of", &access.scope_for(named)))
            }
        }
    }

    pub(super) fn refuse(&self, reason: &str, scope: &str) -> Denial {
        let lacking = || {
            let parameters =
                format!(r#", error="insufficient_scope", scope="{}""#, quotable(scope));
            with_reason(Denial::new(403, format!("{reason} {scope}")), &parameters)
        };
        self.challenge.as_deref().cloned().unwrap_or_else(lacking)
    }
}

/// The answer to a token that is not acceptable. RFC 6750, 3.1.
pub fn invalid_token(cause: &dyn std::fmt::Display) -> Denial {
    with_reason(
        Denial::new(401, format!("The token is refused: {cause}")),
        r#", error="invalid_token""#,
    )
}

fn with_reason(denial: Denial, parameters: &str) -> Denial {
    let value = format!(
        r#"Bearer realm="gass"{parameters}, error_description="{}""#,
        quotable(denial.message())
    );
    denial.with_header(Header::own("WWW-Authenticate", &value))
}

/// RFC 6750 allows no escapes in these values.
fn quotable(text: &str) -> String {
    let replace = |it| if matches!(it, ' '..='~') && !matches!(it, '"' | '\\') { it } else { '?' };
    text.chars().map(replace).take(1024).collect()
}
