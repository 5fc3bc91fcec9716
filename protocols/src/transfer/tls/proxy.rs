//! RFC 3820 proxy certificates.
//!
//! A chain starts with its proxies, newest first. Each is signed by the certificate after it, and
//! the first that is no proxy is the holder's own, which an authority has signed.

use std::time::SystemTime;

use gass_core::transfer::{ChainError, ProxyFault};
use x509_parser::asn1_rs::{FromDer, Oid, Sequence, oid};
use x509_parser::oid_registry::{
    OID_X509_COMMON_NAME, OID_X509_EXT_BASIC_CONSTRAINTS, OID_X509_EXT_EXTENDED_KEY_USAGE,
    OID_X509_EXT_ISSUER_ALT_NAME, OID_X509_EXT_KEY_USAGE, OID_X509_EXT_SUBJECT_ALT_NAME,
};

use super::certificate::Certificate;
use super::signature::{Algorithms, is_signed_by};

#[rustfmt::skip]
mod oids {
    use super::{Oid, oid};

    pub(super) const PROXY_CERT_INFO: Oid<'static> = oid!(1.3.6.1.5.5.7.1.14);
    /// The same extension in a draft of the RFC, as Globus Toolkit 3 used it.
    pub(super) const DRAFT_PROXY_CERT_INFO: Oid<'static> = oid!(1.3.6.1.4.1.3536.1.222);
    pub(super) const INHERIT_ALL: Oid<'static> = oid!(1.3.6.1.5.5.7.21.1);
    pub(super) const INDEPENDENT: Oid<'static> = oid!(1.3.6.1.5.5.7.21.2);
    pub(super) const LIMITED: Oid<'static> = oid!(1.3.6.1.4.1.3536.1.1.1.9);
}

/// The proxies at the front of a chain.
pub(super) struct Proxies(Vec<Info>);

struct Info {
    is_critical: bool,
    path_length: Option<u64>,
    policy: Policy,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Policy {
    InheritAll,
    Limited,
    Independent,
    Unknown,
}

impl Proxies {
    /// Finds the proxies, and that some certificate follows them. It checks nothing else.
    pub(super) fn from_chain(chain: &[Certificate<'_>]) -> Result<Self, ChainError> {
        let mut proxies = Vec::new();
        for certificate in chain {
            match Info::of(certificate)? {
                Some(info) => proxies.push(info),
                None => return Ok(Self(proxies)),
            }
        }
        let last = chain.last().ok_or(ChainError::Malformed)?;
        Err(ChainError::Proxy(last.subject.clone(), ProxyFault::IssuerMissing))
    }

    /// The number of proxies, which is also the index of the end-entity certificate.
    pub(super) fn len(&self) -> usize {
        self.0.len()
    }

    /// The index of the certificate whose subject is the peer's identity. A proxy inherits its
    /// issuer's identity, unless it is independent.
    pub(super) fn identity(&self) -> usize {
        self.0.iter().position(|info| info.policy == Policy::Independent).unwrap_or(self.len())
    }

    pub(super) fn verify(
        &self,
        chain: &[Certificate<'_>],
        now: SystemTime,
        algorithms: Algorithms<'_>,
    ) -> Result<(), ChainError> {
        for (below, (proxy, issuer)) in chain.iter().zip(&chain[1..]).take(self.len()).enumerate() {
            proxy.check_validity(now)?;
            if let Some(fault) = self.fault(below, proxy, issuer)? {
                return Err(ChainError::Proxy(proxy.subject.clone(), fault));
            }
            if !is_signed_by(proxy.der, &issuer.public_key(), algorithms) {
                return Err(ChainError::BadSignature(proxy.subject.clone()));
            }
        }
        Ok(())
    }

    /// The first rule that is broken by the proxy that has `below` others below it.
    fn fault(
        &self,
        below: usize,
        proxy: &Certificate<'_>,
        issuer: &Certificate<'_>,
    ) -> Result<Option<ProxyFault>, ChainError> {
        let known = [
            oids::PROXY_CERT_INFO,
            OID_X509_EXT_BASIC_CONSTRAINTS,
            OID_X509_EXT_KEY_USAGE,
            OID_X509_EXT_EXTENDED_KEY_USAGE,
        ];
        let alternative_names = [OID_X509_EXT_SUBJECT_ALT_NAME, OID_X509_EXT_ISSUER_ALT_NAME];
        let (info, extensions) = (&self.0[below], proxy.x509.extensions());
        let issuer_usage = issuer.x509.key_usage().map_err(|_| ChainError::Malformed)?;
        let issuer_is_limited =
            self.0.get(below + 1).is_some_and(|info| info.policy == Policy::Limited);
        let rules = [
            (proxy.is_ca()?, ProxyFault::IsCa),
            (
                extensions.iter().any(|it| alternative_names.contains(&it.oid)),
                ProxyFault::AlternativeNames,
            ),
            (
                extensions.iter().any(|it| it.critical && !known.contains(&it.oid)),
                ProxyFault::UnknownCriticalExtension,
            ),
            (
                proxy.x509.issuer().as_raw() != issuer.x509.subject().as_raw(),
                ProxyFault::IssuerMissing,
            ),
            (!extends_issuers_name(proxy), ProxyFault::BadName),
            (issuer.is_ca()?, ProxyFault::IssuerIsCa),
            (
                issuer_usage.is_some_and(|usage| !usage.value.digital_signature()),
                ProxyFault::IssuerMayNotSign,
            ),
            (!info.is_critical, ProxyFault::InfoNotCritical),
            (
                info.path_length.is_some_and(|allowed| below as u64 > allowed),
                ProxyFault::PathTooLong,
            ),
            (info.policy == Policy::Unknown, ProxyFault::UnknownPolicy),
            (
                issuer_is_limited && info.policy == Policy::InheritAll,
                ProxyFault::ExceedsLimitedIssuer,
            ),
        ];
        Ok(rules.into_iter().find_map(|(broken, fault)| broken.then_some(fault)))
    }
}

impl Info {
    fn of(certificate: &Certificate<'_>) -> Result<Option<Self>, ChainError> {
        let find =
            |oid| certificate.x509.extensions().iter().find(|extension| extension.oid == oid);
        if let Some(extension) = find(oids::PROXY_CERT_INFO) {
            return Self::parse(extension.value, extension.critical)
                .map(Some)
                .ok_or(ChainError::Malformed);
        }
        let is_named_proxy =
            matches!(certificate.last_common_name().as_deref(), Some("proxy" | "limited proxy"));
        if find(oids::DRAFT_PROXY_CERT_INFO).is_some()
            || (is_named_proxy && extends_issuers_name(certificate))
        {
            return Err(ChainError::LegacyProxy(certificate.subject.clone()));
        }
        Ok(None)
    }

    /// `SEQUENCE { pathLength INTEGER OPTIONAL, SEQUENCE { language OID, policy OCTETS OPTIONAL } }`
    fn parse(der: &[u8], is_critical: bool) -> Option<Self> {
        let Ok(([], info)) = Sequence::from_der(der) else { return None };
        let (rest, path_length) = match u64::from_der(&info.content) {
            Ok((rest, length)) => (rest, Some(length)),
            Err(_) => (&*info.content, None),
        };
        let Ok(([], policy)) = Sequence::from_der(rest) else { return None };
        let policy = match Oid::from_der(&policy.content).ok()? {
            ([], language) if language == oids::INHERIT_ALL => Policy::InheritAll,
            ([], language) if language == oids::LIMITED => Policy::Limited,
            ([], language) if language == oids::INDEPENDENT => Policy::Independent,
            // A restriction policy that gass cannot enforce.
            _ => Policy::Unknown,
        };
        Some(Self { is_critical, path_length, policy })
    }
}

/// Whether the subject is the issuer's name and exactly one more CN. An issuer with no name could
/// otherwise make an independent proxy called anything.
fn extends_issuers_name(certificate: &Certificate<'_>) -> bool {
    let subject: Vec<_> = certificate.x509.subject().iter().collect();
    let [inherited @ .., added] = &subject[..] else { return false };
    !inherited.is_empty()
        && inherited.iter().copied().eq(certificate.x509.issuer().iter())
        && added.iter().map(|attribute| attribute.attr_type()).eq([&OID_X509_COMMON_NAME])
}
