//! What gass reads from a certificate.

use std::net::IpAddr;
use std::time::{Duration, SystemTime};

use gass_core::printable;
use gass_core::transfer::limits::MAX_CHAIN;
use gass_core::transfer::{ChainError, Subject};
use rustls::pki_types::{CertificateDer, SubjectPublicKeyInfoDer};
use x509_parser::asn1_rs::{Any, Tag};
use x509_parser::prelude::*;

/// The short names of attributes in OpenSSL, and so in every grid tool. Others are written as OIDs.
const KEYS: &[(&str, &str)] = &[
    ("2.5.4.3", "CN"),
    ("2.5.4.4", "SN"),
    ("2.5.4.5", "serialNumber"),
    ("2.5.4.6", "C"),
    ("2.5.4.7", "L"),
    ("2.5.4.8", "ST"),
    ("2.5.4.9", "street"),
    ("2.5.4.10", "O"),
    ("2.5.4.11", "OU"),
    ("2.5.4.12", "title"),
    ("2.5.4.13", "description"),
    ("2.5.4.15", "businessCategory"),
    ("2.5.4.17", "postalCode"),
    ("2.5.4.41", "name"),
    ("2.5.4.42", "GN"),
    ("2.5.4.43", "initials"),
    ("2.5.4.44", "generationQualifier"),
    ("2.5.4.46", "dnQualifier"),
    ("2.5.4.65", "pseudonym"),
    ("2.5.4.72", "role"),
    ("2.5.4.97", "organizationIdentifier"),
    ("0.9.2342.19200300.100.1.1", "UID"),
    ("0.9.2342.19200300.100.1.25", "DC"),
    ("1.2.840.113549.1.9.1", "emailAddress"),
    ("1.2.840.113549.1.9.2", "unstructuredName"),
    ("1.3.6.1.4.1.311.60.2.1.1", "jurisdictionL"),
    ("1.3.6.1.4.1.311.60.2.1.2", "jurisdictionST"),
    ("1.3.6.1.4.1.311.60.2.1.3", "jurisdictionC"),
];

pub(super) struct Certificate<'a> {
    pub(super) der: &'a CertificateDer<'a>,
    pub(super) x509: X509Certificate<'a>,
    pub(super) subject: Subject,
    pub(super) issuer: Subject,
}

/// A name in the form in which RFC 5280, 7.1, compares it: whatever the types of its strings, their
/// case and their spacing.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Name(Vec<Vec<(String, Vec<u8>)>>);

impl Name {
    pub(super) fn of(name: &X509Name<'_>) -> Self {
        let attribute = |attribute: &AttributeTypeAndValue<'_>| {
            let fold = |text: String| {
                text.split_whitespace().collect::<Vec<_>>().join(" ").to_lowercase().into()
            };
            let value = attribute.attr_value();
            (
                attribute.attr_type().to_id_string(),
                text(value).map_or_else(|| value.data.into(), fold),
            )
        };
        let mut parts: Vec<Vec<_>> =
            name.iter().map(|part| part.iter().map(attribute).collect()).collect();
        parts.iter_mut().for_each(|set| set.sort());
        Self(parts)
    }
}

impl<'a> Certificate<'a> {
    pub(super) fn parse(der: &'a CertificateDer<'a>) -> Result<Self, ChainError> {
        let Ok(([], x509)) = X509Certificate::from_der(der) else {
            return Err(ChainError::Malformed);
        };
        // Reject duplicate extensions, which different parsers could interpret differently.
        x509.extensions_map().map_err(|_| ChainError::Malformed)?;
        let (subject, issuer) = format_name(x509.subject())
            .zip(format_name(x509.issuer()))
            .ok_or(ChainError::Malformed)?;
        Ok(Self { der, x509, subject, issuer })
    }

    /// Reads a chain, which has at least one certificate.
    pub(super) fn parse_chain(chain: &'a [CertificateDer<'a>]) -> Result<Vec<Self>, ChainError> {
        match chain.len() {
            0 => Err(ChainError::Malformed),
            1..=MAX_CHAIN => chain.iter().map(Self::parse).collect(),
            _ => Err(ChainError::TooLong),
        }
    }

    pub(super) fn name(&self) -> Name {
        Name::of(self.x509.subject())
    }

    pub(super) fn public_key(&self) -> SubjectPublicKeyInfoDer<'a> {
        self.x509.tbs_certificate.subject_pki.raw.into()
    }

    pub(super) fn check_validity(&self, now: SystemTime) -> Result<(), ChainError> {
        let validity = self.x509.validity();
        match (time(validity.not_before), time(validity.not_after)) {
            (start, _) if now < start => Err(ChainError::NotYetValid(self.subject.clone(), start)),
            (_, end) if now > end => Err(ChainError::Expired(self.subject.clone(), end)),
            _ => Ok(()),
        }
    }

    pub(super) fn is_ca(&self) -> Result<bool, ChainError> {
        let constraints = self.x509.basic_constraints().map_err(|_| ChainError::Malformed)?;
        Ok(constraints.is_some_and(|constraints| constraints.value.ca))
    }

    /// Why this certificate cannot be a CA with `below` intermediates under it. webpki checks none
    /// of this for a trust anchor, and never checks key usage.
    pub(super) fn fault_as_authority(
        &self,
        below: usize,
    ) -> Result<Option<&'static str>, ChainError> {
        let constraints = self.x509.basic_constraints().map_err(|_| ChainError::Malformed)?;
        let usage = self.x509.key_usage().map_err(|_| ChainError::Malformed)?;
        let allowed = constraints.and_then(|constraints| constraints.value.path_len_constraint);
        // Version 1 roots have no basic constraints extension.
        Ok(if !self.is_ca()? && self.x509.version() != X509Version::V1 {
            Some("has an issuer that is not a CA")
        } else if usage.is_some_and(|usage| !usage.value.key_cert_sign()) {
            Some("has an issuer whose key usage lacks keyCertSign")
        } else {
            allowed
                .filter(|&allowed| below > allowed as usize)
                .map(|_| "is longer than one of its CAs allows")
        })
    }

    /// The host names and addresses among the alternative names, safe to print.
    pub(super) fn alternative_hosts(&self) -> Vec<String> {
        let names = self.x509.subject_alternative_name().ok().flatten();
        let host = |name: &GeneralName<'_>| match *name {
            GeneralName::DNSName(name) => Some(printable(name).into_owned()),
            GeneralName::IPAddress(bytes) => <[u8; 4]>::try_from(bytes)
                .map(IpAddr::from)
                .or_else(|_| <[u8; 16]>::try_from(bytes).map(IpAddr::from))
                .ok()
                .map(|address| address.to_string()),
            _ => None,
        };
        names.iter().flat_map(|names| &names.value.general_names).filter_map(host).collect()
    }

    pub(super) fn last_common_name(&self) -> Option<String> {
        text(self.x509.subject().iter_common_name().last()?.attr_value())
    }
}

pub(super) fn time(time: ASN1Time) -> SystemTime {
    const END_OF_9999: i64 = 253_402_300_799;
    SystemTime::UNIX_EPOCH
        + Duration::from_secs(time.timestamp().clamp(0, END_OF_9999).unsigned_abs())
}

fn format_name(name: &X509Name<'_>) -> Option<Subject> {
    let attribute = |attribute: &AttributeTypeAndValue<'_>| {
        let number = attribute.attr_type().to_id_string();
        let key = KEYS.iter().find(|(known, _)| *known == number).map(|(_, key)| (*key).to_owned());
        Some((key.unwrap_or(number), text(attribute.attr_value())?))
    };
    let parts = name.iter().map(|part| part.iter().map(attribute).collect::<Option<Vec<_>>>());
    parts.collect::<Option<Vec<_>>>().map(Subject::from_attributes)
}

fn text(value: &Any<'_>) -> Option<String> {
    match value.tag() {
        Tag::Utf8String
        | Tag::PrintableString
        | Tag::Ia5String
        | Tag::NumericString
        | Tag::VisibleString => String::from_utf8(value.data.into()).ok(),
        Tag::TeletexString => Some(value.data.iter().copied().map(char::from).collect()),
        Tag::BmpString => match value.data.as_chunks() {
            (units, []) => char::decode_utf16(units.iter().copied().map(u16::from_be_bytes))
                .collect::<Result<_, _>>()
                .ok(),
            _ => None,
        },
        _ => None,
    }
}
