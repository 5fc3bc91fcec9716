//! The authorities that an end trusts.

use std::collections::HashSet;
use std::fmt;

use gass_core::transfer::{ChainError, CredentialError};
use rustls::pki_types::{CertificateDer, TrustAnchor};

use super::certificate::Certificate;
use super::pem::PemFile;
use super::revocation::RevocationList;
use super::signing_policy::SigningPolicy;

/// Trusted authorities, with their revocation lists and signing policies.
pub struct Trust {
    /// `anchors[i]` is webpki's view of `roots[i]`.
    pub(super) anchors: Vec<TrustAnchor<'static>>,
    pub(super) roots: Vec<CertificateDer<'static>>,
    /// Authorities whose own issuer is trusted too, and so can still revoke them.
    pub(super) intermediates: Vec<CertificateDer<'static>>,
    /// By the authority's name and not its certificate, of which a peer may send another edition.
    pub(super) policies: Vec<(Vec<u8>, SigningPolicy)>,
    pub(super) revocation_lists: Vec<RevocationList>,
}

/// Collects a [`Trust`] from files.
#[derive(Default)]
pub struct TrustBuilder {
    authorities: Vec<Authority>,
    policies: Vec<(String, SigningPolicy)>,
    revocation_lists: Vec<RevocationList>,
}

struct Authority {
    der: CertificateDer<'static>,
    anchor: TrustAnchor<'static>,
    subject: Vec<u8>,
    issuer: Vec<u8>,
    /// The name of its file in a CA directory, without the extension.
    hash: Option<String>,
}

impl TrustBuilder {
    /// Adds a certificate.
    pub fn add_certificate(&mut self, der: CertificateDer<'static>) -> Result<(), CredentialError> {
        self.add_authority(der, None)
    }

    /// Adds the certificates and revocation lists of a PEM file, which has to have a certificate.
    pub fn add_pem(&mut self, content: &[u8]) -> Result<(), CredentialError> {
        self.add_authorities(content, None)
    }

    /// Whether a file of this name in a CA directory is one to give to [`add_entry`](Self::add_entry):
    /// `HASH.N`, `HASH.rN` or `HASH.signing_policy`.
    pub fn wants_entry(name: &str) -> bool {
        let Some((hash, kind)) = name.split_once('.') else { return false };
        let is_hash = hash.len() == 8 && hash.bytes().all(|byte| byte.is_ascii_hexdigit());
        is_hash
            && (kind == "signing_policy"
                || kind.strip_prefix('r').unwrap_or(kind).parse::<u32>().is_ok())
    }

    /// Adds a file of a CA directory.
    pub fn add_entry(&mut self, name: &str, content: &[u8]) -> Result<(), CredentialError> {
        match name.split_once('.').unwrap_or((name, "")) {
            (hash, "signing_policy") => {
                self.policies.push((hash.into(), SigningPolicy::parse(content)?))
            }
            (_, kind) if kind.starts_with('r') => match PemFile::parse(content) {
                Err(CredentialError::NotPem) => {
                    self.revocation_lists.push(RevocationList::parse(content)?)
                }
                // An empty list is a download that failed, not an authority that has revoked nothing.
                file if self.add_lists(file.as_ref().map_err(Clone::clone)?)? == 0 => {
                    return Err(CredentialError::BadRevocationList);
                }
                _ => {}
            },
            (hash, _) => self.add_authorities(content, Some(hash))?,
        }
        Ok(())
    }

    /// Returns `None` if no authority was added.
    pub fn build(self) -> Option<Trust> {
        let names: HashSet<&[u8]> =
            self.authorities.iter().map(|authority| &authority.subject[..]).collect();
        let (intermediates, roots): (Vec<_>, Vec<_>) =
            (self.authorities.iter()).partition(|authority| {
                authority.issuer != authority.subject && names.contains(&authority.issuer[..])
            });
        let policies = self.policies.iter().flat_map(|(hash, policy)| {
            let governed = self
                .authorities
                .iter()
                .filter(move |authority| authority.hash.as_ref() == Some(hash));
            governed.map(|authority| (authority.subject.clone(), policy.clone()))
        });
        (!self.authorities.is_empty()).then(|| Trust {
            anchors: roots.iter().map(|root| root.anchor.clone()).collect(),
            roots: roots.iter().map(|root| root.der.clone()).collect(),
            intermediates: intermediates.iter().map(|authority| authority.der.clone()).collect(),
            policies: policies.collect(),
            revocation_lists: self.revocation_lists,
        })
    }

    fn add_authorities(
        &mut self,
        content: &[u8],
        hash: Option<&str>,
    ) -> Result<(), CredentialError> {
        let file = PemFile::parse(content)?;
        let certificates = file.certificates()?;
        if certificates.is_empty() {
            return Err(CredentialError::NoCertificate);
        }
        certificates.into_iter().try_for_each(|der| self.add_authority(der, hash))?;
        self.add_lists(&file).map(drop)
    }

    fn add_authority(
        &mut self,
        der: CertificateDer<'static>,
        hash: Option<&str>,
    ) -> Result<(), CredentialError> {
        let anchor =
            webpki::anchor_from_trusted_cert(&der).map_err(|_| ChainError::Malformed)?.to_owned();
        let x509 = Certificate::parse(&der)?.x509;
        let (subject, issuer) = (x509.subject().as_raw().into(), x509.issuer().as_raw().into());
        self.authorities.push(Authority {
            der,
            anchor,
            subject,
            issuer,
            hash: hash.map(String::from),
        });
        Ok(())
    }

    fn add_lists(&mut self, file: &PemFile) -> Result<usize, CredentialError> {
        let lists = file.revocation_lists()?;
        for list in &lists {
            self.revocation_lists.push(RevocationList::parse(list)?);
        }
        Ok(lists.len())
    }
}

impl fmt::Debug for Trust {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Trust").field("roots", &self.roots.len()).finish_non_exhaustive()
    }
}

impl fmt::Debug for TrustBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TrustBuilder")
            .field("authorities", &self.authorities.len())
            .finish_non_exhaustive()
    }
}
