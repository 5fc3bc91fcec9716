use gass_core::transfer::{Admit, ChainError, CredentialError, Gate, Peer, Subject, Token};
use proptest::prelude::*;

use crate::seeded;

fn subject(text: &str) -> Subject {
    text.parse().unwrap()
}

#[test]
fn subjects_are_read_as_openssl_and_globus_spell_them() {
    for (typed, spelt) in [
        (" /O=Grid/CN=a b \r\n", "/O=Grid/CN=a b"),
        ("/O=Grid/CN=host/node.example", "/O=Grid/CN=host/node.example"),
        (r"/O=Grid/CN=host\/node.example", "/O=Grid/CN=host/node.example"),
        (r"/CN=Zo\xC3\xAB/Email=z@example.test", "/CN=Zoë/emailAddress=z@example.test"),
        (r"subject=/CN=DOM\user\x20", r"/CN=DOM\\user\x20"),
        ("/CN=a+UID=b", "/CN=a+UID=b"),
        (r"/CN=a\x0A", r"/CN=a\x0A"),
    ] {
        assert_eq!(subject(typed).as_str(), spelt);
    }
    for bad in ["", "/", "worker", "CN=a,O=b", "+CN=a", r"/CN=\xZZ", r"/CN=\xFF"] {
        assert!(bad.parse::<Subject>().is_err(), "{bad}");
    }
}

fn name() -> impl Strategy<Value = Vec<Vec<(&'static str, String)>>> {
    let piece = prop::sample::select(
        ["/", "+", "=", "CN", "O", "/O=", "\\", "x0A", "\n", " ", "é"].as_slice(),
    );
    let value = prop::collection::vec(piece, 0..4).prop_map(|pieces| pieces.concat());
    let attribute = (prop::sample::select(["O", "CN"].as_slice()), value);
    prop::collection::vec(prop::collection::vec(attribute, 1..3), 1..3)
}

proptest! {
    #![proptest_config(seeded(100))]

    #[test]
    fn different_names_are_spelt_differently_and_read_back(names in prop::collection::hash_set(name(), 100)) {
        let spelt: std::collections::HashSet<_> = names.iter().cloned().map(Subject::from_attributes).collect();
        prop_assert_eq!(spelt.len(), names.len());
        for spelling in spelt {
            prop_assert_eq!(subject(spelling.as_str()), spelling);
        }
    }
}

#[test]
fn a_name_that_contains_another_does_not_pass_for_it() {
    let honest = subject("/O=Grid/CN=admin");
    for forged in [
        vec![[("O", "Grid/CN=admin")]],
        vec![[("O", "Grid")], [("CN", "admin\0")]],
        vec![[("O", "Grid")], [("CN", r"\x61dmin")]],
    ] {
        assert_ne!(Subject::from_attributes(forged), honest);
    }
}

#[test]
fn a_token_file_reads_the_same_however_it_was_saved() {
    let utf16 = |unit: fn(u16) -> [u8; 2], text: &str| {
        text.encode_utf16().flat_map(unit).collect::<Vec<_>>()
    };
    for saved in [
        b"s3cret=".to_vec(),
        b"\n  s3cret=\t\r\n\r\n".to_vec(),
        "\u{feff}s3cret=\u{a0}\n".into(),
        utf16(u16::to_le_bytes, "\u{feff}s3cret=\r\n"),
        utf16(u16::to_be_bytes, "\u{feff}s3cret="),
        utf16(u16::to_le_bytes, "s3cret="),
    ] {
        assert_eq!(Token::from_saved(&saved).unwrap().expose(), "s3cret=");
    }
    for (saved, error) in [
        (" \n", CredentialError::NoToken),
        ("Bearer s3cret", CredentialError::SeveralWords),
        ("s3cret\r\nX-Injected: 1", CredentialError::SeveralWords),
        ("sécret", CredentialError::TokenNotAscii),
        (&"s".repeat(16 * 1024 + 1), CredentialError::TooLarge { limit: 16 * 1024 }),
    ] {
        assert_eq!(Token::from_saved(saved.as_bytes()), Err(error));
    }
}

#[test]
fn tokens_are_equal_only_if_they_are_the_same() {
    let tokens = ["ab", "a", "abab", "aB", "abc"].map(|token| Token::new(token).unwrap());
    for (row, left) in tokens.iter().enumerate() {
        assert!(
            tokens.iter().enumerate().all(|(column, right)| (left == right) == (row == column))
        );
    }
}

#[test]
fn the_gate_admits_by_subject_or_token_and_says_why_not() {
    let (right, wrong, own) =
        (Token::new("right").unwrap(), Token::new("wrong").unwrap(), subject("/CN=own"));
    let listed = Admit::Subjects(vec![subject("/CN=listed")]);
    let known = |text| Peer::Known(subject(text));
    let callers = [
        (Peer::Anonymous, None),
        (Peer::Anonymous, Some(&wrong)),
        (Peer::Anonymous, Some(&right)),
        (known("/CN=listed"), Some(&wrong)),
        (known("/CN=own"), None),
        (known("/CN=other"), Some(&right)),
        (Peer::Refused(ChainError::Malformed.into()), None),
        (Peer::Refused(ChainError::Malformed.into()), Some(&right)),
        (Peer::Unencrypted, Some(&right)),
    ];
    for (admit, token, expected) in [
        (None, None, [0, 0, 0, 0, 0, 0, 401, 401, 400]),
        (None, Some(&right), [401, 401, 0, 401, 401, 0, 401, 0, 400]),
        (Some(&Admit::Vouched), None, [401, 401, 401, 0, 0, 0, 401, 401, 400]),
        (Some(&listed), None, [401, 401, 401, 0, 403, 403, 401, 401, 400]),
        (Some(&listed), Some(&right), [401, 401, 0, 0, 403, 0, 401, 0, 400]),
        (Some(&Admit::OwnSubject), None, [401, 401, 401, 403, 0, 403, 401, 401, 400]),
        (Some(&Admit::Callback), None, [0, 0, 0, 0, 0, 0, 401, 401, 400]),
    ] {
        let gate = Gate::new(admit, Some(&own), token);
        let codes = callers
            .each_ref()
            .map(|(peer, token)| gate.check(peer, *token).map_or_else(|no| no.code(), |()| 0));
        assert_eq!(codes, expected, "{admit:?} {token:?}");
    }
}
