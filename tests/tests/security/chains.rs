//! One bad chain for each check.

use std::time::{Duration, SystemTime};

use gass_actix::transfer::{ChainError, ProxyFault, Subject};
use gass_protocols::transfer::tls::{Purpose, TrustBuilder, Verified, provider};
use gass_tests::pki::oid::*;
use gass_tests::pki::{Draft, FAR_AHEAD, Holder, LONG_AGO, der};

use crate::{Grid, USER, signing_policy};

const CA: &str = "/O=Grid/CN=CA";
const PROXY: &str = "/O=Grid/CN=user/CN=7";

fn subject(text: &str) -> Subject {
    text.parse().unwrap()
}

fn long_ago() -> SystemTime {
    SystemTime::UNIX_EPOCH + Duration::from_secs(981_173_106)
}

fn far_ahead() -> SystemTime {
    SystemTime::UNIX_EPOCH + Duration::from_secs(2_495_937_906)
}

/// Verifies a client by a CA directory that holds `ca` as `00000000.0`, and the other entries.
fn verify(
    holder: &Holder,
    ca: &Holder,
    entries: &[(&str, String)],
) -> Result<Verified, ChainError> {
    let mut trust = TrustBuilder::default();
    trust.add_entry("00000000.0", ca.certificate().as_bytes()).unwrap();
    for (name, content) in entries {
        assert_eq!(trust.add_entry(name, content.as_bytes()).is_err(), content == "damaged");
    }
    let chain: Vec<_> = holder.chain.iter().map(|der| der[..].into()).collect();
    trust.build().verify(&chain, Purpose::Client, SystemTime::now(), &provider().unwrap())
}

fn without_last(mut holder: Holder, count: usize) -> Holder {
    holder.chain.truncate(holder.chain.len() - count);
    holder
}

/// Signs in the holder's name, with another key.
fn impostor(holder: &Holder) -> Holder {
    let mut impostor = holder.clone();
    impostor.key = Draft::new("").self_signed().key;
    impostor
}

#[test]
fn good_chains_stand_for_the_right_subject() {
    let Grid { ca, user, .. } = Grid::new();
    let capped = user.issue(Draft::below(&user, "1").proxy(INHERIT_ALL, Some(1), true));
    let longest = (0..14).fold(user.clone(), |holder, _| holder.delegate(INHERIT_ALL));
    for (holder, expected) in [
        (user.clone(), USER),
        (without_last(user.clone(), 1), USER),
        (ca.issue(Draft::authority("Sub")).issue(Draft::new("user").only_for(CLIENT_AUTH)), USER),
        (user.delegate(INHERIT_ALL), USER),
        (user.delegate(INHERIT_ALL).delegate(LIMITED).delegate(LIMITED), USER),
        (capped.delegate(INHERIT_ALL), USER),
        (longest, USER),
        (
            user.issue(
                Draft::below(&user, "proxy")
                    .proxy(INHERIT_ALL, None, true)
                    .with(UNKNOWN, false, b""),
            ),
            USER,
        ),
        (user.delegate(INDEPENDENT), PROXY),
        (user.delegate(INDEPENDENT).delegate(INHERIT_ALL), PROXY),
        (user.delegate(LIMITED).delegate(INDEPENDENT), "/O=Grid/CN=user/CN=7/CN=7"),
        (ca.issue(Draft::new("x/CN=user")), r"/O=Grid/CN=x\/CN=user"),
    ] {
        assert_eq!(verify(&holder, &ca, &[]).unwrap().subject().as_str(), expected);
    }
}

#[test]
fn each_rule_for_proxies_is_checked() {
    use ProxyFault::*;
    let Grid { ca, user, .. } = Grid::new();
    let draft = || Draft::below(&user, "7").proxy(INHERIT_ALL, None, true);
    let named = |name: &[(&'static str, &str)]| {
        let mut draft = draft();
        draft.name = name.iter().map(|(key, value)| (*key, value.to_string())).collect();
        draft
    };
    let names = der(0x30, &[&der(0x82, &[b"localhost"])]);
    let mut misplaced = user.delegate(INHERIT_ALL);
    misplaced.chain[1] = ca.issue(Draft::new("other")).chain.remove(0);
    let mut nameless = Draft::localhost();
    nameless.name.clear();
    let only_enciphers = Draft::new("user").with(KEY_USAGE, true, b"\x03\x02\x05\x20");
    let capped =
        |length| user.issue(Draft::below(&user, "7").proxy(INHERIT_ALL, Some(length), true));
    for (holder, culprit, fault) in [
        (user.issue(draft().ca()), PROXY, IsCa),
        (user.issue(draft().with(SUBJECT_ALT_NAME, false, &names)), PROXY, AlternativeNames),
        (user.issue(draft().with(ISSUER_ALT_NAME, false, &names)), PROXY, AlternativeNames),
        (user.issue(draft().with(UNKNOWN, true, b"")), PROXY, UnknownCriticalExtension),
        (misplaced, PROXY, IssuerMissing),
        (without_last(user.delegate(INHERIT_ALL), 2), PROXY, IssuerMissing),
        (
            user.issue(named(&[("O", "Grid"), ("CN", "admin"), ("CN", "7")])),
            "/O=Grid/CN=admin/CN=7",
            BadName,
        ),
        (user.issue(named(&[("O", "Grid"), ("CN", "user")])), USER, BadName),
        (
            user.issue(named(&[("O", "Grid"), ("CN", "user"), ("OU", "7")])),
            "/O=Grid/CN=user/OU=7",
            BadName,
        ),
        (
            user.issue(named(&[("O", "Grid"), ("CN", "user"), ("CN", "7"), ("CN", "8")])),
            "/O=Grid/CN=user/CN=7/CN=8",
            BadName,
        ),
        (ca.issue(nameless).delegate(INDEPENDENT), "/CN=7", BadName),
        (ca.issue(Draft::authority("user")).delegate(INHERIT_ALL), PROXY, IssuerIsCa),
        (ca.issue(only_enciphers).delegate(INHERIT_ALL), PROXY, IssuerMayNotSign),
        (
            user.issue(Draft::below(&user, "7").proxy(INHERIT_ALL, None, false)),
            PROXY,
            InfoNotCritical,
        ),
        (capped(0).delegate(INHERIT_ALL), PROXY, PathTooLong),
        (capped(1).delegate(LIMITED).delegate(LIMITED), PROXY, PathTooLong),
        (user.delegate(UNKNOWN), PROXY, UnknownPolicy),
        (user.delegate(UNKNOWN).delegate(INHERIT_ALL), PROXY, UnknownPolicy),
        (
            user.delegate(LIMITED).delegate(INHERIT_ALL),
            "/O=Grid/CN=user/CN=7/CN=7",
            ExceedsLimitedIssuer,
        ),
    ] {
        assert_eq!(
            verify(&holder, &ca, &[]).unwrap_err(),
            ChainError::Proxy(subject(culprit), fault)
        );
    }
}

#[test]
fn each_other_fault_of_a_chain_is_named() {
    use ChainError::*;
    let Grid { ca, user, .. } = Grid::new();
    let draft = || Draft::below(&user, "7").proxy(INHERIT_ALL, None, true);
    let mut early = draft();
    early.validity[0] = FAR_AHEAD;
    let mut garbled = user.clone();
    garbled.chain[0].push(0);
    let stranger = Draft::authority("Stranger").self_signed();
    let bad_path = |reason: &str| BadPath(subject(USER), reason.into());
    let sub = |draft: Draft| ca.issue(draft).issue(Draft::new("user"));
    let ca_with = |length| {
        Draft::new("Sub").with(
            BASIC_CONSTRAINTS,
            true,
            &der(0x30, &[b"\x01\x01\xff\x02\x01", &[length]]),
        )
    };
    let only_example = der(0x30, &[&der(0xa0, &[&der(0x30, &[&der(0x82, &[b"example.test"])])])]);
    let constrained = ca.issue(Draft::authority("Sub").with(NAME_CONSTRAINTS, true, &only_example));
    for (holder, expected) in [
        (garbled, Malformed),
        (user.issue(draft().proxy(INDEPENDENT, None, true)), Malformed),
        (user.issue(Draft::below(&user, "7").with(PROXY_CERT_INFO, true, b"\x30\x00")), Malformed),
        ((0..15).fold(user.clone(), |holder, _| holder.delegate(INHERIT_ALL)), TooLong),
        (user.issue(draft().expired()), Expired(subject(PROXY), long_ago())),
        (user.issue(draft().expired()).delegate(INHERIT_ALL), Expired(subject(PROXY), long_ago())),
        (user.issue(early), NotYetValid(subject(PROXY), far_ahead())),
        (
            ca.issue(Draft::new("user").expired()).delegate(INHERIT_ALL),
            Expired(subject(USER), long_ago()),
        ),
        (sub(Draft::authority("Sub").expired()), Expired(subject("/O=Grid/CN=Sub"), long_ago())),
        (impostor(&user).delegate(INHERIT_ALL), BadSignature(subject(PROXY))),
        (
            without_last(impostor(&ca).issue(Draft::new("user")), 1).delegate(INHERIT_ALL),
            BadSignature(subject(USER)),
        ),
        (
            stranger.issue(Draft::new("user")).delegate(INHERIT_ALL),
            UnknownCa(subject("/O=Grid/CN=Stranger")),
        ),
        (stranger.clone(), UnknownCa(subject("/O=Grid/CN=Stranger"))),
        (without_last(sub(Draft::authority("Sub")), 2), UnknownCa(subject("/O=Grid/CN=Sub"))),
        (
            user.issue(Draft::below(&user, "proxy")),
            LegacyProxy(subject("/O=Grid/CN=user/CN=proxy")),
        ),
        (
            user.issue(Draft::below(&user, "limited proxy")).delegate(LIMITED),
            LegacyProxy(subject("/O=Grid/CN=user/CN=limited proxy")),
        ),
        (
            user.issue(Draft::below(&user, "7").with(DRAFT_PROXY_CERT_INFO, true, b"")),
            LegacyProxy(subject(PROXY)),
        ),
        (
            ca.issue(Draft::new("user").only_for(SERVER_AUTH)).delegate(INHERIT_ALL),
            WrongPurpose(subject(USER)),
        ),
        (user.issue(draft().only_for(SERVER_AUTH)), WrongPurpose(subject(PROXY))),
        (
            sub(Draft::authority("Sub").only_for(SERVER_AUTH)),
            WrongPurpose(subject("/O=Grid/CN=Sub")),
        ),
        (sub(Draft::new("other")), bad_path("has an issuer that is not a CA")),
        (ca.issue(Draft::authority("user")), bad_path("starts with a CA's certificate")),
        (
            ca.issue(Draft::new("user").with(UNKNOWN, true, b"")),
            bad_path("has an unknown critical extension"),
        ),
        (
            ca.issue(ca_with(0)).issue(Draft::authority("Sub 2")).issue(Draft::new("user")),
            bad_path("is longer than one of its CAs allows"),
        ),
        (
            constrained.issue(Draft::localhost()),
            BadPath(subject("/O=Grid/CN=server"), "has a name that one of its CAs may not sign, or a constraint on directory names, which is not supported".into()),
        ),
    ] {
        assert_eq!(verify(&holder, &ca, &[]).unwrap_err(), expected);
    }
    let no_signer = Draft::authority("Sub").with(KEY_USAGE, true, b"\x03\x02\x07\x80");
    assert_eq!(
        verify(&sub(no_signer), &ca, &[]).unwrap_err(),
        bad_path("has an issuer whose key usage lacks keyCertSign")
    );
    let (pinned, last) = (Draft::new("pinned").self_signed(), ca_with(0).self_signed());
    assert_eq!(
        verify(&pinned.issue(Draft::new("user")), &pinned, &[]).unwrap_err(),
        bad_path("has an issuer that is not a CA")
    );
    let too_deep = last.issue(Draft::authority("Sub 2")).issue(Draft::new("user"));
    assert_eq!(
        verify(&too_deep, &last, &[]).unwrap_err(),
        bad_path("is longer than one of its CAs allows")
    );
    let old = Draft::authority("CA").expired().self_signed();
    assert_eq!(
        verify(&old.issue(Draft::new("user")), &old, &[]).unwrap_err(),
        Expired(subject(CA), long_ago())
    );
    assert_eq!(
        Expired(subject(CA), long_ago()).to_string(),
        "/O=Grid/CN=CA expired on Sat, 03 Feb 2001 04:05:06 GMT"
    );
}

#[test]
fn revocation_lists_are_honoured_at_every_level() {
    use ChainError::*;
    let Grid { ca, server, .. } = Grid::new();
    let sub = ca.issue(Draft::authority("Sub"));
    let user = sub.issue(Draft::new("user"));
    for (list, expected) in [
        (ca.revoke(&[], FAR_AHEAD), None),
        // The same serial number means nothing on another authority's list.
        (ca.revoke(&[&server, &user], FAR_AHEAD), None),
        (ca.revoke(&[], LONG_AGO) + &ca.revoke(&[], FAR_AHEAD), None),
        (sub.revoke(&[&server, &user], FAR_AHEAD), Some(Revoked(subject(USER)))),
        (ca.revoke(&[&sub], FAR_AHEAD), Some(Revoked(subject("/O=Grid/CN=Sub")))),
        (ca.revoke(&[], LONG_AGO), Some(StaleRevocationList(subject(CA), long_ago()))),
        (impostor(&ca).revoke(&[], FAR_AHEAD), Some(ForgedRevocationList(subject(CA)))),
    ] {
        let entries = [("00000000.r0", list), ("11111111.0", sub.certificate())];
        assert_eq!(verify(&user.delegate(INHERIT_ALL), &ca, &entries[..1]).err(), expected);
        assert_eq!(verify(&without_last(user.clone(), 2), &ca, &entries).err(), expected);
    }
}

#[test]
fn a_list_binds_its_authority_however_it_encodes_the_name() {
    let name =
        |pairs: [(&'static str, &str); 2]| pairs.map(|(key, value)| (key, value.into())).into();
    let mut printable = Draft::authority("");
    printable.name = name([("o", "Grid"), ("cn", "The CA")]);
    let ca = printable.self_signed();
    let user = ca.issue(Draft::new("user"));
    for (spelling, expected) in [
        ([("O", "Grid"), ("CN", "The CA")], Some(ChainError::Revoked(subject(USER)))),
        ([("O", "GRID"), ("cn", " the  ca")], Some(ChainError::Revoked(subject(USER)))),
        ([("O", "Grid"), ("CN", "Another CA")], None),
    ] {
        let mut signer = ca.clone();
        signer.name = name(spelling);
        let list = ("00000000.r0", signer.revoke(&[&user], FAR_AHEAD));
        assert_eq!(verify(&user, &ca, &[list]).err(), expected);
    }
}

#[test]
fn signing_policies_are_honoured_at_every_level() {
    let Grid { ca, user, .. } = Grid::new();
    let refused = |authority, signed| {
        Some(ChainError::SigningPolicy { authority: subject(authority), subject: subject(signed) })
    };
    for (policy, expected) in [
        (signing_policy(CA, r#""/O=Grid/*""#), None),
        (signing_policy(CA, "\"/O=Other/*\"\n  \"/O=G?id/CN=*r\""), None),
        (signing_policy(CA, USER), None),
        (signing_policy("/o=GRID/cn=ca", r#""/o=grid/CN=U*""#), None),
        (
            format!("\u{feff}# it's a comment\n{}", signing_policy(CA, "*")).replace('\n', " \r\n"),
            None,
        ),
        (signing_policy(CA, r#""/O=Other/*""#), refused(CA, USER)),
        (signing_policy(CA, r#""/O=Grid/CN=use""#), refused(CA, USER)),
        (signing_policy("/CN=Another", r#""*""#), refused(CA, USER)),
        (signing_policy(CA, r#""*""#).replace("CA:sign", "CA:look"), refused(CA, USER)),
    ] {
        assert_eq!(
            verify(&user.delegate(INHERIT_ALL), &ca, &[("00000000.signing_policy", policy)]).err(),
            expected
        );
    }
    let (sub, name) = (ca.issue(Draft::authority("Sub")), "/O=Grid/CN=Sub");
    let below = sub.issue(Draft::new("user"));
    assert_eq!(
        verify(&below, &ca, &[("00000000.signing_policy", signing_policy(CA, USER))]).err(),
        refused(CA, name)
    );
    let only_sub = signing_policy(CA, name);
    assert_eq!(
        verify(&below, &ca, &[("00000000.signing_policy", only_sub.clone())]).err(),
        refused(CA, USER)
    );
    assert_eq!(
        verify(&user, &ca, &[("22222222.signing_policy", only_sub)]).err(),
        refused(CA, USER)
    );
    let entries = [
        ("11111111.0", sub.certificate()),
        ("11111111.signing_policy", signing_policy(name, "/O=Other/*")),
    ];
    assert_eq!(verify(&below, &ca, &entries).err(), refused(name, USER));
}

#[test]
fn one_authoritys_files_do_not_affect_another() {
    let (Grid { ca, user, .. }, successor) = (Grid::new(), Grid::new().ca);
    for kind in ["r0", "signing_policy"] {
        let own = format!("00000000.{kind}");
        assert_eq!(
            verify(&user, &ca, &[(&own, "damaged".into())]).err(),
            Some(ChainError::Suspended(subject(CA), own))
        );
        verify(&user, &ca, &[(&format!("deadbeef.{kind}"), "damaged".into())]).unwrap();
    }
    let same_name = [
        ("00000000.1", successor.certificate()),
        ("00000000.r0", successor.revoke(&[&user], FAR_AHEAD)),
    ];
    verify(&user, &ca, &same_name).unwrap();
}

#[test]
fn a_host_is_known_by_its_alternative_names_or_else_its_common_name() {
    let Grid { ca, server, user } = Grid::new();
    let only_example = der(0x30, &[&der(0xa0, &[&der(0x30, &[&der(0x82, &[b"example.test"])])])]);
    let constrained = ca.issue(Draft::authority("Sub").with(NAME_CONSTRAINTS, true, &only_example));
    let mut misleading = Draft::localhost();
    misleading.name[1].1 = "other.test".into();
    let pretender = user.issue(Draft::below(&user, "localhost").proxy(INDEPENDENT, None, true));
    for (holder, host, expected) in [
        (server.clone(), "LOCALHOST", true),
        (server.clone(), "127.0.0.1", true),
        (server.delegate(INHERIT_ALL), "localhost", true),
        (ca.issue(Draft::new("host/node.test")), "node.test", true),
        (server.clone(), "127.0.0.2", false),
        (ca.issue(misleading), "other.test", false),
        (server.delegate(INDEPENDENT), "localhost", false),
        (pretender, "localhost", false),
        (constrained.issue(Draft::new("bank.test")), "bank.test", false),
        (
            user.issue(Draft::below(&user, "localhost").proxy(INHERIT_ALL, None, true)),
            "localhost",
            false,
        ),
    ] {
        assert_eq!(
            verify(&holder, &ca, &[]).unwrap().check_host(&host.try_into().unwrap()).is_ok(),
            expected,
            "{host}"
        );
    }
}

#[test]
fn no_change_to_a_byte_of_a_chain_is_accepted_or_panics() {
    let Grid { ca, user, .. } = Grid::new();
    let good = without_last(user.delegate(INHERIT_ALL), 1);
    for (certificate, length) in good.chain.iter().map(Vec::len).enumerate() {
        for at in 0..length {
            let mut damaged = good.clone();
            damaged.chain[certificate][at] ^= 1 << (at % 8);
            assert!(verify(&damaged, &ca, &[]).is_err(), "byte {at} of certificate {certificate}");
        }
    }
}
