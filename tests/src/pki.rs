//! Certificates, proxies and revocation lists, good and bad, made on the spot.
//!
//! The DER is written here because the tests need what no generator will write: a name with several
//! CNs, an extension given twice, a version 1 list.

use std::sync::Arc;

use rcgen::{KeyPair, PKCS_ECDSA_P256_SHA256, PublicKeyData, SigningKey};

/// A moment in 2001, as certificates write it.
pub const LONG_AGO: &str = "010203040506Z";
/// A moment in 2049.
pub const FAR_AHEAD: &str = "490203040506Z";
const START: &str = "000101000000Z";
const END: &str = "491231235959Z";

/// Object identifiers, as DER has them.
#[expect(missing_docs)]
pub mod oid {
    pub const KEY_USAGE: &[u8] = b"\x55\x1d\x0f";
    pub const SUBJECT_ALT_NAME: &[u8] = b"\x55\x1d\x11";
    pub const ISSUER_ALT_NAME: &[u8] = b"\x55\x1d\x12";
    pub const BASIC_CONSTRAINTS: &[u8] = b"\x55\x1d\x13";
    pub const NAME_CONSTRAINTS: &[u8] = b"\x55\x1d\x1e";
    pub const EXTENDED_KEY_USAGE: &[u8] = b"\x55\x1d\x25";
    pub const SERVER_AUTH: &[u8] = b"\x2b\x06\x01\x05\x05\x07\x03\x01";
    pub const CLIENT_AUTH: &[u8] = b"\x2b\x06\x01\x05\x05\x07\x03\x02";
    pub const PROXY_CERT_INFO: &[u8] = b"\x2b\x06\x01\x05\x05\x07\x01\x0e";
    pub const DRAFT_PROXY_CERT_INFO: &[u8] = b"\x2b\x06\x01\x04\x01\x9b\x50\x01\x81\x5e";
    pub const INHERIT_ALL: &[u8] = b"\x2b\x06\x01\x05\x05\x07\x15\x01";
    pub const INDEPENDENT: &[u8] = b"\x2b\x06\x01\x05\x05\x07\x15\x02";
    pub const LIMITED: &[u8] = b"\x2b\x06\x01\x04\x01\x9b\x50\x01\x01\x01\x09";
    pub const UNKNOWN: &[u8] = b"\x2a\x03\x04";
}

/// A certificate that is not signed yet.
#[derive(Clone, Debug)]
#[must_use]
pub struct Draft {
    /// Keys, which are `O`, `OU` or `CN`, and values. A key in lower case makes a `PrintableString`.
    pub name: Vec<(&'static str, String)>,
    /// The first and the last moment.
    pub validity: [&'static str; 2],
    extensions: Vec<Vec<u8>>,
}

/// Someone who holds a key and a certificate for it.
#[derive(Clone, Debug)]
pub struct Holder {
    /// The certificate, and then its issuers' up to the root.
    pub chain: Vec<Vec<u8>>,
    /// The name in which it signs.
    pub name: Vec<(&'static str, String)>,
    /// The key.
    pub key: Arc<KeyPair>,
    serial: u64,
}

/// One DER value.
pub fn der(tag: u8, parts: &[&[u8]]) -> Vec<u8> {
    let content = parts.concat();
    let length = match content.len() {
        length @ ..0x80 => vec![length as u8],
        length @ ..0x100 => vec![0x81, length as u8],
        length => vec![0x82, (length >> 8) as u8, length as u8],
    };
    [&[tag], &length[..], &content].concat()
}

impl Draft {
    /// A certificate of `/O=Grid/CN=common_name`.
    pub fn new(common_name: &str) -> Self {
        Self {
            name: vec![("O", "Grid".into()), ("CN", common_name.into())],
            validity: [START, END],
            extensions: Vec::new(),
        }
    }

    /// The same for an authority.
    pub fn authority(common_name: &str) -> Self {
        Self::new(common_name).ca()
    }

    /// The same for a server at `localhost` and `127.0.0.1`.
    pub fn localhost() -> Self {
        let names = der(0x30, &[&der(0x82, &[b"localhost"]), &der(0x87, &[&[127, 0, 0, 1]])]);
        Self::new("server").with(oid::SUBJECT_ALT_NAME, false, &names)
    }

    /// A certificate named as `issuer` with one more CN.
    pub fn below(issuer: &Holder, common_name: &str) -> Self {
        Self { name: [&issuer.name[..], &[("CN", common_name.into())]].concat(), ..Self::new("") }
    }

    /// Adds an extension.
    pub fn with(mut self, oid: &[u8], critical: bool, value: &[u8]) -> Self {
        let critical: &[u8] = if critical { b"\x01\x01\xff" } else { b"" };
        self.extensions.push(der(0x30, &[&der(6, &[oid]), critical, &der(4, &[value])]));
        self
    }

    /// Marks it as an authority's.
    pub fn ca(self) -> Self {
        self.with(oid::BASIC_CONSTRAINTS, true, b"\x30\x03\x01\x01\xff")
    }

    /// Limits it to one purpose.
    pub fn only_for(self, purpose: &[u8]) -> Self {
        self.with(oid::EXTENDED_KEY_USAGE, false, &der(0x30, &[&der(6, &[purpose])]))
    }

    /// Adds a `proxyCertInfo`.
    pub fn proxy(self, language: &[u8], path_length: Option<u8>, critical: bool) -> Self {
        let length = path_length.map_or(Vec::new(), |length| der(2, &[&[length]]));
        self.with(
            oid::PROXY_CERT_INFO,
            critical,
            &der(0x30, &[&length, &der(0x30, &[&der(6, &[language])])]),
        )
    }

    /// Makes it end long ago.
    pub fn expired(self) -> Self {
        Self { validity: [START, LONG_AGO], ..self }
    }

    /// Signs it with its own key.
    pub fn self_signed(self) -> Holder {
        let key = Arc::new(KeyPair::generate_for(&PKCS_ECDSA_P256_SHA256).unwrap());
        Holder { chain: Vec::new(), name: self.name.clone(), key: Arc::clone(&key), serial: 0 }
            .certify(self, key)
    }
}

impl Holder {
    /// Signs a certificate for a new key.
    pub fn issue(&self, draft: Draft) -> Self {
        self.certify(draft, Arc::new(KeyPair::generate_for(&PKCS_ECDSA_P256_SHA256).unwrap()))
    }

    /// Makes a good proxy with the given policy language.
    pub fn delegate(&self, language: &[u8]) -> Self {
        self.issue(Draft::below(self, "7").proxy(language, None, true))
    }

    /// A version 1 revocation list, in PEM.
    pub fn revoke(&self, holders: &[&Holder], next_update: &str) -> String {
        let entry =
            |holder: &&Holder| der(0x30, &[&der(2, &[&holder.serial.to_be_bytes()]), &time(START)]);
        let entries = holders.iter().flat_map(entry).collect::<Vec<_>>();
        let entries = if holders.is_empty() { entries } else { der(0x30, &[&entries]) };
        armour(
            "X509 CRL",
            &self.sign(&[ALGORITHM, &name(&self.name), &time(START), &time(next_update), &entries]),
        )
    }

    /// The certificate alone, in PEM.
    pub fn certificate(&self) -> String {
        armour("CERTIFICATE", &self.chain[0])
    }

    /// The certificate, the key and the issuers, laid out as a grid proxy file is.
    pub fn pem(&self) -> String {
        let issuers: String =
            self.chain[1..].iter().map(|issuer| armour("CERTIFICATE", issuer)).collect();
        self.certificate() + &self.key.serialize_pem() + &issuers
    }

    fn certify(&self, draft: Draft, key: Arc<KeyPair>) -> Self {
        let serial = fastrand::u64(1 << 56..1 << 63);
        let extensions = match &draft.extensions[..] {
            [] => Vec::new(),
            extensions => der(0xa3, &[&der(0x30, &[&extensions.concat()])]),
        };
        let certificate = self.sign(&[
            b"\xa0\x03\x02\x01\x02",
            &der(2, &[&serial.to_be_bytes()]),
            ALGORITHM,
            &name(&self.name),
            &der(0x30, &[&draft.validity.map(time).concat()]),
            &name(&draft.name),
            &key.subject_public_key_info(),
            &extensions,
        ]);
        Self { chain: [&[certificate], &self.chain[..]].concat(), name: draft.name, key, serial }
    }

    fn sign(&self, fields: &[&[u8]]) -> Vec<u8> {
        let content = der(0x30, fields);
        der(0x30, &[&content, ALGORITHM, &der(3, &[&[0], &self.key.sign(&content).unwrap()])])
    }
}

/// ECDSA with SHA-256.
const ALGORITHM: &[u8] = b"\x30\x0a\x06\x08\x2a\x86\x48\xce\x3d\x04\x03\x02";

fn name(attributes: &[(&str, String)]) -> Vec<u8> {
    let part = |(key, value): &(&str, String)| {
        let number = [("CN", 3), ("O", 10), ("OU", 11)]
            .iter()
            .find(|(known, _)| known.eq_ignore_ascii_case(key))
            .unwrap()
            .1;
        let kind = if key.starts_with(char::is_lowercase) { 0x13 } else { 0x0c };
        der(0x31, &[&der(0x30, &[&der(6, &[&[0x55, 4, number]]), &der(kind, &[value.as_bytes()])])])
    };
    der(0x30, &[&attributes.iter().flat_map(part).collect::<Vec<_>>()])
}

fn time(moment: &str) -> Vec<u8> {
    der(0x17, &[moment.as_bytes()])
}

fn armour(label: &str, der: &[u8]) -> String {
    pem::encode(&pem::Pem::new(label, der)).replace("\r\n", "\n")
}
