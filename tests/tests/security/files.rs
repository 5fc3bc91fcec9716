//! Credentials as people save them.

use gass_actix::transfer::{ChainError, CredentialError};
use gass_protocols::transfer::tls::{Identity, TrustBuilder, provider};
use gass_tests::pki::Draft;
use gass_tests::pki::oid::INHERIT_ALL;

use crate::{Grid, USER, signing_policy};

fn load(content: impl AsRef<[u8]>) -> Result<Identity, CredentialError> {
    Identity::new(Identity::read_chain(content.as_ref())?, content.as_ref(), &provider().unwrap())
}

#[test]
fn a_pem_file_reads_the_same_however_it_was_saved() {
    let proxy = Grid::new().user.delegate(INHERIT_ALL);
    let (pem, key) = (proxy.pem(), proxy.key.serialize_pem());
    let utf16 = format!("\u{feff}{pem}")
        .replace('\n', "\r\n")
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    for saved in [
        pem.replace('\n', "\r\n").into_bytes(),
        pem.replace('\n', "\r").into(),
        pem.replace('\n', " \t\n    ").into(),
        pem.replace('\n', " ").into(),
        pem.trim_end().into(),
        pem.replace("-----BEGIN", "\u{feff}-----BEGIN").into(),
        pem.replace("-----\n-----", "----------").into(),
        pem.replace("-----BEGIN", "Bag Attributes\n  subject=/CN=é\n\n-----BEGIN").into(),
        [b"caf\xe9\n", pem.as_bytes(), b"the end"].concat(),
        format!(
            "-----BEGIN EC PARAMETERS-----\nBggqhkjOPQMBBw==\n-----END EC PARAMETERS-----\n{key}{}",
            pem.replace(&key, "")
        )
        .into(),
        utf16,
    ] {
        assert_eq!(load(&saved).map(|identity| identity.subject().to_string()), Ok(USER.into()));
    }
}

#[test]
fn each_fault_of_an_identity_is_named() {
    use CredentialError::*;
    let Grid { user, server, .. } = Grid::new();
    let (certificate, key) = (user.certificate(), user.key.serialize_pem());
    let key_line = certificate.lines().count() + 1;
    let with_key = |key: String| (certificate.clone() + &key).into_bytes();
    let old_cipher = key.replace("PRIVATE", "RSA PRIVATE").replacen(
        "\n",
        "\nProc-Type: 4,ENCRYPTED\nDEK-Info: AES-128-CBC,00\n\n",
        1,
    );
    let legacy = user.issue(Draft::below(&user, "proxy"));
    for (content, expected) in [
        (Vec::new(), NoCertificate),
        (user.chain[0].clone(), NotPem),
        (with_key(String::new()), NoKey),
        (with_key(key[..100].into()), DamagedPem(key_line)),
        (with_key(key.replacen("\nM", "\n!", 1)), DamagedPem(key_line)),
        (with_key(key.replace("PRIVATE", "ENCRYPTED PRIVATE")), EncryptedKey),
        (with_key(old_cipher), EncryptedKey),
        (with_key(key.replace("PRIVATE", "OPENSSH PRIVATE")), UnsupportedKey),
        (with_key(server.key.serialize_pem()), KeyMismatch(USER.parse().unwrap())),
        (key.replace("PRIVATE KEY", "CERTIFICATE").into(), Chain(ChainError::Malformed)),
        (
            legacy.pem().into(),
            Chain(ChainError::LegacyProxy(format!("{USER}/CN=proxy").parse().unwrap())),
        ),
    ] {
        assert_eq!(load(content).unwrap_err(), expected);
    }
}

#[test]
fn a_list_or_policy_that_cannot_be_read_is_an_error_and_not_an_absence() {
    use CredentialError::*;
    let policy = signing_policy("/CN=CA", "*");
    for (name, content, expected) in [
        ("00000000.0", "<html>", NoCertificate),
        ("00000000.r0", "", BadRevocationList),
        (
            "00000000.r0",
            "-----BEGIN X509 CRL-----\nAAAA\n-----END X509 CRL-----",
            BadRevocationList,
        ),
        (
            "00000000.signing_policy",
            &format!("{policy}neg_rights globus CA:sign"),
            BadSigningPolicy(4),
        ),
        ("00000000.signing_policy", &policy[..policy.len() - 2], BadSigningPolicy(3)),
        ("00000000.signing_policy", "\ncond_subjects globus '*'", BadSigningPolicy(2)),
    ] {
        assert_eq!(
            TrustBuilder::default().add_entry(name, content.as_bytes()),
            Err(expected),
            "{content}"
        );
    }
}
