//! Verifies signatures with webpki's algorithms, on objects that webpki cannot parse.

use rustls::pki_types::{SignatureVerificationAlgorithm, SubjectPublicKeyInfoDer};
use webpki::RawPublicKeyEntity;
use x509_parser::asn1_rs::{Any, FromDer};

const BIT_STRING: u8 = 0x03;
pub(super) const SEQUENCE: u8 = 0x30;

pub(super) type Algorithms<'a> = &'a [&'static dyn SignatureVerificationAlgorithm];

/// Whether a certificate or a revocation list is signed by `key`.
///
/// Both are `SEQUENCE { content, AlgorithmIdentifier, BIT STRING }`.
pub(super) fn is_signed_by(
    der: &[u8],
    key: &SubjectPublicKeyInfoDer<'_>,
    algorithms: Algorithms<'_>,
) -> bool {
    let check = || {
        let (fields, []) = take(SEQUENCE, der)? else { return None };
        let (_, rest) = take(SEQUENCE, fields)?;
        let content = &fields[..fields.len() - rest.len()];
        let (named, rest) = take(SEQUENCE, rest)?;
        // The first byte counts the unused bits.
        let ([0, signature @ ..], []) = take(BIT_STRING, rest)? else { return None };
        let fitting = algorithms.iter().filter(|algorithm| *algorithm.signature_alg_id() == *named);
        Some(verifies(key, fitting, content, signature))
    };
    check() == Some(true)
}

/// Whether the signature is right by any of the algorithms.
pub(super) fn verifies<'a>(
    key: &SubjectPublicKeyInfoDer<'_>,
    mut algorithms: impl Iterator<Item = &'a &'static dyn SignatureVerificationAlgorithm>,
    message: &[u8],
    signature: &[u8],
) -> bool {
    RawPublicKeyEntity::try_from(key).is_ok_and(|key| {
        algorithms.any(|algorithm| key.verify_signature(*algorithm, message, signature).is_ok())
    })
}

/// The content of the first DER value, which has to have this tag, and what follows it.
fn take(tag: u8, der: &[u8]) -> Option<(&[u8], &[u8])> {
    let (rest, value) = Any::from_der(der).ok()?;
    (der[0] == tag).then_some((value.data, rest))
}
