//! Signatures on what webpki will not read by itself, checked by webpki all the same.

use rustls::pki_types::{SignatureVerificationAlgorithm, SubjectPublicKeyInfoDer};
use webpki::RawPublicKeyEntity;
use x509_parser::asn1_rs::{Any, BitString, FromDer};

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
        let (_, Any { data: fields, .. }) = Any::from_der(der).ok()?;
        let (rest, _) = Any::from_der(fields).ok()?;
        let content = &fields[..fields.len() - rest.len()];
        let (rest, named) = Any::from_der(rest).ok()?;
        let (_, signature) = BitString::from_der(rest).ok()?;
        let fitting =
            algorithms.iter().filter(|algorithm| *algorithm.signature_alg_id() == *named.data);
        Some(verifies(key, fitting, content, &signature.data))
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
