//! Verifying a peer's chain.

use std::cell::{Cell, RefCell};
use std::time::SystemTime;

use gass_core::transfer::{ChainError, Subject};
use rustls::crypto::CryptoProvider;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use webpki::{EndEntityCert, ExtendedKeyUsageValidator, KeyPurposeIdIter, VerifiedPath};

use super::certificate::Certificate;
use super::proxy::Proxies;
use super::revocation;
use super::signature::Algorithms;
use super::signing_policy::SigningPolicy;
use super::trust::Trust;

/// The extended key usage that a chain must allow, if its certificates have that extension.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Purpose {
    /// A client.
    Client,
    /// A server.
    Server,
    /// Either. A job serves files on its user's credential, which is often for clients only.
    Either,
}

/// A chain that has been verified.
#[derive(Clone, Debug)]
pub struct Verified {
    subject: Subject,
    /// The certificate that has that subject.
    certificate: CertificateDer<'static>,
    /// Name constraints are checked against alternative names only, so a CN could evade them.
    is_constrained: bool,
}

impl Trust {
    /// Verifies a chain as TLS delivers it: the presenter's certificate or proxy first.
    pub fn verify(
        &self,
        chain: &[CertificateDer<'_>],
        purpose: Purpose,
        now: SystemTime,
        provider: &CryptoProvider,
    ) -> Result<Verified, ChainError> {
        let (chain, algorithms) =
            (Certificate::parse_chain(chain)?, provider.signature_verification_algorithms.all);
        let proxies = Proxies::from_chain(&chain)?;
        proxies.verify(&chain, now, algorithms)?;
        let (presented, authorities) = chain.split_at(proxies.len() + 1);
        presented.iter().try_for_each(|certificate| purpose.check(certificate))?;
        let is_constrained =
            self.verify_path(&chain[proxies.len()], authorities, purpose, now, algorithms)?;
        let identity = &chain[proxies.identity()];
        Ok(Verified {
            subject: identity.subject.clone(),
            certificate: identity.der.clone().into_owned(),
            is_constrained,
        })
    }

    /// Returns whether an authority on the path constrains the names below it.
    fn verify_path(
        &self,
        holder: &Certificate<'_>,
        sent: &[Certificate<'_>],
        purpose: Purpose,
        now: SystemTime,
        algorithms: Algorithms<'_>,
    ) -> Result<bool, ChainError> {
        holder.check_validity(now)?;
        // A self-signed certificate that is itself trusted. webpki refuses it if it is marked as a CA.
        if self.roots.contains(holder.der) {
            return Ok(false);
        }
        let candidates = sent.iter().map(|sent| sent.der).chain(&self.intermediates);
        let candidates: Vec<_> = candidates.map(|der| CertificateDer::from(&der[..])).collect();
        // webpki tries another path when one is refused, but cannot return our reason.
        let (reason, constrained) = (RefCell::new(None), Cell::new(false));
        let check_links = |path: &VerifiedPath<'_>| {
            self.check_links(holder, path, purpose, now, algorithms)
                .map(|found| constrained.set(found))
                .map_err(|error| {
                    reason.borrow_mut().get_or_insert(error);
                    webpki::Error::CertRevoked
                })
        };
        let time = UnixTime::since_unix_epoch(
            now.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default(),
        );
        let verified = EndEntityCert::try_from(holder.der).and_then(|end| {
            end.verify_for_usage(
                algorithms,
                &self.anchors,
                &candidates,
                time,
                AnyPurpose,
                None,
                Some(&check_links),
            )
            .map(|_| constrained.get())
        });
        verified.map_err(|error| {
            reason.take().unwrap_or_else(|| explain(&error, holder, &candidates, now))
        })
    }

    /// Checks what webpki does not, on a path whose signatures it has found good. Returns what
    /// `verify_path` does.
    fn check_links(
        &self,
        holder: &Certificate<'_>,
        path: &VerifiedPath<'_>,
        purpose: Purpose,
        now: SystemTime,
        algorithms: Algorithms<'_>,
    ) -> Result<bool, ChainError> {
        let root = self.anchors.iter().position(|anchor| std::ptr::eq(anchor, path.anchor()));
        let root = &self.roots[root.ok_or(ChainError::Malformed)?];
        let intermediates: Vec<_> =
            path.intermediate_certificates().map(|certificate| certificate.der()).collect();
        let issuers = intermediates
            .iter()
            .chain([root])
            .map(Certificate::parse)
            .collect::<Result<Vec<_>, _>>()?;
        issuers[..intermediates.len()]
            .iter()
            .try_for_each(|intermediate| purpose.check(intermediate))?;
        // From the root down, because a policy also binds the authorities below that have none.
        let mut in_force: Vec<(&Subject, &SigningPolicy)> = Vec::new();
        for (below, issuer) in issuers.iter().enumerate().rev() {
            let (certificate, name) =
                (below.checked_sub(1).map_or(holder, |next| &issuers[next]), &issuer.name());
            issuer.check_validity(now)?;
            if let Some(fault) = issuer.fault_as_authority(below)? {
                return Err(ChainError::BadPath(holder.subject.clone(), fault.into()));
            }
            if let Some((_, file)) = self.suspended.iter().find(|(suspended, _)| suspended == name)
            {
                return Err(ChainError::Suspended(issuer.subject.clone(), file.clone()));
            }
            let trusted = self.roots.iter().chain(&self.intermediates);
            revocation::check(
                &self.revocation_lists,
                trusted,
                certificate,
                issuer,
                now,
                algorithms,
            )?;
            let own: Vec<_> = self
                .policies
                .iter()
                .filter(|(of, _)| of == name)
                .map(|(_, policy)| (&issuer.subject, policy))
                .collect();
            if !own.is_empty() {
                in_force = own;
            }
            if let Some((authority, _)) = in_force
                .iter()
                .find(|(authority, policy)| !policy.allows(authority, &certificate.subject))
            {
                let (authority, subject) = (Subject::clone(authority), certificate.subject.clone());
                return Err(ChainError::SigningPolicy { authority, subject });
            }
        }
        Ok(issuers.iter().any(|issuer| !matches!(issuer.x509.name_constraints(), Ok(None))))
    }
}

impl Verified {
    /// The peer's identity: the subject without the CNs that its proxies added.
    pub fn subject(&self) -> &Subject {
        &self.subject
    }

    /// Checks that the presenter is the given host, by its alternative names. If it has none for
    /// hosts, its last CN counts, which on a grid may be written `host/NAME`.
    pub fn check_host(&self, host: &ServerName<'_>) -> Result<(), ChainError> {
        let (certificate, expected) =
            (Certificate::parse(&self.certificate)?, host.to_str().into_owned());
        let mut names = certificate.alternative_hosts();
        // This refuses an independent proxy, whose creator can choose any last CN.
        let is_host = EndEntityCert::try_from(&self.certificate).is_ok_and(|end| match certificate
            .last_common_name()
        {
            Some(name) if names.is_empty() && !self.is_constrained => {
                name.strip_prefix("host/").unwrap_or(&name).eq_ignore_ascii_case(&expected)
            }
            _ => end.verify_is_valid_for_subject_name(host).is_ok(),
        });
        if names.is_empty() {
            names.push(self.subject.to_string());
        }
        if is_host { Ok(()) } else { Err(ChainError::WrongHost { expected, names }) }
    }
}

/// The subject of the first certificate of a chain that another verifier has accepted. That
/// verifier may not validate proxies, so a proxy does not inherit its issuer's identity.
pub fn leaf_subject(chain: &[CertificateDer<'_>]) -> Result<Subject, ChainError> {
    Ok(Certificate::parse(chain.first().ok_or(ChainError::Malformed)?)?.subject)
}

impl Purpose {
    fn check(self, certificate: &Certificate<'_>) -> Result<(), ChainError> {
        let usage = certificate.x509.extended_key_usage().map_err(|_| ChainError::Malformed)?;
        let fits = usage.map(|usage| usage.value).is_none_or(|usage| match self {
            Self::Client => usage.client_auth,
            Self::Server => usage.server_auth,
            Self::Either => usage.client_auth || usage.server_auth,
        });
        if fits { Ok(()) } else { Err(ChainError::WrongPurpose(certificate.subject.clone())) }
    }
}

/// [`Purpose::check`] does this, for proxies and authorities alike, and names the certificate.
struct AnyPurpose;

impl ExtendedKeyUsageValidator for AnyPurpose {
    fn validate(&self, _: KeyPurposeIdIter<'_, '_>) -> Result<(), webpki::Error> {
        Ok(())
    }
}

fn explain(
    error: &webpki::Error,
    holder: &Certificate<'_>,
    candidates: &[CertificateDer<'_>],
    now: SystemTime,
) -> ChainError {
    use webpki::Error::*;
    let candidates: Vec<_> = candidates.iter().flat_map(Certificate::parse).collect();
    let issuer_of = |below: &&Certificate<'_>| {
        candidates.iter().find(|candidate| candidate.subject == below.issuer)
    };
    let mut line = std::iter::successors(issuer_of(&holder), issuer_of).take(candidates.len());
    let reason = match error {
        UnknownIssuer => {
            return ChainError::UnknownCa(line.last().unwrap_or(holder).issuer.clone());
        }
        CaUsedAsEndEntity if holder.subject == holder.issuer => {
            return ChainError::UnknownCa(holder.issuer.clone());
        }
        InvalidSignatureForPublicKey => return ChainError::BadSignature(holder.subject.clone()),
        CertExpired { .. } | CertNotValidYet { .. } => {
            match line.find_map(|it| it.check_validity(now).err()) {
                Some(error) => return error,
                None => "has a certificate that is out of date".into(),
            }
        }
        CaUsedAsEndEntity => "starts with a CA's certificate".into(),
        EndEntityUsedAsCa => "has an issuer that is not a CA".into(),
        PathLenConstraintViolated => "is longer than one of its CAs allows".into(),
        NameConstraintViolation => "has a name that one of its CAs may not sign, or a constraint on directory names, which is not supported".into(),
        UnsupportedCriticalExtension => "has an unknown critical extension".into(),
        UnsupportedCertVersion => {
            "has a version 1 certificate; issue it again with extensions".into()
        }
        UnsupportedSignatureAlgorithmContext(_)
        | UnsupportedSignatureAlgorithmForPublicKeyContext(_) => {
            "has a signature that is too weak or not supported, such as SHA-1 or RSA-PSS with a long salt".into()
        }
        other => format!("is not valid ({other})"),
    };
    ChainError::BadPath(holder.subject.clone(), reason)
}
