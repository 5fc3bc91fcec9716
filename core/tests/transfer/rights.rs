//! Rights against a model made of strings, and the limits around them.

use std::net::IpAddr;
use std::time::{Duration, Instant};

use gass_core::internal::transfer::{ClientLimit, KeyRefresh, Reception};
use gass_core::transfer::{Access, BadScope, Rights};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;

/// Some names are the start of others. The top is the empty string.
fn path() -> impl Strategy<Value = String> {
    vec(select(vec!["/in", "/input", "/i"]), 0..4).prop_map(|names| names.concat())
}

fn scopes() -> impl Strategy<Value = Vec<(&'static str, String)>> {
    vec((select(vec!["read", "create", "modify"]), path()), 0..4)
}

fn parse(scopes: &[(&str, String)]) -> Rights {
    let spell = |(right, path): &(&str, String)| {
        format!("storage.{right}:/{}", path.trim_start_matches('/'))
    };
    scopes.iter().map(spell).collect::<Vec<_>>().join(" ").parse().unwrap()
}

proptest! {
    #![proptest_config(crate::seeded(2000))]

    #[test]
    fn rights_agree_with_the_model(scopes in scopes(), directory in path(), name in select(vec!["/in", "/i"])) {
        let (rights, file) = (parse(&scopes), directory + name);
        let has = |wanted: &str| {
            let covers = |top: &String| format!("{file}/").starts_with(&format!("{top}/"));
            scopes.iter().any(|(right, top)| wanted.contains(right) && covers(top))
        };
        for (access, wanted) in [
            (Access::Stat, "read create modify"),
            (Access::See, "read"),
            (Access::Read, "read"),
            (Access::Create, "create modify"),
            (Access::Modify, "modify"),
        ] {
            for spelling in [file.clone(), file.replace('/', "//"), file.replace('i', "%69")] {
                prop_assert_eq!(rights.allows(access, &spelling), has(wanted), "{:?} {}", access, spelling);
            }
        }
        let is_on_the_way = scopes.iter().any(|(_, top)| format!("{top}/").starts_with(&format!("{file}/")));
        prop_assert_eq!(rights.allows(Access::See, &format!("{file}/")), has("read") || is_on_the_way);
        prop_assert_eq!(rights.to_string().parse(), Ok(rights));
    }

    #[test]
    fn confined_rights_hold_only_in_their_directory(scopes in scopes(), directory in path()) {
        let (rights, file) = (parse(&scopes), directory + "/i");
        let confined = rights.within("/lab").unwrap();
        for access in [Access::Stat, Access::Read, Access::Create, Access::Modify] {
            prop_assert_eq!(confined.allows(access, &format!("/lab{file}")), rights.allows(access, &file));
            let outside = [file.clone(), format!("/labs{file}")];
            prop_assert!(!outside.iter().any(|path| confined.allows(access, path)));
        }
    }
}

#[test]
fn a_claim_may_have_foreign_scopes_but_no_bad_ones() {
    let rights = Rights::from_claim("openid storage.stage:/ storage.read:/in").unwrap();
    assert_eq!(rights.to_string(), "storage.read:/in");
    for claim in ["storage.read", "storage.read:/in storage.modify:"] {
        assert!(matches!(Rights::from_claim(claim), Err(BadScope::NoPath(_))), "{claim}");
    }
    for claim in ["storage.read:in", "storage.read:/in/..", "storage.read:/%2e%2e"] {
        assert!(matches!(Rights::from_claim(claim), Err(BadScope::Path(_))), "{claim}");
    }
}

#[test]
fn a_client_at_its_limit_does_not_hold_up_another() {
    let [one, mapped, other] =
        ["10.0.0.1", "::ffff:10.0.0.1", "10.0.0.2"].map(|it| it.parse::<IpAddr>().unwrap());
    let mut limit = ClientLimit::new(1);
    assert_eq!(limit.handle_connection(one), Some(Reception::Serve));
    let further: Vec<_> = (0..100).filter_map(|_| limit.handle_connection(mapped)).collect();
    assert_eq!(further, [Reception::Refuse; 8]);
    assert_eq!(limit.handle_connection(other), Some(Reception::Serve));
    limit.handle_disconnection(one, Reception::Serve);
    assert_eq!(limit.handle_connection(one), Some(Reception::Serve));
}

#[test]
fn keys_are_fetched_at_a_bounded_rate_and_outlast_an_outage() {
    let (mut keys, start) = (KeyRefresh::default(), Instant::now());
    let at = |seconds| start + Duration::from_secs(seconds);
    assert_eq!(keys.handle_fetched(true, start), at(3600));
    let fetches = (0..100).filter(|&second| {
        let fetches = keys.handle_unknown_key(at(second));
        keys.handle_fetched(false, at(second));
        fetches
    });
    assert_eq!(fetches.count(), 10);
    assert!(keys.has_keys(at(3 * 86_400)) && !keys.has_keys(at(5 * 86_400)));
}
