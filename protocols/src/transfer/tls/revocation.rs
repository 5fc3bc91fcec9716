//! Certificate revocation lists. webpki reads only version 2, and `openssl ca` writes version 1
//! unless it is told otherwise.

use std::collections::HashSet;
use std::sync::OnceLock;
use std::time::SystemTime;

use gass_core::transfer::{ChainError, CredentialError};
use rustls::pki_types::CertificateDer;
use x509_parser::prelude::{CertificateRevocationList, FromDer};

use super::certificate::{Certificate, Name, time};
use super::signature::{Algorithms, is_signed_by};

pub(super) struct RevocationList {
    der: Vec<u8>,
    issuer: Name,
    next_update: Option<SystemTime>,
    serials: HashSet<Vec<u8>>,
    /// The key that signed it, cached because hashing a list of megabytes is slow.
    signer: OnceLock<Vec<u8>>,
}

impl RevocationList {
    pub(super) fn parse(der: &[u8]) -> Result<Self, CredentialError> {
        let (_, list) = CertificateRevocationList::from_der(der)
            .map_err(|_| CredentialError::BadRevocationList)?;
        Ok(Self {
            der: der.into(),
            signer: OnceLock::new(),
            issuer: Name::of(list.issuer()),
            next_update: list.next_update().map(time),
            serials: list
                .iter_revoked_certificates()
                .map(|entry| entry.serial().to_bytes_be())
                .collect(),
        })
    }

    fn is_signed_by(&self, authority: &Certificate<'_>, algorithms: Algorithms<'_>) -> bool {
        let key = authority.public_key();
        if self.signer.get().is_none() && is_signed_by(&self.der, &key, algorithms) {
            self.signer.set(key.to_vec()).ok();
        }
        self.signer.get().is_some_and(|signer| signer[..] == key[..])
    }
}

/// Passes if the authority has no list. Fails if all its lists are forged or expired.
pub(super) fn check<'a>(
    lists: &[RevocationList],
    trusted: impl Iterator<Item = &'a CertificateDer<'a>> + Clone,
    certificate: &Certificate<'_>,
    issuer: &Certificate<'_>,
    now: SystemTime,
    algorithms: Algorithms<'_>,
) -> Result<(), ChainError> {
    let name = issuer.name();
    let named = lists.iter().filter(|list| list.issuer == name);
    let (genuine, foreign): (Vec<_>, Vec<_>) =
        named.partition(|list| list.is_signed_by(issuer, algorithms));
    let serial = certificate.x509.serial.to_bytes_be();
    if genuine.iter().any(|list| list.serials.contains(&serial)) {
        return Err(ChainError::Revoked(certificate.subject.clone()));
    }
    // After a key rollover, two trusted authorities have the same name.
    let is_namesakes = |list: &&RevocationList| {
        let trusted = trusted.clone().flat_map(Certificate::parse);
        trusted
            .filter(|other| other.name() == name)
            .any(|other| list.is_signed_by(&other, algorithms))
    };
    match genuine.iter().map(|list| list.next_update.unwrap_or(now)).max() {
        None if !foreign.iter().all(is_namesakes) => {
            Err(ChainError::ForgedRevocationList(issuer.subject.clone()))
        }
        Some(end) if end < now => Err(ChainError::StaleRevocationList(issuer.subject.clone(), end)),
        _ => Ok(()),
    }
}
