//! Certificate revocation lists. webpki reads only version 2, and `openssl ca` writes version 1
//! unless it is told otherwise.

use std::collections::HashSet;
use std::time::SystemTime;

use gass_core::transfer::{ChainError, CredentialError};
use x509_parser::prelude::{CertificateRevocationList, FromDer};

use super::certificate::{Certificate, time};
use super::signature::{Algorithms, is_signed_by};

pub(super) struct RevocationList {
    der: Vec<u8>,
    issuer: Vec<u8>,
    next_update: Option<SystemTime>,
    serials: HashSet<Vec<u8>>,
}

impl RevocationList {
    pub(super) fn parse(der: &[u8]) -> Result<Self, CredentialError> {
        let (_, list) = CertificateRevocationList::from_der(der)
            .map_err(|_| CredentialError::BadRevocationList)?;
        Ok(Self {
            der: der.into(),
            issuer: list.issuer().as_raw().into(),
            next_update: list.next_update().map(time),
            serials: list
                .iter_revoked_certificates()
                .map(|entry| entry.serial().to_bytes_be())
                .collect(),
        })
    }
}

/// An authority with no list has revoked nothing. One whose lists are all forged or out of date may
/// have revoked anything.
pub(super) fn check(
    lists: &[RevocationList],
    certificate: &Certificate<'_>,
    issuer: &Certificate<'_>,
    now: SystemTime,
    algorithms: Algorithms<'_>,
) -> Result<(), ChainError> {
    let mut named =
        lists.iter().filter(|list| list.issuer == issuer.x509.subject().as_raw()).peekable();
    if named.peek().is_none() {
        return Ok(());
    }
    let genuine: Vec<_> =
        named.filter(|list| is_signed_by(&list.der, &issuer.public_key(), algorithms)).collect();
    let serial = certificate.x509.serial.to_bytes_be();
    if genuine.iter().any(|list| list.serials.contains(&serial)) {
        return Err(ChainError::Revoked(certificate.subject.clone()));
    }
    match genuine.iter().map(|list| list.next_update.unwrap_or(now)).max() {
        None => Err(ChainError::ForgedRevocationList(issuer.subject.clone())),
        Some(end) if end < now => Err(ChainError::StaleRevocationList(issuer.subject.clone(), end)),
        Some(_) => Ok(()),
    }
}
