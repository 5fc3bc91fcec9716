use std::net::IpAddr;
use std::sync::Arc;

use crate::transfer::security::{ChainError, Subject, Token};
use crate::transfer::types::{Denial, Error};

/// Decides whether a listener admits a client. Either an admitted subject or the token suffices.
#[derive(Clone, Copy, Debug)]
#[doc(alias = "authorization", alias = "access control")]
pub struct Gate<'a> {
    admit: Option<&'a Admit>,
    own_subject: Option<&'a Subject>,
    token: Option<&'a Token>,
}

/// The clients that a listener admits by their certificates.
#[doc(alias("client authentication", "allowlist"))]
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Admit {
    /// Every subject that a trusted authority vouches for.
    Vouched,
    /// Just these subjects.
    Subjects(Vec<Subject>),
    /// The listener's own subject: Globus's "self" mode.
    OwnSubject,
    /// Every request that has a good certificate or none, for the application to decide by its
    /// subject and token: Globus's "callback" mode. Without authorities, no certificate is asked for.
    Callback,
}

/// How the client on a connection has authenticated.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Peer {
    /// It presented no certificate.
    Anonymous,
    /// It proved to be this subject.
    Known(Subject),
    /// It presented a certificate that is not acceptable.
    Refused(Arc<ChainError>),
    /// It used plaintext on a TLS listener.
    Unencrypted,
}

impl<'a> Gate<'a> {
    /// With neither a rule for subjects nor a token, every client is admitted.
    pub fn new(
        admit: Option<&'a Admit>,
        own_subject: Option<&'a Subject>,
        token: Option<&'a Token>,
    ) -> Self {
        Self { admit, own_subject, token }
    }

    /// Checks that a writable server at `address` does not accept anonymous writes from the
    /// network. With [`Admit::Callback`], the application is responsible for that.
    pub fn check_writes(&self, address: IpAddr) -> Result<(), Error> {
        match self.is_open() && !address.to_canonical().is_loopback() {
            true => Err(Error::OpenWrites),
            false => Ok(()),
        }
    }

    /// Admits a request, or returns the denial.
    pub fn check(&self, peer: &Peer, presented: Option<&Token>) -> Result<(), Denial> {
        let token_is_right = presented.is_some() && presented == self.token;
        match (peer, self.admit) {
            (Peer::Unencrypted, _) => {
                Err(Denial::new(400, "This port speaks HTTPS; use https:// in the URL"))
            }
            _ if token_is_right => Ok(()),
            (Peer::Refused(error), _) => {
                Err(Denial::new(401, format!("Your certificate is refused: {error}")))
            }
            (_, Some(Admit::Callback)) => Ok(()),
            (_, None) if self.token.is_none() => Ok(()),
            (Peer::Known(subject), Some(admit)) if self.admits(admit, subject) => Ok(()),
            (Peer::Known(subject), Some(_)) => {
                Err(Denial::new(403, format!("This subject is not allowed: {subject}")))
            }
            (_, admit) => Err(Denial::new(
                401,
                match (admit, self.token, presented) {
                    (_, Some(_), Some(_)) => "The token is wrong",
                    (None, _, _) => "A token is needed",
                    (Some(_), None, _) => "A client certificate is needed",
                    (Some(_), Some(_), None) => "A client certificate or a token is needed",
                },
            )),
        }
    }

    /// Whether it has no rule, and so admits everyone.
    pub(super) fn is_open(&self) -> bool {
        self.admit.is_none() && self.token.is_none()
    }

    pub(super) fn has_token(&self) -> bool {
        self.token.is_some()
    }

    fn admits(&self, admit: &Admit, subject: &Subject) -> bool {
        match admit {
            Admit::Vouched | Admit::Callback => true,
            Admit::Subjects(subjects) => subjects.contains(subject),
            // Two empty subjects do not match.
            Admit::OwnSubject => self.own_subject == Some(subject) && !subject.as_str().is_empty(),
        }
    }
}
