use std::fmt;
use std::sync::Arc;
use std::time::SystemTime;

use gass_core::transfer::{ChainError, CredentialError, Subject};
use rustls::crypto::CryptoProvider;
use rustls::pki_types::CertificateDer;
use rustls::sign::{CertifiedKey, SingleCertAndKey};

use super::certificate::Certificate;
use super::pem::PemFile;
use super::proxy::Proxies;

/// An end's own chain of certificates, which may start with proxies, and the key of the first.
#[derive(Clone)]
pub struct Identity {
    certified: Arc<CertifiedKey>,
    subject: Subject,
}

impl Identity {
    /// Reads the certificates of a PEM file. This is apart from [`new`](Self::new) so that a caller
    /// knows which of two files an error is about.
    pub fn read_chain(content: &[u8]) -> Result<Vec<CertificateDer<'static>>, CredentialError> {
        let chain = PemFile::parse(content)?.certificates()?;
        if chain.is_empty() {
            return Err(CredentialError::NoCertificate);
        }
        chain_subject(&chain)?;
        Ok(chain)
    }

    /// Joins a chain to the key in a PEM file: PKCS#1, PKCS#8 or SEC1, and not encrypted.
    pub fn new(
        chain: Vec<CertificateDer<'static>>,
        key_file: &[u8],
        provider: &CryptoProvider,
    ) -> Result<Self, CredentialError> {
        let subject = chain_subject(&chain)?;
        let key = provider.key_provider.load_private_key(PemFile::parse(key_file)?.key()?);
        let key = key.map_err(|_| CredentialError::UnsupportedKey)?;
        // rustls would check this itself, but cannot read a proxy.
        let first = Certificate::parse(&chain[0])?;
        if key.public_key().is_some_and(|public| public != first.public_key()) {
            return Err(CredentialError::KeyMismatch(first.subject));
        }
        Ok(Self { certified: Arc::new(CertifiedKey::new(chain, key)), subject })
    }

    /// The subject that peers will see.
    pub fn subject(&self) -> &Subject {
        &self.subject
    }

    /// Checks that the end-entity certificate and its proxies are within their validity periods.
    pub fn check_validity(&self, now: SystemTime) -> Result<(), ChainError> {
        let chain = Certificate::parse_chain(&self.certified.cert)?;
        chain[..=Proxies::from_chain(&chain)?.len()]
            .iter()
            .try_for_each(|certificate| certificate.check_validity(now))
    }

    pub(super) fn resolver(&self) -> Arc<SingleCertAndKey> {
        Arc::new(Arc::clone(&self.certified).into())
    }
}

impl fmt::Debug for Identity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Identity").field(&self.subject).finish()
    }
}

/// The subject that a chain stands for, if it is good.
pub(super) fn chain_subject(chain: &[CertificateDer<'_>]) -> Result<Subject, ChainError> {
    let mut chain = Certificate::parse_chain(chain)?;
    let identity = Proxies::from_chain(&chain)?.identity();
    Ok(chain.swap_remove(identity).subject)
}
