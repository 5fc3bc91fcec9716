//! The trust store: CA certificates, revocation lists and signing policies.

use std::collections::HashSet;
use std::fmt;

use gass_core::transfer::{ChainError, CredentialError, Subject};
use rustls::pki_types::{CertificateDer, TrustAnchor};

use super::certificate::{Certificate, Name};
use super::pem::PemFile;
use super::revocation::RevocationList;
use super::signing_policy::SigningPolicy;

/// Trusted authorities, with their revocation lists and signing policies.
#[doc(alias("trust store", "CA"))]
pub struct Trust {
    /// `anchors[i]` is webpki's view of `roots[i]`.
    pub(super) anchors: Vec<TrustAnchor<'static>>,
    pub(super) roots: Vec<CertificateDer<'static>>,
    /// Authorities whose own issuer is trusted too, and so can still revoke them.
    pub(super) intermediates: Vec<CertificateDer<'static>>,
    /// Keyed by the authority's name, since a peer may send a reissued certificate for it.
    pub(super) policies: Vec<(Name, SigningPolicy)>,
    pub(super) revocation_lists: Vec<RevocationList>,
    /// Authorities whose list or policy cannot be read, and the name of that file.
    pub(super) suspended: Vec<(Name, String)>,
}

/// Collects a [`Trust`] from files.
#[derive(Default)]
pub struct TrustBuilder {
    authorities: Vec<Authority>,
    policies: Vec<(String, SigningPolicy)>,
    revocation_lists: Vec<RevocationList>,
    unreadable: Vec<String>,
}

struct Authority {
    der: CertificateDer<'static>,
    anchor: TrustAnchor<'static>,
    spelling: Subject,
    name: Name,
    /// As they are encoded, which is how webpki chains them.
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

    /// Adds a file of a CA directory. After an error the builder is still good: a certificate is
    /// left out, and a list or a policy suspends its own authority and no other.
    pub fn add_entry(&mut self, name: &str, content: &[u8]) -> Result<(), CredentialError> {
        let is_certificate =
            name.rsplit('.').next().is_some_and(|kind| kind.parse::<u32>().is_ok());
        self.read_entry(name, content)
            .inspect_err(|_| self.unreadable.extend((!is_certificate).then(|| name.into())))
    }

    /// Whether no authority has been added.
    pub fn is_empty(&self) -> bool {
        self.authorities.is_empty()
    }

    /// Finishes it.
    pub fn build(self) -> Trust {
        let names: HashSet<&[u8]> =
            self.authorities.iter().map(|authority| &authority.subject[..]).collect();
        let (mut intermediates, mut roots): (Vec<_>, Vec<_>) =
            (self.authorities.iter()).partition(|authority| {
                authority.issuer != authority.subject && names.contains(&authority.issuer[..])
            });
        // The authorities are all cross-signed.
        if roots.is_empty() {
            std::mem::swap(&mut intermediates, &mut roots);
        }
        let (mut policies, mut suspended) = (Vec::new(), Vec::new());
        for Authority { hash, spelling, name, .. } in &self.authorities {
            // Older tools hash a name differently, so a policy may be filed apart from its authority.
            let own = self
                .policies
                .iter()
                .filter(|(of, policy)| Some(of) == hash.as_ref() || policy.names(spelling));
            policies.extend(own.map(|(_, policy)| (name.clone(), policy.clone())));
            let own =
                self.unreadable.iter().filter(|file| file.split('.').next() == hash.as_deref());
            suspended.extend(own.map(|file| (name.clone(), file.clone())));
        }
        Trust {
            anchors: roots.iter().map(|root| root.anchor.clone()).collect(),
            roots: roots.iter().map(|root| root.der.clone()).collect(),
            intermediates: intermediates.iter().map(|authority| authority.der.clone()).collect(),
            policies,
            revocation_lists: self.revocation_lists,
            suspended,
        }
    }

    fn read_entry(&mut self, name: &str, content: &[u8]) -> Result<(), CredentialError> {
        match name.split_once('.').unwrap_or((name, "")) {
            (hash, "signing_policy") => {
                self.policies.push((hash.into(), SigningPolicy::parse(content)?))
            }
            (_, kind) if kind.starts_with('r') => match PemFile::parse(content) {
                Err(CredentialError::NotPem) => {
                    self.revocation_lists.push(RevocationList::parse(content)?)
                }
                // Treat an empty file as a failed download, and not as an empty revocation list.
                file if self.add_lists(file.as_ref().map_err(Clone::clone)?)? == 0 => {
                    return Err(CredentialError::BadRevocationList);
                }
                _ => {}
            },
            (hash, _) => self.add_authorities(content, Some(hash))?,
        }
        Ok(())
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
        let Certificate { x509, subject: spelling, .. } = Certificate::parse(&der)?;
        let (subject, issuer) = (x509.subject().as_raw().into(), x509.issuer().as_raw().into());
        self.authorities.push(Authority {
            name: Name::of(x509.subject()),
            der: der.clone(),
            anchor,
            spelling,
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
